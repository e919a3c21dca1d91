"""The interval that the hospital-wide mortality report describes: posterior variances and the delta method."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.settings import Settings
from pipeline.stats.mcmc.problem import Problem
from pipeline.stats.mcmc.sampler import Population, sample
from pipeline.stats.rates import normal_quantile

_MANY_DIVISIONS = 10


class Delta(NamedTuple):
    """The variance of each hospital's log SMR, how the samplers mixed, and what a saved model keeps."""

    variances: np.ndarray
    diagnostics: pd.DataFrame
    reference: dict[str, Any]


def delta_variances(problem: Problem, settings: Settings, reference: Mapping[str, Any] | None) -> Delta:
    """Sample each division on its own, then add the covariance between divisions to the posterior variances."""
    weights = problem.cells.weights
    means, variances = np.full(weights.shape, np.nan), np.zeros(weights.shape)
    posteriors = []
    # A hospital's variance is a sum over its divisions, so with many their sampling errors average out.
    draws = max(settings.intervals.draws // (2 if len(weights) >= _MANY_DIVISIONS else 1), 20)
    for division in np.flatnonzero(weights.any(axis=1)):
        held = None
        if reference is not None:
            intercept, tau2 = reference["intercept_changes"][division], reference["tau2"][division]
            held = Population(np.array([intercept], dtype=float), np.array([[tau2]], dtype=float))
        seed = (settings.seed, 1 + int(division))
        posterior = sample(problem.alone(int(division)), draws, seed, held=held, checks_hospitals=False)
        present = weights[division] > 0
        means[division, present] = posterior.log_smrs.mean(axis=0, dtype=float)
        variances[division, present] = posterior.log_smrs.var(axis=0, dtype=float, ddof=1)
        posteriors.append((posterior.population(), posterior.diagnostics))
    populations, diagnostics = zip(*posteriors, strict=True)
    if reference is None:
        reference = {
            "intercept_changes": [population.intercepts.item() for population in populations],
            "tau2": [population.covariance.item() for population in populations],
            "log_smr_covariance": between_divisions(means).tolist(),
        }
    between = np.einsum("dh,de,eh->h", weights, np.array(reference["log_smr_covariance"]), weights)
    total = (weights**2 * variances).sum(axis=0) + np.maximum(between, 0)
    return Delta(total, pd.concat(diagnostics), dict(reference))


def between_divisions(means: np.ndarray) -> np.ndarray:
    """The covariance of each two divisions over the hospitals that have both, made positive semi-definite.

    `means` is [division, hospital], NaN where the hospital lacks the division.
    """
    pairwise = pd.DataFrame(means.T).cov(min_periods=2).fillna(0).to_numpy()
    values, vectors = np.linalg.eigh(pairwise)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def delta_limits(rsmr: np.ndarray, variances: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric interval around each RSMR, kept within 0 to 1."""
    margin = normal_quantile(level) * rsmr * np.sqrt(variances)
    return np.clip(rsmr - margin, 0, 1), np.clip(rsmr + margin, 0, 1)
