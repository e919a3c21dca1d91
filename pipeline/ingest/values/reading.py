"""What a cell was read as and what that took; and the words and dates that stand for no value."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

MISSING = frozenset(["", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "\\n", "(null)"])
"""How programs spell a missing value, in lower case."""
MISSING_NUMBER = MISSING | {"none", "missing", "-", "--", "?", "–", "—", "n.a.", "nil"}
"""More spellings, which in a column of words could be meant."""

Day = tuple[int, int, int]
"""Year, month and day. They need not make a date."""

PLACEHOLDER_BIRTHDAYS = frozenset(
    [(1900, 1, 1), (1901, 1, 1), (1904, 1, 1), (1959, 12, 31), (1960, 1, 1), (1969, 12, 31), (1970, 1, 1)]
)
"""Where SQL Server, Excel, SAS and Unix count from, and the day before as American clocks show it. People were
born on these days, but no stay, death or end of cover that a measure looks at falls on one."""
PLACEHOLDER_DAYS = frozenset(
    [
        *[(1, 1, 1), (100, 1, 1), (1582, 10, 14), (1582, 10, 15), (1601, 1, 1), (1677, 9, 21), (1753, 1, 1)],
        *[(1840, 12, 31), (1841, 1, 1), (1858, 11, 17), (1899, 12, 30), (1899, 12, 31), (1900, 1, 0)],
        *[(2078, 12, 31), (2079, 6, 6), (2099, 12, 31), (2222, 2, 22), (2262, 4, 11), (4712, 12, 31)],
    ]
)
"""The first and last days that programs and databases can hold, and customary ends of open spans."""
_REPEATED_DIGITS = (1111, *range(3333, 10_000, 1111))
_SHIFTED_YEARS = range(2100, 2215)  # MIMIC-IV's, in which any day is real

_AS_FORMULA = re.compile(r'="(.*)"')


class Mark(Enum):
    """Something about a cell that is counted: a repair, a doubt, or evidence of how the file is written."""

    UNREADABLE = auto()
    PLACEHOLDER = auto()
    LONG_AGO = auto()
    """A placeholder that lies before every real date."""
    ZERO_BIRTH = auto()
    MISSING_WORD = auto()
    UTC = auto()
    DAY_FIRST = auto()
    MONTH_FIRST = auto()
    EITHER_ORDER = auto()
    DAY_COUNT = auto()
    FUTURE_DAY_COUNT = auto()
    EITHER_CENTURY = auto()
    DECIMAL_POINT = auto()
    DECIMAL_COMMA = auto()
    EITHER_DECIMAL_MARK = auto()
    DOTTED_CODE = auto()
    FLOAT_CODE = auto()
    CODE_ZEROS_RESTORED = auto()
    CODE_MAY_LACK_ZEROS = auto()
    CODE_LACKS_FINAL_ZEROS = auto()
    OTHER_VERSION = auto()
    ZEROS_RESTORED = auto()
    AGE_BAND = auto()
    WIDE_AGE_BAND = auto()
    """It lies in more than one of the population's age groups."""


class Reading(NamedTuple):
    value: str | float | None
    marks: tuple[Mark, ...] = ()


BLANK = Reading(None)
UNREADABLE = Reading(None, (Mark.UNREADABLE,))

Reader = Callable[[str], Reading]
"""Takes a cell that is trimmed and not blank."""


@dataclass(frozen=True)
class Conventions:
    """How a file writes what no single cell can tell. A file is read again if the first guess was wrong."""

    is_day_first: bool = False
    day_count_origin: str = "sas"
    is_zero_a_birthday: bool = False
    """Dates are numbers of days, so that a birth on day 0 is real."""
    time_zone: str = ""
    bare_dates: frozenset[str] = frozenset()
    """Columns that hold dates alone, although each is written with the time 00:00."""
    decimal_mark: str = "."
    code_style: str = "plain"
    """plain (0389), dotted (038.9) or float (389.0)."""
    has_age_bands: bool = False


def bare(cell: str) -> str | None:
    """A cell without its padding and a spreadsheet's ="..." guard; None if it says it is missing."""
    text = unpadded(cell)
    return None if text.lower() in MISSING_NUMBER else text


def unpadded(cell: str) -> str:
    text = cell.strip().strip("\u200b\ufeff\0")
    guarded = _AS_FORMULA.fullmatch(text)
    return guarded[1].strip() if guarded else text


def is_placeholder(day: Day, is_birth: bool = False) -> bool:
    """Only dates of these few shapes, so that a real date with a mistyped year is never taken for none."""
    year, *month_and_day = day
    if day in PLACEHOLDER_BIRTHDAYS:
        return not is_birth
    if day in PLACEHOLDER_DAYS:
        return True
    if year in _REPEATED_DIGITS:
        return month_and_day[0] <= 12 and month_and_day[1] <= 31
    is_far = 1000 <= year <= 1800 or _SHIFTED_YEARS.stop <= year <= 10_000
    return is_far and year % 100 in (0, 99) and month_and_day in ([1, 1], [12, 31])
