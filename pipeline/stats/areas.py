"""AHRQ's area rates on plain arrays: risk adjustment, and smoothing toward the reference rate."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from pipeline.stats.rates import adjusted_rate, normal_quantile

_MIN_AT_RISK = 2
"""With no more than this many at risk, AHRQ gives the observed rate alone."""


class Sums(NamedTuple):
    """Over the cells of each area."""

    observed: np.ndarray
    population: np.ndarray
    expected: np.ndarray
    variance: np.ndarray


def cell_risks(coefficients: Mapping[str, float], deciles: np.ndarray | None = None) -> np.ndarray:
    """The probability by county, sex and age group. A county whose decile is 0 has none."""

    def terms(prefix: str, numbers: range) -> np.ndarray:
        return np.array([coefficients.get(f"{prefix}_{number}", 0.0) for number in numbers])

    female = coefficients.get("female", 0.0) + terms("female_age", range(1, 19))
    log_odds = coefficients["intercept"] + terms("age", range(1, 19)) + np.outer([0, 1], female)
    poverty = np.zeros(1) if deciles is None else np.append(np.nan, terms("poverty", range(1, 11)))[deciles]
    return np.asarray(expit(log_odds + poverty[:, None, None]))


def area_rates(sums: Sums, reference_rate: float, signal_variance: float, level: float) -> dict[str, np.ndarray]:
    """The columns of the rate tables. What cannot be computed is NaN."""
    population = np.where(sums.population > 0, sums.population, np.nan)
    expected = np.where(sums.population > _MIN_AT_RISK, sums.expected, np.nan)
    rate, error = adjusted_rate(sums.observed, expected, sums.variance, population, reference_rate)[:2]
    margin, total_variance = normal_quantile(level) * error, signal_variance + error**2
    reliability = signal_variance / np.where(total_variance > 0, total_variance, np.nan)
    return {
        "observed": sums.observed,
        "population": sums.population,
        "expected": expected,
        "observed_rate": sums.observed / population,
        "expected_rate": expected / population,
        "unclipped_rate": rate,
        "adjusted_rate": np.clip(rate, 0, 1),
        "std_error": error,
        "margin": margin,
        "lower": np.clip(rate - margin, 0, 1),
        "upper": np.clip(rate + margin, 0, 1),
        "reliability": reliability,
        "smoothed_rate": reliability * np.clip(rate, 0, 1) + (1 - reliability) * reference_rate,
        "smoothed_std_error": np.sqrt(signal_variance * (1 - reliability)),
    }


def signal_variance(rates: np.ndarray, errors: np.ndarray) -> float:
    """Paule and Mandel's estimate of the variance of true rates; NaN with fewer than two areas."""
    rates, noise = rates[errors > 0], errors[errors > 0] ** 2
    if len(rates) < 2:
        return np.nan

    def excess(signal: float) -> float:
        weights = 1 / (signal + noise)
        return float(weights @ (rates - np.average(rates, weights=weights)) ** 2 - (len(rates) - 1))

    # statsmodels' iteration stops at an absolute tolerance far above the variance of rates per 100,000.
    return 0.0 if excess(0) <= 0 else float(brentq(excess, 0, 2 * rates.var(ddof=1), xtol=1e-30))
