"""Moving a subject's year from staging into the warehouse, all of it or none."""

from collections.abc import Callable, Sequence

from pipeline.engine.record import Record, StoredFile, program_versions, setting_values
from pipeline.engine.runner import current_inputs, usable_record
from pipeline.engine.step import Step, names_of
from pipeline.errors import DamagedError, InputError, PublishError
from pipeline.notes import to_json
from pipeline.schema import FORMAT_VERSION
from pipeline.warehouse.published import WITHDRAWN, Manifest, export_key, manifest_key, table_key, withdrawal_key
from pipeline.warehouse.simulated import has_simulated_input
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.swaps import Swap, swap, writing_year
from pipeline.warehouse.workspace import Workspace

Staged = tuple[Manifest, dict[str, StoredFile]]
"""A manifest, with the staged file for each of its keys."""
Review = Callable[[Manifest], Sequence[str]]
"""Sees the manifest that is about to be published. It raises to keep the year as it is, or returns keys to remove."""


def publish(workspace: Workspace, steps: Sequence[Step], year: int, review: Review | None = None) -> Manifest | None:
    """Publish the steps, and return the manifest of the last one's subject; None if any of them had no data.

    Earlier subjects among them are published in the same instant, each with a manifest of its own.
    """
    storage = workspace.storage
    with writing_year(workspace, year):
        manifests = staged_manifests(workspace, steps, year)
        if not (_is_in_place(workspace, manifests) and _is_whole(storage, manifests)):
            swap_in(storage, year, manifests, review(manifests[-1][0]) if review else ())
        for subject in {step.subject for step in steps}:  # Someone has run the year, even if it had no data.
            if storage.intact_json(mark := withdrawal_key(subject, year)) == WITHDRAWN or manifests:
                storage.delete(mark)
    return manifests[-1][0] if manifests else None


def swap_in(storage: Storage, year: int, manifests: Sequence[Staged], outdated: Sequence[str] = ()) -> None:
    """For the holder of the year's lock."""
    changes: Swap = dict.fromkeys(outdated)
    for key, file in (pair for _, files in manifests for pair in files.items()):
        if not storage.holds(file["key"], file["sha256"]):
            raise DamagedError(storage.location(file["key"]))
        changes[key] = file["key"]
    for manifest, _ in manifests:
        storage.write_json(staged := staged_manifest_key(manifest["subject"], year), manifest)
        changes[manifest_key(manifest["subject"], year)] = staged
    swap(storage, year, changes)


def staged_manifest_key(subject: str, year: int) -> str:
    return f"_staging/{year}/{subject}_manifest.json"


def is_current(workspace: Workspace, steps: Sequence[Step], year: int) -> bool:
    """Whether running and publishing the year would change nothing. It hashes no stored file."""
    try:
        return _is_in_place(workspace, staged_manifests(workspace, steps, year))
    except (PublishError, InputError):
        return False


def reason_for_no_data(workspace: Workspace, steps: Sequence[Step], year: int) -> str:
    """Why `publish` had nothing to publish."""
    reason = next(filter(None, (usable_record(workspace.storage, step, year).no_data for step in steps)))
    has_earlier = workspace.storage.size(manifest_key(steps[-1].subject, year)) is not None
    return f"{reason} The result published earlier stays in place." if has_earlier else reason


def _is_in_place(workspace: Workspace, manifests: list[Staged]) -> bool:
    return all(
        workspace.storage.intact_json(manifest_key(manifest["subject"], manifest["year"])) == manifest
        and all(workspace.storage.size(key) == file["bytes"] for key, file in files.items())
        for manifest, files in manifests
    )


def _is_whole(storage: Storage, manifests: list[Staged]) -> bool:
    return all(storage.holds(key, file["sha256"]) for _, files in manifests for key, file in files.items())


def _verified(workspace: Workspace, steps: Sequence[Step], year: int) -> dict[Step, Record]:
    """The records of the steps and of all that they rest on, if every one is fresh."""
    records: dict[Step, Record] = {}

    def visit(step: Step) -> None:
        for source in step.reads:
            if source not in records:
                visit(source)
        scoped, records[step] = step.scope(workspace), usable_record(workspace.storage, step, year)
        if not records[step].is_fresh(scoped, current_inputs(scoped, step, year, records)):
            raise PublishError(
                f"{step.name} is out of date for {year}: its files, settings or upstream tables have changed. "
                "Nothing was published. Materialize the whole year."
            )

    for step in steps:
        visit(step)
    return records


def staged_manifests(workspace: Workspace, steps: Sequence[Step], year: int) -> list[Staged]:
    """Each subject's. None has one if a step had no data."""
    records = _verified(workspace, steps, year)
    if any(records[step].no_data for step in steps):
        return []
    manifests: list[Staged] = []
    for subject, last in {step.subject: step for step in steps}.items():
        own = {step: records[step] for step in steps[: steps.index(last) + 1]}
        basis = [records[step] for step in list(records)[: list(records).index(last) + 1]]
        files: dict[str, StoredFile] = {}
        for step in (step for step in own if step.subject == subject):
            staged = own[step].files
            files |= {table_key(t.name, year, step.prefix): staged[f"{t.name}.parquet"] for t in step.tables}
            files |= {export_key(name, year, step.prefix): staged[name] for name in step.exports if name in staged}
        inputs = {name: sha for record in basis for name, sha in record.inputs["sources"].items()}
        tables = {key.partition(".")[0] for record in basis for key in record.settings}
        results = [own[step].results[name] for step in own for name in sorted(names_of(step.facts))]
        manifest = {
            "format_version": FORMAT_VERSION,
            "subject": subject,
            "year": year,
            "versions": program_versions(),
            "inputs": inputs,
            "shared": {key: file["sha256"] for _, shared in manifests for key, file in shared.items()},
            "is_simulated": has_simulated_input(workspace.root, inputs),
            "settings": setting_values(last.scope(workspace).settings, tables),
            "outputs": {key: {"sha256": file["sha256"], "rows": file["rows"]} for key, file in files.items()},
            "checks": {name: text or "passed" for record in own.values() for name, text in record.problems.items()},
            "findings": [finding for record in own.values() for finding in record.findings],
            "facts": {name: value for result in results for name, value in result.items()},
            "notes": list(dict.fromkeys(note for record in own.values() for note in record.notes)),
        }
        manifests.append((to_json(manifest), files))
    return manifests
