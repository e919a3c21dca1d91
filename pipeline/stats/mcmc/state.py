"""What the updates work on. Arrays are [division, hospital] unless they say otherwise."""

from typing import NamedTuple

import numba
import numpy as np

# Of the normal prior on each intercept, which is centred on the fitted one.
INTERCEPT_PRECISION = 1 / 2.5**2
# The best acceptance rate for a random walk in one dimension.
TARGET_ACCEPTANCE = 0.44


class Cells(NamedTuple):
    """The data. A hospital without patients in a division has zeros there."""

    tables: np.ndarray
    """[division, node, hospital, quantity], from `curves.tabulate`."""
    deaths: np.ndarray
    weights: np.ndarray
    """The division's share of the hospital's patients."""
    loadings: np.ndarray
    """[direction, hospital]: what one unit along a direction of the slopes adds to a cell's offset."""
    centres: np.ndarray
    """[direction]: the mean of its normal likelihood within hospitals, whose variance is 1."""
    first_directions: np.ndarray
    """Each division's first direction, then their number."""
    outlier_share: float
    """The prior probability that a hospital is an outlier."""


class Chain(NamedTuple):
    """One chain's position, and the tuning that it settles during warm-up."""

    effects: np.ndarray
    intercepts: np.ndarray
    """[division], as changes from the fitted intercepts."""
    precision: np.ndarray
    """[division, division], the inverse of Σ."""
    scales: np.ndarray
    """[division, division], the Ψ of Σ's prior."""
    slopes: np.ndarray
    """[direction], as changes from the fitted slopes."""
    excesses: np.ndarray
    """[hospital]: what an outlier adds to its log odds in every division, and 0 for the others."""
    offsets: np.ndarray
    """What the slopes and the excess add to a cell's shift, the intercept plus the effect."""
    anchors: np.ndarray
    """The shift plus offset at which proposals approximate a curve by pull * shift - curvature * shift² / 2."""
    pulls: np.ndarray
    curvatures: np.ndarray
    step_sizes: np.ndarray
    """[division + 1, 2]: of the two random walks on each division's scale, and last those of `stretch_step`."""
    trial_rates: np.ndarray
    """[hospital]: the chance in each sweep that it is proposed as an outlier."""


@numba.njit(inline="always")
def displace(chain: Chain, division: int, hospital: int, change: float) -> None:
    """Add to a cell's offset, and keep its quadratic curve where it was."""
    chain.offsets[division, hospital] += change
    chain.pulls[division, hospital] -= chain.curvatures[division, hospital] * change
