"""Text files as UTF-8, and their lines."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from pipeline.decoding import encoding_of
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.limits import MAX_LINE_BYTES
from pipeline.notes import Note

_BLOCK_BYTES = 1 << 20
_MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""A byte order mark outranks `[input] encoding`, which is one setting for all files."""
_LOST_BYTES = re.compile(r"\w\0+\w|\0{256}")
"""Zero bytes inside a word, or a long run of them. Other zeros are padding, as some databases write it."""


def as_utf8(path: Path, opening: Opening) -> tuple[Path, tuple[str, ...]]:
    """The file itself if it is UTF-8, otherwise a copy that is; and a note if the encoding was a guess."""
    found, stated = encoding_of(_telling_bytes(path)), opening.settings.encoding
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


def _telling_bytes(path: Path) -> bytes:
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
