"""The report's figures as an Excel workbook."""

from datetime import datetime
from io import BytesIO
from typing import Any

import pandas as pd
import xlsxwriter

from pipeline.report.content import Content

_SHEETS = {
    "hospitals": (
        "Hospitals",
        "Each hospital's RSMR, the joint model's, and observed against expected deaths. An interval that "
        "is_widened is shown wider than it is, so as not to tell a small count.",
    ),
    "divisions": (
        "Hospital divisions",
        "SMRs, and the push of each on the RSMR. Without counts, they are rounded and the interval is widened. "
        "A row without a division stands for the smaller divisions together.",
    ),
    "trend": ("Trend", "Each hospital's RSMR in every published year."),
    "flow": ("Cohort", "From raw claims to index stays."),
    "models": ("Models", "Each division's model."),
    "odds_ratios": ("Odds ratios", "Of the hierarchical models."),
    "calibration": ("Calibration", "Observed and expected mortality by tenth of risk."),
    "correlations": ("Correlations", "Between a hospital's divisions, in the joint model."),
    "indicators": (
        "Area indicators",
        "Which indicators are available, and per how many people AHRQ shows each.",
    ),
    "areas": (
        "Area rates",
        "By county and calendar year, as proportions. The limits are those of the adjusted rate. "
        "Read each with its caution, and with whether its population is_projected.",
    ),
}
_FIRST_COLUMNS = ("hospital_id", "name", "division", "label", "year", "volume", "observed", "expected")
_HOSPITAL_RATES = ("rsmr", "lower", "upper", "_rate")
_CREATED = datetime(2000, 1, 1)
"""Fixed, so that the same figures give the same bytes."""


def workbook_bytes(content: Content) -> bytes:
    """Text is always written as text, so no cell is a formula or a link."""
    buffer = BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as book:
        book.set_properties({"title": content.title, "created": _CREATED})
        about = book.add_worksheet("About")
        about.set_column(0, 0, 22, book.add_format({"bold": True, "valign": "top"}))
        about.set_column(1, 1, 110, book.add_format({"text_wrap": True, "valign": "top"}))
        for row, (heading, text) in enumerate(_about(content)):
            about.write_string(row, 0, heading)
            about.write_string(row, 1, text)
        for name, (title, _) in _SHEETS.items():
            if name in content.frames:
                _add_sheet(book, title, name, content)
    return buffer.getvalue()


def _about(content: Content) -> list[tuple[str, str]]:
    lines = [("Report", content.title)]
    if measure := content.measure:
        lines.append(("Measure", measure.name))
        if measure.period:
            heading = "Discharges, hospitals" if content.area_year else "Discharges"
            lines.append((heading, " to ".join(map(str, measure.period))))
        if pd.notna(rate := content.nation.get("rate")):
            lines.append((f"{measure.reference.capitalize()} rate", f"{rate:.{content.nation['decimals'] - 2}%}"))
    if year := content.area_year:
        lines.append(("Discharges, areas", f"Calendar {year}: {year}-01-01 to {year}-12-31"))
        if content.frames["areas"].filter(["is_projected"]).any(axis=None):
            lines.append(("Population", f"Projected for {year} in the area rates that are marked is_projected."))
    suppression = (
        f"A blank figure is withheld or does not apply. Counts from 1 to {content.suppress_up_to} are withheld, "
        "with zeros and the figures that would give them away."
        if content.suppress_up_to
        else "Off. This file may hold small counts of patients, and is for internal use."
    )
    return [
        *lines,
        ("Status", "Computed with rsmr-pipeline. These are not the official results of CMS or AHRQ."),
        ("Intervals", f"{100 * content.level:g}%"),
        ("Suppression", suppression),
        *(("Warning", warning) for warning in content.warnings),
        *(sheet for name, sheet in _SHEETS.items() if name in content.frames),
        *(("Failed check", name) for name in content.failed_checks),
        *(("Note", note) for note in content.notes),
    ]


def _add_sheet(book: Any, title: str, name: str, content: Content) -> None:
    frame = content.frames[name]
    if name not in ("areas", "odds_ratios"):
        frame = frame[list(dict.fromkeys([*(first for first in _FIRST_COLUMNS if first in frame), *frame]))]
    if name == "hospitals":
        frame = frame.join(content.frames["peers"].add_prefix("peer group: "))
    if name in ("hospitals", "divisions", "trend") and content.measure:
        frame = frame.assign(outcome=content.measure.outcome)
    sheet = book.add_worksheet(title)
    heading = book.add_format({"bold": True, "font_color": "white", "bg_color": "#16324f"})
    percent = book.add_format({"num_format": f"0.{'0' * (content.nation.get('decimals', 3) - 2)}%"})
    for at, column in enumerate(frame):
        is_percent = name in ("hospitals", "trend") and column.endswith(_HOSPITAL_RATES) and "rank" not in column
        width = max([len(column) + 2, *(len(str(cell)) for cell in frame[column].iloc[:200])])
        sheet.set_column(at, at, min(width + 2, 60), percent if is_percent else None)
        sheet.write_string(0, at, column, heading)
    for row, cells in enumerate(frame.to_numpy(dtype=object, na_value=None).tolist(), start=1):
        for at, cell in enumerate(cells):
            if isinstance(cell, str):
                sheet.write_string(row, at, cell)
            elif isinstance(cell, bool):
                sheet.write_boolean(row, at, cell)
            elif cell is not None:
                sheet.write_number(row, at, cell)
    sheet.freeze_panes(1, 1)
    sheet.autofilter(0, 0, len(frame), len(frame.columns) - 1)
