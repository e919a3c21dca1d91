"""Compiled sums over each hospital's stays.

Rows are sorted by hospital and `bounds` marks where each begins. `odds` are exp(μ + βZ), so a hospital's
effect u is a factor exp(u) on them and no kernel takes an exponential per row.
"""

import numpy as np

from pipeline.stats.compiled import kernel

MODE_TOLERANCE = 1e-11


@kernel
def find_modes(
    odds: np.ndarray,
    bounds: np.ndarray,
    deaths: np.ndarray,
    tau2: float,
    effects: np.ndarray,
    moments: np.ndarray,
    survival: np.ndarray,
) -> None:
    """Move `effects` to the conditional modes, by Newton's method within a shrinking bracket.

    At the modes, `survival` gets each 1 − p, and `moments` each hospital's Σp and its first three
    derivatives in u.
    """
    for hospital in range(len(deaths)):
        own = odds[bounds[hospital] : bounds[hospital + 1]]
        own_survival = survival[bounds[hospital] : bounds[hospital + 1]]
        low, high = tau2 * (deaths[hospital] - len(own)), tau2 * deaths[hospital]
        effect = min(max(effects[hospital], low), high)
        for _ in range(200):
            factor = np.exp(effect)
            predicted = weight = skew = squares = 0.0
            for row in range(len(own)):
                alive = 1.0 / (1.0 + own[row] * factor)
                risk = own[row] * factor * alive
                own_survival[row] = alive
                predicted += risk
                weight += risk * alive
                skew += risk * alive * (alive - risk)
                squares += risk * alive * risk * alive
            step = (tau2 * (deaths[hospital] - predicted) - effect) / (1.0 + tau2 * weight)
            if abs(step) <= MODE_TOLERANCE * min(tau2, 1.0):
                break
            if step > 0:
                low = effect
            else:
                high = effect
            effect += min(max(step, -1.0), 1.0)
            if not low <= effect <= high:
                effect = (low + high) / 2
        effects[hospital] = effect
        moments[0, hospital] = predicted
        moments[1, hospital] = weight
        moments[2, hospital] = skew
        moments[3, hospital] = weight - 6.0 * squares


@kernel
def row_weights(
    survival: np.ndarray,
    died: np.ndarray,
    bounds: np.ndarray,
    variances: np.ndarray,
    skews: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill `rows` with each stay's residual, curvature, w = p(1 − p) and w′ = w(1 − 2p).

    Residual and curvature include the derivatives of Laplace's log-determinant, which vanish where
    `variances` is zero.
    """
    for hospital in range(len(variances)):
        half, tilt = variances[hospital] / 2, variances[hospital] * skews[hospital]
        for row in range(np.uintp(bounds[hospital]), np.uintp(bounds[hospital + 1])):
            alive = survival[row]
            weight = alive * (1.0 - alive)
            skew = weight * (2.0 * alive - 1.0)
            rows[0, row] = (died[row] - 1.0 + alive) - half * (skew - tilt * weight)
            rows[1, row] = weight + half * (weight * (1.0 - 6.0 * weight) - tilt * skew)
            rows[2, row] = weight
            rows[3, row] = skew


@kernel
def add_node_losses(odds: np.ndarray, bounds: np.ndarray, factors: np.ndarray, losses: np.ndarray) -> None:
    """Add Σ log(1 + odds × factor) for each hospital and node, with one logarithm per run of products."""
    products = np.ones(factors.shape[1])
    for hospital in range(len(factors)):
        own, last = factors[hospital], bounds[hospital + 1] - 1
        for row in range(bounds[hospital], last + 1):
            value = odds[row]
            for node in range(len(own)):
                products[node] *= 1.0 + value * own[node]
            if products[-1] > 1e200 or row == last:  # Nodes ascend, so the last product is the largest.
                for node in range(len(own)):
                    losses[hospital, node] += np.log(products[node])
                    products[node] = 1.0


@kernel
def node_averages(
    odds: np.ndarray, bounds: np.ndarray, factors: np.ndarray, masses: np.ndarray, rows: np.ndarray
) -> None:
    """Fill `rows[:4]` with each stay's p summed over the nodes under four sets of `masses`.

    `rows[4]` gets p(1 − p) under the first set.
    """
    for hospital in range(len(factors)):
        for row in range(bounds[hospital], bounds[hospital + 1]):
            value = odds[row]
            mean = linear = quadratic = cubic = weight = 0.0
            for node in range(factors.shape[1]):
                alive = 1.0 / (1.0 + value * factors[hospital, node])
                risk = value * factors[hospital, node] * alive
                mean += masses[0, hospital, node] * risk
                linear += masses[1, hospital, node] * risk
                quadratic += masses[2, hospital, node] * risk
                cubic += masses[3, hospital, node] * risk
                weight += masses[0, hospital, node] * risk * alive
            rows[0, row] = mean
            rows[1, row] = linear
            rows[2, row] = quadratic
            rows[3, row] = cubic
            rows[4, row] = weight
