"""Stretching what hospitals' divisions share, or what they do not, in the effects, Σ and Ψ at once.

The densities of the effects given Σ and of Σ given Ψ cancel against the Jacobian, so only the data and Ψ's own
prior have a say. That frees the common correlation when the data are few.
"""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import dot
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.prior import assign, log_hyperprior, with_parts_stretched
from pipeline.stats.mcmc.state import TARGET_ACCEPTANCE, Cells, Chain


@kernel
def stretch_part(cells: Cells, chain: Chain, tuning: float, rng: np.random.Generator) -> None:
    """One step of a random walk, on either part."""
    divisions, hospitals = chain.effects.shape
    part = rng.integers(0, 2)
    stretch = math.exp(chain.step_sizes[divisions, part] * rng.standard_normal())
    shared, apart = (stretch, 1.0) if part == 0 else (1.0, stretch)
    units, common = np.empty(divisions), np.zeros(hospitals)
    for division in range(divisions):
        units[division] = math.sqrt(chain.scales[division, division])
        for hospital in range(hospitals):
            common[hospital] += chain.effects[division, hospital] / (units[division] * divisions)
    scales, effects = with_parts_stretched(chain.scales, shared, apart), np.empty_like(chain.effects)
    log_ratio = log_hyperprior(scales) - log_hyperprior(chain.scales)
    for division in range(divisions):
        table, intercept = cells.tables[division], chain.intercepts[division]
        for hospital in range(hospitals):
            old = chain.effects[division, hospital]
            effects[division, hospital] = new = apart * old + (shared - apart) * units[division] * common[hospital]
            log_ratio += cells.deaths[division, hospital] * (new - old)
            base = intercept + chain.offsets[division, hospital]
            log_ratio -= look_up(table, hospital, base + new)[0] - look_up(table, hospital, base + old)[0]
    is_accepted = log_ratio > -rng.standard_exponential()
    if is_accepted:
        _stretch_precision(chain.precision, units, shared, apart)
        assign(chain.scales, scales)
        assign(chain.effects, effects)
    chain.step_sizes[divisions, part] *= math.exp(tuning * (is_accepted - TARGET_ACCEPTANCE))


@kernel
def _stretch_precision(precision: np.ndarray, units: np.ndarray, shared: float, apart: float) -> None:
    """B'KB, where B undoes the stretch: the identity over `apart`, plus a matrix of rank one."""
    divisions = len(units)
    weights, pulls = np.empty(divisions), np.empty(divisions)
    for row in range(divisions):
        weights[row] = (apart / shared - 1.0) / (units[row] * divisions)
        pulls[row] = dot(precision[row], units)
    along = dot(units, pulls)
    for row in range(divisions):
        for column in range(row + 1):
            crossed = weights[row] * pulls[column] + weights[column] * pulls[row]
            entry = precision[row, column] + crossed + along * weights[row] * weights[column]
            precision[row, column] = precision[column, row] = entry / apart**2
