"""Any file of the Census folder as pieces. The content decides the layout."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

from pipeline import sql
from pipeline.decoding import decoded
from pipeline.ingest.formats import open_source
from pipeline.ingest.formats.archives import first_bytes, unpack
from pipeline.ingest.formats.source import Opening
from pipeline.population import ahrq_file, nineties
from pipeline.population.layouts import is_known_column, read_table
from pipeline.population.pieces import Piece
from pipeline.settings.input import InputSettings

_HEADED_RECORD = re.compile(r"\s*\d{4,5}\s+[12]\s+\d\d?\s+[1-6](?:\s+\d+)+\s*")
_START_BYTES = 4096


def read_file(db: sql.Connection, path: Path, name: str, settings: InputSettings) -> list[Piece]:
    """`db` is an `ordered_connection`. Messages and pieces call the file `name`."""
    pieces = []
    with tempfile.TemporaryDirectory(prefix="rsmr-") as scratch:
        opening = Opening(db, name, settings, Path(scratch), is_known_column)
        for member, file in unpack(path, opening).items():
            pieces += _read(file, replace(opening, name=member))
    return pieces


def _read(file: Path, opening: Opening) -> list[Piece]:
    start = decoded(first_bytes(file, _START_BYTES))
    first, second, *_ = [*filter(str.strip, start.split("\n")), "", ""]
    if nineties.RECORD.fullmatch(first):
        return nineties.read(_lines(file), opening.name)
    if ahrq_file.FIXED_RECORD.fullmatch(first):
        return ahrq_file.read_fixed(opening.db, _lines(file), opening.name)
    if _HEADED_RECORD.fullmatch(second) and not _HEADED_RECORD.fullmatch(first):
        return ahrq_file.read_headed(_lines(file), opening.name)
    if first.startswith("version https://git-lfs"):
        raise opening.error("this is Git's pointer to a large file, not the file. Download the file itself.")
    return read_table(opening.db, open_source(file, opening))


def _lines(file: Path) -> list[str]:
    return decoded(file.read_bytes()).split("\n")
