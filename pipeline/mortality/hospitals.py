"""From the divisions' results to each hospital's rates."""

import shutil
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.mortality.models import (
    MODEL_TABLES,
    division_stays,
    labelled,
    labels,
    reference_levels,
    stored_fit,
)
from pipeline.mortality.reference_model import REFERENCE_FILE, reference_model, write_reference_model
from pipeline.reference.tables import DIVISIONS
from pipeline.stats.bootstrap import bootstrap_limits
from pipeline.stats.intervals import hospital_intervals
from pipeline.stats.outcomes import hospital_outcomes
from pipeline.stats.smr import hospital_scores, observed_rate
from pipeline.warehouse import sql
from pipeline.warehouse.schema import Table
from pipeline.warehouse.step import StepContext
from pipeline.warehouse.tables import hospitals
from pipeline.warehouse.tables.cohort import RULE_TABLES

RATE_TABLES = (
    labelled(hospitals.HOSPITAL_RSMR),
    labelled(hospitals.HOSPITAL_RSMR_JOINT),
    labelled(hospitals.DIVISION_CORRELATIONS),
    labelled(hospitals.SAMPLER_DIAGNOSTICS),
)
OUTCOME_TABLES = (labelled(hospitals.HOSPITAL_OUTCOMES), labelled(hospitals.DIVISION_OUTCOMES))


def rate_hospitals(context: StepContext) -> None:
    fit, reference = stored_fit(context), reference_model(context)
    national_rate = reference.saved.national_rate if reference else observed_rate(fit)
    scores = hospital_scores(fit, national_rate)
    result = hospital_intervals(
        scores,
        fit.models,
        fit.smrs,
        fit.risks,
        national_rate,
        context.settings,
        bootstrap=_bootstrap(context, national_rate, has_reference=reference is not None),
        reference=reference.saved.intervals if reference else None,
    )
    _write(context, RATE_TABLES, result.tables)
    context.notes += result.notes
    context.facts.update(
        national_rate=national_rate,
        is_scored_against_reference=reference is not None,
        index_stays=len(fit.risks),
        deaths=int(fit.models["deaths"].sum()),
        hospitals=len(scores),
    )
    if reference:
        shutil.copyfile(context.upstream[RULE_TABLES.name][REFERENCE_FILE], context.folder / REFERENCE_FILE)
    else:
        write_reference_model(context, fit, result.reference)


def _bootstrap(context: StepContext, national_rate: float, has_reference: bool) -> pd.DataFrame | None:
    if context.settings.intervals.method != "bootstrap":
        return None
    if has_reference:
        context.notes.append("The bootstrap refits the nation's models, so a reference model gets delta intervals.")
        return None
    return bootstrap_limits(
        {division: division_stays(context, division) for division in DIVISIONS},
        outcome="died",
        hospital="hospital_id",
        covariates=context.facts["covariates"],
        settings=context.settings,
        national_rate=national_rate,
        reference_levels={division: reference_levels(context, division) for division in DIVISIONS},
        mapper=context.map,
    )


def compare_outcomes(context: StepContext) -> None:
    risks = context.frame(MODEL_TABLES["risks"], ["division", "hospital_id", "died", "risk"])
    if risks.empty:
        for table in OUTCOME_TABLES:
            context.write_empty(table)
    elif reference := reference_model(context):
        saved = reference.saved
        rates: dict[str, Any] = {"national_rate": saved.national_rate, "division_rates": saved.division_rates}
        _write(context, OUTCOME_TABLES, hospital_outcomes(risks, context.settings, **rates))
    else:
        _write(context, OUTCOME_TABLES, hospital_outcomes(risks, context.settings))


def _write(context: StepContext, tables: tuple[Table, ...], frames: Mapping[str, pd.DataFrame]) -> None:
    for table in tables:
        context.write_frame(table, frames[table.name].assign(**labels(context)))


def poorly_mixed(context: StepContext) -> str | None:
    unmixed = sql.scalar(context.db, "SELECT count(*) FROM sampler_diagnostics WHERE NOT is_mixed")
    return f"{unmixed:,} sampled quantities mixed poorly; raise [intervals] draws" if unmixed else None
