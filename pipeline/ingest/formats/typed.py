"""Parquet, SAS and Stata: typed columns, turned into the text that a CSV export would hold."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.ingest.formats.source import Opening, Source, check_width
from pipeline.warehouse import sql

_CELLS_AT_ONCE = 10_000_000


def open_parquet(path: Path, opening: Opening) -> Source:
    try:
        header = pq.read_schema(path).names
    except (pa.ArrowException, OSError):
        raise opening.error("the Parquet file is damaged or cut short. Copy or export it again.") from None
    return Source(opening.name, tuple(header), _as_text([path], opening))


def open_statistical(path: Path, opening: Opening, reader: str) -> Source:
    """`reader` is `sas7bdat`, `xport` or `dta`."""
    import pyreadstat

    parts = []
    try:
        for table in _chunks(getattr(pyreadstat, f"read_{reader}"), path, opening):
            parts.append(opening.new_file())
            pq.write_table(table, parts[-1])
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise opening.error(
            "the SAS or Stata file is damaged, or its text is in an unknown encoding. "
            "Export it again, or name the encoding in [input] encoding."
        ) from None
    return Source(opening.name, tuple(table.column_names), _as_text(parts, opening), is_sas=reader != "dta")


def _chunks(read: Any, path: Path, opening: Opening) -> Iterator[pa.Table]:
    encoding = None if opening.settings.encoding == "auto" else opening.settings.encoding
    _, about = read(str(path), metadataonly=True, encoding=encoding or "latin1")
    check_width(opening.name, about.number_columns)
    size, offset = _CELLS_AT_ONCE // max(about.number_columns, 1), 0
    while True:
        options = {"row_offset": offset, "row_limit": size, "output_format": "dict"}
        try:
            columns, _ = read(str(path), encoding=encoding, **options)
        except UnicodeError:  # transport files do not state their encoding
            columns, _ = read(str(path), encoding="cp1252", **options)
        table = pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns.items()})
        yield table
        if len(table) < size:
            return
        offset += size


def _as_text(files: list[Path], opening: Opening) -> str:
    return " UNION ALL ".join(_file_as_text(file, opening) for file in files)


def _file_as_text(file: Path, opening: Opening) -> str:
    scan = sql.parquet_scan([file])
    columns = opening.db.execute(f"DESCRIBE FROM {scan}").fetchall()
    cells = [f"{_text(sql.identifier(name), kind)} AS c{index}" for index, (name, kind, *_) in enumerate(columns)]
    return f"SELECT 1 AS line_shift, {', '.join(cells)} FROM {scan}"


def _text(column: str, kind: str) -> str:
    if kind == "VARCHAR":
        return f"nullif({column}, '')"
    if kind in ("DOUBLE", "FLOAT") or kind.startswith("DECIMAL"):
        is_whole = f"{column} = trunc({column}) AND abs({column}) < 2 ** 53"
        return f"CASE WHEN {is_whole} THEN {column}::BIGINT::VARCHAR ELSE {column}::VARCHAR END"
    if kind == "TIMESTAMP WITH TIME ZONE":  # the same on every machine
        return f"timezone('UTC', {column})::VARCHAR"
    if kind == "BLOB":
        return f"nullif(try(decode({column})), '')"
    return f"{column}::VARCHAR"
