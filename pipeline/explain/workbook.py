"""Sheets of plain values, as an Excel workbook."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

import xlsxwriter

from pipeline.errors import InputError
from pipeline.explain.lookup import Row
from pipeline.report.workbook import write_text

COUNT, DATE, DECIMAL, PERCENT, PROSE = "#,##0", "yyyy-mm-dd", "0.0000", "0.00%", "prose"
_MOST_ROWS = 1_048_575
_WIDEST = 60
_CREATED = datetime(2000, 1, 1)
"""Fixed, so that the same figures give the same bytes."""


class Field(NamedTuple):
    """A column: its heading, its key in the rows, and Excel's number format or PROSE."""

    heading: str
    key: str
    shape: str = "General"


class Figure(NamedTuple):
    """A cell with a number format of its own."""

    value: float | None
    shape: str


@dataclass(frozen=True)
class Sheet:
    title: str
    fields: Sequence[Field]
    rows: Sequence[Row]


def write_workbook(sheets: Sequence[Sheet], path: Path) -> None:
    """No cell is a formula or a link, and numbers are not rounded. Working files stay beside `path`."""
    for sheet in sheets:
        if len(sheet.rows) > _MOST_ROWS:
            raise InputError(
                f"The sheet {sheet.title} would have {len(sheet.rows):,} rows, and Excel holds {_MOST_ROWS:,}. "
                "Check that the claims name their hospitals, or use --stays."
            )
    with (
        path.open("wb") as file,
        xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": str(path.parent)}) as book,
    ):
        book.set_properties({"created": _CREATED})
        for sheet in sheets:
            _add_sheet(book, sheet)


def _add_sheet(book: Any, sheet: Sheet) -> None:
    page = book.add_worksheet(sheet.title)
    wrapped = {"text_wrap": True, "valign": "top"}
    shapes = ("General", COUNT, DATE, DECIMAL, PERCENT)
    styles = {shape: book.add_format({"num_format": shape, "valign": "top"}) for shape in shapes}
    styles[PROSE] = book.add_format(wrapped)
    heading = book.add_format({"bold": True, "font_color": "white", "bg_color": "#16324f", **wrapped})
    for at, field in enumerate(sheet.fields):
        texts = (cell for row in sheet.rows if isinstance(cell := row.get(field.key), str))
        longest = max(11, len(field.heading) // 3 + 4, *map(len, texts))
        page.set_column(at, at, min(longest + 2, _WIDEST * (2 if field.shape == PROSE else 1)))
        _write(page, 0, at, field.heading, heading)
    for line, row in enumerate(sheet.rows, start=1):
        for at, field in enumerate(sheet.fields):
            cell = row.get(field.key)
            value, shape = cell if isinstance(cell, Figure) else (cell, field.shape)
            _write(page, line, at, value, styles[shape])
    page.freeze_panes(1, 1)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    if len(sheet.fields) > 3:
        page.autofilter(0, 0, len(sheet.rows), len(sheet.fields) - 1)


def _write(page: Any, line: int, at: int, value: object, style: Any) -> None:
    if isinstance(value, str):
        write_text(page, line, at, value, style)
    elif isinstance(value, date):
        page.write_datetime(line, at, value, style)
    elif value is not None:
        page.write_number(line, at, value, style)
