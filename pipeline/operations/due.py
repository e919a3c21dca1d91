"""Which years a schedule or a change of files calls for."""

from datetime import date
from pathlib import Path

from pipeline.ingest.coverage import reaches_both_ends, whole_calendar_years
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import claims_by_month
from pipeline.mortality.period import Period
from pipeline.operations.keeping import why_kept
from pipeline.operations.subjects import SUBJECTS
from pipeline.settings.file import SETTINGS_FILE
from pipeline.warehouse import published
from pipeline.warehouse.files import file_stamp, value_hash, visible_files
from pipeline.warehouse.publishing import is_current
from pipeline.warehouse.workspace import Workspace

LAST_MONTHS = {"mortality": 6, "area": 12}
"""The month in which each kind of year ends."""


def last_complete_year(today: date, last_month: int, run_out_months: int) -> int:
    """The latest year that ended at least `run_out_months` whole months ago."""
    return (today.year * 12 + today.month - 1 - run_out_months - last_month) // 12


def annual_cron(last_month: int, run_out_months: int) -> str:
    """02:00 on the first day after the run-out."""
    return f"0 2 1 {(last_month + run_out_months) % 12 + 1} *"


def listing(root: Path) -> str:
    """Changes whenever a raw file, a rule table or the settings do. Opens none of them."""
    files = [*visible_files(root / "raw"), *visible_files(root / "rules"), root / SETTINGS_FILE]
    return value_hash({str(file): file_stamp(file) for file in files if file.is_file()})


def years_to_refresh(workspace: Workspace) -> list[int]:
    """The stale ones among the published years and those that the claims wholly cover."""
    months = claims_by_month(Selection.stored(workspace, date.min, date.max, CLAIM_KINDS))
    periods = set(map(Period.of, months))
    years = {period.year for period in periods if reaches_both_ends(months, period.start, period.end)}
    years |= known_years(workspace)
    if workspace.raw_files("ahrq"):
        years.update(whole_calendar_years(months))
    if not workspace.settings.reference_model:  # Then `--reference` gave it, and a rerun would fit models instead.
        years -= {year for year in years if _is_scored_against_reference(workspace, year)}
    return [year for year in sorted(years) if any(_is_due(workspace, subject, year) for subject in SUBJECTS)]


def _is_due(workspace: Workspace, subject: str, year: int) -> bool:
    """A year whose files are gone would only be refused."""
    return not is_current(workspace, SUBJECTS[subject], year) and not why_kept(workspace, subject, year)


def _is_scored_against_reference(workspace: Workspace, year: int) -> bool:
    manifest = published.manifest(workspace, "mortality", year)
    return bool(manifest and manifest["facts"]["is_scored_against_reference"])


def known_years(workspace: Workspace) -> set[int]:
    """The years in which any subject is published."""
    return {year for subject in SUBJECTS for year in published.years(workspace, subject)}
