"""Making a release again from its raw files, in a scratch folder, and comparing every table."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path, PurePosixPath

from pipeline.engine.publishing import publish
from pipeline.engine.record import code_hash, library_versions
from pipeline.engine.runner import run_steps
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.ingest.scanning import scan
from pipeline.progress import log
from pipeline.releases.areas import restore_earlier_years
from pipeline.releases.freezing import as_run, saved_model, table_contents
from pipeline.releases.stored import INPUTS, RESTORE, Release
from pipeline.report.stamp import PROGRAM
from pipeline.settings import Settings
from pipeline.settings.file import read_settings
from pipeline.settings.operating import EngineSettings
from pipeline.subjects import steps_of
from pipeline.warehouse import published
from pipeline.warehouse.access import OWNER_ONLY
from pipeline.warehouse.files import file_hash, visible_files
from pipeline.warehouse.outputs import refuse_exposure
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.renaming import link_or_copy
from pipeline.warehouse.scratch import scratch_folder
from pipeline.warehouse.workspace import Workspace

Remake = Callable[[Release, Path], Mapping[str, str]]
"""Does the work in a folder that holds the inputs, and returns the hash of each table's rows."""


def reproduce(release: Release, remake: Remake, raw: Path | None, scratch: Path | None) -> int:
    """Returns the number of tables, if all are equal."""
    if release.version != library_versions()[PROGRAM]:
        raise InputError(
            f"{release.folder}: {PROGRAM} {release.version} made this release, and this is "
            f"{library_versions()[PROGRAM]}. {_install(release)}"
        )
    if damage := [f"  {file}: {problem}" for file, problem in release.damage()]:
        raise InputError("\n".join([f"{release.folder}: the release is not as it was written.", *damage, RESTORE]))
    files = _raw_files(release, raw)
    refuse_exposure((parent := scratch or release.owner or release.folder.resolve().parent) / "scratch")
    parent.mkdir(parents=True, exist_ok=True)
    with scratch_folder(parent, OWNER_ONLY) as folder:
        if (release.folder / INPUTS).is_dir():
            shutil.copytree(release.folder / INPUTS, folder, dirs_exist_ok=True)
        for name, file in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            link_or_copy(file.resolve(), folder / name)
        found, recorded = remake(release, folder), release.record["contents"]
    if differing := sorted(key for key in {*found, *recorded} if found.get(key) != recorded.get(key)):
        is_same_program = release.record["versions"]["code_sha256"] == code_hash()
        cause = "Keep both results, and report this as a fault." if is_same_program else _install(release)
        names = (
            f"  {'/'.join(part for part in key.split('/') if part[:5] not in ('year=', 'data.'))}" for key in differing
        )
        raise InputError("\n".join([f"{release.folder}: these tables come out otherwise.", *names, cause]))
    return len(recorded)


def _install(release: Release) -> str:
    versions = {name: version for name, version in release.record["versions"].items() if name != "code_sha256"}
    pins = " ".join(f"{name}=={version}" for name, version in versions.items())
    return f"Install the version that made it, unchanged, in an environment of its own: pip install {pins}"


def _raw_files(release: Release, raw: Path | None) -> dict[str, Path]:
    """Each by its name under the folder, or else by its content anywhere in it."""
    wanted = {name: sha256 for name, sha256 in release.record["inputs"].items() if name.startswith("raw/")}
    if raw and not raw.exists():
        raise InputError(f"{raw}: there is no such folder. Give --raw the one that holds the raw files.")
    own = release.record.get("raw_file") or (release.owner and release.owner / "raw")
    if not (place := raw or own):
        raise InputError(f"{release.folder}: it lies in no data folder. Say with --raw where its raw files are.")
    place = Path(place, "raw") if Path(place, "raw").is_dir() else Path(place)
    is_one_file = place.is_file() or (not raw and "raw_file" in release.record)
    named = {name: place if is_one_file else place / PurePosixPath(name).relative_to("raw") for name in wanted}
    found = {name: file for name, file in named.items() if file.is_file() and file_hash(file) == wanted[name]}
    if lacking := [name for name in wanted if name not in found]:
        by_content = {file_hash(file): file for file in visible_files(place)}
        found |= {name: by_content[wanted[name]] for name in lacking if wanted[name] in by_content}
    if lacking := [name for name in wanted if name not in found]:
        lines = (f"  {named[name]}: {'changed' if named[name].is_file() else 'missing'}" for name in lacking)
        remedy = "Restore them as they were, or say with --raw where they are."
        raise InputError("\n".join([f"{release.folder}: it was made from files that are not there.", *lines, remedy]))
    return found


def remake_year(release: Release, folder: Path) -> dict[str, str]:
    """With the recorded settings, and this machine's memory and threads. Nothing goes to a bucket or cluster."""
    year, values = release.record["year"], dict(release.record["settings"])
    here = read_settings(release.owner).engine if release.owner else EngineSettings()
    settings = Settings.model_validate(values | {"engine": here.model_dump(include={"memory_gb", "threads"})})
    scan(workspace := Workspace.open(folder, settings))
    restore_earlier_years(release, workspace)
    manifests = release.record["manifests"]
    # A subject may read what another has published.
    for subject in sorted(manifests, key=lambda name: (name not in release.record["measures"], name != "population")):
        log.info("%d: %s", year, subject)
        own = _with_copied_model(as_run(workspace, manifests[subject]), manifests[subject])
        run_with_sources(own, steps := steps_of(folder, subject, settings), year)
        publish(own, steps, year)
    return table_contents(workspace, (one for one in published.manifests(workspace) if one["year"] == year))


def _with_copied_model(workspace: Workspace, manifest: Manifest) -> Workspace:
    """The saved model may have lain outside the folder, or been named by its whole path."""
    model = saved_model(manifest)
    if not (names := [name for name in manifest["inputs"] if f"/{Path(model).as_posix()}".endswith(f"/{name}")]):
        return workspace
    values = _replaced(workspace.settings.model_dump(exclude_unset=True), model, max(names, key=len))
    return replace(workspace, settings=Settings.model_validate(values))


def _replaced(values: dict, old: str, new: str) -> dict:
    return {
        key: _replaced(value, old, new) if isinstance(value, dict) else new if value == old else value
        for key, value in values.items()
    }


def run_with_sources(workspace: Workspace, steps: tuple[Step, ...], year: int) -> None:
    """Bring steps up to date, and those that they read. Nothing is published."""
    done = set()

    def run(step: Step) -> None:
        if step not in done:
            done.add(step)
            for source in step.reads:
                run(source)
            run_steps(workspace, [step], year)

    for step in steps:
        run(step)
