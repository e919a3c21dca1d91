"""The workbook in a hospital's packet that has its control charts, and the patients behind each alarm."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.explain.answers import measure_id_of
from pipeline.explain.packet import hospital_folder, packet_path, private_files
from pipeline.explain.packet_sheets import COUNT, DATE, DECIMAL
from pipeline.explain.receipt import stamp_of
from pipeline.measures.results import declaration_of
from pipeline.monitoring.schemas import CUSUM, HOSPITAL_ALARMS, HOSPITAL_PERIODS, MONITORED_HOSPITALS, MONITORED_STAYS
from pipeline.monitoring.steps import MONITORING, subject_of
from pipeline.releases.stored import releases_of
from pipeline.report.content import SIMULATED
from pipeline.report.monitoring_years import about
from pipeline.report.stamp import restamp
from pipeline.report.workbook import HEADING, add_about, open_workbook, write_cell
from pipeline.schema import Table
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import day_words

_DAYS, _BEHIND = "Days", "Stays behind alarms"
_SHEETS = {"Alarms": HOSPITAL_ALARMS, _BEHIND: MONITORED_STAYS, "Windows": HOSPITAL_PERIODS, _DAYS: CUSUM}
_SHAPES = {"DATE": DATE, "DOUBLE": DECIMAL, "BIGINT": COUNT}
_GUIDE = {
    "Charts": "The risk-adjusted CUSUMs with their limit, and the running sum of expected minus observed events. "
    "A chart that reaches the limit is an alarm, and starts again from 0.",
    "Alarms": "Each alarm of the year, with the stays and events from the day on which its chart began to climb.",
    _BEHIND: "Those stays, by the alarm's number, the least expected events first. Observed is 1 for an event, and "
    "Expected is the baseline's probability of one.",
    "Windows": "Observed over expected in each quarter and rolling year, with nothing withheld.",
    _DAYS: "The charts' values. For the odds ratio R = {:g}, a stay adds Observed × ln R − ln(1 − Expected + R × "
    "Expected) to Worsening, and the same with 1 / R to Improving. Neither falls below 0 at the end of a day.",
}


def is_monitored(workspace: Workspace, year: int) -> bool:
    return year in published.years(workspace, subject_of(measure_id_of(workspace)))


@published.retried
def write_monitoring_packets(
    workspace: Workspace, year: int, folder: Path, hospital_id: str | None = None
) -> list[Path]:
    """One hospital's, in `folder`; or every monitored hospital's, each in a folder of its own."""
    with published.database(workspace, [table.name for table in (MONITORED_HOSPITALS, *_SHEETS.values())], year) as db:
        manifest = published.manifest(workspace, subject_of(measure_id_of(workspace)), year) or {}
        numbered = "SELECT row_number() OVER (PARTITION BY hospital_id ORDER BY date, direction) AS alarm, *"
        db.execute(f"CREATE TEMP VIEW alarms AS {numbered} FROM hospital_alarms")
        queries = {
            "hospitals": ("FROM monitored_hospitals", "hospital_id"),
            "Alarms": ("FROM alarms", "alarm"),
            _BEHIND: (
                "SELECT alarm, stay.* FROM monitored_stays AS stay JOIN alarms "
                "ON alarms.hospital_id = stay.hospital_id AND discharge_date BETWEEN since AND date",
                "alarm, observed DESC, expected, claim_id",
            ),
            "Windows": ("FROM hospital_periods", "months, period_end"),
            _DAYS: ("FROM cusum", "date"),
        }
        chosen = "WHERE hospital_id = coalesce($id, hospital_id)"
        frames = {
            name: db.sql(f"FROM ({query}) {chosen} ORDER BY {order}", params={"id": hospital_id}).df()
            for name, (query, order) in queries.items()
        }
    hospitals = frames.pop("hospitals").set_index("hospital_id")
    places = {name: frame.groupby("hospital_id").indices for name, frame in frames.items()}
    names = {one: _name(workspace, year, one, has_folder=hospital_id is None) for one in hospitals.index}
    if not names:
        return []
    title = f"Monitoring: {declaration_of(manifest).name}, {year}"
    guide = [(name, text.format(manifest["settings"]["monitor"]["odds_ratio"])) for name, text in _GUIDE.items()]
    stamp = stamp_of(releases_of(workspace.root, year), manifest["subject"], manifest)
    with private_files(workspace.root, folder, [*names.values()], workspace.storage.access) as staging:
        for one, name in names.items():
            lines = [("Report", title), ("Hospital", one), *_warnings(hospitals.loc[one])]
            lines += [("Warning", SIMULATED)] * published.is_simulated(workspace, manifest)
            own = {sheet: frame.take(places[sheet].get(one, [])) for sheet, frame in frames.items()}
            _write(staging / name, [*lines, ("Method", " ".join(about(manifest))), *guide], own)
            restamp(staging / name, stamp)
    return [folder / name for name in names.values()]


def _name(workspace: Workspace, year: int, hospital_id: str, has_folder: bool) -> str:
    name = packet_path(Path(), year, hospital_id, workspace.prefix).name.replace("packet", MONITORING, 1)
    return f"{hospital_folder(hospital_id)}/{name}" if has_folder else name


def _warnings(hospital: pd.Series) -> Iterator[tuple[str, str]]:
    yield "Warning", "This workbook holds patient-level data."
    if hospital["caution"]:
        yield "Warning", f"This hospital is not monitored. {hospital['caution']}"
    yield (
        "Complete through",
        f"{day_words(hospital['complete_through'])}. Later stays that wait: {hospital['incomplete']:,}.",
    )


def _write(path: Path, lines: list[tuple[str, str]], sheets: dict[str, pd.DataFrame]) -> None:
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file, open_workbook(file, {}, scratch=path.parent) as book:
        add_about(book, lines)
        if len(days := sheets[_DAYS].drop(columns="hospital_id")):
            _add_charts(book, days)
        for title, rows in sheets.items():
            _add_sheet(book, title, rows.drop(columns="hospital_id"), _SHEETS[title])


def _add_sheet(book: Any, title: str, rows: pd.DataFrame, table: Table) -> None:
    page, heading = book.add_worksheet(title), book.add_format(HEADING)
    types = {column.name: column.type for column in table.columns}
    styles = [book.add_format({"num_format": _SHAPES.get(types.get(name, ""), "General")}) for name in rows]
    page.set_column(0, len(styles), 16)
    for at, name in enumerate(rows):
        write_cell(page, 0, at, name.replace("_", " ").capitalize(), heading)
    for line, row in enumerate(rows.to_numpy(dtype=object, na_value=None), start=1):
        for at, value in enumerate(row):
            write_cell(page, line, at, value, styles[at])
    page.freeze_panes(1, 0)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})


def _add_charts(book: Any, days: pd.DataFrame) -> None:
    page = book.add_worksheet("Charts")
    charts = {
        "Risk-adjusted CUSUM": {"worsening": "#c44a00", "improving": "#0072b2", "limit": "#1c2733"},
        "Expected minus observed events": {"expected_minus_observed": "#566574"},
    }
    for number, (title, colours) in enumerate(charts.items()):
        chart = book.add_chart({"type": "line"})
        for name, colour in colours.items():
            at, dated = days.columns.get_loc(name), days.columns.get_loc("date")
            line = {"color": colour, "width": 1.25, "dash_type": "dash" if name == "limit" else "solid"}
            cells = {
                key: [_DAYS, 1, column, len(days), column] for key, column in (("values", at), ("categories", dated))
            }
            chart.add_series({"name": [_DAYS, 0, at], "line": line, **cells})
        chart.set_title({"name": title})
        chart.set_x_axis({"date_axis": True, "num_format": "mmm yyyy", "label_position": "low"})
        chart.set_y_axis({"num_format": "0"})
        chart.set_legend({"position": "bottom", "none": len(colours) == 1})
        chart.set_size({"width": 900, "height": 380})
        page.insert_chart(1 + 20 * number, 0, chart)
