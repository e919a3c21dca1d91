"""A release on disk, and the register of a folder's releases. docs/releases.md gives the layout."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Self

import pandas as pd
from filelock import FileLock

from pipeline.engine.record import program_versions
from pipeline.errors import InputError
from pipeline.report.csv_files import write_csv
from pipeline.report.stamp import PROGRAM, STAMPED_SUFFIXES, release_stamp, restamp
from pipeline.warehouse import checksums
from pipeline.warehouse.access import Access
from pipeline.warehouse.files import file_hash, flush, visible_files
from pipeline.warehouse.outputs import RELEASES, REPORT, ignore_in_git
from pipeline.warehouse.scratch import scratch_folder

FORMAT = 1
RECORD, TABLES, INPUTS = "release.json", "tables", "inputs"
REGISTER = ".rsmr-releases"
"""Beside releases/: a line for each release that was ever made, with its folder and the hash of its record."""
RESTORE = "A release is never written again, so restore it from a backup."
_NAME = r"[A-Za-z0-9]([A-Za-z0-9._-]{0,38}[A-Za-z0-9])?"
_MOST_CSV_ROWS = 100_000


@dataclass(frozen=True)
class Release:
    folder: Path
    record: dict[str, Any]

    @classmethod
    def open(cls, folder: Path) -> Self:
        if not (file := folder / RECORD).is_file():
            raise InputError(f"{folder}: there is no {RECORD}. Give a release's folder, such as releases/2024/final.")
        try:
            record = checksums.loads(file.read_bytes())
            if record["format"] > FORMAT:
                raise InputError(f"{file}: {PROGRAM} {record['versions'][PROGRAM]} made this. Install that version.")
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            raise InputError(f"{file}: this file is damaged or edited. {RESTORE}") from None
        return cls(folder, record)

    @property
    def name(self) -> str:
        return str(self.record["name"])

    @property
    def year(self) -> int | None:
        """None for a profile."""
        return self.record["year"]

    @property
    def version(self) -> str:
        return str(self.record["versions"][PROGRAM])

    @property
    def stamp(self) -> str:
        return release_stamp(self.name, date.fromisoformat(self.record["date"]), self.version)

    @property
    def owner(self) -> Path | None:
        """The data folder or profile's folder, if it still lies in one."""
        above = self.folder.resolve().parents[0 if self.year is None else 1 :]
        return above[1] if above and above[0].name == RELEASES else None

    def outputs(self, subject: str) -> dict[str, Any] | None:
        """As in the subject's manifest; None if the release lacks it."""
        manifest = self.record["manifests"].get(subject)
        return manifest["outputs"] if manifest else self.record.get("monitored", {}).get(subject)

    def file(self, name: str) -> Path:
        """One of its files, as it was written."""
        file = self.folder / name
        if not file.is_file() or file_hash(file) != self.record["files"].get(name):
            raise InputError(f"{file}: this file is damaged or missing. {RESTORE}")
        return file

    def table(self, name: str, prefix: str = "") -> pd.DataFrame:
        return pd.read_parquet(self.file(table_name(name, prefix)), partitioning=None)

    def damage(self) -> Iterator[tuple[Path, str]]:
        recorded = {self.folder / name: sha256 for name, sha256 in self.record["files"].items()}
        for file, sha256 in recorded.items():
            if not file.is_file() or file_hash(file) != sha256:
                yield file, "damaged or edited" if file.is_file() else "missing"
        added = {*visible_files(self.folder)} - {*recorded, self.folder / RECORD}
        yield from ((file, "no part of the release, so move it away") for file in sorted(added))


def table_name(table: str, prefix: str = "") -> str:
    return Path(TABLES, prefix, f"{table}.parquet").as_posix()


def shelf(root: Path, year: int | None) -> Path:
    """Where the releases of a year, or of a profile, lie."""
    return root / RELEASES / str(year or "")


def _registered(root: Path) -> dict[Path, str]:
    lines = (root / REGISTER).read_text(encoding="utf-8").splitlines() if (root / REGISTER).is_file() else []
    return {root / name: sha256 for name, _, sha256 in (line.partition(" ") for line in lines if line.strip())}


def _folders(root: Path) -> list[Path]:
    """Registered or not, as when they were copied from another folder."""
    records = (file for depth in ("[!.]*", "[0-9]*/[!.]*") for file in root.glob(f"{RELEASES}/{depth}/{RECORD}"))
    return list(dict.fromkeys([*_registered(root), *sorted(file.parent for file in records)]))


def releases_of(root: Path, year: int | None, must_be_whole: bool = False) -> list[Release]:
    """Oldest first. Those whose record is damaged or gone are left out, unless all must be there."""
    found = []
    for folder in (folder for folder in _folders(root) if folder.parent == shelf(root, year)):
        if must_be_whole and not (folder / RECORD).is_file():
            raise InputError(
                f"{folder}: this release is gone, so a new one cannot be kept from being subtracted from it. Restore "
                f"it. If nobody ever saw it, remove its line from {root / REGISTER}."
            )
        with suppress(*[InputError] * (not must_be_whole)):
            found.append(Release.open(folder))
    return sorted(found, key=lambda release: release.record["number"])


def released_years(root: Path) -> list[int]:
    return sorted({int(folder.parent.name) for folder in _folders(root) if folder.parent.name.isdecimal()})


def damaged_files(root: Path) -> Iterator[tuple[Path, str]]:
    """Of all of a folder's releases, each with what is wrong."""
    registered = _registered(root)
    for folder in _folders(root):
        file = folder / RECORD
        try:
            yield from Release.open(folder).damage()
            is_whole = registered.get(folder, file_hash(file)) == file_hash(file)
        except InputError:
            is_whole = False
        if not is_whole:
            yield file, "damaged or edited" if file.is_file() else "missing"


@dataclass(frozen=True)
class NewRelease:
    """One that is being written, out of sight."""

    folder: Path
    record: dict[str, Any]
    earlier: list[Release]

    def path(self, name: str) -> Path:
        (file := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        return file

    def add_table(self, name: str, prefix: str, source: Path | pd.DataFrame) -> None:
        """As Parquet, and unless it is long as CSV."""
        file = self.path(table_name(name, prefix))
        shutil.copyfile(source, file) if isinstance(source, Path) else source.to_parquet(file, index=False)
        if len(frame := pd.read_parquet(file, partitioning=None)) <= _MOST_CSV_ROWS:
            write_csv(frame, file.with_suffix(".csv"))

    def add_input(self, name: str, source: Path) -> None:
        shutil.copyfile(source, self.path(f"{INPUTS}/{name}"))


@contextmanager
def new_release(root: Path, year: int | None, name: str, access: Access) -> Iterator[NewRelease]:
    """If the block succeeds, the pages and workbooks are stamped, and the release appears whole."""
    if not re.fullmatch(_NAME, name):
        raise InputError(
            f"--name: {name!r} cannot name a release. Use up to 40 letters, digits, dots, hyphens and underscores, "
            "as in preview or final-2."
        )
    (target := shelf(root, year) / name).parent.mkdir(parents=True, exist_ok=True)
    ignore_in_git(root / RELEASES)
    with FileLock(root / RELEASES / ".lock"), scratch_folder(target.parent, access) as scratch:
        # Some disks ignore case.
        for taken in (*_folders(root), *target.parent.iterdir()):
            if taken.parent == target.parent and taken.name.lower() == name.lower():
                raise InputError(f"{taken}: this name is taken, and a name is never reused. Give another --name.")
        earlier = releases_of(root, year, must_be_whole=True)
        record = {
            "format": FORMAT,
            "name": name,
            "year": year,
            "number": max((release.record["number"] for release in earlier), default=0) + 1,
            "date": date.today().isoformat(),
            "versions": program_versions(),
        }
        (folder := scratch / name).mkdir()
        yield NewRelease(folder, record, earlier)
        _seal(Release(folder, record), access)
        folder.rename(target)
        with (root / REGISTER).open("a", encoding="utf-8") as register:
            register.write(f"{target.relative_to(root).as_posix()} {file_hash(target / RECORD)}\n")


def _seal(release: Release, access: Access) -> None:
    """Only report/ is left open to others."""
    folder = release.folder
    files = sorted(file for file in folder.rglob("*") if file.is_file())
    for file in (file for file in files if file.suffix in STAMPED_SUFFIXES and file.is_relative_to(folder / REPORT)):
        if not restamp(file, release.stamp):
            name = file.relative_to(folder / REPORT)
            raise InputError(f"The report's {name} is no draft of this version of {PROGRAM}. Run the year again.")
    release.record["files"] = {file.relative_to(folder).as_posix(): file_hash(file) for file in files}
    (folder / RECORD).write_bytes(checksums.dumps(release.record))
    for file in (*files, folder / RECORD):
        flush(file)
    for entry in (entry for entry in folder.iterdir() if entry.name != REPORT):
        access.close_tree(entry) if entry.is_dir() else access.close(entry)
