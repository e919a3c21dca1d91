"""Newton's method for the coefficients, inside a bracketed Newton search for τ²."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.stats.models.likelihood import LIKELIHOODS, RIDGE, Modes, Point, logistic, logistic_at_mean
from pipeline.stats.models.matrix import Matrix

MAX_TAU2 = 25.0
"""A median odds ratio of 118. Beyond it, hospitals separate deaths from survivors."""
MAX_ITERATIONS = 200
STEP_TOLERANCE = 2e-5
"""On standardized coefficients. That last step is still taken, which leaves an error near its square."""
START_TOLERANCE = 0.25
"""For a logistic fit that only starts the hierarchical one."""
DECREMENT_TOLERANCE = 1e-10
"""On the squared length of a step in standard errors."""
_LONGEST_STEP, _MILD_VARIANCE = 4, 2
_NEAR = 0.02
"""Within such a step of the coefficients' optimum, they and τ² move together."""


class NotEstimableError(Exception):
    """The data do not determine the model. The message says why, for the division's note."""


@dataclass(frozen=True)
class Solution:
    """Estimates on the matrix's standardized scale."""

    beta: np.ndarray
    covariance: np.ndarray
    tau2: float = 0.0
    tau2_se: float = np.nan
    loglik: float = np.nan
    """Without the binomial coefficients. No likelihood under RSPL, or with a penalty."""


def solve_logistic(matrix: Matrix, gram: np.ndarray, tolerance: float = 0) -> Solution:
    """Fit the model without hospital effects. `gram` is X'X. A step below `tolerance` is the last."""
    if not len(matrix.died):
        raise NotEstimableError("there are no stays")
    rate, known = matrix.rate, matrix.known_log_odds
    if rate in (0, 1):
        raise NotEstimableError("every patient died" if rate else "there are no deaths")
    beta = np.zeros(len(gram))
    beta[0] = np.log(rate / (1 - rate)) - (0 if known is None else np.average(known, weights=matrix.trials))
    beta, start = _first_step(matrix, gram, beta) if known is None else (beta, None)
    beta, point = _maximize(partial(logistic, matrix), beta, lambda point: _longest_step(point) < tolerance, start)
    if point.information[0, 0] < 1e-2:  # Σp(1 − p)
        raise NotEstimableError("the covariates predict every outcome perfectly (complete separation)")
    return Solution(beta + point.inverse @ point.gradient, point.inverse, loglik=_loglik(beta, point))


def _first_step(matrix: Matrix, gram: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, Point]:
    """From the observed rate. The intercept makes up for how spreading the log odds moves the mean risk."""
    at_mean = logistic_at_mean(matrix, gram, beta)
    step = at_mean.inverse @ at_mean.gradient
    if 0 < (variance := step @ gram @ step / gram[0, 0]) < _MILD_VARIANCE and np.abs(step).max() < _LONGEST_STEP:
        step[0] -= (0.5 - matrix.rate) * variance
        if (point := logistic(matrix, beta + step)).value > at_mean.value:
            return beta + step, point
    return beta, at_mean


def solve_hierarchical(matrix: Matrix, method: str, beta: np.ndarray, tau2: float | None = None) -> Solution:
    """Fit the model with hospital effects, starting from `beta` and, if known, `tau2`."""
    _require_hospital_contrast(matrix)
    likelihood, effects = LIKELIHOODS[method], np.zeros(len(matrix.deaths))
    if tau2 is None:
        beta, tau2 = _moment_estimate(matrix, beta)
    search = _VarianceSearch(tau2)
    for _ in range(MAX_ITERATIONS):
        evaluate = partial(likelihood, matrix, tau2=search.tau2, effects=effects)  # type: ignore[call-arg]
        beta, point = _maximize(evaluate, beta, is_close_enough=search.can_move)
        step, previous = point.inverse @ point.gradient, search.tau2
        is_settled = search.advance(point)
        beta = beta + step + point.inverse @ point.cross * (search.tau2 - previous)
        if is_settled and _is_negligible(step, point):
            return _solution(beta, search.tau2, point, method)
    raise NotEstimableError("the fit did not converge")


def _require_hospital_contrast(matrix: Matrix) -> None:
    volumes = matrix.volumes
    if not matrix.deaths.any():
        raise NotEstimableError("there are no deaths")
    if len(volumes) == 1:
        raise NotEstimableError("there is only one hospital")
    if not ((matrix.deaths > 0) & (matrix.deaths < volumes)).any():
        raise NotEstimableError("no hospital has both deaths and survivors")


def _moment_estimate(matrix: Matrix, beta: np.ndarray) -> tuple[np.ndarray, float]:
    """A start for τ², from how far hospitals' deaths scatter around those expected, and an intercept to suit it."""

    def in_block(block: Matrix) -> np.ndarray:
        odds = np.exp(block.predict(beta)[0])
        at = Modes(odds, block.bounds, block.deaths, 0.0, np.zeros(len(block.deaths)), block.trials)
        return np.array([at.excess, at.weight, at.skew])

    excess, weight, skew = np.hstack(matrix.map(in_block))
    tau2 = 0.0
    for _ in range(5):
        precision = (1 + tau2 * weight) ** -2
        tau2 = float(np.clip(precision @ (excess**2 - weight) / (precision @ weight**2), 0.01, 1))
    return np.append(beta[0] - tau2 / 2 * skew.sum() / weight.sum(), beta[1:]), tau2


def _longest_step(point: Point) -> float:
    return float(np.abs(point.inverse @ point.gradient).max())


def _is_negligible(step: np.ndarray, point: Point) -> bool:
    return bool(np.abs(step).max() < STEP_TOLERANCE or step @ point.gradient < DECREMENT_TOLERANCE)


def _maximize(
    evaluate: Callable[[np.ndarray], Point],
    beta: np.ndarray,
    is_close_enough: Callable[[Point], bool] = lambda point: False,
    start: Point | None = None,
) -> tuple[np.ndarray, Point]:
    """Damped Newton steps. Returns the last point evaluated, from which one more step remains."""
    point = start or evaluate(beta)
    for _ in range(MAX_ITERATIONS):
        step = point.inverse @ point.gradient
        if _is_negligible(step, point) or is_close_enough(point):
            return beta, point
        step *= min(1, max(_LONGEST_STEP, np.abs(beta).max()) / np.abs(step).max())
        beta, point = _backtrack(evaluate, beta, point, step)
    raise NotEstimableError("the fit did not converge")


def _backtrack(
    evaluate: Callable[[np.ndarray], Point], beta: np.ndarray, point: Point, step: np.ndarray
) -> tuple[np.ndarray, Point]:
    decrement = point.gradient @ point.inverse @ point.gradient
    for _ in range(30):
        trial = evaluate(beta + step)
        # Near the top, the gradient shows progress that rounding or quadrature error hides in the value.
        is_flatter = trial.gradient @ point.inverse @ trial.gradient < decrement
        if trial.value > point.value or (is_flatter and trial.value > point.value - 1e-3):
            return beta + step, trial
        step = step / 2
    raise NotEstimableError("the fit did not converge")


class _VarianceSearch:
    """Finds where the score for τ², with β profiled out, falls through zero."""

    def __init__(self, tau2: float) -> None:
        self.tau2 = tau2
        self.low, self.high = -np.inf, np.inf

    def can_move(self, point: Point) -> bool:
        """Whether β is near enough to its optimum."""
        if self.tau2 == 0 and _profiled(point)[0] <= 0:
            return False
        return _is_sign_sure(point) or _longest_step(point) < _NEAR

    def advance(self, point: Point) -> bool:
        """Take a step. True if τ² has settled."""
        tau2, (score, curvature) = self.tau2, _profiled(point)
        if score > 0 and tau2 == MAX_TAU2:
            raise NotEstimableError("the variance between hospitals grows without limit")
        if score <= 0 and tau2 == 0:
            return True
        step = score / curvature if curvature > 0 else np.copysign(np.inf, score)
        if abs(step) < 1e-5 * tau2:
            self.tau2 += step
            return True
        if _is_sign_sure(point) or _is_negligible(point.inverse @ point.gradient, point):
            self.low, self.high = (tau2, self.high) if score > 0 else (self.low, tau2)
        floor = tau2 / 4 if tau2 > 0.02 else 0.0
        self.tau2 = float(np.clip(tau2 + step, floor, min(4 * tau2 + 0.05, MAX_TAU2)))
        if not self.low < self.tau2 < self.high:
            self.tau2 = (tau2 + (self.high if score > 0 else self.low)) / 2
        if self.high - self.low < 1e-7 * tau2:  # An early sign was wrong after all.
            self.low, self.high = -np.inf, np.inf
        return False


def _is_sign_sure(point: Point) -> bool:
    """Whether the score for τ² will keep its sign once β has reached its optimum."""
    score, curvature = _profiled(point)
    return bool(point.gradient @ point.inverse @ point.gradient * abs(curvature) < score**2 / 4)


def _profiled(point: Point) -> tuple[float, float]:
    """The score for τ² and minus its slope, to first order, once β has followed to its optimum."""
    drift = point.drift + np.zeros(len(point.gradient) + 1)
    response = (point.cross + drift[:-1]) @ point.inverse
    return point.score + response @ point.gradient, point.curvature - drift[-1] - response @ point.cross


def _solution(beta: np.ndarray, tau2: float, point: Point, method: str) -> Solution:
    """The uncertainty of τ² enters the covariance of β, except under RSPL, as in GLIMMIX."""
    path = point.inverse @ point.cross
    information = point.curvature - path @ point.cross
    if tau2 == 0 or information <= 0:
        return Solution(beta, point.inverse, float(tau2), loglik=_loglik(beta, point))
    covariance = point.inverse if method == "rspl" else point.inverse + np.outer(path, path) / information
    return Solution(beta, covariance, float(tau2), float(information**-0.5), _loglik(beta, point))


def _loglik(beta: np.ndarray, point: Point) -> float:
    """After the last step from `point`, and without the ridge."""
    return float(point.value + (point.gradient @ point.inverse @ point.gradient + RIDGE * beta @ beta) / 2)
