"""Fitting each division's models, and gathering the 15 into tables."""

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.reference_model import reference_model
from pipeline.notes import Note, Other
from pipeline.schema import Column, Table
from pipeline.stats.division import DivisionFit, fit_division
from pipeline.stats.saved import score_division
from pipeline.warehouse.tables import models
from pipeline.warehouse.tables.cohort import MEASURE, OUTCOME, STAY_ID

# The share of a division's deaths that may lie in other risk deciles than predicted, beyond chance.
MISCALIBRATED_SHARE = 0.1

_STAY_RISKS = replace(
    models.PATIENT_RISKS,
    key=("division", "hospital_id", "claim_id"),
    is_sorted=True,
    columns=(replace(STAY_ID, sources=("risk_factors.claim_id",)), *models.PATIENT_RISKS.columns),
)
_DIVISION_TABLES = models.FIT_TABLES | {"risks": _STAY_RISKS}


def labelled(table: Table) -> Table:
    """The table with the columns that say which measure and dates its figures belong to."""
    labels: tuple[Column, ...] = (
        replace(OUTCOME, sources=("cohort.outcome",)),
        replace(MEASURE, sources=("clinical_values.claim_id",)),
        Column("period_start", "DATE", "The first day of discharge covered.", ("claims.discharge_date",)),
        Column("period_end", "DATE", "The last; before 30 June in a part of a year.", ("claims.discharge_date",)),
    )
    return replace(table, columns=(*table.columns, *labels))


MODEL_TABLES = {field: labelled(table) for field, table in _DIVISION_TABLES.items()}


def labels(context: StepContext) -> dict[str, str]:
    return {name: context.facts[name] for name in (OUTCOME.name, MEASURE.name, "period_start", "period_end")}


def division_stays(context: StepContext, division: str) -> pd.DataFrame:
    """A division's rows of risk_factors, in key order."""
    query = "FROM risk_factors WHERE division = $division ORDER BY hospital_id, claim_id"
    return context.db.sql(query, params={"division": division}).to_arrow_table().to_pandas()


def _other_stays(context: StepContext, division: str) -> pd.DataFrame:
    query = "FROM risk_factors WHERE division <> $division ORDER BY division, hospital_id, claim_id"
    return context.db.sql(query, params={"division": division}).to_arrow_table().to_pandas().set_index("division")


def reference_levels(context: StepContext, division: str) -> dict[str, str]:
    query = "SELECT DISTINCT 'diagnosis', diagnosis FROM diagnosis_terms WHERE is_reference AND division = $name"
    return dict(context.db.execute(query, {"name": division}).fetchall())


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
            covariates=context.facts["covariates"],
            reference_levels=reference_levels(context, division),
            others=partial(_other_stays, context, division),
            **chosen.model_dump(),
        )
    fit = replace(fit, risks=fit.risks.assign(claim_id=stays["claim_id"].array))
    for field, table in MODEL_TABLES.items():
        context.write_frame(table, getattr(fit, field).assign(**labels(context)))


def gather_divisions(context: StepContext) -> None:
    for table in MODEL_TABLES.values():
        context.write_select(table, f"FROM {sql.identifier(table.name)}")
    summary = context.frame(models.DIVISION_MODELS)
    for status, meaning in (
        ("not_estimable", "could not be estimated, and are left out of the scores"),
        ("no_hospital_variance", "show no difference between hospitals, so their SMRs are all 1"),
    ):
        if divisions := summary.loc[summary["status"] == status, "division"].tolist():
            named = "" if len(divisions) == len(summary) else f": {', '.join(divisions)}"
            counts = Other(len(divisions)), Other(len(summary))
            context.notes.append(Note("{} of {} divisions {}{}. See division_models.", *counts, meaning, named))


def stored_fit(context: StepContext) -> DivisionFit:
    """The gathered tables, as the statistics take them."""
    frames = {field: context.frame(MODEL_TABLES[field], table.names) for field, table in models.FIT_TABLES.items()}
    return DivisionFit(**frames)


def unfitted(context: StepContext) -> str | None:
    rows = context.db.sql("SELECT note FROM division_models WHERE status = 'not_estimable' AND volume > 0")
    return next((note for (note,) in rows.fetchall()), None)


def miscalibrated(context: StepContext) -> str | None:
    rows = context.db.execute(sql.query_text("measures/miscalibration"), {"limit": MISCALIBRATED_SHARE})
    shares = [f"{division} {share:.0%}" for division, share in rows.fetchall()]
    return f"deaths in other risk deciles than predicted: {', '.join(shares)}" if shares else None
