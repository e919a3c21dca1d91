"""Releases of `rsmr profile`. Each run leaves a recipe beside its tables, from which a release is made."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.engine.record import code_hash, library_versions
from pipeline.errors import InputError
from pipeline.ingest.identity import Identities, read_hospital_file
from pipeline.notes import from_json, to_json
from pipeline.releases import reporting
from pipeline.releases.freezing import content_hash
from pipeline.releases.results import PROFILE, RECORDS, SCORES, Result, Results, names_of, scores_of
from pipeline.releases.stored import NewRelease, Release, new_release, releases_of, shelf
from pipeline.report.appendix import Background
from pipeline.report.footnotes import OVERRIDES, Notices, profile_overrides
from pipeline.report.subtraction import EARLIER
from pipeline.report.writing import PATIENT_TABLES, profile_content
from pipeline.settings import Settings
from pipeline.stats.rating.held import Tables, fitted_log_odds, held_log_odds
from pipeline.warehouse import checksums, outputs
from pipeline.warehouse.access import Access
from pipeline.warehouse.files import file_hash

RECIPE = ".recipe"
_FACTS, _HOSPITALS, _SETTINGS = "recipe.json", "hospitals", "settings"
COPIED = (_HOSPITALS, _SETTINGS)
"""The options that name files of which a release keeps copies, under these names."""
_FILES = [f"{RECIPE}/{name}" for name in (_FACTS, *COPIED, f"{SCORES}.parquet", f"{RECORDS}.parquet")]


def record_hashes(rows: pd.DataFrame, hospital: str) -> pd.DataFrame:
    """The table `RECORDS`, from the file's rows before any cell is filled."""
    sums = pd.util.hash_pandas_object(rows, index=False).groupby(rows[hospital].astype("str").to_numpy()).sum()
    return pd.DataFrame({"hospital_id": sums.index, "records": sums.astype("str").to_numpy(), "clinical_records": ""})


def write_recipe(
    options: Mapping[str, Any],
    settings: Settings,
    tables: Tables,
    notes: Sequence[str],
    notices: Notices,
    patients: pd.DataFrame,
    records: pd.DataFrame,
) -> None:
    """Once the tables are written. `options` are the command's, and `patients` has the models' covariates."""
    out, file, risks = options["out"], options["file"], tables["patient_risks"]
    own, copies = Result(file.name, tables.__getitem__), {name: options[name] for name in COPIED if options[name]}

    def log_odds(other: Result) -> np.ndarray:
        if options["expected"] and other.tables["hospital_ratings"]["basis"].iloc[0] == "observed_expected":
            return fitted_log_odds(other.tables, risks)
        values = np.empty(len(risks))
        for division, rows in risks.groupby("division").indices.items():
            values[rows] = held_log_odds(other.tables, division, patients.loc[risks["row"].iloc[rows]])
        return values

    earlier = [Results.of_release(release).measures[PROFILE] for release in releases_of(out, None)]
    inputs = {f"raw/{file.name}": file_hash(file)} | {name: file_hash(path) for name, path in copies.items()}
    facts = {
        "options": {name: value for name, value in options.items() if name not in ("run", "out", "file", *COPIED)},
        "raw_file": str(file.resolve()),
        "inputs": inputs,
        "outputs": {name: file_hash(out / f"{name}.parquet") for name in tables},
        "settings": settings.model_dump(mode="json"),
        "versions": {**library_versions(), "code_sha256": code_hash()},
        "notes": list(notes),
        "names": names_of(notices.listed, [own]),
        "period": notices.period,
    }
    outputs.ignore_in_git(out, _FILES)
    with outputs.replacing(out, _FILES, PROFILE, private=Access.of_group(settings.engine.group)) as staging:
        (folder := staging / RECIPE).mkdir()
        (folder / _FACTS).write_bytes(checksums.dumps(to_json(facts)))
        scores_of(own, risks, earlier, log_odds).to_parquet(folder / f"{SCORES}.parquet")
        records.to_parquet(folder / f"{RECORDS}.parquet")
        for name, path in copies.items():
            shutil.copyfile(path, folder / name)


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
        return self.out / (RECIPE if table in (SCORES, RECORDS) else "") / f"{table}.parquet"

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

    def contents(self) -> dict[str, str]:
        with sql.connect() as db:
            return {name: content_hash(db, self.file(name)) for name in self.facts["outputs"]}


def release_profile(out: Path, name: str) -> Release:
    recipe = Recipe.read(out)
    if recipe.facts["versions"]["code_sha256"] != code_hash():
        raise InputError(f"{out}: another version of the program wrote these results. Run `rsmr profile` again.")
    results, settings = recipe.results, Settings.model_validate(recipe.facts["settings"])
    names = [table for table in recipe.facts["outputs"] if table not in PATIENT_TABLES]
    tables = {table: recipe.table(table) for table in names}
    notices = _notices(recipe, settings, {*tables["hospital_ratings"]["hospital_id"]})
    with new_release(out, None, name, Access.of_group(settings.engine.group)) as new:
        settings = reporting.for_sharing(settings, new.earlier)
        new.record.update(
            {key: recipe.facts[key] for key in ("options", "raw_file", "settings", "names")},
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
    return Release.open(shelf(out, None) / name)


def _notices(recipe: Recipe, settings: Settings, rated: set[str]) -> Notices:
    facts = recipe.facts
    listed, identities = pd.Series(facts["names"], name="name", dtype="str").to_frame(), Identities()
    if _HOSPITALS in facts["inputs"]:
        listed, identities = read_hospital_file(recipe.out / RECIPE / _HOSPITALS, settings.input)
    period = facts["period"] and tuple(map(date.fromisoformat, facts["period"]))
    notices = Notices(listed if len(listed) else None, identities, period=period)
    return replace(notices, overrides=profile_overrides(recipe.out, settings.input, rated))


def _add_report(new: NewRelease, recipe: Recipe, tables: Tables, settings: Settings, notices: Notices) -> None:
    earlier = reporting.earlier_ledgers(new, [PROFILE])
    protected = {**tables, **({} if earlier is None else {EARLIER: earlier})}
    content = profile_content(protected, settings, recipe.facts["notes"], recipe.title, notices)
    stamps = [release.stamp for release in new.earlier]
    background = Background(recipe.facts["settings"], tables, [recipe.title], settings.seed, stamps)
    reporting.add_report(new, PROFILE, content, background)
