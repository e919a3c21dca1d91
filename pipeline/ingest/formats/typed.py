"""Parquet, SAS and Stata: typed columns, turned into the text that a CSV export would hold."""

import mmap
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import sql
from pipeline.ingest.formats.source import DAMAGED_PARQUET, Opening, Source, check_width
from pipeline.ingest.formats.unpacking import blocks, first_bytes
from pipeline.ingest.values.dates import DAY_SECONDS
from pipeline.wording import listed

Writer = Callable[[str], str]
"""Gives the SQL for a column's text."""

_CELLS_AT_ONCE = 10_000_000
_FIRST_DAY, _LAST_DAY = ((day - date(1960, 1, 1)).days for day in (date.min, date.max))
_COUNTS = {
    # A display format is all that marks a date, which SAS and Stata count from 1960: its type, and the units in a day.
    r"DATE|(DDMMYY|MMDDYY|YYMMDD)[BCDNPS]?|(WEEK|WORD)DAT[EX]|(IS|E|B)8601DA|NLDATE|%-?t?d.*": ("DATE", 1),
    r"DATETIME|(DATE|MDY)AMPM|DTDATE|(IS|E|B)8601D[TN]|NLDATM": ("TIMESTAMP", DAY_SECONDS),
    r"TIME|TIMEAMPM|HHMM|TOD|(IS|E|B)8601TM": ("TIME", DAY_SECONDS),
    r"%-?t[cC].*": ("TIMESTAMP", 1000 * DAY_SECONDS),
}
_TRANSPORT_RECORD = 80


def open_parquet(path: Path, opening: Opening) -> Source:
    try:
        schema = pq.read_schema(path)
        zones = {index: zone for index, column in enumerate(schema) if (zone := getattr(column.type, "tz", None))}
        writers = {index: _clock_writer(zone, schema.names[index], opening) for index, zone in zones.items()}
        return Source(opening.name, tuple(schema.names), _as_text([path], writers, opening), is_parquet=True)
    except (pa.ArrowException, duckdb.Error, OSError, UnicodeError):
        raise opening.error(DAMAGED_PARQUET) from None


def _clock_writer(zone: str, name: str, opening: Opening) -> Writer:
    """What clocks showed in the column's own zone. UTC keeps its Z, since it is seldom the hospital's zone."""
    if re.fullmatch(r"(etc/)?(utc|uct|gmt|z|zulu|universal)|[+-]00:?00", zone, re.IGNORECASE):
        return lambda column: f"timezone('UTC', {column})::VARCHAR || 'Z'"
    if offset := re.fullmatch(r"([+-])(\d\d):?(\d\d)", zone):
        minutes = 60 * int(offset[2]) + int(offset[3])
        return lambda column: f"(timezone('UTC', {column}) {offset[1]} to_minutes({minutes}))::VARCHAR"
    if not sql.scalar(opening.db, "SELECT count(*) FROM pg_timezone_names() WHERE name = $zone", zone=zone):
        raise opening.error(f"the time zone of {name}, {zone}, is unknown. Export local times without a zone.")
    return lambda column: f"timezone({sql.literal(zone)}, {column})::VARCHAR"


def open_statistical(path: Path, opening: Opening, reader: str) -> Source:
    """`reader` is `sas7bdat`, `xport` or `dta`."""
    import pyreadstat

    read = partial(_read, getattr(pyreadstat, f"read_{reader}"), path, opening)
    parts = []
    try:
        _, about = read(metadataonly=True)
        check_width(opening.name, about.number_columns)
        if reader == "xport":
            _check_transport(path, sum(about.variable_storage_width.values()), opening)
        if reader == "dta":
            _check_stata(path, opening)
        for table in _chunks(read, _CELLS_AT_ONCE // max(about.number_columns, 1)):
            parts.append(opening.new_file())
            pq.write_table(table, parts[-1])
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        raise opening.error(
            "the SAS or Stata file is damaged or cut short, or its text is in an unknown encoding. "
            "Copy or export it again, or name the encoding in [input] encoding."
        ) from None
    header = tuple(table.column_names)
    writers: dict[int, Writer] = {
        index: partial(_moment, kind, per_day)
        for index, name in enumerate(header)
        for formats, (kind, per_day) in _COUNTS.items()
        if about.readstat_variable_types[name] != "string"
        and re.fullmatch(rf"({formats})[\d.]*", about.original_variable_types[name] or "", re.IGNORECASE)
    }
    labelled = about.variable_value_labels.items()
    labels = {header.index(name): found for name, codes in labelled if (found := _distinct(codes))}
    return Source(opening.name, header, _as_text(parts, writers, opening), is_sas=reader != "dta", labels=labels)


def _read(read: Any, path: Path, opening: Opening, **options: Any) -> tuple[dict[str, Any], Any]:
    encoding = None if opening.settings.encoding == "auto" else opening.settings.encoding
    # pyreadstat's own dates miss many formats, and one value out of range fails the whole file.
    options |= {"output_format": "dict", "disable_datetime_conversion": True}
    try:
        columns, about = read(str(path), encoding=encoding, **options)
    except UnicodeError:  # transport files do not state their encoding
        columns, about = read(str(path), encoding="cp1252", **options)
    return columns, about


def _chunks(read: Any, size: int) -> Iterator[pa.Table]:
    offset = 0
    while True:
        columns, _ = read(row_offset=offset, row_limit=size)
        table = pa.table({name: pa.array(cells, from_pandas=True) for name, cells in columns.items()})
        yield table
        if len(table) < size:
            return
        offset += size


def _check_transport(path: Path, row_bytes: int, opening: Opening) -> None:
    """A transport file does not count its rows, so its reader takes whatever follows them for more, or for the end."""
    with path.open("rb") as handle, mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as content:
        members = [found.start() for found in re.finditer(rb"HEADER RECORD\*{7}MEMB", content)]
        if len(members) > 1:
            width = 32 if content[20:25] == b"LIBV8" else 8
            starts = [start + 2 * _TRANSPORT_RECORD + 8 for start in members]
            names = listed(content[start : start + width].decode("latin-1").strip() for start in starts)
            raise opening.error(f"it holds {len(members)} data sets ({names}). Export each to a file of its own.")
        first_row = content.find(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
        left_over = (len(content) - first_row) % max(row_bytes, 1)
        is_padding = left_over < _TRANSPORT_RECORD and not content[len(content) - left_over :].strip(b" \0")
        if len(content) % _TRANSPORT_RECORD or not is_padding:
            raise opening.error("the SAS transport file is cut short. Copy or export it again.")


def _check_stata(path: Path, opening: Opening) -> None:
    """The value labels come last, and the reader does not miss them. Before Stata 13, files had no closing tag."""
    end = b"".join(blocks(path, max(0, path.stat().st_size - 1024)))
    if first_bytes(path).startswith(b"<stata_dta>") and b"</stata_dta>" not in end:
        raise opening.error("the Stata file is cut short. Copy or export it again.")


def _distinct(labels: Mapping[Any, str]) -> dict[str, str]:
    """Each code's label. Codes that share one stay apart, as two hospitals of one name must."""
    named = {str(int(code)): label.strip() for code, label in labels.items() if not isinstance(code, str)}
    uses = Counter(named.values())
    return {code: label if uses[label] == 1 else f"{label} ({code})" for code, label in named.items() if label}


def _as_text(files: list[Path], writers: Mapping[int, Writer], opening: Opening) -> str:
    queries = []
    for file in files:
        scan = sql.parquet_scan([file])
        cells = [
            f"{writers.get(index, partial(_text, kind))(sql.identifier(name))} AS c{index}"
            for index, (name, kind, *_) in enumerate(opening.db.execute(f"DESCRIBE FROM {scan}").fetchall())
        ]
        queries.append(f"SELECT 1 AS line_shift, {', '.join(cells)} FROM {scan}")
    return " UNION ALL ".join(queries)


def _moment(kind: str, per_day: int, column: str) -> str:
    """A count since 1960 in ISO form. One that no calendar holds stays a number."""
    first, last = (0, 0) if kind == "TIME" else (_FIRST_DAY, _LAST_DAY)
    count = f"{column}::DOUBLE"
    moment = f"TIMESTAMP '1960-01-01' + to_microseconds(({count} * {DAY_SECONDS * 10**6 // per_day})::BIGINT)"
    is_held = f"{count} >= {first * per_day} AND {count} < {(last + 1) * per_day}"
    return f"CASE WHEN {is_held} THEN ({moment})::{kind}::VARCHAR ELSE {_text('DOUBLE', count)} END"


def _text(kind: str, column: str) -> str:
    if kind == "VARCHAR":
        return f"nullif({column}, '')"
    if kind in ("DOUBLE", "FLOAT") or kind.startswith("DECIMAL"):
        is_whole = f"{column} = trunc({column}) AND abs({column}) < 2 ** 53"
        return f"CASE WHEN {is_whole} THEN {column}::BIGINT::VARCHAR ELSE {column}::VARCHAR END"
    if kind == "BLOB":
        return f"nullif(try(decode({column})), '')"
    return f"{column}::VARCHAR"
