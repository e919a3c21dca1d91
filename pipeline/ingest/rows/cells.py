"""A batch of a file's rows, read field by field, and why some cannot be used."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.layouts.matching import Match
from pipeline.ingest.rows import arrays
from pipeline.ingest.rows.arrays import is_blank
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.rows.schemas import Part, part
from pipeline.ingest.rows.tally import CODED_FIELDS, Finding, Tally, count_unrecognised
from pipeline.ingest.values.dates import DAY_SECONDS, EPOCH
from pipeline.ingest.values.reading import Mark

_LONG_AGO = (date(1900, 1, 1) - EPOCH).days

_UNREADABLE = {
    "_id": "is in scientific notation, so its digits are lost",
    "_date": "is not a date",
    "_at": "is not a date",
    "_start": "is not a date",
    "diagnosis": "is not a code",
    "": "holds a value that it cannot have",
}


class Coded(NamedTuple):
    """Cells as positions in a list of distinct values; -1 is blank. One row of `indices` for each column."""

    indices: np.ndarray
    values: list[str | float]

    def numbers(self) -> np.ndarray:
        """NaN where blank."""
        return np.array([*self.values, np.nan], float)[self.indices]

    def texts(self) -> pa.Array:
        """Of indices in one dimension."""
        indices = pa.array(self.indices, pa.int32(), mask=self.indices < 0)
        return pa.DictionaryArray.from_arrays(indices, pa.array(self.values, pa.string()), safe=False)


@dataclass(frozen=True)
class Cells:
    """A field that the file lacks reads as its layout's constant, or as blank."""

    batch: pa.RecordBatch
    """The text columns `c0`, `c1`, ... that the layout uses."""
    lines: np.ndarray
    header: Sequence[str]
    match: Match
    readers: Readers
    tally: Tally
    marked: dict[tuple[Mark, str], dict[int, np.ndarray]] = field(default_factory=dict)
    """By mark and field, for the fields read so far: which rows have such a cell in each of `raw`'s columns."""

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return name in self.match.places

    def column_of(self, name: str, index: int = 0) -> str:
        """How messages name a field, or one of `raw`'s columns."""
        return self.header[self.match.places[name][index][1]] if self.has(name) else name

    def where(self, is_kept: np.ndarray) -> "Cells":
        if is_kept.all():
            return self
        return replace(self, batch=self.batch.filter(is_kept), lines=self.lines[is_kept], marked={})

    def raw(self, name: str) -> list[pa.Array]:
        """The field's columns as they stand, in order of preference."""
        if self.has(name):
            return [self.batch[f"c{position}"] for _, position in self.match.places[name]]
        return [pa.repeat(pa.scalar(self.match.layout.constants.get(name), pa.string()), len(self))]

    def texts(self, name: str) -> pa.Array:
        indices, values = self.coded(name)
        return Coded(first_filled(indices), values).texts()

    def numbers(self, name: str) -> np.ndarray:
        indices, values = self.coded(name)
        return Coded(first_filled(indices), values).numbers()

    def reread(self, name: str, reader: str) -> np.ndarray:
        """A field's numbers by the reader of another name."""
        indices, values = replace(self, tally=Tally(), marked={})._read(
            [(reader, text) for text in self._recoded(name)]
        )
        return Coded(first_filled(indices), values).numbers()

    def days(self, name: str) -> np.ndarray:
        """Days from 1970, whatever the time of day."""
        days = self.moments(name)[0]
        if name == "start_date" and self.match.layout.kind == "patients":
            # Cover "from 1900-01-01" has no known start. With such an end too, the row states no cover at all.
            is_open = np.isnan(days) & self.is_marked(Mark.LONG_AGO, name)
            if is_open.any():
                apart = replace(self, tally=Tally(), marked={})
                apart.moments("end_date")
                return np.where(is_open & ~apart.is_marked(Mark.LONG_AGO, "end_date"), _LONG_AGO, days)
        return days

    def moments(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Days from 1970, and seconds into the day where a time is given."""
        days, seconds = np.full((2, len(self)), np.nan)
        for index, text in enumerate(self._recoded(name)):
            own_days, own_seconds = self._moments(name, index, text)
            is_open = np.isnan(days)
            days, seconds = np.where(is_open, own_days, days), np.where(is_open, own_seconds, seconds)
        return days, seconds

    def results(self, name: str) -> np.ndarray:
        """Measured values."""
        text, *others = self._recoded(name)
        is_plain = not others and self.readers.conventions.decimal_mark == "."
        if is_plain and (numbers := arrays.plain_numbers(text)) is not None:
            self.mark(Mark.DECIMAL_POINT, name, np.abs(numbers * 100 - np.round(numbers) * 100) >= 1)
            return numbers
        return self.numbers(name)

    def identifiers(self, name: str, width: int = 0) -> pa.Array:
        """As text. All-digit ones are padded with zeros to `width`."""
        text = None
        for index, cells in enumerate(self._recoded(name)):
            own, is_lost, is_word = arrays.identifiers(
                cells, self.match.layout.fillers, self.readers.codes(name).values()
            )
            is_open = True if text is None else arrays.is_blank(text)
            self.mark(Mark.UNREADABLE, name, is_lost & is_open, index)
            self.mark(Mark.MISSING_WORD, name, is_word & is_open, index)
            text = own if text is None else pc.coalesce(text, own)
        if width:
            is_short = pc.and_(pc.ascii_is_decimal(text), pc.less(pc.binary_length(text), width))
            if self.mark(Mark.ZEROS_RESTORED, name, arrays.truth(is_short)):
                text = pc.if_else(is_short, pc.ascii_lpad(text, width, "0"), text)
        return text

    def coded(self, *names: str) -> Coded:
        """Every column of these fields, in one list of values."""
        if not any(self.has(name) or name in self.match.layout.constants for name in names):
            return Coded(np.full((len(names), len(self)), -1, np.int32), [])
        return self._read([(name, text) for name in names for text in self._recoded(name)])

    def slot_numbers(self, name: str) -> list[int]:
        """The slot of each of `raw`'s columns."""
        return [number for number, _ in self.match.places.get(name, [(1, 0)])]

    def slots(self, name: str, numbers: Sequence[int], is_date: bool = False) -> np.ndarray:
        """A field's numbers, a row for each of the slots asked for."""
        own = np.array(self.slot_numbers(name))
        if not is_date:
            indices, values = self.coded(name)
            return Coded(np.stack([first_filled(indices[own == number]) for number in numbers]), values).numbers()
        days = np.full((len(numbers), len(self)), np.nan)
        for index, text in enumerate(self._recoded(name)):
            if text.null_count < len(text):
                found = self._moments(name, index, text)[0]
                for row in np.flatnonzero(np.array(numbers) == own[index]):
                    days[row] = np.where(np.isnan(days[row]), found, days[row])
        return days

    def mark(self, mark: Mark, name: str, is_marked: np.ndarray, first: int = 0) -> bool:
        """Count the marked cells, in a row of `is_marked` for each of `raw`'s columns from the `first` on.

        Returns whether there are any.
        """
        if not is_marked.any():
            return False
        for index, rows in enumerate(np.atleast_2d(is_marked), first):
            if count := int(np.count_nonzero(rows)):
                self.tally.find(mark, name, Finding(int(self.lines[rows.argmax()]), self.column_of(name, index), count))
                self.marked.setdefault((mark, name), {})[index] = rows
        return True

    def is_marked(self, mark: Mark, name: str) -> np.ndarray:
        """The rows in which a field, which has been read, has such a cell."""
        return np.any([np.zeros(len(self), bool), *self.marked.get((mark, name), {}).values()], axis=0)

    def _recoded(self, name: str) -> list[pa.Array]:
        """`raw`, with what the field's own codes stand for. Every way of reading a field starts here."""
        if not self.readers.codes(name):
            return self.raw(name)
        return [arrays.rewritten(text, self.readers.recoder(name)) for text in self.raw(name)]

    def _moments(self, name: str, index: int, text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
        """Of one column, on the hospitals' clocks."""
        if parsed := arrays.iso_moments(text):
            days, (seconds, offset) = parsed
        else:
            dates, (seconds, offset) = arrays.split_time(text)
            counted = self._read([(name, dates)], index).numbers()[0]
            days = np.floor(counted)
            seconds = np.where(counted > days, np.round((counted - days) * DAY_SECONDS), seconds)
            seconds[np.isnan(days)] = np.nan
        conventions, column = self.readers.conventions, self.column_of(name, index)
        is_zoned = ~np.isnan(offset + seconds)
        if (seconds > 0).any():
            self.tally.timed_columns.add(column)
            self.mark(Mark.UTC, name, (offset == 0) & (seconds > 0), index)
        elif (seconds == 0).any() and (name == "observed_at" or (conventions.time_zone and is_zoned.any())):
            self.tally.midnight_columns.add(column)
        if column in conventions.bare_dates:
            return days, np.full(len(self), np.nan)
        if conventions.time_zone and is_zoned.any():
            return arrays.in_zone(days, arrays.Times(seconds, offset), conventions.time_zone)
        return days, seconds

    def _read(self, texts: list[tuple[str, pa.Array]], first: int = 0) -> Coded:
        distinct, indices = arrays.encode([text for _, text in texts])
        names = np.array([name for name, _ in texts])
        readings = list(map(self.readers.reader(texts[0][0]), distinct))
        for mark in {mark for reading in readings for mark in reading.marks}:
            is_marked = np.array([*(mark in reading.marks for reading in readings), False])[indices]
            for name in dict.fromkeys(names.tolist()):
                self.mark(mark, name, is_marked[names == name], first)
        if (name := texts[0][0]) in CODED_FIELDS:
            self.tally.unrecognised[name].update(count_unrecognised(distinct, readings, indices))
        values: dict[str | float, int] = {}
        positions = [-1 if value is None else values.setdefault(value, len(values)) for value, _ in readings]
        if len(values) < len(positions):
            indices = np.array([*positions, -1], np.int32)[indices]
        return Coded(indices, list(values))


def first_filled(indices: np.ndarray) -> np.ndarray:
    """Each row's first cell that is not blank, among columns that stand in for each other."""
    chosen: np.ndarray = indices[0] if len(indices) else np.full(indices.shape[1], -1, np.int32)
    for others in indices[1:]:
        chosen = np.where(chosen < 0, others, chosen)
    return chosen


class Faults:
    """Keeps each row's first fault. A reason names the column, never the value."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._reasons: list[str | float] = []
        self._indices = np.full(len(cells), -1, np.int32)

    def add(self, has_fault: np.ndarray, reason: str) -> None:
        if (is_new := has_fault & self.is_sound).any():
            self._indices[is_new] = len(self._reasons)
            self._reasons.append(reason)

    def readable(self, *names: str) -> None:
        """These fields, which have been read, may be blank but must not be garbled."""
        for name in names:
            problem = next(words for ending, words in _UNREADABLE.items() if name.endswith(ending))
            self._add_marked(Mark.UNREADABLE, name, problem)

    def required(self, name: str, values: pa.Array | np.ndarray) -> None:
        self.readable(name)
        is_absent = is_blank(values)
        self._add_marked(Mark.PLACEHOLDER, name, "is a placeholder for no date, as 9999-12-31 is", is_absent)
        self._add_marked(Mark.MISSING_WORD, name, "is a word for a missing value, as NA is", is_absent)
        self.add(is_absent, f"{self._cells.column_of(name)} is blank")

    def _add_marked(self, mark: Mark, name: str, problem: str, applies: np.ndarray | bool = True) -> None:
        for index, rows in self._cells.marked.get((mark, name), {}).items():
            self.add(rows & applies, f"{self._cells.column_of(name, index)} {problem}")

    @property
    def is_sound(self) -> np.ndarray:
        return self._indices < 0

    @property
    def reasons(self) -> pa.Array:
        return Coded(self._indices, self._reasons).texts()

    def rejects(self, is_counted: np.ndarray | bool = True) -> Part:
        return part("rejects", {"source_row": self._cells.lines, "reason": self.reasons}, ~self.is_sound & is_counted)
