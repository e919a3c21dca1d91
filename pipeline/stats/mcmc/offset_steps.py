"""Updating the cells' offsets: a division's slopes, and which hospitals are outliers."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.stats.compiled import subkernel
from pipeline.stats.mcmc.covariance_steps import assign, degrees_of_freedom, log_hyperprior, with_parts_stretched
from pipeline.stats.mcmc.state import INTERCEPT_PRECISION, Cells, Chain, displace, dot, factor, look_up, solve

# Warm-up lowers an ordinary hospital's chance of a trial to about thrice its odds of being an outlier, or to this.
LEAST_TRIAL_RATE = 0.02
# Of the logistic proposal, in standard deviations of the excess. Its tails are heavier than the posterior's.
PROPOSAL_SCALE = 0.6
NEWTON_STEPS = 8

LARGEST_GROUP = 5
# Enough hospitals stay out of the group to show how widely ordinary ones differ.
FEWEST_OTHERS = 3


@subkernel
def update_slopes(cells: Cells, chain: Chain, division: int, persistence: float, rng: np.random.Generator) -> None:
    """A Newton step with noise, accepted or not by Metropolis and Hastings' rule.

    It moves a division's slopes along their `slope_directions`. Where the data pin a cell down, its effect gives back
    what the slopes add, as in `update_division`.
    """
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
    old_density, old_gradient = _slope_density(cells, chain, division, shares, residuals, information, change, moved)
    step, log_ratio = np.empty(count), 0.0
    for j in range(count):
        noise = rng.standard_normal()
        step[j] = change[j, 0] = pace * old_gradient[j, 0] + spread * noise
        log_ratio += noise**2 / 2
    solve(information, change, np.bool_(True))
    for j in range(count):
        for hospital in range(hospitals):
            moved[hospital] += change[j, 0] * cells.loadings[first + j, hospital]
    new_density, new_gradient = _slope_density(cells, chain, division, shares, residuals, information, change, moved)
    for j in range(count):
        log_ratio -= ((step[j] + pace * new_gradient[j, 0]) / spread) ** 2 / 2
    if log_ratio + new_density - old_density > -rng.standard_exponential():
        for j in range(count):
            chain.slopes[first + j] += change[j, 0]
        for hospital in range(hospitals):
            chain.effects[division, hospital] -= (1.0 - shares[hospital]) * moved[hospital]
            displace(chain, division, hospital, moved[hospital])


@subkernel
def _slope_density(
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


class Line(NamedTuple):
    """A hospital as a function of its excess. Arrays are [division]."""

    hospital: int
    shifts: np.ndarray
    """With their offsets, at an excess of 0."""
    shares: np.ndarray
    """Of the excess, what the effects do not give back."""
    pull: float
    curvature: float
    """The log prior of the effects and the excess is pull * excess - curvature * excess² / 2."""


@subkernel
def update_outliers(cells: Cells, chain: Chain, tuning: float, rng: np.random.Generator) -> None:
    """Try every outlier, and some of the others.

    An outlier has an excess, N(0, 1), added to its log odds in every division. As the excess changes, the hospital's
    effects give way by as much as the quadratic curves advise. Along that line the posterior has one dimension, so the
    excess is proposed from near its mode, and the jump behaves as if the effects were integrated out.
    """
    for hospital in range(len(chain.excesses)):
        if chain.excesses[hospital] != 0 or rng.random() < chain.trial_rates[hospital]:
            _jump(cells, chain, hospital, tuning, rng)


@subkernel
def _jump(cells: Cells, chain: Chain, hospital: int, tuning: float, rng: np.random.Generator) -> None:
    line = _line(chain, hospital)
    ordinary, gradient, information = _excess_density(cells, line, 0.0)
    mode = 0.0
    for _ in range(NEWTON_STEPS):
        step = min(max(gradient / information, -1.0), 1.0)
        mode += step
        if step**2 * information < 0.1:
            break
        _, gradient, information = _excess_density(cells, line, mode)
    scale = PROPOSAL_SCALE / math.sqrt(information)
    prior_odds = math.log(cells.outlier_share / (1 - cells.outlier_share) / math.sqrt(2 * math.pi))

    old, new = chain.excesses[hospital], rng.logistic(mode, scale)
    log_odds = prior_odds - ordinary + _log_weight(cells, line, new, mode, scale)
    log_rate = math.log(chain.trial_rates[hospital])
    if tuning > 0:
        wanted = max(math.exp(min(log_odds + math.log(3.0), 0.0)), LEAST_TRIAL_RATE)
        chain.trial_rates[hospital] = (chain.trial_rates[hospital] + wanted) / 2
    if old == 0:
        if not log_odds - log_rate > -rng.standard_exponential():
            return
    else:
        old_log_odds = prior_odds - ordinary + _log_weight(cells, line, old, mode, scale)
        if not log_odds - old_log_odds > -rng.standard_exponential():
            new, log_odds = old, old_log_odds
        if log_rate - log_odds > -rng.standard_exponential():
            new = 0.0
    chain.excesses[hospital] = new
    for division in range(len(line.shares)):
        chain.effects[division, hospital] -= (1.0 - line.shares[division]) * (new - old)
        displace(chain, division, hospital, new - old)


@subkernel
def _line(chain: Chain, hospital: int) -> Line:
    divisions, excess = len(chain.intercepts), chain.excesses[hospital]
    information, given = np.empty((divisions, divisions, 1)), np.empty((divisions, 1))
    for row in range(divisions):
        for column in range(row + 1):
            information[row, column, 0] = chain.precision[row, column]
        given[row, 0] = chain.curvatures[row, hospital]
        information[row, row, 0] += given[row, 0]
    factor(information)
    solve(information, given, np.bool_(False))
    solve(information, given, np.bool_(True))
    shifts, shares, pull, curvature = np.empty(divisions), np.empty(divisions), 0.0, 1.0
    for row in range(divisions):
        effect = chain.effects[row, hospital] + given[row, 0] * excess
        shifts[row] = chain.intercepts[row] + effect + chain.offsets[row, hospital] - excess
        shares[row] = 1.0 - given[row, 0]
        weight = chain.curvatures[row, hospital] * shares[row]  # This row of the precision, times `given`.
        pull += weight * effect
        curvature += weight * given[row, 0]
    return Line(hospital, shifts, shares, pull, curvature)


@subkernel
def _excess_density(cells: Cells, line: Line, excess: float) -> tuple[float, float, float]:
    """The log posterior, its derivative, and minus its second derivative."""
    density = (line.pull - line.curvature * excess / 2) * excess
    gradient, information = line.pull - line.curvature * excess, line.curvature
    for division in range(len(line.shares)):
        share, deaths = line.shares[division], cells.deaths[division, line.hospital]
        shift = line.shifts[division] + share * excess
        area, predicted, slope = look_up(cells.tables[division], line.hospital, shift)
        density += deaths * shift - area
        gradient += share * (deaths - predicted)
        information += share**2 * max(slope, 0.0)
    return density, gradient, information


@subkernel
def _log_weight(cells: Cells, line: Line, excess: float, mode: float, scale: float) -> float:
    """The log of the posterior's density over the proposal's."""
    distance = abs(excess - mode) / scale
    return _excess_density(cells, line, excess)[0] + distance + 2 * math.log1p(math.exp(-distance)) + math.log(scale)


@subkernel
def switch_group(cells: Cells, chain: Chain, rng: np.random.Generator) -> None:
    """Pass between "a few hospitals are outliers" and "all hospitals differ widely", in either direction.

    Among few hospitals both can be likely, and every state between them unlikely. So a group of the most extreme
    hospitals changes sides at once, while Ψ's shared part shrinks or grows to suit. No cell's log odds move, so the
    data have no say. Σ is integrated out, and must be drawn anew.
    """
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


@subkernel
def _common_parts(effects: np.ndarray) -> np.ndarray:
    """Each hospital's mean over the divisions."""
    common = np.zeros(effects.shape[1])
    for division in range(len(effects)):
        for hospital in range(len(common)):
            common[hospital] += effects[division, hospital] / len(effects)
    return common


@subkernel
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


@subkernel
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


@subkernel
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
