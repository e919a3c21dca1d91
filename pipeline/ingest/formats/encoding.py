"""Text files as UTF-8, and their lines."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from pipeline.decoding import OR_WINDOWS, encoding_of
from pipeline.ingest.formats.archives import first_bytes
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.limits import MAX_LINE_BYTES

_BLOCK_BYTES = 1 << 20


def as_utf8(path: Path, opening: Opening) -> tuple[Path, tuple[str, ...]]:
    """The file itself if it is UTF-8, otherwise a copy that is; and a note if the encoding was a guess."""
    encoding = encoding_of(first_bytes(path), opening.settings.encoding)
    if encoding is None:
        raise opening.error(
            "it is not text, nor Parquet, SAS, Stata or an .xlsx workbook. Export it as CSV, or remove it."
        )
    if encoding == "utf-8" and _is_utf8(path):
        return path, ()
    is_guess = encoding == "utf-8" and opening.settings.encoding == "auto"
    target = opening.new_file()
    try:
        with target.open("w", encoding="utf-8", newline="") as output:
            output.writelines(codecs.iterdecode(blocks(path), encoding, OR_WINDOWS if is_guess else "strict"))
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


def lacks_last_line_end(path: Path) -> bool:
    end = b"".join(blocks(path, max(0, path.stat().st_size - _BLOCK_BYTES)))
    return not end.rstrip(b"\x1a\0 \t").endswith((b"\n", b"\r"))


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
