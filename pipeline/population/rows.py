"""Putting a file's rows into an array, where each must occur exactly once."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pipeline.errors import InputError


def arrange(
    name: str, axes: Mapping[str, tuple[np.ndarray, Sequence[int] | np.ndarray]], values: np.ndarray
) -> np.ndarray:
    """`values` indexed by `axes`, which gives for each label its column and the codes that it must hold.

    A row that is repeated unchanged counts once.
    """
    shape = tuple(len(codes) for _, codes in axes.values())
    place = np.zeros(len(values), np.int64)
    for label, (column, codes) in axes.items():
        place *= len(codes)
        place += _positions(name, label, column, np.asarray(codes))
    arranged = np.zeros((int(np.prod(shape)), *values.shape[1:]), np.int32)
    arranged[place] = values
    rows = np.bincount(place, minlength=len(arranged))
    if rows.min() == 0:
        raise InputError(
            f"{name}: there is no row for {_describe(axes, shape, rows.argmin())}. The file may be cut short "
            "or filtered; download it again."
        )
    if rows.max() > 1 and (differs := np.nonzero(arranged[place] != values)[0]).size:
        raise InputError(
            f"{name}: there are rows with different counts for {_describe(axes, shape, place[differs[0]])}. "
            "Keep each vintage in a file of its own, as published."
        )
    return arranged.reshape(*shape, *values.shape[1:])


def distinct(column: np.ndarray) -> np.ndarray:
    """The column's values, sorted."""
    return np.sort(pd.unique(column))


def _positions(name: str, label: str, column: np.ndarray, codes: np.ndarray) -> np.ndarray:
    lookup = np.full(codes.max() + 2, -1, np.int32)
    lookup[codes] = np.arange(len(codes))
    positions: np.ndarray = lookup.take(column, mode="clip")
    if positions.min() < 0:
        raise InputError(
            f"{name}: {label} {column[positions.argmin()]} is not a code of this layout. Use the file as it "
            "was published."
        )
    return positions


def _describe(
    axes: Mapping[str, tuple[np.ndarray, Sequence[int] | np.ndarray]], shape: tuple[int, ...], place: np.intp
) -> str:
    positions = np.unravel_index(place, shape)
    return ", ".join(
        f"{label} {codes[int(position)]:0{5 if label == 'county' else 1}d}"
        for (label, (_, codes)), position in zip(axes.items(), positions, strict=True)
    )
