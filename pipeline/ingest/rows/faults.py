"""Why rows cannot be used. A reason names the column, never the value."""

import numpy as np
import pyarrow as pa

from pipeline.ingest.rows.cells import Cells, Coded
from pipeline.ingest.rows.columns import is_blank
from pipeline.ingest.rows.schemas import Part, part
from pipeline.ingest.values.reading import Mark

_UNREADABLE = {
    "_id": "is in scientific notation, so its digits are lost",
    "_date": "is not a date",
    "_at": "is not a date",
    "_start": "is not a date",
    "diagnosis": "is not a code",
    "": "holds a value that it cannot have",
}


class Faults:
    """Keeps each row's first fault."""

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
