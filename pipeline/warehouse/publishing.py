"""Moving a subject's year from staging into the warehouse, all of it or none.

The list of files to swap is stored first. If the process dies during the swap, the next writer or reader of
that year finishes it, before any staged file can change.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pipeline.errors import PublishError
from pipeline.warehouse.fingerprint import code_hash, library_versions
from pipeline.warehouse.parquet import FORMAT_VERSION
from pipeline.warehouse.record import Record, StagedFile
from pipeline.warehouse.staleness import current_inputs, is_fresh, upstream_records, usable_record
from pipeline.warehouse.step import Step
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace

Manifest = dict[str, Any]
SWAPS_FOLDER = "_swaps"


def table_key(table: str, year: int) -> str:
    return f"{table}/year={year}/data.parquet"


def manifest_key(subject: str, year: int) -> str:
    return f"_manifests/{subject}/{year}.json"


@contextmanager
def writing_year(workspace: Workspace, year: int) -> Iterator[None]:
    with workspace.writing(str(year)):
        _finish_swap(workspace.storage, year)
        yield


def publish(workspace: Workspace, steps: Sequence[Step], year: int) -> Manifest | None:
    """Publish the steps of one subject, and return their manifest; None if any of them had no data."""
    storage, subject = workspace.storage, steps[0].subject
    with writing_year(workspace, year):
        records = {step: _verified_record(workspace, step, year) for step in _with_ancestors(steps)}
        if any(records[step].no_data for step in steps):
            return None
        files = {key: file for step in steps for key, file in _public_files(step, records[step], year)}
        manifest = _manifest(subject, year, records, files)
        key = manifest_key(subject, year)
        is_intact = all(storage.size(name) == file["bytes"] for name, file in files.items())
        if not is_intact or storage.read_json(key) != manifest:
            staged_manifest = f"_staging/{year}/{subject}_manifest.json"
            storage.write_json(staged_manifest, manifest)
            swap = [*((name, file["key"]) for name, file in files.items()), (key, staged_manifest)]
            storage.write_json(f"{SWAPS_FOLDER}/{year}.json", swap)
            _finish_swap(storage, year)
    return manifest


def _finish_swap(storage: Storage, year: int) -> None:
    key = f"{SWAPS_FOLDER}/{year}.json"
    if swap := storage.read_json(key):
        storage.copy_all(dict(swap))
        storage.delete(key)


def _with_ancestors(steps: Sequence[Step]) -> list[Step]:
    """Each step once, after everything that it depends on."""
    ordered: dict[Step, None] = {}

    def visit(step: Step) -> None:
        if step not in ordered:
            for source in step.all_upstream:
                visit(source)
            ordered[step] = None

    for step in steps:
        visit(step)
    return list(ordered)


def _verified_record(workspace: Workspace, step: Step, year: int) -> Record:
    record = usable_record(workspace, step, year)
    inputs = current_inputs(workspace, step, year, upstream_records(workspace, step, year))
    if not is_fresh(workspace, record, inputs):
        raise PublishError(
            f"{step.name} is out of date for {year}: its files, settings or upstream tables have changed. "
            "Nothing was published. Materialize the whole year."
        )
    return record


def _public_files(step: Step, record: Record, year: int) -> Iterator[tuple[str, StagedFile]]:
    for table in step.tables:
        yield table_key(table.name, year), record.files[f"{table.name}.parquet"]
    for name in step.exports:
        yield f"exports/year={year}/{name}", record.files[name]


def _manifest(subject: str, year: int, records: dict[Step, Record], files: dict[str, StagedFile]) -> Manifest:
    own = [record for step, record in records.items() if step.subject == subject]
    return {
        "format_version": FORMAT_VERSION,
        "subject": subject,
        "year": year,
        "versions": {**library_versions(), "code_sha256": code_hash()},
        "inputs": {
            name: sha for record in records.values() for name, sha in record.inputs["sources"].items()
        },
        "settings": {name: value for record in records.values() for name, value in record.settings.items()},
        "outputs": {key: {"sha256": file["sha256"], "rows": file["rows"]} for key, file in files.items()},
        "checks": {name: problem or "passed" for record in own for name, problem in record.problems.items()},
        "facts": {name: fact for record in own for name, fact in record.facts.items()},
        "notes": list(dict.fromkeys(note for record in own for note in record.notes)),
    }
