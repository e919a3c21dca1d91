"""A table's columns as whole numbers, however a spreadsheet spelled them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.ingest.values.missing import bare
from pipeline.ingest.values.numbers import readings

_MOST = 2**31 - 1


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
        positions = {name: source.position(name) for name in names}
        if missing := [name for name, position in positions.items() if position is None]:
            raise InputError(
                f"{source.name}: there is no column {', '.join(missing)}. Use the file with all the columns "
                "that it was published with."
            )
        cells = ", ".join(f"coalesce(c{at}, '') AS {sql.identifier(name)}" for name, at in positions.items())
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
        best: np.ndarray = point if (point < 0).sum() <= (comma < 0).sum() else comma
        return best
