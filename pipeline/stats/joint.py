"""The joint model, in which a hospital's effects in its divisions are correlated and inform each other."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.settings import Settings
from pipeline.stats.mcmc.diagnostics import effective_size_below
from pipeline.stats.mcmc.problem import Problem
from pipeline.stats.mcmc.sampler import CHAINS, Population, Posterior, affordable_doublings, sample

# Monte Carlo standard errors. Two runs' errors add, so a verdict at this edge changes once in 400 reruns.
BORDERLINE_ERRORS = 4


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
    draws = settings.intervals.draws
    doublings = affordable_doublings(problem, draws)
    posterior = sample(problem, draws, (settings.seed, 0), held=held, checks_hospitals=True, doublings=doublings)
    tail = (1 - settings.intervals.level) / 2
    points = [tail, 0.5, 1 - tail]
    limits = _quantiles(posterior.log_smrs, points, "linear").astype(float)
    lower, smr, upper = np.exp(limits)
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
            "borderline": _is_borderline(posterior.log_smrs, limits, tail),
        },
        index=problem.hospitals,
    )
    kept = _reference(problem, posterior, tail) if reference is None else dict(reference)
    return Joint(hospitals, posterior.diagnostics, kept)


def _is_borderline(log_smrs: np.ndarray, limits: np.ndarray, tail: float) -> np.ndarray:
    """Whether the share of draws on the far side of the nation is within Monte Carlo error of `tail`."""
    lower, median, upper = limits
    nearer = np.asarray(np.where(median > 0, lower, upper))
    above = (log_smrs > 0).mean(axis=0)
    size = effective_size_below(log_smrs.reshape(CHAINS, -1, len(median)), nearer)
    # On this scale a share's standard error is the same whatever the share.
    gap = np.arcsin(np.sqrt(np.minimum(above, 1 - above))) - np.arcsin(np.sqrt(tail))
    # Few draws cannot tell a small share from none, but their distance from the nation can.
    nearest = np.maximum(log_smrs.min(axis=0), -log_smrs.max(axis=0))
    is_far = nearest > (upper - lower) / 2
    return np.asarray((2 * np.sqrt(np.minimum(size, len(log_smrs))) * np.abs(gap) < BORDERLINE_ERRORS) & ~is_far)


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
    averages = np.einsum("nde,de->n", posterior.correlations, pairs / pairs.sum()) if pairs.any() else None
    return {
        "intercept_changes": population.intercepts.tolist(),
        "covariance": population.covariance.tolist(),
        "correlation_lower": lower.tolist(),
        "correlation_upper": upper.tolist(),
        "average_correlation": None if averages is None else float(averages.mean()),
        "average_correlation_lower": None if averages is None else float(np.quantile(averages, tail)),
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
