"""Rebuilding damaged files. A published file is replaced only by the same result; or else the user is told why."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import PurePosixPath

from pipeline.engine.publishing import staged_manifest_key, staged_manifests, swap_in
from pipeline.engine.record import code_hash, record_key, setting_values
from pipeline.engine.runner import run_steps
from pipeline.engine.step import Step
from pipeline.errors import DamagedError, InputError, PublishError
from pipeline.ingest.catalog import RETIRED_KEY, as_json, read_retired
from pipeline.ingest.files import WRITING
from pipeline.ingest.scanning import scan
from pipeline.measures.cms_model import is_cms
from pipeline.notes import to_json
from pipeline.recovery.refreshing import refresh_derived, refresh_tables
from pipeline.recovery.verifying import Damage, verify
from pipeline.recovery.withdrawing import finish_withdrawals
from pipeline.report.writing import write_year_report
from pipeline.settings import MORTALITY
from pipeline.subjects import steps_of
from pipeline.warehouse import checksums, published
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.outputs import ignore_in_git
from pipeline.warehouse.published import Manifest, manifest_key
from pipeline.warehouse.swaps import Swap, pending, pending_years, swap, swap_key, writing_year
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted, listed

SET_ASIDE = "set_aside"
"""The folder for a report's changed files, which may hold someone's work."""


@dataclass
class Repair:
    repaired: list[Damage] = field(default_factory=list)
    remaining: list[Damage] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the user should know: above all, why anything remains."""


def verify_and_tell(workspace: Workspace, is_repairing: bool, tell: Callable[[str], object]) -> None:
    """The command and the job. Raises `InputError`, which names the files, if any is still damaged."""
    outcome = repair(workspace) if is_repairing else Repair(remaining=verify(workspace))
    for damage in outcome.repaired:
        tell(f"Repaired {damage.describe(workspace)}")
    if outcome.remaining:
        heading = f"{counted(len(outcome.remaining), 'stored file')} {'not repaired' if is_repairing else 'not whole'}:"
        remedy = outcome.notes if is_repairing else ["To rebuild what is damaged, run `rsmr verify --repair`."]
        raise InputError("\n".join([heading, *(f"  {one.describe(workspace)}" for one in outcome.remaining), *remedy]))
    for line in (*outcome.notes, "Every stored file is whole."):
        tell(line)


def repair(workspace: Workspace) -> Repair:
    """Writes nothing if nothing is damaged."""
    notes: list[str] = []
    if not (first := verify(workspace)):
        return Repair()
    found = verify(workspace) if (had_swaps := _settle_swaps(workspace)) else first
    unstaged = _discard_working_files(workspace, [damage.name for damage in found if damage.kind == "working"])
    with _noting(notes):
        scan(workspace)
    notes += _forget_lost_rejects(workspace)
    if any(damage.name == RETIRED_KEY for damage in found):
        notes.append("raw_files and rejects no longer list any raw file that is gone, as the record of those was lost.")
    hit = {(damage.subject, damage.year) for damage in found if damage.kind == "published"}
    # Oldest first, since the gate reads the year before.
    for subject, year in sorted({*published.subject_years(workspace), *hit}, key=_in_order):
        if (subject, year) in hit:
            with _noting(notes):
                _repair_year(workspace, subject, year)
        if unstaged & (folders := {step.folder(year) for step in steps_of(workspace.root, subject)}):
            unstaged -= folders
            with suppress(InputError, PublishError):  # The next run will say what is wrong.
                _stage(workspace, subject, year)
    with _noting(notes):
        finish_withdrawals(workspace)
    notes += _set_aside(workspace, reports := [damage for damage in found if damage.kind == "report"])
    for measure_id, year in sorted({(damage.subject, damage.year) for damage in reports}):
        with _noting(notes):
            write_year_report(workspace, year, force=True, measure_id=measure_id)
    with _noting(notes):
        (refresh_derived if had_swaps else refresh_tables)(workspace)
    remaining = verify(workspace)
    left = {damage.name for damage in remaining}
    repaired = sorted(damage for damage in {*first, *found} if damage.name not in left)
    return Repair(repaired, remaining, [*dict.fromkeys(notes)])


@contextmanager
def _noting(notes: list[str]) -> Iterator[None]:
    """What cannot be repaired stops nothing else."""
    try:
        yield
    except DamagedError:
        pass  # The file is named among those that remain.
    except (InputError, PublishError) as error:
        notes.append(str(error))


def _in_order(subject_year: tuple[str, int]) -> tuple[int, bool]:
    return subject_year[1], not published.is_linking(subject_year[0])


def _settle_swaps(workspace: Workspace) -> bool:
    """Complete those that were interrupted, as far as their lists and files allow. Returns whether there were any."""
    storage = workspace.storage
    for year in (years := pending_years(storage)):
        with workspace.writing(str(year)):
            if storage.intact_json(swap_key(year)):
                changes = pending(storage, year).items()
                storage.copy_all({key: source for key, source in changes if not source or storage.size(source)})
            storage.delete(swap_key(year))
    return bool(years)


def _discard_working_files(workspace: Workspace, keys: Sequence[str]) -> set[str]:
    """Each goes with its record, so that its work is stale. Returns the folders of the steps among them."""
    storage, folders = workspace.storage, set()
    for key in keys:
        path = PurePosixPath(key)
        with workspace.writing(path.parts[1] if path.parts[0] == "_staging" else WRITING):
            if path.parts[0] in ("_staging", "_parsed") and len(path.parts) > 2:
                storage.delete(record_key(folder := str(path.parent)))
                folders.add(folder)
            storage.delete(key)
    return folders


def _forget_lost_rejects(workspace: Workspace) -> list[str]:
    """Those of a raw file that is gone cannot be made again."""
    storage, notes = workspace.storage, []
    with workspace.writing(WRITING):
        retired = read_retired(storage)
        for table in (table for file in retired for table in file.tables):
            if "rejects" in table.parts and storage.size(table.parts["rejects"]) is None:
                del table.parts["rejects"]
                notes.append(f"{table.name} is gone or changed, so the table rejects can no longer list its rows.")
        if notes:
            storage.write_json(RETIRED_KEY, as_json(retired))
    return notes


def _repair_year(workspace: Workspace, subject: str, year: int) -> None:
    """From an intact staged copy; or else by running the steps, if they give what was published."""
    if _restore(workspace, subject, year):
        return
    failure, staged = "", None
    try:
        _stage(workspace, subject, year)
    except (InputError, PublishError) as error:
        failure = str(error)
    if _restore(workspace, subject, year):
        return
    with writing_year(workspace, year):
        earlier = published.intact_manifest(workspace, subject, year)
        with suppress(InputError, PublishError):
            staged = staged_manifests(_as_run(workspace, subject, year), steps_of(workspace.root, subject), year)[-1:]
        if staged and _is_same_result(workspace, earlier, staged[0][0]):
            swap_in(workspace.storage, year, staged)
            return
    reasons = [*_changes(workspace, earlier)] if earlier else ["Without its manifest, nothing shows what it was."]
    raise PublishError(
        "\n  ".join(
            [
                f"The published {subject} year {year} cannot be made again as it was, so it is left as it is.",
                *(reasons or [failure or "Its steps now give another result."]),
                f"Restore what is lacking, from a backup if need be, and repair again. Or publish a new result with "
                f"`rsmr run --year {year} --replace`, or take it out with `rsmr withdraw --year {year}`.",
            ]
        )
    )


def _restore(workspace: Workspace, subject: str, year: int) -> bool:
    """Put back each file of which a staged copy has the recorded hash. Returns whether the year is then whole."""
    storage = workspace.storage
    with writing_year(workspace, year):
        if not published.intact_manifest(workspace, subject, year):
            copy = storage.intact_json(source := staged_manifest_key(subject, year))
            if is_copy := bool(copy) and _is_stored(workspace, copy):
                swap(storage, year, {manifest_key(subject, year): source})
            return is_copy
        outputs = published.outputs(workspace, year).items()
        damaged = {key: sha256 for key, (own, sha256) in outputs if own == subject and storage.sha256(key) != sha256}
        copies = {PurePosixPath(key).name.partition("-")[0]: key for key in storage.keys(f"_staging/{year}")}
        changes: Swap = {
            key: intact
            for key, sha256 in damaged.items()
            if (intact := copies.get(sha256[:16])) and storage.sha256(intact) == sha256
        }
        if changes:
            swap(storage, year, changes)
        return len(changes) == len(damaged)


def _stage(workspace: Workspace, subject: str, year: int) -> None:
    """Bring its steps up to date, and those that they read. Nothing is published."""
    workspace, done = _as_run(workspace, subject, year), set()

    def run(step: Step) -> None:
        if step not in done:
            done.add(step)
            for source in step.reads:
                run(source)
            run_steps(workspace, [step], year)

    for step in steps_of(workspace.root, subject):
        run(step)


def _as_run(workspace: Workspace, subject: str, year: int) -> Workspace:
    """With the saved model that `--reference` gave the year."""
    manifest = published.intact_manifest(workspace, subject, year)
    model = manifest["settings"].get("reference_model", "") if manifest else ""
    if not is_cms(model) and (subject != MORTALITY or workspace.settings.reference_model):
        return workspace
    given = {"reference_model": model}
    return replace(workspace, settings=workspace.settings.model_copy(update=given))


def _is_stored(workspace: Workspace, manifest: Manifest) -> bool:
    return all(workspace.storage.sha256(key) == file["sha256"] for key, file in manifest["outputs"].items())


def _is_same_result(workspace: Workspace, earlier: Manifest | None, new: Manifest) -> bool:
    """The same files, settings and code give the same rows, though a large table's bytes may differ."""

    def without_hashes(manifest: Manifest) -> Manifest:
        return manifest | {"shared": None, "outputs": {key: file["rows"] for key, file in manifest["outputs"].items()}}

    return without_hashes(to_json(earlier)) == without_hashes(new) if earlier else _is_stored(workspace, new)


def _changes(workspace: Workspace, manifest: Manifest) -> Iterator[str]:
    """What differs from when it was published."""
    subject, year, inputs = manifest["subject"], manifest["year"], manifest["inputs"]
    if gone := [name for name in inputs if not (workspace.root / name).is_file() and "/" in name]:
        yield f"Files that it was made from are gone: {listed(gone)}."
    now = {name: file_hash(file) for name in inputs if (file := workspace.root / name).is_file()}
    if changed := [name for name in now if now[name] != inputs[name]]:
        yield f"Files that it was made from have changed: {listed(changed)}."
    if manifest["versions"]["code_sha256"] != code_hash():
        yield "Another version of rsmr-pipeline or of its libraries made it."
        return
    with suppress(InputError):
        scoped = (steps := steps_of(workspace.root, subject))[-1].scope(_as_run(workspace, subject, year))
        settings = setting_values(scoped.settings, manifest["settings"])
        if changed := [name for name, value in manifest["settings"].items() if settings[name] != value]:
            yield f"Settings have changed: {listed(changed)}."
        if new := {name for step in steps for name in step.sources(scoped, year)} - {*inputs}:
            yield f"Files have come since: {listed(sorted(new))}."


def _set_aside(workspace: Workspace, reports: Sequence[Damage]) -> Iterator[str]:
    folder = workspace.root / SET_ASIDE
    for damage in reports:
        file = workspace.root / damage.name
        if file.name.startswith("."):
            try:
                checksums.loads(file.read_bytes())
            except ValueError:  # An intact record stays, for the suppression that it tells of.
                file.unlink()
        elif file.exists():
            workspace.storage.access.close_tree(folder)
            ignore_in_git(folder)
            target = file.rename(folder / f"{uuid.uuid4().hex[:8]}-{damage.name.replace('/', '-')}")
            yield f"{file} was moved to {target}, in case it holds someone's work."
