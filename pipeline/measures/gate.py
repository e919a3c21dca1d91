"""A measure's data-quality gate: the delivery before any code is mapped, and the cohort before any model."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, replace
from datetime import date, timedelta

import pandas as pd

from pipeline import sql
from pipeline.engine.step import Check, Finding, StepContext
from pipeline.errors import NoDataError
from pipeline.events import DEATH, READMISSION, Event
from pipeline.ingest.selection import CLAIM_KINDS, CLINICAL_KINDS, HISTORY_KINDS, Selection
from pipeline.ingest.support import Support
from pipeline.linking.claims import PART_OF_YEAR, Identifiers, Linkage, claim_sources, open_period, uncovered
from pipeline.linking.diagnoses import history_sources
from pipeline.measures import comparability, delivery
from pipeline.measures.claims import open_measure
from pipeline.measures.clinical import clinical_sources
from pipeline.measures.cms_model import is_cms
from pipeline.measures.cohort import COHORT_FLOW, further_columns, leave_out_unrated
from pipeline.measures.declaration import Measure, event_of, is_readmission, measure_of, period_of, rules_of, timing_of
from pipeline.measures.gaps import HOSPITAL_GAPS
from pipeline.measures.reference_model import reference_model
from pipeline.measures.results import IN_HOSPITAL, Coverage, Summary, Terms
from pipeline.measures.rules import RARE, not_applied
from pipeline.notes import Note, Share
from pipeline.quality import cohort, deaths, history, readmissions, records
from pipeline.quality.cohort import gap_findings
from pipeline.quality.findings import DATA_QUALITY, checks, record
from pipeline.quality.months import Volume, by_month
from pipeline.stats.support.judging import withheld
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

DELIVERY_CHECKS = (
    *("cut_files", "mismatched_identifiers", "unmatched_patients", "overused_identifiers"),
    *("thin_months", "claims_stop_early", "part_of_year", "short_look_back", "short_follow_up", "hospice_gaps"),
    *("history_gaps", "missing_deaths", "impossible_deaths", "repeated_death_date", "unfollowed_patients"),
)
COHORT_CHECKS = (
    *("cut_files", "ambiguous_versions", "exclusion_shares", "implausible_mortality", "coding_gaps", "clinical_gaps"),
    *("saved_model_support", "year_has_not_drifted", "hospital_volume", "hospital_exclusions", "hospital_deaths"),
    *("hospital_values", "hospital_poa", "hospital_coding", "hospital_identity"),
    *("missing_readmissions", "implausible_readmissions", "hospital_readmissions"),
)
_ONLY_FOR = {
    **dict.fromkeys(("impossible_deaths", "repeated_death_date", "implausible_mortality", "hospital_deaths"), DEATH),
    **dict.fromkeys(
        ("unfollowed_patients", "missing_readmissions", "implausible_readmissions", "hospital_readmissions"),
        READMISSION,
    ),
}
_MOST_RARE, _MOST_AGELESS = 0.1, 0.05
_OTHER_VERSIONS = ("duplicate", "voided", "replaced")


def checks_of(names: Iterable[str], event: Event) -> tuple[Check, ...]:
    return checks(*(name for name in names if _ONLY_FOR.get(name, event) is event))


def delivery_sources(workspace: Workspace, year: int) -> dict[str, str]:
    measure = measure_of(workspace)
    outside = history_sources(timing_of(measure), workspace, year) if measure.model.history else {}
    return claim_sources(timing_of(measure), workspace, year) | outside


def judge_delivery(context: StepContext, until: date = date.max) -> None:
    """Monitoring shows it the claims `until` a day, and the months after that are then no gap."""
    db, period, measure = context.db, period_of(context, context.year), measure_of(context)
    support = context.result(Linkage).support
    follows_up = support.has_deaths_after_discharge and measure.outcome.place == "any"
    if measure.outcome.place == "hospital" and not support.has_hospital_outcome:
        raise NoDataError(f"raw/claims: the files for {period.year} do not say who died in hospital. Add that column.")
    if not follows_up and not support.has_hospital_outcome:
        raise NoDataError(
            f"raw/claims: the files for {period.year} hold neither dates of death nor a discharge status, so "
            "nothing says who died. Add the enrolment (beneficiary) files."
        )
    selection = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    open_period(context, period)
    db.execute("CREATE TEMP VIEW claims AS FROM linked_claims")
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    volume = Volume.of(db, selection, period.start, period.end)
    if until < period.end:
        volume = replace(volume, around={month: count for month, count in volume.around.items() if month <= until})
    if not any(table.is_cut for table in selection.all_tables):
        delivery.refuse_margin(db, volume, period)
    days, is_same_hospital = measure.outcome.days, False
    if is_readmission(measure):
        follows_up, last = True, readmissions.claims_through(db, selection, volume, period.end) - readmissions.LONG_STAY
        through = last if (followed := last - timedelta(days=days)) < volume.end else None
        if reference := context.settings.reference_model:
            hospitals = "SELECT count(DISTINCT hospital_id) FROM linked_claims WHERE stay_claim_id IS NOT NULL"
            is_same_hospital = is_cms(reference) or sql.scalar(db, hospitals) == 1
    else:
        through = deaths.known_through(db, selection, volume.start, volume.end, days) if follows_up else None
        followed = through or volume.end
    if (volume.end < period.end or through) and _is_monitored(context):
        delivery.refuse_year_in_progress(volume, period, through, context.settings.input.accept)
    lacks_months = max(volume.start - period.start, period.end - volume.end) >= timedelta(days=28)
    if lacks_months and measure.years > 1 and PART_OF_YEAR not in context.settings.input.accept:
        raise uncovered(period, f"the claims cover only {span_words(volume.start, volume.end)}")
    skipped = not_applied(rules_of(measure), support, context.settings.cohort)
    context.notes += delivery.limitations(measure, support, skipped)
    context.give(
        Coverage(
            outcome=f"{days}_day" if follows_up else IN_HOSPITAL,
            period_start=volume.start,
            period_end=min(volume.end, followed) if followed > volume.start else volume.end,
            # A chain of transfers may end after the period.
            deaths_through=last if is_readmission(measure) else through,
            is_same_hospital=is_same_hospital,
            enrolment_years=support.enrolment_years,
            rules_not_applied=skipped,
        )
    )
    record(context, DATA_QUALITY, list(_delivery_findings(context, selection, volume, through)))


def _is_monitored(context: StepContext) -> bool:
    monitor = context.settings.monitor
    return monitor is not None and (not monitor.measures or measure_of(context).id in monitor.measures)


def _delivery_findings(
    context: StepContext, selection: Selection, volume: Volume, through: date | None
) -> Iterator[Finding]:
    db, period, measure, covered = (
        context.db,
        period_of(context, context.year),
        measure_of(context),
        context.result(Coverage),
    )
    support = Support.of(selection)
    yield from records.cut_files(selection)
    yield from records.mismatched_identifiers(context.result(Identifiers).mismatches)
    yield from records.unmatched_patients(db, selection)
    yield from records.overused_identifiers(context.result(Identifiers).overuse)
    yield from delivery.of_claims(db, selection, support, volume, period)
    yield from delivery.of_look_back(selection, support, volume, measure)
    if measure.model.history:
        outside = Selection.stored(context.workspace, period.window_start, period.end, HISTORY_KINDS)
        yield from records.cut_files(outside)
        yield from history.history_gaps(outside, measure.model.history, volume.around, volume.start, volume.end)
    if any("has_hospice" in rule.needs and rule.name not in covered.rules_not_applied for rule in rules_of(measure)):
        yield from delivery.of_hospice(db, selection, volume)
    if is_readmission(measure):
        yield from readmissions.unfollowed_patients(db, selection, support.links_stays, covered.is_same_hospital)
        yield from [readmissions.short_follow_up(through, measure.outcome.days)] if through else ()
        yield from deaths.missing_hospital_deaths(db, selection)
        return
    if support.has_deaths_after_discharge and measure.outcome.place == "any":
        yield from deaths.undated_deaths(db, selection)
    if covered.outcome == IN_HOSPITAL:
        has_dates = any("death_date" in table.fields for table in selection.tables["patients"])
        if has_dates and measure.outcome.place == "any":
            yield deaths.in_hospital_only(selection)
        yield from deaths.missing_hospital_deaths(db, selection)
        return
    if through:
        # A part of a year whose claims and deaths end together is all that there can be, so far.
        ends_together = volume.end < period.end and volume.end - through < timedelta(days=7)
        yield from deaths.short_follow_up(db, selection, through, measure.outcome.days, is_error=not ends_together)
    yield from deaths.missing_deaths(db, selection, through)
    yield from deaths.impossible_deaths(db, selection)
    yield from deaths.repeated_death_date(db, selection, volume.end)


def cohort_sources(workspace: Workspace, year: int) -> dict[str, str]:
    """Its findings name the files concerned."""
    return claim_sources(timing_of(measure_of(workspace)), workspace, year) | clinical_sources(workspace, year)


def judge_cohort(context: StepContext) -> None:
    db = context.db
    open_measure(context)
    if "age" in measure_of(context).model.terms and sql.scalar(db, "SELECT count(*) > 0 AND count(age) = 0 FROM stays"):
        raise NoDataError("No stay has its patient's age. Add that column, or the enrolment files.")
    has_stays = sql.scalar(db, "SELECT count(*) > 0 FROM cohort")
    leave_out_unrated(db, "cohort", "claims", "claim_dispositions")
    counts = sql.execute(db, "SELECT count(*), count(*) FILTER (died = 1), count(DISTINCT hospital_id) FROM cohort")[0]
    settings, flow = context.settings.cohort.model_dump(mode="json"), context.frame(COHORT_FLOW)
    settings = _like(settings, measure_of(context))
    now = _figures(context.year, context.result(Coverage), context.result(Terms), counts, flow, settings)
    record(context, DATA_QUALITY, list(_cohort_findings(context, now)))
    is_stopped = any(finding.severity == "error" for finding in context.findings)
    if not now.deaths and not is_stopped and not (has_stays and context.settings.reference_model):
        unrated = withheld(context.frame(HOSPITAL_GAPS))["caution"]
        if has_stays and not now.stays:
            raise NoDataError(f"No hospital's data can support a rating. Of the first: {unrated[0]}")
        raise NoDataError(_why_no_events(now, event_of(measure_of(context))))


def _cohort_findings(context: StepContext, now: cohort.YearFigures) -> Iterator[Finding]:
    db, period, measure = context.db, period_of(context, context.year), measure_of(context)
    selection = Selection.stored(context.workspace, period.start, period.end, CLAIM_KINDS)
    event = event_of(measure)
    yield from records.ambiguous_versions(db, "FROM claim_dispositions")
    months = by_month(db, "quality/monthly_dispositions").pivot_table(
        "claims", "month", "disposition", "sum", fill_value=0
    )
    most = {rule.name: rule.most for rule in rules_of(measure) if rule.most} | {"unknown_age": _MOST_AGELESS}
    limits = most | {"invalid": max(most["invalid"], context.settings.input.max_reject_share)}
    yield from cohort.exclusion_shares(months.drop(columns=[*_OTHER_VERSIONS], errors="ignore"), limits, selection)
    if (rare := now.dispositions.get(RARE, 0)) > _MOST_RARE * now.stays:
        yield _rare_diagnoses(rare, now.stays, bool(context.settings.reference_model))
    # Files that were delivered for area rates often hold no deaths, and merely have no result.
    window = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    has_dates = now.labels["outcome"] != IN_HOSPITAL and any(
        table.by_month.get("deaths") for table in window.all_tables
    )
    if now.deaths or has_dates or context.settings.reference_model:
        yield from cohort.implausible_rate(now.stays, now.deaths, event)
    if event is READMISSION:
        counted = by_month(db, "quality/monthly_readmissions").set_index("month")
        yield from readmissions.missing_readmissions(counted, selection)
    if "clinical" in measure.model.terms:
        clinical = Selection.stored(context.workspace, period.start, period.end, CLINICAL_KINDS)
        yield from records.cut_files(clinical)
        measured = by_month(db, "quality/monthly_clinical").set_index("month")
        yield from cohort.clinical_gaps(measured, clinical, is_hybrid=now.labels["measure"] == "hybrid")
    if now.stays and (before := last_published(context.workspace, context.year)):
        yield from _worded(cohort.drift(before, now, most), event)
    has_risk_groups = "risk_groups" in measure.model.terms or "elixhauser" not in measure.model.terms
    coded = by_month(db, "quality/monthly_coding", has_risk_groups=has_risk_groups)
    yield from cohort.coding_gaps(coded.set_index("month"), selection)
    # Use of the stroke scale's codes has grown year by year, and the measure takes none as 0.
    for term in (
        column.name for column in further_columns(context) if column.name in {*measure.model.terms} - {"nihss"}
    ):
        counts = f"count(*) AS claims, count({sql.identifier(term)}) AS filled"
        filled = db.sql(
            f"SELECT date_trunc('month', discharge_date) AS month, {counts} FROM cohort GROUP BY 1 ORDER BY 1"
        ).df()
        months = filled.set_index(filled["month"].dt.to_period("M"))
        yield from cohort.coding_gaps(months, selection, {"filled": f"values of {term}"})
    yield from _worded(gap_findings(context.frame(HOSPITAL_GAPS), context.settings.input.accept), event)
    if reference := reference_model(context):
        yield from comparability.findings(context, context.result(comparability.Files), reference)


def _worded(findings: Iterable[Finding], event: Event) -> Iterator[Finding]:
    return (replace(finding, message=event.worded(finding.message)) for finding in findings)


def _rare_diagnoses(rare: int, stays: int, has_reference: bool) -> Finding:
    remedy = (
        "The saved model does not know their diagnoses."
        if has_reference
        else "Its threshold suits national data; for less, lower [cohort] min_diagnosis_patients in rsmr.toml."
    )
    share = Share(rare, rare + stays, dispositions=["rare_diagnosis"])
    message = Note("rare_diagnosis removed {} of the drawn stays. {}", share, remedy)
    return Finding("exclusion_shares", "warning", message, count=rare, share=rare / (rare + stays))


def _why_no_events(year: cohort.YearFigures, event: Event) -> str:
    if year.stays:
        suspects = "the dates of death and the discharge statuses" if event is DEATH else "the patients' identifiers"
        told = event.worded("No index stay ends in death, so no model can be fitted.")
        return f"{told} Check {suspects}. If they are right, score the year against a saved model."
    commonest = max(year.dispositions, key=year.dispositions.__getitem__, default="duplicate, voided or replaced")
    hint = " Lower [cohort] min_diagnosis_patients, which suits national data." * (
        "rare_diagnosis" in year.dispositions
    )
    return f"No stay is left in the cohort; most claims went to {commonest}.{hint}"


def _like(settings: dict[str, object], measure: Measure) -> dict[str, object]:
    """What two years must share before a jump between them is an error."""
    return settings | {"years": measure.years, "cohort": measure.cohort.model_dump(mode="json")}


def _figures(
    year: int, covered: Coverage, terms: Terms, counts: tuple[int, ...], flow: pd.DataFrame, settings: dict[str, object]
) -> cohort.YearFigures:
    """`counts` are those of index stays, deaths and hospitals."""
    counted = flow[(flow["claims"] > 0) & ~flow["disposition"].isin(_OTHER_VERSIONS)]
    dispositions = dict(zip(counted["disposition"], counted["claims"].tolist(), strict=True))
    stays, died, hospitals = counts
    labels = {"outcome": covered.outcome, "measure": terms.measure}
    return cohort.YearFigures(
        year, covered.period_start, covered.period_end, stays, died, hospitals, dispositions, labels, settings
    )


def last_published(workspace: Workspace, year: int) -> cohort.YearFigures | None:
    """The latest year before `year` that is published with deaths. It takes no lock, as that year may be running."""
    measure_id = measure_of(workspace).id
    for earlier in reversed(published.years(workspace, measure_id)):
        manifest = published.manifest(workspace, measure_id, earlier) if earlier < year else None
        if manifest and (summary := Summary.of(manifest)).deaths:
            flow = published.frame(workspace, COHORT_FLOW.name, earlier)
            counts = summary.index_stays, summary.deaths, summary.hospitals
            return _figures(
                earlier, summary, summary, counts, flow, _like(manifest["settings"]["cohort"], summary.declaration)
            )
    return None


def baseline(workspace: Workspace, year: int) -> str:
    figures = last_published(workspace, year)
    return value_hash(str(asdict(figures))) if figures else ""
