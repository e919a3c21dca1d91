"""What linking finds of hospitals that may have changed their identifiers, and what hospitals.csv settles of it."""

from collections.abc import Iterable, Iterator

import pandas as pd

from pipeline import sql
from pipeline.engine.record import read_record
from pipeline.engine.step import Result, Step, StepContext
from pipeline.ingest.identity import Identities
from pipeline.linking.period import Period
from pipeline.quality.cohort import missing_in_months
from pipeline.stats.support.handovers import NEAR, Handover, handovers
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.simulated import HOSPITALS
from pipeline.warehouse.workspace import Workspace

DATES_SOURCE = f"{HOSPITALS} (dates and places)"
_LEAST_SHARED = 3


class Handovers(Result):
    """Judged on all of a period's stays, so that every measure withholds the same hospitals."""

    pairs: tuple[Handover, ...] = ()


def find_handovers(context: StepContext, period: Period) -> Handovers:
    """Once linked_stays is written."""
    db = context.db
    if not (pairs := handovers(db.sql(sql.query_text("linking/weekly_stays")).df(), period.start)):
        return Handovers()
    hospitals = sorted({name for pair in pairs for name in (pair.old, pair.new)})
    shared = sql.rows(db, "linking/shared_patients", hospitals=hospitals)
    close = {frozenset(names) for *names, patients, is_most in shared if is_most and patients >= _LEAST_SHARED}
    counties = dict(sql.rows(db, "linking/usual_counties", hospitals=hospitals))
    for pair in pairs:
        pair.shares_patients = frozenset((pair.old, pair.new)) in close
        pair.shares_place = pair.old in counties and counties[pair.old] == counties.get(pair.new)
    return Handovers(pairs=tuple(sorted(pairs, key=lambda pair: (pair.old, pair.new))))


def undecided(pairs: Iterable[Handover], identities: Identities) -> Iterator[Handover]:
    """The pairs that seem to be one hospital, and that the file does not hold apart. Its places outrank the claims'."""
    for pair in pairs:
        spelled = identities.spelled_as([pair.old, pair.new])
        if {pair.old, pair.new} <= spelled.places.keys():
            pair = pair.model_copy(update={"shares_place": spelled.places[pair.old] == spelled.places[pair.new]})
        if pair.evidence and not spelled.says_apart(pair.old, pair.new, pair.day - 2 * NEAR, pair.day + 2 * NEAR):
            yield pair


def judging_sources(linking: Step, workspace: Workspace, year: int) -> dict[str, str]:
    """For the step that judges hospitals. Places count only where a pair hangs on them."""
    identities, record = Identities.stored(workspace.storage), read_record(workspace.storage, linking.folder(year))
    pairs = Handovers.model_validate(record.results.get(Handovers.__name__, {}) if record else {}).pairs
    facts = [span[:4] for span in identities.spans if span.is_dated], [*undecided(pairs, identities)]
    return {DATES_SOURCE: value_hash(facts)} if any(facts) else {}


def missing_while_open(stays: pd.DataFrame, identities: Identities) -> pd.Series:
    """As `missing_in_months`, but for the months that the file explains. `stays` is by hospital and month."""
    missing = missing_in_months(stays)
    if stays.empty or not identities.spans:
        return missing
    months = [(month.start_time.date(), month.end_time.date()) for month in stays.columns]
    first, last, spelled = months[0][0], months[-1][1], identities.spelled_as(stays.index)
    for name, days in spelled.absences(first, last).items():
        is_open = [not any(start <= ends and begins <= end for start, end in days) for begins, ends in months]
        if name in missing.index:
            own = stays.loc[:, is_open].loc[lambda table: table.any(axis=1)]
            missing[name] = missing_in_months(own).get(name, 0) if sum(is_open) > 1 else 0
    for route in spelled.routes:  # A hospital that another joins or leaves changes in size.
        if route.reported_as in missing.index and (first < route.start <= last or first <= route.end < last):
            missing[route.reported_as] = 0
    return missing
