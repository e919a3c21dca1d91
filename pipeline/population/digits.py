"""Text that holds whole numbers only, read and written a column at a time."""

import io
from collections.abc import Sequence
from functools import cache

import numpy as np

from pipeline.errors import InputError

_BLANK, _ZERO, _NEWLINE = b" 0\n"
Span = tuple[int, int]


def blank_separated(text: bytes, name: str, fields: int, first_line: int = 1) -> list[np.ndarray]:
    """The columns of lines that each hold `fields` numbers between blanks."""
    grid = _grid(text)
    if grid is not None:
        edges = np.flatnonzero(np.diff(np.r_[0, grid.max(axis=1) > _BLANK, 0]))
        columns = [_column(grid[start:end]) for start, end in edges.reshape(-1, 2)]
        if len(columns) == fields and all(is_number.all() for _, is_number in columns):
            return [values for values, _ in columns]
    try:
        table = np.loadtxt(io.BytesIO(text), dtype=np.int32, comments=None, ndmin=2)
        if table.shape[1] == fields and table.min() >= 0:
            return list(table.T)
    except ValueError:
        pass
    lines = enumerate((line.split() for line in text.splitlines()), first_line)
    faulty = (number for number, words in lines if words and not _are_counts(words, fields))
    raise InputError(
        f"{name}, line {next(faulty, first_line)}: expected {fields} whole numbers with blanks between them. "
        "The file may be cut short or edited; download it again."
    )


def fixed_width(text: bytes, name: str, spans: Sequence[Span]) -> list[np.ndarray]:
    """The right-aligned numbers at these spans of each line."""
    width = spans[-1][1]
    grid = _grid(text)
    if grid is None or len(grid) < width or grid[width:].max(initial=0) > _BLANK:
        lines = [line.rstrip() for line in text.splitlines()]
        # A line of another length is left blank, and so reported below.
        grid = _grid(b"".join((line if len(line) == width else b" " * width) + b"\n" for line in lines))
        assert grid is not None
    columns = []
    for start, end in spans:
        values, is_number = _column(grid[start:end])
        if not is_number.all():
            raise InputError(
                f"{name}, line {is_number.argmin() + 1}: expected {width} characters, with a whole number in "
                f"columns {start + 1}-{end}. The file may be cut short or edited; download it again."
            )
        columns.append(values)
    return columns


def right_aligned(values: np.ndarray) -> np.ndarray:
    """Numbers under 100 million as eight bytes of text each, along a new last axis."""
    alone, padded = _four_digits()
    high, low = np.divmod(values, 10_000)
    halves = np.empty((*values.shape, 2), np.uint32)
    halves[..., 0] = np.where(high > 0, alone[high], np.frombuffer(b"    ", np.uint32))
    halves[..., 1] = np.where(high > 0, padded[low], alone[low])
    return halves.view(np.uint8)


@cache
def _four_digits() -> tuple[np.ndarray, np.ndarray]:
    alone, padded = (b"".join(form % number for number in range(10_000)) for form in (b"%4d", b"%04d"))
    return np.frombuffer(alone, np.uint32), np.frombuffer(padded, np.uint32)


def _are_counts(words: list[bytes], fields: int) -> bool:
    return len(words) == fields and all(word.isdigit() and len(word) < 10 for word in words)


def _grid(text: bytes) -> np.ndarray | None:
    """A row for each character position and a column for each line, if all lines are of one length."""
    length = text.find(b"\n") + 1
    if not length or len(text) % length:
        return None
    lines = np.frombuffer(text, np.uint8).reshape(-1, length)
    return np.ascontiguousarray(lines.T) if (lines[:, -1] == _NEWLINE).all() else None


def _column(characters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each line's value, and whether it is blanks followed by digits."""
    values = np.zeros(characters.shape[1], np.int32)
    has_begun = np.zeros(len(values), bool)
    is_number = np.full(len(values), len(characters) < 10)
    for position in characters:
        digit = position - np.uint8(_ZERO)
        is_digit = digit < 10
        is_number &= is_digit | ((position == _BLANK) & ~has_begun)
        has_begun |= is_digit
        values *= 10
        values += digit * is_digit
    return values, is_number & has_begun
