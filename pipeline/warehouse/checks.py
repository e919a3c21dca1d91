"""The checks that every table gets from its declaration."""

from functools import partial

from pipeline.warehouse import sql
from pipeline.warehouse.schema import Table
from pipeline.warehouse.step import Check, Step, StepContext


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
    repeated = sql.scalar(
        context.db,
        f"SELECT count(*) FROM (SELECT 1 FROM {sql.identifier(table.name)} GROUP BY {key} HAVING count(*) > 1)",
    )
    return f"{repeated:,} values of {', '.join(table.key)} occur more than once" if repeated else None
