"""Cell suppression in tables that are linked by any number of totals.

Each sum is first protected on its own. Then linear algebra finds what several sums would still give away together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.linalg import lsmr

from pipeline.stats.suppression import is_small

_PRECISION, _IMMOVABLE = 1e-10, 1e-6
_FIRST_REACH = 2000
_MUCH = 0.7071
"""Of the greatest weight. No simple fraction, so that rounding decides nothing."""


class Sums(NamedTuple):
    """Pairs of cells: each total is the sum of the parts that it is paired with."""

    parts: np.ndarray
    totals: np.ndarray

    @classmethod
    def of(cls, totals: np.ndarray) -> "Sums":
        """From each cell's total, or -1."""
        return cls(np.flatnonzero(totals >= 0), totals[totals >= 0])

    def where(self, is_kept: np.ndarray) -> "Sums":
        return Sums(self.parts[is_kept], self.totals[is_kept])


@dataclass(frozen=True)
class LinkedTables:
    counts: np.ndarray
    sums: Sequence[Sums]
    """A total may also hold a rest that is in no table. Other sums may give that, so it protects nothing."""
    unions: Sums
    """Here parts may overlap. Where they do, a total gives none of them exactly."""
    has_open_overlap: np.ndarray
    """The totals of unions whose overlap may be told, however small."""
    implied: Sequence[Sums]
    """Here a part is withheld whenever its total is."""
    costs: np.ndarray
    """Of withholding each cell; infinite where that is settled. They must rest on public figures alone."""
    limit: int

    def protect(self, withheld: np.ndarray, suspects: np.ndarray) -> np.ndarray:
        """`withheld`, with its complementary suppressions. Only `suspects` are checked against several sums at once."""
        overlaps = (self._added(self.unions, self.counts) != self.counts)[self.unions.totals]
        exact = replace(self, sums=[*self.sums, self.unions.where(~overlaps)], unions=self.unions.where(overlaps))
        return exact._protect(withheld.copy(), suspects)

    def _protect(self, withheld: np.ndarray, suspects: np.ndarray) -> np.ndarray:
        """Withholding more exposes nothing, so a round looks only around what the last one found, ever more widely."""
        reach = _FIRST_REACH
        while True:
            self._protect_each_sum(withheld)
            is_free = withheld & (self.counts > 0)
            for parts, totals in self.implied:  # Under a withheld total, nobody can tell where the zeros are.
                is_free[parts] |= withheld[totals] & withheld[parts]
            near = is_free if reach == _FIRST_REACH else self._around(suspects, is_free, reach)
            suspects = self._exposed(is_free, near) & suspects
            if not suspects.any():
                return withheld
            near, reach = self._around(suspects, is_free, reach), 4 * reach
            if not (chosen := self._telling(suspects, near, withheld) or self._telling(suspects, is_free, withheld)):
                return withheld
            withheld[chosen] = True

    def _added(self, sums: Sums, values: np.ndarray) -> np.ndarray:
        """For each total, the sum of its parts' values."""
        return np.bincount(sums.totals, values[sums.parts], len(self.counts))

    def _protect_each_sum(self, withheld: np.ndarray) -> None:
        while True:
            before = withheld.sum()
            for parts, totals in self.implied:
                withheld[parts] |= withheld[totals] & np.isfinite(self.costs[parts])
            for sums, is_exact in (*((sums, True) for sums in self.sums), (self.unions, False)):
                while len((sums := self._unsafe(sums, withheld, is_exact)).parts):
                    totals, chosen = self._cheapest(sums, withheld)
                    withheld[chosen] = True
                    sums = sums.where(np.isin(sums.totals, totals))
            if withheld.sum() == before:
                return

    def _unsafe(self, sums: Sums, withheld: np.ndarray, is_exact: bool) -> Sums:
        """Those that fail the tests of `is_disclosive`, or would give a withheld total, or a small rest or overlap."""
        totals, line = np.unique_inverse(sums.totals)
        counts = self.counts[sums.parts]
        hidden = counts * withheld[sums.parts]
        total, number, at_limit, whole = (
            np.bincount(line, values, len(totals)) for values in (hidden, hidden > 0, hidden == self.limit, counts)
        )
        is_pinned = ((number == 1) | (total == number) | (at_limit == number)) & is_exact
        rest = np.abs(self.counts[totals] - whole) * (is_exact | ~self.has_open_overlap[totals])
        if_shown = np.where(total > 0, (total <= self.limit) | is_pinned, is_small(rest, self.limit))
        is_needed = is_exact | is_small(self.counts[totals], self.limit)
        return sums.where(np.where(withheld[totals], (total <= self.limit) & is_needed, if_shown)[line])

    def _is_open(self, cells: np.ndarray, withheld: np.ndarray) -> np.ndarray:
        return ~withheld[cells] & (self.counts[cells] > 0) & np.isfinite(self.costs[cells])

    def _cheapest(self, sums: Sums, withheld: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The totals of the sums that still have a cell to withhold, and the cheapest of each: a part, if it can."""
        totals = np.unique(sums.totals)
        cells, lines = np.append(sums.parts, totals), np.append(sums.totals, totals)
        is_open = self._is_open(cells, withheld)
        cells, lines = cells[is_open], lines[is_open]
        order = np.lexsort((cells, self.costs[cells], cells == lines, lines))
        totals, first = np.unique(lines[order], return_index=True)
        return totals, cells[order][first]

    def _touching(self, sums: Sums, cells: np.ndarray) -> Sums:
        return sums.where((cells | (self._added(sums, cells) > 0))[sums.totals])

    def _around(self, cells: np.ndarray, is_free: np.ndarray, reach: int) -> np.ndarray:
        """For each of these, about `reach` free cells that sums link to it. One that can move among them is safe."""
        near, reach = cells & is_free, reach * int(cells.sum())
        while near.sum() < reach:
            wider = near.copy()
            for sums in self.sums:
                wider[np.concatenate(self._touching(sums, near))] = True
            if not (wider & is_free & ~near).any():
                break
            near = wider & is_free
        return near

    def _equations(self, cells: np.ndarray) -> csr_array:
        """A row for each cell, and a column for each sum that has one of these. The columns weigh alike."""
        blocks = []
        for parts, totals in (self._touching(sums, cells) for sums in self.sums):
            own, line = np.unique_inverse(totals)
            members, line = np.append(parts, own), np.append(line, np.arange(len(own)))
            signs = np.append(np.ones(len(parts)), -np.ones(len(own)))
            values = signs / np.sqrt(np.bincount(line, cells[members], 1))[line]
            blocks.append(csr_array((values, (members, line)), (len(cells), len(own))))
        return hstack(blocks, format="csr")

    def _exposed(self, is_free: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Of the free cells in `near`, those that can be worked out, and that are small or then give a small sum away.

        The changes that keep every sum are a null space. A random vector's projection on it is 0 in the cells that
        cannot change.
        """
        is_given = np.zeros_like(is_free)
        matrix, vector = self._equations(near)[near], np.random.default_rng(0).normal(size=near.sum())
        if not all(matrix.shape):
            return is_given
        is_given[near] = np.abs(vector - matrix @ _solved(matrix, vector)) < _IMMOVABLE
        exposed, is_unknown = is_given & is_small(self.counts, self.limit), is_free & ~is_given
        for sums in self.sums if is_given.any() else ():
            is_told = ~is_unknown & is_small(self._added(sums, self.counts * is_unknown), self.limit)
            exposed |= is_told & is_given
            exposed[sums.parts] |= is_told[sums.totals] & is_given[sums.parts]
        return exposed

    def _telling(self, exposed: np.ndarray, is_free: np.ndarray, withheld: np.ndarray) -> list[int]:
        """For each exposed cell, the cheapest of the shown cells that weigh most in working it out."""
        equations, chosen = self._equations(is_free), list[int]()
        matrix, unknowns = equations[is_free], np.flatnonzero(is_free)
        for cell in np.flatnonzero(exposed):
            weights = np.abs(equations @ _solved(matrix, (unknowns == cell).astype(float)))
            used = np.flatnonzero(weights > _IMMOVABLE)
            if len(used := used[self._is_open(used, withheld)]):
                used = used[weights[used] >= _MUCH * weights[used].max()]
                chosen.append(int(used[self.costs[used].argmin()]))
        return chosen


def _solved(matrix: csr_array, vector: np.ndarray) -> np.ndarray:
    return np.asarray(
        lsmr(matrix, vector, atol=_PRECISION, btol=_PRECISION, conlim=0, maxiter=100 + 10 * len(vector))[0]
    )
