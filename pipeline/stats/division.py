"""One division's fit, as tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.stats.compiled import serial_blas
from pipeline.stats.design import Term, build_design
from pipeline.stats.model import Model, coefficient_table, fit_patients
from pipeline.stats.penalized import EVENTS_PER_TERM, Others, supported_model
from pipeline.stats.performance import c_statistic, calibration
from pipeline.stats.slopes import no_directions, slope_directions
from pipeline.stats.smr import division_smrs

Estimates = tuple[Sequence[str], np.ndarray, np.ndarray]
"""Term names, their coefficients, and the coefficients' covariance matrix."""


@dataclass(frozen=True)
class DivisionFit:
    """The tables of one division or, concatenated, of many. Each has a `division` column."""

    models: pd.DataFrame
    """method, volume, deaths, hospitals, tau2, tau2_se, median_odds_ratio, c_statistic, status, note."""
    terms: pd.DataFrame
    """term, covariate, level, role: every term, also reference levels and dropped ones."""
    coefficients: pd.DataFrame
    """term, estimate, std_error, of the hierarchical model."""
    patient_coefficients: pd.DataFrame
    """The same, of the model without hospital effects."""
    covariances: pd.DataFrame
    """model (`hierarchical` or `patient`), term, other_term, covariance."""
    calibration: pd.DataFrame
    """decile, volume, observed, expected."""
    smrs: pd.DataFrame
    """hospital_id, volume, observed, predicted, expected, smr, effect, effect_variance, reliability.
    A division that is not estimable has no rows."""
    risks: pd.DataFrame
    """hospital_id, died, linear_predictor, risk: a row per stay, in the input's order."""
    slopes: pd.DataFrame
    """direction, hospital_id, shift, centre, from `slope_directions`. A saved model's slopes are held: no rows."""

    @classmethod
    def concat(cls, fits: Iterable["DivisionFit"]) -> "DivisionFit":
        fits = list(fits)
        names = [field.name for field in fields(cls)]
        return cls(*(pd.concat([getattr(fit, name) for fit in fits], ignore_index=True) for name in names))


@dataclass(frozen=True)
class Stays:
    """A division's stays, sorted by hospital, with what its models say of them."""

    hospital_ids: list[str]
    bounds: np.ndarray
    positions: np.ndarray
    """Each input row's place in the sorted arrays."""
    died: np.ndarray
    log_odds: np.ndarray | None
    """μ + βZ of the hierarchical model, if there is one."""
    risk: np.ndarray


@dataclass(frozen=True)
class Parameters:
    """All that is known of a division's models apart from its stays."""

    method: str
    status: str
    note: str
    tau2: float
    tau2_se: float
    terms: Sequence[Term]
    hierarchical: Estimates
    patient: Estimates


@serial_blas()
def fit_division(
    frame: pd.DataFrame,
    *,
    division: str,
    outcome: str,
    hospital: str,
    covariates: Sequence[str],
    method: str,
    reference_levels: Mapping[str, str] | None = None,
    others: Others = pd.DataFrame,
    events_per_term: int = EVENTS_PER_TERM,
) -> DivisionFit:
    """Fit both models to one division's stays, as far as its deaths and the `others` support them.

    `reference_levels` names the reference of a categorical covariate; by default, or if the division
    lacks that level, it is the first in sorted order. Missing values raise an InputError.
    """
    model = supported_model(
        frame,
        outcome=outcome,
        hospital=hospital,
        covariates=covariates,
        method=method,
        reference_levels=reference_levels,
        others=others,
        events_per_term=events_per_term,
    )
    design, matrix = model.design, model.design.matrix
    log_odds = matrix.log_odds(model.hierarchical.beta) if model.hierarchical else None
    stays = Stays(design.hospital_ids, matrix.bounds, design.positions, matrix.died, log_odds, model.risks())
    return tabulate(division, _parameters(model, method), stays, model)


@serial_blas()
def patient_risks(frame: pd.DataFrame, *, outcome: str, hospital: str, covariates: Sequence[str]) -> np.ndarray:
    """Each row's risk by the model without hospital effects."""
    design = build_design(frame, outcome=outcome, hospital=hospital, covariates=covariates)
    return fit_patients(design).risks()[design.positions]


def _parameters(model: Model, method: str) -> Parameters:
    separated = set(model.separated_terms())
    return Parameters(
        method,
        model.status,
        model.note(),
        model.tau2,
        model.hierarchical.tau2_se if model.hierarchical else np.nan,
        [replace(term, role="separated") if term.name in separated else term for term in model.design.terms]
        if model.patient
        else [],
        model.estimates(model.hierarchical),
        model.estimates(model.patient),
    )


def tabulate(division: str, parameters: Parameters, stays: Stays, fitted: Model | None = None) -> DivisionFit:
    """The tables of a division, whether its models were `fitted` to these stays or saved earlier."""
    smrs = division_smrs(stays.hospital_ids, stays.bounds, stays.died, stays.log_odds, parameters.tau2)
    slopes = no_directions()
    if fitted and fitted.hierarchical and stays.log_odds is not None:
        matrix, beta = fitted.design.matrix, fitted.hierarchical.beta
        slopes = slope_directions(matrix, beta, stays.hospital_ids, stays.log_odds, smrs["effect"].to_numpy())
    tables = {
        "models": _model_table(parameters, stays),
        "terms": pd.DataFrame(
            [(term.name, term.covariate, term.level, term.role) for term in parameters.terms],
            columns=["term", "covariate", "level", "role"],
            dtype="str",
        ),
        "coefficients": coefficient_table(*parameters.hierarchical),
        "patient_coefficients": coefficient_table(*parameters.patient),
        "covariances": pd.concat(
            [_long_form("hierarchical", parameters.hierarchical), _long_form("patient", parameters.patient)],
            ignore_index=True,
        ),
        "calibration": calibration(stays.risk, stays.died),
        "smrs": smrs,
        "risks": _risk_table(stays),
        "slopes": slopes,
    }
    for name, table in tables.items():
        table.insert(1 if name == "smrs" else 0, "division", _repeated(division, len(table)))
    return DivisionFit(**tables)


def _repeated(text: str, count: int) -> pd.api.extensions.ExtensionArray:
    return pd.array([text], dtype="str").take(np.zeros(count, np.intp))


def _model_table(parameters: Parameters, stays: Stays) -> pd.DataFrame:
    row = {
        "method": parameters.method,
        "volume": len(stays.died),
        "deaths": np.count_nonzero(stays.died),
        "hospitals": len(stays.hospital_ids),
        "tau2": parameters.tau2,
        "tau2_se": parameters.tau2_se,
        "median_odds_ratio": np.exp(np.sqrt(2 * parameters.tau2) * ndtri(0.75)),
        "c_statistic": c_statistic(stays.risk, stays.died),
        "status": parameters.status,
        "note": parameters.note,
    }
    return pd.DataFrame([row])


def _long_form(model: str, estimates: Estimates) -> pd.DataFrame:
    names, covariance = pd.array(estimates[0], dtype="str"), estimates[2]
    rows, columns = np.indices(covariance.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "model": _repeated(model, covariance.size),
            "term": names.take(rows),
            "other_term": names.take(columns),
            "covariance": covariance.ravel(),
        }
    )


def _risk_table(stays: Stays) -> pd.DataFrame:
    hospitals = np.repeat(np.arange(len(stays.hospital_ids)), np.diff(stays.bounds))
    return pd.DataFrame(
        {
            "hospital_id": pd.array(stays.hospital_ids, dtype="str").take(hospitals[stays.positions]),
            "died": stays.died[stays.positions].astype(np.int8),
            "linear_predictor": np.nan if stays.log_odds is None else stays.log_odds[stays.positions],
            "risk": stays.risk[stays.positions],
        },
        copy=False,
    )
