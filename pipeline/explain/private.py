"""Writing files that hold patients' data: for their owner only, and never where files are shared or read as input."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pipeline.errors import InputError
from pipeline.warehouse.files import PARTIAL_SUFFIX, flush

_CLOSED_FOLDERS = {"reports": "is for sharing", "raw": "is for input"}


def check_destination(root: Path, path: Path) -> None:
    """Refuse a file that would be in reports/ or raw/, of the data folder `root` or of another around it."""
    target = _real(path)
    roots = [root, *(folder for folder in target.parents if (folder / "rsmr.toml").is_file())]
    for name, purpose in _CLOSED_FOLDERS.items():
        if any(_reaches(folder / name, target, set()) for folder in roots):
            raise InputError(
                f"{path}: this holds patients' data, and would be in {name}/, which {purpose}, or in a folder "
                "linked from there. Write it elsewhere."
            )
    if target.is_dir():
        raise InputError(f"{path}: this is a folder. Give a file's name.")
    if not (nearest := next(folder for folder in target.parents if folder.exists())).is_dir():
        raise InputError(f"{nearest}: this is a file. Give a folder.")


@contextmanager
def private_file(root: Path, path: Path) -> Iterator[Path]:
    """Yield a path in a new folder that only its owner can enter. It replaces `path` once the block has succeeded."""
    check_destination(root, path)
    target = _real(path)
    target.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, ".", target.parent) as folder:
        if os.name == "posix" and Path(folder).stat().st_mode & 0o077:
            raise InputError(
                f"{path}: this disk or share cannot keep a file to its owner, and this one holds patients' data. "
                "Write it to a local disk."
            )
        partial = Path(folder) / target.name
        yield partial
        partial.chmod(0o600)
        flush(partial)
        partial.replace(target)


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
