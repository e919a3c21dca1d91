"""What every format is opened as: a header, and a relation of text cells."""

import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import duckdb
import numpy as np
import pyarrow as pa

from pipeline import sql
from pipeline.errors import InputError
from pipeline.notes import Note
from pipeline.settings.input import InputSettings
from pipeline.wording import listed, plain, suggestion

# The largest inputs that are read. Each is far above what real extracts hold.
MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 5_000
MAX_TITLE_ROWS = 100

BATCH_ROWS = 122_880
CUT_SHORT = "is cut short by the end of the file"
DAMAGED_PARQUET = "the Parquet file is damaged or cut short. Copy or export it again."


@dataclass(frozen=True)
class Opening:
    """What the reader of a format is given besides the file."""

    db: sql.Connection
    name: str
    """The file, as messages name it."""
    settings: InputSettings
    scratch: Path
    is_known: Callable[[str], bool]
    """Says whether a cell is a column name that the caller looks for, which tells a header from a title."""
    is_ragged: bool = False
    """Rows may lack empty cells at their end or have more, quotes may be loose, and notes may stand in the margin.
    In an export, each would be a sign of damage."""

    def new_file(self, suffix: str = "") -> Path:
        return self.scratch / f"{uuid.uuid4().hex}{suffix}"

    def known_columns(self, source: "Source") -> int:
        return sum(map(self.is_known, set(source.header)))

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{f', line {line}' if line else ''}: {problem}")


@dataclass(frozen=True)
class Source:
    """An opened table."""

    name: str
    header: tuple[str, ...]
    relation: str
    """A query with the text columns `c0`, `c1`, ... and `line_shift`, in the file's order.

    A row's line is its position in the relation, from 0, plus its `line_shift`. Numbering the rows in the
    query itself would keep DuckDB to one thread.
    """
    separator: str = ""
    """Empty unless the file is delimited text."""
    rejects: list[tuple[int, str]] = field(default_factory=list)
    """The line and the fault of each row that the relation leaves out."""
    notes: tuple[str, ...] = ()
    is_sas: bool = False
    is_fixed_width: bool = False
    is_parquet: bool = False
    sheet: str = ""
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)
    """Stata's value labels, by the column's position and the code. The relation holds the codes."""

    def __post_init__(self) -> None:
        check_width(self.name, len(self.header))

    @property
    def is_cut(self) -> bool:
        """The file ends in the middle of a row."""
        return bool(self.rejects) and self.rejects[-1][1] == CUT_SHORT

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Wraps a query of the relation. A Parquet file is read in place, so damaged pages show only then."""
        try:
            yield
        except (duckdb.Error, OSError, UnicodeError) as error:  # Arrow's stream passes DuckDB's errors on as OSError
            if not self.is_parquet or isinstance(error, duckdb.OutOfMemoryException | duckdb.InterruptException):
                raise
            raise InputError(f"{self.name}: {DAMAGED_PARQUET}") from None

    def batches(self, db: sql.Connection, columns: Sequence[str]) -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
        """Some columns of the relation, in the file's order, with each row's `line_shift`."""
        db.execute("SET preserve_insertion_order = true")
        with self.reading():
            rows = db.sql(f"SELECT line_shift, {', '.join(columns)} FROM ({self.relation})")
            for batch in rows.to_arrow_reader(BATCH_ROWS):
                yield batch.drop_columns("line_shift"), batch["line_shift"].to_numpy()

    def with_labels(self, positions: Collection[int], noted: Sequence[int]) -> Self:
        """With these columns' labels in place of their codes."""
        changes = []
        for position in positions:
            labels = self.labels[position]
            codes, texts = (", ".join(map(sql.literal, side)) for side in (labels, labels.values()))
            changes.append(f"coalesce(MAP([{codes}], [{texts}])[c{position}], c{position}) AS c{position}")
        relation = f"SELECT * REPLACE ({', '.join(changes)}) FROM ({self.relation})" if changes else self.relation
        names = listed(self.header[position] for position in noted)
        notes = [Note("Read the value labels of {} in place of their codes.", names)] if noted else []
        return replace(self, relation=relation, notes=(*self.notes, *notes), labels={})

    def find(self, name: str) -> str | None:
        """The relation's column for a name in the header: the exact one, else whatever its case and punctuation."""
        found = [index for index, title in enumerate(self.header) if title == name] or [
            index for index, title in enumerate(self.header) if plain(title) == plain(name) != ""
        ]
        if len(found) > 1:
            raise repeated_column(self.name, name, found)
        return f"c{found[0]}" if found else None

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        if found := self.find(name):
            return found
        remedy = suggestion(name, self.header, "Check the header row, and the spelling of the name.")
        raise InputError(f"{self.name}: there is no column {name}. {remedy}")


def repeated_column(name: str, column: str, positions: list[int]) -> InputError:
    return InputError(
        f"{name}: columns {positions[0] + 1} and {positions[1] + 1} of the header are both named {column}. "
        "Remove or rename one."
    )


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{name}: it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer columns.")
