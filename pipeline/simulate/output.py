"""Text columns, and CSV files that grow batch by batch."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from pipeline.simulate import days

_UNQUOTED = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=4096)


@dataclass(frozen=True)
class CsvText:
    header: bytes
    lines: pa.Buffer

    def append_to(self, path: Path) -> None:
        """There is no file without rows."""
        if self.lines.size:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(b"" if file.tell() else self.header)
                file.write(self.lines)


def coded(numbers: "np.ndarray | pd.Series", texts: Iterable[str]) -> pa.Array:
    """Each number's text; a negative one is an empty cell."""
    indices = np.asarray(numbers, np.int16)
    return pa.DictionaryArray.from_arrays(pa.array(indices, mask=indices < 0), pa.array(list(texts)), safe=False)


def dates(day_numbers: "np.ndarray | pd.Series") -> pa.Array:
    indices = np.asarray(day_numbers, np.int32)
    return pa.DictionaryArray.from_arrays(pa.array(indices, mask=indices == days.NO_DAY), _date_texts())


@cache
def _date_texts() -> pa.Array:
    return pa.array(days.YYYYMMDD).cast(pa.string())


def csv_text(rows: pa.Table) -> CsvText:
    sink = pa.BufferOutputStream()
    csv.write_csv(rows, sink, _UNQUOTED)
    return CsvText(",".join(rows.column_names).encode() + b"\n", sink.getvalue())
