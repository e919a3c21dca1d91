"""The column-position files that describe fixed-width text."""

import csv
import re
from collections.abc import Iterable
from dataclasses import dataclass
from os.path import commonprefix
from pathlib import Path, PurePosixPath

from pipeline.decoding import decoded
from pipeline.errors import InputError
from pipeline.ingest.formats.archives import first_bytes
from pipeline.ingest.formats.dialect import SEPARATORS
from pipeline.warehouse.files import file_hash
from pipeline.wording import plain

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
    for separator in (*SEPARATORS, " "):
        reader = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
        rows = ([cell.strip() for cell in row] for row in reader if any(map(str.strip, row)))
        names = [plain(cell) for cell in next(rows, [])]
        titles = {
            title: names.index(spelling)
            for title, spellings in _TITLES.items()
            for spelling in reversed(spellings)
            if spelling in names
        }
        if {"name", "start"} < titles.keys():
            return [{title: row[index] for title, index in titles.items() if index < len(row)} for row in rows]
    return None
