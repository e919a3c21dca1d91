"""Fixed-width text, and the column-position files that describe it."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, islice, pairwise
from os.path import commonprefix
from pathlib import Path, PurePosixPath

from pipeline import sql
from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.delimited import ANY_SEPARATOR, SEPARATORS, split_table
from pipeline.ingest.formats.source import CUT_SHORT, MAX_TITLE_ROWS, Opening, Source
from pipeline.ingest.formats.unpacking import first_bytes, lacks_last_line_end, numbered_lines
from pipeline.notes import Note, Other
from pipeline.warehouse.files import file_hash, file_stamp
from pipeline.wording import counted, plain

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
_TITLE_SPELLINGS = {name for known in _TITLES.values() for name in known}

_FIXED_SUFFIXES = {".dat", ".asc", ".fwf"}


@dataclass(frozen=True)
class Description:
    """A column-position file."""

    name: str
    sha256: str
    columns: tuple[tuple[str, int, int], ...]
    """Each one's name, first character from 1, and width. None in a SAS program that reads no text."""
    skipped_lines: int
    """Those before SAS's FIRSTOBS. HCUP puts a notice there."""

    def is_named_as(self, name: str) -> bool:
        """It has the data file's name, but for the extensions."""
        return len({PurePosixPath(each.lower()).name.partition(".")[0] for each in (self.name, name)}) == 1


def read_description(path: Path, name: str) -> Description | None:
    """None if the file is no column-position file."""
    return _read_description(path, name, file_stamp(path))


@lru_cache(maxsize=65_536)
def _read_description(path: Path, name: str, stamp: str) -> Description | None:
    """Every look at the raw folders asks again."""
    if path.stat().st_size > _MAX_DESCRIPTION_BYTES:
        return None
    suffix = PurePosixPath(name).suffix.lower()
    if suffix not in _STATEMENTS and _table(decoded(first_bytes(path))) is None:
        return None
    text, skipped_lines = decoded(path.read_bytes()), 0
    if suffix == ".sas":
        program = re.sub(r"/\*.*?\*/", " ", text, flags=re.DOTALL)
        text = _sas_statements("input", program)
        if first := re.search(r"\bfirstobs\s*=\s*([1-9]\d{0,8})", _sas_statements("infile", program), re.IGNORECASE):
            skipped_lines = int(first[1]) - 1
    columns: list[tuple[str, int, int]] = []
    for entry in _matches(_STATEMENTS[suffix], text) if suffix in _STATEMENTS else _table(text) or ():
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
        columns.append((entry.get("name", ""), start, width))
    return Description(name, file_hash(path), tuple(columns), skipped_lines)


def description_for(name: str, descriptions: Iterable[Description]) -> Description | None:
    """The column-position file in the same folder whose name starts most like the data file's."""
    file = PurePosixPath(name.lower())
    shared = {
        other: len(commonprefix([file.name, PurePosixPath(other.name.lower()).name]))  # noqa: RUF071 (names, not paths)
        for other in descriptions
        if other.columns and PurePosixPath(other.name.lower()).parent == file.parent
    }
    best = [other for other, length in shared.items() if length == max(shared.values())]
    return max(best, key=lambda other: other.skipped_lines) if len({other.columns for other in best}) == 1 else None


def _sas_statements(keyword: str, program: str) -> str:
    return " ".join(re.findall(rf"(?:^|;)\s*{keyword}\s([^;]*)", program, flags=re.IGNORECASE))


def _matches(patterns: list[str], text: str) -> list[dict[str, str]]:
    for pattern in patterns:
        if found := [match.groupdict() for match in re.finditer(pattern, text, re.IGNORECASE | re.MULTILINE)]:
            return found
    return []


def _table(text: str) -> list[dict[str, str]] | None:
    """The rows of a table of positions; None for any other text."""
    _, records = split_table(text.splitlines(keepends=True), lambda cell: plain(cell) in _TITLE_SPELLINGS)
    names = [plain(cell) for _, header in records[:1] for cell in header]
    titles = {title: names.index(name) for title, known in _TITLES.items() for name in reversed(known) if name in names}
    if not {"name", "start"} < titles.keys():
        return None
    # A program that holds the positions as floats writes 1.0.
    return [
        {title: row[at].strip().removesuffix(".0") for title, at in titles.items() if at < len(row)}
        for _, row in records[1:]
    ]


def is_fixed_width(path: Path, opening: Opening, description: Description | None) -> bool:
    """It has no header and no separated cells; and its name, its description or its digits say that it holds rows."""
    skipped = description.skipped_lines if description else 0
    lines = list(islice(_texts(path, opening), MAX_TITLE_ROWS + 1))
    rows = lines[skipped:] or lines
    if not rows or any(2 * sum(row.count(separator) > 2 for row in rows) > len(rows) for separator in SEPARATORS):
        return False
    names = [sum(map(opening.is_known, set(ANY_SEPARATOR.split(line)))) for line in lines]
    if max(names) > 1 or (names[0] and not skipped):
        return False
    is_named_so = bool(_FIXED_SUFFIXES & set(PurePosixPath(opening.name.lower()).suffixes))
    return is_named_so or bool(description and description.is_named_as(opening.name)) or _digits(rows[0]) > 15


def open_fixed_width(path: Path, opening: Opening, description: Description | None) -> Source:
    if not description:
        raise opening.error(
            "it has no header, and no one column-position file lies beside it. If it is fixed width, add its "
            ".fts or .sas file, or a CSV with the columns name, start and end, under the same name."
        )
    notes = _skipping_notes(path, opening, description)
    if not description.is_named_as(opening.name):
        notes.append(Note("Took its column positions from {}.", description.name))
    target = opening.new_file()
    rejects = _rewrite(path, target, opening, description)
    cells = ", ".join(
        f"nullif(trim(substr(line, {start}, {width})), '') AS c{index}"
        for index, (_, start, width) in enumerate(description.columns)
    )
    relation = (
        f"SELECT line_shift, {cells} FROM read_csv({sql.literal(sql.exact_path(target))}, delim = chr(31), "
        "columns = {'line_shift': 'BIGINT', 'line': 'VARCHAR'}, quote = '', escape = '', header = false, "
        "auto_detect = false, hive_partitioning = false)"
    )
    header = tuple(name for name, _, _ in description.columns)
    return Source(opening.name, header, relation, rejects=rejects, notes=tuple(notes), is_fixed_width=True)


def _skipping_notes(path: Path, opening: Opening, description: Description) -> list[str]:
    """Refuses to skip rows, as the program would in a file whose notice was taken off."""
    if not (count := description.skipped_lines):
        return []
    usual = _digits(next(_texts(path, opening, count), ""))
    for number, line in islice(numbered_lines(path, opening), count):
        if _digits(line) > max(usual / 2, 15) and sum(map(str.islower, line)) < _digits(line):
            raise opening.error(
                f"{description.name} skips the first {counted(count, 'line')}, but this one looks like a row. "
                "Correct FIRSTOBS in that program.",
                number,
            )
    return [Note("Passed over the first {}, as {} does.", Other(count, "line"), description.name)]


def _rewrite(path: Path, target: Path, opening: Opening, description: Description) -> list[tuple[int, str]]:
    """Write each sound row after its `line_shift`; return the others."""
    end = shortest = max(start + width - 1 for _, start, width in description.columns)
    lengths = [len(line) for line in islice(_texts(path, opening, description.skipped_lines), 1000)]
    # Editors trim the spaces that end a line, so a short line is a fault only among lines of full length.
    least = end if sum(length >= end for length in lengths) > 0.9 * len(lengths) else 0
    lines = islice(numbered_lines(path, opening), description.skipped_lines, None)
    rejects, written = [], 0
    with target.open("w", encoding="utf-8") as output:
        for (number, line), (following, _) in pairwise(chain(lines, [(0, "")])):
            if not line.strip():
                continue
            if not following and written and len(line) < shortest and lacks_last_line_end(path):
                rejects.append((number, CUT_SHORT))
            elif len(line) < least or line[end:].strip() or "\x1f" in line:
                rejects.append((number, f"has {len(line)} characters where the columns end at {end}"))
            else:
                output.write(f"{number - written}\x1f{line}\n")
                written += 1
                shortest = min(shortest, len(line))
    return rejects


def _texts(path: Path, opening: Opening, skipped: int = 0) -> Iterator[str]:
    return (line for number, line in numbered_lines(path, opening) if number > skipped and line.strip())


def _digits(line: str) -> int:
    return sum(map(str.isdigit, line))
