"""From a file as delivered to lines of UTF-8: out of zip, gzip, bzip2, xz or Zstandard, whatever it is named."""

import codecs
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

from xopen import xopen

from pipeline.decoding import encoding_of
from pipeline.ingest.formats.source import MAX_LINE_BYTES, Opening
from pipeline.notes import Note
from pipeline.warehouse.files import is_document

MAX_EXPANSION = 500
"""How many times its own size an archive may grow to, once it is past `FREE_EXPANSION_BYTES`."""
FREE_EXPANSION_BYTES = 64_000_000
MAX_ARCHIVE_FILES = 1_000
_DAMAGED = "the archive or workbook is damaged or cut short. Copy or download it again."

_BLOCK_BYTES = 1 << 20
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""A byte order mark outranks `[input] encoding`, which is one setting for all files."""
_LOST_BYTES = re.compile(r"\w\0+\w|\0{256}")
"""Zero bytes inside a word, or a long run of them. Other zeros are padding, as some databases write it."""


def first_bytes(path: Path, count: int = 1024) -> bytes:
    with path.open("rb") as handle:
        return handle.read(count)


def unpack(path: Path, opening: Opening) -> dict[str, Path]:
    """The plain files that a file holds, by the names that messages give them: `archive.zip/member.csv`."""
    try:
        if first_bytes(path).startswith((b"PK\x03\x04", b"PK\x05\x06")):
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


def as_utf8(path: Path, opening: Opening) -> tuple[Path, tuple[str, ...]]:
    """The file itself if it is UTF-8, otherwise a copy that is; and a note if the encoding was a guess."""
    found, stated = encoding_of(_encoding_sample(path)), opening.settings.encoding
    encoding = found if stated == "auto" or found in _MARKED else codecs.lookup(stated).name
    if encoding is None:
        raise opening.error(
            "it is not text, nor Parquet, SAS, Stata or an .xlsx workbook. Export it as CSV, or remove it."
        )
    if encoding == "ascii" == found:
        return path, ()
    texts = codecs.iterdecode(blocks(path), encoding)
    try:
        if encoding in ("utf-8", "utf-8-sig"):
            for _ in texts:
                pass
            return path, ()
        target = opening.new_file()
        with target.open("w", encoding="utf-8", newline="") as output:
            output.writelines(texts)
    except UnicodeError:
        raise opening.error(
            f"it is not {encoding.removesuffix('-sig')} text throughout: it is cut short, damaged, or in another "
            "encoding. Save it as UTF-8, or name its encoding in [input] encoding."
        ) from None
    note = Note("It is not UTF-8 and was read as Windows-1252 (Latin-1); [input] encoding names another.")
    return target, (note,) if (encoding, stated) == ("cp1252", "auto") else ()


def _encoding_sample(path: Path) -> bytes:
    """The first block that is not ASCII, with the rest of its last character; or the first of all."""
    rest = blocks(path)
    for block in rest:
        if not block.isascii():
            return block + next(rest, b"")[:4]
    return next(blocks(path), b"")


def blocks(path: Path, start: int = 0) -> Iterator[bytes]:
    with path.open("rb") as handle:
        handle.seek(start)
        while block := handle.read(_BLOCK_BYTES):
            yield block


def numbered_lines(path: Path, opening: Opening) -> Iterator[tuple[int, str]]:
    """A UTF-8 file's lines from 1, without their ends, whichever system wrote them."""
    with path.open(encoding="utf-8-sig") as handle:
        for number, line in enumerate(iter(lambda: handle.readline(MAX_LINE_BYTES + 1), ""), 1):
            if len(line) > MAX_LINE_BYTES // 4 and len(line.encode()) > MAX_LINE_BYTES:
                raise opening.error(
                    f"the line is longer than the limit of {MAX_LINE_BYTES:,} bytes. "
                    "Check that the file is a table with one row a line.",
                    number,
                )
            if "\0" in line:
                if _LOST_BYTES.search(line := line.rstrip("\x1a\0")):
                    raise opening.error("zero bytes (NUL) stand where text was. Copy or export the file again.", number)
                line = line.replace("\0", " ")
            yield number, line.rstrip("\n\x1a").lstrip("\ufeff")


def lacks_last_line_end(path: Path) -> bool:
    end = b"".join(blocks(path, max(0, path.stat().st_size - _BLOCK_BYTES)))
    return not end.rstrip(b"\x1a\0 \t").endswith((b"\n", b"\r"))
