"""A calendar year's data-quality gate, which comes before any discharge is counted, and all its steps, in order."""

from collections.abc import Iterator
from datetime import date
from functools import partial

import pandas as pd

from pipeline import sql
from pipeline.area.area_rates import rate_areas
from pipeline.area.comparisons import (
    AREA_COMPARISONS,
    AREA_TRENDS,
    YEARLY_TABLES,
    Earlier,
    compare_areas,
    earlier_hashes,
)
from pipeline.area.denominators import AREA_COUNTIES, AREA_DENOMINATORS, Counties, count_at_risk
from pipeline.area.discharges import Account, AtRisk, create_discharges, event_sources
from pipeline.area.events import AREA_DISPOSITIONS, AREA_EVENTS, AREA_EXCLUSIONS, STRAY_SHARE, Indicators, find_events
from pipeline.area.inpatient_mortality import IQI_HOSPITAL_OUTCOMES, compare_hospitals
from pipeline.area.library import library_sources, read_library
from pipeline.area.rate_tables import AREA_INDICATORS, RATE_TABLES
from pipeline.area.regions import AREA_REGIONS, region_sources
from pipeline.engine.step import Check, Finding, Step, StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.notes import Count, Note
from pipeline.population.steps import ESTIMATES_STEP, POPULATION_STEP
from pipeline.quality import records
from pipeline.quality.cohort import exclusion_shares, short_months
from pipeline.quality.findings import AREA_DATA_QUALITY, checks, exceeds, gathering_step, in_file, record
from pipeline.quality.months import LONG_RUN, Volume, by_month, thin_months
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.simulated import simulated_files
from pipeline.wording import listed, span_words

_CHECKS = checks(
    *("cut_files", "mismatched_identifiers", "unmatched_patients", "ambiguous_versions"),
    *("thin_months", "exclusion_shares", "hospital_volume"),
)
_MOST_LEFT_OUT = {"invalid": 0.2, "not acute care": 0.6, "no age or sex": 0.1, "not enrolled": 0.7, "no county": 0.1}
_MOST_UNPLACED = {"no age or sex": 0.05, "no county": 0.05}
"""Of discharges whose patients stay in a Census denominator, so that every rate falls by their share."""
_WHOLE_YEAR = "Area rates need the whole calendar year, while a mortality year ends in June. Add the other claims."


def judge_year(context: StepContext) -> None:
    db, library = context.db, read_library(context.workspace)
    if not library.sets:
        is_demos = simulated_files(context.workspace.root, context.workspace.raw_files("ahrq"))
        but = " but the demo's, which serve only simulated claims" if is_demos else ""
        problem = f"raw/ahrq holds no code lists{but}. Only area rates use them; see docs/area-indicators.md."
        raise NoDataError(" ".join([problem, *library.notes]))
    first, last = date(context.year, 1, 1), date(context.year, 12, 31)
    support = window.open_claims(context, first, last)
    if not support.claims_by_month:
        raise NoDataError(f"raw/claims has no discharges in {context.year}.")
    db.execute(sql.query_text("area/judged_views"))
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    selection = Selection.stored(context.workspace, first, last, CLAIM_KINDS)
    findings = [*records.cut_files(selection)]
    findings += _months(context, selection, is_cut=bool(findings))
    findings += records.mismatched_identifiers(records.find_mismatches(db, context.workspace.storage, selection))
    records.match_claims(db, selection)
    findings += records.unmatched_patients(db, selection)
    findings += records.ambiguous_versions(db, "SELECT source_file, set_aside AS disposition FROM claims")
    create_discharges(context, library, support)
    counts = by_month(db, "area/monthly_fates")
    fates = counts.pivot_table("claims", "month", "fate", "sum", fill_value=0)
    # Files that lack a field altogether give no rates, and say so.
    if "used" in fates:
        is_census = not context.result(AtRisk).is_medicare
        limits = _MOST_LEFT_OUT | _MOST_UNPLACED if is_census else _MOST_LEFT_OUT
        excessive = list(exclusion_shares(fates, limits, selection))
        findings += excessive
        if is_census and not excessive:
            findings += _hospitals_without_counties(counts)
    findings += short_months(counts)
    record(context, AREA_DATA_QUALITY, findings)


def _months(context: StepContext, selection: Selection, is_cut: bool) -> Iterator[Finding]:
    volume = Volume.of(context.db, selection, selection.first, selection.last)
    if not volume.is_whole and not is_cut:
        raise NoDataError(f"The claims cover only {span_words(volume.start, volume.end)}. {_WHOLE_YEAR}")
    if gap := volume.gap(selection.first, selection.last):
        yield thin_months(gap, selection)
    elif edge := volume.thin_edge():
        # As a mortality year's look-back or follow-up is. A rate per person cannot do without those claims.
        if len(edge[0].months) >= LONG_RUN and not is_cut and "thin_months" not in context.settings.input.accept:
            raise NoDataError(
                f"There are {edge[0].count:,.0f} claims in {edge[0].words}, where the other months would give "
                f'{edge[0].expected:,.0f}. {_WHOLE_YEAR} If none are missing, set [input] accept = ["thin_months"].'
            )
        yield thin_months(edge[0], selection)


def _hospitals_without_counties(counts: pd.DataFrame) -> Iterator[Finding]:
    """Nothing tells which counties' rates lack their patients."""
    fates = counts.pivot_table("claims", "hospital_id", "fate", "sum", fill_value=0)
    placed, blank = (fates.get(fate, 0 * fates["used"]) for fate in ("used", "no county"))
    unplaced = blank[blank > placed]
    if exceeds(lost := int(unplaced.sum()), total := int(placed.sum() + blank.sum()), STRAY_SHARE):
        message = Note(
            "most claims of hospital {} have no county of residence ({}), so the rates of the counties that it "
            "serves would be too low. Fill in the county.",
            listed(unplaced.index),
            Count(lost, "claim", dispositions=["no county"]),
        )
        yield in_file("exclusion_shares", None, message, lost, total)


_step = partial(Step, subject="area")


def _cases_differ(context: StepContext) -> str | None:
    indicators = sql.scalar(context.db, sql.query_text("area/cases_differ"))
    return f"the cases of {indicators:,} indicators differ between area_events and area_rates" if indicators else None


QUALITY = _step(
    "area_delivery_quality",
    run=judge_year,
    description="The findings of area_data_quality, which come before any discharge is counted.",
    part_of=AREA_DATA_QUALITY,
    sources=event_sources,
    checks=_CHECKS,
    preview='SELECT "check", severity, message FROM area_data_quality',
    reads_raw_files=True,
    needs_data_folder=True,
)

EVENTS = _step(
    "area_events",
    run=find_events,
    tables=(AREA_EVENTS, AREA_EXCLUSIONS, AREA_DISPOSITIONS),
    reads={QUALITY: ()},
    facts=(AtRisk, Account, Indicators),
    sources=event_sources,
    reads_raw_files=True,
    needs_data_folder=True,
)

DENOMINATORS = _step(
    "area_denominators",
    run=count_at_risk,
    tables=(AREA_DENOMINATORS, AREA_COUNTIES),
    reads={
        ESTIMATES_STEP: ESTIMATES_STEP.tables,
        POPULATION_STEP: POPULATION_STEP.tables,
        EVENTS: ("discharge_cells", "lost_discharges", "enrolled_cells", AtRisk),
    },
    optional=(ESTIMATES_STEP, POPULATION_STEP),
    facts=(Counties,),
    needs_data_folder=True,
    preview="SELECT status, count(*) AS counties FROM area_counties GROUP BY ALL ORDER BY ALL",
)

RATES = _step(
    "area_rates",
    run=rate_areas,
    tables=(*RATE_TABLES, AREA_INDICATORS, AREA_REGIONS),
    reads={
        EVENTS: (AREA_EVENTS, "discharge_cells", AtRisk, Indicators),
        DENOMINATORS: (*DENOMINATORS.tables, "coverage_gaps", Counties),
    },
    sources=lambda workspace, year: library_sources(workspace) | region_sources(workspace),
    checks=(Check("cases_add_up", "Every case in a rated county is in that county's rate.", _cases_differ),),
    preview="SELECT indicator, name, list_version, model FROM area_indicators JOIN area_models USING (indicator) "
    "ORDER BY indicator",
    needs_data_folder=True,
)

COMPARISONS = _step(
    "area_comparisons",
    run=compare_areas,
    tables=(AREA_COMPARISONS, AREA_TRENDS),
    reads={RATES: YEARLY_TABLES},
    baseline=lambda workspace, year: value_hash(earlier_hashes(workspace, year)),
    facts=(Earlier,),
    preview="SELECT years, versus_state, count(*) AS rates FROM area_comparisons WHERE level = 'county' "
    "GROUP BY ALL ORDER BY ALL",
    needs_data_folder=True,
)

HOSPITALS = _step(
    "iqi_hospital_outcomes",
    run=compare_hospitals,
    tables=(IQI_HOSPITAL_OUTCOMES,),
    reads={EVENTS: (AREA_EVENTS, Indicators)},
    preview="SELECT indicator, category, count(*) AS hospitals FROM iqi_hospital_outcomes GROUP BY ALL ORDER BY ALL",
)

_WORK = (QUALITY, EVENTS, DENOMINATORS, RATES, COMPARISONS, HOSPITALS)
STEPS = (*_WORK, gathering_step(AREA_DATA_QUALITY, _WORK, optional=[POPULATION_STEP]))
