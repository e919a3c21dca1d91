"""Passing between "a few hospitals are outliers" and "all hospitals differ widely".

Among few hospitals both can be likely, and every state between them unlikely. So a group of the most extreme hospitals
changes sides at once, while Ψ's shared part shrinks or grows to suit. No cell's log odds move, so the data have no
say. Σ is integrated out, and must be drawn anew.
"""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import dot, factor
from pipeline.stats.mcmc.prior import assign, degrees_of_freedom, log_hyperprior, with_parts_stretched
from pipeline.stats.mcmc.state import INTERCEPT_PRECISION, Cells, Chain, displace

LARGEST_GROUP = 5
# Enough hospitals stay out of the group to show how widely ordinary ones differ.
FEWEST_OTHERS = 3


@kernel
def switch_group(cells: Cells, chain: Chain, rng: np.random.Generator) -> None:
    """Make a group of ordinary hospitals outliers, or the reverse."""
    divisions, hospitals = chain.effects.shape
    common = _common_parts(chain.effects)
    is_member = _group(common, chain.excesses, rng)
    size = outliers = 0
    for hospital in range(hospitals):
        size += is_member[hospital]
        outliers += is_member[hospital] and chain.excesses[hospital] != 0
    if size == 0 or 0 < outliers < size:
        return

    centre, spread = _moments(common, is_member)
    changes, moved, log_ratio = np.zeros(hospitals), 0.0, 0.0
    for hospital in range(hospitals):
        if is_member[hospital]:
            gap = common[hospital] + chain.excesses[hospital] - centre
            excess = chain.excesses[hospital] if outliers else gap + spread * rng.standard_normal()
            log_odds = math.log(spread * cells.outlier_share / (1 - cells.outlier_share))
            log_odds += (((excess - gap) / spread) ** 2 - excess**2) / 2
            log_ratio += -log_odds if outliers else log_odds
            changes[hospital] = -excess if outliers else excess
            moved += changes[hospital] / hospitals
    effects = np.empty_like(chain.effects)
    for division in range(divisions):
        log_ratio += INTERCEPT_PRECISION * moved * (chain.intercepts[division] - moved / 2)
        for hospital in range(hospitals):
            effects[division, hospital] = chain.effects[division, hospital] + moved - changes[hospital]
    nobody = np.zeros(hospitals, np.bool_)
    stretch = _moments(_common_parts(effects), nobody)[1] / _moments(common, nobody)[1]
    scales = with_parts_stretched(chain.scales, stretch, 1.0)
    log_ratio += _log_marginal(effects, scales) - _log_marginal(chain.effects, chain.scales)
    if log_ratio > -rng.standard_exponential():
        assign(chain.scales, scales)
        assign(chain.effects, effects)
        for hospital in range(hospitals):
            chain.excesses[hospital] += changes[hospital]
        for division in range(divisions):
            chain.intercepts[division] -= moved
            for hospital in range(hospitals):
                displace(chain, division, hospital, changes[hospital])


@kernel
def _common_parts(effects: np.ndarray) -> np.ndarray:
    """Each hospital's mean over the divisions."""
    common = np.zeros(effects.shape[1])
    for division in range(len(effects)):
        for hospital in range(len(common)):
            common[hospital] += effects[division, hospital] / len(effects)
    return common


@kernel
def _group(common: np.ndarray, excesses: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Hospitals that are neighbours in their distance from the mean, which no switch changes."""
    hospitals, mean = len(common), 0.0
    is_member, distances = np.zeros(hospitals, np.bool_), np.empty(hospitals)
    if hospitals <= FEWEST_OTHERS:
        return is_member
    for hospital in range(hospitals):
        mean += (common[hospital] + excesses[hospital]) / hospitals
    for hospital in range(hospitals):
        distances[hospital] = abs(common[hospital] + excesses[hospital] - mean)
    count = 1 + rng.integers(0, min(LARGEST_GROUP, hospitals - FEWEST_OTHERS))
    skipped = rng.integers(0, count) if rng.random() < 0.3 else 0
    for place in range(count):
        farthest = 0
        for hospital in range(hospitals):
            if distances[hospital] > distances[farthest]:
                farthest = hospital
        is_member[farthest], distances[farthest] = place >= skipped, -1.0
    return is_member


@kernel
def _moments(values: np.ndarray, is_left_out: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation."""
    count, mean, squares = 0, 0.0, 0.0
    for k in range(len(values)):
        if not is_left_out[k]:
            count += 1
            gap = values[k] - mean
            mean += gap / count
            squares += gap * (values[k] - mean)
    return mean, math.sqrt(squares / (count - 1))


@kernel
def _log_marginal(effects: np.ndarray, scales: np.ndarray) -> float:
    """The log density of Ψ and the effects, whatever Σ is."""
    divisions, hospitals = effects.shape
    matrices = np.empty((divisions, divisions, 2))
    for row in range(divisions):
        for column in range(row + 1):
            matrices[row, column, 0] = scales[row, column]
            matrices[row, column, 1] = scales[row, column] + dot(effects[row], effects[column])
    factor(matrices)
    df, total = degrees_of_freedom(divisions) + divisions - 1, log_hyperprior(scales)
    for row in range(divisions):
        total += df * math.log(matrices[row, row, 0]) - (df + hospitals) * math.log(matrices[row, row, 1])
    return total
