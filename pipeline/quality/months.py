"""Whether the claims cover their period evenly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.engine.step import Finding
from pipeline.ingest.selection import Selection
from pipeline.ingest.support import claims_by_month
from pipeline.notes import Count, Note
from pipeline.quality.series import Run, covered_until, daily, monthly, runs, spans, worst

_DAY = timedelta(days=1)
_NEIGHBOURS = 3
LONG_RUN = 3
_HALF_A_YEAR = 6
_THIN, _THIN_FOR_LONG, _THIN_FOR_MOST, _EMPTY = 0.5, 0.75, 0.4, 0.1
_FEW_CLAIMS = 500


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
    file = busiest_file(selection, run.first, run.last)
    return Finding(
        "thin_months",
        "error" if is_error else "warning",
        Note(
            "{}: there are {} in {}, where the months around would give {}. A file may be missing or incomplete; "
            "deliver those months again.",
            file or "raw/claims",
            Count(run.count, "claim"),
            run.words,
            Count(run.expected),
        ),
        file,
        round(run.count),
        run.count / run.expected,
    )


def busiest_file(selection: Selection, first: date, last: date, kind: str = "claims") -> str | None:
    """The file with most rows of a kind in those months."""
    counts = {table.name: sum(table.months(kind, first, last).values()) for table in selection.all_tables}
    return max(sorted(counts), key=counts.__getitem__) if any(counts.values()) else None
