"""Finding a delimited file's separator and header."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from pipeline.ingest.formats.encoding import numbered_lines
from pipeline.ingest.formats.source import Opening, check_width
from pipeline.ingest.limits import MAX_LINE_BYTES, MAX_TITLE_ROWS

SEPARATORS = (",", ";", "\t", "|", "^", "~")
ANY_SEPARATOR = re.compile(f"[{re.escape(''.join(SEPARATORS))}]")
_SAMPLE_LINES = MAX_TITLE_ROWS + 100
_SEARCHED_LINES = 2_000

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))

Record = tuple[int, list[str]]
"""The line that a row ends on, and its cells."""


@dataclass(frozen=True)
class Dialect:
    separator: str
    header: tuple[str, ...]
    header_line: int
    surplus: int
    """Empty fields that rows may have beyond the last named column."""
    is_ragged: bool


def find_dialect(path: Path, opening: Opening) -> Dialect:
    """Prefer the header with most known names, then the separator that splits most rows alike."""
    lines = [f"{line}\n" for _, line in islice(numbered_lines(path, opening), _SAMPLE_LINES)]
    readings = []
    for separator in SEPARATORS:
        if separator == "," or any(separator in line for line in lines):
            records = _records(lines, separator)
            if records:
                known, start = _find_header(records, opening)
                readings.append(((known, *_evenness(records[start:])), separator, records[start:]))
    if not any(known for (known, *_), *_ in readings):
        _refuse_late_header(path, opening)
    if not readings:
        raise opening.error("the file is empty. Export it again, or remove it.")
    _, separator, ((line, cells), *rows) = max(readings, key=lambda reading: reading[0])
    header = [" ".join(cell.split()) for cell in cells]
    while not (header[-1] or opening.is_ragged):
        header.pop()
    check_width(opening.name, len(header))
    # One long row among many is more likely shifted by a stray separator than ended by one.
    widths = Counter(len(row) for _, row in rows)
    usual = [width for width, count in widths.items() if count * 10 >= len(rows)]
    return Dialect(separator, tuple(header), line, max([len(cells), *usual]) - len(header), opening.is_ragged)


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
        return [(reader.line_num, row) for row in reader if _filled(row)]
    except csv.Error:  # a quote that is never closed
        return [(number, line.split(separator)) for number, line in enumerate(lines, 1) if line.strip()]


def _find_header(records: list[Record], opening: Opening) -> tuple[int, int]:
    """How many known names the header has, and its place among the records."""
    rows = [row for _, row in records[: MAX_TITLE_ROWS + 1]]
    typical = sorted(_filled(row) for _, row in records)[len(records) // 2]
    scores = [(len({cell for cell in set(row) if opening.is_known(cell)}), _filled(row) >= typical) for row in rows]
    best = max(scores)
    return best[0], scores.index(best)


def _evenness(records: list[Record]) -> tuple[float, int]:
    width = len(records[0][1])
    alike = sum(len(row) in (width - 1, width, width + 1) and len(row) > 1 for _, row in records)
    return round(alike / len(records), 1), width


def _filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell and not cell.isspace())
