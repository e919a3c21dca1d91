"""Dagster's own storage, kept in the data folder so that `rsmr run` and the UI share one history."""

import json
import re
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import dagster as dg
from dagster._core.storage.event_log import SqliteEventLogStorage
from filelock import FileLock, Timeout
from sqlalchemy import Engine, create_engine, event

from pipeline.warehouse.files import atomic
from pipeline.warehouse.outputs import ignore_in_git
from pipeline.warehouse.workspace import Workspace

YEARS_AT_ONCE_ON_A_CLUSTER = 4
DEFINITIONS = "pipeline.definitions"
_HOME = ".dagster"
_HEADER = "# Written by rsmr at each start. Remove this line to keep changes of your own.\n"
UNFINISHED = [dg.DagsterRunStatus.STARTING, dg.DagsterRunStatus.STARTED, dg.DagsterRunStatus.CANCELING]
_HOST_TAG = "rsmr/host"
_SECONDS_TO_START = 300
_SECONDS_TO_FINISH = 30


def dagster_home(workspace: Workspace) -> Path:
    """The folder for DAGSTER_HOME, with telemetry off. One year runs at a time, as each may fill memory."""
    at_once = YEARS_AT_ONCE_ON_A_CLUSTER if workspace.settings.engine.scheduler else 1
    file = workspace.root / _HOME / "dagster.yaml"
    ignore_in_git(file.parent)
    config = {
        "telemetry": {"enabled": False},
        # Keeps Dagster's own events out of the terminal. The UI still lists them.
        "python_logs": {"python_log_level": "INFO"},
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
    if not current.startswith(_HEADER):
        text = _with_dagsters_log(current)
    if current != text:
        with atomic(file) as partial:
            partial.write_text(text, encoding="utf-8")
    return file.parent


def _with_dagsters_log(config: str) -> str:
    """Format 1 named a subclass of ours, whose files were the same."""
    if "pipeline.assets.event_log" not in config:
        return config
    config = config.replace("pipeline.assets.event_log", "dagster._core.storage.event_log")
    return re.sub(r"\bEventLog\b", "SqliteEventLogStorage", config)


@contextmanager
def open_instance(workspace: Workspace) -> Iterator[dg.DagsterInstance]:
    home = dagster_home(workspace)
    # Two first starts at once would both create the tables.
    with FileLock(home / "opening.lock"):
        instance = dg.DagsterInstance.from_config(str(home))
        close_dead_runs(instance)
    with instance, ExitStack() as engines:
        if isinstance(instance.event_log_storage, SqliteEventLogStorage):
            _stay_connected(instance.event_log_storage, engines)
        yield instance


def _stay_connected(log: SqliteEventLogStorage, engines: ExitStack) -> None:
    """Dagster connects, compiles its SQL and waits for the disk anew at each event, which is a fifth of a small run."""

    @cache
    def engine_of(shard: str) -> Engine:
        engine = create_engine(log.conn_string_for_shard(shard), connect_args={"timeout": 60})
        engines.callback(engine.dispose)
        # A power cut may then lose the last events, but damages nothing.
        event.listen(engine, "connect", lambda db, _: db.execute("PRAGMA synchronous = NORMAL"))
        log._initdb(engine)
        return engine

    vars(log).update(_connect=lambda shard: engine_of(shard).begin(), has_table=cache(log.has_table))


@contextmanager
def alive(instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    """Hold a lock for as long as a run lives. The system frees it if the process is killed."""
    if instance.is_ephemeral:
        yield
        return
    with FileLock(_life_sign(instance, run_id)):
        instance.add_run_tags(run_id, own_tags())
        try:
            yield
        finally:
            _life_sign(instance, run_id).touch()


def own_tags() -> dict[str, str]:
    return {_HOST_TAG: socket.gethostname()}


def is_own(run: dg.DagsterRun) -> bool:
    """Whether it has opened a data folder, or was launched from our definitions to do so."""
    origin = run.job_code_origin and run.job_code_origin.repository_origin.code_pointer
    return _HOST_TAG in run.tags or getattr(origin, "module", "") == DEFINITIONS


def close_dead_runs(instance: dg.DagsterInstance) -> int:
    """Mark our killed runs as failed; Dagster would show them running, and queue others behind them, for ever."""
    records = instance.get_run_records(dg.RunsFilter(statuses=UNFINISHED))
    dead = [record.dagster_run for record in records if _is_dead(instance, record)]
    for run in dead:
        instance.report_run_failed(run, "The run's process was killed. Run the year again to resume.")
    return len(dead)


def _is_dead(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    run, host = record.dagster_run, socket.gethostname()
    sign = _life_sign(instance, run.run_id)
    if run.tags.get(_HOST_TAG, host) != host:
        return False
    if not sign.exists():
        # Only the instance of a data folder is known to launch its runs on this machine.
        is_local = is_own(run) and Path(instance.root_directory).name == _HOME
        return is_local and time.time() - record.update_timestamp.timestamp() > _SECONDS_TO_START
    if time.time() - sign.stat().st_mtime < _SECONDS_TO_FINISH:
        return False
    try:
        with FileLock(sign, blocking=False):
            return True
    except Timeout:
        return False


def _life_sign(instance: dg.DagsterInstance, run_id: str) -> Path:
    return Path(instance.root_directory) / "alive" / f"{run_id}.lock"
