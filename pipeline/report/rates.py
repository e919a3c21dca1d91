"""Each hospital's RSMR by both models: rounded, and widened or withheld where it would tell a small count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.report.counts import Counts, has_few_events
from pipeline.report.inversion import is_invertible
from pipeline.report.suppression import is_small

Tables = Mapping[str, pd.DataFrame]
RATE_TABLES = ("hospital_rsmr", "hospital_rsmr_joint", "division_models", "division_smrs", "division_correlations")
"""What `public_rates` reads."""

_FIGURES = ["rsmr", "lower", "upper"]
_SMALLEST_CROWD, _MARGIN_STEP = 5, 1.25
"""A margin that fewer hospitals share is nearly one's own, so it is also rounded up to a power of the step."""
_MASKING_DIVISIONS = 5
"""With its stays spread as if evenly over so many divisions, a hospital's unknown mix of them sets the width
of its delta or bootstrap interval. The joint interval follows its expected deaths whatever the mix."""


@dataclass(frozen=True)
class Rates:
    hospitals: pd.DataFrame
    """By hospital_id: rsmr, lower, upper, is_widened, category, and in `withheld` why they are missing:
    not_rated, too_few_cases, no_model or few_deaths."""
    joint: pd.DataFrame
    """The same of the joint model, without `withheld`."""
    national: float
    """NaN if it would tell a small count, or if no hospital has a rate."""
    decimals: int
    """Of a proportion."""


def public_rates(tables: Tables, counts: Counts, limit: int) -> Rates:
    """Hospitals whose deaths only cover for another's are treated like those with few, or they would stand out."""
    scores, joint = (tables[name].set_index("hospital_id") for name in ("hospital_rsmr", "hospital_rsmr_joint"))
    volume, deaths = scores["volume"], scores["observed"]
    # A rate that is capped at 1 gives less.
    national = float((scores["rsmr"] / scores["smr"]).max())
    decimals = 3 if national >= 0.01 else 4
    category = scores["category"].mask(is_small(volume, limit), "too_few_cases")
    is_unsupported = category == "not_rated"
    is_unrated = is_unsupported | ((category == "too_few_cases") & (limit > 0))
    is_secret = counts.hospitals["observed"].reindex(scores.index).isna()
    is_own_rate = np.isclose(national, deaths.sum() / volume.sum(), rtol=1e-9)
    hides_national = bool(is_own_rate and has_few_events(volume.sum(), deaths.sum(), limit))

    cells = tables["division_smrs"]
    average_risk = cells["expected"].sum() / max(cells["volume"].sum(), 1)

    def tells(rates: pd.Series, variance: float) -> pd.Series:
        clues = scores.assign(smr=rates.round(decimals) / national, variance=variance, average_risk=average_risk)
        return is_secret & (hides_national or is_invertible(clues[~is_unrated], limit))

    is_telling, is_joint_telling = map(tells, (scores["rsmr"], joint["rsmr"]), _variances(tables))
    reason = np.select(
        [is_unsupported, scores["interval_method"] == "none", is_unrated, is_telling],
        ["not_rated", "no_model", "too_few_cases", "few_deaths"],
        "",
    )
    has_rate = pd.Series(reason == "", scores.index)
    is_concentrated = _effective_divisions(cells).reindex(scores.index) < _MASKING_DIVISIONS
    own = _shown(scores, has_rate, is_concentrated[is_secret & is_concentrated], national, decimals)
    pooled = _shown(joint, has_rate & ~is_joint_telling, is_concentrated[is_secret], national, decimals)
    return Rates(
        own.assign(category=category, withheld=reason),
        pooled.assign(category=joint["category"].where(has_rate)),
        np.nan if hides_national else round(national, decimals),
        decimals,
    )


def _variances(tables: Tables) -> tuple[float, float]:
    """Of a typical hospital's mean effect: with independent divisions, and in the joint model."""
    models, pairs = tables["division_models"].set_index("division"), tables["division_correlations"]
    shares = models["volume"] / models["volume"].sum()
    joint = shares[pairs["division"]].to_numpy() * shares[pairs["other_division"]].to_numpy() @ pairs["covariance"]
    return float(shares**2 @ models["tau2"]), float(joint)


def _effective_divisions(cells: pd.DataFrame) -> pd.Series:
    volume = cells.set_index("hospital_id")["volume"].astype(float)
    return volume.groupby(level=0).sum() ** 2 / (volume**2).groupby(level=0).sum()


def _shown(
    scores: pd.DataFrame, is_shown: pd.Series, crowds: pd.Series, national: float, decimals: int
) -> pd.DataFrame:
    """`crowds` groups the hospitals whose intervals are to be widened."""
    figures = scores[_FIGURES].where(is_shown, axis=0)
    for _, crowd in figures.dropna().groupby(crowds):
        figures.loc[crowd.index] = _widened(crowd, national)
    return figures.round(decimals).assign(is_widened=is_shown & figures.index.isin(crowds.index))


def _widened(crowd: pd.DataFrame, national: float) -> pd.DataFrame:
    """Every hospital gets the widest margins that any of them has, as shares of the rate.

    Its own would give its expected deaths, and the rate would then give the deaths. An interval on one side of
    the national rate stays there, which tells no more than its category does.
    """
    rate, lower, upper = (crowd[name] for name in _FIGURES)
    margins = np.array([(1 - lower / rate).max(), (upper / rate - 1).max()]).clip(1e-9)
    if len(crowd) < _SMALLEST_CROWD:
        margins = _MARGIN_STEP ** np.ceil(np.log(margins) / np.log(_MARGIN_STEP))
    return crowd.assign(
        lower=(rate * (1 - margins[0])).clip(lower=national * (lower > national)),
        upper=(rate * (1 + margins[1])).clip(upper=np.where(upper < national, national, 1)),
    )
