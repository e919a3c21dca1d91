"""Each cell's log-likelihood as a curve in one variable: the shift added to its patients' log-odds.

A cell is a hospital's patients in one division. Its log-likelihood is deaths * shift - A(shift), where A is
the sum of log(1 + odds). The derivative of A is the predicted number of deaths. That is tabulated with its
own derivative, interpolated by cubics (to about 1 part in 5,000) and integrated to give A.
"""

import math

import numba
import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.groups import Groups

REACH = 6.0
STEP = 0.5
NODES = round(2 * REACH / STEP) + 1
# Beyond this a risk is 0 or 1 for every purpose, and its odds would overflow or vanish.
LARGEST_LOG_ODDS = 30.0


def tabulate(log_odds: Groups) -> np.ndarray:
    """One division's table, [node, hospital, quantity]: log-likelihood without deaths, predicted, slope."""
    odds_against = np.exp(-np.clip(log_odds.values, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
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


@kernel
def _beyond_table(area: float, predicted: float, slope: float, excess: float) -> tuple[float, float, float]:
    """Far out, deaths (on the left) or survivors (on the right) dwindle exponentially."""
    decay = math.exp(-min(abs(excess), LARGEST_LOG_ODDS))
    if excess < 0:
        return area - predicted * (1.0 - decay), predicted * decay, predicted * decay
    gained = slope * (1.0 - decay)
    return area + (predicted + slope) * excess - gained, predicted + gained, slope * decay


@kernel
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
