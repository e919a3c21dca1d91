"""Dates in their usual spellings, as days from 1 January 1970."""

import math
import re
from datetime import date

from pipeline.ingest.values.reading import BLANK, UNREADABLE, Habits, Mark, Reading

EPOCH = date(1970, 1, 1)
_ORIGINS = {"sas": date(1960, 1, 1), "spreadsheet": date(1899, 12, 30), "unix": EPOCH}
_YEARS = range(1850, 2300)  # MIMIC-IV shifts its dates into the 22nd century
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NO_DATE = re.compile(r"0{6,8}|0000.00.00|00.00.0000|9999.?\d\d.?\d\d|\d\d.\d\d.9999|\.[a-z_]")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_WORD_OR_NUMBER = re.compile(r"[a-z]+|\d+", re.ASCII)


def read_date(text: str, habits: Habits, is_birth: bool = False) -> Reading:
    text = _WEEKDAY.sub("", text.lower())
    if _NO_DATE.fullmatch(text):
        return BLANK
    if number := re.fullmatch(r"(-?\d+)(?:[.,](\d+))?", text, re.ASCII):
        return _from_number(number[1], number[2] or "0", habits)
    parts = _WORD_OR_NUMBER.findall(re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(numbers) < 2:
        return UNREADABLE
    if len(numbers) == 2:
        return _with_month_name(parts, numbers, is_birth)
    if len(numbers[0]) == 4:
        return _day(int(numbers[0]), int(numbers[1]), int(numbers[2]))
    return _with_year_last(numbers, habits, is_birth)


def _from_number(digits: str, fraction: str, habits: Habits) -> Reading:
    if len(digits.lstrip("-")) <= 5:
        return _from_count(math.floor(float(f"{digits}.{fraction}")), habits)
    if len(digits) == 10:  # SAS counts a date with a time in seconds
        return _from_count(int(digits) // 86_400, habits)
    if len(digits) in (8, 12, 14) and int(digits[:4]) in _YEARS and int(digits[4:6]) <= 12:
        return _day(int(digits[:4]), int(digits[4:6]), int(digits[6:8]))
    if len(digits) in (7, 8) and int(digits[-4:]) in _YEARS:
        return _with_year_last([digits[:-6], digits[-6:-4], digits[-4:]], habits, is_birth=False)
    return UNREADABLE


def _from_count(count: int, habits: Habits) -> Reading:
    day = (_ORIGINS[habits.day_count_origin] - EPOCH).days + count
    is_future = day > (date.today() - EPOCH).days + 366
    return Reading(day, (Mark.DAY_COUNT, Mark.FUTURE_DAY_COUNT) if is_future else (Mark.DAY_COUNT,))


def _with_month_name(parts: list[str], numbers: list[str], is_birth: bool) -> Reading:
    name = next(part for part in parts if part.isalpha())[:3]
    if name not in _MONTHS:
        return UNREADABLE
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    full_year, marks = _year(year, is_birth)
    return _day(full_year, _MONTHS.index(name) + 1, int(day), marks)


def _with_year_last(numbers: list[str], habits: Habits, is_birth: bool) -> Reading:
    first, second = int(numbers[0]), int(numbers[1])
    year, marks = _year(numbers[2], is_birth)
    month_first, day_first = _day(year, first, second), _day(year, second, first)
    if month_first != day_first:
        evidence = {UNREADABLE: Mark.DAY_FIRST}.get(month_first) or {UNREADABLE: Mark.MONTH_FIRST}.get(day_first)
        marks += (evidence or Mark.EITHER_ORDER,)
    chosen = day_first if habits.is_day_first else month_first
    return Reading(chosen.value, chosen.marks + marks)


def _year(digits: str, is_birth: bool) -> tuple[int, tuple[Mark, ...]]:
    """Two digits name the latest such year up to the next one; for a birth, that may be a century too late."""
    if len(digits) != 2:
        return int(digits), ()
    year = 2000 + int(digits)
    if year > date.today().year + (not is_birth):
        return year - 100, ()
    return year, (Mark.EITHER_CENTURY,) if is_birth else ()


def _day(year: int, month: int, day: int, marks: tuple[Mark, ...] = ()) -> Reading:
    try:
        return Reading((date(year, month, day) - EPOCH).days, marks) if year in _YEARS else UNREADABLE
    except (ValueError, OverflowError):
        return UNREADABLE
