"""Opening a file of any format as a table of text. The content decides the format, not the name."""

from dataclasses import replace
from pathlib import Path

from pipeline.ingest.formats.archives import first_bytes
from pipeline.ingest.formats.delimited import open_delimited
from pipeline.ingest.formats.encoding import as_utf8
from pipeline.ingest.formats.fhir import is_json, open_fhir
from pipeline.ingest.formats.fixed_width import Positions, is_fixed_width, open_fixed_width
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.formats.typed import open_parquet, open_statistical
from pipeline.ingest.formats.workbook import open_workbook

_STATISTICAL = {
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
    b"<stata_dta>": "dta",
    **{bytes([release, order, 1, 0]): "dta" for release in range(104, 116) for order in (1, 2)},
}
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "it is an old .xls workbook, or one with a password. Save it as .xlsx or CSV.",
    b"**COMPRESSED**": "it was written by PROC CPORT, which only SAS reads. Export it as sas7bdat, xpt or CSV.",
    b"7z\xbc\xaf": "7-Zip archives are not read. Unpack it first.",
    b"\x28\xb5\x2f\xfd": "Zstandard archives are not read. Unpack it first.",
}


def open_source(path: Path, opening: Opening, positions: Positions | None = None) -> Source:
    """Open a file that `archives.unpack` gave. `positions` describe it if it turns out to be fixed width."""
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        return open_parquet(path, opening)
    if start.startswith(b"PK\x03\x04"):
        return open_workbook(path, opening)
    for magic, reader in _STATISTICAL.items():
        if start.startswith(magic):
            return open_statistical(path, opening, reader)
    for magic, problem in _UNREAD.items():
        if start.startswith(magic):
            raise opening.error(problem)
    text, notes = as_utf8(path, opening)
    if is_json(text, opening):
        source = open_fhir(text, opening)
    elif is_fixed_width(text, opening):
        source = open_fixed_width(text, opening, positions)
    else:
        source = open_delimited(text, opening)
    return replace(source, notes=notes + source.notes)
