"""Opening a file of any format as tables of text. The content decides the format, not the name."""

from dataclasses import replace
from pathlib import Path

from pipeline.ingest.formats.delimited import open_delimited
from pipeline.ingest.formats.fhir import is_json, open_fhir
from pipeline.ingest.formats.fixed_width import Description, is_fixed_width, open_fixed_width
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.formats.typed import open_parquet, open_statistical
from pipeline.ingest.formats.unpacking import as_utf8, first_bytes
from pipeline.ingest.formats.workbook import open_workbook
from pipeline.notes import Note
from pipeline.wording import listed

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
}


def open_source(path: Path, opening: Opening) -> Source:
    """A file's one table, as its CSV export would be: the sheet with the columns looked for, and values by label."""
    tables = open_tables(path, opening)
    most = max(map(opening.known_columns, tables))
    source, *rivals = (table for table in tables if opening.known_columns(table) == most)
    if rivals and most:
        raise opening.error(
            f"the sheets {source.sheet} and {rivals[0].sheet} both have the columns. "
            "Put all rows on one sheet, or save the right sheet on its own."
        )
    if others := [table.sheet for table in tables if table is not source]:
        note = Note("Read the sheet {}, and not {}.", source.sheet, listed(others))
        source = replace(source, name=opening.name, notes=(note, *source.notes))
    wanted = [position for position in source.labels if opening.is_known(source.header[position])]
    return source.with_labels(source.labels, noted=wanted)


def open_tables(path: Path, opening: Opening, description: Description | None = None) -> list[Source]:
    """Each table of a file that `unpack` gave. `description` serves if it turns out to be fixed width."""
    start = first_bytes(path)
    if start.startswith(b"PAR1"):
        return [open_parquet(path, opening)]
    if start.startswith(b"PK\x03\x04"):
        return open_workbook(path, opening)
    for magic, reader in _STATISTICAL.items():
        if start.startswith(magic):
            return [open_statistical(path, opening, reader)]
    for magic, problem in _UNREAD.items():
        if start.startswith(magic):
            raise opening.error(problem)
    text, notes = as_utf8(path, opening)
    _refuse_xml(text, opening)
    if is_json(text, opening):
        source = open_fhir(text, opening)
    elif is_fixed_width(text, opening, description):
        source = open_fixed_width(text, opening, description)
    else:
        source = open_delimited(text, opening)
    return [replace(source, notes=notes + source.notes)]


def _refuse_xml(text: Path, opening: Opening) -> None:
    start = first_bytes(text, 1 << 16).decode("utf-8-sig", "ignore").lstrip()
    if start.startswith("<") and "ClinicalDocument" in start:
        raise opening.error(
            "it is a QRDA or other HL7 CDA document, and those are not read. Export the results as a table "
            "with the columns patient_id, observed_at, code, value and unit, or as FHIR Observation NDJSON."
        )
    if start.lower().startswith(("<?xml", "<!doctype", "<html")):
        raise opening.error("it is XML or a web page, and those are not read. Export the table as CSV.")
