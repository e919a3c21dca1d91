"""The record of a piece of work: what went in, what came out, and whether it still holds."""

from dataclasses import asdict, dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any, TypedDict

from pipeline.bundled import PACKAGE_DIR, REFERENCE_DIR, SQL_DIR
from pipeline.notes import from_json, to_json
from pipeline.settings import Settings
from pipeline.warehouse.files import file_hash, value_hash, visible_files
from pipeline.warehouse.storage import Storage

_COMPUTING_LIBRARIES = ("rsmr-pipeline", "duckdb", "numba", "numpy", "pandas", "pyarrow", "scipy")


@cache
def library_versions() -> dict[str, str]:
    return {name: version(name) for name in _COMPUTING_LIBRARIES}


@cache
def code_hash() -> str:
    """Covers the Python, the SQL, the shipped tables and the libraries that compute."""
    files = [*sorted(PACKAGE_DIR.rglob("*.py")), *visible_files(SQL_DIR), *visible_files(REFERENCE_DIR)]
    return value_hash([sorted(file_hash(file) for file in files), library_versions()])


class SettingsRecorder:
    """Stands in for `Settings` and remembers which tables were read, so no step has to declare them."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._read: set[str] = set()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A method such as model_copy may use any table.
        self._read.update([name] if name in Settings.model_fields else Settings.model_fields)
        return getattr(self._settings, name)

    def values_read(self) -> dict[str, Any]:
        return setting_values(self._settings, self._read - {"engine", "schedule"})


def setting_values(settings: Settings, names: set[str]) -> dict[str, Any]:
    return settings.model_dump(mode="json", include=names)


class StagedFile(TypedDict):
    key: str
    sha256: str
    bytes: int
    rows: int | None


class Inputs(TypedDict):
    code: str
    sources: dict[str, str]
    upstream: dict[str, str]


@dataclass(frozen=True)
class Record:
    """Staged files are named by content and the record is written last, so a step changes at one instant."""

    inputs: Inputs
    settings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, StagedFile] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    problems: dict[str, str | None] = field(default_factory=dict)
    """By check name; None where the check passed."""
    preview: str = ""
    no_data: str | None = None
    """Why the step had nothing to work on."""
    findings: list[dict[str, Any]] = field(default_factory=list)
    """Each as the fields of a `Finding`."""
    baseline: str = ""

    @property
    def errors(self) -> list[dict[str, Any]]:
        return [finding for finding in self.findings if finding["severity"] == "error"]

    @property
    def version(self) -> str:
        """A hash of everything that downstream steps can see."""
        files = {name: file["sha256"] for name, file in self.files.items()}
        return value_hash([files, self.facts, self.notes, self.no_data])


def staging_folder(step: str, year: int) -> str:
    return f"_staging/{year}/{step}"


def _record_key(step: str, year: int) -> str:
    return f"{staging_folder(step, year)}/record.json"


def read_record(storage: Storage, step: str, year: int) -> Record | None:
    stored = storage.read_json(_record_key(step, year))
    return Record(**from_json(stored)) if stored else None


def write_record(storage: Storage, step: str, year: int, record: Record) -> None:
    """Make `record` the step's result, and remove the files of earlier and of interrupted runs."""
    storage.write_json(_record_key(step, year), to_json(asdict(record)))
    wanted = {_record_key(step, year), *(file["key"] for file in record.files.values())}
    for key in storage.keys(staging_folder(step, year)):
        if key not in wanted:
            storage.delete(key)
