"""Fixed-width text."""

from collections.abc import Iterator
from itertools import chain, islice, pairwise
from pathlib import Path, PurePosixPath

from pipeline import sql
from pipeline.ingest.formats.dialect import ANY_SEPARATOR, SEPARATORS
from pipeline.ingest.formats.encoding import lacks_last_line_end, numbered_lines
from pipeline.ingest.formats.positions import Description
from pipeline.ingest.formats.source import CUT_SHORT, Opening, Source
from pipeline.ingest.limits import MAX_TITLE_ROWS
from pipeline.notes import Note, Other
from pipeline.wording import counted

_FIXED_SUFFIXES = {".dat", ".asc", ".fwf"}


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
