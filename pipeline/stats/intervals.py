"""Intervals and categories of the RSMR: the source's, and the joint model's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.notes import Note, Other
from pipeline.settings import Settings
from pipeline.stats.compiled import serial_blas
from pipeline.stats.delta import Delta, delta_limits, delta_variances
from pipeline.stats.division import DivisionFit
from pipeline.stats.joint import Joint, correlation_table, joint_model
from pipeline.stats.mcmc.problem import build_problem
from pipeline.stats.rates import categories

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


@dataclass(frozen=True)
class IntervalResult:
    """What `hospital_intervals` finds."""

    tables: dict[str, pd.DataFrame]
    """hospital_rsmr, hospital_rsmr_joint, division_correlations and sampler_diagnostics."""
    notes: list[str]
    """Sentences that a reader of the tables should see."""
    reference: dict[str, Any]
    """The national quantities, as JSON values and without any hospital's identifier."""
    joint_failure: str
    """Why the joint model gives no result to rely on, as the end of a sentence; empty if it does."""
    unsettled: list[str]
    """The hospitals whose rates in the joint model have not mixed."""


@serial_blas()
def hospital_intervals(
    scores: pd.DataFrame,
    fit: DivisionFit,
    national_rate: float,
    settings: Settings,
    *,
    bootstrap: pd.DataFrame | None = None,
    reference: Mapping[str, Any] | None = None,
) -> IntervalResult:
    """Add intervals and categories to `scores`, and fit the joint model.

    `fit` has all the divisions. `bootstrap`, from `bootstrap_limits`, replaces the limits of `scores`, and its
    notes are passed on. With the `reference` of an earlier result, its national quantities are held fixed, so that
    even a single hospital can be scored. Where `scores` gets no limits, `hospital_ratings` gives it a category.
    """
    scores = scores.astype({"hospital_id": "str"}).sort_values("hospital_id", ignore_index=True)
    if reference is None:
        divisions = sorted(fit.models.loc[fit.models["status"] != "not_estimable", "division"].astype("str"))
    else:
        divisions = list(reference["divisions"])
    problem = build_problem(divisions, fit)
    saved = reference or {}
    if problem.hospitals:
        delta = delta_variances(problem, settings, saved.get("delta"))
        joint = joint_model(problem, national_rate, settings, saved.get("joint"))
    else:
        unsampled = pd.DataFrame(columns=list(DIAGNOSTIC_TYPES))
        delta = Delta(np.empty(0), unsampled, saved.get("delta", {}))
        joint = Joint(pd.DataFrame(), unsampled, saved.get("joint", {}))

    has_too_few = scores["scored"] < max(settings.report.min_cases, 1)
    rsmr_joint = _with_joint_results(scores, joint.hospitals, national_rate)
    rsmr_joint["borderline"] &= ~has_too_few
    diagnostics = pd.concat([delta.diagnostics.assign(model="delta"), joint.diagnostics.assign(model="joint")])
    diagnostics = diagnostics[list(DIAGNOSTIC_TYPES)].astype(DIAGNOSTIC_TYPES)
    # Only the rates that get a verdict matter: a correlation that the data hardly tell may mix slowly and move none.
    judged = scores["hospital_id"][scores["scored"] > 0 if has_too_few.all() else ~has_too_few]
    slow = diagnostics.query("model == 'joint' and not is_mixed")["parameter"]
    unsettled = judged[("smr[" + judged + "]").isin(slow)].tolist()
    failure = _joint_failure(len(judged), len(unsettled), saved.get("has_mixed", True))

    if settings.intervals.method == "delta":
        variances = pd.Series(delta.variances, problem.hospitals).reindex(scores["hospital_id"]).to_numpy()
        lower, upper = delta_limits(scores["rsmr"].to_numpy(dtype=float), variances, settings.intervals.level)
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
    anywhere = [np.nan, np.nan] if failure and settings.intervals.method == "joint" else [0.0, 1.0]
    rsmr.loc[scores["scored"] == 0, _LIMITS] = [*anywhere, "none"]
    for table in (rsmr, rsmr_joint):
        category = categories(table["upper"] < national_rate, table["lower"] > national_rate, has_too_few)
        table.insert(list(table).index("upper") + 1, "category", category)
    rsmr["category"] = rsmr["category"].mask(rsmr["interval_method"] == "joint", rsmr_joint["category"])

    tables = {
        "hospital_rsmr": rsmr,
        "hospital_rsmr_joint": rsmr_joint,
        "division_correlations": correlation_table(divisions, joint.reference),
        "sampler_diagnostics": diagnostics.sort_values(["model", "parameter"], ignore_index=True),
    }
    kept = dict(saved) or {
        "divisions": divisions,
        "delta": delta.reference,
        "joint": joint.reference,
        "has_mixed": not failure,
        "average_smr": {"joint": _average_smr(rsmr_joint), "rsmr": _average_smr(rsmr)},
    }
    notes = [] if bootstrap is None else bootstrap.attrs["notes"]
    notes = [*notes, *_notes(tables, kept, failure, reference is not None)]
    return IntervalResult(tables, notes, kept, failure, unsettled)


def _joint_failure(hospitals: int, unsettled: int, has_saved_mixed: bool) -> str:
    if not hospitals:
        return "none of their divisions has a hierarchical model, so the joint model was skipped."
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
    tables: Mapping[str, pd.DataFrame], reference: Mapping[str, Any], joint_failure: str, is_held: bool
) -> Iterator[str]:
    methods = tables["hospital_rsmr"]["interval_method"]
    least = reference["joint"].get("average_correlation_lower")
    if least is not None and least >= SHORTFALL_CORRELATION:
        consequence = (
            f"From {SHORTFALL_CORRELATION} up, the delta and bootstrap intervals in hospital_rsmr miss the true "
            "rate more often than their level says. Prefer hospital_rsmr_joint."
            if methods.isin(["delta", "bootstrap"]).any()
            else "The joint model allows for that."
        )
        average = f"{reference['joint']['average_correlation']:.2f}"
        yield Note(
            "A hospital's divisions move together: their estimated correlation averages {}. {}", average, consequence
        )
    if unscored := np.count_nonzero(methods == "none"):
        yield Note(
            "{} of {} have patients only in divisions whose model could not be estimated, so their RSMRs say nothing.",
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
