"""What the UI shows of a table, derived from its declaration."""

from collections.abc import Iterable, Sequence
from typing import Any

import dagster as dg

from pipeline.schema import Column, Table


def table_metadata(table: Table, inputs: Sequence[Table] = ()) -> dict[str, Any]:
    columns = [dg.TableColumn(column.name, column.type, column.description) for column in table.columns]
    lineage = {
        column.name: [dg.TableColumnDep(dg.AssetKey(asset), name) for asset, name in sources]
        for column in table.columns
        if (sources := column_sources(column, inputs))
    }
    return {
        "dagster/column_schema": dg.TableSchema(columns),
        "dagster/column_lineage": dg.TableColumnLineage(lineage),
    }


def column_sources(column: Column, inputs: Sequence[Table]) -> list[tuple[str, str]]:
    """As (table, column). Undeclared, it is the column of that name in the nearest input that has one."""
    if column.sources:
        return [(source.partition(".")[0], source.partition(".")[2]) for source in column.sources]
    return [(table.name, column.name) for table in inputs if column.name in table.names][:1]


def notes_metadata(notes: Iterable[str]) -> dict[str, Any]:
    """As plain text, since notes quote users' file names."""
    text = "\n".join(notes)
    return {"notes": dg.MetadataValue.text(text)} if text else {}
