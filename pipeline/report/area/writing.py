"""The area report's page, workbook and CSV files."""

import gzip
import json
from base64 import b64encode
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.area.comparisons import FIRST_STANDARD_AGE_OF_ENROLLEES
from pipeline.report.area.shapes import county_paths
from pipeline.report.area.sheets import CSV_FILES, METHODS, area_sheets, is_large
from pipeline.report.area.words import AT_RISK, LIMITS, TRENDS, VERDICTS, model_words, release_words, stratum_words
from pipeline.report.content import Content
from pipeline.report.csv_files import write_csv
from pipeline.report.page import json_columns, rendered
from pipeline.report.sheets import Sheet
from pipeline.report.workbook import warning_lines, workbook_bytes

_PACKED = ".gz"
AREA_FILES = [name + ending for name in CSV_FILES.values() for ending in ("", _PACKED)]
_OF_EARLIER_YEARS = ["is_projected", "observed", "observed_rate", "adjusted_rate"]
_OF_EARLIER_YEARS += ["standardized_rate", "standardized_lower", "standardized_upper"]
_FIELDS = {
    "rates": [
        *_OF_EARLIER_YEARS,
        *("population", "expected", "lower", "upper", "exact_lower", "exact_upper"),
        *("limits", "versus_state", "versus_reference", "smoothed_rate", "reliability"),
    ],
    "trends": ["first_year", "annual_change", "p_value", "trend"],
    "strata": ["observed", "observed_rate", "oe_ratio", "lower", "upper"],
}
"""The page has a row as a list of these, which takes a third of the room that named fields would."""
_WORDS = {"versus_state": VERDICTS, "versus_reference": VERDICTS, "trend": TRENDS, "limits": LIMITS}


def write_area_report(content: Content, year: int, page: Path, workbook: Path) -> None:
    sheets, exports = list(area_sheets(content, year)), [workbook.name]
    facts = [("Discharges", f"Calendar {year}: {year}-01-01 to {year}-12-31"), *METHODS.items()]
    for sheet in (sheet for sheet in sheets if sheet.title in CSV_FILES):
        exports.append(_export(sheet, page.parent, is_large(content)).name)
    if is_large(content):
        sheets = [sheet for sheet in sheets if sheet.title != "Crossed strata"]
        facts.append(("Crossed strata", "With so many areas, they are in the CSV files alone."))
    workbook.write_bytes(workbook_bytes(content, sheets, facts))
    page.write_bytes(_page(content, year, exports).encode())


def _export(sheet: Sheet, folder: Path, is_packed: bool) -> Path:
    table, file = pd.DataFrame({name: cells for name, cells, _ in sheet.columns}), folder / CSV_FILES[sheet.title]
    write_csv(table.astype({"Cases": "Int64"} if "Cases" in table else {}), file, "utf-8-sig")
    if is_packed:
        file.write_bytes(_gzipped(file.read_bytes()))
        return file.rename(file.with_name(file.name + _PACKED))
    return file


def _gzipped(text: bytes) -> bytes:
    return gzip.compress(text, 6, mtime=0)


def _page(content: Content, year: int, exports: Sequence[str]) -> str:
    frames = content.frames
    areas, indicators = frames["areas"], frames["indicators"].reset_index()
    indicators = indicators.assign(at_risk=indicators["denominator"].map(AT_RISK))
    data: dict[str, Any] = {
        "indicators": json_columns(indicators[["indicator", "name", "ages", "per", "at_risk", "reason", "caution"]]),
        "unrated": json_columns(frames["unrated"]),
        "areas": json_columns(areas),
    }
    facts: dict[str, Any] = {"year": year, "level": f"{100 * content.level:g}%", "limit": content.suppress_up_to}
    if "rates" in frames:
        counties = areas["area"].where(areas["level"] == "county")
        data["areas"] |= json_columns(counties.map(county_paths(counties.dropna())).to_frame("path"))
        data["spans"] = [
            _span(rows, len(areas), year) for _, rows in frames["rates"].groupby(["calendar_year", "years"])
        ]
        trends = frames["trends"].astype({"annual_change": float, "p_value": float})
        data["trends"] = _by_place(trends.round({"annual_change": 3, "p_value": 4}), _FIELDS["trends"], len(areas))
        facts["strata"], data["strata"] = _strata(frames["strata"])
        facts |= {"fields": _FIELDS, "firstStandardAge": FIRST_STANDARD_AGE_OF_ENROLLEES}
        facts["words"] = {name: [*words.items()] for name, words in _WORDS.items()}
    if is_large(content):
        data = {
            "gzipped": b64encode(_gzipped(json.dumps(data, separators=(",", ":"), allow_nan=False).encode())).decode()
        }
    return rendered(
        "area.html",
        ("elements", "table", "search", "print", "area_data", "area_page", "area_map"),
        title=content.title,
        content=content,
        year=year,
        is_rated="rates" in frames,
        warnings=warning_lines(content),
        methods=METHODS,
        exports=exports,
        facts=facts,
        data=data,
    )


def _span(rows: pd.DataFrame, places: int, year: int) -> dict[str, Any]:
    first, last = (int(rows[name].iloc[0]) for name in ("first_year", "calendar_year"))
    basis = rows.drop_duplicates("indicator")
    basis = basis[["indicator", "reference_rate", "has_break"]].assign(
        model=basis["model"].map(model_words),
        release=basis["list_version"].map(release_words),
        is_fitted=basis["model"].str.contains("fitted"),
        has_model=~basis["model"].str.contains("none"),
    )
    fields = _FIELDS["rates"] if last == year else _OF_EARLIER_YEARS
    return {"first": first, "last": last, "basis": json_columns(basis), "rates": _by_place(rows, fields, places)}


def _lists(rows: pd.DataFrame, fields: Sequence[str]) -> list[Any]:
    """Each row's figures, or 0 if it is withheld. Words are given by their place in `facts`."""
    shown, columns = rows[~rows["is_withheld"].astype(bool)], []
    for name in fields:
        words = _WORDS.get(name)
        numbers = (shown[name].map({word: at for at, word in enumerate(words)}) if words else shown[name]).astype(float)
        is_whole = numbers % 1 == 0
        cells = numbers.to_numpy(object, copy=True, na_value=None)
        cells[is_whole] = numbers[is_whole].astype(int).tolist()
        columns.append(cells.tolist())
    figures = zip(*columns, strict=True)
    return [0 if is_withheld else next(figures) for is_withheld in rows["is_withheld"].tolist()]


def _by_place(rows: pd.DataFrame, fields: Sequence[str], places: int) -> dict[str, list[Any]]:
    """By indicator, a list with a place for each area. It holds None where the area has no row."""
    found: dict[str, list[Any]] = defaultdict(lambda: [None] * places)
    for code, place, figures in zip(
        rows["indicator"].tolist(), rows["place"].tolist(), _lists(rows, fields), strict=True
    ):
        found[code][place] = figures
    return found


def _strata(rows: pd.DataFrame) -> tuple[list[list[str]], dict[str, dict[int, list[Any]]]]:
    """The strata; and by indicator and area, each one's number and then its figures."""
    kinds = rows.drop_duplicates("position").set_index("position").sort_index()
    numbers = kinds.index.get_indexer(rows["position"]).tolist()
    found: dict[str, dict[int, list[Any]]] = defaultdict(lambda: defaultdict(list))
    places = zip(rows["indicator"].tolist(), rows["place"].tolist(), strict=True)
    for (code, place), number, figures in zip(places, numbers, _lists(rows, _FIELDS["strata"]), strict=True):
        found[code][place] += (number, figures)
    return [[by, stratum_words(stratum)] for by, stratum in kinds[["stratified_by", "stratum"]].to_numpy()], found
