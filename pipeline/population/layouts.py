"""The Census Bureau's tables, recognised by their columns."""

import re
from collections.abc import Callable

import numpy as np

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.population.columns import Columns
from pipeline.population.counties import fips
from pipeline.population.pieces import Kind, Piece, Series
from pipeline.population.rows import arrange, distinct
from pipeline.population.vintages import INTERCENSAL_2010, county_series, july_years, series_of_years
from pipeline.wording import plain

_RACES = (("NHWA",), ("NHBA",), ("H",), ("NHAA", "NHNA"), ("NHIA",), ("NHTOM",))
"""The columns that make each of AHRQ's races."""
_SEXES = ("MALE", "FEMALE")
_RACE_COLUMNS = [f"{part}_{sex}" for sex in _SEXES for race in _RACES for part in race]
_AGE_COLUMNS = [f"AGE{band}_{sex}" for sex in ("MALE", "FEM") for band in (1519, 1824, 2024)]
_FIPS_COLUMN, _SSA_COLUMNS = "fipscounty", ("ssacounty", "ssa_code")
_NAME_COLUMNS = ("countyname_fips", "countyname_rate")
"""The name that goes with a crosswalk's FIPS code, and the one that goes with its SSA code."""
_JULY_COLUMN = re.compile(r"popest(?:imate)?((?:19|20)\d\d)(?:civ)?")
_KNOWN = {plain(name) for name in ("STATE", "COUNTY", "YEAR", "AGEGRP", "SEX", "AGE", _FIPS_COLUMN, *_SSA_COLUMNS)}
_INTERCENSAL_TOTAL = 99


def is_known_column(name: str) -> bool:
    return plain(name) in _KNOWN


def read_table(db: sql.Connection, source: Source) -> list[Piece]:
    return _reader(source)(db, source)


def _reader(source: Source) -> Callable[[sql.Connection, Source], list[Piece]]:
    names = {plain(name) for name in source.header}
    if _FIPS_COLUMN in names:
        return _crosswalk
    if _july_columns(source):
        if "age" in names and names.isdisjoint({"county", "race", "origin"}):
            return _state_ages
        if "county" in names and names.isdisjoint({"age", "agegrp", "sex", "race"}):
            return _county_totals
    elif not names.isdisjoint(map(plain, _AGE_COLUMNS)):
        return _county_ages
    elif not names.isdisjoint(map(plain, _RACE_COLUMNS)):
        return _county_counts
    raise InputError(
        f"{source.name}: its columns are not those of a Census file that is read: county by age, sex and race "
        "(cc-estYYYY-alldata, co-est00int-alldata, STCH-icenYYYY), county by age and sex (cc-estYYYY-agesex), "
        "state by single year of age (sc-estYYYY-agesex-civ, st-est00int-agesex), county totals, an SSA "
        "crosswalk or AHRQ's population file. Check its header, or move it out of the folder."
    )


def _county_counts(db: sql.Connection, source: Source) -> list[Piece]:
    totals = ["TOT_POP", "TOT_MALE", "TOT_FEMALE"]
    rows = Columns.read(db, source, ["YEAR", "STATE", "COUNTY", "AGEGRP", *totals, *_RACE_COLUMNS])
    has_infants = bool((rows.whole("AGEGRP") == _INTERCENSAL_TOTAL).any())
    rows, series, years = _july_rows(rows, INTERCENSAL_2010 if has_infants else None)
    values = np.empty((len(rows.lines), 13), np.int32)
    values[:, 12] = rows.whole("TOT_POP")
    for sex, name in enumerate(_SEXES):
        races = [np.sum([rows.whole(f"{part}_{name}") for part in race], axis=0) for race in _RACES]
        if (differs := np.sum(races, axis=0) != rows.whole(f"TOT_{name}")).any():
            raise rows.error(int(differs.argmax()), f"the races do not add up to TOT_{name}")
        values[:, 6 * sex : 6 * sex + 6] = np.column_stack(races)
    groups = [_INTERCENSAL_TOTAL, *range(19)] if series == INTERCENSAL_2010 else list(range(19))
    counties, table = _by_year_and_county(rows, years, values, AGEGRP=(rows.whole("AGEGRP"), groups))
    stated, counts = table[:, :, 0, 12], table[:, :, 1:, :12]
    if (differs := counts.sum(axis=(2, 3)) != stated).any():
        year, county = np.argwhere(differs)[0]
        raise InputError(
            f"{rows.name}: the age groups of county {fips(counties[county])}, YEAR {list(years)[year]}, do not "
            f"add up to TOT_POP in its row with AGEGRP {groups[0]}. Use the file as it was published."
        )
    if series == INTERCENSAL_2010:
        counts[:, :, 1] += counts[:, :, 0]
    cells = counts[:, :, -18:].reshape(len(years), len(counties), 18, 2, 6).swapaxes(2, 3)
    return [
        Piece(Kind.COUNTS, rows.name, series, year, counties, cells[index].copy(), stated[index].copy())
        for index, year in enumerate(years.values())
    ]


def _county_ages(db: sql.Connection, source: Source) -> list[Piece]:
    rows, series, years = _july_rows(Columns.read(db, source, ["YEAR", "STATE", "COUNTY", *_AGE_COLUMNS]), None)
    teens, adults, twenties = np.column_stack([rows.whole(name) for name in _AGE_COLUMNS]).reshape(-1, 2, 3).T
    ages = np.stack([teens - (adults - twenties), adults - twenties, twenties]).T
    if ages.min() < 0:
        raise rows.error(int(np.argwhere(ages < 0)[0, 0]), "AGE1824 does not fit AGE1519 and AGE2024")
    counties, table = _by_year_and_county(rows, years, ages)
    return [
        Piece(Kind.COUNTY_AGES, rows.name, series, year, counties, table[index])
        for index, year in enumerate(years.values())
    ]


def _state_ages(db: sql.Connection, source: Source) -> list[Piece]:
    july = _july_columns(source)
    rows = Columns.read(db, source, ["STATE", "SEX", "AGE", *july.values()])
    rows = rows.where(
        (rows.whole("STATE", 99) > 0) & (rows.whole("SEX", 2) > 0) & np.isin(rows.whole("AGE"), range(15, 25))
    )
    if not len(rows.lines):
        raise InputError(f"{rows.name}: no row has a state's ages 15-24 by sex. Use the whole file.")
    states = distinct(rows.whole("STATE"))
    codes = {"STATE": states, "SEX": np.arange(1, 3), "AGE": np.arange(15, 25)}
    axes = {name: (rows.whole(name), wanted) for name, wanted in codes.items()}
    by_age = arrange(rows.name, axes, np.column_stack([rows.whole(name) for name in july.values()]))
    bands = np.add.reduceat(by_age, [0, 3, 5], axis=2)
    series = series_of_years(rows.name, list(july))
    return [Piece(Kind.STATE_AGES, rows.name, series, year, states, bands[..., at]) for at, year in enumerate(july)]


def _county_totals(db: sql.Connection, source: Source) -> list[Piece]:
    july = _july_columns(source)
    rows = Columns.read(db, source, ["STATE", "COUNTY", *july.values()])
    rows = rows.where(rows.whole("COUNTY") > 0)
    if not len(rows.lines):
        return []
    county = _county(rows)
    counties = distinct(county)
    values = np.column_stack([rows.whole(name) for name in july.values()])
    totals = arrange(rows.name, {"county": (county, counties)}, values)
    series = series_of_years(rows.name, list(july))
    return [Piece(Kind.TOTALS, rows.name, series, year, counties, totals[:, at]) for at, year in enumerate(july)]


def _crosswalk(db: sql.Connection, source: Source) -> list[Piece]:
    ssa_column = next((name for name in _SSA_COLUMNS if source.position(name) is not None), _SSA_COLUMNS[0])
    has_names = all(source.position(name) is not None for name in _NAME_COLUMNS)
    rows = Columns.read(db, source, [ssa_column, _FIPS_COLUMN, *(_NAME_COLUMNS if has_names else ())])
    if has_names:  # NBER lists Baltimore's code with Baltimore City too, and so for other namesakes.
        names = zip(*map(rows.cells, _NAME_COLUMNS), strict=True)
        agrees = np.array([bool(one and other and plain(one) == plain(other)) for one, other in names])
        codes = np.array([(cell or "").lstrip("0") for cell in rows.cells(ssa_column)])
        rows = rows.where(agrees | ~np.isin(codes, codes[agrees]))
    pairs = zip(rows.cells(ssa_column), rows.cells(_FIPS_COLUMN), strict=True)
    rows = rows.where(np.array([all(pair) for pair in pairs]))
    ssa, county = rows.whole(ssa_column, 99_999), rows.whole(_FIPS_COLUMN, 99_999)
    is_county = (ssa % 1000 != 999) & (county % 1000 != 0)
    return [Piece(Kind.CROSSWALK, rows.name, Series(), 0, ssa[is_county], county[is_county])]


def _july_columns(source: Source) -> dict[int, str]:
    columns: dict[int, str] = {}
    for name in source.header:
        if (match := _JULY_COLUMN.fullmatch(plain(name))) and columns.setdefault(int(match[1]), name) != name:
            raise InputError(f"{source.name}: {columns[int(match[1])]} and {name} both give {match[1]}. Remove one.")
    return dict(sorted(columns.items()))


def _july_rows(rows: Columns, known: Series | None) -> tuple[Columns, Series, dict[int, int]]:
    """A county file's rows for 1 July, its series, and the year of each YEAR code in those rows."""
    code = rows.whole("YEAR", 13 if known else 30)
    codes = set(distinct(code).tolist())
    series = known or county_series(rows.name, codes, set(distinct(_county(rows)).tolist()))
    years = {code: year for code, year in sorted(july_years(series, codes).items()) if code in codes}
    if not years:
        raise InputError(f"{rows.name}: its YEAR codes are all April counts, not July's. Use the whole file.")
    return rows.where(np.isin(code, list(years))), series, years


def _by_year_and_county(
    rows: Columns, years: dict[int, int], values: np.ndarray, **more: tuple[np.ndarray, list[int]]
) -> tuple[np.ndarray, np.ndarray]:
    county = _county(rows)
    counties = distinct(county)
    return counties, arrange(
        rows.name, {"YEAR": (rows.whole("YEAR"), list(years)), "county": (county, counties), **more}, values
    )


def _county(rows: Columns) -> np.ndarray:
    county = rows.whole("COUNTY", 999)
    return 1000 * rows.whole("STATE", 99) + county
