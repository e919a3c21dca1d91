"""Packets for the results of `rsmr profile`: a hospital's rows with their risks, its rating, and a receipt."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError
from pipeline.explain.answers import Row
from pipeline.explain.packet import hospital_folder, private_files
from pipeline.explain.packet_rows import grouped
from pipeline.explain.packet_sheets import COUNT, DECIMAL, PERCENT, Field, Figure, Sheet, about_sheet
from pipeline.explain.packet_workbook import write_workbook
from pipeline.explain.receipt import Receipts, last_other_release, stamp_of
from pipeline.releases.profiles import ROWS, Recipe
from pipeline.releases.results import PROFILE, Results
from pipeline.releases.stored import Release, releases_of
from pipeline.report.content import BASES, CATEGORIES
from pipeline.warehouse.access import Access
from pipeline.warehouse.files import file_hash

_PATIENT_FIELDS = (
    Field("Line of the file", "row"),
    Field("Division", "division"),
    Field("Outcome", "died"),
    Field("Log odds at an average hospital", "linear_predictor", DECIMAL),
    Field("Risk without hospital effects", "risk", PERCENT),
)
_DIVISION_FIELDS = (
    Field("Division", "division"),
    Field("Patients", "volume", COUNT),
    Field("With the outcome", "observed", COUNT),
    *(Field(name.capitalize(), name, DECIMAL) for name in ("effect", "predicted", "expected")),
    Field("Predicted over expected", "smr", DECIMAL),
)


def write_profile_packets(out: Path, folder: Path, hospital_id: str | None) -> int:
    """That hospital's, or else each one's in a folder of its own. Returns how many."""
    recipe = Recipe.read(out)
    results, releases, settings = recipe.results, releases_of(out, None), recipe.settings
    ratings = {row["hospital_id"]: row for row in _rows(recipe.table("hospital_ratings"))}
    if hospital_id is not None and hospital_id not in ratings:
        raise InputError(f"{out}: there is no hospital {hospital_id} in these results. Check its leading zeros.")
    footnotes = grouped(_rows(recipe.notices().footnotes(pd.Series([*ratings], dtype="str"))))
    risks = recipe.table("patient_risks").sort_values(["died", "risk", "row"], ascending=[False, True, True])
    patients, divisions = risks.groupby("hospital_id").indices, grouped(_rows(recipe.table("division_smrs")))
    stamp, receipts = stamp_of(releases, PROFILE, results.manifests[PROFILE]), None
    if release := last_other_release(releases, PROFILE, results.manifests[PROFILE]):
        before = Results.of_release(release)
        receipts = Receipts.of(release, before, results, PROFILE, _changed_rows(recipe, release))
    names = {one: f"packet-{hospital_folder(one)}.xlsx" for one in ratings if hospital_id in (None, one)}
    names = {one: f"{hospital_folder(one)}/" * (hospital_id is None) + name for one, name in names.items()}
    with private_files(out, folder, [*names.values()], Access.of_group(settings.engine.group)) as staging:
        for one, name in names.items():
            said = [("Hospital", one), ("Name", recipe.facts["names"].get(one)), ("Release", stamp)]
            said += [
                ("File", recipe.title),
                *_result(ratings[one]),
                *(("Footnote", row["text"]) for row in footnotes[one]),
            ]
            said.append(("Confidential", "This file holds patients' data, and nothing in it is suppressed."))
            sheets = [
                about_sheet([pair for pair in said if pair[1]]),
                *([receipts.sheet(one)] if receipts else []),
                Sheet("Divisions", _DIVISION_FIELDS, divisions[one]),
                Sheet("Patients", _PATIENT_FIELDS, _rows(risks.iloc[patients.get(one, [])])),
            ]
            (staging / name).parent.mkdir(exist_ok=True)
            write_workbook(sheets, staging / name, stamp)
    return len(names)


def _rows(table: pd.DataFrame) -> list[Row]:
    return [dict(zip(table, row, strict=True)) for row in table.to_numpy(dtype=object, na_value=None).tolist()]


def _result(rating: Row) -> Iterator[tuple[str, object]]:
    yield "Rating", CATEGORIES[rating["category"]]
    yield "Method", BASES[rating["basis"]]
    figures = {"Rate": "rate", "Lower limit": "lower", "Upper limit": "upper", "Compared with": "comparator_rate"}
    yield from ((label, Figure(rating[name], PERCENT)) for label, name in figures.items() if rating[name] is not None)
    yield "Caution", rating["caution"]


def _changed_rows(recipe: Recipe, release: Release) -> list[Row] | None:
    """Rows have no identifiers, so a corrected one is gone and new."""
    if (
        not (kept := recipe.released_rows(release.name)).is_file()
        or file_hash(kept) != release.record["records"][PROFILE]
    ):
        return None
    key = ["hospital_id", "hash"]
    before, after = (
        rows.assign(copy=rows.groupby(key).cumcount()) for rows in (pd.read_parquet(kept), recipe.table(ROWS))
    )
    pairs = before.merge(after, "outer", [*key, "copy"], indicator="side")
    sides = {
        "left_only": ("row_x", "before", "Gone or corrected."),
        "right_only": ("row_y", "after", "New or corrected."),
    }
    return [
        {"hospital_id": hospital_id, "item": "A row of the file", place: f"line {line:.0f}", "text": text}
        for side, (column, place, text) in sides.items()
        for hospital_id, line in pairs.loc[pairs["side"] == side, ["hospital_id", column]]
        .sort_values(column)
        .to_numpy()
    ]
