"""Indirectly standardized rates on plain arrays: their limits, and AHRQ's smoothed rates of areas.

`observed` and `expected` are counts of events, `volume` is the number at risk, and `variance` is the sum of
p(1 - p) over those at risk. Rates are proportions. Where nothing is expected, results are NaN.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from scipy.optimize import brentq
from scipy.special import expit

from pipeline.settings.analysis import Limits

_MIN_AT_RISK = 2
"""With no more than this many at risk, AHRQ gives the observed rate alone."""


class Estimate(NamedTuple):
    """A rate with its standard error and limits."""

    rate: np.ndarray
    std_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def normal_quantile(level: float) -> float:
    """The multiplier of a two-sided interval. At 95% it is 1.96 exactly, as the agencies print it."""
    return 1.96 if level == 0.95 else float(special.ndtri((1 + level) / 2))


def adjusted_rate(
    observed: ArrayLike,
    expected: ArrayLike,
    variance: ArrayLike,
    volume: ArrayLike,
    reference_rate: ArrayLike,
    *,
    level: float = 0.95,
    limits: Limits = "normal",
) -> Estimate:
    """The reference rate times observed over expected, with limits kept within 0 to 1."""
    count = np.asarray(observed, dtype=float)
    deviation = np.sqrt(np.asarray(variance, dtype=float))
    scale = np.asarray(reference_rate, dtype=float) / _positive(expected)
    if limits == "normal":
        margin = normal_quantile(level) * deviation
        low, high = count - margin, np.minimum(count + margin, np.asarray(volume, dtype=float))
    elif limits == "poisson":
        low, high = poisson_limits(count, level)
    else:
        low, high = _byar_limits(count, level)
    return Estimate(scale * count, scale * deviation, np.clip(scale * low, 0, 1), np.clip(scale * high, 0, 1))


def crude_rate(observed: ArrayLike, volume: ArrayLike, reference_rate: ArrayLike, *, level: float = 0.95) -> Estimate:
    """The crude rate with AHRQ's interval, which takes the reference rate as everyone's risk."""
    at_risk, risk = _positive(volume), np.asarray(reference_rate, dtype=float)
    rate = np.asarray(observed, dtype=float) / at_risk
    error = np.sqrt(risk * (1 - risk) / at_risk)
    margin = normal_quantile(level) * error
    return Estimate(rate, error, np.clip(rate - margin, 0, 1), np.clip(rate + margin, 0, 1))


def benchmark_comparison(lower: ArrayLike, upper: ArrayLike, benchmark: ArrayLike) -> np.ndarray:
    """AHRQ's test: `lower` or `higher` where the whole interval is on that side, else `no_different`."""
    sides = [np.less(upper, benchmark), np.greater(lower, benchmark)]
    return np.select(sides, ["lower", "higher"], "no_different")


def categories(is_better: ArrayLike, is_worse: ArrayLike, has_too_few: ArrayLike) -> np.ndarray:
    """Each hospital's published category."""
    tests = [np.asarray(test, dtype=bool) for test in (has_too_few, is_better, is_worse)]
    return np.select(tests, ["too_few_cases", "better", "worse"], "no_different")


def _positive(values: ArrayLike) -> np.ndarray:
    array = np.asarray(values, dtype=float)
    return np.where(array > 0, array, np.nan)


def poisson_limits(count: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    tail = (1 - level) / 2
    low = np.where(count > 0, special.gammaincinv(_positive(count), tail), 0)
    return low, special.gammainccinv(count + 1, tail)


def _byar_limits(count: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    def limit(events: np.ndarray, z: float) -> np.ndarray:
        return events * (1 - 1 / (9 * events) + z / (3 * np.sqrt(events))) ** 3

    z = normal_quantile(level)
    return np.where(count > 0, limit(_positive(count), -z), 0), limit(count + 1, z)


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


def area_rates(
    sums: Sums, reference_rate: np.ndarray | float, signal_variance: np.ndarray | float, level: float
) -> dict[str, np.ndarray]:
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
