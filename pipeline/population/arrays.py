"""A file's columns as whole numbers, however they were spelled, and its rows as an array that has each just once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.ingest.values.numbers import readings
from pipeline.ingest.values.reading import bare

_MOST = 2**31 - 1

_REMEDY = "The file may be cut short or edited; download it again."

Axes = Mapping[str, tuple[np.ndarray, Sequence[int] | np.ndarray]]
"""For each label, its column and the codes that it must hold."""


@dataclass(frozen=True)
class Columns:
    """Named columns of text, and each row's line in the file."""

    name: str
    text: pa.Table
    lines: np.ndarray

    @classmethod
    def read(cls, db: sql.Connection, source: Source, names: Sequence[str]) -> "Columns":
        """`db` must keep rows in order. Empty rows and repeats of the header are left out."""
        if source.rejects:
            line, reason = source.rejects[0]
            raise InputError(
                f"{source.name}, line {line}: the row {reason}. The file may be cut short or edited; "
                "restore the row, or download the file again."
            )
        if missing := [name for name in names if not source.find(name)]:
            raise InputError(
                f"{source.name}: there is no column {', '.join(missing)}. Use the file with all the columns "
                "that it was published with."
            )
        cells = ", ".join(f"coalesce({source.find(name)}, '') AS {sql.identifier(name)}" for name in names)
        with source.reading():
            text = db.sql(f"SELECT line_shift, {cells} FROM ({source.relation})").to_arrow_table()
        columns = cls(source.name, text.select(names), text["line_shift"].to_numpy() + np.arange(len(text)))
        columns = columns.where(columns._is_data())
        if not len(columns.lines):
            raise InputError(f"{source.name}: there are no rows under the header. Download the file again.")
        return columns

    def where(self, keep: np.ndarray) -> "Columns":
        return self if keep.all() else replace(self, text=self.text.filter(keep), lines=self.lines[keep])

    def cells(self, column: str) -> list[str | None]:
        """Trimmed text; None where the cell is blank or says that it is missing."""
        return [bare(cell) for cell in self.text[column].to_pylist()]

    def whole(self, column: str, most: int = _MOST) -> np.ndarray:
        """The column as numbers from 0 to `most`."""
        try:
            values: np.ndarray = pc.cast(self.text[column], pa.int32()).to_numpy()
        except pa.ArrowInvalid:
            values = self._spelled(column)
        if len(values) and (values.min() < 0 or values.max() > most):
            row = int(((values < 0) | (values > most)).argmax())
            limit = f" up to {most}" if most < _MOST else ""
            raise self.error(row, f"{column} is {self.text[column][row].as_py()!r}, not a whole number{limit}")
        return values

    def error(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {self.lines[row]}: {problem}. Use the file as it was published.")

    def _is_data(self) -> np.ndarray:
        is_data = np.zeros(len(self.lines), bool)
        for name in self.text.column_names:
            cells = pc.utf8_upper(pc.utf8_trim_whitespace(self.text[name]))
            is_data |= ~pc.is_in(cells, pa.array(["", name.upper()], cells.type)).to_numpy()
            if is_data.all():
                break
        return is_data

    def _spelled(self, column: str) -> np.ndarray:
        """Under the decimal mark that makes most cells whole; -1 where a cell is not."""
        coded = self.text[column].combine_chunks().dictionary_encode()
        meanings = [readings(bare(cell) or "") for cell in coded.dictionary.to_pylist()]
        numbers = np.array([[meaning.get(mark, -1) for meaning in meanings] for mark in ".,"], float)
        numbers[(numbers % 1 != 0) | (numbers > _MOST) | (numbers < 0)] = -1
        point, comma = numbers.astype(np.int32)[:, coded.indices.to_numpy()]
        if min(point.min(), comma.min()) >= 0 and (point != comma).any():
            row = int((point != comma).argmax())
            raise self.error(row, f"{column} could be {point[row]} or {comma[row]}")
        return point if (point < 0).sum() <= (comma < 0).sum() else comma


def blank_separated(lines: Sequence[str], name: str, fields: int, first_line: int = 1) -> list[np.ndarray]:
    try:
        table = np.loadtxt(lines, dtype=np.int32, comments=None, ndmin=2)
        if table.shape[1] == fields and table.min() >= 0:
            return list(table.T)
    except ValueError:
        pass
    rows = enumerate(map(str.split, lines), first_line)
    faulty = (number for number, words in rows if words and not _are_counts(words, fields))
    raise InputError(
        f"{name}, line {next(faulty, first_line)}: expected {fields} whole numbers with blanks between them. {_REMEDY}"
    )


def fixed_width(
    db: sql.Connection, lines: Sequence[str], name: str, spans: Sequence[tuple[int, int]]
) -> list[np.ndarray]:
    """The numbers at these spans. `db` must keep rows in order."""
    width = spans[-1][1]
    db.register("records", pa.table({"line": lines, "number": np.arange(len(lines)) + 1}))
    cells = ", ".join(
        f"coalesce(try_cast(substr(line, {start + 1}, {end - start}) AS INTEGER), -1) AS c{start}"
        for start, end in spans
    )
    query = (
        f"SELECT number, line SIMILAR TO '[ 0-9]{{{width - 1}}}[0-9]\\s*', {cells} FROM records WHERE trim(line) <> ''"
    )
    numbers, fits, *columns = db.sql(query).fetchnumpy().values()
    db.unregister("records")
    if (faulty := ~fits | (np.min(columns, axis=0) < 0)).any():
        raise InputError(
            f"{name}, line {numbers[faulty.argmax()]}: expected {len(spans)} whole numbers in {width} characters. "
            + _REMEDY
        )
    return columns


def _are_counts(words: list[str], fields: int) -> bool:
    return len(words) == fields and all(word.isascii() and word.isdigit() and len(word) < 10 for word in words)


def arrange(name: str, axes: Axes, values: np.ndarray) -> np.ndarray:
    """`values` indexed by `axes`. A row that is repeated unchanged counts once."""
    shape = tuple(len(codes) for _, codes in axes.values())
    place = np.zeros(len(values), np.int64)
    for label, (column, codes) in axes.items():
        place *= len(codes)
        place += _positions(name, label, column, np.asarray(codes))
    arranged = np.zeros((int(np.prod(shape)), *values.shape[1:]), np.int32)
    arranged[place] = values
    rows = np.bincount(place, minlength=len(arranged))
    if rows.min() == 0:
        raise InputError(
            f"{name}: there is no row for {_describe(axes, shape, rows.argmin())}. The file may be cut short "
            "or filtered; download it again."
        )
    if rows.max() > 1 and (differs := np.nonzero(arranged[place] != values)[0]).size:
        raise InputError(
            f"{name}: there are rows with different counts for {_describe(axes, shape, place[differs[0]])}. "
            "Keep each vintage in a file of its own, as published."
        )
    return arranged.reshape(*shape, *values.shape[1:])


def distinct(column: np.ndarray) -> np.ndarray:
    """The column's values, sorted."""
    return np.sort(pd.unique(column))


def _positions(name: str, label: str, column: np.ndarray, codes: np.ndarray) -> np.ndarray:
    lookup = np.full(codes.max() + 2, -1, np.int32)
    lookup[codes] = np.arange(len(codes))
    positions: np.ndarray = lookup.take(column, mode="clip")
    if positions.min() < 0:
        raise InputError(
            f"{name}: {label} {column[positions.argmin()]} is not a code of this layout. Use the file as it "
            "was published."
        )
    return positions


def _describe(axes: Axes, shape: tuple[int, ...], place: np.intp) -> str:
    positions = np.unravel_index(place, shape)
    return ", ".join(
        f"{label} {codes[int(position)]:0{5 if label == 'county' else 1}d}"
        for (label, (_, codes)), position in zip(axes.items(), positions, strict=True)
    )
