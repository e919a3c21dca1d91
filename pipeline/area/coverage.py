"""Which counties, states and strata the claims plainly do not cover. The manual gives each threshold's reason.

The frames are those of adults or of children: `people` has a `population` and `stays` has `discharges` and `cases`,
by `county_fips`, `sex`, `age_group` and `race`.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtrc, gammaincinv, pdtr

from pipeline.area.tabulation import STRATA
from pipeline.quality.findings import CHANCE

_LEAST_OF_TYPICAL = 1 / 3
_LEAST_ADULT_RATE, _LEAST_CHILD_RATE = 0.025, 0.005
_EXTRACT_SCALE = 1 / 25
_DOUBT = 0.01
_LEAST_OF_STRATUM = 0.02
_MOST_PATIENTS = 1 / 3
MOST_MISSED = 0.1
"""The share of its people or cases that a rate may miss."""


def is_extract(stays: pd.DataFrame) -> bool:
    """Whether the stays were chosen for the indicators' conditions."""
    return bool(stays["cases"].sum() > stays["discharges"].sum() / 2)


def uncovered_counties(people: pd.DataFrame, stays: pd.DataFrame, is_adult: bool) -> pd.Series:
    """By county with people: whether it has too few discharges to be the whole of its residents'."""
    stays = stays[stays["county_fips"].isin(people["county_fips"])]
    by_age = stays.groupby("age_group")["discharges"].sum() / people.groupby("age_group")["population"].sum()
    people = people.assign(expected=people["population"] * people["age_group"].map(by_age).fillna(0))
    counties = people.groupby("county_fips")[["population", "expected"]].sum()
    found = stays.groupby("county_fips")["discharges"].sum().reindex(counties.index, fill_value=0)
    floor = (_LEAST_ADULT_RATE if is_adult else _LEAST_CHILD_RATE) * (_EXTRACT_SCALE if is_extract(stays) else 1)
    typical = _typical_ratio(found, counties["expected"])
    least = np.maximum(_LEAST_OF_TYPICAL * typical * counties["expected"], floor * counties["population"])
    is_short = _is_below(found, least)

    # Where most of a state is missing, a county's discharges may be a neighbour's overflow: it must show otherwise.
    state = states_of(counties.index)
    is_away = share_of_state(is_short, counties["population"]) > 0.5
    is_away |= _is_below(found.groupby(state).transform("sum"), least.groupby(state).transform("sum"))
    is_shown = (found >= 2 * least) & (pdtr((found - 1).clip(lower=0), least) > 1 - _DOUBT) & (found > 0)
    return is_short | (is_away & ~is_shown)


def patients_only(enrolled: pd.DataFrame) -> pd.Series:
    """By county: whether too many of its `enrollees`, or of its state's or of all, are `patients`."""
    counties = enrolled.groupby("county_fips")[["patients", "enrollees"]].sum()
    wholes = (counties.index, states_of(counties.index), np.zeros(len(counties)))
    sums = (counties.groupby(whole).transform("sum") for whole in wholes)
    return pd.concat([is_above(rows["patients"], rows["enrollees"], _MOST_PATIENTS) for rows in sums], axis=1).any(
        axis=1
    )


def absent_strata(people: pd.DataFrame, stays: pd.DataFrame) -> Iterator[tuple[str, str]]:
    """The sexes, age bands and races that have next to no discharges, and what each is a stratum of."""
    for by, column in (("sex", "sex"), ("age", "age_group"), ("race", "race")):
        labels = dict(enumerate(STRATA[by], start=1))
        sizes = people.groupby(people[column].map(labels), sort=False)["population"].sum()
        found = stays.groupby(stays[column].map(labels))["discharges"].sum().reindex(sizes.index, fill_value=0)
        absent = sizes[_is_below(found, _LEAST_OF_STRATUM * stays["discharges"].sum() * sizes / sizes.sum())]
        # The patients of a race that the files never name are counted in the others.
        spoils_all = by == "race" and absent.sum() > MOST_MISSED * sizes.sum()
        yield from ((by, label) for label in (sizes if spoils_all else absent).index)


def absent_conditions(cases: pd.Series, expected: pd.Series) -> list[str]:
    """Of an extract, by indicator: all those without a case, once any of them should plainly have had some."""
    absent = cases[cases == 0]
    return list(absent.index) if _is_below(absent, _LEAST_OF_TYPICAL * expected[absent.index]).any() else []


def states_of(counties: pd.Index) -> pd.Index:
    return counties.str[:-3]


def share_of_state(chosen: pd.Series, population: pd.Series) -> pd.Series:
    """By county: the share of its state's people who live in the chosen counties."""
    state = states_of(population.index)
    return (population * chosen).groupby(state).transform("sum") / population.groupby(state).transform("sum")


def is_above(count: pd.Series, total: pd.Series, share: float) -> pd.Series:
    """Beyond chance."""
    return (count > 0) & (bdtrc((count - 1).clip(lower=0), total.astype(int), share) < CHANCE)


def _is_below(count: pd.Series, least: pd.Series) -> pd.Series:
    return pdtr(count, least) < CHANCE


def _typical_ratio(found: pd.Series, expected: pd.Series) -> float:
    """Of found to expected, in the county of the median discharge.

    Each county counts with a lower confidence limit, or a sample's small counties with one stay would set the bar.
    """
    found = found[(found > 0) & (expected > 0)]
    if found.empty:
        return 1
    lower = gammaincinv(found, _DOUBT / 10) / expected[found.index]
    return max(1, float(np.quantile(lower, 0.5, weights=found, method="inverted_cdf")))
