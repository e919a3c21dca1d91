"""The dates of a mortality year, and how long a patient is followed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

from pipeline.wording import span_words

OUTCOME_NAMES = {"30_day": "30-day mortality", "in_hospital": "in-hospital mortality"}


@dataclass(frozen=True)
class Period:
    """Mortality year Y holds the discharges from 1 July Y-1 to 30 June Y."""

    year: int

    @classmethod
    def of(cls, day: date) -> "Period":
        return cls(day.year + (day > cls(day.year).end))

    @property
    def start(self) -> date:
        return date(self.year - 1, 7, 1)

    @property
    def end(self) -> date:
        return date(self.year, 6, 30)

    @property
    def window_start(self) -> date:
        """A full look-back for any stay admitted up to six months before the year began."""
        return date(self.year - 2, 1, 1)

    @property
    def window_end(self) -> date:
        """Late enough for day 30, for the next interim bill and for the stay after a transfer."""
        return date(self.year, 9, 30)

    @property
    def bounds(self) -> dict[str, date]:
        """The year as the queries name it."""
        return {"year_start": self.start, "year_end": self.end}


def covered_dates(year: int, facts: Mapping[str, Any]) -> tuple[date, date]:
    """The first and last day of discharge that a year's results cover. Years of format 1 did not record them."""
    period = Period(year)
    start, end = facts.get("period_start", str(period.start)), facts.get("period_end", str(period.end))
    return date.fromisoformat(start), date.fromisoformat(end)


def year_words(year: int, facts: Mapping[str, Any]) -> str:
    """`2024`, or for a part of it `2024 (1 July 2023 to 31 March 2024 only)`."""
    dates, period = covered_dates(year, facts), Period(year)
    return str(year) if dates == (period.start, period.end) else f"{year} ({span_words(*dates)} only)"
