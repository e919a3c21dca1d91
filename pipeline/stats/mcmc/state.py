"""What the updates work on. Arrays are [division, hospital] unless they say otherwise."""

from typing import NamedTuple

import numpy as np

# Huang and Wand's (2013) prior: each standard deviation is half-t, and with two degrees of freedom each
# correlation is uniform. Given the `prior_scales` ψ, Σ is inverse Wishart(df + divisions - 1, diag ψ).
PRIOR_DF = 2.0
PRIOR_SD_SCALE = 1.0
# Of the normal prior on each intercept, which is centred on the fitted one.
INTERCEPT_PRECISION = 1 / 2.5**2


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
    prior_scales: np.ndarray
    """[division]"""
    anchors: np.ndarray
    """The shift at which proposals approximate a cell's curve by pull * shift - curvature * shift² / 2."""
    pulls: np.ndarray
    curvatures: np.ndarray
    step_sizes: np.ndarray
    """[division, 2], of the two random walks on a division's scale."""
