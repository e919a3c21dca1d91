"""Text columns, and yearly CSV files that grow batch by batch."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from pipeline.simulate import days

_UNQUOTED = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=4096)


def coded(numbers: "np.ndarray | pd.Series", texts: Iterable[str]) -> pa.Array:
    """Each number's text; a negative one is an empty cell."""
    indices = np.asarray(numbers, np.int16)
    return pa.DictionaryArray.from_arrays(
        pa.array(indices, mask=indices < 0), pa.array(list(texts)), safe=False
    )


def dates(day_numbers: "np.ndarray | pd.Series") -> pa.Array:
    indices = np.asarray(day_numbers, np.int32)
    return pa.DictionaryArray.from_arrays(pa.array(indices, mask=indices == days.NO_DAY), _date_texts())


@cache
def _date_texts() -> pa.Array:
    return pa.array(days.YYYYMMDD).cast(pa.string())


def append(stem: Path, year: int, rows: pa.Table) -> None:
    """Add rows to the file `<stem>_<year>.csv`. There is no file without rows."""
    if not rows.num_rows:
        return
    stem.parent.mkdir(parents=True, exist_ok=True)
    with stem.with_name(f"{stem.name}_{year}.csv").open("ab") as file:
        if not file.tell():
            file.write(",".join(rows.column_names).encode() + b"\n")
        csv.write_csv(rows, file, _UNQUOTED)


def append_by_year(stem: Path, years: np.ndarray, rows: pa.Table) -> None:
    for year in np.unique(years):
        append(stem, year, rows.filter(years == year))
