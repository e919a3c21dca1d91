"""What the updates work on, and their linear algebra. Arrays are [division, hospital] unless they say otherwise.

A cell is a hospital's patients in one division. Its log-likelihood is a curve in the shift added to their log odds:
deaths * shift - A(shift), where A is the sum of log(1 + odds). The derivative of A is the predicted number of deaths.
That is tabulated with its own derivative, interpolated by cubics (to about 1 part in 5,000) and integrated to give A.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from pipeline.stats.compiled import kernel, subkernel
from pipeline.stats.models.matrix import MAX_LOG_ODDS
from pipeline.stats.variables import Groups

# Of the normal prior on each intercept, which is centred on the fitted one.
INTERCEPT_PRECISION = 1 / 2.5**2
# The best acceptance rate for a random walk in one dimension.
TARGET_ACCEPTANCE = 0.44

REACH = 6.0
STEP = 0.5
NODES = round(2 * REACH / STEP) + 1


class Cells(NamedTuple):
    """The data. A hospital without patients in a division has zeros there."""

    tables: np.ndarray
    """[division, node, hospital, quantity], from `tabulate`."""
    deaths: np.ndarray
    weights: np.ndarray
    """The division's share of the hospital's patients."""
    loadings: np.ndarray
    """[direction, hospital]: what one unit along a direction of the slopes adds to a cell's offset."""
    centres: np.ndarray
    """[direction]: the mean of its normal likelihood within hospitals, whose variance is 1."""
    first_directions: np.ndarray
    """Each division's first direction, then their number."""
    outlier_share: float
    """The prior probability that a hospital is an outlier."""


class Chain(NamedTuple):
    """One chain's position, and the tuning that it settles during warm-up."""

    effects: np.ndarray
    intercepts: np.ndarray
    """[division], as changes from the fitted intercepts."""
    precision: np.ndarray
    """[division, division], the inverse of Σ."""
    scales: np.ndarray
    """[division, division], the Ψ of Σ's prior."""
    slopes: np.ndarray
    """[direction], as changes from the fitted slopes."""
    excesses: np.ndarray
    """[hospital]: what an outlier adds to its log odds in every division, and 0 for the others."""
    offsets: np.ndarray
    """What the slopes and the excess add to a cell's shift, the intercept plus the effect."""
    anchors: np.ndarray
    """The shift plus offset at which proposals approximate a curve by pull * shift - curvature * shift² / 2."""
    pulls: np.ndarray
    curvatures: np.ndarray
    step_sizes: np.ndarray
    """[division + 1, 2]: of the two random walks on each division's scale, and last those of `stretch_part`."""
    trial_rates: np.ndarray
    """[hospital]: the chance in each sweep that it is proposed as an outlier."""


@numba.njit(inline="always")
def displace(chain: Chain, division: int, hospital: int, change: float) -> None:
    """Add to a cell's offset, and keep its quadratic curve where it was."""
    chain.offsets[division, hospital] += change
    chain.pulls[division, hospital] -= chain.curvatures[division, hospital] * change


def tabulate(log_odds: Groups) -> np.ndarray:
    """One division's table, [node, hospital, quantity]: log-likelihood without deaths, predicted, slope."""
    odds_against = np.exp(-np.clip(log_odds.values, -MAX_LOG_ODDS, MAX_LOG_ODDS))
    table = np.empty((NODES, len(log_odds.sizes), 3))
    _tabulate(odds_against, log_odds.starts, np.exp(-np.linspace(-REACH, REACH, NODES)), table)
    predicted, slope = table[:, :, 1], table[:, :, 2]
    areas = STEP / 2 * (predicted[:-1] + predicted[1:]) + STEP**2 / 12 * (slope[:-1] - slope[1:])
    table[0, :, 0] = 0
    table[1:, :, 0] = np.cumsum(areas, axis=0)
    return table


@kernel
def _tabulate(odds_against: np.ndarray, starts: np.ndarray, factors: np.ndarray, table: np.ndarray) -> None:
    for hospital in range(len(starts) - 1):
        odds = odds_against[starts[hospital] : starts[hospital + 1]]
        for node in range(NODES):
            predicted = slope = 0.0
            for patient in range(len(odds)):
                risk = 1.0 / (1.0 + odds[patient] * factors[node])
                predicted += risk
                slope += risk * (1.0 - risk)
            table[node, hospital, 1] = predicted
            table[node, hospital, 2] = slope


@numba.njit(inline="always")
def look_up(table: np.ndarray, hospital: int, shift: float) -> tuple[float, float, float]:
    """A, the predicted deaths and their slope at `shift`."""
    inside = min(max(shift, -REACH), REACH)
    position = (inside + REACH) / STEP
    node = min(max(int(position), 0), NODES - 2)
    t = position - node
    start, end = table[node, hospital, 1], table[node + 1, hospital, 1]
    linear, end_slope = STEP * table[node, hospital, 2], STEP * table[node + 1, hospital, 2]
    square = 3.0 * (end - start) - 2.0 * linear - end_slope
    cube = 2.0 * (start - end) + linear + end_slope
    area = table[node, hospital, 0] + STEP * t * (start + t * (linear / 2 + t * (square / 3 + t * cube / 4)))
    predicted = start + t * (linear + t * (square + t * cube))
    slope = (linear + t * (2.0 * square + 3.0 * t * cube)) / STEP
    if shift == inside:
        return area, predicted, slope
    return _beyond_table(area, predicted, slope, shift - inside)


@subkernel
def _beyond_table(area: float, predicted: float, slope: float, excess: float) -> tuple[float, float, float]:
    """Far out, deaths (on the left) or survivors (on the right) dwindle exponentially."""
    decay = math.exp(-min(abs(excess), MAX_LOG_ODDS))
    if excess < 0:
        return area - predicted * (1.0 - decay), predicted * decay, predicted * decay
    gained = slope * (1.0 - decay)
    return area + (predicted + slope) * excess - gained, predicted + gained, slope * decay


@subkernel
def log_likelihood(
    table: np.ndarray, deaths: np.ndarray, offsets: np.ndarray, shifts: np.ndarray, scores: np.ndarray
) -> float:
    """A division's log-likelihood. Each hospital's derivative is written to `scores`."""
    total = 0.0
    for hospital in range(len(shifts)):
        area, predicted, _ = look_up(table, hospital, shifts[hospital] + offsets[hospital])
        total += deaths[hospital] * shifts[hospital] - area
        scores[hospital] = deaths[hospital] - predicted
    return total


@subkernel
def factor(matrices: np.ndarray) -> None:
    """Overwrite each matrix, [row, column, matrix], with the C for which it equals CC'.

    The last axis runs over the matrices, so that the innermost loops are vectorised. LAPACK, called once per hospital,
    would spend most of its time being called. Only lower triangles are read or written.
    """
    size, _, count = matrices.shape
    for row in range(size):
        for column in range(row + 1):
            entry = matrices[row, column]
            for k in range(column):
                left, right = matrices[row, k], matrices[column, k]
                for m in range(count):
                    entry[m] -= left[m] * right[m]
            if column == row:
                for m in range(count):
                    entry[m] = math.sqrt(entry[m])
            else:
                for m in range(count):
                    entry[m] /= matrices[column, column, m]


@subkernel
def solve(factors: np.ndarray, vectors: np.ndarray, is_transposed: bool) -> None:
    """Overwrite each vector, [row, matrix], with the x for which it equals Cx, or C'x."""
    size, count = vectors.shape
    for position in range(size):
        row = size - 1 - position if is_transposed else position
        entry = vectors[row]
        for earlier in range(position):
            k = size - 1 - earlier if is_transposed else earlier
            weight, known = factors[max(row, k), min(row, k)], vectors[k]
            for m in range(count):
                entry[m] -= weight[m] * known[m]
        for m in range(count):
            entry[m] /= factors[row, row, m]


@subkernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product, without a threaded BLAS that could round it differently from run to run."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
