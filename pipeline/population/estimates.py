"""Every county and year that the files estimate, in AHRQ's sexes, age groups and races."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.population.age_split import Shares, cut_at_18, uniform_ages
from pipeline.population.counties import fips, state_names
from pipeline.population.pieces import Kind, Piece
from pipeline.population.precedence import Chosen, choose, under_newest_codes
from pipeline.settings.population import PopulationSettings

NO_COUNTY_FILE = (
    "no file there has counties by age, sex and race. Add the Census Bureau's cc-estYYYY-alldata (or "
    "co-est00int-alldata, STCH-icenYYYY) or AHRQ's population file. County totals (co-estYYYY-alldata) have "
    "no AGEGRP and serve only as a check."
)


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
