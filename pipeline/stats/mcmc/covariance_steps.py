"""The prior of Σ, and the updates of Σ, its scale matrix Ψ and the intercepts.

Σ is inverse Wishart(df + divisions - 1, Ψ), and Ψ's diagonal is drawn so that each standard deviation is
half-t (Huang and Wand, 2013). Their Ψ is diagonal, which centres every correlation on zero. With 15 divisions
that prior either chases noise in 105 correlations (few degrees of freedom) or denies that the divisions go
together (many), and both make intervals too short. So here Ψ has one common correlation, uniform over its
range, and Σ's correlations scatter around it.

Densities of Ψ are over the logs of its diagonal, and of the ratio of its correlation matrix's two eigenvalues.
"""

import math

import numpy as np

from pipeline.stats.compiled import subkernel
from pipeline.stats.mcmc.state import INTERCEPT_PRECISION, TARGET_ACCEPTANCE, Cells, Chain, dot, factor, look_up, solve

SD_SCALE = 1.0


@subkernel
def degrees_of_freedom(divisions: int) -> float:
    """Each correlation scatters as widely as it does among all correlation matrices of this size."""
    return max(2.0, float(divisions))


@subkernel
def log_hyperprior(scales: np.ndarray) -> float:
    shared, apart = _eigenvalues(scales)
    total, df = math.log(shared * apart), degrees_of_freedom(len(scales))
    for division in range(len(scales)):
        total += (math.log(scales[division, division]) - scales[division, division] / (df * SD_SCALE**2)) / 2
    return total


@subkernel
def with_division_stretched(scales: np.ndarray, division: int, stretch: float) -> np.ndarray:
    """Ψ for effects that are multiplied by `stretch` in one division."""
    result = scales.copy()
    for other in range(len(scales)):
        result[division, other] *= stretch
        result[other, division] *= stretch
    return result


@subkernel
def with_parts_stretched(scales: np.ndarray, shared_stretch: float, apart_stretch: float) -> np.ndarray:
    """Ψ for effects whose part common to all divisions, and whose remainders, are multiplied by these."""
    divisions = len(scales)
    shared, apart = _eigenvalues(scales)
    shared, apart = shared * shared_stretch**2, apart * apart_stretch**2
    result = np.empty_like(scales)
    for row in range(divisions):
        for column in range(divisions):
            entry = (shared - apart) / divisions + (apart if row == column else 0.0)
            result[row, column] = entry * math.sqrt(scales[row, row] * scales[column, column])
    return result


@subkernel
def update_scales(chain: Chain, rng: np.random.Generator) -> None:
    """Ψ given Σ: a gamma draw for a lone division, and otherwise a random walk in each direction."""
    divisions = len(chain.scales)
    df = degrees_of_freedom(divisions)
    if divisions == 1:
        rate = (chain.precision[0, 0] + 1.0 / (df * SD_SCALE**2)) / 2
        chain.scales[0, 0] = rng.standard_gamma((df + 1) / 2) / rate
        return
    # About 2.4 conditional standard deviations. All the divisions' remainders together pin theirs down more.
    step = 1.7 / math.sqrt(df + divisions)
    density = _log_conditional(chain.scales, chain.precision)
    for move in range(divisions + 2):
        walk = step * rng.standard_normal()
        if move < divisions:
            proposal = with_division_stretched(chain.scales, move, math.exp(walk))
        elif move == divisions:
            proposal = with_parts_stretched(chain.scales, math.exp(walk), 1.0)
        else:
            proposal = with_parts_stretched(chain.scales, 1.0, math.exp(walk / math.sqrt(divisions - 1)))
        proposed = _log_conditional(proposal, chain.precision)
        if proposed - density > -rng.standard_exponential():
            assign(chain.scales, proposal)
            density = proposed


@subkernel
def assign(target: np.ndarray, values: np.ndarray) -> None:
    """`target[:] = values` for matrices, which numba takes seconds to compile."""
    for row in range(target.shape[0]):
        for column in range(target.shape[1]):
            target[row, column] = values[row, column]


@subkernel
def _log_conditional(scales: np.ndarray, precision: np.ndarray) -> float:
    divisions = len(scales)
    shared, apart = _eigenvalues(scales)
    log_determinant, trace = math.log(shared) + (divisions - 1) * math.log(apart), 0.0
    for row in range(divisions):
        log_determinant += math.log(scales[row, row])
        trace += dot(scales[row], precision[row])
    return log_hyperprior(scales) + ((degrees_of_freedom(divisions) + divisions - 1) * log_determinant - trace) / 2


@subkernel
def _eigenvalues(scales: np.ndarray) -> tuple[float, float]:
    """Of Ψ's correlation matrix: along all divisions together, and in any direction across."""
    if len(scales) == 1:
        return 1.0, 1.0
    correlation = scales[0, 1] / math.sqrt(scales[0, 0] * scales[1, 1])
    return 1.0 + (len(scales) - 1) * correlation, 1.0 - correlation


@subkernel
def draw_precision(chain: Chain, rng: np.random.Generator) -> None:
    """The conjugate update of Σ, with every cell's shift held still: a Wishart draw by Bartlett's decomposition."""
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


@subkernel
def draw_intercepts(chain: Chain, rng: np.random.Generator) -> None:
    """The conjugate update that moves the intercepts, and the effects by as much the other way."""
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


@subkernel
def stretch_part(cells: Cells, chain: Chain, tuning: float, rng: np.random.Generator) -> None:
    """A random walk's step that stretches what hospitals' divisions share, or what they do not, in effects, Σ and Ψ.

    The densities of the effects given Σ and of Σ given Ψ cancel against the Jacobian, so only the data and Ψ's own
    prior have a say. That frees the common correlation when the data are few.
    """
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


@subkernel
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
