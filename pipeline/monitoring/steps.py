"""The steps that monitor a measure's year. They are a subject of their own, so a year in progress can have them."""

from contextlib import suppress
from functools import cache, partial

import pandas as pd

from pipeline.engine.step import Check, Step, StepContext
from pipeline.errors import DamagedError, NoDataError
from pipeline.measures.declaration import period_of, prefix_of, scoped
from pipeline.monitoring.running import StepsOf, earlier_year, stay_sources
from pipeline.monitoring.schemas import (
    CONTROL_LIMITS,
    CUSUM,
    HOSPITAL_ALARMS,
    HOSPITAL_PERIODS,
    MONITORED_HOSPITALS,
    MONITORED_STAYS,
    OVERALL_PERIODS,
    Monitored,
)
from pipeline.monitoring.stays import choose_stays
from pipeline.settings import MORTALITY
from pipeline.stats.monitoring.tables import Dates, monitoring_tables
from pipeline.warehouse import published
from pipeline.wording import counted

MONITORING = "monitoring"
NO_NEW_ALARM = "no_new_alarm"
_CHARTED = (HOSPITAL_ALARMS, CUSUM, CONTROL_LIMITS, HOSPITAL_PERIODS, OVERALL_PERIODS)
TABLES = (MONITORED_STAYS, MONITORED_HOSPITALS, *_CHARTED)
_DATED = {HOSPITAL_PERIODS: "period_end", OVERALL_PERIODS: "period_end", CONTROL_LIMITS: "period_start"}


def is_monitoring(subject: str) -> bool:
    return subject.partition("_")[0] == MONITORING


def subject_of(measure_id: str) -> str:
    """As `monitoring`, or `monitoring_mortality_hf`."""
    return "_".join(filter(None, (MONITORING, prefix_of(measure_id))))


def monitored_measure(subject: str) -> str:
    return subject.partition("_")[2] or MORTALITY


@cache
def monitoring_steps(measure_id: str, steps_of: StepsOf) -> tuple[Step, ...]:
    step = partial(
        Step,
        subject=subject_of(measure_id),
        prefix=prefix_of(measure_id),
        scope=partial(scoped, measure_id),
        group=MONITORING,
        needs_data_folder=True,
    )
    stays = step(
        MONITORED_STAYS.name,
        run=partial(choose_stays, steps_of),
        tables=(MONITORED_STAYS, MONITORED_HOSPITALS),
        sources=partial(stay_sources, steps_of),
        baseline=lambda workspace, year: str(earlier_year(workspace, year)),
        preview='SELECT complete_through AS "complete through", count(*) AS hospitals FROM monitored_hospitals '
        "GROUP BY ALL ORDER BY ALL",
        facts=(Monitored,),
        reads_raw_files=True,
    )
    quiet = "No hospital's worsening chart has signalled since the year was last published."
    charts = step(
        HOSPITAL_ALARMS.name,
        run=_chart,
        tables=_CHARTED,
        reads={stays: (MONITORED_STAYS, MONITORED_HOSPITALS, Monitored)},
        checks=(Check(NO_NEW_ALARM, quiet, _new_alarms, is_blocking=False),),
        preview="SELECT direction, count(DISTINCT hospital_id) AS hospitals FROM hospital_alarms GROUP BY 1 ORDER BY 1",
    )
    return stays, charts


def _chart(context: StepContext) -> None:
    """Charts that began in an earlier year run on. Only this year's rows are stored, so that years do not overlap."""
    if not context.settings.monitor:
        raise NoDataError("Monitoring is off. To switch it on, add a table [monitor] to rsmr.toml.")
    facts, year = context.result(Monitored), period_of(context, context.year).single_years[-1]
    stays = context.frame(MONITORED_STAYS, ["hospital_id", "discharge_date", "observed", "expected"])
    scored = stays.set_axis(["hospital_id", "date", "died", "risk"], axis=1)
    dates = Dates(facts.charts_start, facts.complete_through, facts.first_day, facts.last_day)
    tables, notes = monitoring_tables(scored, dates, context.frame(MONITORED_HOSPITALS), context.settings)
    context.notes += notes
    for table in _CHARTED:
        rows = getattr(tables, table.name)
        context.write_frame(table, rows[rows[_DATED.get(table, "date")] >= pd.Timestamp(year.start)])


def _new_alarms(context: StepContext) -> str | None:
    """Late claims can move an alarm by some days, so one is known if its climb overlaps a published one's."""
    now, earlier = context.frame(HOSPITAL_ALARMS).query("direction == 'worsening'"), None
    with suppress(FileNotFoundError, DamagedError):
        earlier = published.frame(context.workspace, HOSPITAL_ALARMS.name, context.year)
    if earlier is not None:
        earlier = earlier.astype(dict.fromkeys(["date", "since"], "datetime64[us]"))
        pairs = now.reset_index().merge(earlier, on=["hospital_id", "direction"], suffixes=("", "_known"))
        is_known = (pairs["since"] <= pairs["date_known"]) & (pairs["date"] >= pairs["since_known"])
        # A known alarm accounts for one alone.
        now = now.drop(pairs[is_known].drop_duplicates(["hospital_id", "date_known"])["index"].unique())
    names = now["hospital_id"].unique()
    return f"a new worsening alarm at {counted(len(names), 'hospital')}: {', '.join(names)}" if len(names) else None
