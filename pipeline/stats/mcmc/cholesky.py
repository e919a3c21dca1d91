"""Cholesky factors of many small matrices at once.

The last axis runs over the matrices, so that the innermost loops are vectorised. LAPACK, called once per
hospital, would spend most of its time being called. Only lower triangles are read or written.
"""

import math

import numpy as np

from pipeline.stats.compiled import kernel


@kernel
def factor(matrices: np.ndarray) -> None:
    """Overwrite each matrix, [row, column, matrix], with the C for which it equals CC'."""
    size, _, count = matrices.shape
    for row in range(size):
        for column in range(row + 1):
            entry = matrices[row, column]
            for k in range(column):
                left, right = matrices[row, k], matrices[column, k]
                for m in range(count):
                    entry[m] -= left[m] * right[m]
            if column == row:
                for m in range(count):
                    entry[m] = math.sqrt(entry[m])
            else:
                for m in range(count):
                    entry[m] /= matrices[column, column, m]


@kernel
def solve(factors: np.ndarray, vectors: np.ndarray, is_transposed: bool) -> None:
    """Overwrite each vector, [row, matrix], with the x for which it equals Cx, or C'x."""
    size, count = vectors.shape
    for position in range(size):
        row = size - 1 - position if is_transposed else position
        entry = vectors[row]
        for earlier in range(position):
            k = size - 1 - earlier if is_transposed else earlier
            weight, known = factors[max(row, k), min(row, k)], vectors[k]
            for m in range(count):
                entry[m] -= weight[m] * known[m]
        for m in range(count):
            entry[m] /= factors[row, row, m]


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> float:
    """The inner product, without a threaded BLAS that could round it differently from run to run."""
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total
