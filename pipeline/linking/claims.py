"""Taking a year's window from the parsed files, and finding each claim's stay."""

from collections import Counter
from dataclasses import replace

from pipeline import sql
from pipeline.engine.step import Result, StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import Support, claims_by_month
from pipeline.ingest.tables import CLAIM_ID, PATIENT_ID, RAW_CLAIMS, RAW_ENROLMENT, RAW_HOSPICE, RAW_PATIENTS
from pipeline.linking.period import Period, Timing
from pipeline.notes import Count, Note
from pipeline.quality.findings import exceeds
from pipeline.quality.months import is_lower
from pipeline.quality.records import Mismatch, Overuse, find_mismatches, find_overuse, match_claims
from pipeline.schema import Column, Table
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

PART_OF_YEAR = "part_of_year"
STRAY_DEATHS = 0.05
MERGE_GAP = 1
"""Claims so many days apart may be one stay."""
FOR_GATES = ("claim_matches", "year_deaths")
"""Working files with what each measure's gate would otherwise work out from all the claims."""
# In whole files, most of a year's patients who die do so after their last discharge.
_LEAST_DEATHS, _ALL_BUT_STRAYS = 5, 0.9

LINKED_CLAIMS = Table(
    "linked_claims",
    "One row per claim of the year's patients, look-back and follow-up included, with its stay.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        *RAW_CLAIMS.pick("row_id", "source_file", "source_row", "row_count", "claim_id", "patient_id", "hospital_id"),
        *RAW_CLAIMS.pick("invalid_reason", "is_duplicate", "set_aside", "set_aside_by", "version_group"),
        *RAW_CLAIMS.pick("is_acute_hospital", "admission_date", "discharge_date", "admission_day", "discharge_day"),
        *RAW_CLAIMS.pick("admitted_at", "discharge_status", "age", "icd_version", "principal_diagnosis"),
        *RAW_CLAIMS.pick("is_principal_poa"),
        Column("secondary_count", "SMALLINT", "Secondary diagnoses."),
        Column("has_secondary_poa", "BOOLEAN", "One was present on admission."),
        Column("stay_claim_id", "VARCHAR", "The claim that names its stay; NULL if it is in none."),
    ),
    example="SELECT year, set_aside, count(DISTINCT stay_claim_id) AS stays FROM linked_claims GROUP BY ALL",
)

MERGED_CLAIMS = Table(
    "merged_claims",
    "One row per claim of a stay that has several.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        CLAIM_ID,
        Column("first_claim_id", "VARCHAR", "The stay's first claim."),
        Column("stay_claim_id", "VARCHAR", "The claim that names the stay."),
    ),
    example="SELECT year, count(DISTINCT stay_claim_id) AS merged_stays FROM merged_claims GROUP BY year",
)

PATIENTS = replace(
    RAW_PATIENTS,
    name="patients",
    description="One row per patient with a claim in the year.",
    columns=(
        *RAW_PATIENTS.pick("patient_id", "birth_date", "death_date", "has_death_conflict"),
        *RAW_PATIENTS.pick("latest_death_date", "is_dead", "is_death_unverified", "sex"),
    ),
    example="SELECT year, count(death_date) AS deaths FROM patients GROUP BY year",
)

ENROLMENT = Table(
    "enrolment",
    "One row per calendar year of enrolment of the year's patients.",
    key=("patient_id", "calendar_year"),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("calendar_year", "SMALLINT", "The year enrolled."),
        *RAW_ENROLMENT.pick("part_a_months", "hmo_months", "part_a_count", "hmo_count"),
        *RAW_ENROLMENT.pick("part_b_months", "part_b_count"),
    ),
    example="SELECT year, calendar_year, avg(part_a_count) AS months FROM enrolment GROUP BY ALL",
)

HOSPICE = replace(
    RAW_HOSPICE,
    name="hospice",
    description="One row per hospice span of the year's patients.",
    key=("patient_id", "start_date", "end_date"),
    example="SELECT year, count(DISTINCT patient_id) AS patients FROM hospice GROUP BY year",
)


class Delivered(Result):
    """The year's claims and their raw rows, counted before any join."""

    layouts: tuple[str, ...]
    raw_claims: int
    raw_rows: int


class Linkage(Result):
    support: Support
    """Dates of death that are known only for deaths in hospital count as none."""


class Identifiers(Result):
    """What is wrong with them, for every measure's gate to report."""

    mismatches: tuple[Mismatch, ...]
    overuse: Overuse


def claim_sources(timing: Timing, workspace: Workspace, year: int) -> dict[str, str]:
    period = Period(year, timing)
    return window.claim_sources(workspace, period.window_start, period.window_end)


def open_period(context: StepContext, period: Period) -> None:
    """Set the variables that the macros read."""
    sql.set_variables(context.db, **period.bounds)


def link_claims(context: StepContext, period: Period) -> bool:
    """Leaves `window_claims`. False if an identifier is on too many claims to link, which every gate reports."""
    db = context.db
    if period.timing.years > 1 and PART_OF_YEAR not in context.settings.input.accept:
        _refuse_absent_years(context.workspace, period)
    support = window.open_claims(context, period.window_start, period.window_end)
    sql.set_variables(db, **period.bounds)
    counts = "SELECT count(*), sum(row_count) FROM raw_claims WHERE is_in_year(discharge_date)"
    ((claims, rows),) = sql.execute(db, counts)
    if not claims:
        raise NoDataError(f"raw/claims has no discharges from {span_words(period.start, period.end)}.")
    sql.create_table(db, "window_claims", "linking/window_claims")
    sql.join_as_planned(db)
    support = _settle_deaths(db, support)
    applies_type = support.has_hospital_type and "hospital_type" not in context.settings.cohort.skip_rules
    sql.set_variables(
        db, applies_hospital_type=applies_type, has_extra_columns=bool(context.settings.input.extra_columns)
    )
    sql.create_table(db, "acute_claims", "linking/acute_claims")
    db.execute("CREATE TEMP VIEW claims AS FROM window_claims")
    sql.create_view(db, "standing_claims", "quality/standing_claims")
    overuse = find_overuse(db)
    is_refused = overuse.identifiers and "overused_identifiers" not in context.settings.input.accept
    if is_refused:
        context.write_empty(MERGED_CLAIMS)
    else:
        context.write_query(MERGED_CLAIMS, "linking/merged_claims", gap=MERGE_GAP)
    context.write_query(LINKED_CLAIMS, "linking/linked_claims")
    sql.create_table(db, "other_codes", "linking/other_codes")
    sql.keep_as_parquet(db, "other_codes", context.folder, order="row_id")
    for table, rows_of in (
        (PATIENTS, "raw_patients"),
        (ENROLMENT, "(SELECT *, year AS calendar_year FROM raw_enrolment)"),
        (HOSPICE, "(SELECT DISTINCT patient_id, start_date, end_date FROM raw_hospice)"),
    ):
        context.write_select(table, f"FROM {rows_of} SEMI JOIN window_claims USING (patient_id)")
    if conflicts := sql.scalar(db, "SELECT count(*) FROM patients WHERE has_death_conflict"):
        told = "Patients whose rows disagree on the date of death: {}. docs/versions.md says which counts."
        context.notes.append(Note(told, Count(conflicts)))
    selection = Selection.stored(context.workspace, period.window_start, period.window_end, CLAIM_KINDS)
    match_claims(db, selection)
    sql.create_table(db, "year_deaths", "quality/year_deaths")
    for name in FOR_GATES:
        sql.keep_as_parquet(db, name, context.folder)
        db.execute(f"DROP TABLE {name}")
    context.give(
        Identifiers(mismatches=tuple(find_mismatches(db, context.workspace.storage, selection)), overuse=overuse),
        Delivered(layouts=support.layouts, raw_claims=claims, raw_rows=rows),
        Linkage(support=support),
    )
    return not is_refused


def uncovered(period: Period, cause: str) -> NoDataError:
    """For a period of several years."""
    return NoDataError(
        f"The measure pools {period.timing.years} years, {span_words(period.start, period.end)}, but {cause}. "
        "Add the files, or set fewer years under the measure's table in rsmr.toml, as in years = 1."
    )


def _refuse_absent_years(workspace: Workspace, period: Period) -> None:
    """As far as the files' monthly counts show them. The gate judges the rest."""
    files = Selection.stored(workspace, period.start, period.end, CLAIM_KINDS)
    claims, deaths = (
        {
            one: sum(count for month, count in months.items() if one.start <= month <= one.end)
            for one in period.single_years
        }
        for months in (
            claims_by_month(files),
            Counter(files.by_month("deaths")) | Counter(files.by_month("hospital_deaths")),
        )
    )
    fullest = max(deaths, key=deaths.__getitem__)
    for one in period.single_years:
        span = span_words(one.start, one.end)
        if not claims[one]:
            raise uncovered(period, f"there are no discharges from {span}")
        # Whoever is in a look-back lived to be admitted in the next year.
        if is_lower(deaths[one], claims[one], deaths[fullest], claims[fullest], STRAY_DEATHS):
            raise uncovered(period, f"hardly anyone dies from {span}, as in a look-back or where deaths are missing")


def _settle_deaths(db: sql.Connection, support: Support) -> Support:
    if support.has_deaths_after_discharge:
        inside, after = sql.row(db, "linking/death_places")
        if (inside >= _LEAST_DEATHS and not after) or exceeds(inside, inside + after, _ALL_BUT_STRAYS):
            if not support.has_hospital_outcome:
                sql.rows(db, "linking/statuses_from_dates")
            return replace(support, has_deaths_after_discharge=False, has_hospital_outcome=True)
    return support


def lost_claims(context: StepContext) -> str | None:
    read = context.result(Delivered).raw_claims
    linked = sql.scalar(context.db, "SELECT count(*) FROM linked_claims WHERE is_in_year(discharge_date)")
    return None if linked == read else f"{read:,} claims of the year were read, and {linked:,} are linked"
