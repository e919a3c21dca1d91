"""Text as editors and spreadsheets save it."""

import codecs

OR_WINDOWS = "rsmr-windows"
"""An error handler that reads what is not UTF-8 as Windows-1252. It goes byte by byte, so that a file joined
from UTF-8 and Latin-1 parts reads right throughout."""
SAMPLE_BYTES = 1024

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


codecs.register_error(OR_WINDOWS, _as_windows)


def encoding_of(start: bytes, stated: str = "auto") -> str | None:
    """By the byte order mark, else as stated, else by the zeros in the first bytes. None if they are not text."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if stated != "auto":
        return codecs.lookup(stated).name
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    is_binary = 0 in start.rstrip(b"\0") or sum(byte < 9 for byte in start) > len(start) / 50 + 2
    return None if is_binary else "utf-8"


def decoded(content: bytes) -> str:
    """A small file's text, with newlines as line ends. Damage is left for its parser to find and place."""
    encoding = encoding_of(content[:SAMPLE_BYTES]) or "utf-8"
    text = content.decode(encoding, OR_WINDOWS if encoding == "utf-8" else "replace")
    return text.removeprefix("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
