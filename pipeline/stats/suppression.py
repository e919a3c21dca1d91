"""Which counts to withhold, so that a small one cannot be found by subtraction.

A withheld count looks the same whether it is small itself or only covers for a small one.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csgraph, csr_array


def is_small(counts: np.ndarray, limit: int) -> np.ndarray:
    return (counts >= 1) & (counts <= limit)


def is_rare_term(variances: np.ndarray, limit: int) -> np.ndarray:
    """Whether a coefficient could rest on a small count: d deaths, or d survivors, give a variance of at least 1/d."""
    return ~(variances * limit < 1)


def with_totals(cells: np.ndarray) -> np.ndarray:
    """A table with its row totals as a last column, and its column totals as a last row."""
    rows = np.column_stack([cells, cells.sum(axis=1)])
    return np.vstack([rows, rows.sum(axis=0)])


def gives_away(counts: np.ndarray, withheld: np.ndarray, limit: int) -> np.ndarray:
    """Along the last axis: whether knowing the sum of the withheld counts would tell too much.

    It would if the sum is small or stands for one count, or if every count has to be 1, or the limit.
    """
    hidden = counts * withheld
    total, number = hidden.sum(axis=-1), np.count_nonzero(hidden, axis=-1)
    is_pinned = (total == number) | (np.count_nonzero(hidden == limit, axis=-1) == number)
    return (total > 0) & ((total <= limit) | (number == 1) | is_pinned)


def protect_list(counts: np.ndarray, withheld: np.ndarray, limit: int, costs: np.ndarray | None = None) -> np.ndarray:
    """`withheld`, and the other counts that it takes to cover them. The last count is the total of the rest.

    A cover is the first of those with the lowest `costs`, which must rest on public figures alone. A cover that was
    chosen for being low would be known to be low, and the total would then bound what it covers.
    """
    withheld = withheld.copy()
    while not withheld[-1] and gives_away(counts[:-1], withheld[:-1], limit):
        shown = np.flatnonzero(~withheld & (counts > 0))
        withheld[shown[0 if costs is None else costs[shown].argmin()]] = True
    return withheld


def protect_table(counts: np.ndarray, withheld: np.ndarray, limit: int, costs: np.ndarray | float = 1) -> np.ndarray:
    """The same for a table `with_totals`: no chain of sums along rows and columns gives a withheld count."""
    withheld = withheld.copy()
    costs = costs * with_totals(np.ones_like(counts[:-1, :-1], float))
    while True:
        before = withheld.sum()
        for lines, masks, own in ((counts, withheld, costs), (counts.T, withheld.T, costs.T)):
            for line in np.flatnonzero(gives_away(lines[:, :-1], masks[:, :-1], limit)):
                masks[line] = protect_list(lines[line], masks[line], limit, own[line])
        if withheld.sum() == before:
            exposed = next(_solvable(withheld & (counts > 0)), None)
            if exposed is None:
                return withheld
            withheld[_cheapest_cycle(np.where(withheld, 1e-6, costs) * (counts > 0), *exposed)] = True


def _solvable(unknown: np.ndarray) -> Iterator[tuple[int, int]]:
    """The unknown cells that the totals determine.

    Take rows and columns as nodes, and unknown cells as edges. Around a cycle, one could be added and taken
    away in turn with no total changing, so a cell is determined just if it is on no cycle.
    """
    edges = unknown.astype(float)
    shared = edges.T @ edges
    is_sole_link = ((edges @ (shared == 1)) * edges).any(axis=1) | (edges.sum(axis=1) == 1)
    for row in np.flatnonzero(is_sole_link):
        _, component = csgraph.connected_components(shared - np.outer(edges[row], edges[row]), directed=False)
        columns = np.flatnonzero(unknown[row])
        is_alone = np.bincount(component[columns])[component[columns]] == 1
        yield from ((int(row), int(column)) for column in columns[is_alone])


def _cheapest_cycle(loss: np.ndarray, row: int, column: int) -> tuple[list, list]:
    """The rows and columns of the cells that put this one on a cycle, at the least loss."""
    height, width = loss.shape
    loss[row, column] = 0
    rows, columns = np.nonzero(loss)
    graph = csr_array((loss[rows, columns], (rows, height + columns)), shape=(height + width,) * 2)
    _, previous = csgraph.dijkstra(graph, directed=False, indices=row, return_predecessors=True)
    steps, node = [], height + column
    while node != row:
        steps.append(sorted((node, previous[node])))
        node = previous[node]
    return [first for first, _ in steps], [second - height for _, second in steps]
