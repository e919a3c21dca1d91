"""Any one table file as a DuckDB table of text, with line numbers."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats import open_source
from pipeline.ingest.formats.archives import unpack
from pipeline.ingest.formats.source import Opening, Source
from pipeline.notes import about
from pipeline.settings.input import InputSettings
from pipeline.wording import counted, plain, suggestion


@dataclass(frozen=True)
class TextTable:
    """What `load_text` found. The table's columns are `line`, then `c0`, `c1`, ... as in `header`."""

    source: Source

    @property
    def header(self) -> tuple[str, ...]:
        return self.source.header

    @property
    def notes(self) -> list[str]:
        return [about(self.source.name, note) for note in self.source.notes]

    def find(self, name: str) -> str | None:
        """The table's column for a name in the header, whatever its case, spacing and punctuation."""
        position = self.source.position(name)
        return None if position is None else f"c{position}"

    def column(self, name: str) -> str:
        """Like `find`, for a column that must be there."""
        if found := self.find(name):
            return found
        remedy = suggestion(name, self.header, "Check the header row, and the spelling of the name.")
        raise InputError(f"{self.source.name}: there is no column {name}. {remedy}")


def load_text(
    db: sql.Connection,
    path: Path,
    table: str,
    *,
    expected: Iterable[str] = (),
    name: str | None = None,
    settings: InputSettings | None = None,
    is_ragged: bool = False,
) -> TextTable:
    """Create the temporary table `table` from a file in any format, encoding or dialect.

    Cells are trimmed, and empty ones are NULL. Title rows, empty rows and repeats of the header are left out;
    a row with too few or too many fields is an error, except as `Opening.is_ragged` allows.
    `expected` column names help to find the header. Messages call the file `name`.
    """
    name = name or str(path)
    if not path.is_file():
        raise InputError(f"{name}: there is no such file. Check the path.")
    known = {plain(column) for column in expected} - {""}
    with tempfile.TemporaryDirectory(prefix="rsmr-") as scratch:
        opening = Opening(
            db, name, settings or InputSettings(), Path(scratch), lambda cell: plain(cell) in known, is_ragged
        )
        try:
            files = unpack(path, opening)
        except PermissionError:
            raise opening.error("you may not read this file. Check its permissions.") from None
        if len(files) > 1:
            raise opening.error(f"the archive holds {len(files)} files. Unpack it, and give the table alone.")
        source = open_source(next(iter(files.values())), opening)
        if source.rejects:
            line, reason = source.rejects[0]
            raise opening.error(
                f"the row {reason} ({counted(len(source.rejects), 'row')} in all). Put quotes round text "
                "that holds the separator, and remove lines that are not data.",
                line,
            )
        _create(db, table, source)
    return TextTable(source)


def _create(db: sql.Connection, table: str, source: Source) -> None:
    columns = [f"c{index}" for index in range(len(source.header))]
    cells = ", ".join(f"{_trimmed(column)} AS {column}" for column in columns)
    is_header = " AND ".join(
        f"{column} = {sql.literal(title)}" for column, title in zip(columns[:20], source.header, strict=False) if title
    )
    sql.execute(
        db,
        f"""CREATE OR REPLACE TEMP TABLE {sql.identifier(table)} AS
        FROM (SELECT row_number() OVER () - 1 + line_shift AS line, {cells} FROM ({source.relation}))
        WHERE coalesce({", ".join(columns)}) IS NOT NULL AND ({is_header or "false"}) IS NOT true""",
    )


def _trimmed(column: str) -> str:
    spaces = sql.literal(" \t\u00a0\u202f\u200b")
    is_bare = f"ascii({column}) BETWEEN 33 AND 126 AND ascii(right({column}, 1)) BETWEEN 33 AND 126"
    return f"CASE WHEN {is_bare} THEN {column} ELSE nullif(trim({column}, {spaces}), '') END"
