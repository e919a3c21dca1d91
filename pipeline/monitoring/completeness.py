"""Through which day of discharge the files are complete, so that a late one cannot pass for an improvement."""

from datetime import date, timedelta

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.coverage import empty_months
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.linking.period import Period
from pipeline.measures.declaration import is_readmission, measure_of, period_of
from pipeline.measures.results import IN_HOSPITAL, Coverage
from pipeline.notes import Note
from pipeline.quality.months import Volume, monthly
from pipeline.stats.monitoring.lateness import (
    Completeness,
    before_late_events,
    before_shortfall,
    late_hospitals,
    late_note,
)

_DAY = timedelta(days=1)
# Months at the end are late if they hold under this share of what the earlier ones would give.
_FEW_CLAIMS, _FEW_AT_A_HOSPITAL = 0.8, 0.6
_UNBILLED = timedelta(days=30)
"""A readmission has no claim until its own discharge."""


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
        wait = timedelta(outcome.days) + _UNBILLED
        ends += [day - wait for day in (claims_end, covered.deaths_through) if day]
    elif covered.outcome != IN_HOSPITAL:
        # The gate needs many deaths to see where they stop. In a year that goes on, the last one is the safer sign.
        last = sql.scalar(db, "SELECT max(death_date) FROM patients") if claims_end < period.end else None
        ends += [day - timedelta(outcome.days) for day in (covered.deaths_through, last) if day]

    events = "SELECT discharge_date, count(*), sum(died) FROM cohort WHERE discharge_date <= $day GROUP BY 1"
    by_day = pd.DataFrame(sql.execute(db, events, day=min(ends)), columns=["day", "stays", "events"])
    by_month = by_day[["stays", "events"]].groupby(pd.PeriodIndex(by_day["day"], freq="M")).sum()
    ends += filter(None, [before_late_events(by_month["events"], by_month["stays"], notes)])

    through = min(ends)
    late = _late_hospitals(db, period.start, min(claims_end, period.end)) - pd.Timedelta(wait)
    if len(late := late[late < pd.Timestamp(through)]):
        notes.append(late_note(late.index, "claims"))
    return Completeness(through, volume.end, late, notes)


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
