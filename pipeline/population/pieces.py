"""What every reader gives: a file's figures, cut into one piece per year."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

CELLS = (2, 18, 6)
"""Sexes, age groups and races of one county and year."""
CELL_COUNT = 216
FIRST_YEAR = 1995
"""Where AHRQ's file starts."""


class Kind(Enum):
    """What a piece holds for each area."""

    COUNTS = "counties by age, sex and race"
    """By county: CELLS."""
    COUNTY_AGES = "counties by age and sex"
    """By county: for each sex, the people aged 15-17, 18-19 and 20-24."""
    STATE_AGES = "states by year of age"
    """The same by state."""
    TOTALS = "county totals"
    """By county: everyone."""
    CROSSWALK = "SSA-to-FIPS crosswalk"
    """By SSA county code: its FIPS code. It has no year."""


@dataclass(frozen=True, order=True)
class Series:
    """One release of estimates. Of two that have a year, the greater is used."""

    is_ahrq: bool = False
    """Ages 15-24 are already cut at 18. In Census series the fourth age group is 15-19."""
    is_intercensal: bool = False
    vintage: int = 0

    def __str__(self) -> str:
        if self.is_ahrq:
            return f"AHRQ's file to {self.vintage}"
        if self.is_intercensal:
            return f"intercensal {self.vintage - 10}-{self.vintage}"
        return f"vintage {self.vintage}"


@dataclass(frozen=True)
class Piece:
    """One file's figures for one year."""

    kind: Kind
    file: str
    series: Series
    year: int
    areas: np.ndarray
    """FIPS codes, as numbers."""
    values: np.ndarray
    """A row for each area."""
    totals: np.ndarray | None = None
    """Each county's total, where the file states one."""

    @property
    def states(self) -> np.ndarray:
        """The state of each area."""
        return self.areas if self.kind is Kind.STATE_AGES else self.areas // 1000
