"""Why rows cannot be used. A reason names the column, never the value."""

import numpy as np
import pyarrow as pa

from pipeline.ingest.rows.cells import Cells, Coded
from pipeline.ingest.rows.columns import is_blank
from pipeline.ingest.rows.schemas import Part, part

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
            if name in self._cells.unreadable:
                problem = next(words for ending, words in _UNREADABLE.items() if name.endswith(ending))
                self.add(self._cells.unreadable[name], f"{self._cells.column_of(name)} {problem}")

    def required(self, name: str, values: pa.Array | np.ndarray) -> None:
        self.readable(name)
        self.add(is_blank(values), f"{self._cells.column_of(name)} is blank")

    @property
    def is_sound(self) -> np.ndarray:
        return self._indices < 0

    @property
    def reasons(self) -> pa.Array:
        return Coded(self._indices, self._reasons).texts()

    def rejects(self, is_counted: np.ndarray | bool = True) -> Part:
        return part("rejects", {"source_row": self._cells.lines, "reason": self.reasons}, ~self.is_sound & is_counted)
