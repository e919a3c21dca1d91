"""The record of a step's latest run for a year: what went in, and where its output is staged."""

from dataclasses import asdict, dataclass, field
from typing import Any, TypedDict

from pipeline.notes import from_json, to_json
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.storage import Storage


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
