"""Finding the hospitals at which a share is higher than chance and the others' spread allow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, ndtri, stdtrit, xlogy

CHANCE = 1e-4
"""Of one test raising a false alarm. A hospital gets some fifty."""
WIDEST_EXCESS = 0.35
"""A share this far above the usual one is unusual, however much the others differ."""
_ROUNDS = 12


class Norm(NamedTuple):
    """What is usual: the log odds of the share, and the intraclass correlation that measures hospitals' spread."""

    log_odds: float
    correlation: float


class FittedNorm(TypedDict):
    """A norm as JSON values, with the sums over the usual hospitals that it rests on. They may be small."""

    log_odds: float
    correlation: float
    count: float
    total: float
    is_odds_ratio: bool


@dataclass(frozen=True)
class Shares:
    """Each hospital's `count` among `total`.

    With `control_count` among `control_total`, it is the odds ratio to these that is compared.
    """

    count: np.ndarray
    total: np.ndarray
    control_count: np.ndarray | None = None
    control_total: np.ndarray | None = None
    allowance: float = 0.0
    """An excess of the share up to this is never unusual."""
    fallback: Norm | None = None
    """For a hospital that has neither others nor a saved norm to be compared with."""

    @property
    def offset(self) -> np.ndarray:
        if self.control_count is None or self.control_total is None:
            return np.zeros(len(self.count))
        return np.asarray(np.log((self.control_count + 0.5) / (self.control_total - self.control_count + 0.5)))

    @property
    def offset_variance(self) -> np.ndarray:
        if self.control_count is None or self.control_total is None:
            return np.zeros(len(self.count))
        return 1 / (self.control_count + 0.5) + 1 / (self.control_total - self.control_count + 0.5)


@dataclass(frozen=True)
class Comparison:
    is_unusual: np.ndarray
    share: np.ndarray
    """The usual one, for each hospital."""
    norm: FittedNorm | None
    """None unless it was fitted to these hospitals."""


def compare(shares: Shares, norm: Norm | None) -> Comparison:
    """Against `norm`, or else the other hospitals."""
    has_rows = shares.total > 0
    if norm is None and np.count_nonzero(has_rows) < 2:
        norm = shares.fallback
        if norm is None:
            return Comparison(np.zeros(len(has_rows), bool), shares.count / np.maximum(shares.total, 1), None)
    if norm is not None:
        return Comparison(_is_unusual(shares, norm), expit(shares.offset + norm.log_odds), None)

    # A forward search: start from the lower half, so that several unusual hospitals cannot hide each other.
    pooled = expit(shares.offset + _log_odds(shares, has_rows))
    excess = (shares.count - shares.total * pooled) / np.sqrt(np.maximum(shares.total * pooled * (1 - pooled), 1))
    near = _near_the_best(shares)
    is_usual = near & (excess <= np.median(excess[near]))
    for _ in range(_ROUNDS):
        norm = _fitted_norm(shares, is_usual)
        is_unusual = _is_unusual(shares, norm, 1 / _information(shares, is_usual, norm.log_odds))
        if (is_usual == (has_rows & ~is_unusual)).all() or is_unusual[has_rows].all():
            break
        is_usual = has_rows & ~is_unusual
    assert norm is not None
    fitted = FittedNorm(
        log_odds=norm.log_odds,
        correlation=float(norm.correlation),
        count=float(shares.count[is_usual].sum()),
        total=float(shares.total[is_usual].sum()),
        is_odds_ratio=shares.control_count is not None,
    )
    return Comparison(is_unusual, expit(shares.offset + norm.log_odds), fitted)


def _near_the_best(shares: Shares) -> np.ndarray:
    """A fault does not become usual by being common, as long as a tenth of the rows are at hospitals without it."""
    has_rows = shares.total > 0
    if shares.fallback is None or shares.control_count is not None:
        return has_rows
    share = shares.count[has_rows] / shares.total[has_rows]
    best = np.quantile(share, 0.1, weights=shares.total[has_rows], method="inverted_cdf")
    return np.asarray(has_rows & (shares.count <= (best + WIDEST_EXCESS) * shares.total))


def deviate(count: np.ndarray, total: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The signed root of the binomial deviance, which is near normal even for a few events."""
    expected = np.maximum(total, 1e-9) * share.clip(1e-12, 1 - 1e-12)
    rest, expected_rest = np.maximum(total - count, 0), np.maximum(total, 1e-9) - expected
    deviance = 2 * (xlogy(count, count / expected) + xlogy(rest, rest / expected_rest))
    return np.asarray(np.sign(count - expected) * np.sqrt(np.maximum(deviance, 0)))


def _log_odds(shares: Shares, rows: np.ndarray) -> float:
    """Half an event is added, so that it is finite."""
    total, offset = shares.total[rows], shares.offset[rows]
    wanted = (shares.count[rows].sum() + 0.5) * total.sum() / (total.sum() + 1)
    return float(brentq(lambda value: total @ expit(offset + value) - wanted, -60, 60))


def _information(shares: Shares, rows: np.ndarray, log_odds: float) -> float:
    share = expit(shares.offset[rows] + log_odds)
    return float(shares.total[rows] @ (share * (1 - share)))


def _fitted_norm(shares: Shares, rows: np.ndarray) -> Norm:
    """The spread is Williams's moment estimate, widened by Student's t where it rests on few hospitals."""
    log_odds, freedom = _log_odds(shares, rows), np.count_nonzero(rows) - 1
    total, share = shares.total[rows], expit(shares.offset[rows] + log_odds)
    variance = total * share * (1 - share)
    if freedom < 1 or total.max() <= 1:
        return Norm(log_odds, 0.0)
    chance = variance * (1 + variance * shares.offset_variance[rows])
    surplus = ((shares.count[rows] - total * share) ** 2 * (freedom + 1) / freedom - chance) / np.maximum(variance, 0.5)
    correlation = max(surplus.sum() / np.maximum(total - 1, 0).sum(), 0)
    return Norm(log_odds, min(correlation * (stdtrit(max(freedom, 5), CHANCE) / ndtri(CHANCE)) ** 2, 1))


def _is_unusual(shares: Shares, norm: Norm, norm_variance: float = 0.0) -> np.ndarray:
    count, total, share = np.maximum(shares.count - 0.5, 0), shares.total, expit(shares.offset + norm.log_odds)
    chance = 1 + total * share * (1 - share) * (shares.offset_variance + norm_variance)
    spread = np.maximum(total - 1, 0) * norm.correlation
    by_spread = deviate(count, total, share + shares.allowance) / np.sqrt(chance + spread)
    by_size = deviate(count, total, share + max(WIDEST_EXCESS, shares.allowance)) / np.sqrt(chance)
    return np.asarray((total > 0) & (np.maximum(by_spread, by_size) > -ndtri(CHANCE)))


def public_norms(norms: Mapping[str, FittedNorm], suppress_up_to: int) -> dict[str, Norm]:
    """For a saved model: each rounded to fit many counts. A small count is first raised.

    A norm that this would lower, and so make stricter, is dropped, as is an odds ratio that rests on a small count.
    """
    public, least = {}, suppress_up_to + 1
    for key, fitted in norms.items():
        count, total, norm = fitted["count"], fitted["total"], Norm(fitted["log_odds"], fitted["correlation"])
        if min(count, total - count) < least:
            if fitted["is_odds_ratio"] or total - max(count, least) < least:
                continue
            count = least
            norm = Norm(np.log(count / (total - count)), 0.0)
        step = 2 ** np.ceil(np.log2(least / min(count, total - count)))
        public[key] = Norm(float(step * round(norm.log_odds / step)), float(f"{norm.correlation:.1g}"))
    return public
