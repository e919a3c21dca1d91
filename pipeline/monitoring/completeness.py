"""Through which day of discharge the files are complete, so that a late one cannot pass for an improvement."""

import math
from dataclasses import replace
from datetime import date, timedelta

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.coverage import empty_months
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.linking.period import Period
from pipeline.measures.clinical import CLINICAL_VALUES
from pipeline.measures.declaration import is_readmission, measure_of, period_of
from pipeline.measures.results import IN_HOSPITAL, Coverage
from pipeline.notes import Note
from pipeline.quality.months import Volume, monthly
from pipeline.quality.readmissions import LONG_STAY
from pipeline.stats.monitoring.lateness import (
    FEW,
    Completeness,
    before_late_events,
    before_shortfall,
    late_hospitals,
)

_DAY = timedelta(days=1)
# Months at the end are late if they hold under this share of what the earlier ones would give.
_FEW_CLAIMS, _FEW_AT_A_HOSPITAL = 0.8, 0.6


def completeness(context: StepContext, covered: Coverage) -> Completeness:
    """In a step that reads linked_claims, patients and a cohort which includes the stays that lack follow-up."""
    db, period, outcome = context.db, period_of(context, context.year), measure_of(context).outcome
    db.execute("CREATE TEMP VIEW claims AS FROM linked_claims")
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    files = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    volume, notes = Volume.of(db, files, period.start, period.end), list[str]()
    days = monthly(volume.days[str(volume.start) : str(volume.end)] * 0 + 1)

    claims_end = _last_month(volume, period)
    if thin := before_shortfall(volume.by_month, days, _FEW_CLAIMS):
        claims_end = thin
        notes.append(Note("There are far fewer claims after {} than before, so those months wait.", f"{thin:%B %Y}"))
    ends, wait = [period.end, claims_end], timedelta()
    if is_readmission(measure_of(context)):
        wait = timedelta(outcome.days) + LONG_STAY
        ends += [claims_end - wait, (covered.deaths_through or date.max) - timedelta(outcome.days)]
    elif covered.outcome != IN_HOSPITAL:
        # The gate needs many deaths to see where they stop. In a year that goes on, the last one is the safer sign.
        last = sql.scalar(db, "SELECT max(death_date) FROM patients") if claims_end < period.end else None
        ends += [day - timedelta(outcome.days) for day in (covered.deaths_through, last) if day]

    events = "SELECT discharge_date, count(*), sum(died) FROM cohort WHERE discharge_date <= $day GROUP BY 1"
    by_day = pd.DataFrame(sql.execute(db, events, day=min(ends)), columns=["day", "stays", "events"])
    by_month = by_day[["stays", "events"]].groupby(pd.PeriodIndex(by_day["day"], freq="M")).sum()
    ends += filter(None, [before_late_events(by_month["events"], by_month["stays"], notes)])

    late = _late_hospitals(db, period.start, min(claims_end, period.end)) - pd.Timedelta(wait)
    return Completeness(min(ends), volume.end, notes).with_late(late, "claims")


def with_clinical_values(complete: Completeness, context: StepContext) -> Completeness:
    """For a hybrid baseline. Values that are filled in would make the patients look healthier than they were."""
    elements = " + ".join(f"({sql.identifier(name)} IS NOT NULL)::INT" for name in CLINICAL_VALUES.names[1:])
    query = (
        f"WITH sent AS (SELECT claim_id, {elements} AS elements FROM clinical_values) "
        "SELECT hospital_id, date_trunc('month', discharge_date)::TIMESTAMP AS month, count(*) AS stays, "
        "count(*) FILTER (3 * elements > 2 * (SELECT median(elements) FROM sent)) AS measured "
        "FROM cohort LEFT JOIN sent USING (claim_id) GROUP BY ALL"
    )
    counts = context.db.sql(query).df()
    counts["month"] = counts["month"].dt.to_period("M")
    grid = counts.pivot_table(["measured", "stays"], "hospital_id", "month", "sum", fill_value=0)
    measured, stays = grid["measured"], grid["stays"]
    if day := before_shortfall(measured.sum(), stays.sum(), FEW, math.inf):
        note = Note("The stays after {} wait, since far fewer of them have clinical values.", f"{day:%B %Y}")
        complete = replace(complete, through=day, notes=[*complete.notes, note])
        measured, stays = (own.loc[:, : pd.Period(day, "M")] for own in (measured, stays))
    return complete.with_late(late_hospitals(measured, stays, FEW, math.inf), "clinical values")


def _last_month(volume: Volume, period: Period) -> date:
    """The last day of the claims, those that follow the period included."""
    if volume.end < period.end:
        return volume.end
    absent = empty_months(volume.around, period.end + _DAY, period.window_end)
    return absent[0] - _DAY if absent else period.window_end


def _late_hospitals(db: sql.Connection, first: date, last: date) -> pd.Series:
    query = (
        "SELECT hospital_id, date_trunc('month', discharge_date)::TIMESTAMP AS month, count(*) AS claims "
        "FROM standing_claims WHERE discharge_date BETWEEN $first AND $last GROUP BY ALL"
    )
    counts = db.sql(query, params={"first": first, "last": last}).df()
    grid = counts.pivot_table("claims", "hospital_id", "month", "sum", fill_value=0)
    return late_hospitals(grid, grid.sum(), _FEW_AT_A_HOSPITAL)
