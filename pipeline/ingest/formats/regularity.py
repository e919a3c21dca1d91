"""Telling, at the speed of a file copy, whether DuckDB can read a delimited file as it stands."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pipeline.ingest.formats.dialect import Dialect
from pipeline.ingest.formats.encoding import blocks
from pipeline.ingest.limits import MAX_LINE_BYTES

_QUOTED = re.compile(rb'"[^"\r\n]*"')


def is_regular(path: Path, dialect: Dialect) -> bool:
    """The header is line 1, and each line has the same fields, the same ending and proper quotes."""
    with path.open("rb") as handle:
        header, first = handle.readline(MAX_LINE_BYTES), handle.readline(MAX_LINE_BYTES)
    ending = b"\r\n" if header.endswith(b"\r\n") else b"\n"
    if dialect.header_line != 1 or len(dialect.header) == 1 or not first or header.count(b"\r") >= len(ending):
        return False
    separator = dialect.separator.encode()
    if not _has_proper_quotes(header.removeprefix(b"\xef\xbb\xbf"), separator):
        return False
    row = separator * (len(dialect.header) + dialect.surplus - 1) + ending
    empty_end = separator * dialect.surplus + ending
    content = bytes(set(range(256)) - set(separator + b'"\r\n\0\x1a'))
    for lines in _whole_lines(path, len(header), ending):
        skeleton = lines.translate(None, content)
        if b'"' in skeleton:
            if not _has_proper_quotes(lines, separator):
                return False
            skeleton = _QUOTED.sub(b"", skeleton.replace(b'""', b""))
        count = len(skeleton) // len(row)
        if not count or skeleton != row * count or (dialect.surplus and lines.count(empty_end) != count):
            return False
    return True


def _whole_lines(path: Path, start: int, ending: bytes) -> Iterator[bytes]:
    """Blocks that end with a line. An empty one stands for a line that is too long."""
    rest = b""
    for block in blocks(path, start):
        lines, newline, tail = block.rpartition(b"\n")
        if len(rest) + (block.find(b"\n") if newline else len(block)) >= MAX_LINE_BYTES:
            yield b""
        if newline:
            yield b"".join((rest, lines, newline))
        rest = tail if newline else rest + tail
    if rest:
        yield rest + ending


def _has_proper_quotes(lines: bytes, separator: bytes) -> bool:
    """Quotes open at the start of a field and close at its end, or are doubled."""
    text = np.frombuffer(lines, np.uint8)
    quotes = np.flatnonzero(text == ord('"'))
    is_edge = np.zeros(256, bool)
    is_edge[list(separator + b'"\r\n')] = True
    # Before the first byte comes, by wrapping round, the last line's end.
    return len(quotes) % 2 == 0 and bool(is_edge[text[quotes[::2] - 1]].all() and is_edge[text[quotes[1::2] + 1]].all())
