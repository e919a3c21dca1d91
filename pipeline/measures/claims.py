"""Taking a year's window from the parsed files, and reducing its codes to flags."""

from dataclasses import replace

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.support import Support
from pipeline.measures.period import Period
from pipeline.measures.rule_tables import fixed_rules, risk_group_names
from pipeline.measures.rules import limitations, unsupported
from pipeline.notes import Count, Note, Other
from pipeline.quality.findings import exceeds
from pipeline.reference.codes import map_codes
from pipeline.reference.tables import shipped
from pipeline.warehouse.tables.cohort import CLAIMS, CODE_MAPPINGS, ENROLMENT, HOSPICE, PATIENTS
from pipeline.warehouse.workspace import Workspace

# A code used less often than this could point to a patient, so notes do not name it.
_NAMEABLE_USES = 11
# In whole files, most of a year's patients who die do so after their last discharge.
_LEAST_DEATHS, _ALL_BUT_STRAYS = 5, 0.9


def claim_sources(workspace: Workspace, year: int) -> dict[str, str]:
    period = Period(year)
    return window.claim_sources(workspace, period.window_start, period.window_end)


def code_claims(context: StepContext) -> None:
    db, period = context.db, Period(context.year)
    support = window.open_claims(context, period.window_start, period.window_end)
    _record_year(context, support)
    sql.set_variables(db, **period.bounds)
    sql.create_view(db, "year_claims", "measures/year_claims")
    _map_codes(context)
    sql.create_table(db, "secondary_flags", "measures/secondary_flags")
    sql.create_table(db, "defining_procedures", "measures/defining_procedures")
    # Joined first and sorted after, since both at once need more memory than a national year leaves.
    sql.create_table(db, "coded_claims", "measures/claims")
    db.execute("DROP TABLE secondary_flags; DROP TABLE defining_procedures")
    _settle_outcome(context, support)
    sql.create_table(db, "diagnosis_counts", "measures/diagnosis_counts")
    sql.keep_as_parquet(db, "diagnosis_counts", context.folder)
    context.write_select(CLAIMS, "FROM coded_claims")
    db.execute("DROP TABLE coded_claims")
    for table in (PATIENTS, ENROLMENT, HOSPICE):
        context.write_query(table, f"measures/{table.name}")
    sql.keep_as_parquet(db, "diagnosis_flags", context.folder)
    if conflicts := sql.scalar(db, "SELECT count(*) FROM patients WHERE has_death_conflict"):
        context.notes.append(
            Note(
                "Patients whose rows disagree on the date of death: {}. docs/versions.md says which counts.",
                Count(conflicts),
            )
        )


def _record_year(context: StepContext, support: Support) -> None:
    """Count the year's raw claims before any rule sees them, and settle what the files can support."""
    period = Period(context.year)
    claims, rows = context.db.execute(
        "SELECT count(*), sum(row_count) FROM raw_claims WHERE discharge_date BETWEEN $year_start AND $year_end",
        period.bounds,
    ).fetchall()[0]
    if not claims:
        raise NoDataError(f"raw/claims has no discharges from 1 July {period.year - 1} to 30 June {period.year}.")
    if not support.has_deaths_after_discharge and not support.has_hospital_outcome:
        raise NoDataError(
            f"raw/claims: the files for {period.year} hold neither dates of death nor a discharge status, so "
            "there is no outcome. Add the enrolment (beneficiary) files."
        )
    skipped = unsupported(support, context.settings.cohort)
    context.facts.update(
        layouts=support.layouts,
        raw_claims=claims,
        raw_rows=rows,
        enrolment_years=support.enrolment_years,
        rules_not_applied=skipped,
    )
    context.notes += [f"The rule {rule} was not applied: {reason}." for rule, reason in skipped.items()]


def _settle_outcome(context: StepContext, support: Support) -> None:
    """Dates of death that are known only for deaths in hospital give in-hospital mortality, as no dates do."""
    db = context.db
    if support.has_deaths_after_discharge:
        for macros in ("transfer_statuses", "measures/macros"):
            db.execute(sql.query_text(macros))
        inside, after = sql.row(db, "measures/death_places")
        if (inside >= _LEAST_DEATHS and not after) or exceeds(inside, inside + after, _ALL_BUT_STRAYS):
            if not support.has_hospital_outcome:
                sql.rows(db, "measures/statuses_from_dates")
            support = replace(support, has_deaths_after_discharge=False)
    context.facts["outcome"] = "30_day" if support.has_deaths_after_discharge else "in_hospital"
    context.notes += limitations(support)


def _map_codes(context: StepContext) -> None:
    db, bounds = context.db, Period(context.year).bounds
    for table in ("claimed_diagnoses", "seen_diagnoses", "seen_procedures"):
        sql.create_table(db, table, f"measures/{table}", **bounds)
    files = fixed_rules(context)
    map_codes(db, files)
    sql.create_table(db, "diagnosis_readings", "measures/diagnosis_readings")
    for kind, query in {
        "Diagnoses": "SELECT sum(window_uses) FROM diagnosis_readings WHERE icd_version <> claim_version",
        "Procedures": "SELECT sum(other_version_uses) FROM seen_procedures",
    }.items():
        if uses := sql.scalar(db, query):
            context.notes.append(Note("{} read in their own ICD version, not their claim's: {}.", kind, Count(uses)))
    groups = risk_group_names(db)
    sql.create_table(db, "diagnosis_flags", "measures/diagnosis_flags", risk_groups=groups)
    context.write_query(CODE_MAPPINGS, "measures/code_mappings")
    context.notes.append(
        "Comorbidities come from a rebuilt condition category map: CMS's own rows where it publishes them, and "
        "model-labelled ones elsewhere."
        if files["diagnosis_cc"] == shipped("diagnosis_cc")
        else "Comorbidities come from the user's condition category map."
    )
    fallbacks = db.execute(sql.query_text("measures/code_fallbacks"), {"nameable_uses": _NAMEABLE_USES}).fetchall()
    for kind, mapped_by, codes, uses, commonest in fallbacks:
        how = {"conversion": "mapped through an earlier code", "parent": "mapped by their nearest parent"}
        examples = f" (commonest: {', '.join(commonest)})" if commonest else ""
        context.notes.append(
            Note(
                "{} codes {}: {}, used {}{}. See code_mappings.",
                kind.capitalize(),
                how.get(mapped_by, "left unmapped"),
                Other(codes, bounds=[uses]),
                Count(uses, "time"),
                examples,
            )
        )
