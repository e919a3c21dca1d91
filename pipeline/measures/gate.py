"""A mortality year's data-quality gate: the delivery before linking, and the cohort before any model."""

from collections.abc import Iterator
from dataclasses import asdict
from datetime import timedelta
from pathlib import PurePosixPath

import pandas as pd

from pipeline import sql
from pipeline.engine.step import Finding, StepContext
from pipeline.errors import NoDataError
from pipeline.ingest.selection import CLAIM_KINDS, CLINICAL_KINDS, Selection
from pipeline.ingest.support import Support
from pipeline.measures import comparability, coverage
from pipeline.measures.cohort import leave_out_unrated
from pipeline.measures.period import Period, covered_dates
from pipeline.measures.reference_model import reference_model
from pipeline.notes import Note, Share
from pipeline.quality import cohort, deaths, records
from pipeline.quality.findings import DATA_QUALITY, checks, record
from pipeline.quality.hospitals import gap_findings
from pipeline.quality.months import Volume
from pipeline.quality.series import by_month
from pipeline.stats.support.judging import withheld
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.published import manifest_key, table_key
from pipeline.warehouse.tables.cohort import COHORT_FLOW
from pipeline.warehouse.tables.hospitals import HOSPITAL_GAPS
from pipeline.warehouse.workspace import Workspace

DELIVERY_CHECKS = checks(
    *("cut_files", "mismatched_identifiers", "unmatched_patients", "overused_identifiers"),
    *("thin_months", "claims_stop_early", "part_of_year", "short_look_back", "short_follow_up", "hospice_gaps"),
    *("missing_deaths", "impossible_deaths", "repeated_death_date"),
)
COHORT_CHECKS = checks(
    "cut_files",
    *(
        "ambiguous_versions",
        "exclusion_shares",
        "implausible_mortality",
        "coding_gaps",
        "clinical_gaps",
        "saved_model_support",
        "year_has_not_drifted",
    ),
    *(
        "hospital_volume",
        "hospital_exclusions",
        "hospital_deaths",
        "hospital_values",
        "hospital_poa",
        "hospital_coding",
    ),
)

MOST_EXCLUDED = {
    "invalid": 0.2,
    "hospital_type": 0.6,
    "merged": 0.4,
    "not_enrolled": 0.7,
    "transfer_in": 0.3,
    "age": 0.9,
    "unknown_age": 0.05,
    "psychiatric": 0.3,
    "rehabilitation": 0.3,
    "hospice": 0.3,
    "metastatic_cancer": 0.3,
    "low_survival": 0.2,
    "vital_status": 0.05,
    "left_against_advice": 0.15,
    "excluded_diagnosis": 0.25,
}
"""The largest plausible share of a year's claims. All-payer files lose most of theirs to age."""

_MOST_RARE = 0.1
_OTHER_VERSIONS = ("duplicate", "voided", "replaced")


def judge_delivery(context: StepContext) -> None:
    db, period = context.db, Period(context.year)
    selection = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    sql.set_variables(db, **period.bounds)
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    sql.create_table(db, "year_deaths", "quality/year_deaths")
    volume = Volume.of(db, selection, period.start, period.end)
    if not any(table.is_cut for table in selection.all_tables):
        coverage.refuse_margin(db, volume, period)
    context.facts.update(period_start=str(volume.start), period_end=str(volume.end), deaths_through=None)
    record(context, DATA_QUALITY, list(_delivery_findings(context, selection, volume)))


def _delivery_findings(context: StepContext, selection: Selection, volume: Volume) -> Iterator[Finding]:
    db, period, support = context.db, Period(context.year), Support.of(selection)
    yield from records.cut_files(selection)
    yield from records.mismatched_identifiers(db, context.workspace.storage, selection)
    yield from records.unmatched_patients(db, selection)
    yield from records.overused_identifiers(db)
    yield from coverage.of_claims(db, selection, support, volume, period)
    yield from coverage.of_look_back(selection, support, volume)
    if "hospice" not in context.facts["rules_not_applied"]:
        yield from coverage.of_hospice(db, selection, volume)
    if support.has_deaths_after_discharge:
        yield from deaths.undated_deaths(db, selection)
    if context.facts["outcome"] != "30_day":
        if any("death_date" in table.fields for table in selection.tables["patients"]):
            yield deaths.in_hospital_only(selection)
        yield from deaths.missing_hospital_deaths(db, selection)
        return
    if through := deaths.known_through(db, selection, volume.start, volume.end):
        # A part of a year whose claims and deaths end together is all that there can be, so far.
        ends_together = volume.end < period.end and volume.end - through < timedelta(days=7)
        yield from deaths.short_follow_up(db, selection, through, is_error=not ends_together)
        last_followed = min(volume.end, through) if through > volume.start else volume.end
        context.facts.update(deaths_through=str(through), period_end=str(last_followed))
    yield from deaths.missing_deaths(db, selection, through)
    yield from deaths.impossible_deaths(db, selection)
    yield from deaths.repeated_death_date(db, selection, volume.end)


def judge_cohort(context: StepContext) -> None:
    db, period = context.db, Period(context.year)
    sql.set_variables(db, **period.bounds)
    if sql.scalar(db, "SELECT count(*) > 0 AND count(age) = 0 FROM stays"):
        raise NoDataError("No stay has its patient's age. Add that column, or the enrolment files.")
    has_stays = sql.scalar(db, "SELECT count(*) > 0 FROM cohort")
    leave_out_unrated(db, "cohort", "claims", "claim_dispositions")
    now = _figures(context)
    record(context, DATA_QUALITY, [*_cohort_findings(context, now), *_support_findings(context, now)])
    is_stopped = any(finding.severity == "error" for finding in context.findings)
    if not now.deaths and not is_stopped and not (has_stays and context.settings.reference_model):
        unrated = withheld(context.frame(HOSPITAL_GAPS))["caution"]
        if has_stays and not now.stays:
            raise NoDataError(f"No hospital's data can support a rating. Of the first: {unrated[0]}")
        raise NoDataError(_why_no_deaths(now))


def _cohort_findings(context: StepContext, now: cohort.YearFigures) -> Iterator[Finding]:
    db, period = context.db, Period(context.year)
    selection = Selection.stored(context.workspace, period.start, period.end, CLAIM_KINDS)
    yield from records.ambiguous_versions(db, "FROM claim_dispositions")
    counts = by_month(db, "quality/monthly_dispositions", last_known=context.facts["deaths_through"])
    months = counts.pivot_table("claims", "month", "disposition", "sum", fill_value=0)
    limits = MOST_EXCLUDED | {"invalid": max(MOST_EXCLUDED["invalid"], context.settings.input.max_reject_share)}
    yield from cohort.exclusion_shares(months.drop(columns=[*_OTHER_VERSIONS], errors="ignore"), limits, selection)
    if (rare := now.dispositions.get("rare_diagnosis", 0)) > _MOST_RARE * now.stays:
        yield _rare_diagnoses(rare, now.stays, bool(context.settings.reference_model))
    # Files that were delivered for area rates often hold no deaths, and merely have no result.
    window = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    has_dates = context.facts["outcome"] == "30_day" and any(
        table.by_month.get("deaths") for table in window.all_tables
    )
    if now.deaths or has_dates or context.settings.reference_model:
        yield from cohort.implausible_mortality(now.stays, now.deaths)
    clinical = Selection.stored(context.workspace, period.start, period.end, CLINICAL_KINDS)
    yield from records.cut_files(clinical)
    is_hybrid = context.facts["measure"] == "hybrid"
    yield from cohort.clinical_gaps(by_month(db, "quality/monthly_clinical").set_index("month"), clinical, is_hybrid)
    if now.stays and (before := last_published(context.workspace, context.year)):
        yield from cohort.drift(before, now, MOST_EXCLUDED)
    yield from cohort.coding_gaps(by_month(db, "quality/monthly_coding").set_index("month"), selection)
    yield from gap_findings(context.frame(HOSPITAL_GAPS), context.settings.input.accept)


def _support_findings(context: StepContext, now: cohort.YearFigures) -> Iterator[Finding]:
    """Of the hospitals that are rated. If none is, what all of them lack is the likely cause."""
    if reference := reference_model(context):
        files = comparability.Files.of(context, context.facts["fill_values"], "" if now.stays else "whole_")
        yield from comparability.findings(context, files, reference)


def _rare_diagnoses(rare: int, stays: int, has_reference: bool) -> Finding:
    remedy = (
        "The saved model does not know their diagnoses."
        if has_reference
        else "Its threshold suits national data; for less, lower [cohort] min_diagnosis_patients in rsmr.toml."
    )
    share = Share(rare, rare + stays, dispositions=["rare_diagnosis"])
    message = Note("rare_diagnosis removed {} of the drawn stays. {}", share, remedy)
    return Finding("exclusion_shares", "warning", message, count=rare, share=rare / (rare + stays))


def _why_no_deaths(year: cohort.YearFigures) -> str:
    if year.stays:
        return (
            "No index stay ends in death, so no model can be fitted. Check the dates of death and the discharge "
            "statuses. If they are right, score the year against a saved model."
        )
    commonest = max(year.dispositions, key=year.dispositions.__getitem__, default="duplicate, voided or replaced")
    hint = " Lower [cohort] min_diagnosis_patients, which suits national data." * (
        "rare_diagnosis" in year.dispositions
    )
    return f"No stay is left in the cohort; most claims went to {commonest}.{hint}"


def _figures(context: StepContext) -> cohort.YearFigures:
    db, facts = context.db, context.facts
    stays, died, hospitals = db.sql(
        "SELECT count(*), count(*) FILTER (died = 1), count(DISTINCT hospital_id) FROM cohort"
    ).fetchall()[0]
    return cohort.YearFigures(
        context.year,
        *covered_dates(context.year, facts),
        stays,
        died,
        hospitals,
        _dispositions(context.frame(COHORT_FLOW)),
        {name: facts[name] for name in ("outcome", "measure")},
        context.settings.cohort.model_dump(mode="json"),
    )


def last_published(workspace: Workspace, year: int) -> cohort.YearFigures | None:
    """The latest year before `year` that is published with deaths. It takes no lock, as that year may be running."""
    storage = workspace.storage
    names = map(PurePosixPath, storage.keys("_manifests/mortality"))
    for earlier in sorted((int(name.stem) for name in names if name.suffix == ".json"), reverse=True):
        manifest = storage.read_json(manifest_key("mortality", earlier)) if earlier < year else None
        if manifest and (facts := manifest["facts"]).get("deaths"):
            return cohort.YearFigures(
                earlier,
                *covered_dates(earlier, facts),
                facts["index_stays"],
                facts["deaths"],
                facts["hospitals"],
                _dispositions(pd.read_parquet(storage.fetch(table_key(COHORT_FLOW.name, earlier)), partitioning=None)),
                {name: facts[name] for name in ("outcome", "measure")},
                manifest["settings"]["cohort"],
            )
    return None


def baseline(workspace: Workspace, year: int) -> str:
    figures = last_published(workspace, year)
    return value_hash(str(asdict(figures))) if figures else ""


def _dispositions(flow: pd.DataFrame) -> dict[str, int]:
    counted = flow[(flow["claims"] > 0) & ~flow["disposition"].isin(_OTHER_VERSIONS)]
    return dict(zip(counted["disposition"], counted["claims"].tolist(), strict=True))
