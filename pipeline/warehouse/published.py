"""Where published results lie, and reading them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from pipeline import sql
from pipeline.notes import from_json
from pipeline.warehouse.simulated import has_simulated_input
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace, prefixed

Manifest = dict[str, Any]
SWAPS_FOLDER = "_swaps"


def table_key(table: str, year: int, prefix: str = "") -> str:
    return prefixed(prefix, f"{table}/year={year}/data.parquet")


def unpartitioned_key(table: str, prefix: str = "") -> str:
    return prefixed(prefix, f"{table}/data.parquet")


def export_key(name: str, year: int, prefix: str = "") -> str:
    return prefixed(prefix, f"exports/year={year}/{name}")


def manifest_key(subject: str, year: int) -> str:
    return f"_manifests/{subject}/{year}.json"


@contextmanager
def writing_year(workspace: Workspace, year: int) -> Iterator[None]:
    with workspace.writing(str(year)):
        finish_swap(workspace.storage, year)
        yield


def finish_swap(storage: Storage, year: int) -> None:
    key = f"{SWAPS_FOLDER}/{year}.json"
    if swap := storage.read_json(key):
        storage.copy_all(dict(swap))
        storage.delete(key)


def years(workspace: Workspace, subject: str = "") -> list[int]:
    """The years in which a subject is published, or any."""
    _finish_interrupted_swaps(workspace)
    return years_in(workspace, f"_manifests/{subject}".rstrip("/"))


def manifest(workspace: Workspace, subject: str, year: int) -> Manifest | None:
    _finish_interrupted_swaps(workspace)
    stored = workspace.storage.read_json(manifest_key(subject, year))
    return from_json(stored) if stored else None


def manifests(workspace: Workspace, subject: str = "") -> list[Manifest]:
    """Of every year, and of every subject unless one is given."""
    _finish_interrupted_swaps(workspace)
    keys = (key for key in workspace.storage.keys(f"_manifests/{subject}".rstrip("/")) if key.endswith(".json"))
    return [from_json(workspace.storage.read_json(key)) for key in keys]


def is_simulated(workspace: Workspace, manifest: Manifest) -> bool:
    """The first release did not record it."""
    return bool(manifest.get("is_simulated", False)) or has_simulated_input(workspace.root, manifest["inputs"])


def path(workspace: Workspace, table: str, year: int) -> Path:
    """A local file that holds the table."""
    _finish_interrupted_swaps(workspace)
    return workspace.storage.fetch(table_key(table, year, workspace.prefix))


def frame(workspace: Workspace, table: str, year: int) -> pd.DataFrame:
    return pd.read_parquet(path(workspace, table, year), partitioning=None)


@contextmanager
def database(workspace: Workspace, tables: list[str], year: int) -> Iterator[sql.Connection]:
    """A connection with a view of each table that the year has. No run can publish the year while it is open."""
    with writing_year(workspace, year), sql.connect(workspace.settings.engine) as db:
        for table in tables:
            if workspace.storage.size(key := table_key(table, year, workspace.prefix)) is not None:
                sql.view_files(db, table, [workspace.storage.fetch(key)])
        yield db


def _finish_interrupted_swaps(workspace: Workspace) -> None:
    for year in years_in(workspace, SWAPS_FOLDER):
        with writing_year(workspace, year):
            pass


def years_in(workspace: Workspace, folder: str) -> list[int]:
    names = (PurePosixPath(key) for key in workspace.storage.keys(folder))
    return sorted({int(name.stem) for name in names if name.suffix == ".json"})
