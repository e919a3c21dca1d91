"""The manual's generated pages: `python -m pipeline.manual FOLDER`."""

import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from pipeline.schema import Table
from pipeline.settings.file import default_text, keys
from pipeline.subjects import SUBJECTS, UNPARTITIONED_TABLES

_MADE_BY = "<!-- Written by `make docs`. -->"


def pages() -> dict[str, str]:
    return {"settings.md": "\n".join(_settings()), "data-dictionary.md": "\n".join(_dictionary())}


def _settings() -> Iterator[str]:
    yield f"{_MADE_BY}\n# Settings\n"
    yield "`rsmr.toml` lies in the data folder. Every key is optional, and `rsmr init` writes them all as comments."
    yield "A changed setting redoes only the steps that read its table. An unknown key is refused.\n"
    for table, group in groupby(keys(), lambda key: key[0]):
        yield f"## `[{table}]`\n" if table else "## Before any table\n"
        rows = [
            (f"`{key}`", f"`{default}`" if (default := default_text(field)) else "unset", field.description or "")
            for _, key, field in group
        ]
        yield _grid(("key", "default", "meaning"), rows)


def _dictionary() -> Iterator[str]:
    yield f"{_MADE_BY}\n# Data dictionary\n"
    yield "A yearly table is `warehouse/<table>/year=YYYY/data.parquet`. Identifiers are text, and rates are"
    yield "proportions. The examples run in `warehouse/warehouse.duckdb`, whose views add a `year` column.\n"
    sections = {
        subject.capitalize(): [table for step in steps for table in step.tables] for subject, steps in SUBJECTS.items()
    }
    sections["All years"] = list(UNPARTITIONED_TABLES)
    for title, tables in sections.items():
        yield f"- **{title}:** {', '.join(f'[{table.name}](#{table.name})' for table in tables)}"
    for title, tables in sections.items():
        yield f"\n## {title}\n"
        yield from map(_table, tables)


def _table(table: Table) -> str:
    key = f" Key: {', '.join(f'`{name}`' for name in table.key)}." if table.key else ""
    warning = " **Patient-level.**" if table.is_patient_level else ""
    rows = [(f"`{column.name}`", column.type, column.description) for column in table.columns]
    grid = _grid(("column", "type", "meaning"), rows)
    return f"### {table.name}\n\n{table.description}{key}{warning}\n\n{grid}\n```sql\n{table.example}\n```\n"


def _grid(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(' '.join(cell.split()).replace('|', '/') for cell in line)} |\n" for line in lines)


if __name__ == "__main__":
    for name, text in pages().items():
        (Path(sys.argv[1]) / name).write_text(text, encoding="utf-8")
