"""Observed-over-expected measures of each hospital, as California's OSHPD and AHRQ define them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.stats.groups import grouped, sorted_codes
from pipeline.stats.rates import adjusted_rate, categories, compare, observed_rate
from pipeline.stats.tails import exact_tails


def hospital_outcomes(
    risks: pd.DataFrame,
    settings: Settings,
    *,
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
    hospital, hospitals = sorted_codes(risks["hospital_id"])
    division, divisions = sorted_codes(risks["division"])
    _check_risks(risk)
    _check_divisions(settings, sorted({*divisions, *(division_rates or {})}))
    chosen = settings.outcomes

    counts = _counts(risk, died, is_scored, hospital, hospitals)
    overall = _measures(counts, chosen.reference_rate or national_rate, chosen.benchmark, settings)

    rates = {**(division_rates or {}), **chosen.division_reference_rates}
    by_division = [overall[:0].assign(division=divisions[:0])]
    for code, name in enumerate(divisions):
        rows = np.flatnonzero(division == code)
        counts = _counts(risk[rows], died[rows], is_scored[rows], hospital[rows], hospitals)
        rate, benchmark = rates.get(name), chosen.division_benchmarks.get(name)
        if len(divisions) == 1 and name not in chosen.division_reference_rates:
            rate, benchmark = chosen.reference_rate or rate, benchmark or chosen.benchmark
        by_division.append(_measures(counts, rate, benchmark, settings).assign(division=name))
    divided = pd.concat(by_division).sort_values(["hospital_id", "division"], ignore_index=True)
    divided.insert(1, "division", divided.pop("division"))
    return {"hospital_outcomes": overall, "division_outcomes": divided}


def comparable_divisions(models: pd.DataFrame, patient_coefficients: pd.DataFrame) -> list[str]:
    """Those whose risks can tell hospitals apart. A model of one hospital's patients expects just what it observed."""
    has_risks = models["division"].isin(patient_coefficients["division"]) & (models["hospitals"] > 1)
    return list(models["division"][has_risks | (models["status"] != "not_estimable")])


def _check_risks(risk: np.ndarray) -> None:
    if faults := np.count_nonzero(~((risk >= 0) & (risk <= 1))):
        raise InputError(
            f"{faults:,} expected probabilities are missing or outside 0 to 1. Give one for every patient, "
            "as a proportion, not in percent."
        )


def _check_divisions(settings: Settings, divisions: list[str]) -> None:
    for key in ("division_reference_rates", "division_benchmarks"):
        if unknown := sorted(set(getattr(settings.outcomes, key)) - set(divisions)):
            raise InputError(
                f"[outcomes] {key} names {', '.join(unknown)}, but the divisions with patients are "
                f"{', '.join(divisions) or 'none'}. Correct the name, or remove it."
            )


def _counts(
    risk: np.ndarray, died: np.ndarray, is_scored: np.ndarray, hospital: np.ndarray, hospitals: pd.Index
) -> pd.DataFrame:
    """Everything that needs patient rows, for the hospitals that have any."""
    groups = grouped(risk, hospital, len(hospitals))
    owner = np.repeat(np.arange(len(hospitals)), groups.sizes)
    observed = np.bincount(hospital, died, len(hospitals)).astype(np.int64)
    expected = np.bincount(owner, groups.values, len(hospitals)).astype(float)
    counts = pd.DataFrame(
        {
            "hospital_id": hospitals,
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
    counts: pd.DataFrame, reference_rate: float | None, benchmark: float | None, settings: Settings
) -> pd.DataFrame:
    volume, observed, expected, variance, p_value = (
        counts[name].to_numpy() for name in ("volume", "observed", "expected", "variance", "p_value")
    )
    if reference_rate is None:
        reference_rate = float(observed.sum() / max(volume.sum(), 1))
    benchmark = benchmark or reference_rate
    level, limits = settings.intervals.level, settings.outcomes.limits
    adjusted = adjusted_rate(observed, expected, variance, volume, reference_rate, level=level, limits=limits)
    crude = observed_rate(observed, volume, reference_rate, level=level)
    differs = p_value < settings.outcomes.significance
    return counts.drop(columns=["variance", "p_value"]).assign(
        observed_rate=crude.rate,
        expected_rate=expected / volume,
        oe_ratio=observed / np.where(expected > 0, expected, np.nan),
        reference_rate=reference_rate,
        adjusted_rate=adjusted.rate,
        std_error=adjusted.std_error,
        lower=adjusted.lower,
        upper=adjusted.upper,
        limits_method=limits,
        p_value=p_value,
        # Doubled, because the data chose which tail to look at.
        fdr_p_value=false_discovery_control(np.minimum(2 * p_value, 1)),
        category=categories(
            differs & (observed <= expected),
            differs & (observed > expected),
            counts["scored"] < max(settings.report.min_cases, 1),
        ),
        observed_rate_lower=crude.lower,
        observed_rate_upper=crude.upper,
        benchmark=benchmark,
        benchmark_comparison=compare(adjusted.lower, adjusted.upper, benchmark),
    )
