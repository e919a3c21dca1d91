"""The design matrix, sorted by hospital and cut into blocks that threads work on.

A row is its continuous values and a few codes. A code stands for up to eight neighbouring indicator
columns: `patterns[code]` holds their values and `offsets[code]` the first one's position. So a
categorical covariate, or eight flags, costs one vector addition however many indicators are set.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pipeline.stats.compiled import in_threads, kernel

R = TypeVar("R")

MIN_BLOCK_ROWS, MAX_BLOCK_ROWS = 25_000, 65_000

LANES = 8
MAX_LOG_ODDS = 30.0
"""Linear predictors are held within ±30, so that no probability rounds to 0 or 1."""


def dense_rows(rows: int, columns: int) -> np.ndarray:
    """Zeroed space for continuous values, with the spare vector after it that kernels read into."""
    return np.zeros(rows * columns + LANES)[: rows * columns].reshape(rows, columns)


def hospital_volumes(bounds: np.ndarray, trials: np.ndarray | None) -> np.ndarray:
    return np.diff(bounds) if trials is None else np.add.reduceat(trials, bounds[:-1]).astype(np.int64)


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
    """Covariates and outcomes of whole hospitals. The module's docstring explains the layout."""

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
    """0 or 1; with `trials`, a count."""
    bounds: np.ndarray
    """Each hospital's first row, then the number of rows."""
    first_hospital: int = 0
    """Where a block's hospitals begin in the whole matrix."""
    penalty: Penalty | None = None
    trials: np.ndarray | None = None
    """The patients in each row, if rows are grouped."""
    known_log_odds: np.ndarray | None = None
    """The model's offset, if it has one."""

    @cached_property
    def deaths(self) -> np.ndarray:
        """Deaths at each hospital."""
        return np.add.reduceat(self.died, self.bounds[:-1], dtype=np.float64)

    @cached_property
    def volumes(self) -> np.ndarray:
        """Patients at each hospital."""
        return hospital_volumes(self.bounds, self.trials)

    @property
    def rate(self) -> float:
        return float(self.deaths.sum() / max(self.volumes.sum(), 1))

    @property
    def events(self) -> int:
        """Deaths, or survivors if those are fewer."""
        deaths = int(self.deaths.sum())
        return min(deaths, int(self.volumes.sum()) - deaths)

    def weighted(self, values: np.ndarray) -> np.ndarray:
        """Values for one patient of each row, as their sums over its patients."""
        return values if self.trials is None else values * self.trials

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
            bounds=self.bounds[first : stop + 1] - rows.start,
            first_hospital=first,
            **self._outcomes(rows),
        )

    def _outcomes(self, rows: slice | np.ndarray) -> dict[str, Any]:
        by_row = {"died": self.died, "trials": self.trials, "known_log_odds": self.known_log_odds}
        return {name: values[rows] for name, values in by_row.items() if values is not None}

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
        return replace(self, dense=dense, codes=self.codes.take(rows, 0), bounds=bounds, **self._outcomes(rows))

    def predict(self, beta: np.ndarray) -> tuple[np.ndarray, float]:
        """Xβ with the offset, and the part of the log-likelihood that is linear in it."""
        spread = np.zeros(self.width)
        spread[self.columns] = beta
        code_values = np.einsum("cl,cl->c", self.patterns, spread.reshape(-1, LANES)[self.offsets // LANES])
        log_odds = np.empty(len(self.died))
        rows = self.died, self.trials, self.known_log_odds
        return log_odds, predict(self.dense, self.codes, spread, code_values, *rows, log_odds)

    def log_odds(self, beta: np.ndarray) -> np.ndarray:
        """Xβ with the offset, computed on threads."""
        return np.concatenate(self.map(lambda block: block.predict(beta)[0]))

    def hospital_sums(self, weights: np.ndarray) -> np.ndarray:
        """X'w within each hospital."""
        return self._sums(weights, self.bounds)

    def total(self, weights: np.ndarray) -> np.ndarray:
        """X'w."""
        return self._sums(weights, np.array([0, len(weights)]))[0]

    def _sums(self, weights: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        sums = _aligned_zeros(len(bounds) - 1, self.width)
        add_sums(self.dense, self.codes, self.offsets, self.patterns, weights, bounds, sums)
        return sums.take(self.columns, axis=1)

    def gram(self, weights: np.ndarray) -> np.ndarray:
        """X'WX."""
        by_code, gram = _aligned_zeros(len(self.offsets), self.width), _aligned_zeros(self.width, self.width)
        add_gram(self.dense, self.codes, self.offsets, self.patterns, weights, by_code, gram)
        return gram.take(self._lower_triangle)

    @cached_property
    def _lower_triangle(self) -> np.ndarray:
        """Where each pair of coefficients is found in the layout's flattened lower triangle."""
        pair = self.columns, self.columns
        return np.maximum.outer(*pair) * self.width + np.minimum.outer(*pair)


def _lane_addition(_context: Any, target: Any, at: Any, scale: Any, source: Any, start: Any) -> Any:
    """`target.flat[at : at + 8] += scale * source.flat[start : start + 8]`, as one vector operation.

    Numba unrolls so short a loop into scalar code instead.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(ir.DoubleType(), LANES)

        def address(array: int) -> Any:
            data = context.make_array(signature.args[array])(context, builder, values[array]).data
            return builder.bitcast(builder.gep(data, [values[array + 1]]), vector.as_pointer())

        scales = ir.Constant(vector, ir.Undefined)
        for lane in range(LANES):
            scales = builder.insert_element(scales, values[2], ir.IntType(32)(lane))
        product = builder.fmul(scales, builder.load(address(3), align=8), flags=["contract"])
        total = builder.fadd(builder.load(address(0), align=8), product, flags=["contract"])
        builder.store(total, address(0), align=8)

    return types.void(target, types.intp, types.float64, source, types.intp), generate


_add_lanes: Any = intrinsic(_lane_addition)


@kernel
def scatter_rows(columns: np.ndarray, positions: np.ndarray, rows: np.ndarray) -> None:
    """`rows[positions] = columns.T`."""
    for row in range(len(positions)):
        target = np.uintp(positions[row])
        for column in range(len(columns)):
            rows[target, column] = columns[column, row]


@kernel
def predict(
    dense: np.ndarray,
    codes: np.ndarray,
    slopes: np.ndarray,
    code_values: np.ndarray,
    died: np.ndarray,
    trials: np.ndarray | None,
    known: np.ndarray | None,
    log_odds: np.ndarray,
) -> float:
    """Fill `log_odds`, and return the part of the log-likelihood that is linear in them."""
    linear = 0.0
    for row in range(len(codes)):
        value = 0.0 if known is None else known[row]
        for column in range(dense.shape[1]):
            value += dense[row, column] * slopes[column]
        for group in range(codes.shape[1]):
            value += code_values[codes[row, group]]
        linear += died[row] * value - (1.0 if trials is None else trials[row]) * max(value - MAX_LOG_ODDS, 0.0)
        log_odds[row] = min(max(value, -MAX_LOG_ODDS), MAX_LOG_ODDS)
    return linear


@kernel
def add_sums(
    dense: np.ndarray,
    codes: np.ndarray,
    offsets: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    bounds: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the weighted rows between each pair of `bounds` to a row of `sums`.

    The last vector of a dense row runs into the next row; those lanes land in unused columns.
    """
    continuous, width = dense.shape[1], sums.shape[1]
    for segment in range(len(sums)):
        at = segment * width
        for row in range(np.uintp(bounds[segment]), np.uintp(bounds[segment + 1])):
            weight = weights[row]
            for lane in range(0, continuous, LANES):
                _add_lanes(sums, at + lane, weight, dense, np.intp(row) * continuous + lane)
            for group in range(codes.shape[1]):
                code = codes[row, group]
                _add_lanes(sums, at + offsets[code], weight, patterns, code * LANES)


@kernel
def add_gram(
    dense: np.ndarray,
    codes: np.ndarray,
    offsets: np.ndarray,
    patterns: np.ndarray,
    weights: np.ndarray,
    by_code: np.ndarray,
    gram: np.ndarray,
) -> None:
    """Add X'WX to the lower triangle of `gram`. `by_code` is zeroed scratch space, a row per code."""
    continuous, width = dense.shape[1], gram.shape[1]
    for row in range(len(codes)):
        weight, start = weights[row], row * continuous
        for lane in range(0, continuous, LANES):
            for column in range(lane, continuous):
                scale = weight * dense[row, np.uintp(column)]
                _add_lanes(gram, column * width + lane, scale, dense, start + lane)
        for group in range(codes.shape[1]):
            at = codes[row, group] * width
            for lane in range(0, continuous, LANES):
                _add_lanes(by_code, at + lane, weight, dense, start + lane)
            for earlier in range(group + 1):
                code = codes[row, earlier]
                _add_lanes(by_code, at + offsets[code], weight, patterns, code * LANES)
    for code in range(len(offsets)):
        for bit in range(LANES):
            if patterns[code, bit]:
                for lane in range(0, offsets[code] + 1, LANES):
                    _add_lanes(gram, (offsets[code] + bit) * width + lane, 1.0, by_code, code * width + lane)
