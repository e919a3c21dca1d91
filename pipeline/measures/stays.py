"""From claims to stays: merging, transfers, enrolment, history and division."""

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.measures.period import Period
from pipeline.measures.rule_tables import load_fixed_rules
from pipeline.notes import Count, Note
from pipeline.warehouse.tables.cohort import MERGED_CLAIMS, STAYS


def build_stays(context: StepContext) -> None:
    db, period = context.db, Period(context.year)
    load_fixed_rules(context, "hwm_diagnosis_ccs")
    applies_hospital_type = "hospital_type" not in context.facts["rules_not_applied"]
    sql.set_variables(db, applies_hospital_type=applies_hospital_type, **period.bounds)
    db.execute(sql.query_text("age_on"))
    for macros in ("transfer_statuses", "measures/macros"):
        db.execute(sql.query_text(macros))
    sql.create_table(db, "ambiguous_versions", "measures/ambiguous_versions")
    sql.create_view(db, "acute_claims", "measures/acute_claims")
    context.write_query(MERGED_CLAIMS, "measures/merged_claims")
    sql.create_table(db, "window_stays", "measures/window_stays")
    sql.create_view(db, "year_stays", "measures/year_stays")
    sql.create_table(db, "transfers", "measures/transfers")
    sql.create_table(db, "unsettled_stays", "measures/unsettled_stays", outcome=context.facts["outcome"])
    sql.create_table(db, "known_deaths", "measures/known_deaths", outcome=context.facts["outcome"])
    dated = sql.scalar(db, "SELECT count(*) FROM known_deaths WHERE is_dated_by_discharge")
    if dated and context.facts["outcome"] == "30_day":
        context.notes.append(Note("Deaths in hospital without a date, put on the day of discharge: {}.", Count(dated)))
    sql.create_table(db, "history", "measures/history")
    sql.create_table(
        db,
        "enrolment_gaps",
        "measures/enrolment_gaps",
        enrolment_years=context.facts["enrolment_years"],
        include_medicare_advantage=context.settings.cohort.include_medicare_advantage,
    )
    context.write_query(STAYS, "measures/stays")
    _note_unusual_stays(context, period)


def _note_unusual_stays(context: StepContext, period: Period) -> None:
    unfinished, very_long = context.db.execute(
        "SELECT count(*) FILTER (discharge_status = '30'), count(*) FILTER (look_back_date < $start) FROM year_stays",
        {"start": period.window_start},
    ).fetchall()[0]
    if unfinished:
        context.notes.append(
            Note(
                "Unfinished stays, whose last bill has status 30: {}. They count as ending with that bill.",
                Count(unfinished),
            )
        )
    if very_long:
        context.notes.append(
            Note(
                "Stays admitted before {}: {}. Their look-back stops at 1 January {}.",
                str(period.year - 1),
                Count(very_long),
                str(period.window_start.year),
            )
        )
