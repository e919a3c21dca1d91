"""Text files as UTF-8, and their lines."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from pipeline.ingest.formats.archives import first_bytes
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.limits import MAX_LINE_BYTES

_BLOCK_BYTES = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def _as_windows(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


# Byte by byte, so that a file joined from UTF-8 and Latin-1 parts reads right throughout.
codecs.register_error("rsmr-windows", _as_windows)


def as_utf8(path: Path, opening: Opening) -> tuple[Path, tuple[str, ...]]:
    """The file itself if it is UTF-8, otherwise a copy that is; and a note if the encoding was a guess."""
    encoding = _encoding(first_bytes(path), opening)
    if encoding == "utf-8" and _is_utf8(path):
        return path, ()
    is_guess = encoding == "utf-8" and opening.settings.encoding == "auto"
    target = opening.new_file()
    try:
        with target.open("w", encoding="utf-8", newline="") as output:
            output.writelines(codecs.iterdecode(blocks(path), encoding, "rsmr-windows" if is_guess else "strict"))
    except UnicodeError:
        raise opening.error(
            f"it is not valid {encoding} text. Save it as UTF-8, or name its encoding in [input] encoding."
        ) from None
    note = "It is not UTF-8 and was read as Windows-1252 (Latin-1); [input] encoding names another."
    return target, (note,) if is_guess else ()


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
            yield number, line.rstrip("\n\x1a\0").lstrip("\ufeff")


def _encoding(start: bytes, opening: Opening) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if opening.settings.encoding != "auto":
        return codecs.lookup(opening.settings.encoding).name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if 0 in start.rstrip(b"\0") or sum(byte < 9 for byte in start) > len(start) / 50 + 2:
        raise opening.error(
            "it is not text, nor Parquet, SAS, Stata or an .xlsx workbook. Export it as CSV, or remove it."
        )
    return "utf-8"


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in blocks(path):
            if not block.isascii() or decoder.getstate()[0]:
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True
