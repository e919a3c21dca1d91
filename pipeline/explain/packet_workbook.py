"""A packet's sheets as an Excel workbook. No cell is a formula or a link, and numbers are not rounded.

It writes the file's XML itself. With XlsxWriter, that was most of the time of a year's packets.
"""

import math
import re
import zipfile
from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape, quoteattr

from xlsxwriter.utility import xl_rowcol_to_cell

from pipeline.errors import InputError
from pipeline.explain.packet_sheets import COUNT, DATE, DECIMAL, PERCENT, PROSE, Field, Figure, Sheet

_MOST_ROWS, _WIDEST = 1_048_575, 60
_DAY_ZERO = date(1899, 12, 30).toordinal()
_FORMATS = (COUNT, DATE, DECIMAL, PERCENT)
_STYLES = {shape: at for at, shape in enumerate(("General", *_FORMATS, PROSE, "heading"))}
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _LINKS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml"
_TOP, _WRAPPED = (f'applyAlignment="1"><alignment vertical="top"{more}/></xf>' for more in ("", ' wrapText="1"'))
_FONT = '<sz val="11"/>{}<name val="Calibri"/>'
_STYLE_SHEET = (
    f'<styleSheet xmlns="{_MAIN}"><numFmts>'
    + "".join(f'<numFmt numFmtId="{164 + at}" formatCode="{shape}"/>' for at, shape in enumerate(_FORMATS))
    + f"</numFmts><fonts><font>{_FONT.format('')}</font><font><b/>"
    + _FONT.format('<color rgb="FFFFFFFF"/>')
    + '</font></fonts><fills><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/>'
    '</fill><fill><patternFill patternType="solid"><fgColor rgb="FF16324F"/></patternFill></fill></fills>'
    '<borders><border/></borders><cellStyleXfs><xf/></cellStyleXfs><cellXfs><xf xfId="0" ' + _TOP
    + "".join(f'<xf numFmtId="{164 + at}" xfId="0" applyNumberFormat="1" {_TOP}' for at in range(len(_FORMATS)))
    + f'<xf xfId="0" {_WRAPPED}<xf fontId="1" fillId="2" xfId="0" applyFont="1" applyFill="1" {_WRAPPED}</cellXfs>'
    '<cellStyles><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
)  # fmt: skip


def write_workbook(sheets: Sequence[Sheet], path: Path, stamp: str) -> None:
    """Every printed page bears the `stamp`."""
    pages = {f"worksheets/sheet{number}.xml": sheet for number, sheet in enumerate(sheets, 1)}
    kinds = dict.fromkeys(pages, "worksheet") | {"styles.xml": "styles"}
    types = "".join(
        f'<Override PartName="/xl/{name}" ContentType="{_TYPE}.{kind}+xml"/>' for name, kind in kinds.items()
    )
    tabs = "".join(
        f'<sheet name={quoteattr(one.title)} sheetId="{at}" r:id="rId{at}"/>' for at, one in enumerate(sheets, 1)
    )
    parts = {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types"><Default Extension="rels" '
        'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Override PartName="/xl/workbook.xml" ContentType="{_TYPE}.sheet.main+xml"/>{types}</Types>',
        "_rels/.rels": _relationships({"xl/workbook.xml": "officeDocument"}),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}"><bookViews><workbookView/></bookViews>'
        f"<sheets>{tabs}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relationships(kinds),
        "xl/styles.xml": _STYLE_SHEET,
        **{f"xl/{name}": _sheet(sheet, stamp) for name, sheet in pages.items()},
    }
    with zipfile.ZipFile(path, "w") as book:
        for name, part in parts.items():
            content = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n' + part
            book.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _relationships(kinds: dict[str, str]) -> str:
    links = (
        f'<Relationship Id="rId{at}" Type="{_LINKS}/{kinds[name]}" Target="{name}"/>'
        for at, name in enumerate(kinds, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(links)}</Relationships>'


def _sheet(sheet: Sheet, stamp: str) -> str:
    if len(sheet.rows) > _MOST_ROWS:
        raise InputError(
            f"The sheet {sheet.title} would have {len(sheet.rows):,} rows, and Excel holds {_MOST_ROWS:,}. "
            "Check that the claims name their hospitals, or use --stays."
        )
    columns, widths = zip(
        *(_column(field, [row.get(field.key) for row in sheet.rows]) for field in sheet.fields), strict=True
    )
    sizes = "".join(
        f'<col min="{at}" max="{at}" width="{width}" customWidth="1"/>' for at, width in enumerate(widths, 1)
    )
    lines = "".join([f'<row r="{at}">{"".join(cells)}</row>' for at, cells in enumerate(zip(*columns, strict=True), 1)])
    area = f"A1:{xl_rowcol_to_cell(len(sheet.rows), len(columns) - 1)}"
    return (
        f'<worksheet xmlns="{_MAIN}"><dimension ref="{area}"/><sheetViews><sheetView workbookViewId="0">'
        '<pane xSplit="1" ySplit="1" topLeftCell="B2" activePane="bottomRight" state="frozen"/></sheetView>'
        f"</sheetViews><cols>{sizes}</cols><sheetData>{lines}</sheetData>"
        + f'<autoFilter ref="{area}"/>'
        * (len(columns) > 3)
        + f"<headerFooter><oddFooter>{escape(f'&L&A&C{stamp}&RPage &P of &N')}</oddFooter></headerFooter>"
        f'<ignoredErrors><ignoredError sqref="{area}" numberStoredAsText="1"/></ignoredErrors></worksheet>'
    )


def _column(field: Field, values: list[Any]) -> tuple[list[str], int]:
    """Its cells, heading first, and its width. Most columns have few different values."""
    cells = {value: _cell(value, field.shape) for value in {*values}}
    longest = max(11, len(field.heading) // 3 + 4, *(len(value) for value in cells if isinstance(value, str)))
    width = min(longest + 2, _WIDEST * (2 if field.shape == PROSE else 1))
    return [_cell(field.heading, "heading"), *map(cells.__getitem__, values)], width


def _cell(value: Any, shape: str) -> str:
    """Each takes the next place in its row."""
    if isinstance(value, Figure):
        value, shape = value
    if value is None or value == "" or value != value:
        return "<c/>"
    if isinstance(value, date):
        value = value.toordinal() - _DAY_ZERO
    if isinstance(value, str) or math.isinf(value):
        text = _UNWRITABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(str(value)))
        return f'<c s="{_STYLES[shape]}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'
    return f'<c s="{_STYLES[shape]}"><v>{value + 0}</v></c>'
