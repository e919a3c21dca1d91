"""The rates of one indicator that are withheld, each with its reason."""

import numpy as np
import pandas as pd

from pipeline.area.coverage import MOST_MISSED, states_of
from pipeline.area.indicators import Indicator
from pipeline.area.tabulation import STRATA

PLACE = ["level", "area", "stratified_by", "stratum"]
_RACELESS = "Over a tenth of the area's cases have no race, so the rate would be too low. Fill in the race."
_NOT_OTHER = "Over a tenth of the cases that would count as other have no race. Fill in the race."


def absent_people(indicator: Indicator, gaps: pd.DataFrame) -> tuple[list[str], bool]:
    """Those of its sexes and age bands that the claims lack, and whether that leaves nobody at risk."""
    absent, shares = set(gaps["stratum"]), indicator.shares()
    own = [dict.fromkeys(np.array(STRATA[by])[shares.any(axis=axis)].tolist()) for by, axis in (("sex", 1), ("age", 0))]
    return [label for labels in own for label in labels if label in absent], any(
        set(labels) <= absent for labels in own
    )


def race_counts(events: pd.DataFrame, counties: pd.Index) -> pd.DataFrame:
    """By county, state and `all`: the `cases`, the `raceless_cases`, and the `others` that those are among."""
    events = events.assign(others=events["cases"].where(events["race"] == len(STRATA["race"]), 0))
    counts = events.groupby("county_fips")[["cases", "raceless_cases", "others"]].sum().reindex(counties, fill_value=0)
    return pd.concat([counts, counts.groupby(states_of(counties)).sum(), counts.sum().to_frame("all").T])


def lacks_race(counts: pd.DataFrame) -> pd.Series:
    """Cases without a race are too many, and more than the standard error of all the cases."""
    raceless = counts["raceless_cases"]
    return (raceless > MOST_MISSED * counts["cases"]) & (raceless**2 >= counts["cases"])


def stratum_reasons(strata: pd.DataFrame, gaps: pd.DataFrame, counts: pd.DataFrame, is_census: bool) -> pd.Series:
    """Why each row is withheld, if it is. Enrollees and discharges of unknown race are missing on both sides alike."""
    is_race, own = strata["stratified_by"] == "race", counts.loc[strata["area"]].set_axis(strata.index)
    reasons = strata["stratum"].map(gaps[gaps["level"] == "all"].set_index("stratum")["reason"]).astype(object)
    is_mixed = (strata["stratum"] == "other") & (own["raceless_cases"] > MOST_MISSED * own["others"])
    return reasons.mask(is_mixed, _NOT_OTHER).mask(is_race & lacks_race(own) & is_census, _RACELESS)
