"""Reading the dates of a user's table."""

import re
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.ingest.conventions import refuse_ambiguity, settled_conventions
from pipeline.ingest.rows import arrays
from pipeline.ingest.rows.tally import Finding, Tally
from pipeline.ingest.values.dates import read_date
from pipeline.ingest.values.reading import BLANK, UNREADABLE, Conventions, Mark, bare
from pipeline.notes import Count, Note
from pipeline.settings.input import TOLERATED_REJECTS, InputSettings
from pipeline.stats import variables
from pipeline.stats.api.input_table import Missing

_LONGEST_PAUSE = 366
"""Days without any patient. What lies beyond is a mistyped year."""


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


def check_dates(
    column: pd.Series, days: pd.Series, settings: InputSettings, missing: Missing, notes: list[str]
) -> None:
    if undated := int(days.isna().sum()):
        share = settings.max_reject_share
        if missing == "stop" or undated == len(days) or undated > max(share * len(days), TOLERATED_REJECTS):
            variables.refuse(column, days.isna(), "has no date", "Fill in those dates, or remove the rows.")
        told = "{} is missing in {} of {}: those rows are left out."
        notes.append(Note(told, str(column.name), Count(undated, of=len(days)), Count(len(days), "row")))
    distinct = pd.Series(days.dropna().unique()).sort_values()
    for after in distinct[distinct.diff() > pd.Timedelta(days=_LONGEST_PAUSE)][-1:]:
        if (is_beyond := days >= after).sum() <= TOLERATED_REJECTS < len(days) / 2:
            variables.refuse(column, is_beyond, "lies over a year after all other dates", "Correct the year.")
