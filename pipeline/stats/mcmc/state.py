"""What the updates work on. Arrays are [division, hospital] unless they say otherwise."""

from typing import NamedTuple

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


class Chain(NamedTuple):
    """One chain's position, and the tuning that it settles during warm-up."""

    effects: np.ndarray
    intercepts: np.ndarray
    """[division], as changes from the fitted intercepts."""
    precision: np.ndarray
    """[division, division], the inverse of Σ."""
    scales: np.ndarray
    """[division, division], the Ψ of Σ's prior."""
    anchors: np.ndarray
    """The shift at which proposals approximate a cell's curve by pull * shift - curvature * shift² / 2."""
    pulls: np.ndarray
    curvatures: np.ndarray
    step_sizes: np.ndarray
    """[division + 1, 2]: of the two random walks on each division's scale, and last those of `stretch_step`."""
