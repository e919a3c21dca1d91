"""The Census Bureau's files, recognised by their columns.

A county file's YEAR column holds codes with a different meaning in each series, so the file has to be dated.
"""

import re
from collections.abc import Sequence, Set
from datetime import date
from pathlib import PurePath

import numpy as np

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.population.arrays import Columns, arrange, blank_separated, distinct
from pipeline.population.counties import CONNECTICUT_COUNTIES, CONNECTICUT_REGIONS, fips
from pipeline.population.pieces import CELLS, Kind, Piece, Series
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

INTERCENSAL_2010 = Series(is_intercensal=True, vintage=2010)
_INTERCENSAL_2020 = Series(is_intercensal=True, vintage=2020)
_NAMED_VINTAGE = re.compile(r"(?:est|vintage|(?<![a-z])v)[-_ ]?(20\d\d|00(?=int))(int)?")
_ONLY_FROM_2020 = {*CONNECTICUT_REGIONS, 2063, 2066}
_ONLY_BEFORE_2020 = {46113, 2270}

NINETIES_RECORD = re.compile(r"\s*9\d\s+\d{4,5}(?:\s+\d+){4}\s*")
_INTERCENSAL_2000 = Series(is_intercensal=True, vintage=2000)
_HISPANIC = 2
_AHRQ_RACES = [0, 1, 4, 3]
"""Where White, Black, American Indian, and Asian or Pacific Islander go. No one is of the sixth race."""


def is_known_column(name: str) -> bool:
    return plain(name) in _KNOWN


def read_census_table(db: sql.Connection, source: Source) -> list[Piece]:
    names = {plain(name) for name in source.header}
    if _FIPS_COLUMN in names:
        return _crosswalk(db, source)
    if _july_columns(source):
        if "age" in names and names.isdisjoint({"county", "race", "origin"}):
            return _state_ages(db, source)
        if "county" in names and names.isdisjoint({"age", "agegrp", "sex", "race"}):
            return _county_totals(db, source)
    elif not names.isdisjoint(map(plain, _AGE_COLUMNS)):
        return _county_ages(db, source)
    elif not names.isdisjoint(map(plain, _RACE_COLUMNS)):
        return _county_counts(db, source)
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
    ssa_column = next((name for name in _SSA_COLUMNS if source.find(name)), _SSA_COLUMNS[0])
    has_names = all(map(source.find, _NAME_COLUMNS))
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


def county_series(name: str, codes: Set[int], counties: Set[int]) -> Series:
    """The series of a county file, from its name, its YEAR codes and its counties."""
    named = _named_series(name)
    is_whole = codes == set(range(1, max(codes) + 1))
    if named is None:
        return _only_series(name, max(codes), counties, is_whole)
    last_codes = _last_codes(named)
    if max(codes) > max(last_codes) or (is_whole and max(codes) not in last_codes):
        raise InputError(
            f"{name}: the name says {named}, whose YEAR codes end at {max(last_codes)}, but the file's end "
            f"at {max(codes)}. Give the file the name that it was published under."
        )
    if not _has_counties_of(named, counties):
        raise InputError(
            f"{name}: the name says {named}, but the file has counties that did not exist in that series. "
            "Give the file the name that it was published under."
        )
    return named


def july_years(series: Series, codes: Set[int]) -> dict[int, int]:
    """The calendar year of each YEAR code that stands for 1 July. The others are April counts."""
    if series == INTERCENSAL_2010:
        return {code: 1998 + code for code in range(2, 12)} | {13: 2010}
    if series == _INTERCENSAL_2020:
        return {code: 2008 + code for code in range(2, 12)}
    if series.vintage > 2020:
        return {code: 2018 + code for code in codes if code >= 2}
    return {code: 2007 + code for code in range(3, 13)} | {max(13, *codes): 2020}


def series_of_years(name: str, years: Sequence[int]) -> Series:
    """The series of a file that names its years in its header."""
    if (years[0], years[-1]) == (2000, 2010):
        return INTERCENSAL_2010
    return _INTERCENSAL_2020 if "2020int" in PurePath(name).name.lower() else Series(vintage=years[-1])


def _named_series(name: str) -> Series | None:
    match = _NAMED_VINTAGE.search(PurePath(name).name.lower())
    if not match:
        return None
    series = Series(is_intercensal=bool(match[2]), vintage=2010 if match[1] == "00" else int(match[1]))
    is_known = series in (INTERCENSAL_2010, _INTERCENSAL_2020) if match[2] else 2010 < series.vintage < 2030
    if not is_known:
        raise InputError(
            f"{name}: the YEAR codes of {series} are not known. Use the intercensal file for 2000-2010 "
            "(co-est00int-alldata) and vintages from 2011 on."
        )
    return series


def _only_series(name: str, last_code: int, counties: Set[int], is_whole: bool) -> Series:
    published = [_INTERCENSAL_2020, *(Series(vintage=year) for year in range(2011, date.today().year))]
    fitting = [
        series
        for series in published
        if is_whole and last_code in _last_codes(series) and _has_counties_of(series, counties)
    ]
    if len(fitting) == 1:
        return fitting[0]
    doubt = " or ".join(map(str, fitting)) or "any vintage, since some are missing"
    raise InputError(
        f"{name}: its YEAR codes could be those of {doubt}. Put the vintage in the file's name, as the "
        "Census Bureau does: cc-est2024-alldata.csv, or cc-est2020int-alldata.csv for intercensal 2010-2020."
    )


def _last_codes(series: Series) -> tuple[int, ...]:
    if series.is_intercensal:
        return (13,) if series == INTERCENSAL_2010 else (12,)
    if series.vintage == 2020:
        return (13, 14)
    return (series.vintage - (2007 if series.vintage < 2020 else 2018),)


def _has_counties_of(series: Series, counties: Set[int]) -> bool:
    if series.vintage < 2020:
        return counties.isdisjoint(_ONLY_FROM_2020)
    ended = {*_ONLY_BEFORE_2020, *(CONNECTICUT_COUNTIES if series.vintage >= 2022 else ())}
    return counties.isdisjoint(ended)


def read_nineties(lines: list[str], name: str) -> list[Piece]:
    """An intercensal file of the 1990s (STCH-icenYYYY.txt): no header, no totals, four races."""
    year, county, age_group, race_sex, origin, count = blank_separated(lines, name, 6)
    if county.max() > 99_999:
        raise InputError(f"{name}: {county.max()} is not a five-digit county code. Download the file again.")
    counties, years = distinct(county), np.intersect1d(distinct(year), range(90, 100))
    axes = {
        "year": (year, years),
        "county": (county, counties),
        "age group": (age_group, np.arange(19)),
        "race-sex": (race_sex, np.arange(1, 9)),
        "origin": (origin, np.arange(1, 3)),
    }
    table = arrange(name, axes, count).reshape(len(years), len(counties), 19, 4, 2, 2)
    table[:, :, 1] += table[:, :, 0]
    others, hispanic = table[:, :, 1:].transpose(5, 0, 1, 4, 2, 3)
    counts = np.zeros((len(years), len(counties), *CELLS), np.int32)
    counts[..., _AHRQ_RACES] = others
    counts[..., _HISPANIC] = hispanic.sum(axis=-1)
    return [
        Piece(Kind.COUNTS, name, _INTERCENSAL_2000, 1900 + year, counties, counts[index])
        for index, year in enumerate(years.tolist())
    ]
