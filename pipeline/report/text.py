"""CSV files in which a user's text stays text when a spreadsheet opens them."""

from pathlib import Path

import pandas as pd

from pipeline.warehouse.files import atomic

_FORMULA_START = r"\s*[=+\-@＝＋－＠]|[\t\r]"
_PLAIN_NUMBER = r"[+-]?[0-9]+(\.[0-9]+)?"


def write_csv(frame: pd.DataFrame, path: Path, encoding: str = "utf-8") -> None:
    """Write the file whole or not at all. Text that a spreadsheet would run gets an apostrophe before it."""
    safe = frame.copy(deep=False)
    for name in frame.select_dtypes(include=["object", "string", "category"]):
        safe[name] = _as_text(frame[name])
    header = _as_text(frame.columns.to_series()).tolist()
    with atomic(path) as partial:
        # With CRLF line ends, a lone carriage return inside a cell is quoted too.
        safe.to_csv(partial, header=header, index=False, encoding=encoding, lineterminator="\r\n")


def _as_text(cells: pd.Series) -> pd.Series:
    text = cells.astype("str")
    would_run = text.str.match(f"(?:{_FORMULA_START})") & ~text.str.fullmatch(_PLAIN_NUMBER)
    return text.mask(would_run, "'" + text)
