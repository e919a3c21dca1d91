"""A step: plain code that turns what it reads of a year's earlier steps into tables and results."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

import duckdb
import pandas as pd
from pydantic import BaseModel, ConfigDict

from pipeline import schema, sql
from pipeline.schema import Table
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace, prefixed


class Result(BaseModel):
    """Small values, never about a patient, that a step gives to the steps that ask for their class."""

    model_config = ConfigDict(frozen=True, defer_build=True)


R = TypeVar("R", bound=Result)
Read = Table | type[Result] | str
"""A table, a result, a working file's name without its suffix, or `NOTES`."""
NOTES = "notes"
Reads = Mapping["Step", Sequence[Read]]


class Mapper(Protocol):
    """Like `map`, here or on a cluster."""

    def __call__(self, function: Callable[[Any], Any], items: Iterable[Any], /) -> Iterator[Any]: ...


Severity = Literal["note", "warning", "error"]


@dataclass(frozen=True)
class Finding:
    """What a check found in the user's files. An error stops the year, as bad input."""

    check: str
    severity: Severity
    message: str
    file: str | None = None
    count: int | None = None
    share: float | None = None


@dataclass
class StepContext:
    """What a running step sees. `db` has a view of each table that it reads, and of each that it has written."""

    workspace: Workspace
    year: int
    settings: Settings
    """Read settings here, not from the workspace: the keys read decide when the step is stale."""
    db: sql.Connection
    folder: Path
    """Files written here are stored with the step."""
    files: Mapping[str, Path]
    """Those that it reads, by their names without suffix."""
    results: dict[str, Any]
    map: Mapper = map
    upstream_notes: Mapping[str, Sequence[str]] = field(default_factory=dict)
    stored_names: Mapping[str, str] = field(default_factory=dict)
    given: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    """Sentences for the user, shown in the UI, the manifest, `data_quality` and the report.

    Write any with a number in it as a `Note`, and likewise a finding's message.
    """
    findings: list[Finding] = field(default_factory=list)

    def result(self, kind: type[R]) -> R:
        """One that the step reads, or has given."""
        return kind.model_validate((self.results | self.given)[kind.__name__])

    def give(self, *results: Result) -> None:
        self.given |= {type(result).__name__: result.model_dump(mode="json") for result in results}

    def frame(self, table: Table, columns: Sequence[str] = ()) -> pd.DataFrame:
        """An upstream or already written table, or some of its columns, in key order."""
        order = f"ORDER BY {', '.join(map(sql.identifier, table.key))}" if table.key else ""
        selected = ", ".join(map(sql.identifier, columns)) or "*"
        return self.db.execute(f"SELECT {selected} FROM {sql.identifier(table.name)} {order}").df()

    def write_frame(self, table: Table, frame: pd.DataFrame, /, **constants: str) -> None:
        schema.write_frame(replace(table, stored_names=self.stored_names), frame, self._path(table), **constants)
        self._view(table)

    def write_query(self, table: Table, query: str, /, **parameters: Any) -> None:
        """Write the result of `sql/<query>.sql`."""
        self.write_select(table, sql.query_text(query), **parameters)

    def write_empty(self, table: Table) -> None:
        self.write_select(table, schema.empty_query(table))

    def write_select(self, table: Table, select: str, /, **parameters: Any) -> None:
        table = replace(table, stored_names=self.stored_names)
        try:
            schema.write_query(self.db, table, select, self._path(table), **parameters)
        except duckdb.OutOfMemoryException:  # Its joins can leave the sort nothing; apart, each spills.
            sql.execute(self.db, f"CREATE TEMP TABLE unsorted AS\n{select}", **parameters)
            schema.write_query(self.db, table, "FROM unsorted", self._path(table))
            self.db.execute("DROP TABLE unsorted")
        self._view(table)

    def _view(self, table: Table) -> None:
        schema.view_table(self.db, table.name, [self._path(table)])

    def _path(self, table: Table) -> Path:
        return self.folder / f"{table.name}.parquet"


@dataclass(frozen=True)
class Check:
    """A claim about a step's output. `problem` returns what is wrong, in counts, or None."""

    name: str
    description: str
    problem: Callable[[StepContext], str | None] | None = None
    """None for a check of the user's files, which the step's findings of that name decide."""
    is_blocking: bool = True
    """A blocking failure stops the year from being published."""


def _unscoped(workspace: Workspace) -> Workspace:
    return workspace


def _no_sources(workspace: Workspace, year: int) -> Mapping[str, str]:
    return {}


@dataclass(frozen=True, eq=False)
class Step:
    """`run` writes each of `tables`, or raises `NoDataError`, which skips everything downstream."""

    name: str
    subject: str
    """The steps of one subject and year are published together."""
    run: Callable[[StepContext], None]
    tables: tuple[Table, ...] = ()
    reads: Reads = field(default_factory=dict)
    """The steps that must have passed, each with what is read of it. Only a change in that makes this step stale."""
    optional: tuple["Step", ...] = ()
    """Those of them that may have had no data. Their tables are then absent."""
    sources: Callable[[Workspace, int], Mapping[str, str]] = _no_sources
    """Name and hash of each file that the step reads for a year besides those of earlier steps."""
    copies: tuple[str, ...] = ()
    """Its sources that it only passes on, each as a file of the same name. No setting changes those files."""
    baseline: Callable[[Workspace, int], str] | None = None
    """A hash of other years' results that it compares with. A change reruns the step, but stops no publishing."""
    checks: tuple[Check, ...] = ()
    preview: str = ""
    """An aggregate query whose few rows the UI shows."""
    exports: tuple[str, ...] = ()
    """Files in the step's folder that are published under `exports/year=YYYY/`, if it writes them."""
    description: str = ""
    """For a step without tables."""
    part_of: Table | None = None
    """For a step without tables: the main table of a later step that it writes some rows of."""
    group: str = ""
    """Where the UI draws the step; its subject by default."""
    reads_raw_files: bool = False
    """Uses the parsed claims or clinical files, so it comes after the `raw_files` asset."""
    needs_data_folder: bool = False
    """Opens files in the data folder, so it is never sent to a cluster."""
    fans_out: bool = False
    """Stays on this machine and hands work to the cluster through the context's `map`."""
    facts: tuple[type[Result], ...] = ()
    """The results whose fields go into the manifest."""
    prefix: str = ""
    """Goes before its stored names. It is the measure's, or empty."""
    stored_names: Mapping[str, str] = field(default_factory=dict)
    """For the columns of its tables that are stored under other names than the declared ones."""
    scope: Callable[[Workspace], Workspace] = _unscoped
    """The data folder as the step's subject sees it, with that subject's settings."""

    @property
    def key(self) -> str:
        return prefixed(self.prefix, self.name)

    def folder(self, year: int) -> str:
        """Where its record and files are staged."""
        return f"_staging/{year}/{self.key}"


def names_of(reads: Iterable[Read]) -> set[str]:
    return {
        read if isinstance(read, str) else read.name if isinstance(read, Table) else read.__name__ for read in reads
    }


def checks_by_asset(step: Step) -> list[tuple[str, Check]]:
    """A step's checks, each with the table (or the step, if it has none) that it is shown on."""
    first = step.tables[0].name if step.tables else step.name
    return [
        *((table.name, _unique_key(table)) for table in step.tables if table.key),
        *((first, check) for check in step.checks),
    ]


def _unique_key(table: Table) -> Check:
    description = f"No two rows share {', '.join(table.key)}."
    return Check(f"{table.name}_key_is_unique", description, partial(_repeated_keys, table))


def _repeated_keys(table: Table, context: StepContext) -> str | None:
    key = ", ".join(map(sql.identifier, table.key))
    name = sql.identifier(table.name)
    # Sorting numbers is much quicker than grouping text, and only rows whose hashes are equal can have equal keys.
    hashes = context.db.execute(f"SELECT hash({key}) AS hash FROM {name}").fetchnumpy()["hash"]
    hashes.sort()
    repeated = (hashes[1:] == hashes[:-1]).any() and sql.scalar(
        context.db, f"SELECT count(*) FROM (SELECT 1 FROM {name} GROUP BY {key} HAVING count(*) > 1)"
    )
    return f"{repeated:,} values of {', '.join(table.key)} occur more than once" if repeated else None
