"""Delimited text. A regular file is read in place; any other is first rewritten as a regular one."""

import csv
from collections import deque
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from pipeline import sql
from pipeline.ingest.formats.dialect import Dialect, find_dialect
from pipeline.ingest.formats.encoding import lacks_last_line_end, numbered_lines
from pipeline.ingest.formats.regularity import is_regular
from pipeline.ingest.formats.source import CUT_SHORT, Opening, Source
from pipeline.ingest.limits import MAX_LINE_BYTES
from pipeline.notes import Note, Other
from pipeline.wording import counted

_MAX_LINES_IN_ROW = 200


def open_delimited(path: Path, opening: Opening) -> Source:
    """Open a UTF-8 file."""
    dialect = find_dialect(path, opening)
    columns = {f"c{index}": "VARCHAR" for index in range(len(dialect.header))}
    if is_regular(path, dialect):
        relation = f"SELECT 2 AS line_shift, * FROM {_read_csv(path, dialect.separator, columns, skip=1)}"
        return Source(opening.name, dialect.header, relation, dialect.separator)
    target = opening.new_file()
    rejects = _rewrite(path, target, dialect, opening)
    relation = f"FROM {_read_csv(target, dialect.separator, {'line_shift': 'BIGINT'} | columns, skip=0)}"
    titles = dialect.header_line - 1
    notes = (Note("Passed over {} above the header.", Other(titles, "line")),) if titles else ()
    return Source(opening.name, dialect.header, relation, dialect.separator, rejects, notes)


def _read_csv(path: Path, separator: str, columns: dict[str, str], skip: int) -> str:
    return (
        f"read_csv({sql.literal(sql.exact_path(path))}, columns = {columns}, delim = {sql.literal(separator)}, "
        f"""skip = {skip}, header = false, auto_detect = false, quote = '"', escape = '"', """
        f"compression = 'none', hive_partitioning = false, max_line_size = {2 * MAX_LINE_BYTES})"
    )


def _rewrite(path: Path, target: Path, dialect: Dialect, opening: Opening) -> list[tuple[int, str]]:
    """Write each sound row after its `line_shift`; return the others."""
    separator, width = dialect.separator, len(dialect.header)
    rejects: list[tuple[int, str]] = []
    lines = _Lines(numbered_lines(path, opening))
    written = 0
    with target.open("w", encoding="utf-8", newline="") as output:
        writer = csv.writer(output, delimiter=separator, lineterminator="\n")
        for number, line in lines:
            if number <= dialect.header_line or not line or line.isspace():
                continue
            if '"' not in line and line.count(separator) == width - 1:
                output.write(f"{number - written}{separator}{line}\n")
            else:
                if next(lines.peek(), None) is None and _is_unfinished(line, dialect) and lacks_last_line_end(path):
                    rejects.append((number, CUT_SHORT))
                    continue
                cells = _cells(line, lines, dialect)
                if not _fits(cells, dialect):
                    if any(map(str.strip, cells)):
                        rejects.append((number, f"has {counted(len(cells), 'field')} where the header has {width}"))
                    continue
                writer.writerow([number - written, *cells[:width], *[""] * (width - len(cells))])
            written += 1
    return rejects


class _Lines:
    """Numbered lines that can be looked ahead in."""

    def __init__(self, lines: Iterator[tuple[int, str]]) -> None:
        self._lines = lines
        self._ahead: deque[tuple[int, str]] = deque()

    def __iter__(self) -> Iterator[tuple[int, str]]:
        for line in self._lines:
            yield line
            while self._ahead:
                yield self._ahead.popleft()

    def peek(self) -> Iterator[str]:
        for index in range(_MAX_LINES_IN_ROW):
            if index == len(self._ahead):
                if (line := next(self._lines, None)) is None:
                    return
                self._ahead.append(line)
            yield self._ahead[index][1]

    def skip(self, count: int) -> None:
        for _ in range(count):
            self._ahead.popleft()


def _cells(line: str, lines: _Lines, dialect: Dialect) -> list[str]:
    """A row's cells. A quoted cell may span lines, but a stray quote never swallows the next rows."""
    texts = (f"{text}\n" for text in chain([line], lines.peek()))
    reader = csv.reader(texts, delimiter=dialect.separator, skipinitialspace=True, strict=not dialect.is_ragged)
    try:
        cells = next(reader)
        if _fits(cells, dialect):
            lines.skip(reader.line_num - 1)
            return cells
    except csv.Error:
        pass
    return next(csv.reader([line], delimiter=dialect.separator, skipinitialspace=True))


def _is_unfinished(line: str, dialect: Dialect) -> bool:
    """The line has too few cells, or ends inside quotes."""
    reader = csv.reader([line, ""], delimiter=dialect.separator, skipinitialspace=True)
    cells = next(reader)
    is_short = len(cells) < len(dialect.header) and any(map(str.strip, cells))
    return not dialect.is_ragged and (is_short or reader.line_num > 1)


def _fits(cells: list[str], dialect: Dialect) -> bool:
    width = len(dialect.header)
    has_width = dialect.is_ragged or width <= len(cells) <= width + dialect.surplus
    return has_width and not any(map(str.strip, cells[width:]))
