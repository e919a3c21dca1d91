"""The steps of a calendar year's area rates, in order."""

from functools import partial

from pipeline import sql
from pipeline.area import gate, tables
from pipeline.area.denominators import count_at_risk
from pipeline.area.events import event_sources, find_events
from pipeline.area.hospitals import compare_hospitals
from pipeline.area.rates import RATE_TABLES, rate_areas
from pipeline.area.reading import library_sources
from pipeline.engine.step import Check, Step, StepContext
from pipeline.population.steps import ESTIMATES_STEP, POPULATION_STEP
from pipeline.quality.findings import AREA_DATA_QUALITY, gathering_step

_step = partial(Step, subject="area")


def _cases_differ(context: StepContext) -> str | None:
    indicators = sql.scalar(context.db, sql.query_text("area/cases_differ"))
    return f"the cases of {indicators:,} indicators differ between area_events and area_rates" if indicators else None


QUALITY = _step(
    "area_delivery_quality",
    run=gate.judge_year,
    description="The findings of area_data_quality, which come before any discharge is counted.",
    part_of=AREA_DATA_QUALITY,
    sources=event_sources,
    checks=gate.CHECKS,
    preview='SELECT "check", severity, message FROM area_data_quality',
    reads_raw_files=True,
    needs_data_folder=True,
)

EVENTS = _step(
    "area_events",
    run=find_events,
    tables=(tables.AREA_EVENTS,),
    upstream=(QUALITY,),
    sources=event_sources,
    reads_raw_files=True,
    needs_data_folder=True,
)

DENOMINATORS = _step(
    "area_denominators",
    run=count_at_risk,
    tables=(tables.AREA_DENOMINATORS, tables.AREA_COUNTIES),
    upstream=(EVENTS,),
    optional_upstream=(ESTIMATES_STEP, POPULATION_STEP),
    needs_data_folder=True,
    preview="SELECT status, count(*) AS counties FROM area_counties GROUP BY ALL ORDER BY ALL",
)

RATES = _step(
    "area_rates",
    run=rate_areas,
    tables=(*RATE_TABLES, tables.AREA_INDICATORS),
    upstream=(EVENTS, DENOMINATORS),
    sources=lambda workspace, year: library_sources(workspace),
    checks=(Check("cases_add_up", "Every case in a rated county is in that county's rate.", _cases_differ),),
    preview="SELECT indicator, name, list_version, model FROM area_indicators JOIN area_models USING (indicator) "
    "ORDER BY indicator",
    needs_data_folder=True,
)

HOSPITALS = _step(
    "iqi_hospital_outcomes",
    run=compare_hospitals,
    tables=(tables.IQI_HOSPITAL_OUTCOMES,),
    upstream=(EVENTS,),
    preview="SELECT indicator, category, count(*) AS hospitals FROM iqi_hospital_outcomes GROUP BY ALL ORDER BY ALL",
)

_WORK = (QUALITY, EVENTS, DENOMINATORS, RATES, HOSPITALS)
STEPS = (*_WORK, gathering_step(AREA_DATA_QUALITY, _WORK, optional=[POPULATION_STEP]))
