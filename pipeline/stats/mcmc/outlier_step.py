"""Making a hospital an outlier, or ordinary again.

An outlier has an excess, N(0, 1), added to its log odds in every division. As the excess changes, the hospital's
effects give way by as much as the quadratic curves advise. Along that line the posterior has one dimension, so the
excess is proposed from near its mode, and the jump behaves as if the effects were integrated out.
"""

import math
from typing import NamedTuple

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.cholesky import factor, solve
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.state import Cells, Chain, displace

# Warm-up lowers an ordinary hospital's chance of a trial to about thrice its odds of being an outlier, or to this.
LEAST_TRIAL_RATE = 0.02
# Of the logistic proposal, in standard deviations of the excess. Its tails are heavier than the posterior's.
PROPOSAL_SCALE = 0.6
NEWTON_STEPS = 8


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


@kernel
def update_outliers(cells: Cells, chain: Chain, tuning: float, rng: np.random.Generator) -> None:
    """Try every outlier, and some of the others."""
    for hospital in range(len(chain.excesses)):
        if chain.excesses[hospital] != 0 or rng.random() < chain.trial_rates[hospital]:
            _jump(cells, chain, hospital, tuning, rng)


@kernel
def _jump(cells: Cells, chain: Chain, hospital: int, tuning: float, rng: np.random.Generator) -> None:
    line = _line(chain, hospital)
    ordinary, gradient, information = _density(cells, line, 0.0)
    mode = 0.0
    for _ in range(NEWTON_STEPS):
        step = min(max(gradient / information, -1.0), 1.0)
        mode += step
        if step**2 * information < 0.1:
            break
        _, gradient, information = _density(cells, line, mode)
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


@kernel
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


@kernel
def _density(cells: Cells, line: Line, excess: float) -> tuple[float, float, float]:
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


@kernel
def _log_weight(cells: Cells, line: Line, excess: float, mode: float, scale: float) -> float:
    """The log of the posterior's density over the proposal's."""
    distance = abs(excess - mode) / scale
    return _density(cells, line, excess)[0] + distance + 2 * math.log1p(math.exp(-distance)) + math.log(scale)
