"""Reading one rule table, as shipped or as a user saved it."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from pipeline.errors import InputError
from pipeline.reference.cells import Cell
from pipeline.warehouse.files import file_stamp

_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 20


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
    lines = io.StringIO(_text(file), newline="").readlines()
    start, delimiter, header = _find_header(file, lines, layout)
    numbers, records = _records(file, lines, start, delimiter, header)
    texts = dict(zip(header, zip(*records, strict=True), strict=True))
    blank = ("",) * len(records)
    columns = {name: _parse(file, numbers, name, cell, texts.get(name, blank)) for name, cell in layout.cells.items()}
    _refuse_repeats(file, numbers, {name: columns[name] for name in layout.key})
    rows = pa.table({name: pa.array(columns[name], cell.type) for name, cell in layout.cells.items()})
    return RuleTable(file, rows, pa.array(numbers))


@lru_cache
def read_built_map(file: Path, layout: Layout) -> RuleTable:
    """A shipped code map. `rsmr reference` wrote it in clean form, so its many cells need no checks."""
    types = {name: cell.type for name, cell in layout.cells.items()}
    rows = pyarrow.csv.read_csv(file, convert_options=pyarrow.csv.ConvertOptions(column_types=types))
    return RuleTable(file, rows.select(list(types)).combine_chunks(), pa.array(range(2, len(rows) + 2)))


def _text(file: Path) -> str:
    try:
        content = file.read_bytes()
        if content.startswith(b"\x1f\x8b"):
            content = gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file}: the file cannot be read ({error}). Save it again as CSV.") from error
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    if b"\0" in content:
        raise InputError(f"{file}: this is not a text file. Save the table as CSV.")
    try:
        return content.decode("utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def _find_header(file: Path, lines: list[str], layout: Layout) -> tuple[int, str, list[str]]:
    """The header's index, delimiter and names: the reading that finds most of the table's columns."""
    readings = [
        (index, delimiter, [_column_name(name) for name in next(csv.reader([line], delimiter=delimiter))])
        for index, line in enumerate(lines[:_MOST_TITLE_LINES] or [""])
        for delimiter in _DELIMITERS
    ]
    index, delimiter, header = max(readings, key=lambda reading: len(layout.cells.keys() & reading[2]))
    required = [name for name, cell in layout.cells.items() if cell.is_required]
    if missing := [name for name in required if name not in header]:
        raise InputError(
            f"{file}, line {index + 1}: the header lacks {', '.join(missing)}. "
            f"The table needs the columns {', '.join(required)}."
        )
    if repeated := [name for name in layout.cells if header.count(name) > 1]:
        raise InputError(f"{file}, line {index + 1}: two columns are named {repeated[0]}. Keep one.")
    return index, delimiter, header


def _column_name(text: str) -> str:
    return "_".join(text.strip().strip('"').lower().split())


def _records(
    file: Path, lines: list[str], start: int, delimiter: str, header: list[str]
) -> tuple[list[int], list[list[str]]]:
    """The rows under the header, and the line on which each ends."""
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    width = len(header)
    numbers, records = [], []
    try:
        for record in reader:
            if len(record) > width and "".join(record[width:]).strip():
                raise csv.Error(f"the row has {len(record)} cells and the header {width}")
            if "".join(record).strip():
                numbers.append(start + 1 + reader.line_num)
                records.append(record if len(record) == width else (record + [""] * width)[:width])
    except csv.Error as error:
        raise InputError(
            f"{file}, line {start + 1 + reader.line_num}: {error}. "
            f"Put double quotes around each cell that holds {delimiter!r}."
        ) from error
    if not records:
        raise InputError(f"{file}: the table has no rows. Fill it, or remove it to use the shipped table.")
    return numbers, records


def _parse(file: Path, numbers: list[int], name: str, cell: Cell, texts: tuple[str, ...]) -> list[Any]:
    parsed = dict.fromkeys(texts)
    for text in parsed:
        try:
            parsed[text] = cell.parse(text.strip())
        except ValueError as error:
            line = numbers[texts.index(text)]
            raise InputError(f"{file}, line {line}: {name} {text.strip()[:60]!r} {error}") from error
    return [parsed[text] for text in texts]


def _refuse_repeats(file: Path, numbers: list[int], key: Mapping[str, list[Any]]) -> None:
    first_lines: dict[tuple[Any, ...], int] = {}
    for line, values in zip(numbers, zip(*key.values(), strict=True), strict=True):
        if first_lines.setdefault(values, line) != line:
            named = ", ".join(f"{name} {value}" for name, value in zip(key, values, strict=True))
            raise InputError(f"{file}, line {line}: {named} is on line {first_lines[values]} too. Keep one row.")
