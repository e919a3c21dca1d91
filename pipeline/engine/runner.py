"""Bringing steps up to date for a year, here or on a Dask cluster: only stale work is redone."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import pyarrow.parquet as pq

from pipeline import schema, sql
from pipeline.engine.record import (
    READING_KEYS,
    Record,
    Recorder,
    StoredFile,
    code_hash,
    read_record,
    record_key,
    setting_values,
    write_record,
)
from pipeline.engine.step import NOTES, Check, Mapper, Step, StepContext, checks_by_asset, names_of
from pipeline.errors import InputError, NoDataError, PublishError
from pipeline.settings import Settings
from pipeline.threads import map_ahead
from pipeline.warehouse.files import file_hash, value_hash
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.swaps import writing_year
from pipeline.warehouse.workspace import Workspace

_PREVIEW_ROWS = 40


@dataclass(frozen=True)
class Outcome:
    record: Record
    was_fresh: bool


def run_steps(workspace: Workspace, steps: Sequence[Step], year: int, force: bool = False) -> dict[str, Outcome]:
    """Run those of `steps` that are stale. None may depend on another: a cluster runs them side by side."""
    outcomes, tasks, storage = {}, [], workspace.storage
    with writing_year(workspace, year):
        sources = dict.fromkeys(source for step in steps for source in step.reads)
        records = {source: usable_record(storage, source, year) for source in sources}
        for step in steps:
            scoped = step.scope(workspace)
            inputs = current_inputs(scoped, step, year, records)
            inputs |= {"baseline": step.baseline(scoped, year)} if step.baseline else {}
            record = read_record(storage, step.folder(year))
            if record and not force and record.is_fresh(scoped, inputs) and record.is_whole(storage):
                outcomes[step.name] = Outcome(record, was_fresh=True)
            else:
                tasks.append(_Task(scoped, step, year, Record(code_hash(), inputs), _parts_read(step, records)))
        for task, record in zip(tasks, _run_tasks(workspace.settings.engine.scheduler, tasks), strict=True):
            write_record(storage, folder := task.step.folder(year), record)
            # Left by earlier and by interrupted runs.
            for key in {*storage.keys(folder)} - {record_key(folder), *(f["key"] for f in record.files.values())}:
                storage.delete(key)
            outcomes[task.step.name] = Outcome(record, was_fresh=False)
    return outcomes


def usable_record(storage: Storage, step: Step, year: int) -> Record:
    """Refuses one that a blocking check has failed."""
    record = Record.parse(storage.read_json(record_key(step.folder(year))))
    if record is None:
        raise PublishError(f"{step.name} has not been made for {year}. Materialize it first.")
    if record.errors:
        raise InputError(refusal(record, step, year))
    advisory = {check.name for check in step.checks if not check.is_blocking or not check.problem}
    for name, problem in record.problems.items():
        if problem and name not in advisory:
            raise PublishError(f"The check {name} failed for {year}: {problem}. Nothing was published.")
    return record


def refusal(record: Record, step: Step, year: int) -> str:
    names = ", ".join(dict.fromkeys(f'"{error["check"]}"' for error in record.errors))
    return "\n".join(
        [
            f"The files of {step.subject} year {year} are not fit to publish.",
            *(f"  {error['check']}: {error['message']}" for error in record.errors),
            f"  If the files are right as they are, set accept = [{names}] under [input] in rsmr.toml.",
        ]
    )


def current_inputs(workspace: Workspace, step: Step, year: int, records: Mapping[Step, Record]) -> dict[str, Any]:
    """`workspace` is in the step's scope, and `records` has those of the steps that it reads."""
    read = [
        [
            source.key,
            {name: file["sha256"] for name, file in part.files.items()},
            part.results,
            part.notes,
            part.no_data,
        ]
        for source, part in _parts_read(step, records).items()
    ]
    return {"sources": dict(step.sources(workspace, year)), "upstream": value_hash(read)}


def _parts_read(step: Step, records: Mapping[Step, Record]) -> dict[Step, Record]:
    """The upstream records, less all that the step does not read. It sees, and depends on, nothing else."""
    parts = {}
    for source, reads in step.reads.items():
        record, names = records[source], names_of(reads)
        parts[source] = replace(
            record,
            files={name: file for name, file in record.files.items() if name.partition(".")[0] in names},
            results={name: result for name, result in record.results.items() if name in names},
            notes=record.notes if NOTES in names else [],
        )
    return parts


@dataclass(frozen=True)
class _Task:
    workspace: Workspace
    step: Step
    year: int
    record: Record
    """As yet, only what goes in."""
    upstream: dict[Step, Record]


def _run_tasks(scheduler: str, tasks: list[_Task]) -> list[Record]:
    if not tasks or not scheduler or any(task.step.needs_data_folder for task in tasks):
        return list(map(_execute, tasks))
    with cluster_map(scheduler) as remote_map:
        if any(task.step.fans_out for task in tasks):
            return [_execute(task, remote_map) for task in tasks]
        return list(remote_map(_execute_on_worker, tasks))


def _execute_on_worker(task: _Task) -> Record:
    """With a warehouse on S3 a worker has no data folder. It works in Dask's, and keeps no copy beyond the task."""
    from distributed import get_worker

    if task.workspace.storage.is_local:
        return _execute(task)
    storage = replace(task.workspace.storage, scratch_root=Path(get_worker().local_directory))
    with storage.scratch() as copies:
        return _execute(replace(task, workspace=replace(task.workspace, storage=replace(storage, copies=copies))))


def _execute(task: _Task, mapper: Mapper = map) -> Record:
    """Run the step and its checks, and stage its files. Writing the record makes them current."""
    workspace, step, storage = task.workspace, task.step, task.workspace.storage
    if task.record.code != code_hash():
        raise InputError(
            "A Dask worker has other versions of rsmr-pipeline or its libraries than this machine. "
            "Install the same ones on every worker."
        )
    for source, record in task.upstream.items():
        if record.no_data and source not in step.optional:
            return replace(task.record, no_data=record.no_data)
    # A file's hash does not tell which of its members or sheets are ignored.
    keys = {*READING_KEYS, "input.ignore"} if step.reads_raw_files or step.needs_data_folder else set()
    with storage.scratch() as scratch, sql.connect(workspace.settings.engine, scratch) as db:
        storage.access.make_folder(folder := scratch / "files")
        context = StepContext(
            workspace,
            task.year,
            cast(Settings, Recorder(workspace.settings, keys)),
            db,
            folder,
            files=_open_files(db, storage, task.upstream),
            results={name: result for record in task.upstream.values() for name, result in record.results.items()},
            map=mapper,
            upstream_notes={source.name: record.notes for source, record in task.upstream.items()},
            stored_names=step.stored_names,
        )
        try:
            step.run(context)
        except NoDataError as reason:
            return replace(task.record, settings=setting_values(workspace.settings, keys), no_data=str(reason))
        return replace(
            task.record,
            problems={check.name: _problem(check, context) for _, check in checks_by_asset(step)},
            preview=_markdown(db, step.preview) if step.preview else "",
            files=dict(map_ahead(partial(_stage, storage, step.folder(task.year)), sorted(folder.iterdir()), 4)),
            results=context.given,
            notes=context.notes,
            findings=list(map(asdict, context.findings)),
            settings=setting_values(workspace.settings, keys),
        )


def _problem(check: Check, context: StepContext) -> str | None:
    if check.problem:
        return check.problem(context)
    found = (finding for finding in context.findings if finding.check == check.name and finding.severity != "note")
    return " ".join(finding.message for finding in found) or None


def _open_files(db: sql.Connection, storage: Storage, upstream: Mapping[Step, Record]) -> dict[str, Path]:
    """Parquet files of one name, from any number of steps, become one view."""
    paths = defaultdict(list)
    for record in upstream.values():
        for name, file in record.files.items():
            paths[name].append(storage.fetch(file["key"], file["sha256"]))
    for name, parts in paths.items():
        if name.endswith(".parquet"):
            schema.view_table(db, name.removesuffix(".parquet"), parts)
    return {name.partition(".")[0]: parts[0] for name, parts in paths.items()}


def _stage(storage: Storage, folder: str, file: Path) -> tuple[str, StoredFile]:
    """Move a file in, under a name that its content gives."""
    sha256 = file_hash(file)
    rows = pq.read_metadata(file).num_rows if file.suffix == ".parquet" else None
    stored = StoredFile(key=f"{folder}/{sha256[:16]}-{file.name}", bytes=file.stat().st_size, sha256=sha256, rows=rows)
    storage.put(file, stored["key"])
    return file.name, stored


def _markdown(db: sql.Connection, query: str) -> str:
    names = [column[0] for column in db.execute(query).description]
    rows = [names, ["---"] * len(names), *(map(_cell, row) for row in db.fetchall()[:_PREVIEW_ROWS])]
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
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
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
        try:
            yield remote_map
        except KilledWorker:
            raise PublishError(
                "A task was given up, since each Dask worker that took it died. They most likely ran out of memory: "
                "give them more, or lower [engine] memory_gb, and run the command again. The last publication is whole."
            ) from None
        except (CancelledError, CommClosedError):
            raise PublishError(
                f"The Dask scheduler at {address} was lost, or cancelled a task. Run the command again. "
                "The last publication is whole."
            ) from None


class _Opaque:
    """Keeps Dask from taking an argument apart in search of tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _unwrap(wrapped: _Opaque) -> Any:
    return wrapped.value


def _call(function: Callable[[Any], Any], item: _Opaque) -> Any:
    return function(item.value)
