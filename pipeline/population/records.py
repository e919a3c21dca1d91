"""Lines of whole numbers as columns, or the first line that is something else."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from pipeline import sql
from pipeline.errors import InputError

_REMEDY = "The file may be cut short or edited; download it again."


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
