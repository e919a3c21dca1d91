"""Unplanned readmission: which admissions follow a stay, and which of them counts."""

from dataclasses import replace

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.linking.stays import STAY_ID
from pipeline.measures.declaration import measure_of, rules_of
from pipeline.measures.results import Coverage
from pipeline.measures.rule_tables import load_fixed_rules
from pipeline.reference.tables import PLANNED
from pipeline.schema import Column, Table

PLANNED_STAYS = "planned_stays"
"""A working file."""

PLANS = {
    "always_planned_procedure": "its procedure {procedure} is always planned",
    "always_planned_diagnosis": "its principal diagnosis is always planned",
    "potentially_planned_procedure": "its procedure {procedure} may be planned, and its diagnosis is not acute",
    "acute_diagnosis": "its procedure {procedure} may be planned, but its diagnosis is acute",
    "no_planned_procedure": "it has no procedure or diagnosis that is planned",
}
VERDICTS = {
    "unplanned": "Judged: unplanned, since {plan}. It counts as a readmission",
    "planned": "Judged: planned, since {plan}. So the stay has no readmission, whatever follows",
    "covid": "Judged: it came with COVID-19, and so does not count",
    "same_day": "Judged: the same day, hospital and condition. So the earlier stay is no index stay",
    "unknown": "Judged: its claim is invalid, or its versions differ. So the earlier stay is no index stay",
    "rehabilitation": "Skipped as rehabilitation",
    "psychiatric": "Skipped as a transfer to psychiatric care",
    "not_first": "Not judged, as an earlier admission was",
}

LATER_ADMISSIONS = Table(
    "later_admissions",
    "One row per candidate stay and acute admission within its follow-up. Only a readmission measure has it.",
    key=("claim_id", "position"),
    is_patient_level=True,
    columns=(
        STAY_ID,
        Column("position", "SMALLINT", "The admission's place among these, from 1."),
        Column("later_claim_id", "VARCHAR", "The claim that names the admission."),
        Column("later_hospital_id", "VARCHAR", "Its hospital."),
        Column("is_elsewhere", "BOOLEAN", "That is not the hospital that discharged the patient."),
        Column("admission_date", "DATE", "When it began."),
        Column("days", "SMALLINT", "From the discharge; 0 is the same day."),
        Column("principal_diagnosis", "VARCHAR", "The admission's."),
        Column("plan", "VARCHAR", f"The step of the planned readmission algorithm that decides: {', '.join(PLANS)}."),
        Column("procedure", "VARCHAR", "A procedure of it that is or may be planned."),
        Column("is_judged", "BOOLEAN", "It is the earliest that is not skipped."),
        Column("verdict", "VARCHAR", f"One of {', '.join(VERDICTS)}. Only the first is a readmission."),
    ),
    example="SELECT year, verdict, count(*) AS admissions FROM readmission_hwr.later_admissions GROUP BY ALL",
)

_STAY_COLUMNS = (
    Column("last_status", "VARCHAR", "The status of the discharge on start_date."),
    Column("is_transferred_on", "BOOLEAN", "Another hospital took the patient for acute care by the next day."),
    Column("is_in_rehabilitation_unit", "BOOLEAN", "As the rule rehabilitation_unit has it."),
    Column("has_surgery", "BOOLEAN", "It has a major procedure."),
    Column("readmission", "VARCHAR", "The verdict on the judged one of its later_admissions; NULL if there is none."),
    Column("is_readmitted_elsewhere", "BOOLEAN", "That one is at another hospital."),
)


def followed(stays: Table) -> Table:
    """The table of stays, as a readmission measure has it."""
    return replace(stays, columns=(*stays.columns, *_STAY_COLUMNS))


def judge_plans(context: StepContext) -> None:
    """In the step that maps codes."""
    load_fixed_rules(context, PLANNED)
    sql.create_table(context.db, PLANNED_STAYS, "measures/readmission/planned_stays")
    sql.keep_as_parquet(context.db, PLANNED_STAYS, context.folder, order="row_id")


def follow_stays(context: StepContext, stays: str) -> str:
    """Write the later admissions, and return the query `stays` with its follow-up."""
    db, measure, coverage = context.db, measure_of(context), context.result(Coverage)
    covid = next((rule for rule in rules_of(measure) if rule.name == "covid"), None)
    values = {
        "follows_chain": measure.cohort.transfers != "last",
        "is_same_hospital": coverage.is_same_hospital,
        "skips_covid": bool(covid) and "covid" not in coverage.rules_not_applied,
        "covid_list": covid.parameters["list"] if covid else "",
    }
    for table in ("recent_stays", "follow_ups"):
        sql.create_table(db, table, f"measures/readmission/{table}", **values)
    context.write_query(LATER_ADMISSIONS, "measures/readmission/later_admissions", **values)
    return f"WITH candidate_stays AS (\n{stays}\n)\nFROM (\n{sql.query_text('measures/readmission/stays')}\n)"
