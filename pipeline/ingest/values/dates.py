"""Dates in their usual spellings, as days from 1 January 1970. A fraction is the time of day."""

import re
from datetime import date, timedelta

from pipeline.ingest.values.reading import BLANK, UNREADABLE, Conventions, Mark, Reading, is_placeholder

EPOCH = date(1970, 1, 1)
DAY_SECONDS = 86_400
YEARS = range(1850, 2300)  # MIMIC-IV shifts its dates into the 22nd century
_ORIGINS = {"sas": date(1960, 1, 1), "spreadsheet": date(1899, 12, 30), "unix": EPOCH}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SAS_MISSING = re.compile(r"\.[a-z_]")
# Rows of zeros, eights or nines, a typed column's infinity, and a spreadsheet's zero shown as a time.
_FILLER = re.compile(r"(0{2,}|8{5,}|9{5,})([.,]0+)?|9{1,4}\W99\W9{1,4}|-?infinity|0?0:00(:00)?")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_WORD_OR_NUMBER = re.compile(r"[a-z]+|\d+", re.ASCII)
_NO_DATE = Reading(None, (Mark.PLACEHOLDER,))


def read_date(text: str, conventions: Conventions, is_birth: bool = False) -> Reading:
    text = _WEEKDAY.sub("", text.lower())
    if _SAS_MISSING.fullmatch(text):
        return BLANK
    if _FILLER.fullmatch(text):
        return _NO_DATE
    if number := re.fullmatch(r"(-?\d{1,20})(?:[.,](\d+))?", text, re.ASCII):
        return _from_number(number[1], number[2] or "0", conventions, is_birth)
    parts = _WORD_OR_NUMBER.findall(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(numbers) < 2 or max(map(len, numbers)) > 5:
        return UNREADABLE
    if not any(map(int, numbers)):
        return _NO_DATE
    if len(numbers) == 2:
        return _with_month_name(parts, numbers, is_birth)
    if len(numbers[0]) >= 4:
        return _day(int(numbers[0]), int(numbers[1]), int(numbers[2]), is_birth)
    return _with_year_last(numbers, conventions, is_birth)


def _from_number(digits: str, fraction: str, conventions: Conventions, is_birth: bool) -> Reading:
    count = float(f"{digits}.{fraction}")
    if not is_birth and (count == 0 or re.fullmatch("-9+", digits)):
        return _NO_DATE
    if count == 0 and not conventions.is_zero_a_birthday:
        return Reading(None, (Mark.PLACEHOLDER, Mark.ZERO_BIRTH))
    if len(digits.lstrip("-")) <= 5:
        return _from_count(count, conventions.day_count_origin, is_birth)
    if len(digits) == 10 and count > 0:  # SAS counts a date with a time in seconds
        return _from_count(count / DAY_SECONDS, conventions.day_count_origin, is_birth)
    if len(digits) in (8, 12, 14) and count > 0:
        reading = _day(int(digits[:4]), int(digits[4:6]), int(digits[6:8]), is_birth)
        # 11111950 starts as a placeholder does, and is a birthday.
        if reading.value is not None or (reading != UNREADABLE and int(digits[-4:]) not in YEARS):
            return reading
    if len(digits) in (7, 8) and count > 0:
        reading = _with_year_last([digits[:-6], digits[-6:-4], digits[-4:]], conventions, is_birth)
        if reading != UNREADABLE:
            return reading
    # What is no date may be a placeholder's number of days or seconds, as 2936547 is SAS's 31DEC9999.
    days = count / DAY_SECONDS if abs(count) > 1e9 else count
    is_counted = any(Mark.PLACEHOLDER in _from_count(days, origin, is_birth).marks for origin in _ORIGINS)
    return _NO_DATE if is_counted else UNREADABLE


def _from_count(count: float, origin: str, is_birth: bool) -> Reading:
    days, seconds = divmod(round(count * DAY_SECONDS), DAY_SECONDS)
    try:
        day = _ORIGINS[origin] + timedelta(days)
    except OverflowError:
        return UNREADABLE
    marks = (Mark.DAY_COUNT,) if day.year in YEARS else ()
    reading = _day(day.year, day.month, day.day, is_birth, marks)
    if reading.value is None:
        return reading
    is_future = day > date.today() + timedelta(366)
    return Reading((day - EPOCH).days + seconds / DAY_SECONDS, reading.marks + (Mark.FUTURE_DAY_COUNT,) * is_future)


def _with_month_name(parts: list[str], numbers: list[str], is_birth: bool) -> Reading:
    name = next(part for part in parts if part.isalpha())[:3]
    if name not in _MONTHS:
        return UNREADABLE
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    full_year, marks = _year(year, is_birth)
    return _day(full_year, _MONTHS.index(name) + 1, int(day), is_birth, marks)


def _with_year_last(numbers: list[str], conventions: Conventions, is_birth: bool) -> Reading:
    first, second = int(numbers[0]), int(numbers[1])
    year, marks = _year(numbers[2], is_birth)
    month_first, day_first = _day(year, first, second, is_birth), _day(year, second, first, is_birth)
    if year not in YEARS:  # A placeholder tells nothing about how the file's real dates are written.
        return day_first if month_first == UNREADABLE else month_first
    if month_first != day_first:
        evidence = {UNREADABLE: Mark.DAY_FIRST}.get(month_first) or {UNREADABLE: Mark.MONTH_FIRST}.get(day_first)
        marks += (evidence or Mark.EITHER_ORDER,)
    chosen = day_first if conventions.is_day_first else month_first
    return Reading(chosen.value, chosen.marks + marks)


def _year(digits: str, is_birth: bool) -> tuple[int, tuple[Mark, ...]]:
    """Two digits name the latest such year up to the next one; for a birth, that may be a century too late."""
    if len(digits) != 2:
        return int(digits), ()
    year = 2000 + int(digits)
    if year > date.today().year + (not is_birth):
        return year - 100, ()
    return year, (Mark.EITHER_CENTURY,) if is_birth else ()


def _day(year: int, month: int, day: int, is_birth: bool, marks: tuple[Mark, ...] = ()) -> Reading:
    if is_placeholder((year, month, day), is_birth):
        return Reading(None, (Mark.PLACEHOLDER, *[Mark.LONG_AGO] * (0 < year <= EPOCH.year), *marks))
    try:
        return Reading((date(year, month, day) - EPOCH).days, marks) if year in YEARS else UNREADABLE
    except ValueError:
        return UNREADABLE
