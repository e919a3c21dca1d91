"""Reading a published mortality year, row by row."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pipeline import sql
from pipeline.errors import InputError
from pipeline.measures.steps import STEPS
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace

Row = dict[str, Any]


@contextmanager
def open_year(workspace: Workspace, year: int) -> Iterator[sql.Connection]:
    years = published.years(workspace, "mortality")
    if year not in years:
        others = f" Published: {', '.join(map(str, years))}." if years else ""
        raise InputError(
            f"{workspace.root}: mortality year {year} is not published. Run `rsmr run --year {year}` first.{others}"
        )
    with published.database(workspace, [table.name for step in STEPS for table in step.tables], year) as db:
        yield db


def rows(db: sql.Connection, query: str, /, **parameters: Any) -> list[Row]:
    found: list[Row] = db.sql(query, params=parameters or None).to_arrow_table().to_pylist()
    return found


def own_rows(db: sql.Connection, table: str, hospital_id: str) -> list[Row]:
    return rows(db, f"FROM {sql.identifier(table)} WHERE hospital_id = $id ORDER BY ALL", id=hospital_id)
