"""Writing a declared table as Parquet."""

from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.warehouse import sql
from pipeline.warehouse.schema import Table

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
