"""Functions of one column that are learnt from the patients: splines, polynomials and scaling, as R defines them.

`weights` are the patients in each row, so that grouped rows give what the same patients would, one to a row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import factorial

import numpy as np
from scipy.interpolate import BSpline, CubicSpline

from pipeline.stats.compiled import in_threads, kernel

MAX_COLUMNS = 50
_TILE_ROWS = 131_072

Weights = np.ndarray | None


@dataclass(frozen=True)
class Basis:
    """Columns that are polynomials of x between cuts."""

    cuts: np.ndarray
    centres: np.ndarray
    """Of each piece. The first and last pieces run on without end."""
    coefficients: np.ndarray
    """By piece, column and power of the distance from the centre."""
    trusted: tuple[float, float] = (-np.inf, np.inf)
    """Beyond this range, the columns soon run wild."""
    held: tuple[float, float] = (-np.inf, np.inf)
    """Values beyond this range count as its ends."""

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """A row for each column."""
        x, columns = np.require(x, np.float64, ["C", "W"]), np.empty((self.coefficients.shape[1], len(x)))
        pieces = self.cuts, self.centres, self.coefficients, *self.held
        in_threads(
            lambda start: _evaluate(x, start, min(start + _TILE_ROWS, len(x)), *pieces, columns),
            range(0, len(x), _TILE_ROWS),
        )
        return columns


@kernel
def _evaluate(
    x: np.ndarray,
    start: int,
    stop: int,
    cuts: np.ndarray,
    centres: np.ndarray,
    coefficients: np.ndarray,
    low: float,
    high: float,
    columns: np.ndarray,
) -> None:
    for row in range(np.uintp(start), np.uintp(stop)):
        value, piece = min(max(x[row], low), high), 0
        for cut in range(len(cuts)):
            piece += value >= cuts[cut]
        distance = value - centres[piece]
        for column in range(len(columns)):
            total, factor = 0.0, 1.0
            for power in range(coefficients.shape[2]):
                total += coefficients[np.uintp(piece), column, power] * factor
                factor *= distance
            columns[column, row] = total


def bs(
    x: np.ndarray,
    weights: Weights,
    df: float | None = None,
    knots: Sequence[float] | None = None,
    degree: float = 3,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "extend",
) -> Basis:
    """R's B-splines."""
    if extrapolation not in ("extend", "clip"):
        raise ValueError("extrapolation must be 'extend' or 'clip'")
    order, bounds = _whole("degree", degree, 1), _bounds(x, lower_bound, upper_bound)
    breaks = _breaks(x, weights, df, knots, order, bounds)
    basis = _pieces(_b_splines(breaks, order, np.eye(len(breaks) + order - 1)[:, 1:]), breaks, order)
    if extrapolation == "clip":
        return replace(basis, held=bounds)
    return replace(basis, trusted=(min(bounds[0], x.min()), max(bounds[1], x.max())))


def ns(
    x: np.ndarray,
    weights: Weights,
    df: float | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Basis:
    """R's natural cubic splines: the combinations of B-splines that do not bend at either bound."""
    bounds = _bounds(x, lower_bound, upper_bound)
    breaks = _breaks(x, weights, df, knots, 1, bounds)
    if breaks[0] == breaks[1] or breaks[-2] == breaks[-1]:
        raise ValueError("so many values are equal that a knot falls on a bound, so give fewer df, or the knots")
    every = np.eye(len(breaks) + 2)[:, 1:]
    straight = np.linalg.qr(_b_splines(breaks, 3, every)(bounds, 2).T, "complete")[0][:, 2:]
    return _pieces(_b_splines(breaks, 3, every @ straight), breaks, 3, has_straight_ends=True)


def cr(
    x: np.ndarray,
    weights: Weights,
    df: float | None = None,
    knots: Sequence[float] | None = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> Basis:
    """formulaic's cubic regression splines, less the first, which the intercept stands for."""
    breaks = _breaks(np.unique(x), None, df, knots, 2, _bounds(x, lower_bound, upper_bound))
    spline = CubicSpline(breaks, np.eye(len(breaks))[:, 1:], bc_type="natural")
    return _pieces(spline, breaks, 3, has_straight_ends=True)


def poly(x: np.ndarray, weights: Weights, degree: float = 1, raw: bool = False) -> Basis:
    """R's orthonormal polynomials, by their three-term recurrence; or the plain powers."""
    order = _whole("degree", degree, 1)
    if raw:
        return _polynomials(0.0, np.eye(order + 1)[1:])
    mean, total = np.average(x, weights=weights), len(x) if weights is None else weights.sum()
    x, powers = x - mean, np.zeros((order + 2, order + 1))
    previous, current, norm = np.zeros(len(x)), np.full(len(x), total**-0.5), 0.0
    powers[1, 0] = total**-0.5
    for at in range(2, order + 2):
        following = x * current
        centre, size = _inner(following, current, weights), _inner(following, following, weights)
        following -= centre * current + norm * previous
        powers[at] = np.roll(powers[at - 1], 1) - centre * powers[at - 1] - norm * powers[at - 2]
        norm = np.sqrt(_inner(following, following, weights))
        if not norm > 1e-7 * np.sqrt(size):
            raise ValueError("the degree must be less than the number of different values")
        previous, current, powers[at] = current, following / norm, powers[at] / norm
    return _polynomials(mean, powers[2:])


def center(x: np.ndarray, weights: Weights) -> Basis:
    return _polynomials(np.average(x, weights=weights), np.array([[0.0, 1.0]]))


def scale(x: np.ndarray, weights: Weights) -> Basis:
    mean, total = np.average(x, weights=weights), len(x) if weights is None else weights.sum()
    if x.min() == x.max():
        raise ValueError("all values are equal")
    deviations = x - mean
    return _polynomials(mean, np.array([[0, np.sqrt((total - 1) / _inner(deviations, deviations, weights))]]))


def _inner(first: np.ndarray, second: np.ndarray, weights: Weights) -> float:
    return float(np.einsum("r,r", first, second if weights is None else second * weights))


def _polynomials(centre: float, coefficients: np.ndarray) -> Basis:
    return Basis(np.empty(0), np.array([centre]), coefficients[None].copy())


def _whole(name: str, value: float, least: int) -> int:
    if not (isinstance(value, float | int) and least <= value <= MAX_COLUMNS and value == int(value)):
        raise ValueError(f"{name} must be a whole number from {least} to {MAX_COLUMNS}")
    return int(value)


def _bounds(x: np.ndarray, lower: float | None, upper: float | None) -> tuple[float, float]:
    low, high = float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)
    if not -np.inf < low < high < np.inf:
        raise ValueError("a spline needs a range of values")
    return low, high


def _breaks(
    x: np.ndarray,
    weights: Weights,
    df: float | None,
    knots: Sequence[float] | None,
    least_df: int,
    bounds: tuple[float, float],
) -> np.ndarray:
    """The bounds, and between them the knots: those given, or a quantile for each degree of freedom over the least."""
    low, high = bounds
    if knots is not None:
        inner = np.sort(np.ravel(np.array(knots, float)))
        if df is not None or len(inner) > MAX_COLUMNS or not ((low < inner) & (inner < high)).all():
            raise ValueError(f"give either df, or up to {MAX_COLUMNS} knots that lie inside the range of the values")
        return np.array([low, *inner, high])
    count = 0 if df is None else _whole("df", df, least_df) - least_df
    if not (is_inside := (low <= x) & (x <= high)).all():
        x, weights = x[is_inside], None if weights is None else weights[is_inside]
    if not len(x):
        raise ValueError("no value lies between the bounds")
    return np.array([low, *_quantiles(x, weights, np.arange(1, count + 1) / (count + 1)), high])


def _quantiles(x: np.ndarray, weights: Weights, shares: np.ndarray) -> np.ndarray:
    """R's default kind. NumPy's takes no weights, and selects more slowly than it sorts."""
    if not len(shares):
        return shares
    if weights is None:
        places = shares * (len(x) - 1)
        below, above = np.sort(x)[np.array([np.floor(places), np.ceil(places)], int)]
    else:
        order, places = np.argsort(x), shares * (weights.sum() - 1)
        below, above = x[order[np.cumsum(weights[order]).searchsorted([np.floor(places), np.ceil(places)], "right")]]
    return np.asarray(below + places % 1 * (above - below))


def _b_splines(breaks: np.ndarray, degree: int, combinations: np.ndarray) -> BSpline:
    return BSpline(np.pad(breaks, degree, "edge"), combinations, degree)


def _pieces(
    spline: Callable[[np.ndarray, int], np.ndarray], breaks: np.ndarray, degree: int, has_straight_ends: bool = False
) -> Basis:
    """Each piece as its Taylor series. `spline` takes values and the order of a derivative."""
    breaks = np.unique(breaks)
    cuts, centres = breaks[1:-1], (breaks[:-1] + breaks[1:]) / 2
    if has_straight_ends:
        cuts, centres = breaks, np.array([breaks[0], *centres, breaks[-1]])
    coefficients = np.stack([spline(centres, power) / factorial(power) for power in range(degree + 1)], axis=-1)
    if has_straight_ends:
        coefficients[[0, -1], :, 2:] = 0
    return Basis(cuts, centres, np.ascontiguousarray(coefficients))
