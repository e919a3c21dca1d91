"""A batch of a file's rows, read field by field."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.layouts.matching import Match
from pipeline.ingest.rows import columns
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.rows.tally import Finding, Tally
from pipeline.ingest.values.reading import Mark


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
    unreadable: dict[str, np.ndarray] = field(default_factory=dict)
    """For the fields read so far that have such cells, which rows do."""

    def __len__(self) -> int:
        return len(self.lines)

    def has(self, name: str) -> bool:
        return name in self.match.places

    def column_of(self, name: str) -> str:
        """How messages name a field."""
        return self.header[self.match.places[name][0][1]] if self.has(name) else name

    def where(self, is_kept: np.ndarray) -> "Cells":
        if is_kept.all():
            return self
        return replace(self, batch=self.batch.filter(is_kept), lines=self.lines[is_kept], unreadable={})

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

    def days(self, name: str) -> np.ndarray:
        """Days from 1970, whatever the time of day."""
        return self.moments(name)[0]

    def moments(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Days from 1970, and seconds into the day where a time is given."""
        days, seconds = np.full((2, len(self)), np.nan)
        for text in self.raw(name):
            if (parsed := columns.iso_moments(text)) is None:
                dates, times = columns.split_time(text)
                parsed = self._read([(name, dates)]).numbers()[0], times
            is_open = np.isnan(days)
            days, seconds = np.where(is_open, parsed[0], days), np.where(is_open, parsed[1], seconds)
        return days, seconds

    def results(self, name: str) -> np.ndarray:
        """Measured values."""
        text, *others = self.raw(name)
        is_plain = not others and self.readers.habits.decimal_mark == "."
        if is_plain and (numbers := columns.plain_numbers(text)) is not None:
            self.mark(Mark.DECIMAL_POINT, name, np.abs(numbers * 100 - np.round(numbers) * 100) >= 1)
            return numbers
        return self.numbers(name)

    def identifiers(self, name: str, width: int = 0) -> pa.Array:
        """As text. All-digit ones are padded with zeros to `width`."""
        cleaned = [columns.identifiers(text, self.match.layout.fillers) for text in self.raw(name)]
        text = pc.coalesce(*(text for text, _ in cleaned))
        self.mark(Mark.UNREADABLE, name, cleaned[0][1])
        if width:
            is_short = pc.and_(pc.ascii_is_decimal(text), pc.less(pc.binary_length(text), width))
            if self.mark(Mark.ZEROS_RESTORED, name, columns.truth(is_short)):
                text = pc.if_else(is_short, pc.ascii_lpad(text, width, "0"), text)
        return text

    def coded(self, *names: str) -> Coded:
        """Every column of these fields, in one list of values."""
        if not any(self.has(name) or name in self.match.layout.constants for name in names):
            return Coded(np.full((len(names), len(self)), -1, np.int32), [])
        return self._read([(name, text) for name in names for text in self.raw(name)])

    def slot_numbers(self, name: str) -> list[int]:
        """The slot of each of `raw`'s columns."""
        return [number for number, _ in self.match.places.get(name, [(1, 0)])]

    def slots(self, name: str, numbers: Sequence[int], is_date: bool = False) -> np.ndarray:
        """A field's numbers, a row for each of the slots asked for."""
        if is_date:
            indices, values = self._read([(name, columns.split_time(text)[0]) for text in self.raw(name)])
        else:
            indices, values = self.coded(name)
        own = np.array(self.slot_numbers(name))
        rows = [first_filled(indices[own == number]) for number in numbers]
        return Coded(np.stack(rows), values).numbers()

    def mark(self, mark: Mark, name: str, is_marked: np.ndarray) -> bool:
        """Count the marked cells, in one row of `is_marked` for each column. Returns whether there are any."""
        if not is_marked.any():
            return False
        rows = np.atleast_2d(is_marked).any(axis=0)
        self.tally.find(mark, name, Finding(int(self.lines[rows.argmax()]), self.column_of(name), int(is_marked.sum())))
        if mark is Mark.UNREADABLE:
            self.unreadable[name] = np.logical_or(self.unreadable.get(name, False), rows)
        return True

    def _read(self, texts: list[tuple[str, pa.Array]]) -> Coded:
        distinct, indices = columns.encode([text for _, text in texts])
        names = np.array([name for name, _ in texts])
        readings = list(map(self.readers[texts[0][0]], distinct))
        for mark in {mark for reading in readings for mark in reading.marks}:
            is_marked = np.array([*(mark in reading.marks for reading in readings), False])[indices]
            for name in dict.fromkeys(names.tolist()):
                self.mark(mark, name, is_marked[names == name])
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
