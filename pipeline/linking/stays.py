"""The step of linking, and its stays with their codes, transfers, deaths and neighbours."""

from functools import cache, partial

from pipeline import schema, sql
from pipeline.engine.step import Check, Step, StepContext
from pipeline.ingest.tables import HOSPITAL_ID, PATIENT_ID, RAW_CLAIMS
from pipeline.linking.claims import (
    ENROLMENT,
    HOSPICE,
    LINKED_CLAIMS,
    MERGED_CLAIMS,
    PATIENTS,
    Delivered,
    Linkage,
    claim_sources,
    link_claims,
    lost_claims,
)
from pipeline.linking.identity import Handovers, find_handovers
from pipeline.linking.period import Period, Timing
from pipeline.notes import Count, Note
from pipeline.schema import Column, Table
from pipeline.warehouse.published import LINKING

STAY_ID = Column("claim_id", "VARCHAR", "The claim that names the stay: its first of the year.")

LINKED_STAYS = Table(
    "linked_stays",
    "One row per acute stay of the year's patients, look-back and follow-up included, its claims merged.",
    key=("claim_id",),
    order=("row_id",),
    is_patient_level=True,
    columns=(
        STAY_ID,
        Column("row_id", "BIGINT", "That of its first claim in linked_claims."),
        PATIENT_ID,
        HOSPITAL_ID,
        Column("claim_count", "INTEGER", "Claims merged into the stay."),
        *LINKED_CLAIMS.pick("admission_date", "admission_day", "admitted_at"),
        *RAW_CLAIMS.pick("admission_type", "admission_source", "point_of_origin", "lacks_length"),
        Column("discharge_date", "DATE", "From the last claim."),
        *LINKED_CLAIMS.pick("discharge_day"),
        Column("discharge_status", "VARCHAR", "From the last claim; 30 is an unfinished stay."),
        Column("episode_claim_id", "VARCHAR", "For a transfer-in, the first stay of its chain."),
        Column("age", "SMALLINT", "Completed years at admission."),
        *PATIENTS.pick("sex"),
        Column(
            "death_date", "DATE", "The patient's date of death; if blank or unverified, that of a death in hospital."
        ),
        Column("latest_death_date", "DATE", "The latest of several that nothing orders; otherwise death_date."),
        Column("has_death_month_only", "BOOLEAN", "death_date is unverified, and the last day of its month."),
        Column(
            "undated_death_from",
            "DATE",
            "If a flag, or a status in this chain, tells of a death without a date: the first day on which it may lie.",
        ),
        Column("has_died_in_hospital", "BOOLEAN", "This stay or a later one of its chain has status 20, or 40 to 42."),
        Column("hospice_date", "DATE", "First start of a hospice span that reaches into the look-back or later."),
        Column("former_claim_ids", "VARCHAR[]", "Other identifiers that versions of its claims had; NULL if none."),
        Column(
            "has_ambiguous_claim",
            "BOOLEAN",
            "It holds one of a claim's versions that nothing orders. No measure counts it.",
        ),
        Column("icd_version", "TINYINT", "That of its claims; NULL if they differ."),
        Column("principal_diagnosis", "VARCHAR", "From the first claim."),
        Column("secondary_diagnoses", "VARCHAR[]", "All other diagnoses of its claims, later principal ones included."),
        *RAW_CLAIMS.pick("poa_flags", "poa_letters", "is_principal_poa", "procedures", "procedure_dates"),
        Column("revenue_centres", "SMALLINT[]", "The first claim's for room and board, up to 0219; or NULL."),
        Column(
            "extra", "MAP(VARCHAR, VARCHAR)", "The extra columns: its first claim's, or else that year's enrolment's."
        ),
    ),
    example="SELECT year, count(*) AS stays FROM linked_stays "
    "WHERE 'U071' IN list_where(secondary_diagnoses, poa_flags) GROUP BY year",
)

STAY_PAIRS = Table(
    "stay_pairs",
    "One row per stay of the year and stay of its patient that ended in the 12 months before, or began after it.",
    key=("claim_id", "other_claim_id"),
    is_patient_level=True,
    columns=(
        STAY_ID,
        Column("other_claim_id", "VARCHAR", "The other stay."),
        Column("is_earlier", "BOOLEAN", "The other stay came first."),
        Column("days_between", "INTEGER", "From the first one's discharge to the second one's admission."),
    ),
    example="SELECT year, median(days_between) AS days FROM stay_pairs WHERE is_earlier GROUP BY year",
)


_APART_KEYS = {
    "merged_claims": "claim_id",
    "linked_claims": "row_id",
    "other_codes": "row_id",
    "linked_stays": "row_id",
    "stay_pairs": "claim_id",
}
APART = tuple(f"{name}_apart" for name in _APART_KEYS)
"""Working files, if any patient needs them: those tables' rows when only claims that touch are merged."""


def _link(timing: Timing, context: StepContext) -> None:
    db, period = context.db, Period(context.year, timing)
    if not link_claims(context, period):
        context.write_empty(LINKED_STAYS)
        context.write_empty(STAY_PAIRS)
        context.give(Handovers())
        return
    sql.create_table(db, "pooled_claims", "linking/pooled_claims")
    sql.create_table(db, "stay_spans", "linking/stay_spans")
    sql.create_table(db, "transfers", "linking/transfers")
    has_later_deaths = context.result(Linkage).support.has_deaths_after_discharge
    sql.create_table(db, "known_deaths", "linking/known_deaths", has_later_deaths=has_later_deaths)
    sql.join_as_written(db)
    context.write_query(LINKED_STAYS, "linking/linked_stays")
    sql.join_as_planned(db)
    context.write_query(STAY_PAIRS, "linking/stay_pairs")
    context.give(find_handovers(context, period))

    dated = sql.scalar(db, "SELECT count(*) FROM known_deaths WHERE is_dated_by_discharge")
    if dated and has_later_deaths:
        context.notes.append(Note("Deaths in hospital without a date, put on the day of discharge: {}.", Count(dated)))
    unfinished, very_long = sql.execute(
        db,
        "SELECT count(*) FILTER (discharge_status = '30'), count(*) FILTER (look_back_date(admission_date) < $start) "
        "FROM stay_spans WHERE is_in_year(discharge_date)",
        start=period.window_start,
    )[0]
    if unfinished:
        told = "Unfinished stays, whose last bill has status 30: {}. They count as ending with that bill."
        context.notes.append(Note(told, Count(unfinished)))
    if very_long:
        told = "Stays admitted over six months before the period: {}. Their look-back stops at 1 {}."
        context.notes.append(Note(told, Count(very_long), f"{period.window_start:%B %Y}"))
    _link_apart(context)


def _link_apart(context: StepContext) -> None:
    """Link again, without merging across a night, the few patients to whom that matters."""
    db = context.db
    sql.create_table(db, "overnight_patients", "linking/overnight_patients")
    if not sql.scalar(db, "SELECT count(*) FROM overnight_patients"):
        return
    for name in ("window_claims", "acute_claims"):
        db.execute(
            f"CREATE OR REPLACE TEMP TABLE {name} AS FROM {name} SEMI JOIN overnight_patients USING (patient_id)"
        )
    tables = MERGED_CLAIMS, LINKED_CLAIMS, LINKED_STAYS, STAY_PAIRS
    for table in tables:
        db.execute(f"ALTER VIEW {table.name} RENAME TO whole_{table.name}")
    queries = "merged_claims linked_claims other_codes pooled_claims stay_spans transfers linked_stays stay_pairs"
    for name in queries.split():
        sql.create_table(db, name, f"linking/{name}", gap=0)
    db.execute("ALTER TABLE other_codes RENAME TO other_codes_apart")
    sql.keep_as_parquet(db, "other_codes_apart", context.folder, order="row_id")
    for table in tables:
        schema.write_query(db, table, f"FROM {table.name}", context.folder / f"{table.name}_apart.parquet")
        db.execute(f"DROP TABLE {table.name}; ALTER VIEW whole_{table.name} RENAME TO {table.name}")


def keep_nights_apart(context: StepContext) -> None:
    """In a step that reads `APART`, a return on the next day is a stay of its own in the linked tables."""
    for name, key in _APART_KEYS.items():
        if name in context.files and f"{name}_apart" in context.files:
            others = f"FROM {sql.parquet_scan([context.files[name]])} ANTI JOIN linked_claims_apart USING ({key})"
            context.db.execute(f"CREATE OR REPLACE TEMP VIEW {name} AS {others} UNION ALL FROM {name}_apart")


@cache
def linking_of(timing: Timing) -> Step:
    return Step(
        LINKING,
        timing.subject,
        partial(_link, timing),
        tables=(LINKED_CLAIMS, LINKED_STAYS, STAY_PAIRS, MERGED_CLAIMS, PATIENTS, ENROLMENT, HOSPICE),
        sources=partial(claim_sources, timing),
        checks=(Check("claims_are_linked", "Every claim of the period that was read is here, once.", lost_claims),),
        facts=(Delivered,),
        reads_raw_files=True,
        prefix=timing.prefix,
    )
