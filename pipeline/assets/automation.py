"""The schedules and sensors, and which years they call for."""

import json
from datetime import date
from pathlib import Path

import dagster as dg

from pipeline.assets import jobs
from pipeline.assets.instance import close_dead_runs
from pipeline.assets.resources import DataFolder
from pipeline.engine.publishing import is_current
from pipeline.ingest.coverage import reaches_both_ends, whole_calendar_years
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import claims_by_month
from pipeline.keeping import why_kept
from pipeline.measures.period import Period
from pipeline.settings.file import SETTINGS_FILE
from pipeline.subjects import SUBJECTS
from pipeline.warehouse import published
from pipeline.warehouse.files import file_stamp, value_hash, visible_files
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


_JOBS = {"mortality": jobs.mortality_year, "area": jobs.area_year}


def annual_schedule(kind: str, run_out_months: int) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"annual_{kind}",
        job=_JOBS[kind],
        cron_schedule=annual_cron(LAST_MONTHS[kind], run_out_months),
        execution_timezone="UTC",
        description=f"Runs the last {kind} year that ended {run_out_months} months ago, so that late claims are in.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        year = last_complete_year(context.scheduled_execution_time.date(), LAST_MONTHS[kind], run_out_months)
        return dg.RunRequest(partition_key=str(year))

    return schedule


@dg.sensor(jobs=[jobs.read_raw_files, jobs.whole_year], minimum_interval_seconds=30)
def changed_files(context: dg.SensorEvaluationContext, data: DataFolder) -> dg.SensorResult:
    """When raw files, rule tables or settings have changed and then rested, reads them and reruns the years
    that they touch, and any new year that the claims wholly cover."""
    cursor = json.loads(context.cursor or "{}")
    files = listing(Path(data.path))
    if cursor.get("files") != files:
        change = {"files": files, "number": cursor.get("number", 0) + 1, "stage": "seen"}
        return dg.SensorResult(skip_reason="Waiting for the files to rest.", cursor=json.dumps(change))
    if cursor["stage"] == "done":
        return dg.SensorResult(skip_reason="No file has changed.")
    tags = {"rsmr/change": f"{cursor['number']}-{files[:12]}"}
    if cursor["stage"] == "seen":
        request = dg.RunRequest(job_name=jobs.read_raw_files.name, tags=tags)
        return dg.SensorResult([request], cursor=json.dumps(cursor | {"stage": "reading"}))
    runs = context.instance.get_runs(dg.RunsFilter(job_name=jobs.read_raw_files.name, tags=tags), limit=1)
    if runs and not runs[0].is_finished:
        return dg.SensorResult(skip_reason="The files are being read.")
    done = json.dumps(cursor | {"stage": "done"})
    if not runs or not runs[0].is_success:
        return dg.SensorResult(skip_reason="The files could not be read; see the failed run.", cursor=done)
    requests = [
        dg.RunRequest(job_name=jobs.whole_year.name, partition_key=str(year), tags=tags)
        for year in data.call(years_to_refresh)
    ]
    return dg.SensorResult(requests, None if requests else "The change touches no year.", cursor=done)


@dg.sensor(minimum_interval_seconds=60, default_status=dg.DefaultSensorStatus.RUNNING)
def killed_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Marks runs whose process was killed as failed, so that queued runs can start."""
    return dg.SkipReason(f"Killed runs found: {close_dead_runs(context.instance)}.")
