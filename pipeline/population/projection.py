"""From estimates to any year: its own estimate, or a least-squares line through those of other years."""

from dataclasses import dataclass

import numpy as np

from pipeline.population.age_split import rounded_share
from pipeline.population.counties import CHANGES
from pipeline.population.estimates import Estimates
from pipeline.population.pieces import CELL_COUNT, CELLS


@dataclass(frozen=True)
class Population:
    """Counts by county, sex, age group, race and year. A county has zeros where it does not exist."""

    counties: np.ndarray
    years: range
    counts: np.ndarray
    is_projected: np.ndarray
    """By county and year."""


class Coverage:
    """Which counties are estimated in which years."""

    def __init__(self, estimates: Estimates) -> None:
        self.years, self._year = np.unique(estimates.sources["estimate_year"], return_inverse=True)
        self.counties, self._county = np.unique(estimates.sources["county"], return_inverse=True)
        self.reported = np.zeros((len(self.years), len(self.counties)), bool)
        self.reported[self._year, self._county] = True
        _, first, state = np.unique(self.counties // 1000, return_index=True, return_inverse=True)
        self.state_reported = np.logical_or.reduceat(self.reported, first, axis=1)[:, state]

    def anchors(self, year: int) -> np.ndarray:
        """For each county, the row of the estimated year whose boundaries its state has in `year`.

        That is the year itself, or else the latest before it, or else the first after it.
        """
        distance = np.where(self.years <= year, year - self.years, self.years)
        rows: np.ndarray = np.where(self.state_reported, distance[:, None], 9999).argmin(axis=0)
        return rows

    def basis(self, year: int, fit_from: int) -> np.ndarray:
        """The rows of the estimates that the year is built from."""
        anchors = self.anchors(year)
        exists = self.reported[anchors, np.arange(len(self.counties))]
        usable = self.reported & exists & self._same_boundaries(anchors)
        in_period = usable & ((self.years >= fit_from) == (year >= fit_from))[:, None]
        fitted = np.where(in_period.sum(axis=0) >= 2, in_period, usable)
        chosen = np.where(self.years[anchors] == year, usable & (self.years == year)[:, None], fitted)
        return np.flatnonzero(chosen[self._year, self._county])

    def _same_boundaries(self, anchors: np.ndarray) -> np.ndarray:
        """By year and county: it had the land that it has in its anchor year."""
        same = np.ones_like(self.reported)
        for change in CHANGES:
            neighbours = self.reported[:, np.isin(self.counties, change.ended + change.created)]
            for column in np.flatnonzero(np.isin(self.counties, change.altered)):
                same[:, column] &= (neighbours == neighbours[anchors[column]]).all(axis=1)
        return same


def project(estimates: Estimates, bases: dict[int, np.ndarray]) -> Population:
    """The population of consecutive years, each from its rows of the estimates."""
    years = range(min(bases), max(bases) + 1)
    row_county, row_year = (estimates.sources[name].to_numpy(np.int64) for name in ("county", "estimate_year"))
    counties = np.unique(row_county[np.concatenate(list(bases.values()))])
    cells = estimates.counts.reshape(-1, CELL_COUNT)
    counts = np.zeros((len(counties), len(years), CELL_COUNT), np.int32)
    is_projected = np.zeros((len(counties), len(years)), bool)
    for index, year in enumerate(years):
        rows = bases[year]
        own, others = rows[row_year[rows] == year], rows[row_year[rows] != year]
        counts[np.searchsorted(counties, row_county[own]), index] = cells[own]
        if others.size:
            fitted, line = np.unique(row_county[others], return_inverse=True)
            places = np.searchsorted(counties, fitted)
            counts[places, index] = _lines_at_zero(line, row_year[others] - year, cells, others)
            is_projected[places, index] = True
    by_cell = np.ascontiguousarray(counts.transpose(0, 2, 1)).reshape(-1, *CELLS, len(years))
    return Population(counties, years, by_cell, is_projected)


def _lines_at_zero(line: np.ndarray, time: np.ndarray, cells: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each line's least-squares value at time 0, rounded half up and never negative.

    The value is a ratio of whole numbers; in floating point, some exact halves would round down.
    A single point gives a level line.
    """
    points, total, squares = (np.bincount(line, time**power).astype(np.int64) for power in range(3))
    weights = np.where(points[line] > 1, squares[line] - total[line] * time, 1)
    divisors = np.where(points > 1, points * squares - total**2, 1)
    sums = np.zeros((len(points), CELL_COUNT), np.int64)
    for moment in np.unique(time):
        at = time == moment
        sums[line[at]] += weights[at, None] * cells[rows[at]]
    return rounded_share(np.maximum(sums, 0), np.ones(1, np.int64), divisors[:, None])
