"""The report as an Excel workbook, for people to read. Programs read the Parquet tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime
from io import BytesIO
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd
import xlsxwriter

from pipeline.report.content import CATEGORIES, Content
from pipeline.report.sheets import Sheet, sheets
from pipeline.report.stamp import DRAFT
from pipeline.wording import counted

_NAVY, _AMBER = "#16324f", "#fff1d6"
HEADING = {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True, "valign": "top"}
_CATEGORY_COLOURS = {CATEGORIES["better"]: "#dcecf7", CATEGORIES["worse"]: "#fbe0d5"}
_WIDEST_COLUMN, _ABOUT_WIDTH, _LINE_HEIGHT = 60, 110, 15


def workbook_bytes(content: Content) -> bytes:
    buffer, tables, warnings = BytesIO(), list(sheets(content)), _warnings(content)
    with open_workbook(buffer, {"title": content.title}) as book:
        lines = [("Report", content.title), *(("Warning", text) for text in warnings), *_about(content, tables)]
        add_about(book, lines)
        for table in tables:
            _add_sheet(book, table, has_warnings=bool(warnings), is_simulated=content.is_simulated)
    return buffer.getvalue()


@contextmanager
def open_workbook(
    file: BinaryIO, properties: dict[str, str], scratch: Path | None = None, stamp: str = DRAFT
) -> Iterator[Any]:
    """Every printed page bears the stamp. The file's date is fixed, so that the same figures give the same bytes."""
    with xlsxwriter.Workbook(file, {"constant_memory": True, "tmpdir": scratch}) as book:
        book.set_properties({**properties, "status": stamp, "created": datetime(2000, 1, 1)})
        yield book
        for sheet in book.worksheets():
            sheet.set_footer(f"&L&A&C{stamp}&RPage &P of &N")


def write_cell(sheet: Any, row: int, column: int, value: object, style: Any) -> None:
    """Text is always written as text, so no cell is a formula or a link."""
    if isinstance(value, date):
        sheet.write_datetime(row, column, value, style)
    elif isinstance(value, str) and value.startswith("<r>"):
        # XlsxWriter takes such a string for its own markup, but escapes the parts of a rich one.
        sheet.write_rich_string(row, column, value[:1], value[1:2], value[2:], style)
    elif value is not None and value != "":
        (sheet.write_string if isinstance(value, str) else sheet.write_number)(row, column, value, style)


def _warnings(content: Content) -> list[str]:
    warnings = [*content.warnings, *content.caveats]
    if content.failed_checks:
        warnings.append(f"Checks that failed: {', '.join(content.failed_checks)}.")
    if not content.suppress_up_to:
        warnings.append("Small counts are not suppressed. Check your data agreement before you share this file.")
    return warnings


def _about(content: Content, tables: Sequence[Sheet]) -> Iterator[tuple[str, str]]:
    if measure := content.measure:
        yield "Measure", measure.name
        if measure.provenance:
            yield "Outcome", measure.counts
            yield "How official", measure.provenance
        if measure.period:
            yield "Discharges", " to ".join(map(str, measure.period))
        if content.nation:
            yield from _rating(content, measure.reference)
    yield "Intervals", f"{100 * content.level:g}%"
    yield "Suppression", _suppression(content)
    yield "Status", "Computed with rsmr-pipeline. These are not the official results of CMS or AHRQ."
    yield from ((f"Sheet: {table.title}", table.description) for table in tables)
    yield from (("Note", note) for note in content.notes)


def _rating(content: Content, reference: str) -> Iterator[tuple[str, str]]:
    nation = content.nation
    rate = f"of {nation['rate']:.{nation['decimals'] - 2}%}" if pd.notna(nation["rate"]) else "(not shown)"
    yield "Compared with", f"The {reference} rate {rate}"
    for name, label in CATEGORIES.items():
        if (count := nation["categories"][name]) or name != "not_rated":
            yield label, counted(count, "hospital")
    rule = (
        "the exact test of its deaths against those expected says so"
        if nation["basis"] == "observed_expected"
        else "its whole interval lies on that side"
    )
    yield (
        "Method",
        f"{content.bases[nation['basis']]}. A hospital is better or worse only if {content.event.worded(rule)}. "
        f"A rating takes at least {counted(nation['min_cases'], 'scored stay')}.",
    )


def _suppression(content: Content) -> str:
    if not content.suppress_up_to:
        return "Off. A blank figure does not apply."
    rates = {
        "strict": content.event.worded(" A rate or ratio is withheld with its deaths."),
        "counts": " Rates are shown, so a reader may be able to estimate such a count.",
    }
    return (
        f"A blank figure is withheld or does not apply. Counts from 1 to {content.suppress_up_to} are withheld, with "
        f"zeros and the counts that would give them away.{rates.get(content.nation.get('suppression', ''), '')}"
    )


def add_about(book: Any, lines: Sequence[tuple[str, str]]) -> None:
    sheet = book.add_worksheet("About")
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 26)
    sheet.set_column(1, 1, _ABOUT_WIDTH)
    _fit_paper(sheet)
    styles: dict[str, dict[str, Any]] = {
        "Report": {"bold": True, "font_size": 14, "font_color": _NAVY},
        "Release": {"bold": True},
        "Warning": {"bg_color": _AMBER},
    }
    for row, (heading, text) in enumerate([lines[0], ("Release", DRAFT), *lines[1:]]):
        style = {"valign": "top", "text_wrap": True, **styles.get(heading, {})}
        sheet.write_string(row, 0, heading, book.add_format(style | {"bold": True}))
        write_cell(sheet, row, 1, text, book.add_format(style))


def _add_sheet(book: Any, table: Sheet, has_warnings: bool, is_simulated: bool) -> None:
    sheet = book.add_worksheet(table.title)
    cells = [column.to_numpy(dtype=object, na_value=None).tolist() for _, column, _ in table.columns]
    styles, height = [], len(cells[0])
    sheet.set_row(0, 3 * _LINE_HEIGHT)
    for at, (heading, column, number_format) in enumerate(table.columns):
        # The text format keeps an identifier's leading zeros when its cell is edited. Over 255 letters, it shows ###.
        text_format = "@" if heading in ("Hospital ID", "County") else "General"
        styles.append(book.add_format({"num_format": number_format or text_format}))
        longest = 9 if number_format else max(map(len, column.dropna()), default=0)
        sheet.set_column(at, at, min(max(longest, len(heading) / 2, *map(len, heading.split())) + 3, _WIDEST_COLUMN))
        align = {"align": "right" if number_format else "left"}
        write_cell(sheet, 0, at, heading, book.add_format(HEADING | align))
        if heading == "Category" and height:
            for label, colour in _CATEGORY_COLOURS.items():
                rule = {"type": "cell", "criteria": "==", "value": f'"{label}"'}
                sheet.conditional_format(1, at, height, at, rule | {"format": book.add_format({"bg_color": colour})})
    for row, values in enumerate(zip(*cells, strict=True), start=1):
        for at, value in enumerate(values):
            write_cell(sheet, row, at, value, styles[at])
    sheet.freeze_panes(1, 2 if table.columns[1][0] == "Hospital" else 1)
    sheet.autofilter(0, 0, height, len(cells) - 1)
    sheet.repeat_rows(0)
    _fit_paper(sheet)
    if has_warnings:
        sheet.set_header(
            "&L&BRead these results with the warnings on the sheet About." + "&RSimulated data" * is_simulated
        )


def _fit_paper(sheet: Any) -> None:
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)
