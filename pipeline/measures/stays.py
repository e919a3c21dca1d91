"""A measure's candidate stays, with their divisions and history."""

import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.linking.claims import Linkage
from pipeline.linking.diagnoses import Outside
from pipeline.linking.stays import LINKED_STAYS
from pipeline.measures.claims import CLAIMS, GROUP_BITS, open_measure
from pipeline.measures.cms_model import is_cms
from pipeline.measures.declaration import is_readmission, measure_of
from pipeline.measures.readmission import follow_stays, followed
from pipeline.measures.reference_model import reference_model
from pipeline.measures.results import History
from pipeline.measures.rule_tables import load_fixed_rules, load_risk_groups
from pipeline.notes import Count, Note, Other, Share
from pipeline.quality.findings import CHANCE
from pipeline.schema import Column, Table

_SHORT_HISTORY = 0.25
"""A hospital lacks history if its stays have any under this share as often as other hospitals' do."""
_MOST_WITHOUT_HISTORY = 0.1

STAYS = Table(
    "stays",
    "One row per candidate stay, discharged in the period, with what the cohort rules read.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        *LINKED_STAYS.pick("claim_id", "patient_id", "hospital_id", "claim_count", "admission_date", "admitted_at"),
        *LINKED_STAYS.pick("discharge_date", "discharge_status", "episode_claim_id", "age", "sex", "death_date"),
        *LINKED_STAYS.pick("latest_death_date", "has_death_month_only", "has_died_in_hospital", "former_claim_ids"),
        *LINKED_STAYS.pick("hospice_date", "principal_diagnosis"),
        *LINKED_STAYS.pick("admission_type", "extra"),
        Column("start_date", "DATE", "Day 0 of the follow-up: the admission, operation or discharge, as declared."),
        *LINKED_STAYS.pick("admission_day"),
        Column("start_day", "INTEGER", "start_date on the same timeline."),
        Column("is_transfer_in", "BOOLEAN", "It came from another hospital, by its own claim or by the stay before."),
        Column("is_ed_transfer", "BOOLEAN", "It came from another hospital's emergency department; NULL if unseen."),
        Column("has_outside_history", "BOOLEAN", "An outpatient or carrier claim of the 12 months before was read."),
        Column("nihss", "TINYINT", "The NIH Stroke Scale, if the measure has its codes and the stay has one."),
        Column("elixhauser_mortality_index", "DOUBLE", "AHRQ's sum of weights; NULL without that term, or flags."),
        Column("elixhauser_readmission_index", "DOUBLE", "The same, with AHRQ's weights for readmission."),
        Column("has_undated_death", "BOOLEAN", "A death without a date may lie within the follow-up."),
        Column("is_unsettled", "BOOLEAN", "The stay depends on which version of an ambiguous claim is right."),
        *CLAIMS.pick("principal_ccs"),
        Column("is_cancer", "BOOLEAN", "The principal diagnosis is cancer."),
        Column("drop_reason", "VARCHAR", "Why that category is excluded, if it is."),
        Column("division", "VARCHAR", "The division whose model takes it."),
        Column("risk_groups", "BIGINT", f"{GROUP_BITS}, from this stay and the 12 months before."),
    ),
    example="SELECT year, count(episode_claim_id) / count(*) AS transfer_share FROM stays GROUP BY year",
)


def build_stays(context: StepContext) -> None:
    db, measure, support = context.db, measure_of(context), context.result(Linkage).support
    open_measure(context)
    load_fixed_rules(context, "hwm_diagnosis_ccs")
    load_risk_groups(context)
    db.register("divisions", pd.DataFrame(measure.divisions.items(), columns=["service_line", "division"]))
    for table in ("ambiguous_versions", "coded_stays", "unsettled_stays", "listed_groups"):
        sql.create_table(db, table, f"measures/{table}")
    if has_elixhauser := "elixhauser" in measure.model.terms:
        load_fixed_rules(context, "elixhauser_codes")
        sql.create_table(db, "elixhauser", "measures/elixhauser", has_poa=support.has_poa)
    else:
        columns = "row_id BIGINT, groups BIGINT, mortality_index DOUBLE, readmission_index DOUBLE"
        db.execute(f"CREATE TEMP TABLE elixhauser ({columns})")
    history = _read_history(context)
    context.give(History(history=history, has_poa=support.has_poa))
    declared, query = STAYS, sql.query_text("measures/stays")
    if is_readmission(measure):
        declared, query = followed(STAYS), follow_stays(context, query)
    context.write_select(
        declared,
        query,
        counts_from_procedure=measure.outcome.start == "procedure",
        links_stays=support.links_stays,
        sees_emergency_visits="outpatient" in history and context.result(Outside).has_emergency_visits,
        has_indices=has_elixhauser and support.has_poa,
    )
    if measure.outcome.start == "procedure":
        undated = (
            "SELECT count(*) FROM stays JOIN qualifying_stays USING (claim_id) "
            "WHERE procedure_date IS DISTINCT FROM start_date"
        )
        if count := sql.scalar(db, undated):
            told = "Stays whose operation has no date within the stay: {}. Their follow-up begins at admission."
            context.notes.append(Note(told, Count(count)))


def _read_history(context: StepContext) -> tuple[str, ...]:
    """Leaves `outside_history`, and returns its settings. A saved model's are binding, unless it is CMS's."""
    db, declared = context.db, measure_of(context).model.history
    settings: tuple[str, ...] = tuple(name for name in declared if name in context.result(Outside).settings)
    if reference := not is_cms(context.settings.reference_model) and reference_model(context):
        if lacking := {*reference.risk_factors.history} - {*settings}:
            raise InputError(
                f"{context.settings.reference_model}: the model's comorbidities come from {min(lacking)} claims too, "
                "and none are read here. Add them to raw/claims, or use a model of inpatient history."
            )
        settings = reference.risk_factors.history
    sql.create_table(db, "outside_history", "measures/outside_history", settings=settings)
    if not settings:
        return ()
    stays, known = db.sql(sql.query_text("measures/hospital_history")).df().to_numpy().T
    usual = known.sum() / max(stays[known > 0].sum(), 1)
    is_short = (known < _SHORT_HISTORY * usual * stays) & (bdtr(known, stays, usual) < CHANCE)
    if known.any() and (reference or stays[is_short].sum() <= _MOST_WITHOUT_HISTORY * stays.sum()):
        told = "Candidate stays that follow {} claims within 12 months: {}."
        context.notes.append(Note(told, " or ".join(settings), Share(known.sum(), stays.sum())))
        return settings
    if reference:
        raise InputError(
            f"{context.settings.reference_model}: the model's comorbidities come from {settings[0]} claims too, and "
            "none here belongs to a patient of the measure. Check their identifiers."
        )
    told = "Outpatient and carrier claims are not used, since the patients of {} of {} have few or none."
    context.notes.append(Note(told, Other(int(is_short.sum()) or len(stays)), Other(len(stays), "hospital")))
    sql.create_table(db, "outside_history", "measures/outside_history", settings=())
    return ()
