"""Where a series of counts by day or month stops, dips or jumps, and whether the claims cover their period evenly."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline import sql
from pipeline.engine.step import Finding
from pipeline.ingest.coverage import in_words, months_between
from pipeline.ingest.selection import Selection
from pipeline.ingest.support import claims_by_month
from pipeline.notes import Count, Note
from pipeline.quality.findings import CHANCE, in_file

# A day is covered if its count is more like this share of the usual than like strays.
_COVERED, _STRAYS = 0.3, 0.02
_LOG_LIKELIHOOD_RATIO = 4
_WEEKEND_DAYS = 3

_DAY = timedelta(days=1)
_NEIGHBOURS = 3
LONG_RUN = 3
_HALF_A_YEAR = 6
_THIN, _THIN_FOR_LONG, _THIN_FOR_MOST, _EMPTY = 0.5, 0.75, 0.4, 0.1
_FEW_CLAIMS = 500


def daily(counts: list[tuple[date, int]], first: date, last: date) -> pd.Series:
    days = pd.date_range(first, last)
    return pd.Series({pd.Timestamp(day): count for day, count in counts}, dtype=float).reindex(days, fill_value=0)


def monthly(days: pd.Series) -> pd.Series:
    return days.groupby(days.index.to_period("M")).sum()


def by_month(db: sql.Connection, query: str, /, **parameters: object) -> pd.DataFrame:
    """The result of a query that has a column `month`."""
    frame = db.execute(sql.query_text(query), parameters).df()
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


@dataclass(frozen=True)
class Volume:
    """A period's claims by day, and the days that they cover."""

    days: pd.Series
    start: date
    end: date
    around: Mapping[date, int]
    """Claims by month, before and after the period too. These count a claim once for each delivery."""

    @classmethod
    def of(cls, db: sql.Connection, selection: Selection, first: date, last: date) -> Self:
        """Reads the view `standing_claims`."""
        days = daily(db.sql("SELECT discharge_date, count(*) FROM standing_claims GROUP BY 1").fetchall(), first, last)
        if not all("discharge_date" in table.fields for table in selection.tables["claims"]):
            by_quarter = selection.counts("quarterly_claims").total() > _EMPTY * selection.counts("claims").total()
            days = days.groupby(days.index.to_period("Q" if by_quarter else "M")).transform("mean")
        end = covered_until(days)
        if end < last and (end + _DAY).day > 1:
            # An extract by date of admission ends with a month, and its last stays trail into the next.
            month_end = end.replace(day=1) - _DAY
            is_trailing = "SELECT max(admission_date) BETWEEN $day - 3 AND $day FROM standing_claims"
            end = month_end if month_end > first and sql.scalar(db, is_trailing, day=month_end) else end
        return cls(days, min(covered_until(days[::-1]), end), end, claims_by_month(selection))

    @property
    def by_month(self) -> pd.Series:
        """The covered months."""
        return monthly(self.days[str(self.start) : str(self.end)])

    @property
    def is_whole(self) -> bool:
        return (self.start, self.end) == (self.days.index[0].date(), self.days.index[-1].date())

    def gap(self, first: date, last: date) -> Run | None:
        """Months between `first` and `last` that lie far below the months on both sides."""
        own = monthly(self.days)
        others = pd.Series({pd.Period(month, "M"): count for month, count in self.around.items()}, dtype=float)
        counts = own.combine_first(others)
        counts = counts.reindex(pd.period_range(counts.index.min(), counts.index.max()), fill_value=0)
        if not _is_series(counts):
            return None
        months, count, days = counts.index, counts.to_numpy(), counts.index.days_in_month.to_numpy()
        is_own, full = months.isin(own.index), _EMPTY * own.max() / 30
        matters = (months >= pd.Period(first, "M")) & (months <= pd.Period(last, "M"))

        def dips() -> Iterator[Run]:
            for span in spans(len(months)):
                sides = (slice(max(span.start - _NEIGHBOURS, 0), span.start), slice(span.stop, span.stop + _NEIGHBOURS))
                if span.start and span.stop < len(months) and matters[span].any():
                    side = min(sides, key=lambda side: count[side].sum() / days[side].sum())
                    run = Run(months, span, count[span].sum(), days[span].sum(), count[side].sum(), days[side].sum())
                    limit = _limit(run) if is_own[span].all() else _EMPTY
                    if run.other_rate >= full and run.is_below(limit):
                        yield run

        return worst(dips())

    def thin_edge(self) -> tuple[Run, bool] | None:
        """The first or last covered months, if far below the rest; and whether that is a step and no trend."""
        counts, days = self.by_month, monthly(self.days[str(self.start) : str(self.end)] * 0 + 1)
        edges = (run for run in runs(counts, days) if run.span.start == 0 or run.span.stop == len(days))
        run = worst(run for run in edges if run.rate < run.other_rate)
        if not run or not run.is_below(_limit(run)) or not _is_series(counts):
            return None
        levels, weights = np.log((counts + 0.5) / days).to_numpy(), np.sqrt(counts + 0.5).to_numpy()
        step, trend = (
            np.sum((weights * (levels - np.polyval(np.polyfit(shape, levels, 1, w=weights), shape))) ** 2)
            for shape in (counts.index.isin(run.months).astype(float), np.arange(len(counts)))
        )
        return run, step <= trend + 1


def _is_series(months: pd.Series) -> bool:
    """A few claims that are heaped in one or two months are a sample, whose other months are not missing."""
    largest = months.nlargest(_NEIGHBOURS)
    return bool(months.sum() >= _FEW_CLAIMS or (len(largest) == _NEIGHBOURS and largest.max() <= 3 * largest.min()))


def _limit(run: Run) -> float:
    """Where most months are low, it is the others that are unusual, as in an epidemic."""
    if len(run.months) > _HALF_A_YEAR:
        return _THIN_FOR_MOST
    return _THIN_FOR_LONG if len(run.months) >= LONG_RUN else _THIN


def thin_months(run: Run, selection: Selection, is_error: bool = True) -> Finding:
    problem = Note(
        "there are {} in {}, where the months around would give {}. A file may be missing or incomplete; "
        "deliver those months again.",
        Count(run.count, "claim"),
        run.words,
        Count(run.expected),
    )
    file = busiest_file(selection, run.first, run.last)
    return in_file("thin_months", file, problem, run.count, run.expected, "error" if is_error else "warning")


def busiest_file(selection: Selection, first: date, last: date, kind: str = "claims") -> str | None:
    """The file with most rows of a kind in those months."""
    counts = {table.name: sum(table.months(kind, first, last).values()) for table in selection.all_tables}
    return max(sorted(counts), key=counts.__getitem__) if any(counts.values()) else None
