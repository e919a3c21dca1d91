"""Rank-normalized split R-hat and effective sample size, after Vehtari and others (2021)."""

import numpy as np
from scipy import fft, special

# Quantities ranked and transformed at a time, which bounds the memory used.
BATCH = 64


def diagnose(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and the bulk effective sample size of each quantity in `draws`, [chain, draw, quantity].

    R-hat is the larger of those for location and for spread. A quantity that never moves gets an R-hat of
    infinity and an effective size of zero.
    """
    chains, length, quantities = draws.shape
    half = length // 2
    total = 2 * chains * half
    quantiles = special.ndtri((np.arange(1, total + 1) - 3 / 8) / (total + 1 / 4))
    r_hat, size = np.empty(quantities), np.empty(quantities)
    for first in range(0, quantities, BATCH):
        batch = slice(first, first + BATCH)
        values = draws[:, length - 2 * half :, batch].transpose(2, 0, 1).reshape(-1, total)
        scores, median = _normal_scores(values, quantiles)
        distances, _ = _normal_scores(np.abs(values - median), quantiles)
        scores, distances = (array.reshape(-1, 2 * chains, half) for array in (scores, distances))
        is_stuck = values.min(axis=1) == values.max(axis=1)
        r_hat[batch] = np.where(is_stuck, np.inf, np.maximum(_r_hat(scores), _r_hat(distances)))
        size[batch] = np.where(is_stuck, 0, _effective_size(scores))
    return r_hat, size


def effective_size_below(draws: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The effective sample size for the share of each quantity's draws that is at most its limit."""
    chains, length, quantities = draws.shape
    size = np.empty(quantities)
    for first in range(0, quantities, BATCH):
        batch = slice(first, first + BATCH)
        is_below = (draws[:, length % 2 :, batch] <= limits[batch]).transpose(2, 0, 1)
        with np.errstate(invalid="ignore"):
            size[batch] = _effective_size(is_below.reshape(-1, 2 * chains, length // 2).astype(float))
    return np.nan_to_num(size, nan=1)


def _normal_scores(values: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's values replaced by the normal quantiles of their ranks, and each row's median."""
    order = np.argsort(values, axis=1)
    scores = np.empty(values.shape)
    np.put_along_axis(scores, order, quantiles, axis=1)
    middle = order[:, len(quantiles) // 2 - 1 : len(quantiles) // 2 + 1]
    return scores, np.take_along_axis(values, middle, axis=1).mean(axis=1, keepdims=True)


def _variances(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate that allows for the chains' disagreement."""
    length = scores.shape[2]
    within = scores.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (length - 1) / length + scores.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(scores: np.ndarray) -> np.ndarray:
    within, pooled = _variances(scores)
    return np.sqrt(pooled / within)


def _effective_size(scores: np.ndarray) -> np.ndarray:
    """From the autocorrelations, summed over Geyer's initial monotone sequence."""
    _, chains, length = scores.shape
    padded = fft.next_fast_len(2 * length, real=True)
    spectrum = fft.rfft(scores - scores.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, padded)[:, : length - length % 2] / length
    within, pooled = _variances(scores)
    correlation = 1 - (within[:, None] - covariance) / pooled[:, None]
    correlation[:, 0] = 1
    pairs = np.minimum.accumulate(np.maximum(correlation[:, 0::2] + correlation[:, 1::2], 0), axis=1)
    total = chains * length
    return total / np.maximum(2 * pairs.sum(axis=1) - 1, 1 / np.log10(total))
