"""Vital signs and laboratory results: the first values that drive risk, and the rows that report them."""

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.simulate import days
from pipeline.simulate.catalog import table
from pipeline.simulate.output import coded

# Every third hospital reports these in other units: the unit, and the factor and offset that lead to it.
_METRIC = {"temperature": ("Cel", 1 / 1.8, -32 / 1.8), "creatinine": ("umol/L", 88.4, 0.0)}
_DAY_MINUTES = 24 * 60


def draw_first_values(rng: np.random.Generator, frailty: np.ndarray) -> np.ndarray:
    """A row per stay and a column per element; NaN where nothing was measured in time."""
    values = np.empty((len(frailty), len(table("clinical_elements"))), order="F")
    for column, element in enumerate(table("clinical_elements").to_dict("records")):
        shared = element["frailty_correlation"]
        score = shared * frailty + np.sqrt(1 - shared**2) * rng.standard_normal(len(frailty))
        value = (element["median"] * np.exp(element["log_sd"] * score)).round(element["decimals"])
        is_missing = rng.random(len(frailty)) < element["missing"]
        values[:, column] = np.where(is_missing, np.nan, value.clip(element["lowest"], element["highest"]))
    return values


def clinical_effects() -> dict[str, float]:
    elements = table("clinical_elements").set_index("element")
    above_knot = elements["effect_above_knot"].dropna().add_suffix("_above_knot")
    return {**elements["effect"], **above_knot}


def clinical_score(values: np.ndarray) -> np.ndarray:
    """What the values add to the log odds of death. A missing one counts as the median."""
    score = np.zeros(len(values))
    for column, element in enumerate(table("clinical_elements").to_dict("records")):
        value = np.fmin(np.nan_to_num(values[:, column], nan=element["median"]), element["cap"])
        score += element["effect"] * value
        if not np.isnan(element["knot"]):
            score += element["effect_above_knot"] * np.maximum(value - element["knot"], 0)
    return score


def result_rows(rng: np.random.Generator, claims: pd.DataFrame, first_values: np.ndarray) -> pa.Table:
    """The first values, and results that must not count: repeats, and ones taken too late."""
    elements = table("clinical_elements")
    is_measured = ~np.isnan(first_values)
    has_later = rng.random(first_values.shape) < np.where(is_measured, 0.04, 0.3)
    claim, element, is_later = np.nonzero(np.stack([is_measured, has_later], axis=2))
    value = np.where(is_later, elements["median"].to_numpy()[element], first_values[claim, element])

    last_minute = np.where(elements["is_laboratory"], 600, 60)[element]
    delay = np.where(is_measured[claim, element], 30, 2 * _DAY_MINUTES)
    minutes = np.where(is_later, last_minute + delay, rng.integers(-180, last_minute))
    admitted = (claims["admission"].to_numpy() - days.day(1970, 1, 1)) * _DAY_MINUTES
    admitted += rng.integers(1, _DAY_MINUTES, len(claims))

    units, unit = list(elements["unit"]), element.copy()
    is_metric = (claims["hospital"].to_numpy() % 3 == 0)[claim]
    for name, (metric_unit, factor, offset) in _METRIC.items():
        rows = is_metric & (elements["element"] == name).to_numpy()[element]
        value[rows], unit[rows] = (value[rows] * factor + offset).round(2), len(units)
        units.append(metric_unit)
    return pa.table(
        {
            "patient_id": claims["patient_id"].to_numpy()[claim],
            "claim_id": claims["claim_id"].to_numpy()[claim],
            "admitted_at": _timestamps(admitted).cast(pa.string()).take(claim),
            "observed_at": _timestamps(admitted[claim] + minutes),
            "code": coded(element, elements["loinc"]),
            "value": value,
            "unit": coded(unit, units),
        }
    )


def _timestamps(minutes: np.ndarray) -> pa.Array:
    return pa.array(60 * minutes, pa.timestamp("s"))
