"""Dating a county file, whose YEAR column holds codes with a different meaning in each series."""

import re
from collections.abc import Sequence, Set
from datetime import date
from pathlib import PurePath

from pipeline.errors import InputError
from pipeline.population.counties import CONNECTICUT_COUNTIES, CONNECTICUT_REGIONS
from pipeline.population.pieces import Series

INTERCENSAL_2010 = Series(is_intercensal=True, vintage=2010)
_INTERCENSAL_2020 = Series(is_intercensal=True, vintage=2020)
_NAMED_VINTAGE = re.compile(r"(?:est|vintage|(?<![a-z])v)[-_ ]?(20\d\d|00(?=int))(int)?")
_ONLY_FROM_2020 = {*CONNECTICUT_REGIONS, 2063, 2066}
_ONLY_BEFORE_2020 = {46113, 2270}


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
