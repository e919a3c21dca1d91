"""What a user should know about the years built: projections, stand-ins and missing places."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.population.counties import STATES, explained_absences, fips, state_names
from pipeline.population.estimates import Estimates, spans
from pipeline.population.projection import Coverage
from pipeline.wording import listed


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
