"""Excel workbooks: each sheet, read as its CSV export would be."""

import csv
import re
import warnings
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from pipeline.ingest.formats.delimited import open_delimited
from pipeline.ingest.formats.source import Opening, Source
from pipeline.notes import Count, Note

_DAMAGE = (LookupError, OSError, TypeError, ValueError, ElementTree.ParseError, zipfile.BadZipFile, zlib.error)
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")


class _Archive(zipfile.ZipFile):
    """A workbook with number formats as its only styles. openpyxl fails on fills and fonts that Excel accepts."""

    def read(self, name: str | zipfile.ZipInfo, pwd: bytes | None = None) -> bytes:
        content = super().read(name, pwd)
        if name != "xl/styles.xml":
            return content
        styles = ElementTree.fromstring(content)
        styles[:] = [*styles.findall("{*}numFmts"), *styles.findall("{*}cellXfs")]
        for style in styles.iterfind("{*}cellXfs/*"):
            style[:], style.attrib = [], {"numFmtId": style.get("numFmtId", "0")}
        return ElementTree.tostring(styles)


def open_workbook(path: Path, opening: Opening) -> list[Source]:
    """The sheets that hold anything. Where there are several, each is named as `book.xlsx/sheet`."""
    try:
        sheets = sheet_rows(path)
    except ValueError as error:
        raise opening.error(str(error)) from None
    filled = {
        title: (rows, notes) for title, (rows, notes) in sheets.items() if any("".join(row).strip() for row in rows)
    }
    if not filled:
        raise opening.error("the workbook is empty. Export it again, or remove it.")
    sources = []
    for title, (rows, notes) in filled.items():
        target = opening.new_file()
        with target.open("w", encoding="utf-8", newline="") as output:
            csv.writer(output).writerows(rows)
        source = open_delimited(
            target, replace(opening, name=f"{opening.name}/{title}") if len(filled) > 1 else opening
        )
        sources.append(replace(source, separator="", sheet=title, notes=(*notes, *source.notes)))
    return sources


def sheet_rows(path: Path) -> dict[str, tuple[list[list[str]], list[str]]]:
    """Each sheet's cells as text, and notes."""
    from openpyxl.reader.excel import ExcelReader

    try:
        with path.open("rb") as handle, warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(handle, read_only=True, data_only=True, keep_links=False)
            reader.archive = _Archive(handle)
            reader.read()
            return {sheet.title: _rows(sheet) for sheet in reader.wb.worksheets}
    except _DAMAGE:
        raise ValueError("it is not an .xlsx workbook, or a damaged one. Save it again as .xlsx or CSV.") from None


def _rows(sheet: Any) -> tuple[list[list[str]], list[str]]:
    """Rows of equal length, and notes. A cell that is merged down a column stands in each of its rows."""
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()  # some programs state them wrongly
    rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    for row in rows:
        row += [""] * (width - len(row))
    with sheet._get_source() as xml:  # openpyxl gives merged cells only when it holds the whole workbook in memory
        merged = [range_boundaries(cells.decode()) for cells in _MERGED.findall(xml.read())]
    below = [(row, left - 1, top - 1) for left, top, _, bottom in merged if left <= width for row in rows[top:bottom]]
    for row, column, top in below:
        row[column] = rows[top][column]
    notes: list[str] = []
    if below:
        notes.append(Note("Gave {} the value at the top of the merge.", Count(len(below), "merged cell")))
    return rows, notes if sheet.sheet_state == "visible" else [*notes, "The sheet is hidden."]


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and abs(value) < 1e15 and value == int(value):
        zeros = re.fullmatch("0+", cell.number_format or "")  # shown with leading zeros
        return str(int(value)).zfill(len(zeros[0]) if zeros else 0)
    if type(value) in (int, float):
        return repr(float(value))
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
