"""Cell suppression in tables that are linked by any number of totals.

Each sum is first protected on its own. Then linear algebra finds what several sums would still give away together.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.linalg import lsmr

from pipeline.stats.suppression import is_small

_PRECISION, _IMMOVABLE = 1e-10, 1e-6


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

    def protect(self, withheld: np.ndarray) -> np.ndarray:
        """`withheld`, with its complementary suppressions."""
        overlaps = (self._added(self.unions, self.counts) != self.counts)[self.unions.totals]
        exact = replace(self, sums=[*self.sums, self.unions.where(~overlaps)], unions=self.unions.where(overlaps))
        return exact._protect(withheld.copy())

    def _protect(self, withheld: np.ndarray) -> np.ndarray:
        while True:
            self._protect_each_sum(withheld)
            exposed = self._exposed(withheld)
            while exposed.any() and not len(chosen := self._cheapest_beside(exposed, withheld)):
                wider = self._beside(exposed) & withheld
                exposed = wider if (wider & ~exposed).any() else np.zeros_like(wider)
            if not exposed.any():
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

    def _cheapest(self, sums: Sums, withheld: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The totals of the sums that still have a cell to withhold, and the cheapest of each: a part, if it can."""
        totals = np.unique(sums.totals)
        cells, lines = np.append(sums.parts, totals), np.append(sums.totals, totals)
        is_open = ~withheld[cells] & (self.counts[cells] > 0) & np.isfinite(self.costs[cells])
        cells, lines = cells[is_open], lines[is_open]
        order = np.lexsort((cells, self.costs[cells], cells == lines, lines))
        totals, first = np.unique(lines[order], return_index=True)
        return totals, cells[order][first]

    def _touching(self, sums: Sums, cells: np.ndarray) -> Sums:
        return sums.where((cells | (self._added(sums, cells) > 0))[sums.totals])

    def _beside(self, cells: np.ndarray) -> np.ndarray:
        """These, and all that share a sum with one."""
        near = cells.copy()
        for sums in self.sums:
            near[np.concatenate(self._touching(sums, cells))] = True
        return near

    def _cheapest_beside(self, cells: np.ndarray, withheld: np.ndarray) -> np.ndarray:
        """For each of these cells, the cheapest to withhold of those that share a sum with it."""
        costs, best = np.append(self.costs, np.inf), np.full(len(cells), -1)
        for sums in self.sums:
            totals, chosen = self._cheapest(self._touching(sums, cells), withheld)
            offers = np.full(len(cells), -1)
            offers[totals] = chosen
            for members, offered in ((totals, chosen), (sums.parts, offers[sums.totals])):
                best[members] = np.where(costs[offered] < costs[best[members]], offered, best[members])
        return best[cells & (best >= 0)]

    def _exposed(self, withheld: np.ndarray) -> np.ndarray:
        """The withheld cells that can be worked out, and that are small or then give a small sum away."""
        is_free = withheld & (self.counts > 0)
        for parts, totals in self.implied:  # Under a withheld total, nobody can tell where the zeros are.
            is_free[parts] |= withheld[totals] & withheld[parts]
        is_given = self._determined(is_free)
        exposed, is_unknown = is_given & is_small(self.counts, self.limit), is_free & ~is_given
        for sums in self.sums if is_given.any() else ():
            is_told = ~is_unknown & is_small(self._added(sums, self.counts * is_unknown), self.limit)
            exposed |= is_told & is_given
            exposed[sums.parts] |= is_told[sums.totals] & is_given[sums.parts]
        return exposed

    def _determined(self, is_free: np.ndarray) -> np.ndarray:
        """The free cells that no change can move while every sum holds.

        Such changes are the null space of the sums. A random vector's projection on it is 0 in just those cells.
        """
        size, determined = len(self.counts), np.zeros_like(is_free)
        if not is_free.any():
            return determined
        place, blocks = np.cumsum(is_free) - 1, []
        for parts, totals in self.sums:
            own = np.unique(totals[is_free[totals]])
            lines, cells = np.append(totals[is_free[parts]], own), np.append(parts[is_free[parts]], own)
            line = np.unique_inverse(lines).inverse_indices
            values = np.where(cells == lines, -1, 1) / np.sqrt(np.bincount(line, minlength=1))[line]
            blocks.append(csr_array((values, (line, place[cells])), (line.max(initial=-1) + 1, place[-1] + 1)))
        matrix, vector = vstack(blocks).T.tocsr(), np.random.default_rng(0).normal(size=place[-1] + 1)
        solution = lsmr(matrix, vector, atol=_PRECISION, btol=_PRECISION, conlim=0, maxiter=10 * size)[0]
        determined[is_free] = np.abs(vector - matrix @ solution) < _IMMOVABLE
        return determined
