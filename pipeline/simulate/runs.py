"""Arrays in which equal keys stand together, such as the stays of one patient."""

import numpy as np


def starts(keys: np.ndarray) -> np.ndarray:
    """Whether each row is the first of its run."""
    return np.diff(keys, prepend=-1) != 0


def ends(keys: np.ndarray) -> np.ndarray:
    """Whether each row is the last of its run."""
    return np.diff(keys, append=-1) != 0


def running_sum(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The sum of non-negative values up to and including each row, within its run."""
    total = np.cumsum(values)
    return np.asarray(total - np.maximum.accumulate(np.where(starts(keys), total - values, 0)))


def positions(keys: np.ndarray) -> np.ndarray:
    """Each row's place in its run, from 0."""
    return running_sum(np.ones(len(keys), np.int32), keys) - 1


def previous(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The value of the row before, and 0 at the start of a run."""
    return np.where(starts(keys), 0, np.roll(values, 1))
