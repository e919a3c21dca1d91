"""The record of which raw files were parsed, and of what each holds."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

from pipeline.ingest.rows.tally import ANY_MONTH
from pipeline.notes import from_json, to_json
from pipeline.warehouse.storage import Storage

PARSED_FOLDER = "_parsed"
CATALOG_KEY = f"{PARSED_FOLDER}/catalog.json"
RETIRED_KEY = f"{PARSED_FOLDER}/retired.json"


@dataclass(frozen=True)
class ParsedTable:
    """A raw file, one member of an archive, or one sheet of a workbook."""

    name: str
    layout: str
    kind: str
    fields: list[str]
    is_medicare: bool
    has_hospice_rows: bool
    """Hospice claims come in the same file, so that finding none means there were none."""
    rows: int
    rejected: int
    passed_over: int
    by_month: dict[str, dict[str, int]]
    """As in `Tally`. Each kind of row is counted under its own name."""
    data_sources: list[str]
    notes: list[str]
    parts: dict[str, str]
    """Where each kind of its rows is stored."""
    stored_rows: dict[str, int]
    is_cut: bool = False
    """The file ends in the middle of a row, so that an unknown number of rows is lost."""
    hashes: dict[str, str] = field(default_factory=dict)
    """Of its parts. Format 1 has none."""
    header: list[str] = field(default_factory=list)
    """Kept only where a name under `[input] extra_columns` may need it as a suggestion."""

    def fetch(self, storage: Storage, kind: str) -> Path:
        """The rows of a kind, checked against their hash."""
        return storage.fetch(self.parts[kind], self.hashes.get(kind, ""))

    def months(self, what: str, first: date, last: date) -> dict[str, int]:
        """The counts that bear on a period."""
        low, high = first.isoformat()[:7], last.isoformat()[:7]
        counts = self.by_month.get(what, {})
        return {month: count for month, count in counts.items() if month == ANY_MONTH or low <= month <= high}

    @property
    def span(self) -> tuple[str, str] | None:
        """The first and last month of its main kind of row."""
        what = "enrolment" if "enrolment" in self.by_month else self.kind
        months = sorted(self.by_month.get(what, {}).keys() - {ANY_MONTH})
        if months and what == "enrolment" and "start_date" not in self.fields:  # A yearly row is counted in July.
            return f"{months[0][:4]}-01", f"{months[-1][:4]}-12"
        return (months[0], months[-1]) if months else None


@dataclass(frozen=True)
class ParsedFile:
    name: str
    sha256: str
    stamp: str
    recipe: str
    """A hash of all that the result depends on besides the file's bytes."""
    tables: list[ParsedTable]
    described_by: dict[str, str] = field(default_factory=dict)
    """The name and hash of the column-position file that it was read by."""
    ignored: list[str] = field(default_factory=list)
    """The members and sheets that `[input] ignore` left out."""

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        fields = from_json(stored)
        return replace(cls(**fields), tables=[ParsedTable(**table) for table in fields["tables"]])

    def as_json(self) -> dict[str, Any]:
        return to_json(vars(self) | {"tables": [dict(vars(table)) for table in self.tables]})


def read_catalog(storage: Storage) -> list[ParsedFile]:
    return list(_catalog(storage, storage.stamp(CATALOG_KEY)))


@lru_cache(maxsize=1)
def _catalog(storage: Storage, stamp: str | None) -> list[ParsedFile]:
    """Every step asks for it several times, and it may list thousands of files."""
    return [ParsedFile.from_json(stored) for stored in storage.read_json(CATALOG_KEY) or []]


def read_retired(storage: Storage) -> list[ParsedFile]:
    """The files that published years were made from, and that are no longer there. Only their rejects are stored."""
    return [ParsedFile.from_json(stored) for stored in storage.read_json(RETIRED_KEY) or []]


def as_json(files: Iterable[ParsedFile]) -> list[dict[str, Any]]:
    return [file.as_json() for file in files]
