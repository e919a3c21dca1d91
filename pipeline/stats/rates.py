"""Indirectly standardized rates and their limits, on plain arrays.

`observed` and `expected` are counts of events, `volume` is the number at risk, and `variance` is the sum of
p(1 - p) over those at risk. Rates are proportions. Where nothing is expected, results are NaN.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from pipeline.settings.intervals import Limits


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
        low, high = _poisson_limits(count, level)
    else:
        low, high = _byar_limits(count, level)
    return Estimate(scale * count, scale * deviation, np.clip(scale * low, 0, 1), np.clip(scale * high, 0, 1))


def observed_rate(
    observed: ArrayLike, volume: ArrayLike, reference_rate: ArrayLike, *, level: float = 0.95
) -> Estimate:
    """The crude rate with AHRQ's interval, which takes the reference rate as everyone's risk."""
    at_risk, risk = _positive(volume), np.asarray(reference_rate, dtype=float)
    rate = np.asarray(observed, dtype=float) / at_risk
    error = np.sqrt(risk * (1 - risk) / at_risk)
    margin = normal_quantile(level) * error
    return Estimate(rate, error, np.clip(rate - margin, 0, 1), np.clip(rate + margin, 0, 1))


def compare(lower: ArrayLike, upper: ArrayLike, benchmark: ArrayLike) -> np.ndarray:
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


def _poisson_limits(count: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    tail = (1 - level) / 2
    low = np.where(count > 0, special.gammaincinv(_positive(count), tail), 0)
    return low, special.gammainccinv(count + 1, tail)


def _byar_limits(count: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    def limit(events: np.ndarray, z: float) -> np.ndarray:
        return events * (1 - 1 / (9 * events) + z / (3 * np.sqrt(events))) ** 3

    z = normal_quantile(level)
    return np.where(count > 0, limit(_positive(count), -z), 0), limit(count + 1, z)
