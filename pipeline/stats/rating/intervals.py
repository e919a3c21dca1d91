"""The RSMR with its intervals and categories: the source's, and the joint model's.

The hospital-wide mortality report describes posterior variances and the delta method. In the joint model, a hospital's
effects in its divisions are correlated and inform each other.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pipeline.notes import Note, Other
from pipeline.settings.analysis import IntervalSettings
from pipeline.stats.compiled import serial_blas
from pipeline.stats.mcmc.diagnostics import effective_size_below
from pipeline.stats.mcmc.sampler import (
    CHAINS,
    Population,
    Posterior,
    Problem,
    affordable_doublings,
    build_problem,
    sample,
)
from pipeline.stats.models.division import DivisionFit, observed_rate
from pipeline.stats.standardization import categories, normal_quantile

# From this average correlation on, the delta and bootstrap intervals cover too rarely (benchmarks/coverage.py).
SHORTFALL_CORRELATION = 0.2
# The joint model has not mixed if more than this share of hospitals' rates have not. Among thousands, a few fail
# by chance.
UNSETTLED_SHARE = 0.01

_LIMITS = ["lower", "upper", "interval_method"]
DIAGNOSTIC_TYPES = {
    "model": "str",
    "parameter": "str",
    "r_hat": "float64",
    "effective_size": "float64",
    "is_mixed": "bool",
}

_MANY_DIVISIONS = 10
MAX_JOINT_DIVISIONS = 30
"""A sweep's cost grows with the cube of their number, and beyond this the data say little of each correlation."""
_TOO_MANY_DIVISIONS = "there are too many divisions for the joint model, so it was skipped. Group them into fewer."

# Monte Carlo standard errors. Two runs' errors add, so a verdict at this edge changes once in 400 reruns.
BORDERLINE_ERRORS = 4


@dataclass(frozen=True)
class IntervalResult:
    """What `hospital_intervals` finds."""

    tables: dict[str, pd.DataFrame]
    """hospital_rsmr, hospital_rsmr_joint, division_correlations and sampler_diagnostics."""
    notes: list[str]
    """Sentences that a reader of the tables should see."""
    national: dict[str, Any]
    """The national quantities, as JSON values and without any hospital's identifier."""
    joint_failure: str
    """Why the joint model gives no result to rely on, as the end of a sentence; empty if it does."""
    unsettled: list[str]
    """The hospitals whose rates in the joint model have not mixed."""
    is_joint_skipped: bool = False
    """For too many divisions. Its table then holds the figures that say nothing either way."""


class Sampled(NamedTuple):
    """A row for each of the problem's hospitals, how the sampler mixed, and what a saved model keeps."""

    hospitals: pd.DataFrame
    diagnostics: pd.DataFrame
    national: dict[str, Any]


def hospital_scores(fit: DivisionFit, national_rate: float | None = None) -> pd.DataFrame:
    """Each hospital's volume-weighted log mean of SMRs, and its RSMR, from the fits of all divisions.

    `volume` and `observed` count every stay, and `scored` those in divisions that could be estimated. A hospital
    with none of those has nothing to tell it from the average: its SMR is 1 and its reliability 0.
    """
    rate = observed_rate(fit) if national_rate is None else national_rate
    scores = fit.risks.groupby("hospital_id")["died"].agg(volume="size", observed="sum").astype(np.int64)
    cells = fit.smrs.sort_values(["hospital_id", "division"])
    prior = cells["volume"] ** 2.0 * fit.models.set_index("division")["tau2"][cells["division"]].to_numpy()
    parts = {
        "volume": cells["volume"],
        "log_smr": cells["volume"] * np.log(cells["smr"]),
        "prior": prior,
        "explained": prior * cells["reliability"],
    }
    sums = pd.DataFrame(parts, dtype=float).groupby(cells["hospital_id"]).sum().reindex(scores.index)
    scores.insert(1, "scored", sums["volume"].fillna(0).astype(np.int64))
    scores["smr"] = np.exp((sums["log_smr"] / sums["volume"]).fillna(0))
    scores["rsmr"] = (scores["smr"] * rate).clip(upper=1)
    scores["reliability"] = (sums["explained"] / sums["prior"]).fillna(0)
    return scores.reset_index()


@serial_blas()
def hospital_intervals(
    fit: DivisionFit,
    national_rate: float,
    chosen: IntervalSettings,
    *,
    seed: int,
    min_cases: int,
    bootstrap: pd.DataFrame | None = None,
    saved: Mapping[str, Any] | None = None,
) -> IntervalResult:
    """Each hospital's RSMR with its interval and category, and the joint model.

    `fit` has all the divisions. `bootstrap`, from `bootstrap_limits`, replaces the RSMR's limits, and its
    notes are passed on. With an earlier result's national quantities as `saved`, they are held fixed, so that
    even a single hospital can be scored. Where an RSMR gets no limits, `hospital_ratings` gives it a category.
    """
    scores = (
        hospital_scores(fit, national_rate).astype({"hospital_id": "str"}).sort_values("hospital_id", ignore_index=True)
    )
    if saved is None:
        divisions = sorted(fit.models.loc[fit.models["status"] != "not_estimable", "division"].astype("str"))
    else:
        divisions = list(saved["divisions"])
    problem = build_problem(divisions, fit)
    saved = saved or {}
    is_skipped = len(divisions) > MAX_JOINT_DIVISIONS and not saved.get("joint")
    empty = pd.DataFrame({"variance": []}), pd.DataFrame(columns=list(DIAGNOSTIC_TYPES))
    delta, joint = (Sampled(*empty, saved.get(model, {})) for model in ("delta", "joint"))
    if problem.hospitals:
        delta = delta_variances(problem, chosen.draws, seed, saved.get("delta"))
    if problem.hospitals and not is_skipped:
        joint = joint_model(problem, national_rate, chosen, seed, saved.get("joint"))

    has_too_few = scores["scored"] < max(min_cases, 1)
    rsmr_joint = _with_joint_results(scores, joint.hospitals, national_rate)
    rsmr_joint["borderline"] &= ~has_too_few
    diagnostics = pd.concat([delta.diagnostics.assign(model="delta"), joint.diagnostics.assign(model="joint")])
    diagnostics = diagnostics[list(DIAGNOSTIC_TYPES)].astype(DIAGNOSTIC_TYPES)
    # Only the rates that get a verdict matter: a correlation that the data hardly tell may mix slowly and move none.
    judged = scores["hospital_id"][scores["scored"] > 0 if has_too_few.all() else ~has_too_few]
    slow = diagnostics.query("model == 'joint' and not is_mixed")["parameter"]
    unsettled = judged[("smr[" + judged + "]").isin(slow)].tolist()
    failure = (
        _TOO_MANY_DIVISIONS if is_skipped else _joint_failure(len(judged), len(unsettled), saved.get("has_mixed", True))
    )

    if chosen.method == "delta":
        variances = delta.hospitals["variance"].reindex(scores["hospital_id"]).to_numpy()
        margin = normal_quantile(chosen.level) * scores["rsmr"] * np.sqrt(variances)
        lower, upper = (scores["rsmr"] - margin).clip(0, 1), (scores["rsmr"] + margin).clip(0, 1)
        rsmr = scores.assign(lower=lower, upper=upper, interval_method="delta")
    elif failure:
        rsmr = scores.assign(lower=np.nan, upper=np.nan, interval_method="unmixed")
    else:
        lower, upper = np.minimum(rsmr_joint["lower"], scores["rsmr"]), np.maximum(rsmr_joint["upper"], scores["rsmr"])
        rsmr = scores.assign(lower=lower, upper=upper, interval_method="joint")
    if bootstrap is not None:
        drawn = bootstrap.astype({"hospital_id": "str"}).dropna(subset=["lower", "upper"])
        drawn = drawn.assign(interval_method="bootstrap").set_index("hospital_id")[_LIMITS]
        rsmr.update(drawn.reindex(rsmr["hospital_id"]).reset_index(drop=True))
    anywhere = [np.nan, np.nan] if failure and chosen.method == "joint" else [0.0, 1.0]
    rsmr.loc[scores["scored"] == 0, _LIMITS] = [*anywhere, "none"]
    for table in (rsmr, rsmr_joint):
        category = categories(table["upper"] < national_rate, table["lower"] > national_rate, has_too_few)
        table.insert(list(table).index("upper") + 1, "category", category)
    rsmr["category"] = rsmr["category"].mask(rsmr["interval_method"] == "joint", rsmr_joint["category"])

    tables = {
        "hospital_rsmr": rsmr,
        "hospital_rsmr_joint": rsmr_joint,
        "division_correlations": correlation_table([] if is_skipped else divisions, joint.national),
        "sampler_diagnostics": diagnostics.sort_values(["model", "parameter"], ignore_index=True),
    }
    kept = dict(saved) or {
        "divisions": divisions,
        "delta": delta.national,
        "joint": joint.national,
        "has_mixed": not failure,
        "average_smr": {"joint": _average_smr(rsmr_joint), "rsmr": _average_smr(rsmr)},
    }
    notes = [] if bootstrap is None else bootstrap.attrs["notes"]
    notes = [*notes, *_notes(tables, kept, failure, bool(saved))]
    return IntervalResult(tables, notes, kept, failure, unsettled, is_skipped)


def _joint_failure(hospitals: int, unsettled: int, has_saved_mixed: bool) -> str:
    if not hospitals:
        return "no hierarchical model could be fitted, so the joint model was skipped."
    if not has_saved_mixed:
        return "the joint model's sampler had not mixed when the saved model was made. Its maker can raise the draws."
    if unsettled > UNSETTLED_SHARE * hospitals:
        return "the joint model's sampler has not mixed. Raise [intervals] draws and run again."
    return ""


def _average_smr(table: pd.DataFrame) -> float:
    return float(np.average(table["smr"], weights=table["scored"])) if table["scored"].any() else 1.0


def _with_joint_results(scores: pd.DataFrame, results: pd.DataFrame, national_rate: float) -> pd.DataFrame:
    """A hospital without a model gets the figures that say nothing either way."""
    last = max(len(results), 1)
    unknown = {
        "smr": 1.0,
        "rsmr": float(national_rate),
        "lower": 0.0,
        "upper": 1.0,
        "prob_worse": 0.5,
        "rank": (last + 1) // 2,
        "rank_lower": 1,
        "rank_upper": last,
        "borderline": False,
    }
    filled = (
        results.reindex(index=scores["hospital_id"], columns=list(unknown))
        .astype(float)
        .fillna(unknown | {"borderline": 0})
    )
    filled = filled.astype({name: type(value) for name, value in unknown.items()})
    return scores[["hospital_id", "volume", "scored", "observed"]].join(filled.reset_index(drop=True))


def _notes(
    tables: Mapping[str, pd.DataFrame], national: Mapping[str, Any], joint_failure: str, is_held: bool
) -> Iterator[str]:
    methods = tables["hospital_rsmr"]["interval_method"]
    least = national["joint"].get("average_correlation_lower")
    if least is not None and least >= SHORTFALL_CORRELATION:
        consequence = (
            f"From {SHORTFALL_CORRELATION} up, the delta and bootstrap intervals in hospital_rsmr miss the true "
            "rate more often than their level says. Prefer hospital_rsmr_joint."
            if methods.isin(["delta", "bootstrap"]).any()
            else "The joint model allows for that."
        )
        average = f"{national['joint']['average_correlation']:.2f}"
        yield Note(
            "A hospital's divisions move together: their estimated correlation averages {}. {}", average, consequence
        )
    if unscored := np.count_nonzero(methods == "none"):
        yield Note(
            "{} of {} have no patient for whom a model could be estimated, so their RSMRs say nothing.",
            Other(int(unscored)),
            Other(len(methods), "hospital"),
        )
    if joint_failure and (methods != "none").any():
        yield Note("The figures in hospital_rsmr_joint are not to be relied on, because {}", joint_failure)
    diagnostics = tables["sampler_diagnostics"]
    if (methods == "delta").any() and not diagnostics.loc[diagnostics["model"] == "delta", "is_mixed"].all():
        yield (
            "The delta interval's sampler mixed poorly (see sampler_diagnostics), so the limits in hospital_rsmr "
            "are not to be relied on. Raise [intervals] draws and run again."
        )
    if is_held:
        yield (
            "Intervals hold the saved model's national quantities fixed. Ranks are among the hospitals in "
            "these data only."
        )


def delta_variances(problem: Problem, draws: int, seed: int, saved: Mapping[str, Any] | None) -> Sampled:
    """Of each log SMR: the posterior variances of divisions sampled apart, and the covariance between them."""
    weights = problem.cells.weights
    means, variances = np.full(weights.shape, np.nan), np.zeros(weights.shape)
    posteriors = []
    # A hospital's variance is a sum over its divisions, so with many their sampling errors average out.
    draws = max(draws // (2 if len(weights) >= _MANY_DIVISIONS else 1), 20)
    for division in np.flatnonzero(weights.any(axis=1)):
        held = None
        if saved is not None:
            intercept, tau2 = saved["intercept_changes"][division], saved["tau2"][division]
            held = Population(np.array([intercept], dtype=float), np.array([[tau2]], dtype=float))
        stream = (seed, 1 + int(division))
        posterior = sample(problem.alone(int(division)), draws, stream, held=held, checks_hospitals=False)
        present = weights[division] > 0
        means[division, present] = posterior.log_smrs.mean(axis=0, dtype=float)
        variances[division, present] = posterior.log_smrs.var(axis=0, dtype=float, ddof=1)
        posteriors.append((posterior.population(), posterior.diagnostics))
    populations, diagnostics = zip(*posteriors, strict=True)
    if saved is None:
        saved = {
            "intercept_changes": [population.intercepts.item() for population in populations],
            "tau2": [population.covariance.item() for population in populations],
            "log_smr_covariance": between_divisions(means).tolist(),
        }
    between = np.einsum("dh,de,eh->h", weights, np.array(saved["log_smr_covariance"]), weights)
    total = (weights**2 * variances).sum(axis=0) + np.maximum(between, 0)
    return Sampled(pd.DataFrame({"variance": total}, problem.hospitals), pd.concat(diagnostics), dict(saved))


def between_divisions(means: np.ndarray) -> np.ndarray:
    """The covariance of each two divisions over the hospitals that have both, made positive semi-definite.

    `means` is [division, hospital], NaN where the hospital lacks the division.
    """
    pairwise = pd.DataFrame(means.T).cov(min_periods=2).fillna(0).to_numpy()
    values, vectors = np.linalg.eigh(pairwise)
    return (vectors * np.maximum(values, 0)) @ vectors.T


def joint_model(
    problem: Problem, national_rate: float, chosen: IntervalSettings, seed: int, saved: Mapping[str, Any] | None
) -> Sampled:
    """Posterior medians, equal-tailed intervals, ranks and the probability of being worse than the nation."""
    held = None
    if saved is not None:
        held = Population(*(np.array(saved[key], float) for key in ("intercept_changes", "covariance")))
    draws = chosen.draws
    doublings = affordable_doublings(problem, draws)
    posterior = sample(problem, draws, (seed, 0), held=held, checks_hospitals=True, doublings=doublings)
    tail = (1 - chosen.level) / 2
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
    kept = _national(problem, posterior, tail) if saved is None else dict(saved)
    return Sampled(hospitals, posterior.diagnostics, kept)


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


def _national(problem: Problem, posterior: Posterior, tail: float) -> dict[str, Any]:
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


def correlation_table(divisions: list[str], national: Mapping[str, Any]) -> pd.DataFrame:
    """The whole matrix, a row per ordered pair, from what `joint_model` keeps."""
    count = len(divisions)
    covariance, lower, upper = (
        np.array(national.get(key, []), dtype=float).reshape(count, count)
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
