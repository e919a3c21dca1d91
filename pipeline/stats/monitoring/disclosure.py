"""Which windows may be shown together, so that no sum or difference of them gives a small count."""

import numpy as np

_TRACEABLE = 100
"""A ratio in hundredths gives its events to within a small count, up to this many times that count."""


def _running(counts: np.ndarray) -> np.ndarray:
    """The totals up to each end of a quarter."""
    return np.pad(counts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))).astype(float)


def _joined(groups: np.ndarray, first: int, stop: int, series: np.ndarray) -> np.ndarray:
    """`groups` labels each series' ends of quarters, alike where the total between them is known."""
    ends = np.sort(groups[:, [first, stop]])
    return np.where(series[..., None] & (groups == ends[:, 1:]), ends[:, :1], groups)


class Disclosure:
    """What subtraction tells of some series of quarters, as windows of them are shown one after another.

    Take the ends of quarters as nodes, each quarter as an arrow that is as long as its count, and each shown window
    as a free passage, both ways, between its ends. Sums and differences of shown windows give the total of a set of
    quarters just if their arrows form cycles. So the shortest cycle is the smallest count that can be worked out.
    """

    def __init__(self, counts: np.ndarray, limit: int) -> None:
        """`counts` is by series, kind of count and quarter."""
        self._counts, self._limit = counts, limit
        reached = _running(counts)
        nodes = np.arange(reached.shape[2])
        self._paths = np.where(nodes >= nodes[:, None], reached[:, :, None] - reached[..., None], np.inf)
        self._groups = np.tile(nodes, (len(counts), 1))
        self._secrets: list[tuple[int, int, np.ndarray]] = []

    def keep_secret(self, first: int, stop: int, series: np.ndarray) -> None:
        """No later windows may add up to the total of these quarters, in the series that are marked."""
        self._secrets.append((first, stop, series & (self._groups[:, first] != self._groups[:, stop])))

    def assume_known(self, first: int, stop: int) -> None:
        """A total that is published elsewhere, unless it is small."""
        self._open(first, stop, self._is_safe(first, stop))

    def allowed(self, first: int, stop: int) -> np.ndarray:
        """The series in which the window of the quarters `first` to before `stop` may be shown."""
        groups, is_allowed = _joined(self._groups, first, stop, np.array(True)), self._is_safe(first, stop)
        for one, other, series in self._secrets:
            is_allowed &= ~series | (groups[:, one] != groups[:, other])
        return is_allowed

    def show(self, first: int, stop: int, series: np.ndarray) -> None:
        self._groups = _joined(self._groups, first, stop, series)
        self._open(first, stop, series)

    def _is_safe(self, first: int, stop: int) -> np.ndarray:
        """None counts as small, so that a withheld count has no known floor."""
        paths = self._paths
        back = np.minimum(
            paths[:, :, 1:, first] + paths[:, :, stop, :-1], paths[:, :, 1:, stop] + paths[:, :, first, :-1]
        )
        return np.asarray((self._counts + back > self._limit).all(axis=(1, 2)))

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
        """`counts` is by hospital, kind of count and quarter. The series of all together comes after the hospitals'."""
        self._reached, self._limit = _running(counts), limit
        self._groups = np.tile(np.arange(self._reached.shape[2]), (len(counts) + 1, 1))

    def assume_empty(self, first: int, stop: int, hospitals: np.ndarray) -> None:
        """Before any window is shown."""
        self._groups = _joined(self._groups, first, stop, np.append(hospitals, False))

    def is_traceable(self, first: int, stop: int) -> bool:
        total = (self._reached[..., stop] - self._reached[..., first]).sum(axis=0)
        return bool(total.min() <= _TRACEABLE * self._limit)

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
        own, is_joined = groups[:-1], groups[-1, :, None] == groups[-1]
        starts, stops = np.nonzero(np.triu(is_joined, 1))
        if not len(starts):
            return True
        is_left = own[:, starts] != own[:, stops]
        left = ((self._reached[..., stops] - self._reached[..., starts]) * is_left[:, None]).sum(axis=0)
        if (is_left.any(axis=0) & (left.min(axis=0) <= self._limit)).any():
            return False
        # A series knows the sums of totals that its matrix of joins takes to 0, so the matrices' sum has the null space
        # of what all know. If that grows without one hospital, the others and the total tell something new of it.
        kinds, hospitals = np.unique(own, axis=0, return_counts=True)
        joins = kinds[:, :, None] == kinds[:, None]
        every = joins.sum(axis=0) + is_joined
        return bool((np.linalg.matrix_rank(every - joins[hospitals == 1]) == np.linalg.matrix_rank(every)).all())
