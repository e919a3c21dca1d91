"""Through which day of discharge the files are complete, so that a late one cannot pass for an improvement."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from scipy.special import bdtr, xlogy

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.coverage import empty_months
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.linking.period import Period
from pipeline.measures.declaration import is_readmission, measure_of, period_of
from pipeline.measures.results import IN_HOSPITAL, Coverage
from pipeline.notes import Note, Other
from pipeline.quality.findings import CHANCE
from pipeline.quality.months import Volume, monthly
from pipeline.quality.readmissions import LONG_STAY
from pipeline.wording import listed

_DAY = timedelta(days=1)
# Months at the end are late if they hold under this share of what the earlier ones would give.
_FEW_CLAIMS, _FEW_EVENTS, _FEW_AT_A_HOSPITAL = 0.8, 0.75, 0.6
_LONGEST_DELAY = 6
"""Months. A lower level that lasts longer is no delay, and the gate judges it."""


@dataclass(frozen=True)
class Completeness:
    through: date
    last_day: date
    """Of the claims, complete or not."""
    hospitals: pd.Series
    """The earlier day of each hospital whose own claims are late."""
    notes: list[str]


def completeness(context: StepContext, covered: Coverage) -> Completeness:
    """In a step that reads linked_claims, patients and a cohort which includes the stays that lack follow-up."""
    db, period, outcome = context.db, period_of(context, context.year), measure_of(context).outcome
    db.execute("CREATE TEMP VIEW claims AS FROM linked_claims")
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    files = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    volume, notes = Volume.of(db, files, period.start, period.end), list[str]()
    days = monthly(volume.days[str(volume.start) : str(volume.end)] * 0 + 1)

    claims_end = _last_month(volume, period)
    if thin := _before_shortfall(volume.by_month, days, _FEW_CLAIMS):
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
    if few := _before_shortfall(by_month["events"], by_month["stays"], _FEW_EVENTS):
        ends.append(few)
        told = "The stays after {} wait, since they have the outcome far less often, as if it were reported late."
        notes.append(Note(told, f"{few:%B %Y}"))

    through = min(ends)
    late = _late_hospitals(db, period.start, min(claims_end, period.end)) - pd.Timedelta(wait)
    if len(late := late[late < pd.Timestamp(through)]):
        told = "At {} ({}) the last months have far fewer claims than usual, so those months wait."
        notes.append(Note(told, Other(len(late), "hospital"), listed(late.index)))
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
    whole = whole_months(grid.to_numpy(float), grid.sum().to_numpy(float), _FEW_AT_A_HOSPITAL)
    is_late = whole < grid.shape[1]
    return pd.Series(pd.DatetimeIndex(grid.columns[whole[is_late]]) - _DAY, grid.index[is_late])


def _before_shortfall(counts: pd.Series, base: pd.Series, ratio: float) -> date | None:
    """The last day before the months at the end that fall short, if any do."""
    (whole,) = whole_months(counts.to_numpy(float)[None], base.to_numpy(float), ratio)
    return counts.index[whole].start_time.date() - _DAY if whole < len(base) else None


def whole_months(counts: np.ndarray, base: np.ndarray, ratio: float) -> np.ndarray:
    """For each row of monthly counts: how many months come before a last run that is under `ratio` of their rate."""
    if len(base) < 2:
        return np.full(len(counts), len(base))
    head, head_base = counts.cumsum(axis=1)[:, :-1], base.cumsum()[:-1]
    total = counts.sum(axis=1, keepdims=True)
    tail, tail_base = total - head, base.sum() - head_base
    is_short = tail * head_base < ratio * head * tail_base
    is_short &= bdtr(tail, total.astype(int), tail_base / base.sum()) < CHANCE
    likelihood = np.where(is_short, xlogy(head, head / head_base) + xlogy(tail, tail / tail_base), -np.inf)
    whole = likelihood.argmax(axis=1) + 1
    is_late = is_short.any(axis=1) & (len(base) - whole <= _LONGEST_DELAY)
    # Claims thin out gradually, so the months before the steepest fall may be short too.
    for cut in np.unique(whole[is_late]):
        rows = is_late & (whole == cut)
        whole[rows] = whole_months(counts[rows, :cut], base[:cut], ratio)
    return np.where(is_late, whole, len(base))
