"""Releases of `rsmr profile`. Each run leaves a recipe beside its tables, from which a release is made."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.engine.record import code_hash, program_versions
from pipeline.errors import InputError
from pipeline.ingest.identity import Identities, read_days, read_hospital_file
from pipeline.linking.identity import undecided
from pipeline.notes import from_json, to_json
from pipeline.releases import reporting
from pipeline.releases.freezing import content_hash
from pipeline.releases.results import PROFILE, RECORDS, SCORES, Result, Results, names_of, scores_of
from pipeline.releases.stored import NewRelease, Release, new_release, releases_of, shelf
from pipeline.report.appendix import Background
from pipeline.report.directory import commonest_names
from pipeline.report.footnotes import OVERRIDES, Notices, profile_overrides
from pipeline.report.results_folder import PATIENT_TABLES, profile_content
from pipeline.report.subtraction import EARLIER
from pipeline.settings import Settings
from pipeline.stats.api.profile import ProfileTables
from pipeline.stats.api.roles import Roles
from pipeline.stats.formula.parsing import Formula
from pipeline.stats.formula.terms import Terms
from pipeline.stats.rating.held import Tables, fitted_log_odds, held_log_odds
from pipeline.stats.support.handovers import Handover, handovers
from pipeline.warehouse import checksums, outputs
from pipeline.warehouse.access import Access
from pipeline.warehouse.files import file_hash

RECIPE = ".recipe"
_FACTS, _HOSPITALS, _SETTINGS = "recipe.json", "hospitals", "settings"
COPIED = (_HOSPITALS, _SETTINGS)
"""The options that name files of which a release keeps copies, under these names."""
ROWS = "row_hashes"
_TABLES = (SCORES, RECORDS, ROWS)
_FILES = [f"{RECIPE}/{name}" for name in (_FACTS, *COPIED, *(f"{table}.parquet" for table in _TABLES))]


def identified(
    frame: pd.DataFrame, hospital: str, options: Mapping[str, Any], settings: Settings, notes: list[str]
) -> tuple[pd.DataFrame, Notices]:
    """The file's rows under the identifiers that are reported, and what the command's options say of the hospitals."""
    file, listed, identities, days, period = options["hospitals"], None, Identities(), None, None
    if file:
        listed, identities = read_hospital_file(file, settings.input)
    if column := options["date"]:
        days = read_days(options["file"], frame[[column]].astype("str"))[column]
        if len(known := days.dropna()):  # Whole months, since a day without a discharge is no gap.
            period = known.min().replace(day=1), pd.Period(known.max(), "M").end_time.date()
    if options["hospital_name"] is not None:
        listed = commonest_names(frame[hospital], frame[options["hospital_name"]], notes)
    try:
        names = identities.reported(frame[hospital].astype("str"), days) if identities.routes else frame[hospital]
    except InputError as error:
        raise InputError(f"{file}, {error}") from None
    return frame.assign(**{hospital: names}), Notices(listed, identities, period=period)


def undecided_pairs(frame: pd.DataFrame, hospital: str, options: Mapping[str, Any], notices: Notices) -> list[Handover]:
    """Of rows that are `identified`. Without patients' identifiers, only place and volume can suggest one hospital."""
    if not (notices.period and notices.identities.places):
        return []
    days, start = read_days(options["file"], frame[[options["date"]]].astype("str")).iloc[:, 0], notices.period[0]
    weeks = (pd.to_datetime(days) - pd.Timestamp(start)).dt.days // 7
    weekly = pd.DataFrame({"hospital_id": frame[hospital].astype("str"), "week": weeks, "stays": 1}).dropna()
    return [*undecided(handovers(weekly, start), notices.identities)]


def write_recipe(
    options: Mapping[str, Any], result: ProfileTables, notes: Sequence[str], notices: Notices, rows: pd.DataFrame
) -> None:
    """Once the tables are written. `options` are the command's, and `rows` the file's, before any cell is filled."""
    out, file, settings, tables = options["out"], options["file"], result.settings, result.to_dict()
    own, copies = Result(file.name, tables.__getitem__), {name: options[name] for name in COPIED if options[name]}
    earlier = {
        Results.of_release(release).measures[PROFILE]: release.record
        for release in releases_of(out, None)
        if not any(release.damage())
    }
    scores = scores_of(own, result.patient_risks, earlier, lambda other: _log_odds(result, other, earlier[other]))
    compared = rows.drop(columns=[options["hospital_name"] or ""], errors="ignore").sort_index(axis=1)
    hashes = pd.DataFrame({"hospital_id": rows[result.cohort.hospital].astype("str"), "row": rows.index})
    hashes["hash"] = pd.util.hash_pandas_object(compared, index=False)
    sums = hashes.groupby("hospital_id")["hash"].sum().astype("str")
    records = sums.rename("records").reset_index().assign(clinical_records="")
    inputs = {f"raw/{file.name}": file_hash(file)} | {name: file_hash(path) for name, path in copies.items()}
    facts = {
        "options": {name: value for name, value in options.items() if name not in ("run", "out", "file", *COPIED)},
        "raw_file": str(file.resolve()),
        "inputs": inputs,
        "outputs": {name: file_hash(out / f"{name}.parquet") for name in tables},
        "settings": settings.model_dump(mode="json"),
        "versions": program_versions(),
        "terms": result.terms.learnt(),
        "notes": list(notes),
        "names": names_of(notices.listed, [own]),
        "period": notices.period,
    }
    outputs.ignore_in_git(out, [RECIPE])
    with outputs.replacing(out, _FILES, PROFILE, private=Access.of_group(settings.engine.group)) as staging:
        (folder := staging / RECIPE).mkdir()
        (folder / _FACTS).write_bytes(checksums.dumps(to_json(facts)))
        for name, table in {SCORES: scores, RECORDS: records, ROWS: hashes}.items():
            table.to_parquet(folder / f"{name}.parquet", index=False)
        for name, path in copies.items():
            shutil.copyfile(path, folder / name)


def _log_odds(result: ProfileTables, other: Result, record: Mapping[str, Any]) -> np.ndarray:
    """Of today's patients under a release's models, with its formula and knots, in the order of patient_risks."""
    options = record["options"]
    if options["expected"] and other.tables["hospital_ratings"]["basis"].iloc[0] == "observed_expected":
        return fitted_log_odds(other.tables, result.patient_risks)
    roles = Roles.of(
        **{name: options[name] for name in ("formula", "outcome", "hospital", "covariates", "offset", "trials")}
    )
    formula = roles.model
    if options["expected"] and not formula.columns:  # The one term is the logit of that column.
        formula = Formula.of_columns([*record["terms"]["columns_of"]])
    terms, parts = Terms.restored(formula, record["terms"]), []
    for division, rows in result.cohort.frames.items():
        if lacking := [name for name in formula.columns if name not in rows]:
            raise InputError(f"Its models need {lacking[0]}.")
        parts.append(pd.Series(held_log_odds(other.tables, division, terms.added(rows), terms.offset), rows.index))
    return np.asarray(pd.concat(parts).sort_index(kind="stable"))


@dataclass(frozen=True)
class Recipe:
    """A profile's folder as it is now."""

    out: Path
    facts: dict[str, Any]

    @classmethod
    def read(cls, out: Path) -> Self:
        again = "Run `rsmr profile` into this folder again."
        try:
            facts = from_json(checksums.loads((out / RECIPE / _FACTS).read_bytes()))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            raise InputError(f"{out}: this version of `rsmr profile` has left no result here. {again}") from None
        files = {out / f"{name}.parquet": sha256 for name, sha256 in facts["outputs"].items()}
        files |= {out / RECIPE / name: facts["inputs"][name] for name in COPIED if name in facts["inputs"]}
        for file, sha256 in files.items():
            if not file.is_file() or file_hash(file) != sha256:
                raise InputError(f"{file}: this file is not as `rsmr profile` wrote it. {again}")
        return cls(out, facts)

    @property
    def title(self) -> str:
        return Path(self.facts["raw_file"]).name

    def file(self, table: str) -> Path:
        return self.out / (RECIPE if table in _TABLES else "") / f"{table}.parquet"

    def released_rows(self, release_name: str) -> Path:
        """The table `ROWS` as it was, which the release itself may not hold."""
        return self.out / RECIPE / "released" / f"{release_name}.parquet"

    def table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self.file(name), partitioning=None)

    @property
    def results(self) -> Results:
        facts, overrides = self.facts, self.out / OVERRIDES
        files = facts["inputs"] | ({OVERRIDES: file_hash(overrides)} if overrides.is_file() else {})
        settings = {name: value for name, value in facts["settings"].items() if name not in ("engine", "schedule")}
        options = {f"--{name.replace('_', '-')}": value for name, value in facts["options"].items()}
        manifest = {name: facts[name] for name in ("inputs", "outputs", "versions")} | {"settings": settings | options}
        measures = {PROFILE: Result(self.title, self.table)}
        return Results("the draft", None, {PROFILE: manifest}, files, measures, facts["names"].copy)

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self.facts["settings"])

    def notices(self) -> Notices:
        """With today's overrides."""
        facts, settings = self.facts, self.settings.input
        listed, identities = pd.Series(facts["names"], name="name", dtype="str").to_frame(), Identities()
        if _HOSPITALS in facts["inputs"]:
            listed, identities = read_hospital_file(self.out / RECIPE / _HOSPITALS, settings)
        overrides = profile_overrides(self.out, settings, {*self.table("hospital_ratings")["hospital_id"]})
        period = facts["period"] and tuple(map(date.fromisoformat, facts["period"]))
        return Notices(listed if len(listed) else None, identities, overrides, period)

    def contents(self) -> dict[str, str]:
        with sql.connect() as db:
            return {name: content_hash(db, self.file(name)) for name in self.facts["outputs"]}


def release_profile(out: Path, name: str) -> Release:
    recipe = Recipe.read(out)
    if recipe.facts["versions"]["code_sha256"] != code_hash():
        raise InputError(f"{out}: another version of the program wrote these results. Run `rsmr profile` again.")
    results, settings = recipe.results, recipe.settings
    names = [table for table in recipe.facts["outputs"] if table not in PATIENT_TABLES]
    tables = {table: recipe.table(table) for table in names}
    notices = recipe.notices()
    with new_release(out, None, name, access := Access.of_group(settings.engine.group)) as new:
        settings = reporting.for_sharing(settings, new.earlier)
        new.record.update(
            {key: recipe.facts[key] for key in ("options", "raw_file", "settings", "names", "terms")},
            seed=settings.seed,
            inputs=results.files,
            manifests=results.manifests,
            measures={PROFILE: recipe.title},
            joins=reporting.joins_of(notices.identities, {*tables["hospital_ratings"]["hospital_id"]}),
            suppress_up_to=settings.report.suppress_up_to,
            contents=recipe.contents(),
        )
        for copy in results.files.keys() & {*COPIED, OVERRIDES}:
            new.add_input(copy, out / (RECIPE if copy in COPIED else "") / copy)
        for table in (*names, SCORES, RECORDS):
            new.add_table(table, "", recipe.file(table))
        _add_report(new, recipe, tables, settings, notices)
        access.make_folder((kept := recipe.released_rows(name)).parent)
        shutil.copyfile(recipe.file(ROWS), kept)
        new.record["records"] = {PROFILE: file_hash(kept)}
    return Release.open(shelf(out, None) / name)


def _add_report(new: NewRelease, recipe: Recipe, tables: Tables, settings: Settings, notices: Notices) -> None:
    earlier = reporting.earlier_ledgers(new, [PROFILE])
    protected = {**tables, **({} if earlier is None else {EARLIER: earlier})}
    content = profile_content(protected, settings, recipe.facts["notes"], recipe.title, notices)
    stamps = [release.stamp for release in new.earlier]
    background = Background(recipe.facts["settings"], tables, [recipe.title], settings.seed, stamps)
    reporting.add_report(new, PROFILE, content, background)
