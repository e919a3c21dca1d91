"""A frame's columns as labels, numbers, outcomes and groups. Messages never quote a row's values."""

from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from pipeline.errors import InputError
from pipeline.stats.compiled import kernel
from pipeline.wording import DIED, NO, SURVIVED, YES

OUTCOME_WORDS = dict.fromkeys(YES + DIED, 1) | dict.fromkeys(NO + SURVIVED, 0)
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
GROUPED = {"line": "grouped line", "row": "grouped row"}
"""The names of an index that numbers rows, and of one that gives each patient the number of its grouped row."""


def row_numbers(index: pd.Index) -> pd.Index:
    """The lines of the file that a frame was read from, or else positions from 1.

    Any other index may hold patients' identifiers, so no message quotes it.
    """
    is_numbered = index.name in GROUPED.values() or (index.name in GROUPED and index.is_unique)
    return index if is_numbered and types.is_integer_dtype(index) else pd.RangeIndex(1, len(index) + 1, name="row")


def refuse(column: pd.Series, is_bad: Any, problem: str, remedy: str) -> None:
    """Raise an InputError if any row is bad, naming the first."""
    rows = np.flatnonzero(is_bad)
    if len(rows):
        places = row_numbers(column.index)
        raise InputError(
            f"Column '{column.name}' {problem} in {len(rows):,} of {len(column):,} rows, "
            f"first in {places.name} {places[rows].min()}. {remedy}"
        )


def label(value: Any) -> str:
    """A value as text. Whole numbers read the same whether they are stored as integers or floats."""
    return str(int(value)) if types.is_float(value) and float(value).is_integer() else str(value)


def factorize(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's position among the column's distinct labels, which come in sorted order."""
    is_coded = isinstance(column.dtype, pd.CategoricalDtype)
    codes, values = (column.array.codes, column.array.categories) if is_coded else pd.factorize(column)
    refuse(column, codes < 0, "is empty", "Fill in or remove those rows.")
    texts = [label(value) for value in values.tolist()]
    labels = sorted(set(compress(texts, np.bincount(codes)) if is_coded else texts))
    positions = {text: position for position, text in enumerate(labels)}
    smallest_type = np.min_scalar_type(len(labels))
    return np.array([positions.get(text, 0) for text in texts], dtype=smallest_type).take(codes), labels


def as_text(column: pd.Series) -> pd.Series:
    codes, labels = factorize(column)
    return pd.Series(pd.array(labels, dtype="str").take(codes), column.index, name=column.name)


def is_numeric(column: pd.Series) -> bool:
    """Numbers and booleans are; text and pandas categoricals are not."""
    if column.dtype == object:
        return types.infer_dtype(column) in _NUMBER_KINDS
    return types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype)


def numbers(column: pd.Series) -> np.ndarray:
    """A numeric column, without a copy where NumPy holds it already. Missing values become NaN."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    return column.to_numpy(dtype=np.float64, na_value=np.nan)


def refuse_non_finite(column: pd.Series) -> None:
    refuse(column, ~np.isfinite(numbers(column)), "is empty or infinite", "Fill in or remove those rows.")


def as_flag(values: np.ndarray) -> np.ndarray | None:
    """The values as bytes if all are 0 or 1."""
    if values.dtype != bool:
        if not set(values[:32].tolist()) <= {0, 1}:
            return None
        is_set = values == 1
        if np.count_nonzero(is_set) != np.count_nonzero(values != 0):
            return None
        values = is_set
    return values.view(np.uint8)


def outcomes(column: pd.Series) -> np.ndarray:
    """0 or 1 for each row, from numbers, booleans or words."""
    if is_numeric(column) and (flags := as_flag(numbers(column))) is not None:
        return flags
    codes, labels = factorize(column)
    values = np.array([OUTCOME_WORDS.get(text.strip().lower(), 2) for text in labels], np.uint8).take(codes)
    refuse(
        column,
        values == 2,
        "is not 1/0, yes/no, true/false or died/alive",
        "Recode it, or give `rsmr profile` the value that means death, with --event. If it counts events, name "
        "the column of each row's patients with --trials (trials= in Python).",
    )
    return values


class Groups(NamedTuple):
    """Group g holds `values[starts[g]:starts[g + 1]]`, ascending, so its sums round the same way every time."""

    values: np.ndarray
    starts: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)


def grouped(values: np.ndarray, codes: np.ndarray, count: int) -> Groups:
    """Sort `values` into the `count` groups that `codes` number."""
    starts = np.concatenate(([0], np.cumsum(np.bincount(codes, minlength=count))))
    placed = np.empty(len(values))
    _place(np.array(values, dtype=float), np.array(codes, dtype=np.int64), starts.copy(), placed)
    for start, stop in pairwise(starts.tolist()):
        placed[start:stop].sort()
    return Groups(placed, starts)


@kernel
def _place(values: np.ndarray, codes: np.ndarray, free: np.ndarray, placed: np.ndarray) -> None:
    for row in range(len(values)):
        placed[free[codes[row]]] = values[row]
        free[codes[row]] += 1
