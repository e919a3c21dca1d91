"""Numbers with either decimal mark, and with thousands separators."""

import math
import re

from pipeline.ingest.values.reading import UNREADABLE, Habits, Mark, Reading

_SPACES = " \u00a0\u202f\u2009'’"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def readings(text: str) -> dict[str, float]:
    """The number that a text is under each decimal mark that fits it: none, one or both."""
    text = text.replace("−", "-")
    numbers = {
        mark: float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: number for mark, number in numbers.items() if math.isfinite(number)}


def sole_number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A number that no other cell helps to read. A point is a decimal point; a ValueError says what is wrong."""
    numbers = readings(text)
    found = {number for mark, number in numbers.items() if mark == "." or "," in text}
    fitting = {number for number in found if low <= number <= high}
    if not fitting:
        raise ValueError(f"is not between {low:g} and {high:g}" if found else "is not a number")
    if len(fitting) > 1:
        raise ValueError("could hold a decimal comma or a thousands separator")
    return fitting.pop()


def read_result(text: str, habits: Habits) -> Reading:
    """A measured value. One beyond an instrument's range, such as <0.2, is taken at that limit."""
    numbers = readings(text.lstrip("<>=≤≥ ").removesuffix("%").strip())
    marks: tuple[Mark, ...] = ()
    if len(numbers) == 1:
        marks = (Mark.DECIMAL_POINT if "." in numbers else Mark.DECIMAL_COMMA,)
    elif len(set(numbers.values())) > 1:
        marks = (Mark.EITHER_DECIMAL_MARK,)
    if habits.decimal_mark not in numbers:
        return Reading(None, UNREADABLE.marks + marks)
    return Reading(numbers[habits.decimal_mark], marks)
