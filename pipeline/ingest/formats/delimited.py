"""Delimited text. A regular file is read in place; any other is first rewritten as a regular one."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from pipeline import sql
from pipeline.ingest.formats.source import (
    BATCH_ROWS,
    CUT_SHORT,
    MAX_LINE_BYTES,
    MAX_TITLE_ROWS,
    Opening,
    Source,
    check_width,
)
from pipeline.ingest.formats.unpacking import blocks, lacks_last_line_end, numbered_lines
from pipeline.notes import Note, Other
from pipeline.wording import counted

SEPARATORS = (",", ";", "\t", "|", "^", "~")
ANY_SEPARATOR = re.compile(f"[{re.escape(''.join(SEPARATORS))}]")
_SAMPLE_LINES = MAX_TITLE_ROWS + 100
_SEARCHED_LINES = 2_000

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))

Record = tuple[int, list[str]]
"""The line that a row ends on, and its cells."""

_MAX_LINES_IN_ROW = 200
_BATCH_BYTES = 1 << 24

_QUOTED = re.compile(rb'"[^"\r\n]*"')


@dataclass(frozen=True)
class Dialect:
    separator: str
    header: tuple[str, ...]
    header_line: int
    surplus: int
    """Empty fields that rows may have beyond the last named column."""
    is_ragged: bool


def find_dialect(path: Path, opening: Opening) -> Dialect:
    lines = [f"{line}\n" for _, line in islice(numbered_lines(path, opening), _SAMPLE_LINES)]
    separator, records = split_table(lines, opening.is_known)
    if not (records and any(map(opening.is_known, records[0][1]))):
        _refuse_late_header(path, opening)
    if not records:
        raise opening.error("the file is empty. Export it again, or remove it.")
    (line, cells), *rows = records
    header = [" ".join(cell.split()) for cell in cells]
    while not (header[-1] or opening.is_ragged):
        header.pop()
    check_width(opening.name, len(header))
    # One long row among many is more likely shifted by a stray separator than ended by one.
    widths = Counter(len(row) for _, row in rows)
    usual = [width for width, count in widths.items() if count * 10 >= len(rows)]
    return Dialect(separator, tuple(header), line, max([len(cells), *usual]) - len(header), opening.is_ragged)


def split_table(lines: list[str], is_known: Callable[[str], bool]) -> tuple[str, list[Record]]:
    """The separator, and the records from the header on.

    Prefers the header with most known names, then the separator that splits most rows alike.
    """
    readings = []
    for separator in SEPARATORS:
        if (separator == "," or any(separator in line for line in lines)) and (records := _records(lines, separator)):
            known, start = _find_header(records, is_known)
            readings.append(((known, *_evenness(records[start:])), separator, records[start:]))
    return max(readings, key=lambda reading: reading[0])[1:] if readings else (",", [])


def _refuse_late_header(path: Path, opening: Opening) -> None:
    for number, line in islice(numbered_lines(path, opening), MAX_TITLE_ROWS, _SEARCHED_LINES):
        cells = {cell for cell in ANY_SEPARATOR.split(line) if not cell.isdigit()}
        if sum(map(opening.is_known, cells)) > 1:
            raise opening.error(
                f"this seems to be the header, and the limit is {MAX_TITLE_ROWS} rows above it. Remove those rows.",
                number,
            )


def _records(lines: list[str], separator: str) -> list[Record]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error:  # a quote that is never closed
        return [(number, line.split(separator)) for number, line in enumerate(lines, 1) if line.strip()]


def _find_header(records: list[Record], is_known: Callable[[str], bool]) -> tuple[int, int]:
    """How many known names the header has, and its place among the records."""
    rows = [row for _, row in records[: MAX_TITLE_ROWS + 1]]
    filled, known = [_filled(row) for _, row in records], set(filter(is_known, set(chain(*rows))))
    typical = sorted(filled)[len(records) // 2]
    scores = [(len(known.intersection(row)), count >= typical) for row, count in zip(rows, filled, strict=False)]
    best = max(scores)
    return best[0], scores.index(best)


def _evenness(records: list[Record]) -> tuple[float, int]:
    width = len(records[0][1])
    alike = sum(len(row) in (width - 1, width, width + 1) and len(row) > 1 for _, row in records)
    return round(alike / len(records), 1), width


def _filled(row: list[str]) -> int:
    return len(row) - [*map(str.strip, row)].count("")


@dataclass(frozen=True, kw_only=True)
class _RegularText(Source):
    """A row is a line. Arrow makes batches of them in half the time that DuckDB takes."""

    path: Path
    dialect: Dialect

    def batches(self, db: sql.Connection, columns: Sequence[str]) -> Iterator[tuple[pa.RecordBatch, np.ndarray]]:
        names = [f"c{index}" for index in range(len(self.header) + self.dialect.surplus)]
        has_threads = self.path.stat().st_size > MAX_LINE_BYTES and sql.threads(db) > 1
        options = (
            pyarrow.csv.ReadOptions(column_names=names, block_size=MAX_LINE_BYTES, use_threads=has_threads),
            pyarrow.csv.ParseOptions(delimiter=self.dialect.separator),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(columns, pa.string()),
                include_columns=columns,
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
        with self.path.open("rb") as handle:
            handle.readline()
            while lines := handle.read(_BATCH_BYTES) + handle.readline():
                rows = pyarrow.csv.read_csv(pa.BufferReader(lines), *options)
                for batch in rows.combine_chunks().to_batches(BATCH_ROWS):
                    yield batch, np.full(len(batch), 2)


def open_delimited(path: Path, opening: Opening) -> Source:
    """Open a UTF-8 file."""
    dialect = find_dialect(path, opening)
    columns = {f"c{index}": "VARCHAR" for index in range(len(dialect.header))}
    if is_regular(path, dialect):
        relation = f"SELECT 2 AS line_shift, * FROM {_read_csv(path, dialect.separator, columns, skip=1)}"
        return _RegularText(opening.name, dialect.header, relation, dialect.separator, path=path, dialect=dialect)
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
    (lines,) = tee(numbered_lines(path, opening), 1)
    written = 0
    with target.open("w", encoding="utf-8", newline="") as output:
        writer = csv.writer(output, delimiter=separator, lineterminator="\n")
        for number, line in lines:
            if number <= dialect.header_line or not line or line.isspace():
                continue
            if '"' not in line and line.count(separator) == width - 1:
                output.write(f"{number - written}{separator}{line}\n")
            else:
                if next(_ahead(lines), None) is None and _is_unfinished(line, dialect) and lacks_last_line_end(path):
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


def _ahead(lines: Iterator[tuple[int, str]]) -> Iterator[str]:
    """The next lines of a `tee`, which stays where it is."""
    return (text for _, text in islice(tee(lines)[1], _MAX_LINES_IN_ROW))


def _cells(line: str, lines: Iterator[tuple[int, str]], dialect: Dialect) -> list[str]:
    """A row's cells. A quoted cell may span lines, but a stray quote never swallows the next rows."""
    texts = (f"{text}\n" for text in chain([line], _ahead(lines)))
    reader = csv.reader(texts, delimiter=dialect.separator, skipinitialspace=True, strict=not dialect.is_ragged)
    try:
        cells = next(reader)
        if _fits(cells, dialect):
            for _ in range(reader.line_num - 1):
                next(lines)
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


def is_regular(path: Path, dialect: Dialect) -> bool:
    """Whether DuckDB can read the file as it stands, told at the speed of a file copy.

    The header is line 1, and each line has the same fields, the same ending and proper quotes.
    """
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
        if not count or skeleton != row * count or (empty_end != b"\n" and lines.count(empty_end) != count):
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
