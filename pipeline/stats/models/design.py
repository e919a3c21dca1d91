"""From a frame to a design matrix: terms, their layout, and the ones that must be dropped."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.stats.compiled import in_threads
from pipeline.stats.models.lanes import LANES
from pipeline.stats.models.matrix import MIN_BLOCK_ROWS, Matrix, dense_rows, scatter_rows

INTERCEPT = "intercept"
CROSS = " × "
"""Joins the factors of a categorical interaction in its covariate's name, and their levels in each of its own."""
MAX_LEVELS, MAX_TERMS = 1000, 1500
COLLINEARITY_TOLERANCE = 1e-10
"""A term is collinear when earlier terms leave less than this share of its sum of squares."""
_TILE_ROWS = 16_384


@dataclass(frozen=True)
class Term:
    """A number's slope, or one level of a categorical covariate."""

    covariate: str
    level: str | None = None
    role: str = "estimated"
    """Or `reference`, `constant` or `collinear`, which have no coefficient."""
    center: float = 0.0
    scale: float = 1.0

    @property
    def name(self) -> str:
        if self.level is None:
            return self.covariate
        factors, levels = self.covariate.split(CROSS), self.level.split(CROSS)
        if len(factors) != len(levels):
            return f"{self.covariate}[{self.level}]"
        return ":".join(f"{factor}[{level}]" for factor, level in zip(factors, levels, strict=True))


@dataclass(frozen=True)
class Design:
    """One division's data, ready to fit."""

    matrix: Matrix
    terms: list[Term]
    gram: np.ndarray
    """X'X of the estimated terms."""
    aliases: np.ndarray
    """A row for each collinear term: its standardized values as a mix of the estimated terms'."""
    hospital_ids: list[str]
    positions: np.ndarray
    """Each input row's place in the matrix."""
    outcome: str
    hospital: str
    offset: str | None

    @property
    def estimated(self) -> list[Term]:
        """The terms that have coefficients, in their order."""
        return [term for term in self.terms if term.role == "estimated"]

    def unscaling(self) -> np.ndarray:
        """The matrix that takes fitted coefficients to the covariates' own units."""
        terms = self.estimated
        transform = np.diag([1 / term.scale for term in terms])
        transform[0] -= [term.center / term.scale for term in terms]
        return transform


@dataclass(frozen=True)
class _Covariate:
    kind: str
    """`continuous`, `flag`, `categorical` or `constant`."""
    terms: list[Term]
    values: np.ndarray


def build_design(
    frame: pd.DataFrame,
    *,
    outcome: str,
    hospital: str,
    covariates: Sequence[str],
    reference_levels: Mapping[str, str] | None = None,
    offset: str | None = None,
    trials: np.ndarray | None = None,
) -> Design:
    """Encode a frame. Of two collinear terms, the one named later is dropped.

    `offset` names a column of log odds. With `trials`, the patients in each row, the outcome is a count.
    """
    tasks: list[Callable[[], Any]] = [partial(sort_by_hospital, frame[hospital])]
    tasks += [partial(_encode, frame[name], (reference_levels or {}).get(name)) for name in covariates]
    done = in_threads(call, tasks) if len(frame) >= MIN_BLOCK_ROWS else map(call, tasks)
    (hospital_ids, positions, bounds), *encoded = done

    def in_order(values: np.ndarray, dtype: type = np.float64) -> np.ndarray:
        placed: np.ndarray = np.empty(len(frame), dtype)
        placed[positions] = values
        return placed

    events = frame[outcome]
    died = in_order(variables.outcomes(events), np.uint8) if trials is None else in_order(variables.numbers(events))
    terms = [Term(INTERCEPT), *(term for covariate in encoded for term in covariate.terms)]
    _check_terms(terms)
    matrix = replace(
        _lay_out(encoded, positions, died, bounds),
        trials=None if trials is None else in_order(trials),
        known_log_odds=None if offset is None else in_order(variables.numbers(frame[offset])),
    )
    return Design(*_without_collinear(matrix, terms), hospital_ids, positions, outcome, hospital, offset)


def check_term_count(count: int) -> None:
    if count > MAX_TERMS:
        raise InputError(
            f"The covariates and their levels make {count:,} model terms, and the limit is "
            f"{MAX_TERMS:,}. Use fewer covariates, or group their levels."
        )


def _check_terms(terms: list[Term]) -> None:
    check_term_count(len(terms))
    name, count = Counter(term.name for term in terms).most_common(1)[0]
    if count > 1:
        raise InputError(f"Two model terms would be called '{name}'. Rename the column of that name.")


def sort_by_hospital(column: pd.Series) -> tuple[list[str], np.ndarray, np.ndarray]:
    """The sorted identifiers, each row's place in a stable sort by them, and where each one's rows begin."""
    codes, hospital_ids = variables.factorize(column)
    positions = np.empty(len(codes), np.intp)
    positions[np.argsort(codes, kind="stable")] = np.arange(len(codes))
    return hospital_ids, positions, np.concatenate([[0], np.cumsum(np.bincount(codes))])


def _encode(column: pd.Series, reference: str | None) -> _Covariate:
    if not variables.is_numeric(column):
        return _encode_levels(column, reference)
    name, values = str(column.name), variables.numbers(column)
    if (flags := variables.as_flag(values)) is not None:
        if 0 < np.count_nonzero(flags) < len(flags):
            return _Covariate("flag", [Term(name)], flags)
        return _Covariate("constant", [Term(name, role="constant", center=float(flags.any()))], flags)
    low, high = float(values.min()), float(values.max())
    if not np.isfinite(high - low):
        variables.refuse_non_finite(column)
    if high - low <= 1e-14 * abs(high):
        return _Covariate("constant", [Term(name, role="constant", center=high)], values)
    if not 1e-100 < high - low < 1e100:
        raise InputError(f"Column '{name}' is too large or too small to compute with. Change its unit.")
    center, scale = _mean_and_deviation(values)
    return _Covariate("continuous", [Term(name, center=center, scale=scale)], values)


def _mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    """Tile by tile, which stays in the cache where `np.std` makes two whole copies."""
    mean, squares = float(values.mean(dtype=np.float64)), 0.0
    for start in range(0, len(values), 4 * _TILE_ROWS):
        deviations = np.subtract(values[start : start + 4 * _TILE_ROWS], mean, dtype=np.float64)
        squares += deviations @ deviations
    return mean, float(np.sqrt(squares / len(values)))


def _encode_levels(column: pd.Series, reference: str | None) -> _Covariate:
    name = str(column.name)
    codes, levels = variables.factorize(column)
    if len(levels) > MAX_LEVELS:
        raise InputError(
            f"Column '{name}' is text with {len(levels):,} different values, and each would be a model term. "
            f"Store it as numbers, or group it into at most {MAX_LEVELS:,} categories."
        )
    if len(levels) <= 1:
        return _Covariate("constant", [Term(name, level, "constant") for level in levels], codes)
    base = reference if reference in levels else levels[0]
    terms = [Term(name, level, "reference" if level == base else "estimated") for level in levels]
    return _Covariate("categorical", terms, codes)


def _lay_out(encoded: list[_Covariate], positions: np.ndarray, died: np.ndarray, bounds: np.ndarray) -> Matrix:
    """Continuous columns first, then flags eight to a code, then each categorical covariate's levels."""
    continuous, flags, categorical = (
        [covariate for covariate in encoded if covariate.kind == kind] for kind in ("continuous", "flag", "categorical")
    )
    column_of = {covariate.terms[0]: 1 + index for index, covariate in enumerate(continuous)}
    width = _whole_vectors(1 + len(continuous))
    groups: list[np.ndarray] = []
    offsets: list[int] = []
    patterns: list[np.ndarray] = [np.empty((0, LANES))]
    for start in range(0, len(flags), LANES):
        members = flags[start : start + LANES]
        packed = sum(member.values * np.uint8(1 << bit) for bit, member in enumerate(members))
        groups.append(np.add(packed, len(offsets), dtype=np.uint32))
        column_of |= {member.terms[0]: width + bit for bit, member in enumerate(members)}
        patterns.append(np.arange(1 << len(members))[:, None] >> np.arange(LANES) & 1)
        offsets += [width] * (1 << len(members))
        width += LANES
    for covariate in categorical:
        levels = np.arange(len(covariate.terms))
        groups.append(np.add(covariate.values, len(offsets), dtype=np.uint32))
        column_of |= {term: width + level for level, term in enumerate(covariate.terms)}
        patterns.append(np.eye(LANES)[levels % LANES])
        offsets += (width + levels // LANES * LANES).tolist()
        width += _whole_vectors(len(levels))
    dense, codes = _sorted_rows(continuous, groups, positions)
    used = [column_of[term] for covariate in encoded for term in covariate.terms if term.role == "estimated"]
    return Matrix(
        dense,
        codes,
        np.array(offsets, np.intp),
        np.vstack(patterns),
        width,
        np.array([0, *used]),
        died,
        bounds,
    )


def _whole_vectors(count: int) -> int:
    return -(-count // LANES) * LANES


def _sorted_rows(
    continuous: list[_Covariate], groups: list[np.ndarray], positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Standardize, transpose and sort in one pass over tiles that fit the cache."""
    dense = dense_rows(len(positions), 1 + len(continuous))
    codes = np.empty((len(positions), len(groups)), np.uint32)

    def fill(start: int) -> None:
        rows = slice(start, start + _TILE_ROWS)
        tile = np.empty((dense.shape[1], len(positions[rows])))
        tile[0] = 1
        for values, covariate in zip(tile[1:], continuous, strict=True):
            np.subtract(covariate.values[rows], covariate.terms[0].center, out=values, dtype=np.float64)
            values *= 1 / covariate.terms[0].scale
        scatter_rows(tile, positions[rows], dense)
        if groups:
            scatter_rows(np.stack([group[rows] for group in groups]), positions[rows], codes)

    in_threads(fill, range(0, len(positions), _TILE_ROWS))
    return dense, codes


def _without_collinear(matrix: Matrix, terms: list[Term]) -> tuple[Matrix, list[Term], np.ndarray, np.ndarray]:
    size = len(matrix.columns)
    gram = sum(matrix.map(lambda block: block.gram(block.weighted(np.ones(len(block.died))))), np.zeros((size, size)))
    is_kept = _independent_columns(gram)
    verdicts = iter(is_kept)
    terms = [
        replace(term, role="collinear") if term.role == "estimated" and not next(verdicts) else term for term in terms
    ]
    kept = gram[np.ix_(is_kept, is_kept)]
    aliases = np.empty((0, size)) if is_kept.all() else np.linalg.solve(kept, gram[np.ix_(is_kept, ~is_kept)]).T
    return replace(matrix, columns=matrix.columns[is_kept]), terms, kept, aliases


def _independent_columns(gram: np.ndarray) -> np.ndarray:
    """A Cholesky factorization in the given order, which skips each column that adds nothing new."""
    factor = np.zeros_like(gram)
    for column in range(len(gram)):
        remainder = gram[column:, column] - factor[column:, :column] @ factor[column, :column]
        if remainder[0] > COLLINEARITY_TOLERANCE * gram[column, column]:
            factor[column:, column] = remainder / np.sqrt(remainder[0])
    return factor.diagonal() > 0
