"""Compiled products with the design matrix.

A row is its continuous values and a few codes. A code stands for up to eight neighbouring indicator
columns: `patterns[code]` holds their values and `offsets[code]` the first one's position. So a
categorical covariate, or eight flags, costs one vector addition however many indicators are set.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pipeline.stats.compiled import kernel

LANES = 8
MAX_LOG_ODDS = 30.0
"""Linear predictors are held within ±30, so that no probability rounds to 0 or 1."""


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
    log_odds: np.ndarray,
) -> float:
    """Fill `log_odds`, and return the part of the log-likelihood that is linear in them."""
    linear = 0.0
    for row in range(len(codes)):
        value = 0.0
        for column in range(dense.shape[1]):
            value += dense[row, column] * slopes[column]
        for group in range(codes.shape[1]):
            value += code_values[codes[row, group]]
        linear += died[row] * value - max(value - MAX_LOG_ODDS, 0.0)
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
