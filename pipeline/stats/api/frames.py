"""Whatever kind of table the caller has, as a pandas frame; and grouped rows, as counts or as their patients."""

from typing import Protocol, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.wording import plain

MAX_GROUPED_PATIENTS = 50_000_000
"""Of grouped rows that are turned into a row for each patient."""
_TOTALS = {"total", "totals", "grandtotal", "overall", "allhospitals", "statewide", "national", "nationwide"}


class ArrowTable(Protocol):
    """A Polars frame, an Arrow table, or anything else that streams Arrow data."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


Table: TypeAlias = pd.DataFrame | ArrowTable


def as_frame(table: Table) -> pd.DataFrame:
    """A pandas frame keeps its index. Its Arrow columns get pandas' own types, as an Arrow table's do."""
    if isinstance(table, pd.DataFrame):
        frame = table.copy(deep=False)
        for at, dtype in enumerate(table.dtypes):
            if isinstance(dtype, pd.ArrowDtype):
                frame.isetitem(at, _from_arrow(pa.chunked_array(pa.array(table.iloc[:, at]))).set_axis(table.index))
        return frame
    try:
        arrow = pa.RecordBatchReader.from_stream(table).read_all()
    except (TypeError, pa.ArrowInvalid):
        raise InputError(
            f"The patients are a {type(table).__name__}. Give a pandas or Polars DataFrame, or an Arrow table."
        ) from None
    return pd.DataFrame(dict(enumerate(map(_from_arrow, arrow.columns))), copy=False).set_axis(
        arrow.column_names, axis=1
    )


def _from_arrow(column: pa.ChunkedArray) -> pd.Series:
    if pa.types.is_dictionary(column.type):  # pandas takes neither unsigned codes nor a null among the categories.
        kind = pa.large_string() if column.type.value_type == pa.string_view() else column.type.value_type
        values = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
        return _from_arrow(pa.chunked_array(values, kind)).astype("category")
    return column.to_pandas(integer_object_nulls=True)


def event_counts(
    frame: pd.DataFrame, outcome: str, trials: str | None, non_events: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The events and the patients in each grouped row, from a column of either its `trials` or its `non_events`."""
    events, others = _counts(frame[outcome]), _counts(frame[non_events if trials is None else trials])
    if trials is None:
        return events, events + others
    remedy = "Give each row's events as the outcome, and all its patients as the trials."
    variables.refuse(frame[outcome], events > others, f"is greater than '{trials}'", remedy)
    return events, others


def _counts(column: pd.Series) -> np.ndarray:
    """A blank is often a small count that was withheld, so leaving its row out would bias every rate."""
    numeric = column if variables.is_numeric(column) else pd.to_numeric(column.astype(object), errors="coerce")
    counts = variables.numbers(numeric).astype(np.float64)
    remedy = "Grouped rows need every count as a whole number: no rates, blanks or withheld counts."
    variables.refuse(column, ~((counts >= 0) & (counts < 2**53) & (counts == counts.round())), "is no count", remedy)
    return counts


def refuse_totals(frame: pd.DataFrame, hospital: str, events: np.ndarray, trials: np.ndarray) -> None:
    """Published tables often have rows that add up others, which would count their patients twice."""
    if not trials.any():
        raise InputError("The grouped rows hold no patients. Check the columns that you named.")
    counts = pd.DataFrame({"events": events, "trials": trials})
    hospitals = pd.factorize(frame[hospital])[0]
    for name, column in frame.items():
        if name != hospital and variables.is_numeric(column):
            continue
        codes, labels = pd.factorize(column, use_na_sentinel=False)
        cells = counts.groupby([hospitals * (name != hospital), codes]).sum()
        is_half = (2 * cells == cells.groupby(level=0).transform("sum")).all(axis=1)
        is_total = is_half.unstack(fill_value=False).all().to_numpy() & (len(labels) > 2 + (name == hospital))
        if name == hospital:
            is_total = is_total | [plain(str(label)) in _TOTALS for label in labels]
        remedy = "Remove those rows, or their patients would count twice."
        variables.refuse(column, is_total[codes], "seems to mark a total of other rows", remedy)


def one_row_each(frame: pd.DataFrame, outcome: str, events: np.ndarray, trials: np.ndarray) -> pd.DataFrame:
    """Each grouped row once for each of its patients, with an outcome of 1 or 0. They keep the row's number."""
    if trials.sum() > MAX_GROUPED_PATIENTS:
        raise InputError(
            f"The grouped rows hold {trials.sum():,.0f} patients, and at most {MAX_GROUPED_PATIENTS:,} can be rated "
            "at once. Split the table, or fit its model alone with pipeline.fit_hierarchical."
        )
    numbers = variables.row_numbers(frame.index)
    rows = np.repeat(np.arange(len(frame)), trials.astype(np.int64))
    patients = frame.set_axis(numbers.rename(variables.GROUPED[numbers.name])).take(rows)
    patients[outcome] = np.arange(len(rows)) < (np.cumsum(trials) - trials + events)[rows]
    return patients
