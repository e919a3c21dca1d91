"""The kinds of cell in a rule table. A parser raises ValueError with the cause and the remedy."""

import difflib
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa


@dataclass(frozen=True)
class Cell:
    type: pa.DataType
    parse: Callable[[str], Any]
    is_required: bool = True
    """Whether a table must have the column."""


def nearest(word: str, known: Iterable[str]) -> str:
    """A sentence that points to the right spelling."""
    choices = list(known)
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(choices)}."


def _integer(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}([.,]0+)?", text):
        raise ValueError("is not a whole number. Write digits only.")
    return int(re.split("[.,]", text)[0])


def _number(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise ValueError("could hold a decimal comma or a thousands separator. Write it without the comma.")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("is not a number. Write one such as 2.5.")
    return number


def _yes_no(text: str) -> bool:
    if text.lower() not in ("yes", "y", "true", "1", "no", "n", "false", "0"):
        raise ValueError("is neither yes nor no. Write one of the two.")
    return text.lower()[0] in "yt1"


def _icd_version(text: str) -> int:
    match = re.fullmatch(r"(?:icd[- ]?)?0?(9|10)(?:\.0+|[- ]?cm|[- ]?pcs)?", text.lower())
    if not match:
        raise ValueError("is not an ICD version. Write 9 or 10.")
    return int(match[1])


def _matching(pattern: str, remedy: str, spell: Callable[[str], str]) -> Cell:
    def parse(text: str) -> str:
        if not re.fullmatch(pattern, spell(text)):
            raise ValueError(remedy)
        return spell(text)

    return Cell(pa.string(), parse)


def _undotted(text: str, digits_before_dot: int) -> str:
    """The dot of a numeric ICD-9 code shows how many leading zeros it has."""
    head, dot, tail = text.upper().partition(".")
    return (head.zfill(digits_before_dot) if dot and head.isdigit() else head) + tail


def one_of(*choices: str) -> Cell:
    by_spelling = {choice.lower(): choice for choice in choices}

    def parse(text: str) -> str:
        if text.lower() not in by_spelling:
            raise ValueError(f"is not known. {nearest(text, choices)}")
        return by_spelling[text.lower()]

    return Cell(pa.string(), parse)


def or_empty(cell: Cell) -> Cell:
    """An empty cell is NULL."""
    return Cell(cell.type, lambda text: cell.parse(text) if text else None)


def optional(cell: Cell, default: Any = None) -> Cell:
    """The whole column may be left out."""
    return Cell(cell.type, lambda text: cell.parse(text) if text else default, is_required=False)


def list_of(cell: Cell) -> Cell:
    return Cell(pa.list_(cell.type), lambda text: [cell.parse(item) for item in re.findall(r"[^\s,;]+", text)])


_NOT_A_CODE = "is not an ICD code. If a spreadsheet changed it, format the column as text and save again."

TEXT = Cell(pa.string(), str)
INTEGER = Cell(pa.int32(), _integer)
NUMBER = Cell(pa.float64(), _number)
YES_NO = Cell(pa.bool_(), _yes_no)
ICD_VERSION = Cell(pa.int8(), _icd_version)
NAME = _matching(r"[a-z][a-z0-9_]*", "is not a name. Use letters, digits and underscores.", str.lower)
LOINC = _matching(r"\d{1,7}-\d", "is not a LOINC code. Write one such as 8867-4, formatted as text.", str)
DIAGNOSIS = _matching(r"[0-9A-Z]{3,7}", _NOT_A_CODE, lambda text: _undotted(text, 3))
PREFIX = _matching(r"[0-9A-Z]{1,7}", _NOT_A_CODE, lambda text: _undotted(text, 3))
PROCEDURE = _matching(r"[0-9]{2,4}|[0-9A-Z]{7}", _NOT_A_CODE, lambda text: _undotted(text, 2))
