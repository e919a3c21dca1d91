"""From a calendar year's claims to the discharges that each indicator counts."""

from datetime import date

import pandas as pd

from pipeline import sql
from pipeline.area.absent_fields import STRAY_SHARE, absent_fields, cautions, reasons
from pipeline.area.county_codes import create_county_codes, crosswalks
from pipeline.area.engine import BoundRule, bind, create_hits
from pipeline.area.enrolment import choose_denominator, has_enrolment
from pipeline.area.indicators import INDICATORS
from pipeline.area.library import Library
from pipeline.area.reading import library_sources, read_library
from pipeline.area.rules import RELEASES
from pipeline.area.tables import AREA_EVENTS
from pipeline.engine.step import StepContext
from pipeline.errors import NoDataError
from pipeline.ingest import window
from pipeline.ingest.support import Support
from pipeline.notes import Count, Note, joined
from pipeline.population.parsed import hashes_of
from pipeline.warehouse.workspace import Workspace


def event_sources(workspace: Workspace, year: int) -> dict[str, str]:
    if not (lists := library_sources(workspace)):
        return {}
    claims = window.claim_sources(workspace, date(year, 1, 1), date(year, 12, 31))
    return lists | claims | hashes_of(workspace, crosswalks(workspace))


def find_events(context: StepContext) -> None:
    db, library = context.db, read_library(context.workspace)
    context.notes += library.notes
    support = window.open_claims(context, date(context.year, 1, 1), date(context.year, 12, 31))
    create_discharges(context, library, support)
    versions, absent = _icd_versions(context), absent_fields(db)
    rules, availability = [], {}
    for indicator in INDICATORS.values():
        bound = [bind(indicator, version, library) for version in versions]
        usable = [rule for rule in bound if isinstance(rule, BoundRule)]
        why_not = [*(reason for reason in bound if isinstance(reason, str)), *reasons(indicator, usable, absent)]
        rules += [] if why_not else usable
        availability[indicator.id] = {
            "reason": why_not[0] if why_not else None,
            "cautions": [] if why_not else cautions(indicator, usable, absent),
            "list_versions": [] if why_not else [rule.release for rule in usable],
            "rule_versions": [] if why_not else [RELEASES[version] for version in versions],
        }
    create_hits(db, rules)
    context.write_query(AREA_EVENTS, "area/area_events")
    for table in ("discharge_cells", "lost_discharges", "enrolled_cells"):
        sql.create_table(db, table, f"area/{table}")
        sql.keep_as_parquet(db, table, context.folder)
    context.facts.update(availability=availability, icd_version=versions[0], race_gap=absent.get("race"))


def create_discharges(context: StepContext, library: Library, support: Support) -> None:
    db = context.db
    mdcs = [("", -1, -1), *((*key, mdc) for key, mdc in library.mdcs.items())]
    db.register("drg_mdcs", pd.DataFrame(mdcs, columns=["grouper", "drg", "mdc"]))
    context.facts["is_medicare"] = support.is_medicare or has_enrolment(context.workspace)
    sql.set_variables(db, year=context.year, is_medicare=context.facts["is_medicare"])
    for macros in ("age_on", "transfer_statuses", "area/macros"):
        db.execute(sql.query_text(macros))
    sql.create_view(db, "enrollees", "area/enrollees")
    choose_denominator(context)
    create_county_codes(db, context.workspace)
    sql.create_table(db, "file_codings", "area/file_codings")
    sql.create_table(db, "year_claims", "area/discharges")
    db.execute("CREATE TEMP VIEW discharges AS FROM year_claims WHERE left_out IS NULL")
    sql.create_view(db, "claim_fates", "area/claim_fates")
    account = dict(db.sql(sql.query_text("area/claim_account")).fetchall())
    context.facts["claim_account"] = account
    fates = (Note("{} {}", what, Count(count, dispositions=[what])) for what, count in account.items())
    total = Count(sum(account.values()), "claim", beside=account.values(), dispositions=account)
    context.notes.append(Note("Of {}: {}.", total, joined(", ", fates)))
    if guessed := sql.scalar(db, "SELECT count(*) FROM discharges WHERE icd_version = 9 AND NOT has_mdc"):
        context.notes.append(
            Note(
                "ICD-9 discharges with no MDC, or no DRG that raw/ahrq converts to one: {}. "
                "They count as obstetric if the principal diagnosis is in 630-679.",
                Count(guessed),
            )
        )


def _icd_versions(context: StepContext) -> list[int]:
    """Those that the indicators must support, the commonest first."""
    counts = context.db.sql("SELECT icd_version, count(*) FROM discharges GROUP BY 1 ORDER BY 2 DESC, 1").fetchall()
    if not counts:
        raise NoDataError(f"No discharge of {context.year} has the patient's age and sex. Add the enrolment files.")
    floor = STRAY_SHARE * sum(count for _, count in counts)
    context.notes += [
        Note("Stray ICD-{} discharges, which count in no indicator: {}.", str(version), Count(count))
        for version, count in counts
        if count < floor
    ]
    return [version for version, count in counts if count >= floor]
