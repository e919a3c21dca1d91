"""Whole-or-nothing writes, content hashes, and listing folders."""

import hashlib
import json
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from pipeline.errors import InputError

PARTIAL_SUFFIX = ".partial"
_UNSEEN = re.compile(r"(\.|~\$|__MACOSX).*|thumbs\.db|desktop\.ini|lost\+found", re.IGNORECASE | re.DOTALL)
_DOCUMENT = re.compile(
    r"(.*/)?((readme|read_me|licen[sc]e|changelog|sha256sums)[^/]*|.*\.(md|pdf|docx?|rtf|html?|log|md5|sha256))",
    re.IGNORECASE,
)


def partial_path(path: Path) -> Path:
    """A unique hidden name beside `path` that no table pattern matches."""
    return path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")


def flush(path: Path) -> None:
    """Have the file on disk, so that a power cut after a rename cannot leave it empty."""
    with path.open("rb+") as handle:
        os.fsync(handle.fileno())


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` once the block has succeeded."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial_path(path)
    try:
        yield partial
        flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def file_hash(path: Path) -> str:
    """SHA-256 of a file's bytes, remembered while the file stays untouched."""
    return _file_hash(path, file_stamp(path))


def file_stamp(path: Path) -> str:
    """Changes whenever the file may have; far cheaper than a hash."""
    status = path.stat()
    return f"{status.st_size}-{status.st_mtime_ns}-{status.st_ctime_ns}"


@lru_cache(maxsize=65_536)
def _file_hash(path: Path, stamp: str) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def value_hash(value: object) -> str:
    """SHA-256 of anything JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def visible_files(folder: Path) -> list[Path]:
    """A folder's files at any depth, links followed, less hidden ones and the lock files of office programs."""
    return once_each(_walk(folder, set(Path(os.path.realpath(folder)).parents))) if os.path.lexists(folder) else []


def once_each(files: Iterable[Path]) -> list[Path]:
    """In order. A file that links give several names keeps its own, or else the first."""
    names: dict[Path, Path] = {}
    for file in sorted(files):
        if (real := file.resolve()) == file or real not in names:
            names[real] = file
    return sorted(names.values())


def _walk(path: Path, above: set[Path]) -> Iterator[Path]:
    """`above` holds the folders that the walk is inside, to which a link would be a loop."""
    try:
        mode = path.stat().st_mode
        real = path.resolve()
        entries = list(path.iterdir()) if stat.S_ISDIR(mode) and real not in above else []
    except PermissionError:
        raise InputError(f"{path}: you may not read this, so files could be missed. Check its permissions.") from None
    except OSError as error:
        if os.path.islink(path):  # noqa: PTH114 (Path.is_symlink can raise)
            raise InputError(f"{path}: the link leads nowhere. Restore what it points to, or remove it.") from None
        if not isinstance(error, FileNotFoundError):  # else it was removed a moment ago
            raise InputError(f"{path}: it cannot be read ({error.strerror}). Check the disk or share.") from None
        return
    if stat.S_ISREG(mode):
        yield path
    for entry in entries:
        if not _UNSEEN.fullmatch(entry.name):
            yield from _walk(entry, above | {real})


def is_document(name: str) -> bool:
    """The papers that come with a delivery."""
    return bool(_DOCUMENT.fullmatch(name))


def data_files(folder: Path) -> list[Path]:
    return [file for file in visible_files(folder) if not is_document(file.name)]
