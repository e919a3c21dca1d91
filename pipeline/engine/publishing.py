"""Moving a subject's year from staging into the warehouse, all of it or none.

The list of files to swap is stored first. If the process dies during the swap, the next writer or reader of
that year finishes it, before any staged file can change.
"""

from collections.abc import Callable, Sequence

from pipeline.engine.record import Record, StagedFile, code_hash, library_versions
from pipeline.engine.staleness import current_inputs, is_fresh, upstream_records, usable_record
from pipeline.engine.step import Step
from pipeline.errors import InputError, PublishError
from pipeline.notes import to_json
from pipeline.schema import FORMAT_VERSION
from pipeline.warehouse.published import (
    SWAPS_FOLDER,
    Manifest,
    export_key,
    finish_swap,
    manifest_key,
    table_key,
    writing_year,
)
from pipeline.warehouse.simulated import has_simulated_input
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace

Review = Callable[[Manifest, Manifest], Sequence[str]]
"""Sees the published manifest and its successor. It raises to keep the former, or returns keys to remove with it."""


def publish(workspace: Workspace, steps: Sequence[Step], year: int, review: Review | None = None) -> Manifest | None:
    """Publish the steps of one subject, and return their manifest; None if any of them had no data."""
    storage, subject = workspace.storage, steps[0].subject
    with writing_year(workspace, year):
        records = _verified_records(workspace, steps, year)
        if any(records[step].no_data for step in steps):
            return None
        files = _public_files(steps, records, year)
        manifest = _manifest(workspace, subject, year, records, files)
        if not _is_in_place(storage, manifest, files):
            key = manifest_key(subject, year)
            earlier = storage.read_json(key)
            for outdated in review(earlier, manifest) if review and earlier else ():
                storage.delete(outdated)
            staged_manifest = f"_staging/{year}/{subject}_manifest.json"
            storage.write_json(staged_manifest, manifest)
            swap = [*((name, file["key"]) for name, file in files.items()), (key, staged_manifest)]
            storage.write_json(f"{SWAPS_FOLDER}/{year}.json", swap)
            finish_swap(storage, year)
    return manifest


def is_current(workspace: Workspace, steps: Sequence[Step], year: int) -> bool:
    """Whether running and publishing the subject's year would change nothing."""
    try:
        records = _verified_records(workspace, steps, year)
    except (PublishError, InputError):
        return False
    if any(records[step].no_data for step in steps):
        return True
    files = _public_files(steps, records, year)
    return _is_in_place(workspace.storage, _manifest(workspace, steps[0].subject, year, records, files), files)


def reason_for_no_data(workspace: Workspace, steps: Sequence[Step], year: int) -> str:
    """Why `publish` had nothing to publish."""
    reason = next(filter(None, (usable_record(workspace, step, year).no_data for step in steps)))
    has_earlier = workspace.storage.size(manifest_key(steps[0].subject, year)) is not None
    return f"{reason} The result published earlier stays in place." if has_earlier else reason


def _is_in_place(storage: Storage, manifest: Manifest, files: dict[str, StagedFile]) -> bool:
    is_intact = all(storage.size(name) == file["bytes"] for name, file in files.items())
    return is_intact and storage.read_json(manifest_key(manifest["subject"], manifest["year"])) == manifest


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


def _verified_records(workspace: Workspace, steps: Sequence[Step], year: int) -> dict[Step, Record]:
    return {step: _verified_record(workspace, step, year) for step in _with_ancestors(steps)}


def _verified_record(workspace: Workspace, step: Step, year: int) -> Record:
    record = usable_record(workspace, step, year)
    inputs = current_inputs(workspace, step, year, upstream_records(workspace, step, year))
    if not is_fresh(workspace, record, inputs):
        raise PublishError(
            f"{step.name} is out of date for {year}: its files, settings or upstream tables have changed. "
            "Nothing was published. Materialize the whole year."
        )
    return record


def _public_files(steps: Sequence[Step], records: dict[Step, Record], year: int) -> dict[str, StagedFile]:
    files: dict[str, StagedFile] = {}
    for step in steps:
        staged = records[step].files
        files |= {table_key(table.name, year): staged[f"{table.name}.parquet"] for table in step.tables}
        files |= {export_key(name, year): staged[name] for name in step.exports if name in staged}
    return files


def _manifest(
    workspace: Workspace, subject: str, year: int, records: dict[Step, Record], files: dict[str, StagedFile]
) -> Manifest:
    own = [record for step, record in records.items() if step.subject == subject]
    inputs = {name: sha for record in records.values() for name, sha in record.inputs["sources"].items()}
    return to_json(
        {
            "format_version": FORMAT_VERSION,
            "subject": subject,
            "year": year,
            "versions": {**library_versions(), "code_sha256": code_hash()},
            "inputs": inputs,
            "is_simulated": has_simulated_input(workspace.root, inputs),
            "settings": {name: value for record in records.values() for name, value in record.settings.items()},
            "outputs": {key: {"sha256": file["sha256"], "rows": file["rows"]} for key, file in files.items()},
            "checks": {name: problem or "passed" for record in own for name, problem in record.problems.items()},
            "findings": [finding for record in own for finding in record.findings],
            "facts": {name: fact for record in own for name, fact in record.facts.items()},
            "notes": list(dict.fromkeys(note for record in own for note in record.notes)),
        }
    )
