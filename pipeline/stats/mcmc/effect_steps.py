"""Updating the effects: each hospital's together given Σ, or a division's along with its intercept and row of Σ.

Given the other divisions, a hospital's shift in this one is a regression: N(mean, sd²), the mean being the
intercept plus slopes times the hospital's other effects. When the regression changes, each shift keeps its
standardized place in its own approximate posterior. Shifts that the data pin down hardly move, and those
that the data leave free follow the regression, so the update behaves as if the effects were integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.stats.compiled import subkernel
from pipeline.stats.mcmc.covariance_steps import (
    SD_SCALE,
    assign,
    degrees_of_freedom,
    log_hyperprior,
    with_division_stretched,
)
from pipeline.stats.mcmc.state import (
    INTERCEPT_PRECISION,
    TARGET_ACCEPTANCE,
    Cells,
    Chain,
    dot,
    factor,
    log_likelihood,
    look_up,
    solve,
)

# Hospitals whose matrices are factored together: enough to vectorise, few enough to stay in the cache.
BATCH = 128


@subkernel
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


@subkernel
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


@subkernel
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


class Regression(NamedTuple):
    """A division's regression on the others. Its own place among the coefficients holds the intercept."""

    coefficients: np.ndarray
    sd: float
    means: np.ndarray
    shifts: np.ndarray
    scores: np.ndarray
    log_likelihood: float


@subkernel
def update_division(
    cells: Cells, chain: Chain, division: int, persistence: float, tuning: float, rng: np.random.Generator
) -> None:
    """Move the coefficients, then the residual spread, then the division's whole scale with Ψ's.

    `tuning` is how far a random walk's step size may adapt; it must be zero after warm-up.
    """
    regression = _take_out(cells, chain, division)
    regression = _move_coefficients(cells, chain, division, regression, persistence, rng)
    for walk in range(min(2, len(chain.intercepts))):
        stretch = math.exp(chain.step_sizes[division, walk] * rng.standard_normal())
        proposal, log_ratio = _rescaled(cells, chain, division, regression, stretch, stretch**walk)
        scales = with_division_stretched(chain.scales, division, stretch**walk)
        if walk:
            log_ratio += log_hyperprior(scales) - log_hyperprior(chain.scales)
        else:
            log_ratio += _log_prior_ratio(chain.scales, division, regression, stretch)
        is_accepted = log_ratio > -rng.standard_exponential()
        if is_accepted:
            regression = proposal
            assign(chain.scales, scales)
        chain.step_sizes[division, walk] *= math.exp(tuning * (is_accepted - TARGET_ACCEPTANCE))
    _put_back(chain, division, regression)


@subkernel
def _take_out(cells: Cells, chain: Chain, division: int) -> Regression:
    """Leave the precision of the other divisions alone in the chain, and its effects as a design matrix."""
    divisions, hospitals = chain.effects.shape
    variance = 1.0 / chain.precision[division, division]
    coefficients, shifts = np.empty(divisions), np.empty(hospitals)
    for other in range(divisions):
        coefficients[other] = -chain.precision[division, other] * variance
    _add_outer(chain.precision, coefficients, -1.0 / variance, division)
    coefficients[division] = chain.intercepts[division]
    for hospital in range(hospitals):
        shifts[hospital] = chain.intercepts[division] + chain.effects[division, hospital]
        chain.effects[division, hospital] = 1.0
    means = _means(chain.effects, coefficients)
    return _evaluated(cells, chain, division, coefficients, math.sqrt(variance), means, shifts)


@subkernel
def _put_back(chain: Chain, division: int, regression: Regression) -> None:
    coefficients, precision = regression.coefficients, 1.0 / regression.sd**2
    _add_outer(chain.precision, coefficients, precision, division)
    for other in range(len(coefficients)):
        chain.precision[division, other] = chain.precision[other, division] = -coefficients[other] * precision
    chain.precision[division, division] = precision
    chain.intercepts[division] = coefficients[division]
    for hospital in range(len(regression.shifts)):
        chain.effects[division, hospital] = regression.shifts[hospital] - coefficients[division]


@subkernel
def _move_coefficients(
    cells: Cells, chain: Chain, division: int, old: Regression, persistence: float, rng: np.random.Generator
) -> Regression:
    """A Newton step with noise, accepted or not by Metropolis and Hastings' rule."""
    divisions, hospitals = chain.effects.shape
    curvatures = chain.curvatures[division]
    shares, row = np.empty(hospitals), np.empty(hospitals)
    for hospital in range(hospitals):
        shares[hospital] = 1.0 / (1.0 + old.sd**2 * curvatures[hospital])
    information = np.empty((divisions, divisions, 1))
    for j in range(divisions):
        effects = chain.effects[j]
        for hospital in range(hospitals):
            row[hospital] = effects[hospital] * shares[hospital] * curvatures[hospital]
        for k in range(j + 1):
            information[j, k, 0] = dot(row, chain.effects[k])
            if j != division and k != division:
                information[j, k, 0] += chain.scales[j, k] / old.sd**2
    information[division, division, 0] += INTERCEPT_PRECISION
    factor(information)

    pace, spread = 1.0 - persistence, math.sqrt(1.0 - persistence**2)
    old_density, old_gradient = _density(chain, division, old, shares, information)
    step, log_ratio = np.empty((divisions, 1)), 0.0
    for j in range(divisions):
        noise = rng.standard_normal()
        step[j, 0] = pace * old_gradient[j, 0] + spread * noise
        log_ratio += noise**2 / 2
    change = step.copy()
    solve(information, change, np.bool_(True))

    coefficients, shifts = np.empty(divisions), np.empty(hospitals)
    for j in range(divisions):
        coefficients[j] = old.coefficients[j] + change[j, 0]
    means = _means(chain.effects, coefficients)
    for hospital in range(hospitals):
        shifts[hospital] = old.shifts[hospital] + shares[hospital] * (means[hospital] - old.means[hospital])
    new = _evaluated(cells, chain, division, coefficients, old.sd, means, shifts)
    new_density, new_gradient = _density(chain, division, new, shares, information)
    for j in range(divisions):
        log_ratio -= ((step[j, 0] + pace * new_gradient[j, 0]) / spread) ** 2 / 2
    return new if log_ratio + new_density - old_density > -rng.standard_exponential() else old


@subkernel
def _density(
    chain: Chain, division: int, regression: Regression, shares: np.ndarray, root: np.ndarray
) -> tuple[float, np.ndarray]:
    """The log posterior of the coefficients, and its gradient in units in which the information is 1."""
    divisions, hospitals = chain.effects.shape
    curvatures, variance, intercept = chain.curvatures[division], regression.sd**2, regression.coefficients[division]
    pushes, squares = np.empty(hospitals), 0.0
    for hospital in range(hospitals):
        residual = regression.shifts[hospital] - regression.means[hospital]
        pushes[hospital] = shares[hospital] * (regression.scores[hospital] + curvatures[hospital] * residual)
        squares += residual**2
    prior_squares, prior_pulls = _prior_residual(chain.scales, division, regression.coefficients)
    density = (
        regression.log_likelihood - ((squares + prior_squares) / variance + INTERCEPT_PRECISION * intercept**2) / 2
    )
    gradient = np.empty((divisions, 1))
    for j in range(divisions):
        pull = -INTERCEPT_PRECISION * intercept if j == division else prior_pulls[j] / variance
        gradient[j, 0] = dot(chain.effects[j], pushes) + pull
    solve(root, gradient, np.bool_(False))
    return density, gradient


@subkernel
def _rescaled(
    cells: Cells, chain: Chain, division: int, old: Regression, sd_stretch: float, slope_stretch: float
) -> tuple[Regression, float]:
    """The regression with its spread and slopes stretched, and the log acceptance ratio less the prior's part."""
    divisions, hospitals = chain.effects.shape
    sd, intercept = old.sd * sd_stretch, old.coefficients[division]
    old_variance, variance = old.sd**2, sd**2
    pulls, curvatures = chain.pulls[division], chain.curvatures[division]
    means, shifts, narrowing = np.empty(hospitals), np.empty(hospitals), np.empty(hospitals)
    log_ratio = 0.0
    for hospital in range(hospitals):
        old_mean, old_shift = old.means[hospital], old.shifts[hospital]
        mean = intercept + slope_stretch * (old_mean - intercept)
        old_share = 1.0 / (1.0 + old_variance * curvatures[hospital])
        share = 1.0 / (1.0 + variance * curvatures[hospital])
        narrowing[hospital] = math.sqrt(share * (1.0 + old_variance * curvatures[hospital]))
        offset = old_shift - old_share * (old_mean + old_variance * pulls[hospital])
        shift = share * (mean + variance * pulls[hospital]) + sd_stretch * narrowing[hospital] * offset
        log_ratio += ((old_shift - old_mean) ** 2 / old_variance - (shift - mean) ** 2 / variance) / 2
        means[hospital], shifts[hospital] = mean, shift

    coefficients = old.coefficients.copy()
    for j in range(divisions):
        if j != division:
            coefficients[j] *= slope_stretch
    new = _evaluated(cells, chain, division, coefficients, sd, means, shifts)
    return new, log_ratio + _log_product(narrowing) + new.log_likelihood - old.log_likelihood


@subkernel
def _log_prior_ratio(scales: np.ndarray, division: int, old: Regression, stretch: float) -> float:
    """For a stretch of the residual spread alone. A lone division's Ψ is integrated out, and must be drawn anew."""
    divisions, variance = len(scales), old.sd**2
    df = degrees_of_freedom(divisions)
    if divisions == 1:
        scale = df * SD_SCALE**2
        return math.log(stretch) - (df + 1) / 2 * math.log((scale + variance * stretch**2) / (scale + variance))
    squares = _prior_residual(scales, division, old.coefficients)[0]
    return squares / variance * (1.0 - stretch**-2) / 2 - (df + 2 * divisions - 2) * math.log(stretch)


@subkernel
def _prior_residual(scales: np.ndarray, division: int, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
    """Ψ acts as the cross products of earlier effects. Their residual sum of squares, and its pull on each slope."""
    contrast, pulls = np.empty(len(scales)), np.empty(len(scales))
    for j in range(len(scales)):
        contrast[j] = 1.0 if j == division else -coefficients[j]
    for j in range(len(scales)):
        pulls[j] = dot(scales[j], contrast)
    return dot(contrast, pulls), pulls


@subkernel
def _evaluated(
    cells: Cells,
    chain: Chain,
    division: int,
    coefficients: np.ndarray,
    sd: float,
    means: np.ndarray,
    shifts: np.ndarray,
) -> Regression:
    scores = np.empty(len(shifts))
    total = log_likelihood(cells.tables[division], cells.deaths[division], chain.offsets[division], shifts, scores)
    return Regression(coefficients, sd, means, shifts, scores, total)


@subkernel
def _means(design: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    means = np.zeros(design.shape[1])
    for j in range(len(coefficients)):
        values, coefficient = design[j], coefficients[j]
        for hospital in range(len(means)):
            means[hospital] += coefficient * values[hospital]
    return means


@subkernel
def _add_outer(matrix: np.ndarray, vector: np.ndarray, weight: float, skipped: int) -> None:
    for row in range(len(vector)):
        for column in range(row + 1):
            if row != skipped and column != skipped:
                matrix[row, column] += weight * vector[row] * vector[column]
                matrix[column, row] = matrix[row, column]


@subkernel
def _log_product(values: np.ndarray) -> float:
    """The sum of logarithms, taking one only when the running product nears the end of the number range."""
    total, product = 0.0, 1.0
    for value in values:
        product *= value
        if not 1e-100 < product < 1e100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)
