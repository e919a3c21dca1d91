"""The schedules and sensors, and which years they call for."""

import json
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from datetime import date
from pathlib import Path

import dagster as dg
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition

from pipeline.assets.inputs import news, start_watching
from pipeline.assets.instance import UNFINISHED, close_dead_runs, is_own
from pipeline.assets.resources import DataFolder
from pipeline.engine.changes import changes
from pipeline.engine.publishing import is_current
from pipeline.engine.record import code_hash
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.ingest.coverage import empty_months, reaches_both_ends, whole_calendar_years
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import claims_by_month
from pipeline.keeping import why_kept
from pipeline.linking.claims import STRAY_DEATHS
from pipeline.linking.period import Period, Timing
from pipeline.measures.results import Summary
from pipeline.monitoring.steps import is_monitoring, monitored_measure
from pipeline.report.directory import FILE_NAME as HOSPITALS_FILE
from pipeline.settings import MORTALITY
from pipeline.settings.file import SETTINGS_FILE
from pipeline.subjects import Subjects, measures_among, monitoring_of, steps_of, subjects
from pipeline.warehouse import published
from pipeline.warehouse.files import file_stamp, value_hash, visible_files
from pipeline.warehouse.workspace import Workspace

Job = UnresolvedAssetJobDefinition


def last_complete_year(today: date, last_month: int, run_out_months: int) -> int:
    """The latest year that ended at least `run_out_months` whole months ago."""
    return (today.year * 12 + today.month - 1 - run_out_months - last_month) // 12


def annual_cron(last_month: int, run_out_months: int) -> str:
    """02:00 on the first day after the run-out."""
    return f"0 2 1 {(last_month + run_out_months) % 12 + 1} *"


def listing(root: Path, *others: str) -> str:
    """Changes whenever a raw file, a rule table, a declaration, the settings or one of `others` does."""
    files = [
        *(file for name in ("raw", "rules", "measures") for file in visible_files(root / name)),
        *(root / name for name in (SETTINGS_FILE, HOSPITALS_FILE, *others)),
    ]
    return value_hash({str(file): file_stamp(file) for file in files if file.is_file()})


def _regions_file(data: DataFolder) -> list[str]:
    with suppress(InputError):  # A run says what is wrong with the settings.
        return [data.open().settings.area.regions]
    return []


def years_to_refresh(workspace: Workspace) -> list[int]:
    """The stale ones among the published years and those that the claims wholly cover."""
    files = Selection.stored(workspace, date.min, date.max, CLAIM_KINDS)
    found, months = subjects(workspace.root, workspace.settings.measures), claims_by_month(files)
    years = {year for subject, year in published.subject_years(workspace) if not is_monitoring(subject)}
    for month in {last_month(found[name]) for name in measures_among(found)}:
        years |= _whole_years(files, Timing(1, month))
    if workspace.raw_files("ahrq"):
        years.update(whole_calendar_years(months))
    if not workspace.settings.reference_model:  # Then `--reference` gave it, and a rerun would fit models instead.
        years -= {year for year in years if _is_scored_against_reference(workspace, year)}
    # A run of the year would publish each of these again.
    years -= {year for subject, year in published.withdrawn(workspace) if subject in found}
    rated = [steps for subject, steps in found.items() if not is_monitoring(subject)]
    return [year for year in sorted(years) if any(_is_due(workspace, steps, year) for steps in rated)]


def years_to_monitor(workspace: Workspace, refreshed: Collection[int] = ()) -> list[int]:
    """The stale ones among the monitored years and those from the last rated one on, the year in progress included.

    A year that is being `refreshed` is monitored in that run, and may then be the next one's baseline.
    """
    months = claims_by_month(Selection.stored(workspace, date.min, date.max, CLAIM_KINDS))
    delivered = months.keys() - empty_months(months, min(months), max(months)) if months else set()
    monitoring, years = monitoring_of(workspace.settings), set()
    for subject in monitoring:
        measure_id = monitored_measure(subject)
        timing = Timing(1, last_month(steps_of(workspace.root, measure_id)))
        covered = {Period.of(month, timing).year for month in delivered}
        latest = max([*published.years(workspace, measure_id), *refreshed], default=max(covered, default=0))
        own = {*published.years(workspace, subject), *(year for year in covered if year >= latest)}
        steps = steps_of(workspace.root, subject)
        years |= {year for year in own if (refreshed and year > latest) or _is_due(workspace, steps, year)}
    return sorted(
        years - {*refreshed, *(year for subject, year in published.withdrawn(workspace) if subject in monitoring)}
    )


def last_month(steps: tuple[Step, ...]) -> int:
    """Of a subject's years."""
    return Timing.of(steps[0].subject).last_month if published.is_linking(steps[0].subject) else 12


def _whole_years(files: Selection, timing: Timing) -> set[int]:
    months, deaths = claims_by_month(files), Counter[int]()
    for month, count in files.by_month("deaths").items():
        deaths[Period.of(month, timing).year] += count
    periods = {Period.of(month, timing) for month in months}
    years = {period.year for period in periods if reaches_both_ends(months, period.start, period.end)}
    # Whoever is in a look-back lived to be admitted in the next year.
    return {year for year in years if deaths[year] >= STRAY_DEATHS * deaths[year + 1]}


def _is_due(workspace: Workspace, steps: tuple[Step, ...], year: int) -> bool:
    """A year whose files are gone would only be refused."""
    is_stale = not is_current(workspace, steps, year) or bool(changes(workspace, steps, year))
    return is_stale and not why_kept(workspace, steps[-1].subject, year)


def _is_scored_against_reference(workspace: Workspace, year: int) -> bool:
    manifest = published.manifest(workspace, MORTALITY, year)
    return bool(manifest and Summary.of(manifest).is_scored_against_reference)


def annual_schedule(steps: tuple[Step, ...], job: Job, run_out_months: int) -> dg.ScheduleDefinition:
    """It starts switched off."""
    subject, month = steps[-1].subject, last_month(steps)

    @dg.schedule(
        name=f"annual_{subject}",
        job=job,
        cron_schedule=annual_cron(month, run_out_months),
        execution_timezone="UTC",
        description=f"Runs the last {subject} year that ended {run_out_months} months ago, so that late claims are in.",
    )
    def schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        year = last_complete_year(context.scheduled_execution_time.date(), month, run_out_months)
        return dg.RunRequest(partition_key=str(year))

    return schedule


def changed_files(reading: Job, whole_year: Job, monitoring: Job | None) -> dg.SensorDefinition:
    jobs = [job for job in (reading, whole_year, monitoring) if job]

    @dg.sensor(name="changed_files", jobs=jobs, minimum_interval_seconds=30)
    def sensor(context: dg.SensorEvaluationContext, data: DataFolder) -> dg.SensorResult:
        """When raw files, rule tables or settings have changed and then rested, reads them and reruns the years
        that they touch, and any new year that the claims wholly cover. A year in progress is only monitored."""
        cursor = json.loads(context.cursor or "{}")
        files = listing(Path(data.path), *_regions_file(data))
        if cursor.get("files") != files:
            change = {"files": files, "number": cursor.get("number", 0) + 1, "stage": "seen"}
            return dg.SensorResult(skip_reason="Waiting for the files to rest.", cursor=json.dumps(change))
        if cursor["stage"] == "done":
            return dg.SensorResult(skip_reason="No file has changed.")
        tags = {"rsmr/change": f"{cursor['number']}-{files[:12]}"}
        if cursor["stage"] == "seen":
            request = dg.RunRequest(job_name=reading.name, tags=tags)
            return dg.SensorResult([request], cursor=json.dumps(cursor | {"stage": "reading"}))
        runs = context.instance.get_runs(dg.RunsFilter(job_name=reading.name, tags=tags), limit=1)
        if runs and not runs[0].is_finished:
            return dg.SensorResult(skip_reason="The files are being read.")
        done = json.dumps(cursor | {"stage": "done"})
        if not runs or not runs[0].is_success:
            return dg.SensorResult(skip_reason="The files could not be read; see the failed run.", cursor=done)
        years = data.call(years_to_refresh)
        due = [(whole_year, year) for year in years]
        due += [(monitoring, year) for year in data.call(years_to_monitor, years)] if monitoring else []
        requests = [dg.RunRequest(job_name=job.name, partition_key=str(year), tags=tags) for job, year in due]
        return dg.SensorResult(requests, None if requests else "The change touches no year.", cursor=done)

    return sensor


def unsynced_assets(found: Subjects) -> dg.SensorDefinition:
    @dg.sensor(name="unsynced_assets", minimum_interval_seconds=10, default_status=dg.DefaultSensorStatus.RUNNING)
    def sensor(context: dg.SensorEvaluationContext, data: DataFolder) -> dg.SensorResult:
        """Marks the years that changed files or settings have put out of date. It runs nothing."""
        instance, workspace = context.instance, data.call(lambda workspace: workspace)
        if any(map(is_own, instance.get_runs(dg.RunsFilter(statuses=UNFINISHED)))):
            return dg.SensorResult(skip_reason="Waiting for a run to end.")
        runs = [(record.storage_id, record.update_timestamp) for record in instance.get_run_records(limit=10)]
        settings = workspace.settings
        models = [settings.reference_model, *(own.reference_model for own in settings.measures.values())]
        files = listing(workspace.root, settings.area.regions, *filter(None, models))
        state = value_hash([files, workspace.storage.keys("_manifests"), runs, code_hash()])
        if state == context.cursor:
            return dg.SensorResult(skip_reason="Nothing has changed.")
        start_watching(instance, workspace, found)
        return dg.SensorResult(asset_events=list(news(instance, workspace, found)), cursor=state)

    return sensor


@dg.sensor(minimum_interval_seconds=60, default_status=dg.DefaultSensorStatus.RUNNING)
def killed_runs(context: dg.SensorEvaluationContext) -> dg.SkipReason:
    """Marks our runs on this machine whose process was killed as failed, so that queued runs can start."""
    return dg.SkipReason(f"Killed runs found: {close_dead_runs(context.instance)}.")
