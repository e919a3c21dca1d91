"""Taking files out of zip, gzip, bzip2, xz and Zstandard, whatever they are named."""

import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from xopen import xopen

from pipeline.ingest.formats.source import Opening
from pipeline.ingest.limits import FREE_EXPANSION_BYTES, MAX_ARCHIVE_FILES, MAX_EXPANSION
from pipeline.warehouse.files import is_document

_DAMAGED = "the archive or workbook is damaged or cut short. Copy or download it again."


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with path.open("rb") as handle:
        return handle.read(count)


def unpack(path: Path, opening: Opening) -> dict[str, Path]:
    """The plain files that a file holds, by the names that messages give them: `archive.zip/member.csv`."""
    start = first_bytes(path)
    try:
        if start.startswith(b"PK\x03\x04") or start.startswith(b"PK\x05\x06"):
            return _unzip(path, opening)
        return {opening.name: _decompress(path, opening)}
    except zipfile.BadZipFile:
        raise opening.error(_DAMAGED) from None
    except NotImplementedError:
        raise opening.error("the archive uses a compression that is not read. Unpack it first.") from None


def _unzip(path: Path, opening: Opening) -> dict[str, Path]:
    with zipfile.ZipFile(path) as archive:
        _check_expansion(sum(member.file_size for member in archive.infolist()), path, opening)
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook
            return {opening.name: path}
        members = [member for member in archive.infolist() if _is_data(member)]
        if not members:
            raise opening.error("the archive holds no data file. Replace or remove it.")
        if len(members) > MAX_ARCHIVE_FILES:
            raise opening.error(f"the archive holds more than {MAX_ARCHIVE_FILES:,} files. Unpack it first.")
        if any(member.flag_bits & 1 for member in members):
            raise opening.error("the archive has a password. Unpack it first.")
        return {
            f"{opening.name}/{member.filename}": _decompress(_copy(archive.open(member), path, opening), opening)
            for member in members
        }


def _is_data(member: zipfile.ZipInfo) -> bool:
    is_hidden = any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(member.filename).parts)
    return not (member.is_dir() or is_hidden or is_document(member.filename))


def _decompress(path: Path, opening: Opening) -> Path:
    # Given a name, xopen would believe its extension.
    with path.open("rb") as handle, open(handle.fileno(), "rb", closefd=False) as nameless:
        stream = xopen(nameless, "rb", threads=0)
        return path if stream is nameless else _copy(stream, path, opening)


def _copy(stream: IO[bytes], archive: Path, opening: Opening) -> Path:
    target = opening.new_file()
    with stream, target.open("wb") as output:
        while block := _next_block(stream, opening):
            output.write(block)
            _check_expansion(output.tell(), archive, opening)
    return target


def _next_block(stream: IO[bytes], opening: Opening) -> bytes:
    try:
        return stream.read(1 << 22)
    except Exception:  # each compression library has errors of its own
        raise opening.error(_DAMAGED) from None


def _check_expansion(size: int, archive: Path, opening: Opening) -> None:
    if size > max(FREE_EXPANSION_BYTES, MAX_EXPANSION * archive.stat().st_size):
        raise opening.error(
            f"the archive expands to more than {MAX_EXPANSION} times its size, which is the limit. "
            "If it really is data, unpack it first."
        )
