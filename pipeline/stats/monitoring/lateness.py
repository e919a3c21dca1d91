"""Signs that the last patients' rows, outcomes or values have not all arrived."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc, xlogy

from pipeline.notes import Note, Other
from pipeline.wording import listed

CHANCE = 1e-5
LONGEST_DELAY = 6
"""Months. A lower level that lasts longer is no delay."""
MORE_UNKNOWN = 0.1
"""Above the earlier share of unknown values."""
FEW = 0.75
"""The last months wait if they have fewer events or complete patients than this share of the usual."""
_DAY = timedelta(days=1)
_WEEKEND, _MONTH, _YEAR = 3, 31, 366


@dataclass(frozen=True)
class Completeness:
    through: date
    last_day: date
    """With any patient, complete or not."""
    notes: list[str]
    hospitals: pd.Series = field(default_factory=lambda: pd.Series([], pd.Index([], "str"), "datetime64[s]"))
    """The earlier day of each hospital whose own data are late."""

    def with_late(self, hospitals: pd.Series, lacking: str) -> Self:
        """With those of these hospitals' own last days that come earlier."""
        if (own := hospitals[hospitals < pd.Timestamp(self.through)]).empty:
            return self
        told = "At {} ({}) the last months have far fewer {} than usual, so those months wait."
        note = Note(told, Other(len(own), "hospital"), listed(own.index), lacking)
        ends = pd.concat([self.hospitals, own]).groupby(level=0).min()
        return replace(self, hospitals=ends, notes=[*self.notes, note])


def last_covered(days: np.ndarray) -> date:
    """The last day, or the end of its quarter if the gap to that is like those between the last year's days."""
    distinct = np.sort(pd.unique(days.astype(np.int64)))
    last = np.datetime64(int(distinct[-1]), "D").item()
    end, gaps = pd.Period(last, "Q").end_time.date(), np.diff(distinct[distinct > distinct[-1] - _YEAR])
    return end if (end - last).days < gaps.max(initial=_WEEKEND).clip(max=_MONTH) else last


def before_pending(days: np.ndarray, is_unknown: np.ndarray) -> date | None:
    """The day before the last rows, if a value is unknown in them far more often than in the earlier ones."""
    if not is_unknown.any():
        return None
    daily = pd.Series(is_unknown).groupby(days).agg(["sum", "size"])
    head, head_rows = daily.cumsum().to_numpy()[:-1].T
    tail, tail_rows = daily["sum"].sum() - head, len(days) - head_rows
    is_pending = tail / tail_rows > head / head_rows + MORE_UNKNOWN
    is_pending &= bdtrc(tail - 1, tail_rows, (head + 1) / (head_rows + 1)) < CHANCE
    if not is_pending.any():
        return None
    parts = (head, head_rows), (head_rows - head, head_rows), (tail, tail_rows), (tail_rows - tail, tail_rows)
    likelihood = sum(xlogy(count, count / rows) for count, rows in parts)
    return daily.index[np.where(is_pending, likelihood, -np.inf).argmax() + 1].date() - _DAY


def before_shortfall(counts: pd.Series, base: pd.Series, ratio: float, longest: float = LONGEST_DELAY) -> date | None:
    """The last day before the months at the end that fall short, if any do."""
    (whole,) = whole_months(counts.to_numpy(float)[None], base.to_numpy(float), ratio, longest)
    return counts.index[whole].start_time.date() - _DAY if whole < len(base) else None


def before_late_events(events: pd.Series, patients: pd.Series, notes: list[str]) -> date | None:
    """From counts by month. A note is added if there is such a day."""
    if day := before_shortfall(events, patients, FEW):
        told = "The patients after {} wait, since they have the outcome far less often, as if it were reported late."
        notes.append(Note(told, f"{day:%B %Y}"))
    return day


def late_hospitals(
    counts: pd.DataFrame, base: pd.DataFrame | pd.Series, ratio: float, longest: float = LONGEST_DELAY
) -> pd.Series:
    """`before_shortfall` of each hospital that has one. `counts` has a row for each, and a column for each month."""
    whole = whole_months(counts.to_numpy(float), base.to_numpy(float), ratio, longest)
    is_late = whole < counts.shape[1]
    return pd.Series(pd.PeriodIndex(counts.columns, freq="M")[whole[is_late]].start_time - _DAY, counts.index[is_late])


def whole_months(counts: np.ndarray, base: np.ndarray, ratio: float, longest: float = LONGEST_DELAY) -> np.ndarray:
    """For each row of monthly counts: how many months come before a last run that is under `ratio` of their rate."""
    base, months = np.broadcast_to(base, counts.shape), counts.shape[1]
    if months < 2:
        return np.full(len(counts), months)
    head, head_base = (values.cumsum(axis=1)[:, :-1] for values in (counts, base))
    total, total_base = (values.sum(axis=1, keepdims=True) for values in (counts, base))
    tail, tail_base = total - head, total_base - head_base
    is_short = tail * head_base < ratio * head * tail_base
    with np.errstate(divide="ignore", invalid="ignore"):
        is_short &= bdtr(tail, total.astype(int), tail_base / total_base) < CHANCE
        likelihood = np.where(is_short, xlogy(head, head / head_base) + xlogy(tail, tail / tail_base), -np.inf)
    whole = likelihood.argmax(axis=1) + 1
    is_late = is_short.any(axis=1) & (months - whole <= longest)
    # Files thin out gradually, so the months before the steepest fall may be short too.
    for cut in np.unique(whole[is_late]):
        rows = is_late & (whole == cut)
        whole[rows] = whole_months(counts[rows, :cut], base[rows, :cut], ratio, longest)
    return np.where(is_late, whole, months)
