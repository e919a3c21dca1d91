"""Whether the files cover a measure's year, its look-back and its follow-up, and what they cannot support."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta

from pipeline import sql
from pipeline.engine.step import Finding
from pipeline.errors import NoDataError
from pipeline.ingest.catalog import ParsedFile
from pipeline.ingest.coverage import empty_months, in_words, months_between
from pipeline.ingest.selection import CLINICAL_KINDS, Selection
from pipeline.ingest.support import Support
from pipeline.linking.claims import PART_OF_YEAR, STRAY_DEATHS
from pipeline.linking.period import Period
from pipeline.measures.declaration import Measure, has_divisions, is_readmission, looks_back, measure_of, rules_of
from pipeline.measures.rules import caveats, not_applied
from pipeline.notes import Count, Note
from pipeline.quality.deaths import FOLLOW_UP
from pipeline.quality.findings import in_file
from pipeline.quality.months import Volume, busiest_file, daily, is_lower, monthly, shortfall, thin_months
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

_DAY = timedelta(days=1)
_DEATHS_IN_A_LOOK_BACK = 0.0002
_THIN_LOOK_BACK = 0.75
_CLAIMS_WITH_A_DEATH = 300
_DEATHS_THAT_GO_ON = 5
_CLAIMS_OF_A_FILE = 100
_HOSPICE_ROWS = 25
_SHORT_HOSPICE = 0.25


def refuse_margin(db: sql.Connection, volume: Volume, period: Period) -> None:
    """A year that was delivered only for the sake of the year before or after has no result."""
    claims = volume.days.sum()
    earlier = Period(period.year - 1, period.timing)
    before = sum(count for month, count in volume.around.items() if earlier.start <= month <= earlier.end)
    after = [count for month, count in volume.around.items() if month > period.end]
    if volume.end <= earlier.window_end and before > 2 * claims:
        raise NoDataError(
            f"The claims cover only {span_words(volume.start, volume.end)}, as follow-up of {period.year - 1}."
        )
    # Whoever is in a look-back lived to be admitted in the next year.
    died, died_later = sql.row(db, "quality/deaths_around")
    is_thinner = is_lower(claims, len(volume.by_month), sum(after), 3, _THIN_LOOK_BACK)
    is_deathless = claims >= _CLAIMS_WITH_A_DEATH and died_later and died <= _DEATHS_IN_A_LOOK_BACK * claims
    if after and (is_deathless or (is_thinner and died <= STRAY_DEATHS * died_later)):
        raise NoDataError(f"The claims cover it only as look-back of {period.year + 1}: hardly anyone in them dies.")


def refuse_year_in_progress(volume: Volume, period: Period, through: date | None, accepted: Sequence[str]) -> None:
    """For a measure that is monitored. `through` is where the outcomes stop, if that is too early."""
    if volume.end < period.end and PART_OF_YEAR not in accepted:
        cause, check = f"its claims end on {volume.end:%d %B %Y}", PART_OF_YEAR
    elif through and not {PART_OF_YEAR, "short_follow_up"} & {*accepted}:
        cause, check = f"outcomes are known only through {through:%d %B %Y}", "short_follow_up"
    else:
        return
    raise NoDataError(
        f"The year is in progress, as {cause}, so it is monitored and not rated. To rate it even so, add {check} to "
        "[input] accept."
    )


def of_claims(
    db: sql.Connection, selection: Selection, support: Support, volume: Volume, period: Period
) -> Iterator[Finding]:
    first = Period(period.year - 1, period.timing).start if support.links_stays else period.start
    if gap := volume.gap(first, period.end):
        yield thin_months(gap, selection)
    elif edge := volume.thin_edge():
        yield thin_months(edge[0], selection, is_error=edge[1])
    if (volume.end + _DAY).day > 1:
        later = sql.scalar(db, "SELECT count(*) FROM patients WHERE death_date > $day", day=volume.end + FOLLOW_UP)
        if later >= _DEATHS_THAT_GO_ON:
            problem = Note(
                "the claims stop on {}, within a month, while deaths go on. "
                "Deliver the rest, or end the claims with a whole month.",
                f"{volume.end:%d %B %Y}",
            )
            yield in_file("claims_stop_early", busiest_file(selection, volume.end, volume.end), problem)
    if not volume.is_whole:
        message = Note("This is a part of a year: the claims cover {}.", span_words(volume.start, volume.end))
        days = (volume.end - volume.start).days + 1
        yield Finding(PART_OF_YEAR, "warning", message, share=days / len(volume.days))
    elif support.links_stays and empty_months(volume.around, period.end + _DAY, period.end + FOLLOW_UP):
        template = "The claims do not cover {}, so the last stays' later bills and transfers are unseen."
        yield Finding("short_follow_up", "note", Note(template, f"{period.end + _DAY:%B %Y}"))


def of_look_back(selection: Selection, support: Support, volume: Volume, measure: Measure) -> Iterator[Finding]:
    """A look-back that was never delivered is a warning. One whose claims and enrolment disagree has lost a file."""
    first, last = date(volume.start.year - 1, volume.start.month, 1), volume.start.replace(day=1) - _DAY
    claims = Counter[int]()
    for month in months_between(first, volume.end):
        claims[month.year] += volume.around.get(month, 0)
    years = support.enrolment_years
    if support.links_stays and looks_back(measure) and (missing := empty_months(volume.around, first, last)):
        is_yearly = any("start_date" not in table.fields for table in selection.tables["patients"])
        next_claims = sum(volume.around.get(month, 0) for month in months_between(date(last.year, 1, 1), last))
        is_lost = is_yearly and first.year in years and not claims[first.year] and next_claims >= _CLAIMS_OF_A_FILE
        problem = Note(
            "the look-back is incomplete. The claims do not cover {}{}, so comorbidities from earlier stays are "
            "undercounted. Add those months' claims.",
            in_words(missing),
            ", as the enrolment files do" * is_lost,
        )
        yield in_file("short_look_back", None, problem, severity="error" if is_lost else "warning")
    is_checked = any("enrolment" in rule.reads for rule in rules_of(measure))
    if years and is_checked and (unchecked := [year for year in claims if year not in years]):
        is_lost = any(claims[year] >= _CLAIMS_OF_A_FILE for year in unchecked)
        problem = Note(
            "the enrolment files do not cover {}, so enrolment in those months is not checked. Add the missing files.",
            " and ".join(map(str, unchecked)),
        )
        yield in_file("short_look_back", None, problem, severity="error" if is_lost else "warning")


def of_hospice(db: sql.Connection, selection: Selection, volume: Volume) -> Iterator[Finding]:
    starts = db.sql("SELECT start_date, count(DISTINCT patient_id) FROM hospice GROUP BY 1").fetchall()
    files = {table.name: table.stored_rows.get("hospice", 0) for table in selection.tables["hospice"]}
    if not starts and sum(files.values()) >= _HOSPICE_ROWS and volume.days.sum() >= _CLAIMS_WITH_A_DEATH:
        name = max(files, key=files.__getitem__)
        message = Note("{}: no hospice care belongs to a patient of the year. Check that the identifiers match.", name)
        yield Finding("hospice_gaps", "error", message, name, 0, 0)
    elif run := shortfall(monthly(daily(starts, volume.start, volume.end)), volume.by_month, _SHORT_HOSPICE):
        problem = Note(
            "{} of hospice care begin in {}, where the other months would give {}. "
            "A hospice file may be missing or incomplete.",
            Count(run.count, "span"),
            run.words,
            Count(run.expected),
        )
        file = busiest_file(selection, run.first, run.last, "hospice")
        yield in_file("hospice_gaps", file, problem, run.count, run.expected)


def foreseen_limitations(
    workspace: Workspace, files: Sequence[ParsedFile], period: Period, support: Support
) -> Iterator[str]:
    """Those that the parsed files show, before any step has run."""
    measure = measure_of(workspace)
    yield from limitations(measure, support, not_applied(rules_of(measure), support, workspace.settings.cohort))
    if "clinical" in measure.model.terms and not Selection.of(files, period.start, period.end, CLINICAL_KINDS).sources:
        yield "There are no clinical values, so the measure is claims-only."


def limitations(measure: Measure, support: Support, skipped: Mapping[str, str]) -> list[str]:
    """What the files leave the measure unable to do. `skipped` has the rules that are not applied."""
    rules, is_divided = rules_of(measure), has_divisions(measure)
    limits = {
        "The claims have no present-on-admission flags: possible complications count only from earlier stays.": (
            not support.has_poa and "risk_groups" in measure.model.terms
        ),
        "Without present-on-admission flags, no stay is included by a diagnosis that must have been present then.": (
            not support.has_poa and any(route.secondary_poa for route in measure.cohort.include)
        ),
        "The claims name no hospital, so all stays count as one hospital's.": not support.names_hospitals,
        "No claim has a procedure, so no stay is put in a surgical division.": (
            is_divided and not support.has_procedures
        ),
        "Procedures have no dates, so among several major ones the tie rank picks the division.": (
            is_divided and support.has_procedures and not (support.has_procedure_dates or is_readmission(measure))
        ),
        "The files hold no deaths after discharge: the outcome is IN-HOSPITAL mortality, not "
        f"{measure.outcome.days}-day mortality. vital_status removes the stays that are unfinished or whose outcome "
        "is blank.": not (support.has_deaths_after_discharge or is_readmission(measure))
        and measure.outcome.place == "any",
        "The claims cannot follow a patient from stay to stay, so there is no readmission to count.": (
            is_readmission(measure) and not support.links_stays
        ),
        "Some or all months' claims have no revenue centres. There, rehabilitation is known only by the hospital's "
        "type, status 62 or its diagnosis.": is_readmission(measure) and not support.has_revenue_centres,
        "No claim has a procedure, so only chemotherapy and rehabilitation count as planned readmissions.": (
            is_readmission(measure) and not support.has_procedures
        ),
    }
    unswitched = [rule.name for rule in rules if rule.name in skipped and not rule.switch]
    return [
        *(f"The rule {name} is not applied: {skipped[name]}." for name in unswitched),
        *(note for note, is_so in limits.items() if is_so),
        *caveats((rule for rule in rules if rule.name not in skipped), support),
    ]
