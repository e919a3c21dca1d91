"""Choosing among files that have the same state and year: series replace one another and never mix."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import InputError
from pipeline.population.counties import RENAMED, fips
from pipeline.population.pieces import Kind, Piece, Series


@dataclass(frozen=True)
class Chosen:
    """One year's figures of one kind, sorted by area."""

    areas: np.ndarray
    values: np.ndarray
    pieces: Sequence[Piece]
    origin: np.ndarray
    """Each area's position in `pieces`."""
    totals: np.ndarray
    replaced: frozenset[tuple[Series, Series, int]]
    """The series used, one that it replaced, and the state."""


def choose(pieces: Iterable[Piece], kind: Kind) -> dict[int, Chosen]:
    """For each year and state, the figures of the best series that has them."""
    by_year = defaultdict(list)
    for piece in sorted(pieces, key=lambda piece: piece.file):
        if piece.kind is kind:
            by_year[piece.year].append(piece)
    return {year: _choose(by_year[year]) for year in sorted(by_year)}


def under_newest_codes(pieces: Sequence[Piece]) -> tuple[list[Piece], list[str]]:
    """Give a renamed county its new code throughout, if any file has that code. Also returns notes."""
    counted = [piece.areas for piece in pieces if piece.kind is Kind.COUNTS]
    present = set(np.concatenate(counted).tolist())
    renames = {old: new for old, new in RENAMED.items() if {old, new} <= present}
    recode = np.arange(100_000, dtype=np.int32)
    recode[list(renames)] = list(renames.values())
    notes = [f"County {fips(old)} is listed under its later code {fips(new)}." for old, new in renames.items()]
    return [replace(piece, areas=recode[piece.areas]) for piece in pieces], notes


def _choose(pieces: list[Piece]) -> Chosen:
    states = [piece.states for piece in pieces]
    offers = {(piece.series, state) for piece, own in zip(pieces, states, strict=True) for state in set(own.tolist())}
    best = {state: series for series, state in sorted(offers)}
    rank = {series: index for index, series in enumerate({series for series, _ in offers})}
    best_rank = np.full(100, -1)
    best_rank[list(best)] = [rank[series] for series in best.values()]

    origin = np.repeat(np.arange(len(pieces)), [len(piece.areas) for piece in pieces])
    is_best = best_rank[np.concatenate(states)] == np.array([rank[piece.series] for piece in pieces])[origin]
    areas = np.concatenate([piece.areas for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    rows = np.flatnonzero(is_best)
    rows = rows[np.argsort(areas[rows], kind="stable")]
    is_repeat = np.r_[False, np.diff(areas[rows]) == 0]
    for earlier, later in zip(rows[np.flatnonzero(is_repeat) - 1], rows[is_repeat], strict=True):
        if not np.array_equal(values[earlier], values[later]):
            raise _conflict(pieces[origin[earlier]], pieces[origin[later]], areas[later])
    rows = rows[~is_repeat]
    totals = np.concatenate([_totals(piece) for piece in pieces])
    replaced = frozenset((best[state], series, state) for series, state in offers if series != best[state])
    return Chosen(areas[rows], values[rows], pieces, origin[rows], totals[rows], replaced)


def _totals(piece: Piece) -> np.ndarray:
    return piece.values.reshape(len(piece.areas), -1).sum(axis=1) if piece.totals is None else piece.totals


def _conflict(first: Piece, second: Piece, area: int) -> InputError:
    place = f"state {area:02d}" if first.kind is Kind.STATE_AGES else f"county {fips(area)}"
    return InputError(
        f"{first.file} and {second.file} are both {first.series}, but differ for {place} in {first.year}. "
        "Remove one of them, or correct the vintage in its name."
    )
