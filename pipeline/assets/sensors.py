"""The sensors."""

import json
from pathlib import Path

import dagster as dg

from pipeline.assets import jobs
from pipeline.assets.instance import close_dead_runs
from pipeline.assets.resources import DataFolder
from pipeline.operations.due import listing, years_to_refresh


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
