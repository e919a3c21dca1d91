"""The record of a piece of work, and the one test of staleness, which serves steps, parsed files and reports."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, reduce
from importlib.metadata import version
from typing import Any, Self, TypedDict

from pydantic import BaseModel

from pipeline.notes import from_json, to_json
from pipeline.paths import PACKAGE_DIR, REFERENCE_DIR, SQL_DIR
from pipeline.settings import Settings
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import file_hash, value_hash, visible_files
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace

_COMPUTING_LIBRARIES = ("rsmr-pipeline", "duckdb", "numba", "numpy", "pandas", "pyarrow", "scipy")
READING_KEYS = frozenset(f"input.{key}" for key in InputSettings.model_fields.keys() - {"accept", "ignore"})
"""The settings that decide what a raw file is read as."""


class StoredFile(TypedDict):
    key: str
    bytes: int
    sha256: str
    rows: int | None


@dataclass(frozen=True)
class Record:
    """What went into a piece of work, and what came out. It is written last, so the work changes at one instant."""

    code: str
    inputs: dict[str, Any]
    """Hashes of all that it read besides the settings."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The value of each key that it read, as `cohort.min_age`."""
    files: dict[str, StoredFile] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)
    """Small values by name, never about a patient."""
    notes: list[str] = field(default_factory=list)
    problems: dict[str, str | None] = field(default_factory=dict)
    """By check name; None where the check passed."""
    findings: list[dict[str, Any]] = field(default_factory=list)
    """Each as the fields of a `Finding`."""
    preview: str = ""
    no_data: str | None = None
    """Why there was nothing to work on."""

    @property
    def errors(self) -> list[dict[str, Any]]:
        return [finding for finding in self.findings if finding["severity"] == "error"]

    @classmethod
    def parse(cls, stored: Any) -> Self | None:
        """None for the records of format 1, whose work is stale anyway."""
        return cls(**from_json(stored)) if isinstance(stored, dict) and "code" in stored else None

    def as_json(self) -> dict[str, Any]:
        return to_json(vars(self))

    def is_fresh(self, workspace: Workspace, inputs: Mapping[str, Any]) -> bool:
        """Whether doing the work again would change nothing. Inputs that are left out are not compared."""
        return (
            self.code == code_hash()
            and all(self.inputs.get(name) == value for name, value in inputs.items())
            and self.settings == setting_values(workspace.settings, self.settings)
            and all(workspace.storage.size(file["key"]) == file["bytes"] for file in self.files.values())
        )

    def is_whole(self, storage: Storage) -> bool:
        """Whether its files have their hashes. `is_fresh` looks only at their sizes, and so is quick."""
        return all(storage.holds(file["key"], file["sha256"]) for file in self.files.values())


def record_key(folder: str) -> str:
    return f"{folder}/record.json"


def read_record(storage: Storage, folder: str) -> Record | None:
    """None for a damaged one too, so that its work is redone."""
    return Record.parse(storage.intact_json(record_key(folder)))


def write_record(storage: Storage, folder: str, record: Record) -> None:
    storage.write_json(record_key(folder), record.as_json())


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _COMPUTING_LIBRARIES}


@cache
def code_hash() -> str:
    """Covers the Python, the SQL, the report's page, the shipped tables and the libraries that compute."""
    folders = (SQL_DIR, REFERENCE_DIR, PACKAGE_DIR / "report" / "web")
    files = [*PACKAGE_DIR.rglob("*.py"), *(file for folder in folders for file in visible_files(folder))]
    return value_hash([sorted(map(file_hash, files)), library_versions()])


def program_versions() -> dict[str, str]:
    """As manifests and releases record them."""
    return {**library_versions(), "code_sha256": code_hash()}


def setting_values(settings: Settings, keys: Iterable[str]) -> dict[str, Any]:
    """As JSON holds them. [engine] and [schedule] change no result."""
    values = json.loads(settings.model_dump_json())
    return {
        key: reduce(lambda table, name: table and table.get(name), key.split("."), values)
        for key in keys
        if key.partition(".")[0] not in ("engine", "schedule")
    }


class Recorder:
    """Stands in for the settings or a table of them, and adds each key that is read to `keys`."""

    def __init__(self, table: BaseModel, keys: set[str], prefix: str = "") -> None:
        self._table, self._keys, self._prefix = table, keys, prefix

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in type(self._table).model_fields:  # A method may use any key.
            return getattr(self._whole(), name)
        if isinstance(value := getattr(self._table, name), BaseModel):
            return Recorder(value, self._keys, f"{self._prefix}{name}.")
        self._keys.add(self._prefix + name)
        return value

    def __reduce_ex__(self, protocol: Any) -> Any:
        """What another process reads is unseen."""
        return next, (iter([self._whole()]),)

    def _whole(self) -> BaseModel:
        self._keys.update(self._prefix + name for name in type(self._table).model_fields)
        return self._table
