"""How a table is declared. The declaration feeds writing, checks, Dagster's metadata and the docs."""

from dataclasses import dataclass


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
