"""The kinds of cell in a rule table, and reading a table by them, as shipped or as a user saved it.

A cell's parser raises ValueError with the cause and the remedy.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.user_table import load_text
from pipeline.ingest.values.numbers import decimal_mark, readings, sole_number
from pipeline.ingest.values.words import icd_version, spelling
from pipeline.warehouse.files import file_stamp
from pipeline.wording import NO, YES, suggestion

_NOT_A_CODE = "is not an ICD code. If a spreadsheet changed it, format the column as text and save again."


@dataclass(frozen=True)
class Cell:
    type: pa.DataType
    parse: Callable[[str], Any]
    is_required: bool = True
    """Whether a table must have the column."""


def _number(text: str, example: str = "2.5") -> float:
    try:
        return sole_number(text)
    except ValueError as problem:
        raise ValueError(f"{problem}. Write one such as {example}.") from None


def _integer(text: str) -> int:
    number = _number(text, "12")
    if not (number.is_integer() and 0 <= number < 1e9):
        raise ValueError("is not a whole number. Write digits only.")
    return int(number)


def _yes_no(text: str) -> bool:
    if text.lower() not in YES + NO:
        raise ValueError("is neither yes nor no. Write one of the two.")
    return text.lower() in YES


def _icd_version(text: str) -> str | float:
    version = icd_version(text).value
    if version is None or spelling(text) == "0":  # Only claims write ICD-10 so.
        raise ValueError("is not an ICD version. Write 9 or 10.")
    return version


def _matching(pattern: str, remedy: str, spell: Callable[[str], str]) -> Cell:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, spell(text)):
            raise ValueError(remedy)
        return spell(text)

    return Cell(pa.string(), parse)


def _undotted(text: str, digits_before_dot: int) -> str:
    """The dot of a numeric ICD-9 code shows how many leading zeros it has."""
    head, dot, tail = text.upper().partition(".")
    return (head.zfill(digits_before_dot) if dot and head.isdigit() else head) + tail


def one_of(*choices: str) -> Cell:
    by_spelling = {choice.lower(): choice for choice in choices}

    def parse(text: str) -> str:
        if text.lower() not in by_spelling:
            raise ValueError(f"is not known. {suggestion(text, choices)}")
        return by_spelling[text.lower()]

    return Cell(pa.string(), parse)


def or_empty(cell: Cell) -> Cell:
    """An empty cell is NULL."""
    return Cell(cell.type, lambda text: cell.parse(text) if text else None)


def optional(cell: Cell, default: Any = None) -> Cell:
    """The whole column may be left out."""
    return Cell(cell.type, lambda text: cell.parse(text) if text else default, is_required=False)


def list_of(cell: Cell) -> Cell:
    return Cell(pa.list_(cell.type), lambda text: [cell.parse(item) for item in re.findall(r"[^\s,;]+", text)])


TEXT = Cell(pa.string(), str)
INTEGER = Cell(pa.int32(), _integer)
NUMBER = Cell(pa.float64(), _number)
YES_NO = Cell(pa.bool_(), _yes_no)
ICD_VERSION = Cell(pa.int8(), _icd_version)
NAME = _matching(r"[a-z][a-z0-9_]*", "is not a name. Use letters, digits and underscores.", str.lower)
LOINC = _matching(r"\d{1,7}-\d", "is not a LOINC code. Write one such as 8867-4, formatted as text.", str)
DIAGNOSIS = _matching(r"[0-9A-Z]{3,7}", _NOT_A_CODE, lambda text: _undotted(text, 3))
PREFIXES = {
    "diagnosis": _matching(r"[0-9A-Z]{1,7}", _NOT_A_CODE, lambda text: _undotted(text, 3)),
    "procedure": _matching(r"[0-9A-Z]{1,7}", _NOT_A_CODE, lambda text: _undotted(text, 2)),
}
ANY_CODE = _matching(r"[0-9A-Z]{1,7}", _NOT_A_CODE, lambda text: text.upper().replace(".", ""))
PROCEDURE = _matching(r"[0-9]{2,4}|[0-9A-Z]{7}", _NOT_A_CODE, lambda text: _undotted(text, 2))


@dataclass(frozen=True, eq=False)
class Layout:
    key: tuple[str, ...]
    cells: Mapping[str, Cell]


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
    decimals = {name: texts[name] for name, cell in layout.cells.items() if pa.types.is_floating(cell.type)}
    _refuse_thousands_points(file, numbers, decimals)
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
    fitting = [list(readings(text)) for texts in columns.values() for text in texts]
    if [","] not in fitting or decimal_mark(fitting.count(["."]), fitting.count([","])) == ".":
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
