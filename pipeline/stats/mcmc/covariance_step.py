"""The conjugate updates: Σ and the intercepts, with every cell's shift held still."""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import dot, factor, solve
from pipeline.stats.mcmc.prior import degrees_of_freedom
from pipeline.stats.mcmc.state import INTERCEPT_PRECISION, Chain


@kernel
def draw_precision(chain: Chain, rng: np.random.Generator) -> None:
    """A Wishart draw by Bartlett's decomposition."""
    divisions, hospitals = chain.effects.shape
    # One copy of the scatter matrix for each column of Bartlett's triangle.
    scatter, root = np.empty((divisions, divisions, divisions)), np.zeros((divisions, divisions))
    for row in range(divisions):
        for column in range(row + 1):
            entry = dot(chain.effects[row], chain.effects[column]) + chain.scales[row, column]
            if row == column:
                df = degrees_of_freedom(divisions) + divisions - 1 + hospitals - row
                root[row, row] = math.sqrt(2.0 * rng.standard_gamma(df / 2))
            else:
                root[row, column] = rng.standard_normal()
            for copy in range(divisions):
                scatter[row, column, copy] = entry
    factor(scatter)
    solve(scatter, root, np.bool_(True))
    for row in range(divisions):
        for column in range(divisions):
            chain.precision[row, column] = dot(root[row], root[column])


@kernel
def draw_intercepts(chain: Chain, rng: np.random.Generator) -> None:
    """Move the intercepts, and the effects by as much the other way."""
    divisions, hospitals = chain.effects.shape
    totals = np.zeros(divisions)
    for division in range(divisions):
        for hospital in range(hospitals):
            totals[division] += chain.effects[division, hospital]
    information, change = np.empty((divisions, divisions, 1)), np.empty((divisions, 1))
    for row in range(divisions):
        for column in range(divisions):
            information[row, column, 0] = hospitals * chain.precision[row, column]
        information[row, row, 0] += INTERCEPT_PRECISION
        change[row, 0] = dot(chain.precision[row], totals) - INTERCEPT_PRECISION * chain.intercepts[row]
    factor(information)
    solve(information, change, np.bool_(False))
    for division in range(divisions):
        change[division, 0] += rng.standard_normal()
    solve(information, change, np.bool_(True))
    for division in range(divisions):
        moved = change[division, 0]
        chain.intercepts[division] += moved
        for hospital in range(hospitals):
            chain.effects[division, hospital] -= moved
