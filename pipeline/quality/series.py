"""Finding where a series of counts by day or month stops, dips or jumps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.ingest.coverage import in_words, months_between
from pipeline.quality.findings import CHANCE

# A day is covered if its count is more like this share of the usual than like strays.
_COVERED, _STRAYS = 0.3, 0.02
_LOG_LIKELIHOOD_RATIO = 4
_WEEKEND_DAYS = 3


def daily(counts: list[tuple[date, int]], first: date, last: date) -> pd.Series:
    days = pd.date_range(first, last)
    return pd.Series({pd.Timestamp(day): count for day, count in counts}, dtype=float).reindex(days, fill_value=0)


def monthly(days: pd.Series) -> pd.Series:
    return days.groupby(days.index.to_period("M")).sum()


def by_month(db: sql.Connection, query: str, /, **parameters: object) -> pd.DataFrame:
    """The result of a query that has a column `month`."""
    frame = db.sql(sql.query_text(query), params=parameters or None).df()
    return frame.assign(month=frame["month"].dt.to_period("M"))


def covered_until(days: pd.Series) -> date:
    """The last day of a series, or the day after which it holds only strays. Reverse it to find its start."""
    months = monthly(days)
    counts = days.to_numpy()
    if not counts.any():
        return days.index[-1].date()
    usual = months[months > 0].quantile(0.75) / 30
    gain = (_COVERED - _STRAYS) * usual + counts * math.log(_STRAYS / _COVERED)
    tail = np.cumsum(gain[::-1])
    length = int(tail.argmax()) + 1
    if tail.max() < _LOG_LIKELIHOOD_RATIO or length == len(counts):
        return days.index[-1].date()
    # Dates may be known only to the month, or skip weekends. A gap like the others is no end.
    gaps = np.diff(np.flatnonzero(counts[:-length]))
    slack = max(_WEEKEND_DAYS, min(gaps.max(initial=0), 31))
    if length <= slack:
        return days.index[-1].date()
    end = days.index[-length - 1]
    rest_of_month = days.index[-length:][days.index[-length:].to_period("M") == end.to_period("M")]
    return (rest_of_month[-1] if 0 < len(rest_of_month) <= slack else end).date()


def is_lower(count: float, base: float, other_count: float, other_base: float, ratio: float = 1) -> bool:
    """Whether one rate is under `ratio` times another, and below it beyond chance."""
    if not base or not other_base or count / base >= ratio * other_count / other_base:
        return False
    return bool(bdtr(round(count), round(count + other_count), base / (base + other_base)) < CHANCE)


@dataclass(frozen=True)
class Run:
    """Some months in a row, beside the months that they are compared with."""

    series: pd.PeriodIndex
    span: slice
    count: float
    base: float
    other_count: float
    other_base: float

    @property
    def months(self) -> pd.PeriodIndex:
        return self.series[self.span]

    @property
    def rate(self) -> float:
        return self.count / self.base

    @property
    def other_rate(self) -> float:
        return self.other_count / self.other_base

    @property
    def expected(self) -> float:
        return self.other_rate * self.base

    @property
    def surprise(self) -> float:
        """The log likelihood ratio of two rates against one."""
        parts = ((self.count, self.base), (self.other_count, self.other_base))
        pooled = (self.count + self.other_count) / (self.base + self.other_base)
        return sum(count * math.log(count / base / pooled) for count, base in parts if count)

    @property
    def first(self) -> date:
        return self.months[0].start_time.date()

    @property
    def last(self) -> date:
        return self.months[-1].end_time.date()

    @property
    def words(self) -> str:
        return in_words(months_between(self.first, self.last))

    def is_below(self, ratio: float) -> bool:
        return is_lower(self.count, self.base, self.other_count, self.other_base, ratio)

    def is_above(self, ratio: float) -> bool:
        return is_lower(self.other_count, self.other_base, self.count, self.base, 1 / ratio)


def spans(length: int) -> Iterator[slice]:
    return (slice(first, last + 1) for first in range(length) for last in range(first, length))


def runs(counts: pd.Series, base: pd.Series) -> Iterator[Run]:
    """Every run of months, beside all the other months."""
    count, size = counts.reindex(base.index, fill_value=0).to_numpy(float), base.to_numpy(float)
    for span in spans(len(size)):
        if 0 < (inside := size[span].sum()) < size.sum() and size[span][[0, -1]].all():
            found = count[span].sum()
            yield Run(base.index, span, found, inside, count.sum() - found, size.sum() - inside)


def worst(found: Iterator[Run]) -> Run | None:
    return max(found, key=lambda run: run.surprise, default=None)


def shortfall(counts: pd.Series, base: pd.Series, ratio: float) -> Run | None:
    """The months whose rate falls furthest under `ratio` times that of the others, if any do."""
    return worst(run for run in runs(counts, base) if run.is_below(ratio))
