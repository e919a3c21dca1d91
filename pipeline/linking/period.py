"""The dates of a year of discharges, and of the window of claims that is linked for it."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class Period:
    """Year Y holds the discharges from 1 July Y-1 to 30 June Y."""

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
