"""Two versions of the population file side by side, as AHRQ compares its releases."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.values.words import AGE_GROUP_STARTS
from pipeline.population.census_folder import read_file
from pipeline.population.county_names import county_name
from pipeline.population.pieces import Kind
from pipeline.population.projection import cell_frame
from pipeline.population.steps import POPULATION
from pipeline.settings.input import InputSettings
from pipeline.warehouse.outputs import replacing

_BAND = 0.1
_FEW, _TOTAL_BAND, _MOST_LISTED = 20, 0.01, 5
"""In a cell of under 20 people, two more or fewer are already 10%."""
_MOST_PANELS = 12
_SEXES = {1: "male", 2: "female"}
_AGES = dict(enumerate([*(f"ages {first}-{end - 1}" for first, end in pairwise(AGE_GROUP_STARTS)), "ages 85+"], 1))
_RACES = dict(
    enumerate(["White", "Black", "Hispanic", "Asian or Pacific Islander", "American Indian", "other race"], 1)
)
_KEY = ", ".join(POPULATION.key)


def compare_builds(first: Path, second: Path, out: Path, year: int | None, counties: Sequence[str]) -> list[str]:
    """Write the two tables and the plot. Returns what to tell the user."""
    if len(counties) > _MOST_PANELS:
        raise InputError(f"The plot holds at most {_MOST_PANELS} counties. Name fewer.")
    with sql.ordered_connection() as db:
        _open(db, "first_build", first)
        _open(db, "second_build", second)
        sql.create_table(db, "differences", "population/differences")
        by_county = db.execute(sql.query_text("population/county_differences"), {"band": _BAND, "few": _FEW}).df()
        shared = by_county.dropna(subset=["first", "second"])
        year = year or shared["year"].max()
        if not (shared["year"] == year).any():
            raise InputError(f"{first} and {second} have no county in common in that year. Check them, and --year.")
        cells = db.execute("FROM differences WHERE year = $year ORDER BY ALL", {"year": int(year)}).df()
    both = cells.dropna(subset=["first", "second"])
    if absent := sorted(set(counties) - set(both["county_fips"])):
        raise InputError(f"County {absent[0]} is not in both files in {year}. Check --county.")
    panels = {f"County {name}, {year}": both[both["county_fips"] == name] for name in counties}
    names = ["county_differences.csv", "cell_differences.csv", "comparison.png"]
    with replacing(out, names, "compare") as staging:
        totals, details, picture = (staging / name for name in names)
        by_county.to_csv(totals, index=False)
        cells.to_csv(details, index=False)
        _scatter(panels or {f"All counties, {year}": both}, first, second).savefig(picture, format="png", dpi=130)
    lines = list(_findings(both, int(year)))
    if alone := len(by_county) - len(shared):
        lines.append(f"County-years that only one file has: {alone:,}.")
    return [*lines, *(f"Wrote {out / name}" for name in names)]


def _findings(cells: pd.DataFrame, year: int) -> Iterator[str]:
    """From the differences that would move most rates to those that would move none."""
    first, second = cells["first"].sum(), cells["second"].sum()
    change = f"{second - first:+,.0f}" + (f", {second / first - 1:+.2%}" if first else "")
    yield f"In {year}, the counties that both files have hold {first:,.0f} people and {second:,.0f} ({change})."
    cells = cells.assign(
        sex=cells["sex"].map(_SEXES), age_group=cells["age_group"].map(_AGES), race=cells["race"].map(_RACES)
    )
    for what, margins, band in (
        ("County totals", [[]], _TOTAL_BAND),
        ("Counties' sexes, age groups and races", [["sex"], ["age_group"], ["race"]], _BAND),
        ("Cells", [["sex", "age_group", "race"]], _BAND),
    ):
        sums = pd.concat([_summed(cells, margin) for margin in margins])
        sums["size"] = (sums["second"] - sums["first"]).abs()
        is_large, differs = sums[["first", "second"]].max(axis=1) >= _FEW, sums["size"] > band * sums["first"]
        found = sums[is_large & differs].nlargest(_MOST_LISTED, "size")
        count = f"{(is_large & differs).sum():,} of {is_large.sum():,}"
        yield f"{what} with {_FEW} or more people that differ by over {band:.0%}: {count}." + " Largest:" * (
            len(found) > 0
        )
        for (county, label), row in found.iterrows():
            share = f" ({row['second'] / row['first'] - 1:+.0%})" if row["first"] else ""
            yield f"  {county_name(county)}{label}: {row['first']:,.0f} to {row['second']:,.0f}{share}"
    if small := (differs & ~is_large).sum():
        yield f"Cells of under {_FEW} people that differ by over {_BAND:.0%}, and matter little: {small:,}."


def _summed(cells: pd.DataFrame, margin: list[str]) -> pd.DataFrame:
    """By county, and by words for the rest of the group."""
    label = sum((", " + cells[name] for name in margin), pd.Series("", cells.index))
    return cells.groupby([cells["county_fips"], label])[["first", "second"]].sum().astype(float)


def _open(db: sql.Connection, view: str, path: Path) -> None:
    file = path / "population.parquet" if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"{file}: there is no such file. Give a folder from `rsmr population`, or AHRQ's file.")
    if file.suffix in (".parquet", ".csv"):
        scan = sql.parquet_scan([file]) if file.suffix == ".parquet" else sql.literal(sql.exact_path(file))
        rows = db.sql(f"FROM {scan}")
        if absent := [name for name in (*POPULATION.key, "population") if name not in rows.columns]:
            raise InputError(f"{file}: there is no column {absent[0]}. Give a table from `rsmr population`.")
        rows.create_view(view)
        repeats = f"SELECT county_fips, year FROM {view} GROUP BY {_KEY} HAVING count(*) > 1 ORDER BY ALL LIMIT 1"
        for county, year in db.sql(repeats).fetchall():
            raise InputError(f"{file}: county {county} has a cell twice in {year}. Keep one build in each file.")
        return
    pieces = [piece for piece in read_file(db, file, str(file), InputSettings()) if piece.kind is Kind.COUNTS]
    if not pieces or not pieces[0].series.is_ahrq:
        raise InputError(f"{file}: this is not in AHRQ's layout. Build it with `rsmr population` first.")
    years = [cell_frame(piece.areas).assign(year=piece.year, population=piece.values.ravel()) for piece in pieces]
    db.register(view, pd.concat(years))


def _scatter(panels: dict[str, pd.DataFrame], first: Path, second: Path) -> Figure:
    across = min(len(panels), 3)
    down = -(-len(panels) // across)
    figure = Figure(figsize=(5 * across, 5 * down), layout="constrained")
    for place, (title, cells) in enumerate(panels.items(), start=1):
        axes = figure.add_subplot(down, across, place, title=title, aspect="equal")
        x, y = cells["first"].to_numpy(float), cells["second"].to_numpy(float)
        ends = np.array([0, 1.05 * max(x.max(), y.max(), 1)])
        axes.plot(x, y, "o", color="black", markersize=3, alpha=0.5, label="A sex, age group and race")
        axes.plot(ends, ends, color="red", linewidth=1, label="Equal")
        axes.plot(ends, np.outer(ends, [1 - _BAND, 1 + _BAND]), "b--", linewidth=1, label=["±10%", "_"])
        axes.set(xlim=ends, ylim=ends)
        axes.set_xlabel(f"People in {first.name}", parse_math=False)
        axes.set_ylabel(f"People in {second.name}", parse_math=False)
        axes.legend(loc="upper left")
    return figure
