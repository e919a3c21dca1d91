"""Writing among a user's files: only what a command wrote itself is replaced, and private files stay private."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeline.errors import InputError
from pipeline.warehouse.access import OWNER_ONLY, Access
from pipeline.warehouse.files import PARTIAL_SUFFIX, file_hash, flush, value_hash
from pipeline.warehouse.renaming import replace_all
from pipeline.warehouse.scratch import scratch_folder

LEDGER = ".rsmr-written"
"""A line for each file that a command has written in the folder: a hash of its name and content."""
REPORT, REPORTS, UNSUPPRESSED = "report", "reports", "unsuppressed"
GITIGNORE = ".gitignore"
_CLOSED_FOLDERS = {REPORT: "is for sharing", REPORTS: "is for sharing", "raw": "is for input"}


def refuse_foreign(folder: Path, names: Iterable[str], command: str, known: Collection[str] = ()) -> None:
    """Stop if one of `names` exists, and neither `command` wrote it just as it is nor its hash is `known`."""
    for name in names:
        path = folder / name
        if not (nearest := next(above for above in path.absolute().parents if os.path.lexists(above))).is_dir():
            raise InputError(f"{nearest}: this is a file. Give a folder.")
        if path.is_dir():
            raise InputError(f"{path}: this is a folder, and a file of that name is to be written. Move it away.")
        if os.path.lexists(path) and not (
            path.is_file() and (file_hash(path) in known or is_as_written(folder, name, command))
        ):
            raise InputError(
                f"{path}: `rsmr {command}` has no record of writing this file, or it was changed since, so it is "
                "not replaced. Move it away, or write elsewhere."
            )


def is_as_written(folder: Path, name: str, command: str) -> bool:
    return _entry(command, name, folder / name) in _lines(folder / LEDGER)


@contextmanager
def replacing(
    folder: Path, names: Collection[str], command: str, known: Collection[str] = (), private: Access | None = None
) -> Iterator[Path]:
    """Yield an empty folder that is closed to others. If the block succeeds, its files move to `folder`, all or none.

    `names` are all that the command may write; an earlier file is removed if this time it has no successor.
    With `private`, the files stay closed, except for those in `report/`.
    """
    refuse_foreign(folder, names, command, known)
    if private and not any(name.startswith(f"{REPORT}/") for name in names):
        private.make_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with scratch_folder(folder, private or OWNER_ONLY) as staging:
        yield staging
        new = {file.relative_to(staging).as_posix(): file for file in staging.rglob("*") if file.is_file()}
        refuse_foreign(folder, {*names, *new}, command, known)
        # On record before any file moves, so that a command stopped here can be run again.
        _append(folder / LEDGER, [_entry(command, name, file) for name, file in new.items()])
        for name, file in new.items():
            if private and not name.startswith(f"{REPORT}/"):
                private.make_folder((folder / name).parent)
                private.close(file)
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            flush(file)
        replace_all({folder / name: new.get(name) for name in sorted({*names, *new})}, staging)


def ignore_in_git(folder: Path, names: Iterable[str] | None = None) -> None:
    """Keep a folder out of git. With `names`, its `report/` stays in, and so do a user's own files, if it has any."""
    file = folder / GITIGNORE
    folder.mkdir(parents=True, exist_ok=True)
    if names is None:
        _append(file, ["/*"])
    elif not any(folder.iterdir()):
        _append(file, ["/*", f"!/{REPORT}/"])
    elif "/*" not in _lines(file):
        own = [*names, LEDGER, *[GITIGNORE] * (not file.exists())]
        _append(file, [f"/.*{PARTIAL_SUFFIX}", *("/" + re.sub(r"([\\*?\[ ])", r"\\\1", name) for name in own)])


def refuse_exposure(folder: Path, roots: Iterable[Path] = (), closed: Iterable[str] = _CLOSED_FOLDERS) -> None:
    """Stop if unsuppressed data in `folder` would be shared or read as input, from `roots` or a folder around it."""
    target = _real(folder)
    around = [place for path in (target, folder.absolute()) for place in path.parents if _is_rsmr_folder(place)]
    new = [place.name.lower() for place in (target, *target.parents) if not place.exists()]
    for name in closed:
        is_inside = any(_reaches(root / name, target, set()) for root in {*roots, *around})
        if is_inside or (name in new and name in (REPORT, REPORTS)):
            raise InputError(
                f"{folder}: patients' data would be in {name}/, which {_CLOSED_FOLDERS[name]}, or in a folder linked "
                "from there. Write it elsewhere."
            )


def _is_rsmr_folder(folder: Path) -> bool:
    return any(os.path.lexists(folder / name) for name in ("rsmr.toml", "raw/claims", "warehouse/_manifests", LEDGER))


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _reaches(start: Path, target: Path, seen: set[Path]) -> bool:
    """Whether `target` is at or under `start`, or under anything that a link there leads to."""
    if (real := _real(start)) in seen:
        return False
    seen.add(real)
    # A disk that ignores case has many names for one folder.
    places = (target, *target.parents)
    if real in places or (real.exists() and any(place.exists() and place.samefile(real) for place in places)):
        return True
    entries = (Path(folder, name) for folder, folders, files in os.walk(real) for name in (*folders, *files))
    return any(_reaches(entry, target, seen) for entry in entries if entry.is_symlink())


def _entry(command: str, name: str, file: Path) -> str:
    return value_hash([command, name, file_hash(file)])


def _lines(file: Path) -> list[str]:
    return file.read_text(encoding="utf-8", errors="replace").splitlines() if file.is_file() else []


def _append(file: Path, lines: list[str]) -> None:
    """Add those that it lacks. Appending loses nothing of a user's, or of a command that runs at the same time."""
    present = set(_lines(file))
    if missing := [line for line in lines if line not in present]:
        with file.open("a", encoding="utf-8") as handle:
            handle.write("\n" * bool(present) + "".join(f"{line}\n" for line in missing))
