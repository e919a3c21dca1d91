"""From estimates to any year: its own estimate, or a least-squares line through those of other years.

The result comes as rows in key order, with notes on projections, stand-ins and missing places.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.population.counties import CHANGES, STATES, explained_absences, fips, state_names
from pipeline.population.estimates import Estimates, rounded_share, spans
from pipeline.population.pieces import CELL_COUNT, CELLS
from pipeline.wording import listed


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
        return np.where(self.state_reported, distance[:, None], 9999).argmin(axis=0)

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


def population_frame(population: Population) -> pd.DataFrame:
    counties, years = len(population.counties), len(population.years)
    return cell_frame(population.counties, years).assign(
        year=np.tile(np.array(population.years, np.int16), counties * CELL_COUNT),
        population=population.counts.ravel(),
        projected=np.repeat(population.is_projected, CELL_COUNT, axis=0).ravel(),
    )


def cell_frame(counties: np.ndarray, repeats: int = 1) -> pd.DataFrame:
    """The county, sex, age group and race of each cell of these counties, each `repeats` times."""
    names, codes = np.unique(counties, return_inverse=True)
    county = pd.Categorical.from_codes(
        np.repeat(codes.astype(np.int16), CELL_COUNT * repeats), [fips(name) for name in names]
    )
    cells = np.indices(CELLS, np.int8).reshape(3, -1).repeat(repeats, axis=1) + 1
    sex, age_group, race = np.tile(cells, len(counties))
    return pd.DataFrame({"county_fips": county, "sex": sex, "age_group": age_group, "race": race}, copy=False)


def describe(estimates: Estimates, coverage: Coverage, bases: dict[int, np.ndarray]) -> list[str]:
    rows = np.concatenate(list(bases.values()))
    used = estimates.sources[["county", "estimate_year", "age_split_year"]].iloc[rows]
    used = used.assign(
        year=np.repeat(list(bases), [len(basis) for basis in bases.values()]), state=used["county"] // 1000
    )
    return [
        *estimates.notes,
        *_projections(used[used["year"] != used["estimate_year"]], int(coverage.years[-1])),
        *_stand_ins(used[used["age_split_year"] != used["estimate_year"]]),
        *_missing_counties(coverage, list(bases), set(used["county"].unique())),
        *_missing_states(set(used["state"].unique())),
    ]


def _projections(used: pd.DataFrame, last_estimate: int) -> Iterator[str]:
    states = defaultdict(list)
    for (state, is_gap), rows in used.groupby([used["state"], used["year"] < last_estimate + 1]):
        states[spans(rows["year"].unique()), spans(rows["estimate_year"].unique()), is_gap].append(state)
    for (years, fitted, is_gap), found in sorted(states.items()):
        remedy = " No county file has those years there; add one to use the Census estimates." if is_gap else ""
        yield f"For {years} in {state_names(found)}, counts are projected from those of {fitted}.{remedy}"
    lone = used.drop_duplicates(["county", "year"], keep=False)
    if len(lone):
        yield (
            f"With one estimated year there is no line to fit, so that year's counts are repeated for "
            f"counties {listed(map(fips, sorted(lone['county'].unique())))}."
        )


def _stand_ins(used: pd.DataFrame) -> Iterator[str]:
    for share_year, rows in used.groupby("age_split_year"):
        yield (
            f"For {spans(rows['estimate_year'].unique())} in {state_names(rows['state'].unique())}, ages 15-24 "
            f"are cut at 18 with the shares of {share_year}: no state file by single year of age has those years."
        )


def _missing_counties(coverage: Coverage, years: list[int], built: set[int]) -> Iterator[str]:
    changed, unexplained = defaultdict(list), defaultdict(list)
    for year in years:
        exists = coverage.reported[coverage.anchors(year), np.arange(len(coverage.counties))]
        explained = explained_absences(set(coverage.counties[exists].tolist()))
        for county in coverage.counties[~exists].tolist():
            if county not in explained:
                unexplained[county].append(year)
            elif county in built:
                changed[county].append(year)
    for absent, counties in _by_years(changed):
        yield f"Boundaries changed: counties {counties} are not in the series used for {absent}, and are 0 there."
    for absent, counties in _by_years(unexplained):
        yield (
            f"Counties {counties} have no population in {absent}: their state's file leaves them out, and no "
            "known boundary change explains it. If that file was filtered, replace it with the whole one."
        )


def _by_years(absences: dict[int, list[int]]) -> list[tuple[str, str]]:
    counties = defaultdict(list)
    for county, years in absences.items():
        counties[spans(years)].append(fips(county))
    return [(years, listed(sorted(found))) for years, found in sorted(counties.items())]


def _missing_states(states: set[int]) -> Iterator[str]:
    missing = STATES.keys() - states
    if 0 < len(missing) < len(states):
        yield f"No county file covers {state_names(missing)}. Add theirs if you mean to cover the nation."
