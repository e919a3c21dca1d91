"""A hospital's stays, and the workbook from which it checks its own result. docs/packet.md describes it.

These files hold patients' data: they are closed to other users, and never go where files are shared or read as input.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.explain.answers import Standing, measure_id_of, open_year
from pipeline.explain.packet_sheets import COUNT, DATE, DECIMAL, PERCENT, PROSE, Figure, Sheet, packet_sheets
from pipeline.report.csv_files import write_csv
from pipeline.report.directory import directory_of, listed_hospitals
from pipeline.report.workbook import HEADING, open_workbook, write_cell
from pipeline.subjects import steps_of
from pipeline.warehouse.access import OWNER_ONLY, Access
from pipeline.warehouse.outputs import ignore_in_git, refuse_exposure, refuse_foreign, replacing
from pipeline.warehouse.published import retried
from pipeline.warehouse.workspace import Workspace

_COMMAND = "explain"
_MOST_ROWS = 1_048_575
_WIDEST = 60


def packet_path(folder: Path, year: int, hospital_id: str, prefix: str) -> Path:
    return folder / f"packet-{f'{prefix}-' * bool(prefix)}{year}-{quote(hospital_id, safe='')}.xlsx"


@retried
def write_packet(workspace: Workspace, year: int, hospital_id: str, path: Path) -> None:
    with open_year(workspace, year) as db:
        standing = Standing.read(workspace, db, year, hospital_id)
        name = directory_of(listed_hospitals(workspace), pd.Series([hospital_id])).details["name"].fillna("")[0]
        sheets = packet_sheets(db, standing, name)
    with private_file(workspace.root, path, workspace.storage.access) as partial:
        _write_workbook(sheets, partial)


@retried
def write_stays(workspace: Workspace, year: int, hospital_id: str, path: Path) -> int:
    """The hospital's index stays with each one's risk, for chart review. Returns how many."""
    with open_year(workspace, year) as db:
        stays = db.sql(sql.query_text("explain/hospital_stays"), params={"hospital_id": hospital_id}).df()
        stays = stays.rename(columns=steps_of(workspace.root, measure_id_of(workspace))[-1].stored_names)
    with private_file(workspace.root, path, workspace.storage.access) as partial:
        write_csv(stays, partial)
    return len(stays)


def check_destination(root: Path, path: Path) -> None:
    """Refuse a file in reports/ or raw/ of the data folder `root` or of another, and one that is someone else's."""
    target = Path(os.path.realpath(path))
    refuse_exposure(target.parent, [root])
    refuse_foreign(target.parent, [target.name], _COMMAND)


@contextmanager
def private_file(root: Path, path: Path, access: Access = OWNER_ONLY) -> Iterator[Path]:
    """Yield a path in a new folder that is closed to others. It replaces `path` once the block has succeeded."""
    check_destination(root, path)
    target = Path(os.path.realpath(path))
    access.make_folder(target.parent)
    ignore_in_git(target.parent, [target.name])
    with replacing(target.parent, [target.name], _COMMAND, private=access) as folder:
        if not access.is_closed(folder):
            raise InputError(
                f"{path}: this disk or share cannot keep a file from others, and this one holds patients' data. "
                "Write it to a local disk."
            )
        yield folder / target.name


def _write_workbook(sheets: Sequence[Sheet], path: Path) -> None:
    """No cell is a formula or a link, and numbers are not rounded. Working files stay beside `path`."""
    for sheet in sheets:
        if len(sheet.rows) > _MOST_ROWS:
            raise InputError(
                f"The sheet {sheet.title} would have {len(sheet.rows):,} rows, and Excel holds {_MOST_ROWS:,}. "
                "Check that the claims name their hospitals, or use --stays."
            )
    with path.open("wb") as file, open_workbook(file, {}, scratch=path.parent) as book:
        for sheet in sheets:
            _add_sheet(book, sheet)


def _add_sheet(book: Any, sheet: Sheet) -> None:
    page = book.add_worksheet(sheet.title)
    shapes = ("General", COUNT, DATE, DECIMAL, PERCENT)
    styles = {shape: book.add_format({"num_format": shape, "valign": "top"}) for shape in shapes}
    styles[PROSE] = book.add_format({"text_wrap": True, "valign": "top"})
    heading = book.add_format(HEADING)
    for at, field in enumerate(sheet.fields):
        texts = (cell for row in sheet.rows if isinstance(cell := row.get(field.key), str))
        longest = max(11, len(field.heading) // 3 + 4, *map(len, texts))
        page.set_column(at, at, min(longest + 2, _WIDEST * (2 if field.shape == PROSE else 1)))
        write_cell(page, 0, at, field.heading, heading)
    for line, row in enumerate(sheet.rows, start=1):
        for at, field in enumerate(sheet.fields):
            cell = row.get(field.key)
            value, shape = cell if isinstance(cell, Figure) else (cell, field.shape)
            write_cell(page, line, at, value, styles[shape])
    page.freeze_panes(1, 1)
    page.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    if len(sheet.fields) > 3:
        page.autofilter(0, 0, len(sheet.rows), len(sheet.fields) - 1)
