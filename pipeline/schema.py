"""Declaring a table, and writing it as Parquet. The declaration also feeds checks, the UI and the manual."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline import sql


@dataclass(frozen=True)
class Column:
    """A column, with its DuckDB type.

    `sources` lists what it is computed from, as `table.column`. Without it, the column is taken to come
    from the columns of the same name in its step's inputs.
    """

    name: str
    type: str
    description: str
    sources: tuple[str, ...] = ()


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
    is_sorted: bool = True
    """False for working tables too large to be worth sorting."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


FORMAT_VERSION = 1


def write_query(db: sql.Connection, table: Table, query: str, path: Path, /, **parameters: Any) -> None:
    """Write the declared columns of a query, in their declared types."""
    columns = ", ".join(
        f"CAST({sql.identifier(column.name)} AS {column.type}) AS {sql.identifier(column.name)}"
        for column in table.columns
    )
    order = f"ORDER BY {', '.join(map(sql.identifier, table.key))}" if table.is_sorted and table.key else ""
    sql.execute(
        db,
        f"COPY (SELECT {columns} FROM (\n{query}\n) {order}) TO $target_path "
        f"(FORMAT parquet, KV_METADATA {{rsmr_format_version: '{FORMAT_VERSION}'}})",
        target_path=str(path),
        **parameters,
    )


def write_frame(db: sql.Connection, table: Table, frame: pd.DataFrame, path: Path) -> None:
    """Write the declared columns of a frame. NaN becomes NULL."""
    db.register("frame_to_write", frame[table.names])
    try:
        write_query(db, table, "FROM frame_to_write", path)
    finally:
        db.unregister("frame_to_write")


def empty_query(table: Table) -> str:
    """A query with the table's columns and no rows."""
    columns = ", ".join(f"NULL::{column.type} AS {sql.identifier(column.name)}" for column in table.columns)
    return f"SELECT {columns} WHERE false"
