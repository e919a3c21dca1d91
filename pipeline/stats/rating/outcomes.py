"""Observed-over-expected measures of each hospital, as California's OSHPD and AHRQ define them, and the exact test."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from pipeline.errors import InputError
from pipeline.settings.analysis import OutcomeSettings
from pipeline.stats.compiled import kernel, subroutine
from pipeline.stats.standardization import adjusted_rate, benchmark_comparison, categories, crude_rate
from pipeline.stats.variables import Groups, factorize, grouped

# Counts less likely than this are dropped as the work goes on, which spares the processor's slow subnormal
# arithmetic. At most one is dropped per patient, so tails above 1e-280 lose nothing that shows.
NEGLIGIBLE = 1e-300


def hospital_outcomes(
    risks: pd.DataFrame,
    chosen: OutcomeSettings,
    *,
    level: float,
    min_cases: int,
    national_rate: float | None = None,
    division_rates: Mapping[str, float] | None = None,
) -> dict[str, pd.DataFrame]:
    """The tables `hospital_outcomes` and `division_outcomes`.

    `risks` has a row per patient: division, hospital_id, died, and risk, the probability of death. When the
    risks come from a saved model, pass that model's `national_rate` and `division_rates`: they replace the
    rates observed in `risks`. A reference rate in the settings outranks both. With a column `is_scored`, only
    the patients that it marks count toward the minimum of cases.
    """
    risk, died = risks["risk"].to_numpy(dtype=float), risks["died"].to_numpy(dtype=float)
    is_scored = risks["is_scored"].to_numpy(dtype=bool) if "is_scored" in risks else np.ones(len(risks), bool)
    hospital, hospitals = factorize(risks["hospital_id"])
    division, divisions = factorize(risks["division"])
    _check_divisions(chosen, sorted({*divisions, *(division_rates or {})}))
    measures = partial(_measures, chosen=chosen, level=level, min_cases=min_cases)

    counts = _counts(risk, died, is_scored, hospital, hospitals)
    overall = measures(counts, chosen.reference_rate or national_rate, chosen.benchmark)

    rates = {**(division_rates or {}), **chosen.division_reference_rates}
    by_division = [overall[:0].assign(division=pd.array([], dtype="str"))]
    for code, name in enumerate(divisions):
        rows = np.flatnonzero(division == code)
        counts = _counts(risk[rows], died[rows], is_scored[rows], hospital[rows], hospitals)
        rate, benchmark = rates.get(name), chosen.division_benchmarks.get(name)
        if len(divisions) == 1 and name not in chosen.division_reference_rates:
            rate, benchmark = chosen.reference_rate or rate, benchmark or chosen.benchmark
        by_division.append(measures(counts, rate, benchmark).assign(division=name))
    divided = pd.concat(by_division).sort_values(["hospital_id", "division"], ignore_index=True)
    divided.insert(1, "division", divided.pop("division"))
    return {"hospital_outcomes": overall, "division_outcomes": divided}


def comparable_divisions(models: pd.DataFrame, patient_coefficients: pd.DataFrame) -> list[str]:
    """Those whose risks can tell hospitals apart. A model of one hospital's patients expects just what it observed."""
    has_risks = models["division"].isin(patient_coefficients["division"]) & (models["hospitals"] > 1)
    return list(models["division"][has_risks | (models["status"] != "not_estimable")])


def _check_divisions(chosen: OutcomeSettings, divisions: list[str]) -> None:
    for key in ("division_reference_rates", "division_benchmarks"):
        if unknown := sorted(set(getattr(chosen, key)) - set(divisions)):
            raise InputError(
                f"[outcomes] {key} names {', '.join(unknown)}, but the divisions with patients are "
                f"{', '.join(divisions) or 'none'}. Correct the name, or remove it."
            )


def _counts(
    risk: np.ndarray, died: np.ndarray, is_scored: np.ndarray, hospital: np.ndarray, hospitals: list[str]
) -> pd.DataFrame:
    """Everything that needs patient rows, for the hospitals that have any."""
    groups = grouped(risk, hospital, len(hospitals))
    owner = np.repeat(np.arange(len(hospitals)), groups.sizes)
    observed = np.bincount(hospital, died, len(hospitals)).astype(np.int64)
    expected = np.bincount(owner, groups.values, len(hospitals)).astype(float)
    counts = pd.DataFrame(
        {
            "hospital_id": pd.array(hospitals, dtype="str"),
            "volume": groups.sizes,
            "scored": np.bincount(hospital[is_scored], minlength=len(hospitals)),
            "observed": observed,
            "expected": expected,
            "variance": np.bincount(owner, groups.values * (1 - groups.values), len(hospitals)),
            "p_value": exact_tails(groups, observed, observed > expected),
        }
    )
    return counts[counts["volume"] > 0].reset_index(drop=True)


def _measures(
    counts: pd.DataFrame,
    reference_rate: float | None,
    benchmark: float | None,
    chosen: OutcomeSettings,
    level: float,
    min_cases: int,
) -> pd.DataFrame:
    volume, observed, expected, variance, p_value = (
        counts[name].to_numpy() for name in ("volume", "observed", "expected", "variance", "p_value")
    )
    if reference_rate is None:
        reference_rate = float(observed.sum() / max(volume.sum(), 1))
    benchmark = benchmark or reference_rate
    adjusted = adjusted_rate(observed, expected, variance, volume, reference_rate, level=level, limits=chosen.limits)
    crude = crude_rate(observed, volume, reference_rate, level=level)
    differs = p_value < chosen.significance
    added = dict(  # noqa: C408
        observed_rate=crude.rate,
        expected_rate=expected / volume,
        oe_ratio=observed / np.where(expected > 0, expected, np.nan),
        reference_rate=reference_rate,
        adjusted_rate=adjusted.rate,
        std_error=adjusted.std_error,
        lower=adjusted.lower,
        upper=adjusted.upper,
        limits_method=chosen.limits,
        p_value=p_value,
        # Doubled, because the data chose which tail to look at.
        fdr_p_value=false_discovery_control(np.minimum(2 * p_value, 1)),
        category=categories(
            differs & (observed <= expected),
            differs & (observed > expected),
            counts["scored"] < max(min_cases, 1),
        ),
        observed_rate_lower=crude.lower,
        observed_rate_upper=crude.upper,
        benchmark=benchmark,
        benchmark_comparison=benchmark_comparison(adjusted.lower, adjusted.upper, benchmark),
    )
    return pd.DataFrame(dict(counts.drop(columns=["variance", "p_value"]).items()) | added)


def exact_tails(risks: Groups, observed: np.ndarray, is_upper: np.ndarray) -> np.ndarray:
    """For each group, P(X >= observed) where `is_upper`, and otherwise P(X <= observed).

    The count's distribution, the Poisson-binomial, is built one patient at a time, only as far as the count that
    matters. Nothing is ever subtracted from a probability of a count, so a tail keeps its relative accuracy however
    small it is.
    """
    tails = np.empty(len(observed))
    _tails(risks.values, risks.starts, np.array(observed, np.int64), np.array(is_upper, bool), tails)
    return np.minimum(tails, 1)


@kernel
def _tails(
    risks: np.ndarray, starts: np.ndarray, observed: np.ndarray, is_upper: np.ndarray, tails: np.ndarray
) -> None:
    for group in range(len(tails)):
        cut = observed[group] if is_upper[group] else observed[group] + 1
        below, reached = _split(risks[starts[group] : starts[group + 1]], cut)
        tails[group] = reached if is_upper[group] else below


@subroutine
def _split(risks: np.ndarray, cut: int) -> tuple[float, float]:
    """P(X < cut) and P(X >= cut), each summed on its own."""
    if cut == 0:
        return 0.0, 1.0
    # Position k holds P(X = k - 1). Only positions low to high are live.
    old, new = np.zeros(cut + 2), np.zeros(cut + 2)
    old[1] = 1.0
    low = high = 1
    reached = 0.0
    for risk in risks:
        old[low - 1] = old[high + 1] = 0.0
        if high == cut:
            reached += old[cut] * risk
        else:
            high += 1
        died, lived, result = old[low - 1 : high], old[low : high + 1], new[low : high + 1]
        for k in range(len(result)):
            result[k] = died[k] * risk + lived[k] * (1.0 - risk)
        old, new = new, old
        while low < high and old[low] < NEGLIGIBLE:
            low += 1
        while low < high and old[high] < NEGLIGIBLE:
            high -= 1
    below = 0.0
    for k in range(low, high + 1):
        below += old[k]
    return (below if below >= NEGLIGIBLE else 0.0), reached
