"""Which windows may be shown together, so that no sum or difference of them gives a small count.

Take the ends of quarters as nodes, each quarter as an arrow that is as long as its count, and each known total as a
free passage, both ways, between its ends. Sums and differences of known totals give that of a set of quarters just if
their arrows form cycles. So the shortest cycle is the smallest count that can be worked out.

`counts` are by series, kind of count and quarter. `groups` label each series' nodes, alike where a passage joins them.
A window is given by its first quarter and the one after its last.
"""

import numpy as np

_TRACEABLE = 100
"""A ratio in hundredths gives its events to within a small count, up to this many times that count."""
_MOST_COMBINED = 6


def _running(counts: np.ndarray) -> np.ndarray:
    """The totals up to each node."""
    return np.pad(counts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))).astype(float)


def _arrows(counts: np.ndarray) -> np.ndarray:
    """The distances from node to node, without any passage."""
    reached, nodes = _running(counts), np.arange(counts.shape[2] + 1)
    return np.where(nodes >= nodes[:, None], reached[:, :, None] - reached[..., None], np.inf)


def _has_small_cycle(counts: np.ndarray, back: np.ndarray, limit: int) -> np.ndarray:
    """`back` leads from each quarter's end to its start. No event is a small count, but no patient is none."""
    return np.asarray(((counts + back <= limit) & counts.any(axis=1, keepdims=True)).any(axis=(1, 2)))


def _first_groups(counts: np.ndarray) -> np.ndarray:
    """Readers see which quarters have no patient."""
    return np.pad(counts.any(axis=1).cumsum(axis=1), ((0, 0), (1, 0)))


def _joined(groups: np.ndarray, first: int, stop: int, series: np.ndarray) -> np.ndarray:
    ends = np.sort(groups[:, [first, stop]])
    return np.where(series[..., None] & (groups == ends[:, 1:]), ends[:, :1], groups)


def _passages(groups: np.ndarray) -> np.ndarray:
    return np.asarray(groups[..., None] == groups[..., None, :])


class Disclosure:
    """What each series' own windows tell, as they are shown one after another."""

    def __init__(self, counts: np.ndarray, limit: int) -> None:
        self._counts, self._limit, self._groups = counts, limit, _first_groups(counts)
        self._paths = np.where(_passages(self._groups)[:, None], 0, _arrows(counts))
        self._secrets: list[tuple[int, int, np.ndarray]] = []

    def keep_secret(self, first: int, stop: int, series: np.ndarray) -> None:
        """No later windows may add up to this total, in the series that are marked."""
        self._secrets.append((first, stop, series & (self._groups[:, first] != self._groups[:, stop])))

    def assume_known(self, first: int, stop: int) -> None:
        """A total that is published elsewhere, unless it is small."""
        self._open(first, stop, self._is_safe(first, stop))

    def allowed(self, first: int, stop: int) -> np.ndarray:
        """The series in which the window may be shown."""
        groups, is_allowed = _joined(self._groups, first, stop, np.array(True)), self._is_safe(first, stop)
        for one, other, series in self._secrets:
            is_allowed &= ~series | (groups[:, one] != groups[:, other])
        return is_allowed

    def show(self, first: int, stop: int, series: np.ndarray) -> None:
        self._groups = _joined(self._groups, first, stop, series)
        self._open(first, stop, series)

    def _is_safe(self, first: int, stop: int) -> np.ndarray:
        paths = self._paths
        back = np.minimum(
            paths[:, :, 1:, first] + paths[:, :, stop, :-1], paths[:, :, 1:, stop] + paths[:, :, first, :-1]
        )
        return ~_has_small_cycle(self._counts, back, self._limit)

    def _open(self, first: int, stop: int, series: np.ndarray) -> None:
        paths = self._paths[series]
        for one, other in ((first, stop), (stop, first)):
            paths = np.minimum(paths, paths[..., [one]] + paths[:, :, [other]])
        self._paths[series] = paths


class Remainders:
    """What the windows of all hospitals together leave, once the hospitals' own are subtracted from them.

    That must never be one hospital's total, nor a small one. It holds for all that the windows add up to as well, such
    as a year that is withheld while its quarters are shown.
    """

    def __init__(self, counts: np.ndarray, limit: int) -> None:
        """`counts` are the hospitals', as far as they are in the total. Its series comes after theirs."""
        self._counts, self._limit = counts, limit
        self._groups = _first_groups(np.vstack([counts, np.ones_like(counts[:1])]))

    def is_traceable(self, first: int, stop: int) -> bool:
        return bool(self._counts[..., first:stop].sum(axis=(0, 2)).min() <= _TRACEABLE * self._limit)

    def show(self, first: int, stop: int, is_wanted: np.ndarray) -> np.ndarray:
        """The series in which the window is shown. The hospitals' come first."""
        is_shown = np.append(is_wanted[:-1], False)
        if not self._is_safe(first, stop, is_shown):
            fewer = (is_shown & (np.arange(len(is_shown)) != at) for at in np.flatnonzero(is_shown))
            is_shown = next((series for series in fewer if self._is_safe(first, stop, series)), is_shown & False)
        self._groups = _joined(self._groups, first, stop, is_shown)
        is_shown[-1] = is_wanted[-1]
        if is_shown[-1] and self.is_traceable(first, stop):
            is_shown[-1] = self._is_safe(first, stop, is_shown)
            self._groups = _joined(self._groups, first, stop, is_shown)
        return is_shown

    def _is_safe(self, first: int, stop: int, series: np.ndarray) -> bool:
        groups = _joined(self._groups, first, stop, series)
        if len({*groups[-1]}) == groups.shape[1]:
            return True
        now, before = (self._exposed_pools(own[:, : stop + 1]) for own in (groups, self._groups))
        return not (self._leaves_few(groups) or _singles_out(groups) or (now & ~before).any())

    def _leaves_few(self, groups: np.ndarray) -> bool:
        """Whether a known total, less the hospitals for which it is known too, is small."""
        starts, stops = np.nonzero(np.triu(_passages(groups[-1]), 1))
        is_left, reached = groups[:-1, starts] != groups[:-1, stops], _running(self._counts)
        left = ((reached[..., stops] - reached[..., starts]) * is_left[:, None]).sum(axis=0)
        return bool((is_left.any(axis=0) & (left.min(axis=0) <= self._limit)).any())

    def _exposed_pools(self, groups: np.ndarray) -> np.ndarray:
        """For each pool of the hospitals with the fewest events, whether a small count of it could be worked out.

        Its totals are known where each member's is, or else that of all together and each other hospital's.
        """
        counts = self._counts[..., : groups.shape[1] - 1]
        order = counts[:, 0].sum(axis=1).argsort(kind="stable")
        pools, passages = _pooled(counts[order]), _passages(groups[order])
        is_exposed: np.ndarray = pools.min(axis=(1, 2)) <= self._limit
        inside, pools = _pooled(passages)[is_exposed], pools[is_exposed]
        both = np.stack([inside, passages.sum(axis=0) - inside + _passages(groups[-1])])
        is_known = both == both[..., :1, :1]
        paths = np.where(is_known.any(axis=0)[:, None], 0, _arrows(pools))
        for node in range(groups.shape[1]):
            paths = np.minimum(paths, paths[..., [node]] + paths[:, :, [node]])
        # Hospitals may all know a sum of totals although no passage is common to them. Cycles would miss it.
        ranks = np.linalg.matrix_rank(both)
        is_hidden = (ranks < np.linalg.matrix_rank(is_known)).any(axis=0) & (ranks[1] < groups.shape[1])
        is_exposed[is_exposed] = is_hidden | _has_small_cycle(pools, paths.diagonal(-1, 2, 3), self._limit)
        return is_exposed


def _pooled(values: np.ndarray) -> np.ndarray:
    """Sums over every choice among the first few rows, and over the first so many of all."""
    first = values[:_MOST_COMBINED]
    choices = np.arange(1, 2 ** len(first))[:, None] >> np.arange(len(first)) & 1
    return np.vstack([np.tensordot(choices, first, 1), values.cumsum(axis=0)[len(first) :]])


def _singles_out(groups: np.ndarray) -> bool:
    """Whether the last series, less all hospitals but one, tells something new of that one.

    A series knows the sums of totals that its matrix of passages takes to 0. So the matrices' sum has the null space of
    what all know, and that grows without such a hospital.
    """
    kinds, hospitals = np.unique(groups[:-1], axis=0, return_counts=True)
    every = _passages(kinds).sum(axis=0) + _passages(groups[-1])
    ranks = np.linalg.matrix_rank(every - _passages(kinds[hospitals == 1]))
    return bool((ranks < np.linalg.matrix_rank(every)).any())
