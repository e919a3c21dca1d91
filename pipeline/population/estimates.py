"""Every county and year that the files estimate, in AHRQ's sexes, age groups and races.

Among files that have the same state and year, series replace one another and never mix. The Census Bureau's age groups
15-19 and 20-24 become AHRQ's 15-17 and 18-24 in whole numbers, so that a half always rounds up.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.population.counties import RENAMED, fips, state_names
from pipeline.population.pieces import Kind, Piece, Series
from pipeline.settings.analysis import AgeSplit, PopulationSettings

_TEENS, _TWENTIES = 3, 4

NO_COUNTY_FILE = (
    "no file there has counties by age, sex and race. Add the Census Bureau's cc-estYYYY-alldata (or "
    "co-est00int-alldata, STCH-icenYYYY) or AHRQ's population file. County totals (co-estYYYY-alldata) have "
    "no AGEGRP and serve only as a check."
)


@dataclass(frozen=True)
class Chosen:
    """One year's figures of one kind, sorted by area."""

    areas: np.ndarray
    values: np.ndarray
    pieces: Sequence[Piece]
    origin: np.ndarray
    """Each area's position in `pieces`."""
    totals: np.ndarray
    replaced: frozenset[tuple[Series, Series, int]]
    """The series used, one that it replaced, and the state."""


def choose(pieces: Iterable[Piece], kind: Kind) -> dict[int, Chosen]:
    """For each year and state, the figures of the best series that has them."""
    by_year = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.file):
        if piece.kind is kind:
            by_year[piece.year].append(piece)
    return {year: _choose(by_year[year]) for year in sorted(by_year)}


def under_newest_codes(pieces: Sequence[Piece]) -> tuple[list[Piece], list[str]]:
    """Give a renamed county its new code throughout, if any file has that code. Also returns notes."""
    counted = [piece.areas for piece in pieces if piece.kind is Kind.COUNTS]
    present = set(np.concatenate(counted).tolist())
    renames = {old: new for old, new in RENAMED.items() if {old, new} <= present}
    recode = np.arange(100_000, dtype=np.int32)
    recode[list(renames)] = list(renames.values())
    notes = [f"County {fips(old)} is listed under its later code {fips(new)}." for old, new in renames.items()]
    return [replace(piece, areas=recode[piece.areas]) for piece in pieces], notes


def _choose(pieces: list[Piece]) -> Chosen:
    states = [piece.states for piece in pieces]
    offers = {(piece.series, state) for piece, own in zip(pieces, states, strict=True) for state in set(own.tolist())}
    best = {state: series for series, state in sorted(offers)}
    rank = {series: index for index, series in enumerate({series for series, _ in offers})}
    best_rank = np.full(100, -1)
    best_rank[list(best)] = [rank[series] for series in best.values()]

    origin = np.repeat(np.arange(len(pieces)), [len(piece.areas) for piece in pieces])
    is_best = best_rank[np.concatenate(states)] == np.array([rank[piece.series] for piece in pieces])[origin]
    areas = np.concatenate([piece.areas for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    rows = np.flatnonzero(is_best)
    rows = rows[np.argsort(areas[rows], kind="stable")]
    is_repeat = np.r_[False, np.diff(areas[rows]) == 0]
    for earlier, later in zip(rows[np.flatnonzero(is_repeat) - 1], rows[is_repeat], strict=True):
        if not np.array_equal(values[earlier], values[later]):
            first, second, area = pieces[origin[earlier]], pieces[origin[later]], areas[later]
            place = f"state {area:02d}" if first.kind is Kind.STATE_AGES else f"county {fips(area)}"
            raise InputError(
                f"{first.file} and {second.file} are both {first.series}, but differ for {place} in {first.year}. "
                "Remove one of them, or correct the vintage in its name."
            )
    rows = rows[~is_repeat]
    totals = np.concatenate([_totals(piece) for piece in pieces])
    replaced = frozenset((best[state], series, state) for series, state in offers if series != best[state])
    return Chosen(areas[rows], values[rows], pieces, origin[rows], totals[rows], replaced)


def _totals(piece: Piece) -> np.ndarray:
    return piece.values.reshape(len(piece.areas), -1).sum(axis=1) if piece.totals is None else piece.totals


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
    return (2 * count * part + whole) // np.maximum(2 * whole, 1)


def apportion(counts: np.ndarray, part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The same for counts along the last axis, by largest remainders, so that their sum is rounded once."""
    floors, remainders = np.divmod(counts * part, np.maximum(whole, 1))
    short = rounded_share(counts.sum(axis=-1, keepdims=True), part, whole) - floors.sum(axis=-1, keepdims=True)
    return floors + (np.argsort(np.argsort(-remainders, kind="stable")) < short)


@dataclass(frozen=True)
class Estimates:
    """A row for each year and county, in that order."""

    sources: pd.DataFrame
    """The columns of `census_sources`, with the county as the number `county`."""
    counts: np.ndarray
    notes: tuple[str, ...] = ()


def build_estimates(pieces: Sequence[Piece], settings: PopulationSettings) -> Estimates:
    last = settings.estimates_through or 9999
    if not any(piece.kind is Kind.COUNTS and piece.year <= last for piece in pieces):
        raise InputError(f"No county file has estimates up to {last}. Choose a later year for estimates through.")
    pieces, notes = under_newest_codes(pieces)
    counts = choose((piece for piece in pieces if piece.year <= last), Kind.COUNTS)
    _check_county_totals(counts, pieces)
    county_ages = choose(pieces, Kind.COUNTY_AGES) if settings.age_split == "county" else {}
    shares = Shares(county_ages, choose(pieces, Kind.STATE_AGES))
    sources = [_regroup(year, chosen, shares, settings) for year, chosen in counts.items()]
    return Estimates(
        pd.concat(sources, ignore_index=True),
        np.concatenate([chosen.values for chosen in counts.values()]),
        (*notes, *_replacements(counts)),
    )


def spans(years: Iterable[int]) -> str:
    """As `1995-1999, 2011`."""
    ordered = np.array(sorted(set(years)))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _regroup(year: int, chosen: Chosen, shares: Shares, settings: PopulationSettings) -> pd.DataFrame:
    """Put the year's Census counts into AHRQ's groups, in place, and say where each county's come from."""
    is_census = np.array([not piece.series.is_ahrq for piece in chosen.pieces])[chosen.origin]
    split, split_year = np.full(len(is_census), "none", object), np.full(len(is_census), year)
    if is_census.any():
        counts = chosen.values[is_census]
        # Version 4.4 had the 1990s by age and race together.
        if settings.age_by_race == "uniform" and year >= 2000:
            counts = uniform_ages(counts)
        ages, is_own, split_year[is_census] = shares.nearest(chosen.areas[is_census], year)
        cut_at_18(counts, ages, is_own, settings.age_split)
        chosen.values[is_census] = counts
        split[is_census] = np.where(is_own, "county", settings.age_split.replace("county", "state"))
    return pd.DataFrame(
        {
            "estimate_year": year,
            "county": chosen.areas,
            "source_file": np.array([piece.file for piece in chosen.pieces], object)[chosen.origin],
            "series": np.array([str(piece.series) for piece in chosen.pieces], object)[chosen.origin],
            "census_total": chosen.totals,
            "age_split": split,
            "age_split_year": split_year,
        }
    )


def _check_county_totals(counts: Mapping[int, Chosen], pieces: Sequence[Piece]) -> None:
    """A file of county totals must agree with the county files of its own vintage."""
    for totals in (piece for piece in pieces if piece.kind is Kind.TOTALS and piece.year in counts):
        chosen = counts[totals.year]
        _, ours, theirs = np.intersect1d(chosen.areas, totals.areas, return_indices=True)
        is_same_series = np.array([piece.series == totals.series for piece in chosen.pieces])[chosen.origin]
        differs = is_same_series[ours] & (chosen.totals[ours] != totals.values[theirs])
        if differs.any():
            row = ours[differs][0]
            raise InputError(
                f"{chosen.pieces[chosen.origin[row]].file} has {chosen.totals[row]:,} people in county "
                f"{fips(chosen.areas[row])} in {totals.year}, but {totals.file} of the same vintage has "
                f"{totals.values[theirs][differs][0]:,}. Check the vintage in both names, or download them again."
            )


def _replacements(counts: Mapping[int, Chosen]) -> list[str]:
    cases = defaultdict(list)
    for year, chosen in counts.items():
        for used, replaced, state in chosen.replaced:
            cases[used, replaced].append((year, state))
    return [
        f"For {spans(year for year, _ in found)} in {state_names(state for _, state in found)}, {used} is "
        f"used rather than {replaced}."
        for (used, replaced), found in sorted(cases.items())
    ]
