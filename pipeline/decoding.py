"""Text as editors and spreadsheets save it."""

from functools import lru_cache

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
"""Given a free choice, chardet takes short Windows-1252 text for other code pages, and Peña becomes Peńa."""


def encoding_of(sample: bytes) -> str | None:
    """The name of Python's codec; None if the bytes are not text."""
    import chardet

    text = sample.rstrip(b"\x1a\0")  # what DOS and tape blocks leave after the end
    text = sample if 0 in text else text  # but in UTF-16 and UTF-32, the last character has zeros too
    return chardet.detect(text, include_encodings=_ENCODINGS, max_bytes=len(text) + 1, compat_names=False)["encoding"]


@lru_cache(maxsize=16)
def decoded(content: bytes) -> str:
    """A small file's text, with newlines as line ends. Damage is left for its parser to find and place."""
    text = content.decode(encoding_of(content) or "utf-8", "replace")
    return text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")
