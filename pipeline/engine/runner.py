"""Bringing steps up to date for a year, here or on a Dask cluster: only stale work is redone."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import pyarrow.parquet as pq

from pipeline import sql
from pipeline.engine.record import (
    Inputs,
    Record,
    SettingsRecorder,
    StagedFile,
    code_hash,
    read_record,
    staging_folder,
    write_record,
)
from pipeline.engine.staleness import current_inputs, is_fresh, upstream_records
from pipeline.engine.step import Check, Mapper, Step, StepContext, checks_by_asset
from pipeline.errors import InputError, NoDataError
from pipeline.settings import Settings
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.published import writing_year
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace


@dataclass(frozen=True)
class Outcome:
    record: Record
    was_fresh: bool


@dataclass(frozen=True)
class _Task:
    step: Step
    inputs: Inputs
    upstream: dict[str, Record]
    baseline: str


def run_steps(workspace: Workspace, steps: Sequence[Step], year: int, force: bool = False) -> dict[str, Outcome]:
    """Run those of `steps` that are stale. None may depend on another: a cluster runs them side by side."""
    outcomes = {}
    with writing_year(workspace, year):
        tasks = []
        for step in steps:
            upstream = upstream_records(workspace, step, year)
            inputs = current_inputs(workspace, step, year, upstream)
            record = read_record(workspace.storage, step.name, year)
            baseline = step.baseline(workspace, year) if step.baseline else ""
            if record and not force and record.baseline == baseline and is_fresh(workspace, record, inputs):
                outcomes[step.name] = Outcome(record, was_fresh=True)
            else:
                tasks.append(_Task(step, inputs, upstream, baseline))
        for task, record in zip(tasks, _run_tasks(workspace, year, tasks), strict=True):
            write_record(workspace.storage, task.step.name, year, record)
            outcomes[task.step.name] = Outcome(record, was_fresh=False)
    return outcomes


def _run_tasks(workspace: Workspace, year: int, tasks: list[_Task]) -> list[Record]:
    run = partial(_run_task, workspace, year)
    scheduler = workspace.settings.engine.scheduler
    if not tasks or not scheduler or any(task.step.needs_data_folder for task in tasks):
        return [run(task) for task in tasks]
    with cluster_map(scheduler) as remote_map:
        if any(task.step.fans_out for task in tasks):
            return [run(task, mapper=remote_map) for task in tasks]
        return list(remote_map(run, tasks))


def _run_task(workspace: Workspace, year: int, task: _Task, **options: Any) -> Record:
    return replace(execute(workspace, task.step, year, task.inputs, task.upstream, **options), baseline=task.baseline)


_PREVIEW_ROWS = 40


def execute(
    workspace: Workspace,
    step: Step,
    year: int,
    inputs: Inputs,
    upstream: Mapping[str, Record],
    mapper: Mapper = map,
) -> Record:
    """Run the step and its checks. The caller makes the result current by writing the record."""
    if inputs["code"] != code_hash():
        raise InputError(
            "A Dask worker has other versions of rsmr-pipeline or its libraries than this machine. "
            "Install the same ones on every worker."
        )
    for required in step.upstream:
        if reason := upstream[required.name].no_data:
            return Record(inputs, no_data=reason)
    storage = workspace.storage
    recorder = SettingsRecorder(workspace.settings)
    with (
        tempfile.TemporaryDirectory(dir=storage.scratch()) as folder,
        sql.connect(workspace.settings.engine, storage.scratch()) as db,
    ):
        context = StepContext(
            workspace,
            year,
            cast(Settings, recorder),
            db,
            Path(folder),
            upstream=_open_upstream(db, storage, upstream),
            facts={name: fact for record in upstream.values() for name, fact in record.facts.items()},
            map=mapper,
            upstream_notes={name: record.notes for name, record in upstream.items()},
        )
        try:
            step.run(context)
        except NoDataError as reason:
            return Record(inputs, recorder.values_read(), no_data=str(reason))
        problems = {check.name: _problem(check, context) for _, check in checks_by_asset(step)}
        preview = _markdown(db, step.preview) if step.preview else ""
        files = {
            file.name: _stage(storage, file, staging_folder(step.name, year))
            for file in sorted(context.folder.iterdir())
        }
    facts = json.loads(json.dumps(context.facts, default=str))
    findings = list(map(asdict, context.findings))
    return Record(inputs, recorder.values_read(), files, facts, context.notes, problems, preview, findings=findings)


def _problem(check: Check, context: StepContext) -> str | None:
    if check.problem:
        return check.problem(context)
    found = (finding for finding in context.findings if finding.check == check.name and finding.severity != "note")
    return " ".join(finding.message for finding in found) or None


def _open_upstream(db: sql.Connection, storage: Storage, upstream: Mapping[str, Record]) -> dict[str, dict[str, Path]]:
    """Fetch the upstream files. Parquet files of one name, from any number of steps, become one view."""
    paths = {
        step: {name: storage.fetch(file["key"]) for name, file in record.files.items()}
        for step, record in upstream.items()
        if not record.no_data
    }
    views = defaultdict(list)
    for files in paths.values():
        for name, path in files.items():
            if name.endswith(".parquet"):
                views[name.removesuffix(".parquet")].append(path)
    for view, parts in views.items():
        sql.view_files(db, view, parts)
    return paths


def _stage(storage: Storage, file: Path, folder: str) -> StagedFile:
    sha256 = file_hash(file)
    staged = StagedFile(
        key=f"{folder}/{sha256[:16]}-{file.name}",
        sha256=sha256,
        bytes=file.stat().st_size,
        rows=pq.read_metadata(file).num_rows if file.suffix == ".parquet" else None,
    )
    storage.put(file, staged["key"])
    return staged


def _markdown(db: sql.Connection, query: str) -> str:
    result = db.sql(query).limit(_PREVIEW_ROWS)
    rows = [result.columns, ["---"] * len(result.columns), *(map(_cell, row) for row in result.fetchall())]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    # As code, so that a user's text cannot become a link or an image.
    return "" if value is None else "`" + " ".join(str(value).replace("`", "'").replace("|", "/").split()) + "`"


@contextmanager
def cluster_map(address: str) -> Iterator[Mapper]:
    """A `map` that runs on the scheduler's workers. Dask reruns the tasks of a worker that dies."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A Dask scheduler needs the cluster extra: pip install ".[cluster]".') from None
    try:
        client = Client(address, set_as_default=False, timeout=15)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, or leave out --scheduler and "
            "[engine] scheduler to work on this machine."
        ) from None

    def remote_map(function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]:
        # Sent once, as a task and not scattered, so that the scheduler can make it again after a loss.
        shared = client.submit(_unwrap, _Opaque(function), pure=False)
        futures = [client.submit(_call, shared, _Opaque(item), pure=False) for item in items]
        return (future.result() for future in futures)

    with client:
        yield remote_map


class _Opaque:
    """Keeps Dask from taking an argument apart in search of tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque) -> Any:
    return wrapped.value


def _call(function: Callable[[Any], Any], item: _Opaque) -> Any:
    return function(item.value)
