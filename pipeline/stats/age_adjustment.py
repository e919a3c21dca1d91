"""Rates from counts by age group, which is the arrays' last axis: direct standardization, and a test of trend."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.stats.standardization import Estimate

_NEWTON_STEPS, _TOLERANCE = 100, 1e-10


def standardized_rate(cases: np.ndarray, people: np.ndarray, standard: np.ndarray, level: float = 0.95) -> Estimate:
    """With Fay and Feuer's (1997) gamma limits. NaN if an age group of the standard has nobody at risk."""
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = standard / standard.sum(axis=-1, keepdims=True)
        weights = np.where(shares == 0, 0, shares / np.where(people > 0, people, np.nan))
        rate, variance = (weights * cases).sum(axis=-1), (weights**2 * cases).sum(axis=-1)
        most, tail = weights.max(axis=-1), (1 - level) / 2

        def quantile(mean: np.ndarray, spread: np.ndarray, share: float) -> np.ndarray:
            return np.where(mean == 0, 0, special.gammaincinv(mean**2 / spread, share) * spread / mean)

        upper = quantile(rate + most, variance + most**2, 1 - tail)
        return Estimate(rate, np.sqrt(variance), quantile(rate, variance, tail), upper)


class Trend(NamedTuple):
    annual_change: np.ndarray
    """As a share of the year before. NaN where the likelihood has no maximum, as with all cases in the last year."""
    z: np.ndarray
    p_value: np.ndarray


def rate_trend(cases: np.ndarray, people: np.ndarray, years: np.ndarray) -> Trend:
    """Poisson regression on age group and year, for arrays by area, year and age group.

    Given each age group's cases, their years are multinomial, which leaves the slope as the only parameter. The test
    is the two-sided score test of no slope (Mantel's), with a correction for continuity.
    """
    times, totals = np.asarray(years, float) - np.mean(years), cases.sum(axis=1)
    observed = cases.sum(axis=2) @ times

    def score(rows: np.ndarray | slice, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        powers = np.exp(slope[:, None] * times)[:, None, :] * times ** np.arange(3)[:, None]
        size, first, second = np.moveaxis(powers @ people[rows], 1, 0)
        mean, square = (moment / np.where(size > 0, size, 1) for moment in (first, second))
        return observed[rows] - (totals[rows] * mean).sum(axis=1), (totals[rows] * (square - mean**2)).sum(axis=1)

    slope = np.zeros(len(cases))
    excess, information = score(slice(None), slope)
    deviation = np.sqrt(np.where(information > _TOLERANCE, information, np.nan))
    z = np.sign(excess) * np.maximum(np.abs(excess) - 0.5, 0) / deviation

    # The slope is finite unless every case is as early, or as late, as its age group allows.
    earliest = np.where(people > 0, times[:, None], times.max()).min(axis=1)
    latest = np.where(people > 0, times[:, None], times.min()).max(axis=1)
    is_finite = (observed > (totals * earliest).sum(axis=1) + 0.5) & (observed < (totals * latest).sum(axis=1) - 0.5)
    moving, longest = np.flatnonzero(is_finite), 1 / max(np.ptp(times), 1)
    for _ in range(_NEWTON_STEPS):
        step = np.clip(np.divide(*score(moving, slope[moving])), -longest, longest)
        slope[moving] += step
        moving = moving[np.abs(step) > _TOLERANCE]
        if not len(moving):
            break
    slope[moving] = np.nan
    return Trend(np.where(is_finite, np.expm1(slope), np.nan), z, 2 * special.ndtr(-np.abs(z)))
