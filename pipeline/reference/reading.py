"""Reading one rule table, as shipped or as a user saved it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.text import load_text
from pipeline.ingest.values.numbers import readings
from pipeline.reference.cells import Cell
from pipeline.warehouse.files import file_stamp


@dataclass(frozen=True, eq=False)
class Layout:
    key: tuple[str, ...]
    cells: Mapping[str, Cell]

    @property
    def decimal_columns(self) -> list[str]:
        return [name for name, cell in self.cells.items() if pa.types.is_floating(cell.type)]


@dataclass(frozen=True)
class RuleTable:
    file: Path
    rows: pa.Table
    lines: pa.Array
    """Each row's line in the file."""

    def values(self, column: str) -> list[Any]:
        return list(self.rows[column].to_pylist())

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.file}, line {self.lines[row]}: {problem}")


def read_table(file: Path, layout: Layout) -> RuleTable:
    """The file's typed rows. Parsed once while the file stays untouched."""
    return _read_table(file, layout, file_stamp(file))


@lru_cache(maxsize=32)
def _read_table(file: Path, layout: Layout, stamp: str) -> RuleTable:
    numbers, texts = _cells(file, layout)
    columns = {name: _parse(file, numbers, name, cell, texts[name]) for name, cell in layout.cells.items()}
    _refuse_thousands_points(file, numbers, {name: texts[name] for name in layout.decimal_columns})
    _refuse_repeats(file, numbers, {name: columns[name] for name in layout.key})
    rows = pa.table({name: pa.array(columns[name], cell.type) for name, cell in layout.cells.items()})
    return RuleTable(file, rows, pa.array(numbers))


@lru_cache
def read_built_map(file: Path, layout: Layout) -> RuleTable:
    """A shipped code map. It is in clean form, so its many cells need no checks."""
    types = {name: cell.type for name, cell in layout.cells.items()}
    rows = pyarrow.csv.read_csv(file, convert_options=pyarrow.csv.ConvertOptions(column_types=types))
    return RuleTable(file, rows.select(list(types)).combine_chunks(), pa.array(range(2, len(rows) + 2)))


def _cells(file: Path, layout: Layout) -> tuple[list[int], dict[str, list[str]]]:
    """Each row's line, and the text of each of the layout's columns."""
    with sql.ordered_connection() as db:
        table = load_text(db, file, "cells", expected=layout.cells, is_ragged=True)
        required = [name for name, cell in layout.cells.items() if cell.is_required]
        if missing := [name for name in required if not table.find(name)]:
            raise InputError(
                f"{file}: the header lacks {', '.join(missing)}. The table needs the columns {', '.join(required)}."
            )
        texts = (f"coalesce({table.find(name) or 'NULL'}, '') AS {sql.identifier(name)}" for name in layout.cells)
        rows = db.sql(f"SELECT line, {', '.join(texts)} FROM cells ORDER BY line").to_arrow_table().to_pydict()
    if not rows["line"]:
        raise InputError(f"{file}: the table has no rows. Fill it, or remove it to use the shipped table.")
    return rows.pop("line"), rows


def _parse(file: Path, numbers: list[int], name: str, cell: Cell, texts: list[str]) -> list[Any]:
    parsed = dict.fromkeys(texts)
    for text in parsed:
        try:
            parsed[text] = cell.parse(text.strip())
        except ValueError as error:
            line = numbers[texts.index(text)]
            raise InputError(f"{file}, line {line}: {name} {text.strip()[:60]!r} {error}") from error
    return [parsed[text] for text in texts]


def _refuse_thousands_points(file: Path, numbers: list[int], columns: Mapping[str, list[str]]) -> None:
    """Among decimal commas, 3.000 may well be three thousand."""
    if not any(readings(text).keys() == {","} for texts in columns.values() for text in texts):
        return
    for name, texts in columns.items():
        for line, text in zip(numbers, texts, strict=True):
            if len(set(readings(text).values())) > 1:
                raise InputError(
                    f"{file}, line {line}: {name} {text!r} could hold a decimal point or a thousands separator, "
                    "since other cells have decimal commas. Write it without the point."
                )


def _refuse_repeats(file: Path, numbers: list[int], key: Mapping[str, list[Any]]) -> None:
    first_lines: dict[tuple[Any, ...], int] = {}
    for line, values in zip(numbers, zip(*key.values(), strict=True), strict=True):
        if first_lines.setdefault(values, line) != line:
            named = ", ".join(f"{name} {value}" for name, value in zip(key, values, strict=True))
            raise InputError(f"{file}, line {line}: {named} is on line {first_lines[values]} too. Keep one row.")
