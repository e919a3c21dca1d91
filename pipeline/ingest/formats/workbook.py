"""Excel workbooks: one sheet, read as its CSV export would be."""

import csv
import re
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

from pipeline.ingest.formats.delimited import open_delimited
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.limits import MAX_TITLE_ROWS


def open_workbook(path: Path, opening: Opening) -> Source:
    import openpyxl

    target = opening.new_file()
    try:
        with path.open("rb") as handle, warnings.catch_warnings(action="ignore"):
            sheets = openpyxl.load_workbook(handle, read_only=True, data_only=True).worksheets
            sheet = _choose(sheets, opening)
            _export(sheet, target)
    except (KeyError, ParseError, zipfile.BadZipFile):
        raise opening.error("it is not a readable .xlsx workbook. Save it as .xlsx or CSV.") from None
    source = open_delimited(target, opening)
    notes = (f"Read the sheet {sheet.title}.",) if len(sheets) > 1 else ()
    return replace(source, separator="", notes=notes + source.notes)


def _choose(sheets: list[Any], opening: Opening) -> Any:
    """The sheet with most of the columns looked for."""
    scores = []
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        rows = sheet.iter_rows(max_row=MAX_TITLE_ROWS + 1, values_only=True)
        names = [[str(cell) for cell in row if cell is not None] for row in rows]
        scores.append((max((sum(map(opening.is_known, row)) for row in names), default=0), any(names)))
    best = [sheet for sheet, score in zip(sheets, scores, strict=True) if score == max(scores)]
    if len(best) > 1 and max(scores)[0]:
        raise opening.error(
            f"the sheets {best[0].title} and {best[1].title} both have the columns. "
            "Put all rows on one sheet, or save the right sheet on its own."
        )
    return best[0]


def _export(sheet: Any, target: Path) -> None:
    rows = [[_text(cell) for cell in row] for row in sheet.iter_rows()]
    width = max(map(len, rows), default=0)
    with target.open("w", encoding="utf-8", newline="") as output:
        csv.writer(output).writerows(row + [""] * (width - len(row)) for row in rows)


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and value == int(value) and abs(value) < 1e15:
        zeros = re.fullmatch("0+", cell.number_format or "")  # shown with leading zeros
        return str(int(value)).zfill(len(zeros[0]) if zeros else 0)
    if type(value) in (int, float):
        return repr(float(value))
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))
