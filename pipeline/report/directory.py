"""The optional hospital file: names, addresses, and the attributes that make peer groups."""

from dataclasses import dataclass

import pandas as pd

from pipeline.ingest.identity import DETAILS, read_hospital_file, respelled
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted, plain

FILE_NAME = "hospitals.csv"

_NEVER_PEERS = ("name", "address", "zip_code", "telephone")
_MOST_NUMERIC_LEVELS = 12


@dataclass(frozen=True)
class Directory:
    """Both frames have a row for each hospital asked for, in that order."""

    details: pd.DataFrame
    """name, address, city, state, zip_code, county and telephone."""
    groups: pd.DataFrame
    """A column of peer group names for each attribute."""
    notes: list[str]


def directory_of(given: pd.DataFrame | None, hospital_ids: pd.Series) -> Directory:
    """`given` is as `listed_hospitals` returns it."""
    listed, notes = (pd.DataFrame(), []) if given is None else _matched(given, hospital_ids)
    listed = listed.reindex(hospital_ids).reset_index(drop=True)
    details = pd.DataFrame(index=listed.index, columns=list(DETAILS), dtype="str")
    attributes = list(listed)
    for field, spellings in DETAILS.items():
        if column := next((name for name in listed if plain(name) in spellings), None):
            details[field] = listed[column]
            if field in _NEVER_PEERS:
                attributes.remove(column)
    groups = {in_words(name): _groups(listed[name]) for name in attributes}
    shared = {name: group for name, group in groups.items() if 1 < group.nunique() < group.count()}
    return Directory(details, pd.DataFrame(shared, index=listed.index), notes)


def quarters(values: pd.Series) -> pd.Series:
    """Each value's quarter, named by its range. Equal values stay together."""
    quarter = values.groupby((values.rank(pct=True, method="min") * 4 - 1e-9) // 1)
    lowest, highest = (quarter.transform(end).map("{:,.10g}".format) for end in ("min", "max"))
    names = lowest.astype("str").mask(lowest != highest, lowest.astype("str") + " to " + highest.astype("str"))
    return names.where(values.notna())


def listed_hospitals(workspace: Workspace) -> pd.DataFrame | None:
    """Those of the data folder's file, if it has one."""
    file = workspace.root / FILE_NAME
    return read_hospital_file(file, workspace.settings.input)[0] if file.is_file() else None


def commonest_names(hospital_ids: pd.Series, names: pd.Series, notes: list[str]) -> pd.DataFrame:
    """Names by hospital_id, from a table of patients."""
    pairs = pd.DataFrame({"hospital_id": hospital_ids, "name": names})
    counts = pairs.value_counts().sort_index().sort_values(ascending=False, kind="stable").reset_index()
    is_rarer = counts["hospital_id"].duplicated()
    if is_rarer.any():
        notes.append(f"Where a hospital has several names in {names.name}, the commonest is shown.")
    return counts.loc[~is_rarer, ["hospital_id", "name"]].set_index("hospital_id")


def _matched(listed: pd.DataFrame, hospital_ids: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    """Identifiers that differ only in leading zeros match, if only one on each side fits."""
    unlisted = [name for name in hospital_ids if name not in listed.index]
    restored = respelled(listed.index, hospital_ids)
    notes = []
    if restored:
        notes.append(
            f"The hospital file gives {counted(len(restored), 'hospital')} with more or fewer leading zeros; "
            "they were matched."
        )
    if missing := len(unlisted) - len(restored):
        notes.append(f"The hospital file does not list {missing:,} of {len(hospital_ids):,} hospitals.")
    return listed.rename(index=restored), notes


def in_words(column: str) -> str:
    """`teaching_status` reads `Teaching status`."""
    words = column.replace("_", " ")
    return words[:1].upper() + words[1:]


def _groups(column: pd.Series) -> pd.Series:
    """Quarters of a quantity such as beds; otherwise the values, whatever their case and spacing."""
    numbers = pd.to_numeric(column.str.replace(r"(?<=\d),(?=\d{3}\b)", "", regex=True), errors="coerce")
    is_code = column.str.match(r"0\d").any()
    if numbers.count() == column.count() and numbers.nunique() > _MOST_NUMERIC_LEVELS and not is_code:
        return quarters(numbers)
    return column.groupby(column.str.casefold().str.replace(r"\s+", " ", regex=True)).transform("min")
