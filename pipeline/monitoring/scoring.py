"""Each monitored stay's risk, by a model of the base period or a saved one."""

from collections.abc import Iterator
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import NoDataError
from pipeline.linking.period import Period
from pipeline.measures.cohort import COHORT, leave_out_unrated
from pipeline.measures.declaration import measure_of, period_of, rules_of
from pipeline.measures.gaps import HOSPITAL_GAPS
from pipeline.measures.models import reference_levels
from pipeline.measures.reference_model import RARE_TERM, ReferenceModel, reference_model
from pipeline.measures.results import Coverage, Summary, Terms
from pipeline.measures.risk_factors import Elements, view_factors
from pipeline.measures.rules import RARE
from pipeline.monitoring.running import Plan
from pipeline.monitoring.schemas import MONITORED_HOSPITALS, MONITORED_STAYS, Monitored
from pipeline.notes import Count, Note, Other
from pipeline.stats.models.design import build_design
from pipeline.stats.models.fitting import all_but
from pipeline.stats.models.saved import log_odds_of
from pipeline.stats.models.unseen import unseen_levels
from pipeline.stats.monitoring.baseline import baseline_notes, fit_baseline, unseen_note
from pipeline.stats.monitoring.lateness import Completeness
from pipeline.stats.monitoring.tables import incomplete_note, monitored_hospitals
from pipeline.stats.support.judging import withheld
from pipeline.warehouse import published
from pipeline.wording import listed, span_words

_DAY = timedelta(days=1)


def score(outer: StepContext, plan: Plan, complete: Completeness, waiting: pd.Series, context: StepContext) -> None:
    """In the place of the step risk_factors. It writes the outer step's tables."""
    period, reference = period_of(context, context.year), reference_model(context)
    year, covered = period.single_years[-1], context.result(Coverage)
    start = year.start if reference else Period(plan.earlier or context.year, period.timing).end + _DAY
    elements = [name for name in clinical_elements(plan, context) if name in context.result(Elements).names]
    stays = _with_factors(context, reference, start, elements)
    own_ends = complete.hospitals.reindex(stays["hospital_id"]).to_numpy()
    stays = stays[~(stays["discharge_date"].to_numpy() > own_ends)]
    notes = [*complete.notes]
    declared = measure_of(plan.workspace)
    if not reference and declared.model.rare_diagnoses == "exclude" and RARE in (r.name for r in rules_of(declared)):
        stays = stays[stays["diagnosis"] != RARE_TERM]
    risks = _saved_risks(reference, stays, notes) if reference else _fitted_risks(context, stays, start, notes)
    stays = stays.assign(observed=stays["died"], expected=risks).dropna(subset="expected")
    volume = stays.loc[stays["discharge_date"] >= pd.Timestamp(year.start), "hospital_id"].value_counts()
    if not volume.sum():
        raise NoDataError(
            f"The baseline gives no stay of {year.year} a risk, as it has too few events for a model. Pool more "
            "years, or set reference_model."
        )

    gaps = context.frame(HOSPITAL_GAPS)
    cautions = withheld(gaps).set_index("hospital_id")["caution"]
    volume = volume.reindex(stays["hospital_id"].unique(), fill_value=0)
    hospitals = monitored_hospitals(volume, waiting, complete.through, cautions, complete.hospitals)
    outer.write_frame(MONITORED_STAYS, stays)
    outer.write_frame(MONITORED_HOSPITALS, hospitals)
    if len(absent := gaps.loc[(gaps["check"] == "hospital_volume") & ~gaps["is_withheld"], "hospital_id"]):
        told = "At {} ({}) some months have few or no claims. Their windows hold only the stays that were delivered."
        notes.append(Note(told, Other(len(absent), "hospital"), listed(absent)))
    outer.notes += [*[incomplete_note(waiting.sum(), "stay", complete.through)] * bool(waiting.sum()), *notes]
    outer.give(
        Monitored(
            outcome=covered.outcome,
            baseline_year=reference.risk_factors.year if reference else plan.earlier or 0,
            is_scored_against_reference=bool(reference),
            first_day=covered.period_start,
            charts_start=start,
            complete_through=complete.through,
            last_day=complete.last_day,
        )
    )


def clinical_elements(plan: Plan, context: StepContext) -> list[str]:
    """Those of the saved model, or of the base year's rating."""
    if reference := reference_model(context):
        return [*reference.risk_factors.fill_values]
    manifest = plan.earlier and published.manifest(context.workspace, measure_of(context).id, plan.earlier)
    return [*Summary.of(manifest).fill_values] if manifest else []


def _with_factors(
    context: StepContext, reference: ReferenceModel | None, start: date, elements: list[str]
) -> pd.DataFrame:
    """Every stay's terms, as the stays before `start` or the saved model define them."""
    db = context.db
    leave_out_unrated(db, COHORT.name, "clinical_completeness")
    db.execute("ALTER VIEW cohort RENAME TO both_periods")
    db.execute(
        f"CREATE TEMP VIEW cohort AS FROM both_periods WHERE {bool(reference)} OR discharge_date < DATE '{start}'"
    )
    if not reference and not sql.scalar(db, "SELECT count(*) FROM cohort"):
        span = span_words(period_of(context, context.year).start, start - _DAY)
        raise NoDataError(f"The files hold no stay of the base period, {span}. Restore them, or set reference_model.")
    factors = view_factors(context, reference, elements)
    fills = factors.fills
    context.give(Terms(measure="hybrid" if fills else "claims_only", covariates=factors.covariates, fill_values=fills))
    db.execute("CREATE OR REPLACE TEMP VIEW cohort AS FROM both_periods")
    db.execute("CREATE TEMP VIEW diagnosis_terms AS FROM category_terms")
    dates = "SELECT claim_id, patient_id, admission_date, discharge_date FROM cohort"
    query = f"FROM ({factors.query}) JOIN ({dates}) USING (claim_id) ORDER BY claim_id"
    return db.sql(query).to_arrow_table().to_pandas(date_as_object=False)


def _saved_risks(reference: ReferenceModel, stays: pd.DataFrame, notes: list[str]) -> pd.Series:
    modelled = [name for name, division in reference.saved.divisions.items() if division.patient]
    is_modelled = stays["division"].isin(modelled)
    notes += _unmodelled(stays[~is_modelled])
    notes.append(
        "The baseline is a saved model, which was fitted on the stays of an annual rating. Monitoring chooses a "
        "patient's stays in another way, so all hospitals together may lie off 1 for that reason alone."
    )
    return pd.Series(expit(reference.saved.patient_log_odds(stays)), stays.index).where(is_modelled)


def _fitted_risks(context: StepContext, stays: pd.DataFrame, start: date, notes: list[str]) -> pd.Series:
    """NaN where the baseline gives none."""
    covariates, is_base = context.result(Terms).covariates, stays["discharge_date"] < pd.Timestamp(start)
    bases = dict(iter(stays[is_base].groupby("division")))
    risks, unseen = pd.Series(np.nan, stays.index), dict[str, int]()
    lacking = stays["division"].notna()
    for division, own in stays[stays["division"].isin(list(bases))].groupby("division"):
        levels = reference_levels(context, division)
        design = build_design(
            bases[division], outcome="died", hospital="hospital_id", covariates=covariates, reference_levels=levels
        )
        model = fit_baseline(design, context.settings.model, all_but(bases, division))
        if model.patient:
            lacking[own.index] = False
            risks[own.index] = expit(log_odds_of(own, model.design.estimated, model.estimates(model.patient)[1]))
            for name, is_unseen in unseen_levels(model.design, own):
                risks[own.index[is_unseen]] = np.nan
                unseen[name] = unseen.get(name, 0) + int(is_unseen.sum())
    notes += [*_unmodelled(stays[lacking & ~is_base]), *(unseen_note(*pair) for pair in unseen.items() if pair[1])]
    notes += baseline_notes(None, stays.loc[is_base, "died"].sum())
    return risks


def _unmodelled(stays: pd.DataFrame) -> Iterator[Note]:
    if len(stays):
        told = "Left out, since the baseline has too few events for a model of {}: {}."
        yield Note(told, listed(sorted(stays["division"].unique())), Count(len(stays), "stay"))
