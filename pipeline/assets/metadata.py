"""What the UI shows of a table, derived from its declaration."""

from collections.abc import Iterable, Mapping
from typing import Any

import dagster as dg

from pipeline.schema import Column, Table

Inputs = Mapping[dg.AssetKey, Table]


def asset_key(name: str, prefix: str) -> dg.AssetKey:
    return dg.AssetKey([prefix, name] if prefix else name)


def table_metadata(table: Table, inputs: Inputs | None = None, prefix: str = "") -> dict[str, Any]:
    columns = [dg.TableColumn(column.name, column.type, column.description) for column in table.columns]
    lineage = {
        column.name: [dg.TableColumnDep(*source) for source in sources]
        for column in table.columns
        if (sources := column_sources(column, inputs or {}, prefix))
    }
    return {"dagster/column_schema": dg.TableSchema(columns), "dagster/column_lineage": dg.TableColumnLineage(lineage)}


def column_sources(column: Column, inputs: Inputs, prefix: str) -> list[tuple[dg.AssetKey, str]]:
    """Undeclared, it is the column of that name in the nearest input that has one."""
    keys = {table.name: key for key, table in inputs.items()}
    declared = (source.split(".") for source in column.sources)
    return [(keys.get(table, asset_key(table, prefix)), name) for table, name in declared] or [
        (key, column.name) for key, table in inputs.items() if column.name in table.names
    ][:1]


def notes_metadata(notes: Iterable[str]) -> dict[str, Any]:
    """As plain text, since notes quote users' file names."""
    text = "\n".join(notes)
    return {"notes": dg.MetadataValue.text(text)} if text else {}
