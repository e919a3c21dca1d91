"""Giving every claim its disposition, and keeping the index stays."""

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.period import Period
from pipeline.measures.reference_model import reference_model
from pipeline.measures.rules import DISPOSITIONS
from pipeline.notes import Count, Note
from pipeline.warehouse.tables.cohort import CLAIM_DISPOSITIONS, COHORT, COHORT_FLOW


def dispose_claims(context: StepContext) -> None:
    db, settings = context.db, context.settings.cohort
    skipped = dict(context.facts["rules_not_applied"])
    if not settings.exclude_covid:
        skipped["covid"] = "[cohort] exclude_covid is off"
    switches = {f"applies_{rule}": rule not in skipped for rule in DISPOSITIONS}
    for macros in ("claim_ids", "transfer_statuses", "measures/macros"):
        db.execute(sql.query_text(macros))
    sql.create_table(
        db,
        "stay_exclusions",
        "measures/stay_exclusions",
        outcome=context.facts["outcome"],
        deaths_through=context.facts["deaths_through"],
        **switches,
        **settings.model_dump(),
    )
    sql.create_table(db, "drawn_stays", "measures/drawn_stays", seed=context.settings.seed)
    if reference := reference_model(context):
        db.register("common_categories", reference.diagnosis_terms)
    else:
        sql.create_table(db, "common_categories", "measures/common_categories", **settings.model_dump())
    context.write_query(CLAIM_DISPOSITIONS, "measures/claim_dispositions", **switches, **Period(context.year).bounds)
    context.write_frame(COHORT_FLOW, _flow(db, skipped))


def _flow(db: sql.Connection, skipped: dict[str, str]) -> pd.DataFrame:
    counted = db.sql("SELECT disposition, count(*), sum(row_count) FROM claim_dispositions GROUP BY ALL")
    counts = {disposition: numbers for disposition, *numbers in counted.fetchall()}
    rows = [
        (position, rule, words, *counts.get(rule, (0, 0)), rule not in skipped, skipped.get(rule))
        for position, (rule, words) in enumerate(DISPOSITIONS.items(), start=1)
    ]
    return pd.DataFrame(rows, columns=COHORT_FLOW.names)


def select_cohort(context: StepContext) -> None:
    context.write_query(COHORT, "measures/cohort", outcome=context.facts["outcome"])
    if doubtful := sql.scalar(context.db, sql.query_text("measures/doubtful_survivors")):
        context.notes.append(
            Note(
                "Index stays whose day 30 lies in the month of an unverified date of death: {}. Such a date is "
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
    """Compares the dispositions with counts taken from the parsed files before any join."""
    found = context.db.sql("SELECT sum(claims), sum(raw_rows) FROM cohort_flow").fetchall()[0]
    read = context.facts["raw_claims"], context.facts["raw_rows"]
    if found == read:
        return None
    return f"{read[0]:,} claims in {read[1]:,} rows were read, and {found[0]:,} in {found[1]:,} have a disposition"


def cohort_mismatch(context: StepContext) -> str | None:
    stays, patients = context.db.sql("SELECT count(*), count(DISTINCT patient_id) FROM cohort").fetchall()[0]
    included = sql.scalar(context.db, "SELECT claims FROM cohort_flow WHERE disposition = 'included'")
    if stays == patients == included:
        return None
    return f"{included:,} claims are included, and the cohort has {stays:,} stays of {patients:,} patients"
