"""Updating one division's slopes, along the directions of `stats.slopes`.

Where the data pin a cell down, its effect gives back what the slopes add, as in `division_step`.
"""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import dot, factor, solve
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.state import Cells, Chain, displace


@kernel
def update_slopes(cells: Cells, chain: Chain, division: int, persistence: float, rng: np.random.Generator) -> None:
    """A Newton step with noise, accepted or not by Metropolis and Hastings' rule."""
    divisions, hospitals = chain.effects.shape
    first = cells.first_directions[division]
    count = cells.first_directions[division + 1] - first
    precision, curvatures = chain.precision[division, division], chain.curvatures[division]
    shares, residuals, row = np.empty(hospitals), np.zeros(hospitals), np.empty(hospitals)
    for hospital in range(hospitals):
        shares[hospital] = precision / (precision + curvatures[hospital])
    for other in range(divisions):
        for hospital in range(hospitals):
            residuals[hospital] += chain.precision[division, other] / precision * chain.effects[other, hospital]
    information = np.empty((count, count, 1))
    for j in range(count):
        for hospital in range(hospitals):
            row[hospital] = cells.loadings[first + j, hospital] * shares[hospital] * curvatures[hospital]
        for k in range(j + 1):
            information[j, k, 0] = dot(row, cells.loadings[first + k]) + (j == k)
    factor(information)

    pace, spread = 1.0 - persistence, math.sqrt(1.0 - persistence**2)
    moved, change = np.zeros(hospitals), np.zeros((count, 1))
    old_density, old_gradient = _density(cells, chain, division, shares, residuals, information, change, moved)
    step, log_ratio = np.empty(count), 0.0
    for j in range(count):
        noise = rng.standard_normal()
        step[j] = change[j, 0] = pace * old_gradient[j, 0] + spread * noise
        log_ratio += noise**2 / 2
    solve(information, change, np.bool_(True))
    for j in range(count):
        for hospital in range(hospitals):
            moved[hospital] += change[j, 0] * cells.loadings[first + j, hospital]
    new_density, new_gradient = _density(cells, chain, division, shares, residuals, information, change, moved)
    for j in range(count):
        log_ratio -= ((step[j] + pace * new_gradient[j, 0]) / spread) ** 2 / 2
    if log_ratio + new_density - old_density > -rng.standard_exponential():
        for j in range(count):
            chain.slopes[first + j] += change[j, 0]
        for hospital in range(hospitals):
            chain.effects[division, hospital] -= (1.0 - shares[hospital]) * moved[hospital]
            displace(chain, division, hospital, moved[hospital])


@kernel
def _density(
    cells: Cells,
    chain: Chain,
    division: int,
    shares: np.ndarray,
    residuals: np.ndarray,
    root: np.ndarray,
    change: np.ndarray,
    moved: np.ndarray,
) -> tuple[float, np.ndarray]:
    """The log posterior after `change`, which adds `moved` to the offsets, and its gradient in units of `root`."""
    table, precision = cells.tables[division], chain.precision[division, division]
    pushes, density = np.empty(len(moved)), 0.0
    for hospital in range(len(moved)):
        share, deaths = shares[hospital], cells.deaths[division, hospital]
        shift = chain.intercepts[division] + chain.effects[division, hospital] + chain.offsets[division, hospital]
        shift += share * moved[hospital]
        residual = residuals[hospital] - (1.0 - share) * moved[hospital]
        area, predicted, _ = look_up(table, hospital, shift)
        density += deaths * shift - area - precision * residual**2 / 2
        pushes[hospital] = share * (deaths - predicted) + (1.0 - share) * precision * residual
    gradient = np.empty(change.shape)
    for j in range(len(change)):
        direction = cells.first_directions[division] + j
        distance = chain.slopes[direction] + change[j, 0] - cells.centres[direction]
        density -= distance**2 / 2
        gradient[j, 0] = dot(cells.loadings[direction], pushes) - distance
    solve(root, gradient, np.bool_(False))
    return density, gradient
