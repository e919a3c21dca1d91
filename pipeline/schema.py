"""Declaring a table, and writing it as Parquet. The declaration also feeds checks, the UI and the manual."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import sql

QUERIED = "*"
"""As a source: all that the step's queries return or filter by."""


@dataclass(frozen=True)
class Column:
    """A column, with its DuckDB type.

    `sources` lists what Python computes it from, as `table.column`. Those of SQL are derived: see `pipeline.lineage`.
    """

    name: str
    type: str
    description: str
    sources: tuple[str, ...] = ()
    is_label: bool = False
    """A name or fact that the code, the settings or the year gives. It comes from no column."""

    def made_from(self, *sources: str) -> "Column":
        return replace(self, sources=sources)


@dataclass(frozen=True)
class Table:
    """A table. Rows are stored in `key` order, and a blocking check holds the key unique."""

    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    example: str = ""
    """A query for the data dictionary, over the warehouse's views (which add a `year` column)."""
    is_patient_level: bool = False
    """Rows describe patients, so none may be shown in logs, metadata or reports."""
    order: tuple[str, ...] = ()
    """Columns to store the rows by, where that is much quicker than by the key, or there is none."""
    further: tuple[Column, ...] = ()
    """Columns that only some measures have. A name in angle brackets stands for several."""
    stored_names: Mapping[str, str] = field(default_factory=dict, compare=False)
    """For columns that the files name otherwise than the code does. Each file records them, for `declared_names`."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def stored(self, name: str) -> str:
        return self.stored_names.get(name, name)

    def pick(self, *names: str) -> tuple[Column, ...]:
        """Columns for a later table that copies them."""
        by_name = {column.name: column for column in self.columns}
        return tuple(replace(by_name[name], sources=()) for name in names)

    def sources(self, *names: str) -> tuple[str, ...]:
        return tuple(f"{self.name}.{column.name}" for column in self.pick(*names))


FORMAT_VERSION = 1
_VERSION_KEY, _NAMES_KEY = "rsmr_format_version", "rsmr_declared_names"
_ARROW_TYPES = {
    **{"VARCHAR": "string", "BOOLEAN": "bool", "DOUBLE": "float64", "DATE": "date32"},
    **{"TINYINT": "int8", "SMALLINT": "int16", "INTEGER": "int32", "BIGINT": "int64"},
    **{"INTEGER[]": pa.list_(pa.int32()), "DOUBLE[]": pa.list_(pa.float64())},
}


def write_query(db: sql.Connection, table: Table, query: str, path: Path, /, **parameters: Any) -> None:
    """Write the declared columns of a query, in their declared types."""
    columns = ", ".join(
        f"CAST({sql.identifier(column.name)} AS {column.type}) AS {sql.identifier(table.stored(column.name))}"
        for column in table.columns
    )
    metadata = ", ".join(f"{key}: {sql.literal(value)}" for key, value in _metadata(table).items())
    order = f"ORDER BY {', '.join(map(sql.identifier, by))}" if (by := table.order or table.key) else ""
    sql.execute(
        db,
        f"COPY (SELECT {columns} FROM (\n{query}\n) {order}) TO $target_path "
        f"(FORMAT parquet, WRITE_BLOOM_FILTER false, KV_METADATA {{{metadata}}})",
        target_path=str(path),
        **parameters,
    )


def write_frame(table: Table, frame: pd.DataFrame, path: Path, /, **constants: str) -> None:
    """Write the declared columns, from a frame and `constants`, in their declared types. NaN becomes NULL."""
    columns = {
        name: pa.repeat(constants[name], len(frame)) if name in constants else pa.array(frame[name], from_pandas=True)
        for name in table.names
    }
    columns = {table.stored(own.name): columns[own.name].cast(_ARROW_TYPES[own.type]) for own in table.columns}
    rows = pa.table(columns).sort_by([(name, "ascending") for name in table.key]) if table.key else pa.table(columns)
    with pq.ParquetWriter(path, rows.schema, store_schema=False) as writer:
        writer.write_table(rows)
        writer.add_key_value_metadata(_metadata(table))


def _metadata(table: Table) -> dict[str, str]:
    renamed = {table.stored(name): name for name in table.names if name in table.stored_names}
    return {_VERSION_KEY: str(FORMAT_VERSION)} | ({_NAMES_KEY: json.dumps(renamed)} if renamed else {})


def declared_names(file: Path) -> dict[str, str]:
    """The code's name for each column of a file that has another, as `died` for `readmitted`."""
    return dict(json.loads((pq.read_metadata(file).metadata or {}).get(_NAMES_KEY.encode(), "{}")))


def view_table(db: sql.Connection, name: str, files: Sequence[Path]) -> None:
    """As `sql.view_files`, with the declared names."""
    sql.view_files(db, name, files, declared_names(files[0]))


def empty_query(table: Table) -> str:
    """A query with the table's columns and no rows."""
    columns = ", ".join(f"NULL::{column.type} AS {sql.identifier(column.name)}" for column in table.columns)
    return f"SELECT {columns} WHERE false"
