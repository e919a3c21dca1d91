"""Each hospital's RSMR, rounded, and withheld where it would tell a small count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from pipeline.report.counts import has_few_events
from pipeline.report.suppression import is_small

Tables = Mapping[str, pd.DataFrame]
RATE_TABLES = ("hospital_rsmr", "division_models", "division_smrs")
"""What `public_rates` reads."""

_TOLERATED_HITS = 2 / 3
"""Rates are withheld once inverting the model finds more than this share of the small counts of deaths."""
_FEWEST_TRIALS = 5


@dataclass(frozen=True)
class Rates:
    hospitals: pd.DataFrame
    """By hospital_id: rsmr, lower, upper, category, and why they are missing: too_few_cases, no_model or
    few_deaths."""
    national: float
    """NaN if it would tell a small count."""
    decimals: int
    """Of a proportion."""


def public_rates(tables: Tables, limit: int) -> Rates:
    scores = tables["hospital_rsmr"].set_index("hospital_id")
    volume, deaths = scores["volume"].to_numpy(), scores["observed"].to_numpy()
    # The lowest rate is never capped at 1.
    national = float((scores["rsmr"] / scores["smr"]).iloc[scores["smr"].argmin()])
    decimals = 3 if national >= 0.01 else 4
    is_tiny = is_small(volume, limit)
    category = scores["category"].mask(is_tiny, "too_few_cases")
    is_unrated = (category == "too_few_cases").to_numpy() & (limit > 0)

    is_own_rate = np.isclose(national, deaths.sum() / volume.sum(), rtol=1e-9)
    hides_national = bool(is_own_rate and has_few_events(volume.sum(), deaths.sum(), limit))
    rounded = scores[["rsmr", "lower", "upper"]].round(decimals)
    is_telling = hides_national or _is_invertible(
        scores[~is_unrated].assign(rsmr=rounded["rsmr"]), national, tables, limit
    )
    reason = np.select(
        [scores["interval_method"] == "none", is_unrated, is_telling & has_few_events(volume, deaths, limit)],
        ["no_model", "too_few_cases", "few_deaths"],
        "",
    )
    rounded.loc[reason != ""] = np.nan
    return Rates(
        rounded.assign(category=category, withheld=reason),
        np.nan if hides_national else round(national, decimals),
        decimals,
    )


def _is_invertible(scores: pd.DataFrame, national: float, tables: Tables, limit: int) -> bool:
    """Try to work the deaths back from each hospital's stays and rounded rate, as a reader could.

    A hospital's effect is τ² times its deaths less its predicted deaths, so the rate gives the deaths to
    anyone who knows the expected number. Case mix usually hides that, but not if the covariates are weak or
    deaths very rare.
    """
    models, cells = tables["division_models"], tables["division_smrs"]
    tau2 = ((models["volume"] / models["volume"].sum()) ** 2 * models["tau2"]).sum()
    events = np.minimum(scores["observed"], scores["volume"] - scores["observed"])
    events = events[events > 0]
    tried = scores.loc[events.nsmallest(max(is_small(events, limit).sum(), _FEWEST_TRIALS)).index]
    if not (limit and tau2):
        return False
    if len(tried) < _FEWEST_TRIALS:  # Too few to show that it fails.
        return True
    average = cells["expected"].sum() / cells["volume"].sum()
    risk = (average * tried["rsmr"] / national).clip(1e-9, 1 - 1e-9)
    guess = tried["volume"] * risk + (logit(risk) - logit(average)) / tau2
    return bool((guess.round() == tried["observed"]).mean() > _TOLERATED_HITS)
