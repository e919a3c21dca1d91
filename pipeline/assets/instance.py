"""Dagster's own storage, kept in the data folder so that `rsmr run` and the UI share one history."""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dagster as dg
from filelock import FileLock, Timeout

from pipeline.warehouse.files import atomic
from pipeline.warehouse.outputs import ignore_in_git
from pipeline.warehouse.workspace import Workspace

YEARS_AT_ONCE_ON_A_CLUSTER = 4
_HEADER = "# Written by rsmr at each start. Remove this line to keep changes of your own.\n"
_UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_SECONDS_TO_START = 300
_SECONDS_TO_FINISH = 30


def dagster_home(workspace: Workspace) -> Path:
    """The folder for DAGSTER_HOME, with telemetry off. One year runs at a time, as each may fill memory."""
    at_once = YEARS_AT_ONCE_ON_A_CLUSTER if workspace.settings.engine.scheduler else 1
    file = workspace.root / ".dagster" / "dagster.yaml"
    ignore_in_git(file.parent)
    config = {
        "event_log_storage": {
            "module": "pipeline.assets.event_log",
            "class": "EventLog",
            "config": {"base_dir": str(file.parent / "history" / "runs")},
        },
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        "concurrency": {"runs": {"max_concurrent_runs": at_once}},
        # Capturing each step's output costs two processes a step, and the steps print nothing.
        "compute_logs": {
            "module": "dagster._core.storage.noop_compute_log_manager",
            "class": "NoOpComputeLogManager",
        },
    }
    text = _HEADER + "".join(f"{key}: {json.dumps(value)}\n" for key, value in config.items())
    current = file.read_text(encoding="utf-8") if file.exists() else _HEADER
    if current != text and current.startswith(_HEADER):
        with atomic(file) as partial:
            partial.write_text(text, encoding="utf-8")
    return file.parent


def open_instance(workspace: Workspace) -> dg.DagsterInstance:
    home = dagster_home(workspace)
    # Two first starts at once would both create the tables.
    with FileLock(home / "opening.lock"):
        instance = dg.DagsterInstance.from_config(str(home))
        close_dead_runs(instance)
    return instance


@contextmanager
def alive(instance: dg.DagsterInstance | None, run_id: str | None) -> Iterator[None]:
    """Hold a lock for as long as a run lives. The system frees it if the process is killed."""
    if instance is None or instance.is_ephemeral or not run_id:
        yield
        return
    with FileLock(_life_sign(instance, run_id)):
        try:
            yield
        finally:
            _life_sign(instance, run_id).touch()


def close_dead_runs(instance: dg.DagsterInstance) -> int:
    """Mark killed runs as failed; Dagster would show them running, and queue others behind them, for ever."""
    records = instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED))
    dead = [record.dagster_run for record in records if _is_dead(instance, record)]
    for run in dead:
        instance.report_run_failed(run, "The run's process was killed. Run the year again to resume.")
    return len(dead)


def _is_dead(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    sign = _life_sign(instance, record.dagster_run.run_id)
    if not sign.exists():
        return time.time() - record.update_timestamp.timestamp() > _SECONDS_TO_START
    if time.time() - sign.stat().st_mtime < _SECONDS_TO_FINISH:
        return False
    try:
        with FileLock(sign, blocking=False):
            return True
    except Timeout:
        return False


def _life_sign(instance: dg.DagsterInstance, run_id: str) -> Path:
    folder = Path(instance.root_directory) / "alive"
    folder.mkdir(exist_ok=True)
    return folder / f"{run_id}.lock"
