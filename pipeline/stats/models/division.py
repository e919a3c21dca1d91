"""One division's fit as tables: coefficients, discrimination and calibration, SMRs, and the slopes' error."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import expit, ndtri

from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import Term, build_design
from pipeline.stats.models.fitting import (
    EVENTS_PER_TERM,
    Model,
    Others,
    coefficient_table,
    fit_patients,
    supported_model,
)
from pipeline.stats.models.likelihood import Modes
from pipeline.stats.models.matrix import Matrix, hospital_volumes

Estimates = tuple[Sequence[str], np.ndarray, np.ndarray]
"""Term names, their coefficients, and the coefficients' covariance matrix."""

# Of a weak prior on each slope without a penalty, for a covariate that never varies within a hospital.
SLOPE_PRECISION = 1 / 2.5**2
# The directions left out add at most this share to the variance of any hospital's effect, if τ² is as large as this.
NEGLIGIBLE_SHARE, LARGE_TAU2 = 0.05, 0.1
# They also lower τ², since held slopes have fitted some of the hospitals' scatter: by at most so many standard errors.
NEGLIGIBLE_BIAS = 0.05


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
class SortedStays:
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
    offset: str | None = None,
    others: Others = pd.DataFrame,
    events_per_term: int = EVENTS_PER_TERM,
) -> DivisionFit:
    """Fit both models to one division's stays, as far as its deaths and the `others` support them.

    `reference_levels` names the reference of a categorical covariate; by default, or if the division
    lacks that level, it is the first in sorted order. Missing values raise an InputError.
    """
    design = build_design(
        frame,
        outcome=outcome,
        hospital=hospital,
        covariates=covariates,
        reference_levels=reference_levels,
        offset=offset,
    )
    model = supported_model(design, method, others, events_per_term)
    matrix = model.design.matrix
    log_odds = matrix.log_odds(model.hierarchical.beta) if model.hierarchical else None
    stays = SortedStays(design.hospital_ids, matrix.bounds, design.positions, matrix.died, log_odds, model.risks())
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


def tabulate(division: str, parameters: Parameters, stays: SortedStays, fitted: Model | None = None) -> DivisionFit:
    """The tables of a division, whether its models were `fitted` to these stays or saved earlier."""
    smrs = division_smrs(stays.hospital_ids, stays.bounds, stays.died, stays.log_odds, parameters.tau2)
    slopes = _direction_table([], np.empty((0, 0)), np.empty(0))
    if fitted and fitted.hierarchical and stays.log_odds is not None and len(fitted.design.estimated) > 1:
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


def _model_table(parameters: Parameters, stays: SortedStays) -> pd.DataFrame:
    row = {
        "method": parameters.method,
        "volume": len(stays.died),
        "deaths": np.count_nonzero(stays.died),
        "hospitals": len(stays.hospital_ids),
        "tau2": parameters.tau2,
        "tau2_se": parameters.tau2_se,
        "median_odds_ratio": median_odds_ratio(parameters.tau2),
        "c_statistic": c_statistic(stays.risk, stays.died),
        "status": parameters.status,
        "note": parameters.note,
    }
    return pd.DataFrame([row])


def median_odds_ratio(tau2: float) -> float:
    return float(np.exp(np.sqrt(2 * tau2) * ndtri(0.75)))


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


def _risk_table(stays: SortedStays) -> pd.DataFrame:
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


def expected_deaths(odds: np.ndarray, bounds: np.ndarray, trials: np.ndarray | None = None) -> np.ndarray:
    """Σp at each hospital, for rows sorted by hospital."""
    return np.add.reduceat((odds if trials is None else odds * trials) / (1 + odds), bounds[:-1])


def division_smrs(
    hospital_ids: list[str],
    bounds: np.ndarray,
    died: np.ndarray,
    log_odds: np.ndarray | None,
    tau2: float,
    trials: np.ndarray | None = None,
) -> pd.DataFrame:
    """Predicted over expected deaths, given μ + βZ for rows sorted by hospital. Without it, no rows."""
    if log_odds is None:
        return division_smrs([], bounds[:1], died[:0], np.empty(0), 0.0)
    deaths = np.add.reduceat(died, bounds[:-1], dtype=np.float64)
    odds = np.exp(log_odds)
    at = Modes(odds, bounds, deaths, tau2, np.zeros(len(deaths)), trials)
    expected = expected_deaths(odds, bounds, trials)
    predicted = at.predicted if tau2 else expected
    return pd.DataFrame(
        {
            "hospital_id": pd.array(hospital_ids, dtype="str"),
            "volume": hospital_volumes(bounds, trials),
            "observed": deaths.astype(np.int64),
            "predicted": predicted,
            "expected": expected,
            "smr": predicted / expected,
            "effect": at.effects + 0.0,
            "effect_variance": at.variance,
            "reliability": 1 - at.shrink,
        }
    )


def observed_rate(fit: DivisionFit) -> float:
    """Deaths over stays in all divisions, estimable or not: the national rate of a national run."""
    return float(fit.models["deaths"].sum() / max(fit.models["volume"].sum(), 1))


def c_statistic(risk: np.ndarray, died: np.ndarray) -> float:
    """The chance that a death had a higher risk than a survivor, ties counting half; 0.5 without a pair."""
    deaths, survivors = np.sort(risk[died == 1]), np.sort(risk[died == 0])
    if not (len(deaths) and len(survivors)):
        return 0.5
    below = survivors.searchsorted(deaths, "left") + survivors.searchsorted(deaths, "right")
    return float(below.sum() / (2 * len(deaths) * len(survivors)))


def calibration(risk: np.ndarray, died: np.ndarray) -> pd.DataFrame:
    """Observed and expected deaths by tenth of risk. Equal risks stay together, so a tenth can be absent."""
    ordered = np.sort(risk)
    tops = ordered[(np.arange(1, 11) * len(risk) - 1) // 10] if len(risk) else ordered
    ends = ordered.searchsorted(tops, "right")
    volumes = np.diff(ends, prepend=0)
    observed = np.diff(np.sort(risk[died == 1]).searchsorted(tops, "right"), prepend=0)
    filled = np.flatnonzero(volumes)
    return pd.DataFrame(
        {
            "decile": filled + 1,
            "volume": volumes[filled],
            "observed": observed[filled],
            "expected": np.add.reduceat(ordered, (ends - volumes)[filled]),
        }
    )


def slope_directions(
    matrix: Matrix, beta: np.ndarray, hospital_ids: Sequence[str], log_odds: np.ndarray, effects: np.ndarray
) -> pd.DataFrame:
    """A row per direction and hospital, given μ + βZ in the matrix's order and the hospitals' fitted effects.

    This is how the slopes' error bears on hospitals, in the form that the joint model samples. A change in the slopes
    shifts a hospital's log odds by its patients' mean covariates times that change. What the patients' differences from
    those means say about the slopes is close to normal. Its independent directions are scaled to a standard deviation
    of 1, and only those that matter to some hospital are kept.
    """
    risk = expit(log_odds + np.repeat(effects, np.diff(matrix.bounds)))
    weights, residuals = risk * (1 - risk), matrix.died - risk
    sums = matrix.hospital_sums(weights)
    curvatures = np.maximum(sums[:, 0], np.finfo(float).tiny)
    means = sums[:, 1:] / curvatures[:, None]
    within = matrix.gram(weights)[1:, 1:] - means.T @ sums[:, 1:]
    scores = matrix.total(residuals)[1:] - np.add.reduceat(residuals, matrix.bounds[:-1]) @ means
    prior = SLOPE_PRECISION * np.eye(len(within))
    if matrix.penalty:
        prior = matrix.penalty.precision[1:, 1:]
        scores += matrix.penalty.gradient(beta)[1:]
    root = linalg.cholesky(within + prior, lower=True)
    means -= np.average(means, axis=0, weights=curvatures)  # The intercept takes what all hospitals share.
    shifts = linalg.solve_triangular(root, means.T, lower=True).T

    bearing = curvatures * LARGE_TAU2 * curvatures / (1 + LARGE_TAU2 * curvatures)
    axes = linalg.eigh(shifts.T @ (bearing[:, None] * shifts))[1]
    shares = np.cumsum(bearing[:, None] * (shifts @ axes) ** 2, axis=1).max(axis=0)
    information = (curvatures / (1 + LARGE_TAU2 * curvatures)) ** 2
    biases = np.cumsum(information @ (shifts @ axes) ** 2)
    is_biased = biases > NEGLIGIBLE_BIAS * np.sqrt(2 * information.sum())
    axes = axes[:, (shares > NEGLIGIBLE_SHARE) | is_biased][:, ::-1]
    shifts, centres = shifts @ axes, linalg.solve_triangular(root, scores, lower=True) @ axes
    signs = np.sign(shifts[np.abs(shifts).argmax(axis=0), np.arange(len(centres))])
    return _direction_table(hospital_ids, shifts * signs, centres * signs)


def _direction_table(hospital_ids: Sequence[str], shifts: np.ndarray, centres: np.ndarray) -> pd.DataFrame:
    direction, hospital = np.indices(shifts.T.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "direction": direction + 1,
            "hospital_id": pd.array(list(hospital_ids), dtype="str").take(hospital),
            "shift": shifts.T.ravel(),
            "centre": centres[direction],
        }
    )
