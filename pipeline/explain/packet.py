"""A hospital's stays, and the workbook from which it checks its own result. docs/packet.md describes it.

These files hold patients' data: they are closed to other users, and never go where files are shared or read as input.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from pipeline import sql
from pipeline.errors import InputError
from pipeline.explain.answers import Standing, measure_id_of, open_year
from pipeline.explain.packet_rows import YearRows, claim_counts, hospital_rows
from pipeline.explain.packet_sheets import (
    packet_sheets,
    term_headings,
)
from pipeline.explain.packet_workbook import write_workbook
from pipeline.explain.receipt import Receipts, stamp_of
from pipeline.releases.stored import releases_of
from pipeline.report.csv_files import write_csv
from pipeline.report.directory import directory_of
from pipeline.report.footnotes import year_notices
from pipeline.subjects import steps_of
from pipeline.warehouse.access import OWNER_ONLY, Access
from pipeline.warehouse.outputs import REPORT, REPORTS, ignore_in_git, refuse_exposure, refuse_foreign, replacing
from pipeline.warehouse.published import retried
from pipeline.warehouse.workspace import Workspace

_COMMAND = "explain"


def packet_path(folder: Path, year: int, hospital_id: str, prefix: str) -> Path:
    return folder / f"packet-{f'{prefix}-' * bool(prefix)}{year}-{quote(hospital_id, safe='')}.xlsx"


def hospital_folder(hospital_id: str) -> str:
    """No identifier gives a hidden folder, one above, or one that is for sharing."""
    name = quote(hospital_id, safe="")
    return f"%{ord(name[0]):02X}{name[1:]}" if name[0] == "." or name.lower() in (REPORT, REPORTS) else name


@retried
def write_packet(workspace: Workspace, year: int, hospital_id: str, path: Path) -> None:
    with private_file(workspace.root, path, workspace.storage.access) as partial, open_year(workspace, year) as db:
        standing = Standing.read(workspace, db, year, hospital_id)
        _write_packets(workspace, db, standing, {hospital_id: standing.claims}, {hospital_id: partial})


@retried
def write_all_packets(workspace: Workspace, year: int, folder: Path) -> int:
    """One for each hospital with a claim that the measure takes in, in a folder of its own. Returns how many."""
    # The files move in only once the year is known not to have been published anew.
    with ExitStack() as moving, open_year(workspace, year) as db:
        counts = claim_counts(db)
        names = {one: packet_path(Path(hospital_folder(one)), year, one, workspace.prefix).as_posix() for one in counts}
        staging = moving.enter_context(
            private_files(workspace.root, folder, [*names.values()], workspace.storage.access)
        )
        paths = {hospital_id: staging / name for hospital_id, name in names.items()}
        for first in [*counts][:1]:
            _write_packets(workspace, db, Standing.read(workspace, db, year, first), counts, paths)
    return len(counts)


def _write_packets(
    workspace: Workspace, db: sql.Connection, like: Standing, counts: dict[str, dict[str, int]], paths: dict[str, Path]
) -> None:
    rated = pd.Series([name for (name,) in sql.execute(db, "SELECT hospital_id FROM ratings")], dtype="str")
    notices, ids = year_notices(workspace, like.summary, {*rated}), pd.Series([*counts], dtype="str")
    names = dict(directory_of(notices.listed, ids).details["name"].set_axis(ids).dropna())
    footnotes = notices.footnotes(rated).groupby("hospital_id")["text"].agg(list).to_dict()
    year, headings = YearRows(db), term_headings(db, like.summary)
    releases, manifest = releases_of(workspace.root, like.summary.year), like.manifest
    stamp, receipts = stamp_of(releases, manifest["subject"], manifest), Receipts.read(workspace, releases, manifest)
    for own in hospital_rows(db, like, counts):
        hospital_id = own.standing.hospital_id
        said = [*[("Name", names.get(hospital_id, ""))] * (hospital_id in names), ("Release", stamp)]
        said += [("Footnote", text) for text in footnotes.get(hospital_id, ())]
        paths[hospital_id].parent.mkdir(exist_ok=True)
        sheets = packet_sheets(year, own, headings, said, receipts.sheet(hospital_id) if receipts else None)
        write_workbook(sheets, paths[hospital_id], stamp)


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
    target = Path(os.path.realpath(path))
    with private_files(root, target.parent, [target.name], access) as folder:
        yield folder / target.name


@contextmanager
def private_files(root: Path, folder: Path, names: Sequence[str], access: Access) -> Iterator[Path]:
    """The same for several files, which all appear or none."""
    refuse_exposure(folder := Path(os.path.realpath(folder)), [root])
    refuse_foreign(folder, names, _COMMAND)
    access.make_folder(folder)
    ignore_in_git(folder, names)
    with replacing(folder, names, _COMMAND, private=access) as staging:
        if not access.is_closed(staging):
            raise InputError(
                f"{folder}: this disk or share cannot keep a file from others, and these hold patients' data. "
                "Write them to a local disk."
            )
        yield staging
