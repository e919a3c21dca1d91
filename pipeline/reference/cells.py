"""The kinds of cell in a rule table. A parser raises ValueError with the cause and the remedy."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from pipeline.ingest.values.numbers import sole_number
from pipeline.ingest.values.words import icd_version, spelling
from pipeline.wording import NO, YES, suggestion


@dataclass(frozen=True)
class Cell:
    type: pa.DataType
    parse: Callable[[str], Any]
    is_required: bool = True
    """Whether a table must have the column."""


def _number(text: str, example: str = "2.5") -> float:
    try:
        return sole_number(text)
    except ValueError as problem:
        raise ValueError(f"{problem}. Write one such as {example}.") from None


def _integer(text: str) -> int:
    number = _number(text, "12")
    if not (number.is_integer() and 0 <= number < 1e9):
        raise ValueError("is not a whole number. Write digits only.")
    return int(number)


def _yes_no(text: str) -> bool:
    if text.lower() not in YES + NO:
        raise ValueError("is neither yes nor no. Write one of the two.")
    return text.lower() in YES


def _icd_version(text: str) -> str | float:
    version = icd_version(text).value
    if version is None or spelling(text) == "0":  # Only claims write ICD-10 so.
        raise ValueError("is not an ICD version. Write 9 or 10.")
    return version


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
            raise ValueError(f"is not known. {suggestion(text, choices)}")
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
