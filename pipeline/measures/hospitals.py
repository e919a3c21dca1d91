"""From the divisions' results to each hospital's rates."""

from functools import partial

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.models import (
    MODEL_TABLES,
    division_stays,
    labelled,
    labels,
    reference_levels,
    stored_fit,
)
from pipeline.measures.period import covered_dates
from pipeline.measures.reference_model import ReferenceModel, reference_model, write_reference_model
from pipeline.measures.rule_tables import fixed_rules
from pipeline.measures.withholding import Tables, withhold
from pipeline.reference.tables import DIVISIONS
from pipeline.schema import Table
from pipeline.stats.bootstrap import bootstrap_limits
from pipeline.stats.division import DivisionFit
from pipeline.stats.intervals import IntervalResult, hospital_intervals
from pipeline.stats.outcomes import comparable_divisions, hospital_outcomes
from pipeline.stats.ratings import hospital_ratings
from pipeline.stats.smr import hospital_scores, observed_rate
from pipeline.stats.support.judging import with_unrated
from pipeline.warehouse import published
from pipeline.warehouse.published import table_key
from pipeline.warehouse.tables import hospitals
from pipeline.warehouse.workspace import Workspace

RATE_TABLES = (
    labelled(hospitals.HOSPITAL_RSMR),
    labelled(hospitals.HOSPITAL_RATINGS),
    labelled(hospitals.HOSPITAL_RSMR_JOINT),
    labelled(hospitals.DIVISION_CORRELATIONS),
    labelled(hospitals.SAMPLER_DIAGNOSTICS),
)
OUTCOME_TABLES = (labelled(hospitals.HOSPITAL_OUTCOMES), labelled(hospitals.DIVISION_OUTCOMES))


def rate_hospitals(context: StepContext) -> None:
    fit, reference = stored_fit(context), reference_model(context)
    national_rate = reference.saved.national_rate if reference else observed_rate(fit)
    bootstrap = _bootstrap(context, national_rate, has_reference=reference is not None)
    intervals = _intervals(context, fit, national_rate, reference, bootstrap)
    outcomes = context.frame(hospitals.HOSPITAL_OUTCOMES)
    result = hospital_ratings(intervals, outcomes, fit, national_rate, context.settings)
    _write(context, RATE_TABLES, result.tables, reference, national_rate)
    context.notes += result.notes
    context.facts.update(
        national_rate=national_rate,
        is_scored_against_reference=reference is not None,
        has_joint_result=not intervals.joint_failure,
        index_stays=len(fit.risks),
        deaths=int(fit.models["deaths"].sum()),
        hospitals=len(result.tables["hospital_rsmr"]),
    )
    if not reference:
        write_reference_model(context, fit, intervals.reference, fixed_rules(context))


def _intervals(
    context: StepContext,
    fit: DivisionFit,
    national_rate: float,
    reference: ReferenceModel | None,
    bootstrap: pd.DataFrame | None = None,
) -> IntervalResult:
    return hospital_intervals(
        hospital_scores(fit, national_rate),
        fit,
        national_rate,
        context.settings,
        bootstrap=bootstrap,
        reference=reference.saved.intervals if reference else None,
    )


def _bootstrap(context: StepContext, national_rate: float, has_reference: bool) -> pd.DataFrame | None:
    if context.settings.intervals.method != "bootstrap":
        return None
    if has_reference:
        context.notes.append("The bootstrap refits the nation's models, so a reference model gets joint intervals.")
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
    reference = reference_model(context)
    rate = reference.saved.national_rate if reference else risks["died"].mean()
    _write(context, OUTCOME_TABLES, _outcomes(context, risks, reference), reference, rate)


def _outcomes(context: StepContext, risks: pd.DataFrame, reference: ReferenceModel | None) -> Tables:
    comparable = comparable_divisions(
        *(context.frame(MODEL_TABLES[name]) for name in ("models", "patient_coefficients"))
    )
    risks = risks.assign(is_scored=risks["division"].isin(comparable))
    if not reference:
        return hospital_outcomes(risks, context.settings)
    saved = reference.saved
    return hospital_outcomes(
        risks, context.settings, national_rate=saved.national_rate, division_rates=saved.division_rates
    )


def _verdicts(context: StepContext, reference: ReferenceModel, fit: DivisionFit) -> Tables:
    rate, outcomes = reference.saved.national_rate, _outcomes(context, fit.risks, reference)
    intervals = _intervals(context, fit, rate, reference)
    return {
        **hospital_ratings(intervals, outcomes["hospital_outcomes"], fit, rate, context.settings).tables,
        **outcomes,
    }


def _write(
    context: StepContext, tables: tuple[Table, ...], frames: Tables, reference: ReferenceModel | None, rate: float
) -> None:
    if reference:
        score = partial(_verdicts, context, reference)
        frames = withhold(context, reference, frames, partial(stored_fit, context), score)
    frames = with_unrated(frames, context.frame(hospitals.HOSPITAL_GAPS), rate, context.settings)
    for table in tables:
        context.write_frame(table, frames[table.name].assign(**labels(context)))


def poorly_mixed(context: StepContext) -> str | None:
    """Of the samplers behind the published limits."""
    methods = set(context.frame(hospitals.HOSPITAL_RSMR, ["interval_method"])["interval_method"]) - {"none"}
    if methods and not context.facts["has_joint_result"]:
        return "the joint model's rates mixed poorly; raise [intervals] draws"
    query = "SELECT count(*) FROM sampler_diagnostics WHERE model = 'delta' AND NOT is_mixed"
    if "delta" in methods and (unmixed := sql.scalar(context.db, query)):
        return f"{unmixed:,} sampled quantities of the delta interval mixed poorly; raise [intervals] draws"
    return None


def published_ratings(workspace: Workspace, year: int) -> pd.DataFrame:
    """A published year's hospital_ratings. A year stored without that table keeps the verdicts of its hospital_rsmr."""
    table = labelled(hospitals.HOSPITAL_RATINGS)
    manifest = published.manifest(workspace, "mortality", year)
    if manifest is None or workspace.storage.size(table_key(table.name, year)) is not None:
        return published.frame(workspace, table.name, year)
    rates = published.frame(workspace, hospitals.HOSPITAL_RSMR.name, year)
    scored = published.frame(workspace, MODEL_TABLES["smrs"].name, year).groupby("hospital_id")["volume"].sum()
    start, end = covered_dates(year, manifest["facts"])
    return rates.assign(
        basis="rsmr",
        scored=scored.reindex(rates["hospital_id"], fill_value=0).to_numpy(),
        rate=rates["rsmr"],
        borderline=False,
        caution="",
        comparator_rate=manifest["facts"]["national_rate"],
        is_against_typical=False,
        basis_note="",
        period_start=start,
        period_end=end,
    )[table.names]
