"""A fitted year as JSON values, and scoring other stays against it. docs/intervals.md describes the format."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from scipy.special import expit, logit

from pipeline.errors import InputError
from pipeline.settings.analysis import Method
from pipeline.stats import variables
from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import INTERCEPT, Term, sort_by_hospital
from pipeline.stats.models.division import DivisionFit, Estimates, Parameters, SortedStays, division_smrs, tabulate
from pipeline.stats.models.fitting import OVERFITTED, TOO_FEW
from pipeline.stats.models.matrix import MAX_LOG_ODDS
from pipeline.stats.models.solver import MAX_TAU2
from pipeline.stats.suppression import is_rare_term
from pipeline.wording import listed

FORMAT_VERSION = 1
UNSEEN_LEVELS = "Stays with a level that the model never saw count as the reference level: "
"""Begins the last sentence of a scored division's note, the only one with counts of stays."""
_WITHHELD = (
    "Not estimable: this division's deaths are withheld, and its model with them. "
    "Each patient's risk is the rate of all such divisions together."
)


class _Part(BaseModel):
    """Unknown keys are passed over, so that a release can add some within one format version."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class _SavedTerm(_Part):
    covariate: str
    level: str | None
    role: Literal["estimated", "separated", "reference", "constant", "collinear"]


class _SavedEstimates(_Part):
    """One value, row and column for each term that is estimated or separated, in the terms' order."""

    coefficients: list[float]
    covariance: list[list[float | None]]
    """Null in the row and column of a term that could rest on a small count."""


class _SavedDivision(_Part):
    method: Method
    status: Literal["converged", "no_hospital_variance", "not_estimable"]
    note: str
    observed_rate: float = Field(ge=0, le=1)
    tau2: float = Field(ge=0, le=MAX_TAU2)
    tau2_se: float | None
    terms: list[_SavedTerm]
    hierarchical: _SavedEstimates | None
    patient: _SavedEstimates | None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if (self.hierarchical is None) != (self.status == "not_estimable"):
            raise ValueError("hierarchical must be null exactly when the status is not_estimable")
        size = len(self.estimated())
        for model in filter(None, (self.hierarchical, self.patient)):
            if {len(model.coefficients), len(model.covariance), *map(len, model.covariance)} != {size}:
                raise ValueError(f"coefficients and covariances do not match the {size} estimated terms")
            if (np.diagonal(np.array(model.covariance, float)) < 0).any():
                raise ValueError("a coefficient has a negative variance")
        return self

    def all_terms(self) -> list[Term]:
        return [Term(term.covariate, term.level, term.role) for term in self.terms]

    def estimated(self) -> list[Term]:
        return [term for term in self.all_terms() if term.role in ("estimated", "separated")]

    def estimates(self, model: _SavedEstimates | None) -> Estimates:
        if model is None:
            return [], np.empty(0), np.empty((0, 0))
        names = [term.name for term in self.estimated()]
        return names, np.array(model.coefficients), np.array(model.covariance, float)


class SavedModel(_Part):
    """A national run's models, without any patient's or hospital's data."""

    national_rate: float = Field(ge=0, le=1)
    divisions: dict[str, _SavedDivision] = Field(min_length=1)
    intervals: dict[str, Any]
    """The `national` quantities of `hospital_intervals`."""
    risk_factors: dict[str, Any]
    """Whatever the caller needs to build the same covariates again."""

    @property
    def division_rates(self) -> dict[str, float]:
        return {name: division.observed_rate for name, division in self.divisions.items()}

    def patient_log_odds(self, frame: pd.DataFrame) -> np.ndarray:
        """By the models without hospital effects, for stays with a column `division`."""
        values = np.empty(len(frame))
        for name, rows in frame.groupby("division").indices.items():
            model = self.divisions.get(name) or _absent_division(self)
            if model.patient:
                values[rows] = log_odds_of(frame.take(rows), model.estimated(), np.array(model.patient.coefficients))
            else:
                values[rows] = np.clip(logit(model.observed_rate), -MAX_LOG_ODDS, MAX_LOG_ODDS)
        return values

    @classmethod
    def parse(cls, value: object, name: str) -> "SavedModel":
        """Check the JSON values of the file called `name`."""
        version = value.get("format_version") if isinstance(value, dict) else None
        if type(version) is not int or version < 1:
            raise InputError(
                f"{name}: this is not a saved model, as it has no valid format_version. "
                "Give the model file that a run exported."
            )
        if version > FORMAT_VERSION:
            raise InputError(
                f"{name}: the model has format {version}, and this release reads up to {FORMAT_VERSION}. "
                "Upgrade rsmr-pipeline."
            )
        try:
            return cls.model_validate(value)
        except ValidationError as error:
            problem = error.errors()[0]
            raise InputError(
                f"{name}, at {'.'.join(map(str, problem['loc']))}: "
                f"{problem['msg'].removeprefix('Value error, ')}. The file is damaged; get a new copy."
            ) from None


def export_model(
    fit: DivisionFit,
    national_rate: float,
    intervals: Mapping[str, Any],
    risk_factors: dict[str, Any],
    withheld: Collection[str] = (),
    suppress_up_to: int = 0,
) -> dict[str, Any]:
    """The fits of all divisions as JSON values.

    A division's rate is a fraction in plain sight, and its coefficients and their covariance give its deaths too.
    So those whose deaths are `withheld` have no model here, and share one rate.
    """
    hidden = fit.models[fit.models["division"].isin(withheld)]
    shared_rate = float(hidden["deaths"].sum() / max(hidden["volume"].sum(), 1))
    divisions = {
        row["division"]: _without_model(row["method"], _WITHHELD, shared_rate).model_dump()
        if row["division"] in withheld
        else _export_division(fit, row, suppress_up_to)
        for row in fit.models.sort_values("division").to_dict("records")
    }
    return {
        "format_version": FORMAT_VERSION,
        "national_rate": float(national_rate),
        "divisions": divisions,
        "intervals": intervals,
        "risk_factors": risk_factors,
    }


def _export_division(fit: DivisionFit, row: dict[str, Any], suppress_up_to: int) -> dict[str, Any]:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[table["division"] == row["division"]]

    # Stored tables come back in any order.
    terms = own(fit.terms).sort_values("term", key=lambda names: names.mask(names == INTERCEPT, ""))
    names = terms.loc[terms["role"].isin(["estimated", "separated"]), "term"]
    covariances = own(fit.covariances)

    def estimates(model: str, table: pd.DataFrame) -> dict[str, Any] | None:
        if table.empty:
            return None
        pairs = covariances[covariances["model"] == model]
        matrix = pairs.pivot(index="term", columns="other_term", values="covariance").loc[names, names].to_numpy()
        is_rare = is_rare_term(matrix.diagonal(), suppress_up_to) & (names != INTERCEPT).to_numpy()
        return {
            "coefficients": table.set_index("term").loc[names, "estimate"].tolist(),
            "covariance": np.ma.masked_array(matrix, is_rare | is_rare[:, None]).tolist(),
        }

    return {
        "method": row["method"],
        "status": row["status"],
        "note": row["note"],
        "observed_rate": float(row["deaths"] / max(row["volume"], 1)),
        "tau2": float(row["tau2"]),
        "tau2_se": None if pd.isna(row["tau2_se"]) else float(row["tau2_se"]),
        "terms": [
            {"covariate": covariate, "level": None if pd.isna(level) else level, "role": role}
            for covariate, level, role in terms[["covariate", "level", "role"]].to_numpy()
        ],
        "hierarchical": estimates("hierarchical", own(fit.coefficients)),
        "patient": estimates("patient", own(fit.patient_coefficients)),
    }


@serial_blas()
def score_division(
    saved: SavedModel, frame: pd.DataFrame, *, division: str, outcome: str, hospital: str, allows_overfit: bool = False
) -> DivisionFit:
    """One division's tables with the saved coefficients and τ², estimating only the hospitals' effects."""
    model = saved.divisions.get(division) or _absent_division(saved)
    if OVERFITTED in model.note and not allows_overfit:
        note = f"Not estimable: {TOO_FEW}. Each patient's risk is the division's observed rate."
        model = _without_model(model.method, note, model.observed_rate)
    hospital_ids, positions, bounds = sort_by_hospital(frame[hospital])
    frame = frame.take(np.argsort(positions))
    hierarchical, patient = model.estimates(model.hierarchical), model.estimates(model.patient)
    stays = SortedStays(
        hospital_ids,
        bounds,
        positions,
        variables.outcomes(frame[outcome]),
        log_odds_of(frame, model.estimated(), hierarchical[1]) if model.hierarchical else None,
        expit(log_odds_of(frame, model.estimated(), patient[1]))
        if model.patient
        else np.full(len(frame), model.observed_rate),
    )
    note = " ".join(["From the saved model.", *filter(None, [model.note]), *_unseen_levels(frame, model)])
    tau2_se = np.nan if model.tau2_se is None else model.tau2_se
    parameters = Parameters(
        model.method, model.status, note, model.tau2, tau2_se, model.all_terms(), hierarchical, patient
    )
    return tabulate(division, parameters, stays)


@serial_blas()
def with_scaled_odds(fit: DivisionFit, factor: float) -> DivisionFit:
    """The `risks` and `smrs` that a saved model would give with every patient's odds of death times `factor`."""
    risk = fit.risks["risk"]
    risks = fit.risks.assign(
        risk=factor * risk / (1 - risk + factor * risk), linear_predictor=fit.risks["linear_predictor"] + np.log(factor)
    )
    tau2, smrs = fit.models.set_index("division")["tau2"], []
    for division, stays in risks.dropna(subset="linear_predictor").groupby("division"):
        hospital_ids, positions, bounds = sort_by_hospital(stays["hospital_id"])
        died, log_odds = (stays[name].to_numpy()[np.argsort(positions)] for name in ("died", "linear_predictor"))
        smrs.append(division_smrs(hospital_ids, bounds, died, log_odds, tau2[division]).assign(division=division))
    return replace(fit, risks=risks, smrs=pd.concat(smrs, ignore_index=True) if smrs else fit.smrs)


def _absent_division(saved: SavedModel) -> _SavedDivision:
    note = "Not estimable: the model lacks this division. Each patient's risk is the national rate."
    return _without_model(next(iter(saved.divisions.values())).method, note, saved.national_rate)


def _without_model(method: Method, note: str, rate: float) -> _SavedDivision:
    return _SavedDivision(
        method=method,
        status="not_estimable",
        note=note,
        observed_rate=rate,
        tau2=0.0,
        tau2_se=None,
        terms=[],
        hierarchical=None,
        patient=None,
    )


def log_odds_of(
    frame: pd.DataFrame, terms: list[Term], coefficients: np.ndarray, offset: np.ndarray | float = 0.0
) -> np.ndarray:
    total = np.zeros(len(frame)) + offset
    by_level: dict[str, dict[str, float]] = {}
    for term, coefficient in zip(terms, coefficients, strict=True):
        if term.level is not None:
            by_level.setdefault(term.covariate, {})[term.level] = coefficient
        elif term.covariate == INTERCEPT:
            total += coefficient
        elif len(frame):
            total += coefficient * _numbers(_column(frame, term.covariate))
    for covariate, known in by_level.items():
        codes, levels = variables.factorize(_column(frame, covariate))
        total += np.array([known.get(level, 0.0) for level in levels])[codes]
    return total.clip(-MAX_LOG_ODDS, MAX_LOG_ODDS)


def _column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame:
        raise InputError(f"The saved model needs '{name}', which these stays lack. Use a model without it.")
    return frame[name]


def _numbers(column: pd.Series) -> np.ndarray:
    if not variables.is_numeric(column):
        raise InputError(f"'{column.name}' is a number in the saved model and text here. Store it as numbers.")
    variables.refuse_non_finite(column)
    return variables.numbers(column).astype(np.float64)


def _unseen_levels(frame: pd.DataFrame, model: _SavedDivision) -> Iterator[str]:
    known = {(term.covariate, term.level) for term in model.terms if term.level is not None}
    counts = {}
    for covariate in sorted({covariate for covariate, _ in known}.intersection(frame)):
        codes, levels = variables.factorize(frame[covariate])
        is_unseen = np.array([(covariate, level) not in known for level in levels], bool)
        counts[covariate] = np.count_nonzero(is_unseen[codes])
    if found := [f"{covariate} ({count:,})" for covariate, count in counts.items() if count]:
        yield f"{UNSEEN_LEVELS}{listed(found)}."
