"""Choosing a measure's candidates among the linked claims, and mapping their patients' codes."""

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import NoDataError
from pipeline.ingest.tables import RAW_CLAIMS
from pipeline.linking.claims import LINKED_CLAIMS, Delivered, open_period
from pipeline.linking.diagnoses import LINKED_DIAGNOSES
from pipeline.linking.stays import keep_nights_apart
from pipeline.measures.declaration import Route, is_readmission, measure_of, period_of
from pipeline.measures.readmission import judge_plans
from pipeline.measures.results import Candidates, Coverage
from pipeline.measures.rule_tables import CODE_RULES, fixed_rules, load_code_lists, load_risk_groups
from pipeline.notes import LEAST_NAMED, Count, Note, Other
from pipeline.reference.codes import map_codes
from pipeline.reference.tables import shipped
from pipeline.schema import Column, Table, empty_query

LISTED_CODES, QUALIFYING_STAYS, OUTSIDE_GROUPS = "listed_codes", "qualifying_stays", "outside_groups"
"""The step's working files."""
_STAY_CODES = (
    "row_id, claim_id, claim_count, has_ambiguous_claim, discharge_date, icd_version, principal_diagnosis, "
    "secondary_diagnoses, poa_flags, procedures, procedure_dates, revenue_centres"
)
"""All that the step reads of a stay."""
GROUP_BITS = "One bit per risk group, in alphabetical order"

CLAIMS = Table(
    "claims",
    "One row per claim of the patients who have a candidate, look-back and follow-up included, its codes mapped.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        *LINKED_CLAIMS.pick("source_file", "source_row", "row_count", "claim_id", "patient_id", "hospital_id"),
        *LINKED_CLAIMS.pick("invalid_reason", "is_duplicate", "set_aside", "set_aside_by", "version_group"),
        *LINKED_CLAIMS.pick("is_acute_hospital", "stay_claim_id", "admission_date", "discharge_date", "admission_day"),
        *LINKED_CLAIMS.pick("discharge_day", "admitted_at", "discharge_status", "age", "icd_version"),
        *LINKED_CLAIMS.pick("principal_diagnosis", "is_principal_poa", "secondary_count", "has_secondary_poa"),
        Column("is_candidate", "BOOLEAN", "Of the year, and of a kind that the measure includes."),
        Column("principal_ccs", "SMALLINT", "The principal diagnosis's CCS category; NULL if unmapped."),
        Column("has_unmapped_secondary", "BOOLEAN", "A secondary diagnosis is no known code."),
        Column("secondary_groups", "BIGINT", f"{GROUP_BITS}, from any secondary diagnosis."),
        Column("index_groups", "BIGINT", "The same, less complications not present on admission."),
        Column("principal_groups", "BIGINT", "As secondary_groups, from the principal diagnosis."),
        Column("principal_index_groups", "BIGINT", "As index_groups, from the principal diagnosis."),
        Column("surgery", "STRUCT(date DATE, tie_rank INTEGER, division VARCHAR)", "The defining procedure."),
    ),
    example="SELECT year, source_file, count(*) AS claims FROM claims GROUP BY ALL",
)

CODE_MAPPINGS = Table(
    "code_mappings",
    "One row per diagnosis or procedure code on the year's claims.",
    key=("kind", "icd_version", "code"),
    columns=(
        Column("kind", "VARCHAR", "diagnosis or procedure.", is_label=True),
        *RAW_CLAIMS.pick("icd_version"),
        Column("code", "VARCHAR", "The code, without its dot."),
        Column("ccs", "SMALLINT", "Its CCS category; NULL if unmapped."),
        Column("mapped_by", "VARCHAR", "direct, conversion (an earlier code), parent or unmapped."),
        Column("uses", "BIGINT", "Times the year's claims carry it."),
    ),
    example="SELECT code, uses FROM code_mappings WHERE mapped_by = 'unmapped' ORDER BY uses DESC",
)


def open_measure(context: StepContext) -> None:
    """Define the macros of the year and the outcome, in a step that reads `Coverage`."""
    coverage, outcome = context.result(Coverage), measure_of(context).outcome
    open_period(context, period_of(context, context.year))
    keep_nights_apart(context)
    for macros in ("follow_up", outcome.event):
        context.db.execute(sql.query_text(f"measures/outcomes/{macros}"))
    sql.set_variables(
        context.db,
        days=outcome.days,
        follows_transfers=measure_of(context).cohort.transfers == "first",
        outcome=coverage.outcome,
        deaths_through=coverage.deaths_through,
        applies_hospital_type="hospital_type" not in coverage.rules_not_applied,
    )


def code_claims(context: StepContext) -> None:
    db, routes = context.db, measure_of(context).cohort.include
    open_period(context, period_of(context, context.year))
    keep_nights_apart(context)
    sql.set_variables(db, includes_all=not routes)
    db.register("routes", pd.DataFrame([dict(route) for route in routes], columns=[*Route.model_fields], dtype="str"))
    load_code_lists(context)
    sql.create_view(db, "stayless_claims", "measures/stayless_claims")
    if LINKED_DIAGNOSES.name not in context.files:
        db.execute(f"CREATE TEMP VIEW linked_diagnoses AS {empty_query(LINKED_DIAGNOSES)}")
    if routes:
        opening = 'list IN (SELECT principal FROM routes UNION SELECT "procedure" FROM routes)'
        sql.create_table(db, "possible_patients", "measures/possible_patients", **_shortcuts(db, opening))
        possible = "SEMI JOIN possible_patients AS own ON own.patient_id IS NOT DISTINCT FROM whole.patient_id"
        _narrow(db, "linked_stays", possible, _STAY_CODES)
        _narrow(db, "linked_claims", possible)
        _narrow(db, "linked_diagnoses", possible)
        _narrow(db, "other_codes", "SEMI JOIN linked_claims USING (row_id)")
    sql.create_table(db, LISTED_CODES, "measures/listed_codes", **_shortcuts(db, "true"))
    sql.create_table(db, QUALIFYING_STAYS, "measures/qualifying_stays")
    context.give(_choose_candidates(context))
    sql.create_view(db, "claim_codes", "measures/claim_codes")
    _map_codes(context)
    for table in ("secondary_flags", "defining_procedures", OUTSIDE_GROUPS):
        sql.create_table(db, table, f"measures/{table}")
    context.write_query(CLAIMS, "measures/claims")
    if is_readmission(measure_of(context)):
        judge_plans(context)
    for table in (LISTED_CODES, QUALIFYING_STAYS, OUTSIDE_GROUPS):
        sql.keep_as_parquet(db, table, context.folder)


def _shortcuts(db: sql.Connection, lists: str) -> dict[str, int]:
    """What lets a query pass over most codes at a glance."""
    ((shortest, has_procedures),) = sql.execute(
        db, f"SELECT min(len(prefix)), max(kind = 'procedure') FROM code_lists WHERE {lists}"
    )
    return {"shortest": shortest or 1, "has_procedures": bool(has_procedures)}


def _narrow(db: sql.Connection, view: str, clause: str, columns: str = "*") -> None:
    """For the rest of the step."""
    db.execute(f"ALTER VIEW {view} RENAME TO whole_{view}")
    db.execute(f"CREATE TEMP TABLE {view} AS SELECT {columns} FROM whole_{view} AS whole {clause}")


def _choose_candidates(context: StepContext) -> Candidates:
    db, routes = context.db, measure_of(context).cohort.include
    if not routes:
        db.execute(
            "CREATE TEMP VIEW candidate_claims AS "
            "SELECT *, is_in_year(discharge_date) AS is_candidate FROM linked_claims"
        )
        return Candidates(**context.result(Delivered).model_dump(include={*Candidates.model_fields}))
    sql.create_table(db, "candidate_claims", "measures/candidate_claims")
    claims, rows = sql.execute(db, "SELECT count(*), sum(row_count) FROM candidate_claims WHERE is_candidate")[0]
    if not claims:
        lists = " or ".join(route.principal or route.procedure for route in routes)
        raise NoDataError(f"No stay of the period has a code of the list {lists}, as the measure asks for it.")
    return Candidates(raw_claims=claims, raw_rows=rows)


def _map_codes(context: StepContext) -> None:
    db = context.db
    for table in ("claimed_diagnoses", "seen_diagnoses", "seen_procedures"):
        sql.create_table(db, table, f"measures/{table}")
    files = fixed_rules(context, CODE_RULES)
    map_codes(db, files)
    sql.create_table(db, "diagnosis_readings", "measures/diagnosis_readings")
    for kind, query in {
        "Diagnoses": "SELECT sum(window_uses) FROM diagnosis_readings WHERE icd_version <> claim_version",
        "Procedures": "SELECT sum(other_version_uses) FROM seen_procedures",
    }.items():
        if uses := sql.scalar(db, query):
            context.notes.append(Note("{} read in their own ICD version, not their claim's: {}.", kind, Count(uses)))
    load_risk_groups(context)
    sql.create_table(db, "diagnosis_flags", "measures/diagnosis_flags")
    context.write_query(CODE_MAPPINGS, "measures/code_mappings")
    if "risk_groups" in measure_of(context).model.terms:
        context.notes.append(
            "Comorbidities come from a rebuilt condition category map: CMS's own rows where it publishes them, and "
            "model-labelled ones elsewhere."
            if files["diagnosis_cc"] == shipped("diagnosis_cc")
            else "Comorbidities come from the user's condition category map."
        )
    fallbacks = db.execute(sql.query_text("measures/code_fallbacks"), {"nameable_uses": LEAST_NAMED}).fetchall()
    for kind, mapped_by, codes, uses, commonest in fallbacks:
        how = {"conversion": "mapped through an earlier code", "parent": "mapped by their nearest parent"}
        examples = f" (commonest: {', '.join(commonest)})" if commonest else ""
        context.notes.append(
            Note(
                "{} codes {}: {}, used {}{}. See code_mappings.",
                kind.capitalize(),
                how.get(mapped_by, "left unmapped"),
                Other(codes, bounds=[uses]),
                Count(uses, "time"),
                examples,
            )
        )
