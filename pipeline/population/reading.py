"""Any file of the Census folder as pieces. The content decides the layout."""

import codecs
import re
import tempfile
from dataclasses import replace
from pathlib import Path

from pipeline.ingest.formats import open_source
from pipeline.ingest.formats.archives import first_bytes, unpack
from pipeline.ingest.formats.encoding import as_utf8
from pipeline.ingest.formats.source import Opening
from pipeline.population import ahrq_file, nineties
from pipeline.population.layouts import is_known_column, read_table
from pipeline.population.pieces import Piece
from pipeline.settings.input import InputSettings
from pipeline.warehouse import sql

_HEADED_RECORD = re.compile(rb"\s*\d{4,5}\s+[12]\s+\d\d?\s+[1-6](?:\s+\d+)+\s*")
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
    # Zero bytes are those of UTF-16; this only chooses the reader.
    start = first_bytes(file, _START_BYTES).replace(b"\0", b"").lstrip(codecs.BOM_UTF8 + codecs.BOM_UTF16_LE)
    first, second, *_ = [*filter(bytes.strip, start.splitlines()), b"", b""]
    if nineties.RECORD.fullmatch(first):
        return nineties.read(_text(file, opening), opening.name)
    if ahrq_file.FIXED_RECORD.fullmatch(first):
        return ahrq_file.read_fixed(_text(file, opening), opening.name)
    if _HEADED_RECORD.fullmatch(second) and not _HEADED_RECORD.fullmatch(first):
        return ahrq_file.read_headed(_text(file, opening), opening.name)
    if first.startswith(b"version https://git-lfs"):
        raise opening.error("this is Git's pointer to a large file, not the file. Download the file itself.")
    return read_table(opening.db, open_source(file, opening))


def _text(file: Path, opening: Opening) -> bytes:
    text = as_utf8(file, opening)[0].read_bytes().removeprefix(codecs.BOM_UTF8).lstrip(b"\r\n")
    if b"\n" not in text[:_START_BYTES]:
        text = text.replace(b"\r", b"\n")
    if not text.endswith(b"\n") or not text[text.rfind(b"\n", 0, -1) :].strip():
        text = text.rstrip(b"\x1a\r\n\t ") + b"\n"
    return text
