"""Whole-or-nothing writes, content hashes, and listing folders."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

PARTIAL_SUFFIX = ".partial"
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


@lru_cache(maxsize=4096)
def _file_hash(path: Path, stamp: str) -> str:
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def value_hash(value: object) -> str:
    """SHA-256 of anything JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()


def visible_files(folder: Path) -> list[Path]:
    """A folder's files at any depth, less hidden ones and the lock files of office programs."""
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "~$", "__MACOSX")) for part in path.relative_to(folder).parts)
        and path.name.lower() not in ("thumbs.db", "desktop.ini")
    )


def is_document(name: str) -> bool:
    """The papers that come with a delivery."""
    return bool(_DOCUMENT.fullmatch(name))


def data_files(folder: Path) -> list[Path]:
    return [file for file in visible_files(folder) if not is_document(file.name)]
