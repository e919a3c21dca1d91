"""Each method's estimating equations and their derivatives, from one pass over the rows.

For one hospital at its conditional mode u, with w = p(1 − p): `excess` is deaths − Σp, `weight` Σw,
`skew` and `kurtosis` the next two derivatives of Σp in u, `shrink` 1 / (1 + τ²Σw) and `variance`
τ² × shrink. Everything is written in these, so that it holds at τ² = 0 too.

Rows are sorted by hospital and `bounds` marks where each begins. `odds` are exp(μ + βZ), so a hospital's
effect u is a factor exp(u) on them and no kernel takes an exponential per row.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.models.matrix import Matrix, hospital_volumes

RIDGE = 1e-7
"""The penalty on standardized coefficients: it holds a separated one near ±20 and leaves others be."""
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(25)
_LOG_NODE_WEIGHTS = np.log(NODE_WEIGHTS / np.sqrt(2 * np.pi)) + NODES**2 / 2
_LAPLACE_IS_EXACT_BELOW = 1e-5

MODE_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Point:
    """The objective and its derivatives at some β and τ²."""

    value: float
    gradient: np.ndarray
    """In β."""
    information: np.ndarray
    """Minus the second derivative in β."""
    score: float = 0.0
    """The derivative in τ²."""
    cross: np.ndarray | float = 0.0
    """The derivative of `gradient` in τ²."""
    curvature: float = 0.0
    """Minus the derivative of `score` in τ²."""
    drift: np.ndarray | float = 0.0
    """RSPL only: what moving the pseudo-data's weights adds to the derivative of `score` in (β, τ²)."""

    def __add__(self, other: "Point") -> "Point":
        return Point(*(own + vars(other)[name] for name, own in vars(self).items()))

    @cached_property
    def inverse(self) -> np.ndarray:
        """The inverse information, made positive definite where the objective is not concave."""
        scale = np.abs(self.information.diagonal()) ** -0.5
        scaled = self.information * np.outer(scale, scale)
        try:
            root = np.linalg.inv(np.linalg.cholesky(scaled))
        except np.linalg.LinAlgError:
            values, vectors = np.linalg.eigh(scaled)
            root = (vectors / np.sqrt(np.maximum(np.abs(values), 1e-14))).T
        root = root * scale
        return root.T @ root


class Modes:
    """Hospitals' conditional modes for given odds and τ². `effects` is the start, and is updated in place."""

    def __init__(
        self,
        odds: np.ndarray,
        bounds: np.ndarray,
        deaths: np.ndarray,
        tau2: float,
        effects: np.ndarray,
        trials: np.ndarray | None = None,
    ) -> None:
        moments = np.empty((4, len(deaths)))
        self.survival = np.empty(len(odds))
        survivors = hospital_volumes(bounds, trials) - deaths
        find_modes(odds, trials, bounds, deaths, survivors, float(tau2), effects, moments, self.survival)
        self.effects = effects
        self.predicted, self.weight, self.skew, self.kurtosis = moments
        self.excess = deaths - self.predicted
        self.shrink = 1 / (1 + tau2 * self.weight)
        self.variance = tau2 * self.shrink


Likelihood = Callable[[Matrix, np.ndarray, float, np.ndarray], Point]
"""Takes the matrix, β, τ², and the hospital effects, which it moves to their new modes."""


def logistic(matrix: Matrix, beta: np.ndarray) -> Point:
    """The ordinary logistic model."""

    def in_block(block: Matrix) -> Point:
        log_odds, linear = block.predict(beta)
        odds = np.exp(log_odds, out=log_odds)
        survival = 1 / (1 + odds)
        expected = block.weighted(np.multiply(odds, survival, out=odds))
        value = linear + block.weighted(np.log(survival)).sum()
        return Point(value, block.total(block.died - expected), block.gram(expected * survival))

    return _penalized(matrix, matrix.map(in_block), beta)


def logistic_at_mean(matrix: Matrix, gram: np.ndarray, beta: np.ndarray) -> Point:
    """`logistic` where β holds only the log odds of the observed rate. All weights are equal, so X'X will do."""
    stays, rate = matrix.volumes.sum(), matrix.rate
    gradient = np.sum(matrix.map(lambda block: block.total(block.died - block.weighted(np.array(rate)))), axis=0)
    value = stays * (rate * np.log(rate) + (1 - rate) * np.log1p(-rate))
    return _penalized(matrix, [Point(value, gradient, rate * (1 - rate) * gram)], beta)


def laplace(matrix: Matrix, beta: np.ndarray, tau2: float, effects: np.ndarray) -> Point:
    """The Laplace approximation to the likelihood, with exact derivatives."""

    def in_block(block: Matrix) -> Point:
        at, value = _at_modes(block, beta, tau2, effects)
        residuals, curvatures, weights, skews = _row_weights(block, at, at.variance)
        variance, shrink = at.variance, at.shrink
        pull = at.excess * shrink  # du/dτ²
        spread = at.weight + tau2 * at.skew * pull  # d(τ²Σw)/dτ²
        bend = variance**2 * (at.kurtosis - variance * at.skew**2) / 2
        sums = block.hospital_sums(weights)
        weight_slopes = block.hospital_sums(skews) - (variance * at.skew)[:, None] * sums  # dΣw/dβ
        bends = block.hospital_sums(curvatures) - (1 + bend)[:, None] * sums
        half = (variance[:, None] * sums).T @ (bends + ((1 + bend) / 2)[:, None] * sums)
        scaled_slopes = variance[:, None] * weight_slopes
        pull_slope = -shrink * pull * (at.weight + spread)
        spread_slope = 2 * at.skew * pull + tau2 * (at.kurtosis * pull**2 + at.skew * pull_slope)
        return Point(
            value + np.log(shrink).sum() / 2,
            block.total(residuals),
            block.gram(curvatures) - half - half.T - scaled_slopes.T @ scaled_slopes / 2,
            score=(at.excess**2 - shrink * spread).sum() / 2,
            cross=(variance * shrink**2 * at.skew / 2 - pull) @ sums
            + (variance**2 * at.skew * pull - shrink**2) / 2 @ weight_slopes
            - pull @ bends,
            curvature=(at.excess * at.weight * pull + shrink * (spread_slope - shrink * spread**2) / 2).sum(),
        )

    return _penalized(matrix, matrix.map(in_block), beta)


def rspl(matrix: Matrix, beta: np.ndarray, tau2: float, effects: np.ndarray) -> Point:
    """The equations that hold once residual pseudo-likelihood has converged.

    β and u maximize the penalized likelihood, and τ² zeroes the REML score of the linear mixed model
    for the pseudo-data there.
    """

    def in_block(block: Matrix) -> tuple[Point, np.ndarray, np.ndarray]:
        at, value = _at_modes(block, beta, tau2, effects)
        residuals, _, weights, skews = _row_weights(block, at, np.zeros_like(at.variance))
        sums = block.hospital_sums(weights)
        squared, pull = at.shrink**2, at.excess * at.shrink
        weight_slope = block.total(np.repeat(squared, np.diff(block.bounds)) * skews)
        weight_slope -= (squared * at.variance * at.skew) @ sums
        point = Point(
            value,
            block.total(residuals),
            block.gram(weights) - (at.variance[:, None] * sums).T @ sums,
            score=(at.excess**2 - at.shrink * at.weight).sum() / 2,
            cross=-pull @ sums,
            curvature=(at.excess * at.weight * pull - squared * at.weight**2 / 2).sum(),
            drift=-np.append(weight_slope, (squared * at.skew) @ pull) / 2,
        )
        shrunk = at.shrink[:, None] * sums
        return point, shrunk.T @ shrunk, ((at.shrink * at.weight)[:, None] * shrunk).T @ shrunk

    points, products, weighted_products = zip(*matrix.map(in_block), strict=True)
    point = _penalized(matrix, list(points), beta)
    leverage = point.inverse @ sum(products)  # REML's allowance for having estimated β
    leverage_slope = (leverage * leverage.T).sum() / 2 - (point.inverse * sum(weighted_products)).sum()
    return replace(point, score=point.score + leverage.trace() / 2, curvature=point.curvature - leverage_slope)


def quadrature(matrix: Matrix, beta: np.ndarray, tau2: float, effects: np.ndarray) -> Point:
    """The likelihood by adaptive Gauss–Hermite quadrature, with derivatives as posterior moments.

    The information is the expected curvature less the variance of the score (Louis's identity). That
    variance is taken from the score's projection on polynomials in u up to the third degree.
    """
    if tau2 < _LAPLACE_IS_EXACT_BELOW:  # The moments below lose their digits there.
        return laplace(matrix, beta, tau2, effects)

    def in_block(block: Matrix) -> Point:
        log_odds, linear = block.predict(beta)
        odds = np.exp(log_odds, out=log_odds)
        at = Modes(odds, block.bounds, block.deaths, tau2, effects[block.hospitals], block.trials)
        nodes = at.effects[:, None] + np.sqrt(at.variance)[:, None] * NODES
        factors, losses = np.exp(nodes), np.zeros_like(nodes)
        add_node_losses(odds, block.trials, block.bounds, factors, losses)
        log_mass = _LOG_NODE_WEIGHTS + block.deaths[:, None] * nodes - losses - nodes**2 / (2 * tau2)
        peak = log_mass.max(axis=1)
        mass = np.exp(log_mass - peak[:, None])
        integral = mass.sum(axis=1)
        masses = _polynomial_masses(mass / integral[:, None])
        rows = np.empty((5, len(odds)))
        node_averages(odds, block.bounds, factors, masses, rows)
        rows = block.weighted(rows)
        projections = np.concatenate([block.hospital_sums(weights) for weights in rows[1:4]])
        scores = np.einsum("mjk,jk->mj", masses, (nodes**2 / tau2 - 1) / (2 * tau2))
        return Point(
            linear + (peak + np.log(integral) + np.log(at.shrink) / 2).sum(),
            block.total(block.died - rows[0]),
            block.gram(rows[4]) - projections.T @ projections,
            score=scores[0].sum(),
            cross=-scores[1:].ravel() @ projections,
            curvature=(2 * scores[0] / tau2 + 1 / (2 * tau2**2) - (scores[1:] ** 2).sum(axis=0)).sum(),
        )

    return _penalized(matrix, matrix.map(in_block), beta)


LIKELIHOODS: dict[str, Likelihood] = {"rspl": rspl, "laplace": laplace, "quadrature": quadrature}


def _at_modes(block: Matrix, beta: np.ndarray, tau2: float, effects: np.ndarray) -> tuple[Modes, float]:
    """The modes, and the penalized log-likelihood at them."""
    log_odds, linear = block.predict(beta)
    odds = np.exp(log_odds, out=log_odds)
    at = Modes(odds, block.bounds, block.deaths, tau2, effects[block.hospitals], block.trials)
    prior = at.effects @ at.effects / (2 * tau2) if tau2 else 0.0
    return at, linear + block.weighted(np.log(at.survival, out=odds)).sum() + at.effects @ block.deaths - prior


def _row_weights(block: Matrix, at: Modes, variances: np.ndarray) -> np.ndarray:
    rows = np.empty((4, len(block.died)))
    shares = block.died if block.trials is None else block.died / block.trials
    row_weights(at.survival, shares, block.bounds, variances, at.skew, rows)
    return block.weighted(rows)


def _polynomial_masses(mass: np.ndarray) -> np.ndarray:
    """Each hospital's posterior mass times its orthonormal polynomials of degree 0 to 3."""
    masses = np.empty((4, *mass.shape))
    masses[0] = mass
    previous, current, norm = np.zeros_like(mass), np.ones_like(mass), np.zeros((len(mass), 1))
    for degree in range(1, 4):
        center = (masses[degree - 1] * current) @ NODES
        following = (NODES - center[:, None]) * current - norm * previous
        norm = np.sqrt(np.einsum("jk,jk,jk->j", mass, following, following))[:, None]
        previous, current = current, following / norm
        masses[degree] = mass * current
    return masses


def _penalized(matrix: Matrix, parts: list[Point], beta: np.ndarray) -> Point:
    """The blocks' sum, always in the same order, with the ridge and the matrix's penalty.

    The value leaves out the penalty on τ², as values are only compared at one τ².
    """
    if penalty := matrix.penalty:
        gradient = penalty.gradient(beta)
        parts = [*parts, Point(gradient @ (beta - penalty.mean) / 2, gradient, penalty.precision, -penalty.tau2_rate)]
    return sum(parts, Point(-RIDGE * beta @ beta / 2, -RIDGE * beta, RIDGE * np.eye(len(beta))))


@kernel
def find_modes(
    odds: np.ndarray,
    trials: np.ndarray | None,
    bounds: np.ndarray,
    deaths: np.ndarray,
    survivors: np.ndarray,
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
        low, high = -tau2 * survivors[hospital], tau2 * deaths[hospital]
        effect = min(max(effects[hospital], low), high)
        for _ in range(200):
            factor = np.exp(effect)
            predicted = weight = skew = squares = 0.0
            for row in range(len(own)):
                alive = 1.0 / (1.0 + own[row] * factor)
                risk = own[row] * factor * alive
                own_survival[row] = alive
                events = risk if trials is None else risk * trials[bounds[hospital] + row]
                predicted += events
                weight += events * alive
                skew += events * alive * (alive - risk)
                squares += events * alive * risk * alive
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
def add_node_losses(
    odds: np.ndarray, trials: np.ndarray | None, bounds: np.ndarray, factors: np.ndarray, losses: np.ndarray
) -> None:
    """Add Σ log(1 + odds × factor) for each hospital and node, with one logarithm per run of products."""
    products = np.ones(factors.shape[1])
    for hospital in range(len(factors)):
        own, last = factors[hospital], bounds[hospital + 1] - 1
        for row in range(bounds[hospital], last + 1):
            value = odds[row]
            if trials is not None:
                for node in range(len(own)):
                    losses[hospital, node] += trials[row] * np.log1p(value * own[node])
                continue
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
