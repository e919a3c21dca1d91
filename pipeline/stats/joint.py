"""The joint model, in which a hospital's effects in its divisions are correlated and inform each other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.settings import Settings
from pipeline.stats.mcmc.problem import Problem
from pipeline.stats.mcmc.sampler import Population, Posterior, sample


class Joint(NamedTuple):
    """A row for each of the problem's hospitals, how the sampler mixed, and what a saved model keeps."""

    hospitals: pd.DataFrame
    diagnostics: pd.DataFrame
    reference: dict[str, Any]


def joint_model(
    problem: Problem, national_rate: float, settings: Settings, reference: Mapping[str, Any] | None
) -> Joint:
    """Posterior medians, equal-tailed intervals, ranks and the probability of being worse than the nation."""
    held = None
    if reference is not None:
        held = Population(*(np.array(reference[key], float) for key in ("intercept_changes", "covariance")))
    posterior = sample(problem, settings.intervals.draws, (settings.seed, 0), held=held, checks_hospitals=True)
    tail = (1 - settings.intervals.level) / 2
    points = [tail, 0.5, 1 - tail]
    lower, smr, upper = np.exp(_quantiles(posterior.log_smrs, points, "linear").astype(float))
    rank_lower, rank, rank_upper = _quantiles(_ranks(posterior.log_smrs), points, "inverted_cdf").astype(np.int64)
    hospitals = pd.DataFrame(
        {
            "smr": smr,
            "rsmr": np.minimum(smr * national_rate, 1),
            "lower": np.minimum(lower * national_rate, 1),
            "upper": np.minimum(upper * national_rate, 1),
            "prob_worse": (posterior.log_smrs > 0).mean(axis=0),
            "rank": rank,
            "rank_lower": rank_lower,
            "rank_upper": rank_upper,
        },
        index=problem.hospitals,
    )
    kept = _reference(problem, posterior, tail) if reference is None else dict(reference)
    return Joint(hospitals, posterior.diagnostics, kept)


def _quantiles(draws: np.ndarray, points: list[float], method: Any) -> np.ndarray:
    """Over the first axis. Sorting contiguous rows first is several times faster than selecting in columns."""
    rows = draws.T.copy()
    rows.sort()
    return np.quantile(rows, points, axis=1, method=method, overwrite_input=True)


def _ranks(log_smrs: np.ndarray) -> np.ndarray:
    """Each hospital's place in each draw; 1 has the lowest mortality."""
    ranks = np.empty(log_smrs.shape, np.int32)
    places = np.arange(1, log_smrs.shape[1] + 1)
    for draw, values in enumerate(log_smrs):
        ranks[draw, np.argsort(values)] = places
    return ranks


def _reference(problem: Problem, posterior: Posterior, tail: float) -> dict[str, Any]:
    population = posterior.population()
    lower, upper = np.quantile(posterior.correlations, [tail, 1 - tail], axis=0)
    # A pair of divisions counts as much as it does in the hospitals' scores.
    pairs = np.triu(np.einsum("dh,eh->de", problem.cells.weights, problem.cells.weights), 1)
    typical = np.average(posterior.correlations.mean(axis=0), weights=pairs) if pairs.any() else None
    return {
        "intercept_changes": population.intercepts.tolist(),
        "covariance": population.covariance.tolist(),
        "correlation_lower": lower.tolist(),
        "correlation_upper": upper.tolist(),
        "average_correlation": None if typical is None else float(typical),
    }


def correlation_table(divisions: list[str], reference: Mapping[str, Any]) -> pd.DataFrame:
    """The whole matrix, a row per ordered pair, from what `joint_model` keeps."""
    count = len(divisions)
    covariance, lower, upper = (
        np.array(reference.get(key, []), dtype=float).reshape(count, count)
        for key in ("covariance", "correlation_lower", "correlation_upper")
    )
    sds, is_same = np.sqrt(np.diag(covariance)), np.eye(count, dtype=bool)
    matrices = {"correlation": covariance / np.outer(sds, sds), "lower": lower, "upper": upper}
    names = pd.Index(divisions, dtype="str")
    return pd.DataFrame(
        {
            "division": names.repeat(count),
            "other_division": names[np.tile(np.arange(count), count)],
            **{name: np.where(is_same, 1.0, matrix).ravel() for name, matrix in matrices.items()},
            "covariance": covariance.ravel(),
        }
    )
