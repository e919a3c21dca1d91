"""The dates of a user's table, and the last day through which its rows are complete."""

import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.special import bdtrc, xlogy

from pipeline.errors import InputError
from pipeline.ingest.conventions import refuse_ambiguity, settled_conventions
from pipeline.ingest.rows import arrays
from pipeline.ingest.rows.tally import Finding, Tally
from pipeline.ingest.values.dates import read_date
from pipeline.ingest.values.reading import BLANK, UNREADABLE, Conventions, Mark, bare
from pipeline.quality.findings import CHANCE
from pipeline.settings.input import InputSettings
from pipeline.stats import variables

_WEEKEND, _MONTH = 3, 31
_PENDING_SHARE = 0.1
"""Above the earlier share of unknown outcomes."""


def given_day(name: str, value: object) -> date:
    if isinstance(value, date | np.datetime64) and not pd.isna(value):
        return pd.Timestamp(value).date()
    try:
        return date.fromisoformat(re.sub(r"[T ]00:00(:00)?$", "", str(value).strip()))
    except ValueError:
        raise InputError(f"{name} cannot be {value!r}. Give a date such as 2024-06-30.") from None


def read_days(column: pd.Series, settings: InputSettings) -> np.ndarray:
    """As datetime64[D], NaT where empty. Text and numbers are read as the dates of claims are."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = (column.dt.tz_convert(settings.time_zone) if settings.time_zone else column).dt.tz_localize(None)
    if pd.api.types.is_datetime64_dtype(column.dtype):
        column = column.dt.floor("D")
    codes, values = pd.factorize(column)
    texts, times = arrays.split_time(pa.array([bare(variables.label(value)) for value in values.tolist()], pa.string()))
    kinds, dates = pd.factorize(np.array(texts.to_pylist(), object))
    kinds, dates = np.where(kinds < 0, len(dates), kinds), [*dates, None]

    tally, places = Tally(), variables.row_numbers(column.index)
    readings = [read_date(text, Conventions()) if text else BLANK for text in dates]
    marked = {mark: np.array([mark in one.marks for one in readings])[kinds] for mark in Mark}
    marked[Mark.UTC] = (times.offset == 0) & (times.seconds > 0)
    for mark, is_marked in marked.items():
        if is_marked.any():
            rows = np.append(is_marked, False)[codes]
            tally.find(mark, "date", Finding(int(places[rows.argmax()]), str(column.name), int(rows.sum())))
    refuse_ambiguity(_Column(settings, str(places.name)), tally, has_sas_dates=False)

    conventions = settled_conventions(settings, tally)
    readings = [read_date(text, conventions) if text else BLANK for text in dates]
    is_bad = np.array([one.value is None and UNREADABLE.marks[0] in one.marks for one in readings])[kinds]
    variables.refuse(column, np.append(is_bad, False)[codes], "is not a date", "Write dates as 2024-06-30.")
    days = np.floor(np.array([one.value for one in readings], float))[kinds]
    if settings.time_zone:
        days = arrays.in_zone(days, times, settings.time_zone)[0]
    return np.append(days, np.nan).astype("datetime64[D]")[codes]


class _Column:
    """What the readers' refusals need of a file."""

    def __init__(self, settings: InputSettings, place: str) -> None:
        self.settings, self._place = settings, place

    def error(self, problem: str, line: int | None = None) -> InputError:
        return InputError(f"In {self._place} {line}, {problem}")


def before_pending(days: np.ndarray, is_unknown: np.ndarray) -> date | None:
    """The day before the last rows, if their outcomes are unknown far more often than the earlier ones'.

    Events are known first, so the rest of those rows would look worse than they are.
    """
    if not is_unknown.any():
        return None
    daily = pd.Series(is_unknown).groupby(days).agg(["sum", "size"])
    head, head_rows = daily.cumsum().to_numpy()[:-1].T
    tail, tail_rows = daily["sum"].sum() - head, len(days) - head_rows
    is_pending = tail / tail_rows > head / head_rows + _PENDING_SHARE
    is_pending &= bdtrc(tail - 1, tail_rows, (head + 1) / (head_rows + 1)) < CHANCE
    if not is_pending.any():
        return None
    parts = (head, head_rows), (head_rows - head, head_rows), (tail, tail_rows), (tail_rows - tail, tail_rows)
    likelihood = sum(xlogy(count, count / rows) for count, rows in parts)
    return daily.index[np.where(is_pending, likelihood, -np.inf).argmax() + 1].date() - timedelta(days=1)


def last_covered(days: np.ndarray) -> date:
    """The last day, or the end of its quarter if the gap to that is like those between the other days."""
    distinct = np.sort(pd.unique(days.astype(np.int64)))
    last = np.datetime64(int(distinct[-1]), "D").item()
    end = pd.Period(last, "Q").end_time.date()
    return end if (end - last).days < np.diff(distinct).max(initial=_WEEKEND).clip(max=_MONTH) else last
