"""Dates as day numbers, with look-up tables in place of date arithmetic."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

_ORIGIN = date(1880, 1, 1)
_DATES = pd.date_range(_ORIGIN, date(2105, 12, 31))

NO_DAY = 0
"""Stands for a missing date."""
YEAR = _DATES.year.to_numpy(np.int32)
MONTH = 12 * YEAR + _DATES.month.to_numpy(np.int32) - 1
"""Months since the year 0."""
YYYYMMDD = 10000 * YEAR + 100 * _DATES.month.to_numpy(np.int32) + _DATES.day.to_numpy(np.int32)
MORTALITY_YEAR = (MONTH + 6) // 12
YEAR_BEFORE = (_DATES - pd.DateOffset(months=12) - _DATES[0]).days.to_numpy(np.int32)


def day(year: int, month: int, day_of_month: int) -> int:
    return (date(year, month, day_of_month) - _ORIGIN).days


@dataclass(frozen=True)
class Span:
    """The mortality years asked for, and the days around them that the files cover."""

    first_year: int
    last_year: int

    @property
    def first_day(self) -> int:
        """Twelve months before the earliest admission of the first year."""
        return day(self.first_year - 2, 6, 1)

    @property
    def last_day(self) -> int:
        return day(self.last_year, 9, 30)

    @property
    def years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def calendar_years(self) -> range:
        return range(self.first_year - 2, self.last_year + 1)

    def holds(self, discharges: "np.ndarray | pd.Series") -> np.ndarray:
        """Whether each discharge falls in one of the mortality years."""
        inside = (discharges >= day(self.first_year - 1, 7, 1)) & (discharges <= day(self.last_year, 6, 30))
        return np.asarray(inside)
