"""The design matrix, sorted by hospital and cut into blocks that threads work on."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np

from pipeline.stats import matrix_kernels as kernels
from pipeline.stats.compiled import in_threads
from pipeline.stats.matrix_kernels import LANES

R = TypeVar("R")

MIN_BLOCK_ROWS, MAX_BLOCK_ROWS = 25_000, 65_000


def dense_rows(rows: int, columns: int) -> np.ndarray:
    """Zeroed space for continuous values, with the spare vector after it that kernels read into."""
    return np.zeros(rows * columns + LANES)[: rows * columns].reshape(rows, columns)


def _aligned_zeros(rows: int, width: int) -> np.ndarray:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    space = np.zeros(rows * width + LANES)
    start = -space.ctypes.data // 8 % LANES
    return space[start : start + rows * width].reshape(rows, width)


@dataclass(frozen=True)
class Penalty:
    """A normal prior on the coefficients, and the rate of an exponential one on τ²."""

    mean: np.ndarray
    precision: np.ndarray
    tau2_rate: float

    def gradient(self, beta: np.ndarray) -> np.ndarray:
        return self.precision @ (self.mean - beta)


@dataclass(frozen=True)
class Matrix:
    """Covariates and outcomes of whole hospitals. `matrix_kernels` explains the layout."""

    dense: np.ndarray
    """The intercept and standardized continuous covariates, from `dense_rows`."""
    codes: np.ndarray
    offsets: np.ndarray
    patterns: np.ndarray
    width: int
    """Columns of the layout, unused ones included."""
    columns: np.ndarray
    """The layout's column for each coefficient."""
    died: np.ndarray
    bounds: np.ndarray
    """Each hospital's first row, then the number of rows."""
    first_hospital: int = 0
    """Where a block's hospitals begin in the whole matrix."""
    penalty: Penalty | None = None

    @cached_property
    def deaths(self) -> np.ndarray:
        """Deaths at each hospital."""
        return np.add.reduceat(self.died, self.bounds[:-1], dtype=np.float64)

    @property
    def events(self) -> int:
        """Deaths, or survivors if those are fewer."""
        deaths = int(np.count_nonzero(self.died))
        return min(deaths, len(self.died) - deaths)

    @property
    def hospitals(self) -> slice:
        """This block's place in an array over all hospitals."""
        return slice(self.first_hospital, self.first_hospital + len(self.bounds) - 1)

    @cached_property
    def blocks(self) -> list["Matrix"]:
        """Cut by the data alone, so that sums over blocks are the same on any number of threads."""
        rows = len(self.died)
        count = max(min(rows // MIN_BLOCK_ROWS, 8), rows // MAX_BLOCK_ROWS, 1)
        cuts = np.unique(np.searchsorted(self.bounds, np.arange(count + 1) * rows // count))
        return [self._block(first, stop) for first, stop in pairwise(cuts.tolist())]

    def _block(self, first: int, stop: int) -> "Matrix":
        rows = slice(self.bounds[first], self.bounds[stop])
        return replace(
            self,
            dense=self.dense[rows],
            codes=self.codes[rows],
            died=self.died[rows],
            bounds=self.bounds[first : stop + 1] - rows.start,
            first_hospital=first,
        )

    def map(self, function: Callable[["Matrix"], R]) -> list[R]:
        """Apply `function` to each block, on threads."""
        return in_threads(function, self.blocks)

    def take(self, hospitals: np.ndarray) -> "Matrix":
        """The rows of these hospitals; one named twice becomes two."""
        volumes = np.diff(self.bounds)[hospitals]
        bounds = np.concatenate([[0], np.cumsum(volumes)])
        rows = np.arange(bounds[-1]) + np.repeat(self.bounds[hospitals] - bounds[:-1], volumes)
        dense = dense_rows(len(rows), self.dense.shape[1])
        self.dense.take(rows, axis=0, out=dense, mode="clip")
        return replace(self, dense=dense, codes=self.codes.take(rows, 0), died=self.died[rows], bounds=bounds)

    def predict(self, beta: np.ndarray) -> tuple[np.ndarray, float]:
        """Xβ, and the part of the log-likelihood that is linear in it."""
        spread = np.zeros(self.width)
        spread[self.columns] = beta
        code_values = np.einsum("cl,cl->c", self.patterns, spread.reshape(-1, LANES)[self.offsets // LANES])
        log_odds = np.empty(len(self.died))
        return log_odds, kernels.predict(self.dense, self.codes, spread, code_values, self.died, log_odds)

    def log_odds(self, beta: np.ndarray) -> np.ndarray:
        """Xβ, computed on threads."""
        return np.concatenate(self.map(lambda block: block.predict(beta)[0]))

    def hospital_sums(self, weights: np.ndarray) -> np.ndarray:
        """X'w within each hospital."""
        return self._sums(weights, self.bounds)

    def total(self, weights: np.ndarray) -> np.ndarray:
        """X'w."""
        return self._sums(weights, np.array([0, len(weights)]))[0]

    def _sums(self, weights: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        sums = _aligned_zeros(len(bounds) - 1, self.width)
        kernels.add_sums(self.dense, self.codes, self.offsets, self.patterns, weights, bounds, sums)
        return sums.take(self.columns, axis=1)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X'WX."""
        by_code, gram = _aligned_zeros(len(self.offsets), self.width), _aligned_zeros(self.width, self.width)
        kernels.add_gram(self.dense, self.codes, self.offsets, self.patterns, weights, by_code, gram)
        return gram.take(self._lower_triangle)

    @cached_property
    def _lower_triangle(self) -> np.ndarray:
        """Where each pair of coefficients is found in the layout's flattened lower triangle."""
        pair = self.columns, self.columns
        return np.maximum.outer(*pair) * self.width + np.minimum.outer(*pair)
