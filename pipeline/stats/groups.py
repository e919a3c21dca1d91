"""Patients' values laid out group by group, in an order that does not depend on the input's."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.stats.compiled import kernel


class Groups(NamedTuple):
    """Group g holds `values[starts[g]:starts[g + 1]]`, ascending, so its sums round the same way every time."""

    values: np.ndarray
    starts: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.starts)


def sorted_codes(labels: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Each row's position among the distinct labels, and those labels as sorted text."""
    codes, distinct = pd.factorize(labels)
    names = pd.Index(np.asarray(distinct), dtype="str")
    ordered = names.sort_values()
    return ordered.get_indexer(names)[codes], ordered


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
