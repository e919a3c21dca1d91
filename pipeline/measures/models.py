"""Fitting each division's models, and gathering them into tables."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.linking.stays import STAY_ID
from pipeline.measures.cohort import OUTCOME
from pipeline.measures.declaration import event_of, measure_of
from pipeline.measures.reference_model import reference_model
from pipeline.measures.results import SAME_HOSPITAL, Coverage, Terms
from pipeline.measures.risk_factors import TERM_SOURCES
from pipeline.notes import Note, Other
from pipeline.schema import Column, Table
from pipeline.stats.models.division import DivisionFit, fit_division
from pipeline.stats.models.saved import score_division

_OUTCOME = ("risk_factors.died",)
_HOSPITAL = ("risk_factors.hospital_id",)
_COVARIATES = sum(TERM_SOURCES.values(), ())
_PATIENT_MODEL = (*_OUTCOME, *_COVARIATES)
_HIERARCHICAL_MODEL = (*_PATIENT_MODEL, *_HOSPITAL)

_DIVISION = Column("division", "VARCHAR", "The service-line division.", ("risk_factors.division",))
_HOSPITAL_ID = Column("hospital_id", "VARCHAR", "The hospital.", _HOSPITAL)
_TERM = Column("term", "VARCHAR", "`intercept`, a covariate, or `covariate[level]`.", _COVARIATES)
_VOLUME = Column("volume", "BIGINT", "Index stays.", ("risk_factors.claim_id",))
_OBSERVED = Column("observed", "BIGINT", "Deaths.", _OUTCOME)


def _estimates(sources: tuple[str, ...]) -> tuple[Column, ...]:
    return (
        _DIVISION,
        _TERM,
        Column("estimate", "DOUBLE", "Log odds ratio per unit, or against the reference level.", sources),
        Column("std_error", "DOUBLE", "Its standard error; huge for a separated term.", sources),
    )


DIVISION_MODELS = Table(
    "division_models",
    "One row per division: how its models fitted.",
    key=("division",),
    example="SELECT division, volume, tau2, c_statistic, status, note FROM division_models ORDER BY tau2",
    columns=(
        _DIVISION,
        Column("method", "VARCHAR", "rspl, laplace or quadrature.", is_label=True),
        _VOLUME,
        Column("deaths", "BIGINT", "Deaths, as outcome defines them.", _OUTCOME),
        Column("hospitals", "INTEGER", "Hospitals with a stay in the division.", _HOSPITAL),
        Column("tau2", "DOUBLE", "Variance of hospitals' log odds; 0 unless converged.", _HIERARCHICAL_MODEL),
        Column("tau2_se", "DOUBLE", "Its standard error; NULL unless converged.", _HIERARCHICAL_MODEL),
        Column(
            "median_odds_ratio",
            "DOUBLE",
            "For the same patient at two random hospitals, the median of the higher odds over the lower.",
            _HIERARCHICAL_MODEL,
        ),
        Column("c_statistic", "DOUBLE", "Of the patient-level model; 0.5 if there is none.", _PATIENT_MODEL),
        Column(
            "status",
            "VARCHAR",
            "converged, no_hospital_variance (every SMR is 1) or not_estimable (left out of the score).",
            _HIERARCHICAL_MODEL,
        ),
        Column("note", "VARCHAR", "The status's cause, and dropped or separated terms.", _HIERARCHICAL_MODEL),
    ),
)

MODEL_TERMS = Table(
    "model_terms",
    "One row per division and term, those without a coefficient included.",
    key=("division", "term"),
    example="SELECT division, term, role FROM model_terms WHERE role <> 'estimated'",
    columns=(
        _DIVISION,
        _TERM,
        Column("covariate", "VARCHAR", "The column that the term comes from.", _COVARIATES),
        Column("level", "VARCHAR", "The category; NULL for a number.", _COVARIATES),
        Column(
            "role",
            "VARCHAR",
            "estimated, separated (no finite estimate), reference, or dropped as constant or collinear.",
            _PATIENT_MODEL,
        ),
    ),
)

COEFFICIENTS = Table(
    "coefficients",
    "One row per division and term of the hierarchical model.",
    key=("division", "term"),
    example="SELECT division, exp(10 * estimate) AS odds_per_decade FROM coefficients WHERE term = 'age'",
    columns=_estimates(_HIERARCHICAL_MODEL),
)

PATIENT_COEFFICIENTS = Table(
    "patient_coefficients",
    "One row per division and term of the patient-level model, which has no hospital effects.",
    key=("division", "term"),
    example="SELECT division, term, exp(estimate) AS odds_ratio FROM patient_coefficients",
    columns=_estimates(_PATIENT_MODEL),
)

COEFFICIENT_COVARIANCES = Table(
    "coefficient_covariances",
    "One row per division, model and ordered pair of terms.",
    key=("division", "model", "term", "other_term"),
    example="SELECT * FROM coefficient_covariances WHERE model = 'hierarchical' AND term = 'age'",
    columns=(
        _DIVISION,
        Column("model", "VARCHAR", "hierarchical or patient.", is_label=True),
        _TERM,
        Column("other_term", "VARCHAR", "The pair's second term.", _COVARIATES),
        Column("covariance", "DOUBLE", "Of the two coefficients' estimates.", _HIERARCHICAL_MODEL),
    ),
)

CALIBRATION = Table(
    "calibration",
    "One row per division and tenth of patient-level risk.",
    key=("division", "decile"),
    example="SELECT division, decile, observed / expected AS ratio FROM calibration ORDER BY ALL",
    columns=(
        _DIVISION,
        Column("decile", "INTEGER", "1 is the lowest risk. Equal risks stay together.", _PATIENT_MODEL),
        _VOLUME.made_from(*_PATIENT_MODEL),
        _OBSERVED.made_from(*_PATIENT_MODEL),
        Column("expected", "DOUBLE", "The sum of patient-level risks.", _PATIENT_MODEL),
    ),
)

DIVISION_SMRS = Table(
    "division_smrs",
    "One row per hospital and division, except divisions that are not estimable.",
    key=("hospital_id", "division"),
    example="SELECT hospital_id, division, volume, smr FROM division_smrs ORDER BY smr DESC LIMIT 10",
    columns=(
        _HOSPITAL_ID,
        _DIVISION,
        _VOLUME,
        _OBSERVED,
        Column("predicted", "DOUBLE", "Deaths predicted with the hospital's effect.", _HIERARCHICAL_MODEL),
        Column("expected", "DOUBLE", "Deaths predicted at an average hospital.", _HIERARCHICAL_MODEL),
        Column("smr", "DOUBLE", "Predicted over expected.", _HIERARCHICAL_MODEL),
        Column("effect", "DOUBLE", "The hospital's log odds against the average.", _HIERARCHICAL_MODEL),
        Column("effect_variance", "DOUBLE", "The effect's conditional variance.", _HIERARCHICAL_MODEL),
        Column(
            "reliability",
            "DOUBLE",
            "From 0 to 1: how far the effect rests on the hospital's own stays.",
            _HIERARCHICAL_MODEL,
        ),
    ),
)

PATIENT_RISKS = Table(
    "patient_risks",
    "One row per index stay: what the two models predict for it.",
    key=(),
    is_patient_level=True,
    example="SELECT division, avg(died) AS observed_rate, max(risk) FROM patient_risks GROUP BY ALL",
    columns=(
        _DIVISION,
        _HOSPITAL_ID,
        Column("died", "TINYINT", "1 for a death, as outcome defines it.", _OUTCOME),
        Column(
            "linear_predictor",
            "DOUBLE",
            "The hierarchical model's log odds at an average hospital; NULL if not estimable.",
            _HIERARCHICAL_MODEL,
        ),
        Column("risk", "DOUBLE", "The patient-level model's probability of death.", _PATIENT_MODEL),
    ),
)

SLOPE_DIRECTIONS = Table(
    "slope_directions",
    "One row per hospital and direction in which the error in a division's slopes could pass for hospitals' effects. "
    "The joint model samples these. Most large divisions have none.",
    key=("division", "direction", "hospital_id"),
    example="SELECT division, direction, hospital_id, shift FROM slope_directions ORDER BY abs(shift) DESC LIMIT 10",
    columns=(
        _DIVISION,
        Column("direction", "INTEGER", "A combination of slopes; 1 matters most.", _HIERARCHICAL_MODEL),
        _HOSPITAL_ID,
        Column(
            "shift",
            "DOUBLE",
            "The change in its patients' log odds for one standard error, as judged within hospitals.",
            _HIERARCHICAL_MODEL,
        ),
        Column(
            "centre",
            "DOUBLE",
            "The estimate from comparisons within hospitals alone, in such standard errors from the fitted slopes.",
            _HIERARCHICAL_MODEL,
        ),
    ),
)

_FIT_TABLES = {
    "models": DIVISION_MODELS,
    "terms": MODEL_TERMS,
    "coefficients": COEFFICIENTS,
    "patient_coefficients": PATIENT_COEFFICIENTS,
    "covariances": COEFFICIENT_COVARIANCES,
    "calibration": CALIBRATION,
    "smrs": DIVISION_SMRS,
    "risks": PATIENT_RISKS,
    "slopes": SLOPE_DIRECTIONS,
}
"""The table for each field of a `DivisionFit`."""

# The share of a division's deaths that may lie in other risk deciles than predicted, beyond chance.
MISCALIBRATED_SHARE = 0.1

_STAY_RISKS = replace(
    PATIENT_RISKS,
    key=("division", "hospital_id", "claim_id"),
    columns=(STAY_ID.made_from("risk_factors.claim_id"), *PATIENT_RISKS.columns),
)
_DIVISION_TABLES = _FIT_TABLES | {"risks": _STAY_RISKS}


def labelled(table: Table) -> Table:
    """The table with the columns that say which measure and dates its figures belong to."""
    labels: tuple[Column, ...] = (
        OUTCOME,
        Column(
            "measure",
            "VARCHAR",
            "hybrid with clinical values, claims_only without; or same_hospital_estimate.",
            is_label=True,
        ),
        Column("measure_id", "VARCHAR", "The measure: mortality for the hospital-wide one.", is_label=True),
        Column("period_start", "DATE", "The first day of discharge covered.", is_label=True),
        Column("period_end", "DATE", "The last; before 30 June in a part of a year.", is_label=True),
    )
    return replace(table, columns=(*table.columns, *labels))


MODEL_TABLES = {field: labelled(table) for field, table in _DIVISION_TABLES.items()}


def labels(context: StepContext) -> dict[str, str]:
    covered = context.result(Coverage).model_dump(mode="json", include={"outcome", "period_start", "period_end"})
    return covered | {"measure": context.result(Terms).measure, "measure_id": measure_of(context).id}


def division_stays(context: StepContext, division: str) -> pd.DataFrame:
    """A division's rows of risk_factors, in key order."""
    query = "FROM risk_factors WHERE division = $division ORDER BY hospital_id, claim_id"
    return context.db.sql(query, params={"division": division}).to_arrow_table().to_pandas()


def _other_stays(context: StepContext, division: str) -> pd.DataFrame:
    query = "FROM risk_factors WHERE division <> $division ORDER BY division, hospital_id, claim_id"
    return context.db.sql(query, params={"division": division}).to_arrow_table().to_pandas().set_index("division")


def reference_levels(context: StepContext, division: str) -> dict[str, str]:
    query = "SELECT DISTINCT 'diagnosis', diagnosis FROM diagnosis_terms WHERE is_reference AND division = $name"
    return (
        dict(sql.execute(context.db, query, name=division)) if "diagnosis" in context.result(Terms).covariates else {}
    )


def model_division(division: str, context: StepContext) -> None:
    """Fit the division, or score it against the reference model."""
    stays, chosen = division_stays(context, division), context.settings.model
    columns: dict[str, Any] = {"division": division, "outcome": "died", "hospital": "hospital_id"}
    if reference := reference_model(context):
        fit = score_division(reference.saved, stays, **columns, allows_overfit=not chosen.events_per_term)
    else:
        fit = fit_division(
            stays,
            **columns,
            covariates=context.result(Terms).covariates,
            reference_levels=reference_levels(context, division),
            others=partial(_other_stays, context, division),
            **chosen.model_dump(),
        )
    models = fit.models.assign(note=fit.models["note"].map(event_of(measure_of(context)).worded))
    fit = replace(fit, models=models, risks=fit.risks.assign(claim_id=stays["claim_id"].array))
    for field, table in MODEL_TABLES.items():
        context.write_frame(table, getattr(fit, field), **labels(context))


def gather_divisions(context: StepContext) -> None:
    for table in MODEL_TABLES.values():
        context.write_select(table, f"FROM {sql.identifier(table.name)}")
    summary = context.frame(DIVISION_MODELS)
    for status, meaning, alone in (
        ("not_estimable", "could not be estimated, and are left out of the scores", "could not be estimated"),
        (
            "no_hospital_variance",
            "show no difference between hospitals, so their SMRs are all 1",
            "tells no hospitals apart",
        ),
    ):
        if divisions := summary.loc[summary["status"] == status, "division"].tolist():
            named = "" if len(divisions) == len(summary) else f": {', '.join(divisions)}"
            counts = Other(len(divisions)), Other(len(summary))
            told = Note("{} of {} divisions {}{}. See division_models.", *counts, meaning, named)
            alone = f"The model {alone}. See division_models."
            context.notes.append(event_of(measure_of(context)).worded(told if len(summary) > 1 else alone))


def stored_fit(context: StepContext) -> DivisionFit:
    """The gathered tables, as the statistics take them. Those that the step does not read are empty."""
    frames = {
        field: context.frame(MODEL_TABLES[field], table.names) if table.name in context.files else pd.DataFrame()
        for field, table in _FIT_TABLES.items()
    }
    return DivisionFit(**frames)


def unfitted(context: StepContext) -> str | None:
    rows = context.db.execute("SELECT note FROM division_models WHERE status = 'not_estimable' AND volume > 0")
    return next((note for (note,) in rows.fetchall()), None)


def miscalibrated(context: StepContext) -> str | None:
    """A same-hospital estimate misses some of what its model predicts, and says so."""
    if sql.scalar(context.db, "SELECT count(*) FROM calibration WHERE measure = $kind", kind=SAME_HOSPITAL):
        return None
    rows = context.db.execute(sql.query_text("measures/miscalibration"), {"limit": MISCALIBRATED_SHARE})
    shares = [f"{division} {share:.0%}" for division, share in rows.fetchall()]
    told = event_of(measure_of(context)).worded("deaths in other risk deciles than predicted")
    return f"{told}: {', '.join(shares)}" if shares else None
