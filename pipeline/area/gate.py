"""A calendar year's data-quality gate, before any discharge is counted."""

from collections.abc import Iterator
from datetime import date

import pandas as pd

from pipeline import sql
from pipeline.area.absent_fields import STRAY_SHARE
from pipeline.area.events import create_discharges
from pipeline.area.reading import read_library
from pipeline.engine.step import Finding, StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.notes import Count, Note
from pipeline.quality import records
from pipeline.quality.cohort import exclusion_shares
from pipeline.quality.findings import AREA_DATA_QUALITY, checks, exceeds, record
from pipeline.quality.hospitals import short_months
from pipeline.quality.months import LONG_RUN, Volume, thin_months
from pipeline.quality.series import by_month
from pipeline.warehouse.simulated import simulated_files
from pipeline.wording import listed, span_words

CHECKS = checks(
    "cut_files",
    "mismatched_identifiers",
    "unmatched_patients",
    "ambiguous_versions",
    "thin_months",
    "exclusion_shares",
    "hospital_volume",
)
_MOST_LEFT_OUT = {"invalid": 0.2, "not acute care": 0.6, "no age or sex": 0.1, "not enrolled": 0.7, "no county": 0.1}
_MOST_UNPLACED = 0.05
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
    findings += records.mismatched_identifiers(db, context.workspace.storage, selection)
    findings += records.unmatched_patients(db, selection)
    findings += records.ambiguous_versions(db, "SELECT source_file, set_aside AS disposition FROM claims")
    create_discharges(context, library, support)
    counts = by_month(db, "area/monthly_fates")
    fates = counts.pivot_table("claims", "month", "fate", "sum", fill_value=0)
    # Files that lack a field altogether give no rates, and say so.
    if "used" in fates:
        limits = dict.fromkeys(() if context.facts["is_medicare"] else ("no age or sex", "no county"), _MOST_UNPLACED)
        findings += exclusion_shares(fates, _MOST_LEFT_OUT | limits, selection)
        if not context.facts["is_medicare"] and not any(finding.check == "exclusion_shares" for finding in findings):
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
            "raw/claims: most claims of hospital {} have no county of residence ({}), so the rates of the counties "
            "that it serves would be too low. Fill in the county.",
            listed(unplaced.index),
            Count(lost, "claim", dispositions=["no county"]),
        )
        yield Finding("exclusion_shares", "error", message, count=lost, share=lost / total)
