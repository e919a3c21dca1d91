"""Whether the files can follow a patient from one stay to the next, and until when."""

from collections.abc import Iterator
from datetime import date, timedelta

import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.engine.step import Finding
from pipeline.ingest.coverage import empty_months
from pipeline.ingest.selection import Selection
from pipeline.notes import Count, Note
from pipeline.quality.findings import CHANCE, in_file, out_of
from pipeline.quality.months import Volume, busiest_file, covered_until, daily, shortfall

_DAY, _HALF_A_QUARTER = timedelta(days=1), timedelta(days=46)
# Far below any real population's shares of patients who return, and of those who do so at another hospital.
_LEAST_RETURNING, _LEAST_MOVING = 0.03, 0.02
_LEAST_HOSPITALS = 3
LONG_STAY = timedelta(days=14)
"""A claim is filed at discharge, so the admissions of the claims' last days are not all there."""
_SHORT_MONTHS, _MOST_STOPPED = 0.6, 0.05
_REMEDY = "Readmission needs one identifier for each patient, the same at every stay and hospital."


def claims_through(db: sql.Connection, selection: Selection, volume: Volume, period_end: date) -> date:
    """The last day of discharge that the claims cover without a break. Reads `linked_claims`."""
    through = volume.end
    if through == period_end:
        empty = empty_months(volume.around, through + _DAY, selection.last)
        through = min(empty, default=selection.last + _DAY) - _DAY
    if not all("discharge_date" in table.fields for table in selection.tables["claims"]):
        return through - _HALF_A_QUARTER * bool(selection.counts("quarterly_claims"))
    if through > period_end:
        later = "SELECT discharge_date, count(*) FROM linked_claims WHERE discharge_date > $day GROUP BY 1"
        through = covered_until(daily(sql.execute(db, later, day=period_end), period_end + _DAY, through))
        (stopped,) = sql.row(db, "quality/stopped_hospitals", day=period_end, share=_MOST_STOPPED)
        return min(through, stopped or through)
    return through


def unfollowed_patients(
    db: sql.Connection, selection: Selection, links_stays: bool, is_alone: bool
) -> Iterator[Finding]:
    """With `is_alone`, the result says that it sees no other hospital."""
    hospitals, patients, returning, moving = sql.row(db, "quality/followed_patients")
    if not links_stays:
        problem = Note("no claim has both a patient's identifier and a place in time. {}", _REMEDY)
    elif returning < _LEAST_RETURNING * patients and bdtr(returning, patients, _LEAST_RETURNING) < CHANCE:
        problem = Note("only {} have a second stay. {}", out_of(returning, patients, "patient"), _REMEDY)
    elif hospitals >= _LEAST_HOSPITALS and not is_alone and bdtr(moving, returning, _LEAST_MOVING) < CHANCE:
        told = "only {} with several stays have them at more than one hospital. {}"
        problem = Note(told, out_of(moving, returning, "patient"), _REMEDY)
    else:
        return
    yield in_file("unfollowed_patients", busiest_file(selection, selection.first, selection.last), problem)


def short_follow_up(through: date, days: int) -> Finding:
    """Admissions are known `through` that day."""
    problem = Note(
        "the claims end on {}, at some hospitals or all, and lack the patients who were still there. So discharges "
        "after {} cannot be followed, and leave as unfollowed. Add the later claims.",
        f"{through + LONG_STAY:%d %B %Y}",
        f"{through - timedelta(days):%d %B %Y}",
    )
    return in_file("short_follow_up", None, problem, severity="warning")


def missing_readmissions(months: pd.DataFrame, selection: Selection) -> Iterator[Finding]:
    """`months` counts the index `stays` and their `readmissions`."""
    if run := shortfall(months["readmissions"], months["stays"], _SHORT_MONTHS):
        problem = Note(
            "{} follow the index stays of {}, where the other months would give {}. Check that the next month's "
            "claims are whole, and that patients keep their identifiers from file to file.",
            Count(run.count, "readmission"),
            run.words,
            Count(run.expected),
        )
        file = busiest_file(selection, run.first, run.last)
        yield in_file("missing_readmissions", file, problem, run.count, run.expected)
