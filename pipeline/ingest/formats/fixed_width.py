"""Fixed-width text, and the column-position files that describe it."""

import re
from collections.abc import Iterator, Mapping
from itertools import chain, pairwise
from os.path import commonprefix
from pathlib import Path, PurePosixPath

from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.archives import first_bytes
from pipeline.ingest.formats.dialect import SEPARATORS
from pipeline.ingest.formats.encoding import lacks_last_line_end, numbered_lines
from pipeline.ingest.formats.source import CUT_SHORT, Opening, Source
from pipeline.warehouse import sql
from pipeline.wording import plain

Positions = tuple[tuple[str, int, int], ...]
"""Each column's name, first character from 1, and width."""

_MAX_DESCRIPTION_BYTES = 1_000_000
_NAME = r"(?P<name>[A-Za-z_]\w*)"
_STATEMENTS = {
    # CCW's file transfer summary: number, long name, short name, type, start, width.
    ".fts": [rf"^\s*\d+\s+{_NAME}\s+(?:\S+\s+)?(?:CHAR|NUM|DATE)\s+(?P<start>\d+)\s+(?P<width>\d+)"],
    # A SAS INPUT statement, as in HCUP's load programs: `@1 AGE N3PF.` or `AGE $ 1-3`.
    ".sas": [
        rf"@\s*(?P<start>\d+)\s+{_NAME}\s+\$?[A-Z]*(?P<width>\d+)[A-Z0-9]*\.",
        rf"{_NAME}\s+\$?\s*(?P<start>\d+)(?:\s*-\s*(?P<end>\d+))?(?=\s|$)",
    ],
}
_TITLES = {
    "name": ("name", "column", "columnname", "variable", "variablename", "field", "fieldname", "dataelement"),
    "start": ("start", "from", "begin", "position", "startposition", "startcolumn", "startingcolumn"),
    "end": ("end", "to", "stop", "endposition", "endcolumn", "endingcolumn"),
    "width": ("width", "length", "len"),
}
_FIXED_SUFFIXES = {".dat", ".asc", ".fwf"}


def read_positions(path: Path, name: str) -> Positions | None:
    """The columns that a file describes; None if it is no column-position file."""
    if path.stat().st_size > _MAX_DESCRIPTION_BYTES:
        return None
    suffix = PurePosixPath(name).suffix.lower()
    if suffix not in _STATEMENTS and not _titles(decoded(first_bytes(path)).partition("\n")[0]):
        return None
    text = decoded(path.read_bytes())
    columns: list[tuple[str, int, int]] = []
    for entry in _statements(text, suffix) if suffix in _STATEMENTS else _table(text):
        try:
            start = int(entry["start"])
            width = int(entry.get("width") or int(entry.get("end") or start) - start + 1)
        except (KeyError, ValueError):
            start = width = 0
        if start < 1 or width < 1:
            raise InputError(
                f"{name}: column {len(columns) + 1} has no valid position. "
                "Give its start, counted from 1, and its end or width."
            )
        columns.append((entry["name"], start, width))
    return tuple(columns)


def description_for(name: str, descriptions: Mapping[str, Positions]) -> str | None:
    """The column-position file in the same folder whose name starts most like the data file's."""
    file = PurePosixPath(name.lower())
    shared = {
        other: len(commonprefix([file.name, PurePosixPath(other.lower()).name]))  # noqa: RUF071 (names, not paths)
        for other, positions in descriptions.items()
        if positions and PurePosixPath(other.lower()).parent == file.parent
    }
    best = [other for other, length in shared.items() if length == max(shared.values())]
    return best[0] if len({descriptions[other] for other in best}) == 1 else None


def is_fixed_width(path: Path, opening: Opening) -> bool:
    """The first line is no header: it has no known name between separators."""
    first = next((line for _, line in numbered_lines(path, opening) if line.strip()), "")
    if any(first.count(separator) > 2 for separator in SEPARATORS):
        return False
    is_named_so = bool(_FIXED_SUFFIXES & set(PurePosixPath(opening.name.lower()).suffixes))
    has_names = any(map(opening.is_known, re.split(f"[{re.escape(''.join(SEPARATORS))}]", first)))
    return bool(first) and not has_names and (is_named_so or sum(map(str.isdigit, first)) > 15)


def open_fixed_width(path: Path, opening: Opening, positions: Positions | None) -> Source:
    if not positions:
        raise opening.error(
            "it has no header, and no one column-position file lies beside it. If it is fixed width, add its "
            ".fts or .sas file, or a CSV with the columns name, start and end, under the same name."
        )
    end = max(start + width - 1 for _, start, width in positions)
    lines = [len(line) for _, line in zip(range(1000), _texts(path, opening), strict=False)]
    # Editors trim the spaces that end a line, so a short line is a fault only among lines of full length.
    least = end if sum(length >= end for length in lines) > 0.9 * len(lines) else 0
    target, written = opening.new_file(), 0
    rejects = []
    shortest = end
    is_open_ended = lacks_last_line_end(path)
    with target.open("w", encoding="utf-8") as output:
        for (number, line), following in pairwise(chain(numbered_lines(path, opening), [(0, "")])):
            if not line.strip():
                continue
            if is_open_ended and not following[0] and written and len(line) < max(least, shortest):
                rejects.append((number, CUT_SHORT))
            elif len(line) < least or line[end:].strip() or "\x1f" in line:
                rejects.append((number, f"has {len(line)} characters where the columns end at {end}"))
            else:
                output.write(f"{number - written}\x1f{line}\n")
                written += 1
                shortest = min(shortest, len(line))
    cells = ", ".join(
        f"nullif(trim(substr(line, {start}, {width})), '') AS c{index}"
        for index, (_, start, width) in enumerate(positions)
    )
    relation = (
        f"SELECT line_shift, {cells} FROM read_csv({sql.literal(sql.exact_path(target))}, delim = chr(31), "
        "columns = {'line_shift': 'BIGINT', 'line': 'VARCHAR'}, quote = '', escape = '', header = false, "
        "auto_detect = false, hive_partitioning = false)"
    )
    return Source(opening.name, tuple(name for name, _, _ in positions), relation, rejects=rejects)


def _texts(path: Path, opening: Opening) -> Iterator[str]:
    return (line for _, line in numbered_lines(path, opening) if line.strip())


def _statements(text: str, suffix: str) -> list[dict[str, str]]:
    if suffix == ".sas":
        uncommented = re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL)
        text = " ".join(re.findall(r"(?:^|;)\s*input\s([^;]*)", uncommented, flags=re.IGNORECASE))
    for pattern in _STATEMENTS[suffix]:
        if found := [match.groupdict() for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE)]:
            return found
    return []


def _table(text: str) -> list[dict[str, str]]:
    header, *rows = (line for line in text.splitlines() if any(_split(line)))
    titles = _titles(header)
    return [
        {title: cells[index] for title, index in titles.items() if index < len(cells)} for cells in map(_split, rows)
    ]


def _titles(header: str) -> dict[str, int]:
    """Where a table of positions has each of its columns; empty for any other table."""
    names = [plain(cell) for cell in _split(header)]
    found = {
        title: names.index(spelling)
        for title, spellings in _TITLES.items()
        for spelling in reversed(spellings)
        if spelling in names
    }
    return found if {"name", "start"} < found.keys() else {}


def _split(line: str) -> list[str]:
    cells = re.split(r"[,;\t|]", line) if re.search(r"[,;\t|]", line) else line.split()
    return [cell.strip(' "') for cell in cells]
