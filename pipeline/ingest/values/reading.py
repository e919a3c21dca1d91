"""What a cell was read as, and what that took."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple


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


class Reading(NamedTuple):
    value: str | float | None
    marks: tuple[Mark, ...] = ()


BLANK = Reading(None)
UNREADABLE = Reading(None, (Mark.UNREADABLE,))

Reader = Callable[[str], Reading]
"""Takes a cell that is trimmed and not blank."""


@dataclass(frozen=True)
class Habits:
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
