"""Giving every candidate claim its disposition, and keeping the index stays."""

from dataclasses import replace

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import InputError
from pipeline.ingest.tables import CLAIM_ID, HOSPITAL_ID, PATIENT_ID, RAW_CLAIMS, SOURCE_FILE, SOURCE_ROW
from pipeline.measures.claims import open_measure
from pipeline.measures.declaration import TERMS, event_of, is_readmission, measure_of, rules_of
from pipeline.measures.reference_model import reference_model
from pipeline.measures.results import Candidates, Coverage
from pipeline.measures.rules import INCLUDED, LAST_RULES, Rule, when_clauses
from pipeline.measures.stays import STAYS
from pipeline.notes import Count, Note
from pipeline.schema import Column, Table
from pipeline.stats.rating.strata import MAX_LEVELS
from pipeline.wording import listed

OUTCOME = Column("outcome", "VARCHAR", "As 30_day, or in_hospital where the files hold no later deaths.", is_label=True)
_DRAWS = {
    "one_per_year": "measures/drawn_stays",
    "first": "measures/first_stays",
    "outside_follow_up": "measures/spaced_stays",
}
_MANY_CANDIDATES = 1_000_000
"""With more, DuckDB's own plan for the rules can run out of memory. With few, it is the quicker."""
_DECLARED = ("rule_files.declaration",)
_DISPOSITION = Column("disposition", "VARCHAR", "The first rule that removes the claim, or included.", _DECLARED)

CLAIM_DISPOSITIONS = Table(
    "claim_dispositions",
    "One row per candidate claim, with why it is in or out. Hospital-wide mortality takes all of the year.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        CLAIM_ID,
        PATIENT_ID,
        HOSPITAL_ID,
        _DISPOSITION,
        *RAW_CLAIMS.pick("invalid_reason", "row_count"),
        SOURCE_FILE,
        SOURCE_ROW,
    ),
    example="SELECT hospital_id, disposition, count(*) AS claims FROM claim_dispositions GROUP BY ALL",
)

COHORT_FLOW = Table(
    "cohort_flow",
    "One row per disposition, in the order of the rules.",
    key=("position",),
    columns=(
        Column("position", "INTEGER", "The rule's place in the order.", _DECLARED),
        _DISPOSITION,
        Column("description", "VARCHAR", "The rule in words.", _DECLARED),
        Column("claims", "BIGINT", "Claims with this disposition.", ("claim_dispositions.disposition",)),
        Column(
            "raw_rows",
            "BIGINT",
            "Rows of raw files that they take up.",
            ("claim_dispositions.disposition", "claim_dispositions.row_count"),
        ),
        Column(
            "is_applied", "BOOLEAN", "False if the files cannot support the rule, or a setting is off.", is_label=True
        ),
        Column("note", "VARCHAR", "Why the rule was not applied.", is_label=True),
    ),
    example="SELECT disposition, claims FROM cohort_flow ORDER BY year, position",
)

_TERM_DATA = {
    Column("admission_type", "VARCHAR", "emergency, urgent, elective, newborn or trauma."): (
        "['emergency', 'urgent', 'elective', 'newborn', 'trauma'][nullif(TRY_CAST(admission_type AS UTINYINT), 0)]"
    ),
    Column("transfer_in", "TINYINT", "1 if it came from another hospital."): "is_transfer_in",
    Column("ed_transfer", "TINYINT", "1 if it came from another hospital's emergency department."): "is_ed_transfer",
    Column("nihss", "TINYINT", "The NIH Stroke Scale."): "nihss",
}
EXTRA = Column(
    "<extra_column>", "VARCHAR", "From the stay's first claim, or else from that year's enrolment.", ("stays.extra",)
)
_OTHER_NAMES = ("year", "male", "intercept")

COHORT = Table(
    "cohort",
    "One row per index stay. Further columns: each of `[input] extra_columns`, and the data for some terms.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        *STAYS.pick("claim_id", "patient_id", "hospital_id", "admission_date", "admitted_at", "discharge_date"),
        *STAYS.pick("division", "age", "sex"),
        Column("diagnosis_category", "VARCHAR", "CCS category of the principal diagnosis, or unmapped."),
        *STAYS.pick("risk_groups"),
        Column("died", "TINYINT", "1 if the patient died, as outcome defines it."),
        OUTCOME,
    ),
    further=(*_TERM_DATA, EXTRA),
    example="SELECT year, division, count(*) AS stays, avg(died) AS mortality FROM cohort GROUP BY ALL",
)


def dispose_claims(context: StepContext) -> None:
    db, coverage, rules = context.db, context.result(Coverage), rules_of(measure_of(context))
    skipped, draw = coverage.rules_not_applied, sum(rule.name not in LAST_RULES for rule in rules)
    shared = {**context.settings.cohort.model_dump(), "enrolment_years": coverage.enrolment_years}
    open_measure(context)
    if context.result(Candidates).raw_claims > _MANY_CANDIDATES:
        sql.join_as_written(db)
    if not measure_of(context).is_shipped:
        _note_unknown_hospitals(context, rules)
    clauses, own = when_clauses(rules[:draw], skipped)
    query = sql.query_text("measures/judged_claims").replace("/* rules */", clauses)
    checks_status = "vital_status" not in skipped
    sql.execute(db, f"CREATE TEMP TABLE judged_claims AS\n{query}", **own, **shared, checks_status=checks_status)
    if query := _DRAWS.get(measure_of(context).cohort.keep, ""):
        sql.create_table(db, "drawn_stays", query, seed=context.settings.seed)
    else:
        db.execute("CREATE TEMP VIEW drawn_stays AS FROM judged_claims WHERE exclusion IS NULL")
    if reference := reference_model(context):
        db.register("saved_categories", reference.diagnosis_terms)
        sql.create_view(db, "common_categories", "measures/saved_categories")
    else:
        counted = "SELECT division, diagnosis_category FROM drawn_stays GROUP BY ALL HAVING count(*) > $least"
        is_pooled = measure_of(context).model.rare_diagnoses == "pool"
        least = 0 if is_pooled else context.settings.cohort.min_diagnosis_patients
        sql.execute(db, f"CREATE TEMP TABLE common_categories AS {counted}", least=least)
    clauses, own = when_clauses(rules[draw:], skipped)
    disposition = f"CASE WHEN exclusion IS NOT NULL THEN exclusion {clauses} ELSE '{INCLUDED}' END"
    context.write_select(
        CLAIM_DISPOSITIONS, f"SELECT *, {disposition} AS disposition FROM judged_claims AS claim", **own
    )
    context.write_frame(COHORT_FLOW, _flow(db, rules, skipped))


def _note_unknown_hospitals(context: StepContext, rules: list[Rule]) -> None:
    """A misspelt identifier would leave its hospital in."""
    for ids in (rule.parameters["ids"] for rule in rules if "ids" in rule.parameters):
        query = "SELECT unnest($ids::VARCHAR[]) EXCEPT SELECT hospital_id FROM linked_stays ORDER BY 1"
        if unknown := [name for (name,) in sql.execute(context.db, query, ids=ids)]:
            context.notes.append(
                Note("No stay is at these hospitals, which the measure leaves out: {}.", listed(unknown))
            )


def _flow(db: sql.Connection, rules: list[Rule], skipped: dict[str, str]) -> pd.DataFrame:
    counted = db.sql("SELECT disposition, count(*), sum(row_count) FROM claim_dispositions GROUP BY ALL")
    counts = {disposition: numbers for disposition, *numbers in counted.fetchall()}
    words = {**{rule.name: rule.words for rule in rules}, INCLUDED: "An index stay"}
    rows = [
        (position, name, words[name], *counts.get(name, (0, 0)), name not in skipped, skipped.get(name))
        for position, name in enumerate(words, start=1)
    ]
    return pd.DataFrame(rows, columns=COHORT_FLOW.names)


def further_columns(context: StepContext) -> list[Column]:
    """Those of `cohort` that this measure has."""
    terms, extra = measure_of(context).model.terms, context.settings.input.extra_columns
    stored = event_of(measure_of(context)).columns
    for name in extra:
        if name.lower() in (*COHORT.names, *TERMS, *_OTHER_NAMES, *stored, *stored.values()):
            raise InputError(
                f"[input] extra_columns: {name} is already the name of a term or column. Rename it in the files."
            )
    return [*(column for column in _TERM_DATA if column.name in terms), *(replace(EXTRA, name=name) for name in extra)]


def select_cohort(context: StepContext) -> None:
    measure = measure_of(context)
    open_measure(context)
    further = further_columns(context)
    formulas = {column: _TERM_DATA.get(column) or f"extra[{sql.literal(column.name)}]" for column in further}
    computed = "".join(f", {formula} AS {sql.identifier(column.name)}" for column, formula in formulas.items())
    query = f"SELECT {', '.join(COHORT.names)}{computed} FROM (\n{sql.query_text('measures/cohort')}\n)"
    context.write_select(replace(COHORT, columns=(*COHORT.columns, *further)), query)
    for name in (column.name for column in further if column.name in (*measure.model.terms, *measure.strata)):
        levels = sql.scalar(context.db, f"SELECT count(DISTINCT {sql.identifier(name)}) FROM cohort")
        if levels > MAX_LEVELS:
            raise InputError(
                f"The extra column {name} has {levels:,} different values, and a term or stratum may have "
                f"{MAX_LEVELS}. Group them in the files."
            )
    if not is_readmission(measure) and (
        doubtful := sql.scalar(context.db, sql.query_text("measures/doubtful_survivors"))
    ):
        context.notes.append(
            Note(
                "Index stays whose follow-up ends in the month of an unverified date of death: {}. Such a date is "
                "the last of its month, so they count as survivors, and some of them were not.",
                Count(doubtful),
            )
        )


def leave_out_unrated(db: sql.Connection, *views: str) -> None:
    """For the rest of a step, these upstream tables lack the rows of the hospitals that hospital_gaps withholds."""
    for view in views:
        name, whole = sql.identifier(view), sql.identifier(f"whole_{view}")
        db.execute(f"ALTER VIEW {name} RENAME TO {whole}")
        rated = f"FROM {whole} ANTI JOIN (FROM hospital_gaps WHERE is_withheld) USING (hospital_id)"
        db.execute(f"CREATE TEMP VIEW {name} AS {rated}")


def unaccounted_claims(context: StepContext) -> str | None:
    """Compares the dispositions with counts taken before any rule saw the claims."""
    found = context.db.sql("SELECT sum(claims), sum(raw_rows) FROM cohort_flow").fetchall()[0]
    read = context.result(Candidates).raw_claims, context.result(Candidates).raw_rows
    if found == read:
        return None
    return f"{read[0]:,} claims in {read[1]:,} rows were read, and {found[0]:,} in {found[1]:,} have a disposition"


def cohort_mismatch(context: StepContext) -> str | None:
    apart = {
        "one_per_year": "period_year(discharge_date)",
        "first": "0",
        "all": "claim_id",
        "outside_follow_up": "claim_id",
    }
    counts = f"SELECT count(*), count(DISTINCT (patient_id, {apart[measure_of(context).cohort.keep]})) FROM cohort"
    stays, patients = context.db.sql(counts).fetchall()[0]
    included = sql.scalar(context.db, "SELECT claims FROM cohort_flow WHERE disposition = 'included'")
    if stays == patients == included:
        return None
    return f"{included:,} claims are included, and the cohort has {stays:,} stays, of which {patients:,} may count"
