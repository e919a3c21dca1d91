"""The user's own regions: groups of counties."""

import unicodedata
from collections.abc import Collection

import pandas as pd

from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.ingest.user_table import load_text
from pipeline.ingest.values import words
from pipeline.ingest.values.reading import bare, unpadded
from pipeline.population.county_names import counties_of, county_name, find_counties
from pipeline.schema import Column, Table
from pipeline.warehouse.workspace import Workspace

AREA_REGIONS = Table(
    "area_regions",
    "One row per county that the file of [area] regions puts in a region.",
    key=("county_fips",),
    columns=(
        Column("county_fips", "VARCHAR", "Five-digit FIPS code of the county.", is_label=True),
        Column("region", "VARCHAR", "The region's name.", is_label=True),
    ),
    example="SELECT region, count(*) AS counties FROM area_regions GROUP BY ALL",
)


def region_sources(workspace: Workspace) -> dict[str, str]:
    file = workspace.root / workspace.settings.area.regions
    return workspace.hashes([file]) if file.is_file() else {}


def read_regions(context: StepContext, known: Collection[str]) -> pd.Series:
    """Each county's region. `known` are the counties of the claims and the Census files."""
    if not (name := context.settings.area.regions):
        return pd.Series(index=pd.Index([], dtype="str", name="county_fips"), dtype="str", name="region")
    file, db = context.workspace.root / name, context.db
    table = load_text(db, file, "regions", expected=AREA_REGIONS.names, name=name, settings=context.settings.input)
    columns = ", ".join(map(table.column, AREA_REGIONS.names))
    rows = []
    for line, county, region in db.sql(f"SELECT line, {columns} FROM regions ORDER BY line").fetchall():
        stated = words.county(text).value if (text := bare(county or "")) else None
        if not (region := " ".join(unpadded(region or "").split())) or not stated:
            lacking = "county_fips names no county" if region else "region is blank"
            raise InputError(f"{name}, line {line}: {lacking}. Fill it in, or remove the row.")
        rows.append((line, str(stated), text, region))
    if not rows:
        raise InputError(f"{name}: there are no rows below the header. Add them, or remove [area] regions.")
    codes = find_counties({stated for _, stated, _, _ in rows}, context.settings.area.states)
    # North and NORTH are one region, whatever the order of the rows.
    spellings = {_spelling(region): region for region in sorted((region for *_, region in rows), key=_tidiness)}
    regions: dict[str, str] = {}
    for line, stated, text, region in rows:
        code, region = codes[stated], spellings[_spelling(region)]
        if isinstance(code, ValueError):
            raise InputError(f"{name}, line {line}: {text} {code}")
        if code not in known and code not in counties_of(code[:2]):
            raise InputError(f"{name}, line {line}: no county has the FIPS code {code}. Correct it.")
        if regions.setdefault(code, region) != region:
            raise InputError(
                f"{name}, line {line}: {county_name(code)} is in {regions[code]} too. Keep each county in one region."
            )
    return pd.Series(regions, dtype="str", name="region").rename_axis("county_fips").sort_index()


def _tidiness(region: str) -> tuple[bool, int, str]:
    """Of a region's spellings, the greatest is shown."""
    return unicodedata.is_normalized("NFKC", region), -len(region), region


def _spelling(region: str) -> str:
    return unicodedata.normalize("NFKC", region).casefold().rstrip(".")


def states_of_areas(rows: pd.DataFrame, regions: pd.Series) -> pd.Series:
    """For rows with a `level` and an `area`. A region that spans several states has none."""
    states = pd.Series(regions.index.str[:-3], regions.to_numpy()).groupby(level=0).agg(["first", "nunique"])
    of_regions = rows["area"].map(states["first"].where(states["nunique"] == 1))
    own = rows["area"].mask(rows["level"] == "county", rows["area"].str[:-3])
    return own.mask(rows["level"] == "region", of_regions.astype("str"))
