"""How the error in a division's slopes bears on its hospitals, in the form that the joint model samples.

A change in the slopes shifts a hospital's log odds by its patients' mean covariates times that change. What the
patients' differences from those means say about the slopes is close to normal. Its independent directions are scaled
to a standard deviation of 1, and only those that matter to some hospital are kept.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.special import expit

from pipeline.stats.matrix import Matrix

# Of a weak prior on each slope without a penalty, for a covariate that never varies within a hospital.
SLOPE_PRECISION = 1 / 2.5**2
# The directions left out add at most this share to the variance of any hospital's effect, if τ² is as large as this.
NEGLIGIBLE_SHARE, LARGE_TAU2 = 0.05, 0.1
# They also lower τ², since held slopes have fitted some of the hospitals' scatter: by at most so many standard errors.
NEGLIGIBLE_BIAS = 0.05


def slope_directions(
    matrix: Matrix, beta: np.ndarray, hospital_ids: Sequence[str], log_odds: np.ndarray, effects: np.ndarray
) -> pd.DataFrame:
    """A row per direction and hospital, given μ + βZ in the matrix's order and the hospitals' fitted effects."""
    if len(matrix.columns) == 1:
        return no_directions()
    risk = expit(log_odds + np.repeat(effects, np.diff(matrix.bounds)))
    weights, residuals = risk * (1 - risk), matrix.died - risk
    sums = matrix.hospital_sums(weights)
    curvatures = np.maximum(sums[:, 0], np.finfo(float).tiny)
    means = sums[:, 1:] / curvatures[:, None]
    within = matrix.gram(weights)[1:, 1:] - means.T @ sums[:, 1:]
    scores = matrix.total(residuals)[1:] - np.add.reduceat(residuals, matrix.bounds[:-1]) @ means
    prior = SLOPE_PRECISION * np.eye(len(within))
    if matrix.penalty:
        prior = matrix.penalty.precision[1:, 1:]
        scores += matrix.penalty.gradient(beta)[1:]
    root = linalg.cholesky(within + prior, lower=True)
    means -= np.average(means, axis=0, weights=curvatures)  # The intercept takes what all hospitals share.
    shifts = linalg.solve_triangular(root, means.T, lower=True).T

    bearing = curvatures * LARGE_TAU2 * curvatures / (1 + LARGE_TAU2 * curvatures)
    axes = linalg.eigh(shifts.T @ (bearing[:, None] * shifts))[1]
    shares = np.cumsum(bearing[:, None] * (shifts @ axes) ** 2, axis=1).max(axis=0)
    information = (curvatures / (1 + LARGE_TAU2 * curvatures)) ** 2
    biases = np.cumsum(information @ (shifts @ axes) ** 2)
    is_biased = biases > NEGLIGIBLE_BIAS * np.sqrt(2 * information.sum())
    axes = axes[:, (shares > NEGLIGIBLE_SHARE) | is_biased][:, ::-1]
    shifts, centres = shifts @ axes, linalg.solve_triangular(root, scores, lower=True) @ axes
    signs = np.sign(shifts[np.abs(shifts).argmax(axis=0), np.arange(len(centres))])
    return _table(hospital_ids, shifts * signs, centres * signs)


def no_directions() -> pd.DataFrame:
    """For slopes that are held at their estimates."""
    return _table([], np.empty((0, 0)), np.empty(0))


def _table(hospital_ids: Sequence[str], shifts: np.ndarray, centres: np.ndarray) -> pd.DataFrame:
    direction, hospital = np.indices(shifts.T.shape).reshape(2, -1)
    return pd.DataFrame(
        {
            "direction": direction + 1,
            "hospital_id": pd.array(list(hospital_ids), dtype="str").take(hospital),
            "shift": shifts.T.ravel(),
            "centre": centres[direction],
        }
    )
