"""The parsed files that bear on a period. The others cannot make its results stale."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

from pipeline import sql
from pipeline.ingest.catalog import ParsedFile, ParsedTable, read_catalog
from pipeline.ingest.rows.schemas import SCHEMAS
from pipeline.ingest.rows.tally import ANY_MONTH
from pipeline.notes import about
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace

CLAIM_KINDS = ("claims", "patients", "hospice", "diagnoses", "procedures", "rooms")
HISTORY_KINDS = ("history", "revenue")
CLINICAL_KINDS = ("clinical",)
_MANY_FILES, _FEW_ROWS = 50, 2_000


@dataclass(frozen=True)
class Selection:
    first: date
    last: date
    tables: dict[str, list[ParsedTable]]
    """By kind of row."""
    sources: dict[str, str]
    """The name and hash of each raw file, column-position files among them."""

    @classmethod
    def of(cls, files: Sequence[ParsedFile], first: date, last: date, kinds: Iterable[str]) -> Self:
        everything = [table for file in files for table in file.tables]
        tables = {kind: [table for table in everything if table.months(kind, first, last)] for kind in kinds}
        if tables.get("claims") and not any("birth_date" in table.fields for table in tables["patients"]):
            # Another year's enrolment file still gives dates of birth.
            tables["patients"] = [table for table in everything if "patients" in table.parts]
        names = {table.name for chosen in tables.values() for table in chosen}
        sources: dict[str, str] = {}
        for file in files:
            if names & {table.name for table in file.tables}:
                sources |= {file.name: file.sha256} | file.described_by
        return cls(first, last, tables, sources)

    @classmethod
    def stored(cls, workspace: Workspace, first: date, last: date, kinds: Iterable[str]) -> Self:
        """From the catalog that `scan` left."""
        return cls.of(read_catalog(workspace.storage), first, last, kinds)

    @cached_property
    def all_tables(self) -> list[ParsedTable]:
        return list({table.name: table for tables in self.tables.values() for table in tables}.values())

    @property
    def notes(self) -> list[str]:
        return [about(table.name, note) for table in self.all_tables for note in table.notes]

    def counts(self, what: str) -> Counter[str]:
        total: Counter[str] = Counter()
        for table in self.all_tables:
            total.update(table.months(what, self.first, self.last))
        return total

    def by_month(self, what: str) -> dict[date, int]:
        """By the first day of the month."""
        counts = self.counts(what)
        return {date.fromisoformat(f"{month}-01"): counts[month] for month in sorted(counts.keys() - {ANY_MONTH})}

    def is_scattered(self, kind: str) -> bool:
        """Over files that take longer to open than to read. They are opened once, and not by every query."""
        rows = [table.stored_rows[kind] for table in self.tables[kind] if kind in table.parts]
        return len(rows) >= _MANY_FILES and sum(rows) <= _FEW_ROWS * len(rows)

    def scan_of(self, db: sql.Connection, storage: Storage, kind: str) -> str:
        """A query for all the selected files' rows of a kind, each with a `row_id`."""
        if not (tables := [table for table in self.tables[kind] if kind in table.parts]):
            db.register(f"no_{kind}", SCHEMAS[kind].empty_table())
            return f"SELECT NULL::BIGINT AS row_id, * FROM no_{kind}"
        files = sql.parquet_scan([table.fetch(storage, kind) for table in tables], are_alike=True)
        query = f"SELECT (file_index::BIGINT << 40) + file_row_number AS row_id, * FROM {files}"
        if not self.is_scattered(kind):
            return query
        db.execute(f"CREATE OR REPLACE TEMP TABLE gathered_{kind} AS {query}")
        return f"FROM gathered_{kind}"
