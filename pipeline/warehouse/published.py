"""Where published results lie, and reading them. Nothing here takes a lock or writes to the warehouse."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path, PurePosixPath
from typing import Any, ParamSpec, TypeVar

import pandas as pd

from pipeline import schema, sql
from pipeline.errors import DamagedError, RepublishedError
from pipeline.notes import from_json
from pipeline.warehouse.simulated import has_simulated_input
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.swaps import pending, pending_years, swap_key
from pipeline.warehouse.workspace import Workspace, prefixed

P = ParamSpec("P")
T = TypeVar("T")
Manifest = dict[str, Any]
LINKING = "linking"
"""Begins the name of each subject whose tables serve all measures of one period."""
MANIFESTS_FOLDER, WITHDRAWN_FOLDER = "_manifests", "_withdrawn"
WITHDRAWING, WITHDRAWN = {"is_finished": False}, {"is_finished": True}
"""What a withdrawal's mark holds before and after trends and reports have followed."""
_MANIFEST_FIELDS = {"subject", "year", "inputs", "outputs", "settings", "versions", "facts", "notes", "checks"}
_ATTEMPTS = 10


def is_linking(subject: str) -> bool:
    return subject.partition("_")[0] == LINKING


def table_key(table: str, year: int, prefix: str = "") -> str:
    return prefixed(prefix, f"{table}/year={year}/data.parquet")


def unpartitioned_key(table: str, prefix: str = "") -> str:
    return prefixed(prefix, f"{table}/data.parquet")


def export_key(name: str, year: int, prefix: str = "") -> str:
    return prefixed(prefix, f"exports/year={year}/{name}")


def manifest_key(subject: str, year: int) -> str:
    return f"{MANIFESTS_FOLDER}/{subject}/{year}.json"


def withdrawal_key(subject: str, year: int) -> str:
    return f"{WITHDRAWN_FOLDER}/{subject}/{year}.json"


def year_of(key: str) -> int | None:
    """Of a published table or export."""
    return int(match[1]) if (match := re.search(r"/year=(\d{4})/[^./][^/]*$", key)) else None


def retried(read: Callable[P, T]) -> Callable[P, T]:
    """Starts a reader again if its year was published anew meanwhile."""

    @wraps(read)
    def attempts(*args: P.args, **kwargs: P.kwargs) -> T:
        for _ in range(_ATTEMPTS - 1):
            with suppress(RepublishedError):
                return read(*args, **kwargs)
        return read(*args, **kwargs)

    return attempts


@contextmanager
def one_publication(workspace: Workspace, year: int) -> Iterator[None]:
    """Ends in `RepublishedError` unless all that the block read of the year was of one publication."""
    before = _stamps(workspace.storage, year)
    try:
        yield
    except Exception:
        if _stamps(workspace.storage, year) == before:
            raise
    else:
        if _stamps(workspace.storage, year) == before:
            return
    raise RepublishedError(f"Year {year} was published anew while it was being read. Run the command again.")


def subject_years(workspace: Workspace) -> list[tuple[str, int]]:
    """Each that is published."""
    storage = workspace.storage
    swapped = {key: source for year in pending_years(storage) for key, source in pending(storage, year).items()}
    keys = {key: key for key in storage.keys(MANIFESTS_FOLDER)} | swapped
    return _subject_years(MANIFESTS_FOLDER, [key for key, source in keys.items() if source])


def withdrawn(workspace: Workspace) -> list[tuple[str, int]]:
    """Each subject and year that was withdrawn, and that nobody has run since."""
    marked = _subject_years(WITHDRAWN_FOLDER, workspace.storage.keys(WITHDRAWN_FOLDER))
    return sorted({*marked} - {*subject_years(workspace)})


def years(workspace: Workspace, subject: str = "") -> list[int]:
    """The years in which a subject is published, or any."""
    return sorted({year for name, year in subject_years(workspace) if subject in ("", name)})


def manifest(workspace: Workspace, subject: str, year: int) -> Manifest | None:
    storage, key = workspace.storage, manifest_key(subject, year)
    source = pending(storage, year).get(key, key)
    stored = storage.read_json(source) if source else None
    if stored is not None and not (isinstance(stored, dict) and stored.keys() >= _MANIFEST_FIELDS):
        raise DamagedError(storage.location(key))
    return from_json(stored) if stored else None


def intact_manifest(workspace: Workspace, subject: str, year: int) -> Manifest | None:
    """None for a damaged one too."""
    with suppress(DamagedError):
        return manifest(workspace, subject, year)
    return None


def manifests(workspace: Workspace, subject: str = "", skip_damaged: bool = False) -> list[Manifest]:
    """Of every year, and of every subject unless one is given."""
    read = intact_manifest if skip_damaged else manifest
    found = (read(workspace, name, year) for name, year in subject_years(workspace) if subject in ("", name))
    return list(filter(None, found))


def outputs(workspace: Workspace, year: int) -> dict[str, tuple[str, str]]:
    """The subject and hash of each of a year's files, as far as the manifests are intact.

    Format 1 lists some linked tables under mortality, and linking may have replaced them since.
    """
    subjects = sorted((name for name, own in subject_years(workspace) if own == year), key=is_linking)
    found = filter(None, (intact_manifest(workspace, name, year) for name in subjects))
    return {key: (one["subject"], file["sha256"]) for one in found for key, file in one["outputs"].items()}


def refuse_damaged(workspace: Workspace, file: Path) -> None:
    """For a file that a user names, and that may be a published one, such as a saved model."""
    root = Path(workspace.storage.root).resolve()
    if workspace.storage.is_local and file.resolve().is_relative_to(root):
        key = file.resolve().relative_to(root).as_posix()
        if (year := year_of(key)) and (recorded := outputs(workspace, year).get(key)):
            workspace.storage.fetch(key, recorded[1])


def is_simulated(workspace: Workspace, manifest: Manifest) -> bool:
    """The first release did not record it."""
    return bool(manifest.get("is_simulated", False)) or has_simulated_input(workspace.root, manifest["inputs"])


@retried
def frame(workspace: Workspace, table: str, year: int) -> pd.DataFrame:
    with one_publication(workspace, year):
        if not (files := _files(workspace, [table], year)):
            raise FileNotFoundError(f"{table} is not published for {year}")
        return pd.read_parquet(files[table], partitioning=None).rename(columns=schema.declared_names(files[table]))


@contextmanager
def database(workspace: Workspace, tables: list[str], year: int) -> Iterator[sql.Connection]:
    """A connection with a view of each table that the year has, within `one_publication`."""
    with one_publication(workspace, year), sql.connect(workspace.settings.engine) as db:
        for table, file in _files(workspace, tables, year).items():
            schema.view_table(db, table, [file])
        yield db


def _files(workspace: Workspace, tables: list[str], year: int) -> dict[str, Path]:
    """Local files that have the hashes which their manifests give."""
    storage, recorded, files = workspace.storage, outputs(workspace, year), {}
    swapped = pending(storage, year)
    for table in tables:
        key = table_key(table, year, workspace.prefix)
        if (source := swapped.get(key, key)) and key in recorded:
            files[table] = storage.fetch(source, recorded[key][1])
        elif source and storage.size(source) is not None:
            raise DamagedError(f"The manifest of {storage.location(key)}")
    return files


def _stamps(storage: Storage, year: int) -> list[str | None]:
    """The swap's comes first: a manifest changes only while the swap's list exists."""
    swap = storage.stamp(swap_key(year))
    return [swap, *(storage.stamp(key) for key in storage.keys(MANIFESTS_FOLDER) if key.endswith(f"/{year}.json"))]


def _subject_years(folder: str, keys: list[str]) -> list[tuple[str, int]]:
    paths = (path for key in keys if (path := PurePosixPath(key)).match(f"{folder}/*/[0-9][0-9][0-9][0-9].json"))
    return sorted((path.parent.name, int(path.stem)) for path in paths)
