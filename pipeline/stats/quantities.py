"""Refusing a numeric covariate whose numbers are not all quantities: codes, or a sentinel such as 999."""

import re
import shlex

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, xlogy

from pipeline.errors import InputError
from pipeline.stats import columns
from pipeline.stats.categories import AS_CATEGORIES
from pipeline.wording import listed

CHANCE = 1e-5

_SENTINEL = re.compile(r"-?(?:9+(?:\.9+)?|9+[678]|8{2,}|7{2,}|6{3,})|-[178]")
_REPEATS, _GAP_IN_STEPS, _GAP_IN_RANGES, _SPIKE = 3, 4, 3, 10
_NEIGHBOURS = 5

_CODE_NAMES = {
    *("drg", "msdrg", "aprdrg", "icd", "ccs", "mdc", "cpt", "hcpcs", "dx", "diagnosis", "procedure", "specialty"),
    *("zip", "zipcode", "fips", "county", "region", "race", "ethnicity", "payer", "code", "cd", "id", "type"),
}
_QUANTITY_NAMES = {
    *("severity", "soi", "risk", "rom", "score", "scale", "grade", "stage", "class", "level", "index", "weight"),
    *("n", "no", "num", "number", "count", "total", "age", "year", "years", "months", "days", "hours", "time"),
    *("since", "to", "at", "from", "per", "of", "quartile", "quintile", "decile"),
}
_COMMON, _TESTED, _MOST_CODES = 5, 20, 1000
_SPARSE, _UNEXPLAINED = 0.1, 0.25


def is_sentinel(value: float) -> bool:
    """One of the numbers that customarily stand for not recorded: 9, 99, 999.9, 998, 888, -1, -99 and the like."""
    return bool(_SENTINEL.fullmatch(columns.label(value)) or _SENTINEL.fullmatch(f"{value:g}"))


def check_quantity(column: pd.Series, died: np.ndarray, hospital: pd.Series) -> None:
    """`died` is NaN where it is unknown."""
    numbers = columns.numbers(column).astype(float)
    is_known = np.isfinite(numbers)
    values, positions, counts = np.unique(numbers[is_known], return_inverse=True, return_counts=True)
    # Two values make the same model, whatever they mean.
    if len(values) < 3:
        return
    name = shlex.quote(str(column.name))
    as_they_are = f"If the numbers are quantities as they stand, add --continuous {name} (continuous= in Python)."
    is_whole = bool((values == values.round()).all())
    why = "its name says so" if is_whole and _is_named_as_code(str(column.name)) else ""
    if not why and (sentinels := _sentinels(values, counts)):
        labels = [f"{value:.12g}" for value in sentinels]
        raise InputError(
            f"Column '{column.name}' holds {listed(labels)}, apart from its other numbers, which often stands for not "
            f"recorded. If so, add {' '.join(f'--missing-value {name}={label}' for label in labels)} "
            f"(missing_value= in Python). {as_they_are}"
        )
    if not why and is_whole:
        if _are_scattered(values, counts):
            why = "it repeats a few numbers that lie far apart"
        elif _risk_zigzags(positions, died[is_known]):
            why = "mortality jumps up and down from one number to the next"
        # So does a hospital's own number of beds.
        if why and column.groupby(pd.factorize(hospital)[0]).nunique().max() == 1 < hospital.nunique():
            return
    if why:
        raise InputError(
            f"Column '{column.name}' seems to hold codes, as {why}, and would get one slope for all of them. "
            f"{AS_CATEGORIES} {as_they_are}"
        )


def _is_named_as_code(name: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return bool(words) and words[-1] in _CODE_NAMES and _QUANTITY_NAMES.isdisjoint(words)


def _sentinels(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Those that the other values do not lead up to."""
    found = [*_beyond(values, counts), *_beyond(values[::-1], counts[::-1])]
    # A scale that merely runs on to -1 thins out towards it.
    if values[0] < 0 <= values[1] and len(values) > _NEIGHBOURS and is_sentinel(values[0]):
        thins_out = values[0] == -1 and values[1] == 0 and counts[0] < counts[1] < counts[2]
        found += [] if thins_out else [values[0]]
    for at in np.flatnonzero((counts >= _SPIKE) & (np.abs(values) > 900)).tolist():
        around = np.delete(counts[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1], min(at, _NEIGHBOURS))
        if is_sentinel(values[at]) and counts[at] >= _SPIKE * around.max():
            found.append(values[at])
    return sorted(set(found))


def _beyond(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """The last of the ordered values, if they look like sentinels and a gap sets them apart."""
    first = len(values)
    while first > 1 and is_sentinel(values[first - 1]):
        first -= 1
    for start in range(max(first, 2), len(values)):
        rest, gap = values[:start], abs(values[start] - values[start - 1])
        step = np.abs(np.diff(rest[-_NEIGHBOURS:])).max()
        is_repeated = counts[start:].sum() >= _REPEATS and gap >= _GAP_IN_STEPS * step
        if is_repeated or (abs(values[start]) > 90 and gap > _GAP_IN_RANGES * np.ptp(rest)):
            return list(values[start:])
    return []


def _are_scattered(values: np.ndarray, counts: np.ndarray) -> bool:
    """Nearly all rows hold a few long numbers, which are neither round nor evenly spaced as doses are."""
    is_common = counts >= _COMMON
    common = values[is_common]
    if len(common) < 3 or counts[is_common].sum() < 0.9 * counts.sum() or not 100 <= np.median(common) < 2**53:
        return False
    step = np.gcd.reduce(np.diff(common).astype(np.int64))
    return bool(len(common) < _SPARSE * np.ptp(common) / step and np.mean(common % 5 == 0) < 0.75)


def _risk_zigzags(positions: np.ndarray, died: np.ndarray) -> bool:
    """Whether a rate for each value fits far better than any curve that rises, falls or turns once."""
    is_known = ~np.isnan(died)
    rows, deaths = np.bincount(positions[is_known]), np.bincount(positions[is_known], died[is_known])
    is_tested = rows >= _TESTED
    if not 3 < is_tested.sum() <= _MOST_CODES or rows[is_tested].sum() < 0.8 * rows.sum():
        return False
    rows, deaths = rows[is_tested], deaths[is_tested]
    rates = deaths / rows

    def deviance(fitted: np.ndarray) -> float:
        def likelihood(rate: np.ndarray) -> np.ndarray:
            return np.asarray(xlogy(deaths, rate) + xlogy(rows - deaths, (1 - rate).clip(0)))

        return float(2 * (likelihood(rates) - likelihood(fitted)).sum())

    def curve(turn: int, rises: bool) -> np.ndarray:
        halves = (slice(turn), rises), (slice(turn, None), not rises)
        return np.concatenate([isotonic_regression(rates[at], weights=rows[at], increasing=up).x for at, up in halves])

    misfit = min(deviance(curve(turn, rises)) for turn in range(1, len(rows)) for rises in (True, False))
    total, freedom = deviance(np.array(deaths.sum() / rows.sum())), len(rows) - 1
    return bool(chdtrc(freedom, misfit) < CHANCE and misfit - freedom > _UNEXPLAINED * (total - freedom))
