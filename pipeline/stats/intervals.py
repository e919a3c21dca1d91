"""Intervals and categories of the RSMR: the source's, and the joint model's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.settings import Settings
from pipeline.stats.compiled import serial_blas
from pipeline.stats.delta import Delta, delta_limits, delta_variances
from pipeline.stats.division import DivisionFit
from pipeline.stats.joint import Joint, correlation_table, joint_model
from pipeline.stats.mcmc.problem import build_problem
from pipeline.stats.rates import categories

# From this average correlation on, the delta and bootstrap intervals cover too rarely (benchmarks/coverage.py).
SHORTFALL_CORRELATION = 0.2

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

    `fit` has all the divisions. `bootstrap`, from
    `bootstrap_limits`, replaces the delta limits, and its notes are passed on. With the `reference` of an
    earlier result, its national quantities are held fixed, so that even a single hospital can be scored.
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

    is_scored = scores["hospital_id"].isin(problem.hospitals).to_numpy()
    variances = pd.Series(delta.variances, problem.hospitals).reindex(scores["hospital_id"]).to_numpy()
    rsmr = _with_limits(scores, variances, bootstrap, settings.intervals.level)
    rsmr_joint = _with_joint_results(scores, joint.hospitals, national_rate)
    has_too_few = (scores["volume"] < settings.report.min_cases).to_numpy() | ~is_scored
    for table in (rsmr, rsmr_joint):
        category = categories(table["upper"] < national_rate, table["lower"] > national_rate, has_too_few)
        table.insert(list(table).index("upper") + 1, "category", category)
    rsmr_joint["borderline"] &= ~has_too_few
    diagnostics = pd.concat([delta.diagnostics.assign(model="delta"), joint.diagnostics.assign(model="joint")])
    diagnostics = diagnostics[list(DIAGNOSTIC_TYPES)].astype(DIAGNOSTIC_TYPES)
    tables = {
        "hospital_rsmr": rsmr,
        "hospital_rsmr_joint": rsmr_joint,
        "division_correlations": correlation_table(divisions, joint.reference),
        "sampler_diagnostics": diagnostics.sort_values(["model", "parameter"], ignore_index=True),
    }
    kept = {"divisions": divisions, "delta": delta.reference, "joint": joint.reference}
    notes = [] if bootstrap is None else bootstrap.attrs["notes"]
    return IntervalResult(tables, [*notes, *_notes(tables, kept, is_scored, reference is not None)], kept)


def _with_limits(
    scores: pd.DataFrame, variances: np.ndarray, bootstrap: pd.DataFrame | None, level: float
) -> pd.DataFrame:
    """A hospital that no bootstrap round drew keeps its delta limits; one without a model could be anywhere."""
    lower, upper = delta_limits(scores["rsmr"].to_numpy(dtype=float), variances, level)
    table = scores.assign(lower=lower, upper=upper, interval_method="delta")
    columns = ["lower", "upper", "interval_method"]
    if bootstrap is not None:
        drawn = bootstrap.astype({"hospital_id": "str"}).dropna(subset=["lower", "upper"])
        drawn = drawn.assign(interval_method="bootstrap").set_index("hospital_id")[columns]
        table.update(drawn.reindex(table["hospital_id"]).reset_index(drop=True))
    table.loc[np.isnan(variances), columns] = [0.0, 1.0, "none"]
    return table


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
    return scores[["hospital_id", "volume", "observed"]].join(filled.reset_index(drop=True))


def _notes(
    tables: Mapping[str, pd.DataFrame], reference: Mapping[str, Any], is_scored: np.ndarray, is_held: bool
) -> Iterator[str]:
    correlation = reference["joint"].get("average_correlation")
    # A model saved by the first release has no lower limit.
    least = reference["joint"].get("average_correlation_lower", correlation)
    if least is not None and least >= SHORTFALL_CORRELATION:
        yield (
            f"A hospital's divisions move together: their estimated correlation averages {correlation:.2f}. "
            f"From {SHORTFALL_CORRELATION} up, the delta and bootstrap intervals in hospital_rsmr miss the true "
            "rate more often than their level says. Prefer hospital_rsmr_joint."
        )
    if unscored := np.count_nonzero(~is_scored):
        yield (
            f"{unscored:,} of {len(is_scored):,} hospitals have patients only in divisions whose model could "
            "not be estimated. They are rated too_few_cases, with limits of 0 and 1."
        )
    if unmixed := np.count_nonzero(~tables["sampler_diagnostics"]["is_mixed"]):
        yield (
            f"The sampler mixed poorly for {unmixed:,} of its quantities (see sampler_diagnostics), so the "
            "intervals are not to be relied on. Raise [intervals] draws and run again."
        )
    if is_held:
        yield (
            "Intervals hold the saved model's national quantities fixed. Ranks are among the hospitals in "
            "these data only."
        )
