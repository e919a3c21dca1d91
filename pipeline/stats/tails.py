"""Exact tail probabilities of a count of deaths whose risks differ (the Poisson-binomial distribution).

The distribution is built one patient at a time, only as far as the count that matters. Nothing is ever
subtracted from a probability of a count, so a tail keeps its relative accuracy however small it is.
"""

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.groups import Groups

# Counts less likely than this are dropped as the work goes on, which spares the processor's slow subnormal
# arithmetic. At most one is dropped per patient, so tails above 1e-280 lose nothing that shows.
NEGLIGIBLE = 1e-300


def exact_tails(risks: Groups, observed: np.ndarray, is_upper: np.ndarray) -> np.ndarray:
    """For each group, P(X >= observed) where `is_upper`, and otherwise P(X <= observed)."""
    tails = np.empty(len(observed))
    _tails(risks.values, risks.starts, np.array(observed, np.int64), np.array(is_upper, bool), tails)
    return np.minimum(tails, 1)


@kernel
def _tails(
    risks: np.ndarray, starts: np.ndarray, observed: np.ndarray, is_upper: np.ndarray, tails: np.ndarray
) -> None:
    for group in range(len(tails)):
        cut = observed[group] if is_upper[group] else observed[group] + 1
        below, reached = _split(risks[starts[group] : starts[group + 1]], cut)
        tails[group] = reached if is_upper[group] else below


@kernel
def _split(risks: np.ndarray, cut: int) -> tuple[float, float]:
    """P(X < cut) and P(X >= cut), each summed on its own."""
    if cut == 0:
        return 0.0, 1.0
    # Position k holds P(X = k - 1). Only positions low to high are live.
    old, new = np.zeros(cut + 2), np.zeros(cut + 2)
    old[1] = 1.0
    low = high = 1
    reached = 0.0
    for risk in risks:
        old[low - 1] = old[high + 1] = 0.0
        if high == cut:
            reached += old[cut] * risk
        else:
            high += 1
        died, lived, result = old[low - 1 : high], old[low : high + 1], new[low : high + 1]
        for k in range(len(result)):
            result[k] = died[k] * risk + lived[k] * (1.0 - risk)
        old, new = new, old
        while low < high and old[low] < NEGLIGIBLE:
            low += 1
        while low < high and old[high] < NEGLIGIBLE:
            high -= 1
    below = 0.0
    for k in range(low, high + 1):
        below += old[k]
    return (below if below >= NEGLIGIBLE else 0.0), reached
