"""From the Census Bureau's age groups, with 15-19 and 20-24, to AHRQ's, with 15-17 and 18-24.

All arithmetic is in whole numbers, so that a half always rounds up.
"""

from collections.abc import Mapping

import numpy as np

from pipeline.errors import InputError
from pipeline.population.counties import state_names
from pipeline.population.precedence import Chosen
from pipeline.settings.population import AgeSplit

_TEENS, _TWENTIES = 3, 4


class Shares:
    """The people aged 15-17, 18-19 and 20-24 by sex, for each county or state and year that has them."""

    def __init__(self, counties: Mapping[int, Chosen], states: Mapping[int, Chosen]) -> None:
        self._candidates = [(year, True, chosen) for year, chosen in counties.items()]
        self._candidates += [(year, False, chosen) for year, chosen in states.items()]

    def nearest(self, counties: np.ndarray, year: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each county's ages, whether they are its own, and their year: the nearest, and then its own."""
        ages = np.zeros((len(counties), 2, 3), np.int64)
        is_own, years = np.zeros(len(counties), bool), np.zeros(len(counties), np.int64)
        for share_year, by_county, chosen in sorted(
            self._candidates, key=lambda candidate: (abs(candidate[0] - year), not candidate[1], candidate[0])
        ):
            areas = counties if by_county else counties // 1000
            found = (years == 0) & np.isin(areas, chosen.areas)
            ages[found] = chosen.values[np.searchsorted(chosen.areas, areas[found])]
            is_own[found], years[found] = by_county, share_year
            if years.all():
                return ages, is_own, years
        raise InputError(
            f"No file gives the single years of age of {state_names(counties[years == 0] // 1000)}, so ages "
            f"15-19 cannot be cut at 18 for {year}. Add the Census Bureau's state file beside the county "
            "files: st-est00int-agesex.csv for 2000-2010, sc-estYYYY-agesex-civ.csv for later years."
        )


def cut_at_18(counts: np.ndarray, ages: np.ndarray, is_own: np.ndarray, method: AgeSplit) -> None:
    """Move each county's 18- and 19-year-olds from the fourth age group to the fifth."""
    teens = counts[:, :, _TEENS].astype(np.int64)
    both = teens + counts[:, :, _TWENTIES]
    minors, older_teens, twenties = (ages[:, :, band, None] for band in range(3))
    if method == "state_18_24":
        adults = rounded_share(both, older_teens + twenties, minors + older_teens + twenties)
    else:
        moved = rounded_share(teens, older_teens, minors + older_teens)
        # A county's own count is known, so the races are rounded to add up to it.
        moved[is_own] = apportion(teens[is_own], older_teens[is_own], (minors + older_teens)[is_own])
        adults = both - teens + moved
    counts[:, :, _TEENS], counts[:, :, _TWENTIES] = both - adults, adults


def uniform_ages(counts: np.ndarray) -> np.ndarray:
    """Each sex's counts as if every race had the same ages, keeping the total of each age group."""
    by_age = counts.sum(axis=3, keepdims=True, dtype=np.int64)
    by_race = counts.sum(axis=2, keepdims=True, dtype=np.int64)
    return apportion(by_race, by_age, by_age.sum(axis=2, keepdims=True)).astype(counts.dtype)


def rounded_share(count: np.ndarray, part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """count * part / whole, rounded half up; 0 where the whole is empty."""
    share: np.ndarray = (2 * count * part + whole) // np.maximum(2 * whole, 1)
    return share


def apportion(counts: np.ndarray, part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The same for counts along the last axis, by largest remainders, so that their sum is rounded once."""
    floors, remainders = np.divmod(counts * part, np.maximum(whole, 1))
    short = rounded_share(counts.sum(axis=-1, keepdims=True), part, whole) - floors.sum(axis=-1, keepdims=True)
    shares: np.ndarray = floors + (np.argsort(np.argsort(-remainders, kind="stable")) < short)
    return shares
