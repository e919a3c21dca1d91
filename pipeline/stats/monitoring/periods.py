"""Observed over expected events in windows that end with a calendar quarter, and which may be shown together."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.settings.analysis import OutcomeSettings
from pipeline.stats.monitoring.charts import Patients, as_dates, day_number, firsts_of
from pipeline.stats.rating.outcomes import exact_tails
from pipeline.stats.standardization import adjusted_rate, categories
from pipeline.stats.variables import Groups

_SCALE = 2.0**-40
"""A reference rate so low that no limit reaches 1, and by which division is exact."""


class Window(NamedTuple):
    first: int
    last: int
    months: int


def windows(first: int, last: int, months: Iterable[int]) -> Iterator[Window]:
    """Those that end in the quarters from that of the day `first` to that of `last`."""
    for quarter in pd.period_range(*as_dates(np.array([first, last])), freq="Q"):
        for length in sorted(set(months)):
            opening = quarter - (length // 3 - 1)
            yield Window(day_number(opening.start_time), day_number(quarter.end_time), length)


def period_tables(
    patients: Patients, spans: Iterable[Window], through: np.ndarray, chosen: OutcomeSettings, level: float, least: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """hospital_periods and overall_periods. A hospital has no row for a window that ends after its day in `through`."""
    # The empty window gives the columns where there is no other.
    counts = pd.concat([_counts(patients, span, through) for span in (Window(0, -1, 0), *spans)])
    keys = ["period_start", "period_end", "months"]
    each = _with_ratio(counts.sort_values(["hospital_id", "period_end", "months"], ignore_index=True), chosen, level)
    differs, is_more = each["p_value"] < chosen.significance, each["observed"] > each["expected"]
    each["category"] = pd.array(categories(differs & ~is_more, differs & is_more, each["volume"] < least), dtype="str")

    groups = counts.assign(hospitals=1).groupby(keys, as_index=False)
    sums = groups[["hospitals", "volume", "observed", "expected", "variance"]].sum()
    overall = _with_ratio(sums.sort_values(["period_end", "months"], ignore_index=True), chosen, level)
    verdicts = categories(overall["upper"] < 1, overall["lower"] > 1, overall["volume"] < least)
    return each, overall.assign(category=pd.array(verdicts, dtype="str"))


def _counts(patients: Patients, span: Window, through: np.ndarray) -> pd.DataFrame:
    own = patients.between(span.first, span.last)
    firsts = firsts_of(own.hospital)
    starts, hospital = np.append(firsts, len(own.risk)), own.hospital[firsts]
    observed, expected, variance = (np.add.reduceat(x, firsts) for x in (own.died, own.risk, own.risk * (1 - own.risk)))
    counts = {
        "hospital_id": own.hospital_ids.take(hospital),
        "period_start": as_dates(np.full(len(firsts), span.first)),
        "period_end": as_dates(np.full(len(firsts), span.last)),
        "months": span.months,
        "volume": np.diff(starts),
        "observed": observed,
        "expected": expected,
        "variance": variance,
        "p_value": exact_tails(Groups(own.risk, starts), observed, observed > expected),
    }
    return pd.DataFrame(counts)[through[hospital] >= span.last]


def _with_ratio(counts: pd.DataFrame, chosen: OutcomeSettings, level: float) -> pd.DataFrame:
    observed, expected, variance, volume = (counts[name] for name in ("observed", "expected", "variance", "volume"))
    scaled = adjusted_rate(observed, expected, variance, volume, _SCALE, level=level, limits=chosen.limits)
    ratios = {"ratio": scaled.rate / _SCALE, "lower": scaled.lower / _SCALE, "upper": scaled.upper / _SCALE}
    return counts.drop(columns="variance").assign(**ratios)


class Disclosure:
    """What subtraction tells of some series of quarters, as windows of them are shown one after another.

    Take the ends of quarters as nodes, each quarter as an arrow that is as long as its count, and each shown window
    as a free passage, both ways, between its ends. Sums and differences of shown windows give the total of a set of
    quarters just if their arrows form cycles. So the shortest cycle is the smallest count that can be worked out.
    """

    def __init__(self, counts: np.ndarray, limit: int) -> None:
        """`counts` is by series, kind of count and quarter."""
        self._counts, self._limit = counts, limit
        reached = np.pad(counts.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))).astype(float)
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

    def show(self, first: int, stop: int, is_wanted: np.ndarray) -> np.ndarray:
        """The series in which the window of the quarters `first` to before `stop` is shown."""
        groups = np.where(self._groups == self._groups[:, [first]], self._groups[:, [stop]], self._groups)
        is_shown = is_wanted & self._is_safe(first, stop)
        for one, other, series in self._secrets:
            is_shown &= ~series | (groups[:, one] != groups[:, other])
        self._groups[is_shown] = groups[is_shown]
        self._open(first, stop, is_shown)
        return is_shown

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
