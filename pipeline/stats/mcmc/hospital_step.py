"""Updating each hospital's effects together, given Σ and the intercepts."""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import factor, solve
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.state import Cells, Chain

# Hospitals whose matrices are factored together: enough to vectorise, few enough to stay in the cache.
BATCH = 128


@kernel
def update_hospitals(cells: Cells, chain: Chain, persistence: float, rng: np.random.Generator) -> None:
    """Propose from the posterior that the quadratic curves would give, and correct for the true curves.

    `persistence` is the correlation of the proposal with the present effects.
    """
    divisions, hospitals = chain.effects.shape
    for first in range(0, hospitals, BATCH):
        count = min(BATCH, hospitals - first)
        proposal = _propose(chain, first, count, persistence, rng)
        log_ratio = np.zeros(count)
        for division in range(divisions):
            table, intercept = cells.tables[division], chain.intercepts[division]
            for k in range(count):
                hospital = first + k
                old, new = intercept + chain.effects[division, hospital], intercept + proposal[division, k]
                quadratic = chain.pulls[division, hospital] - chain.curvatures[division, hospital] * (old + new) / 2
                log_ratio[k] += (cells.deaths[division, hospital] - quadratic) * (new - old)
                offset = chain.offsets[division, hospital]
                log_ratio[k] -= look_up(table, hospital, new + offset)[0] - look_up(table, hospital, old + offset)[0]
        for k in range(count):
            if log_ratio[k] > -rng.standard_exponential():
                for division in range(divisions):
                    chain.effects[division, first + k] = proposal[division, k]


@kernel
def _propose(chain: Chain, first: int, count: int, persistence: float, rng: np.random.Generator) -> np.ndarray:
    divisions = len(chain.intercepts)
    precisions, proposal = np.empty((divisions, divisions, count)), np.empty((divisions, count))
    for row in range(divisions):
        for column in range(row + 1):
            entry = chain.precision[row, column]
            for k in range(count):
                precisions[row, column, k] = entry
        curvatures, pulls = chain.curvatures[row, first:], chain.pulls[row, first:]
        for k in range(count):
            precisions[row, row, k] += curvatures[k]
            proposal[row, k] = (1.0 - persistence) * (pulls[k] - curvatures[k] * chain.intercepts[row])
    factor(precisions)
    solve(precisions, proposal, np.bool_(False))
    spread = math.sqrt(1.0 - persistence**2)
    for row in range(divisions):
        for k in range(count):
            proposal[row, k] += spread * rng.standard_normal()
    solve(precisions, proposal, np.bool_(True))
    for row in range(divisions):
        for k in range(count):
            proposal[row, k] += persistence * chain.effects[row, first + k]
    return proposal


@kernel
def move_anchors(cells: Cells, chain: Chain, fraction: float) -> None:
    """Move each anchor part of the way to the present shift, and fit the quadratic curves there."""
    divisions, hospitals = chain.effects.shape
    for division in range(divisions):
        table = cells.tables[division]
        for hospital in range(hospitals):
            anchor, offset = chain.anchors[division, hospital], chain.offsets[division, hospital]
            anchor += fraction * (chain.intercepts[division] + chain.effects[division, hospital] + offset - anchor)
            _, predicted, slope = look_up(table, hospital, anchor)
            chain.anchors[division, hospital] = anchor
            chain.curvatures[division, hospital] = slope
            chain.pulls[division, hospital] = cells.deaths[division, hospital] - predicted + slope * (anchor - offset)
