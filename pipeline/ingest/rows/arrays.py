"""Whole columns at once, for cells that are too varied to read one by one: identifiers, numbers and times of day."""

from collections.abc import Callable, Collection, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.values.dates import DAY_SECONDS, YEARS
from pipeline.ingest.values.reading import MISSING_NUMBER, is_placeholder

_LONGEST_BARE_DATE = 11
# HL7's 20190603143000.000-0400, and ISO's 20190603T143000Z.
_COMPACT = r"^\s*((?:1[89]|2[0-2]|00|99)\d{6})[T ]?([0-2]\d)([0-5]\d)([0-5]\d)?(\D|$)"
_MOMENT = (
    r"(?i)^(?P<date>.*?)(?:[ ,T:]+(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d)?)?(?:[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])(?:\.?m\b\.?|\b))?\s*(?P<zone>[a-z]{1,4})?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?::\d\d)?)?)?\s*$"
)


def truth(flags: pa.Array) -> np.ndarray:
    """False where NULL."""
    return pc.fill_null(flags, False).to_numpy(zero_copy_only=False)


def is_blank(values: pa.Array | np.ndarray) -> np.ndarray:
    return np.isnan(values) if isinstance(values, np.ndarray) else truth(values.is_null())


def encode(texts: Sequence[pa.Array]) -> tuple[list[str], np.ndarray]:
    """The distinct cells of some columns, and each cell's position among them, or -1."""
    indices = np.full((len(texts), len(texts[0])), -1, np.int32)
    filled = [row for row, text in enumerate(texts) if text.null_count < len(text)]
    if not filled:
        return [], indices
    encoded = pa.chunked_array([texts[row] for row in filled]).dictionary_encode().combine_chunks()
    indices[filled] = pc.fill_null(encoded.indices, -1).to_numpy().reshape(len(filled), -1)
    return encoded.dictionary.to_pylist(), indices


def rewritten(text: pa.Array, rewrite: Callable[[str], str]) -> pa.Array:
    """Each distinct cell rewritten once. An empty cell goes in as empty text, and empty text comes out as NULL."""
    encoded = pc.fill_null(text, "").dictionary_encode()
    cells = [rewrite(cell) or None for cell in encoded.dictionary.to_pylist()]
    return pa.array(cells, pa.string()).take(encoded.indices)


def identifiers(text: pa.Array, fillers: str, kept: Collection[str] = ()) -> tuple[pa.Array, np.ndarray, np.ndarray]:
    """Without what spreadsheets and number columns add; which ones scientific notation has destroyed; and which
    are a word for a missing value, other than those to be `kept`."""
    if pc.all(pc.ascii_is_decimal(text), min_count=0).as_py():
        return text, np.zeros(len(text), bool), np.zeros(len(text), bool)
    text = pc.utf8_trim(text, " \t\u00a0\u202f\u200b\ufeff")
    text = pc.replace_substring_regex(text, r'^="(.*)"$|^(-?\d+)[.,]0$', r"\1\2")
    is_grouped = pc.match_substring_regex(text, r"^\d{1,3}(,\d{3})+$")
    text = pc.if_else(is_grouped, pc.replace_substring(text, ",", ""), text)
    is_lost = truth(pc.match_substring_regex(text, r"^-?\d([.,]\d+)?[eE]\+\d+$"))
    missing = sorted(MISSING_NUMBER - {word.lower() for word in kept if word})
    is_missing = truth(pc.is_in(pc.utf8_lower(text), pa.array(missing)))
    is_word = is_missing & truth(pc.match_substring_regex(text, "[A-Za-z]")) if is_missing.any() else is_missing
    if fillers:
        is_missing = is_missing | truth(pc.starts_with(text, "-"))
    return pc.if_else(is_missing | is_lost, None, text), is_lost, is_word


def plain_numbers(text: pa.Array) -> np.ndarray | None:
    """The numbers, if every cell is a plain one."""
    try:
        numbers: np.ndarray = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(numbers).any() else numbers


def month_start(year: np.ndarray, month: np.ndarray | int) -> np.ndarray:
    """Days from 1970; NaN where the year or the month is."""
    months = (year - 1970) * 12 + month - 1
    days = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]").astype(float)
    return np.where(np.isnan(months), np.nan, days)


def lists(values: pa.Array, is_kept: np.ndarray) -> pa.Array:
    """A list for each row of `is_kept`, from the kept values in their order."""
    offsets = np.concatenate([[0], np.cumsum(np.count_nonzero(is_kept, axis=1))])
    return pa.ListArray.from_arrays(pa.array(offsets, pa.int32()), values)


def letters(codes: np.ndarray, is_kept: np.ndarray) -> pa.Array:
    """A text for each row of ASCII codes, from the kept ones in their order. NaN is a space."""
    offsets = np.concatenate([[0], np.cumsum(np.count_nonzero(is_kept, axis=1))]).astype(np.int32)
    characters = np.nan_to_num(codes[is_kept], nan=ord(" ")).astype(np.uint8)
    return pa.StringArray.from_buffers(len(codes), pa.py_buffer(offsets), pa.py_buffer(characters))


def letter(codes: np.ndarray) -> pa.Array:
    return letters(codes[:, None], np.ones((len(codes), 1), bool))


def typed(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """NaN becomes NULL. Dates come as days and timestamps as seconds."""
    is_null = np.isnan(values)
    if kind == pa.float64():
        return pa.array(values, mask=is_null)
    whole = np.where(is_null, 0, values).astype(np.int32 if kind == pa.date32() else np.int64)
    return pa.array(whole, mask=is_null if is_null.any() else None).cast(kind)


class Times(NamedTuple):
    """NaN where a cell does not say."""

    seconds: np.ndarray
    """Into the day."""
    offset: np.ndarray
    """Seconds ahead of UTC."""


def iso_moments(text: pa.Array) -> tuple[np.ndarray, Times] | None:
    """Days and times, if every cell is an ISO date with a time and no zone, and none can be a placeholder."""
    if (pc.min(pc.binary_length(text)).as_py() or 0) <= _LONGEST_BARE_DATE:
        return None
    try:
        seconds = text.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    except pa.ArrowInvalid:
        return None
    days = np.floor(seconds / DAY_SECONDS)
    for day in pd.unique(days[~np.isnan(days)]).astype(np.int64).astype("datetime64[D]").tolist():
        if not isinstance(day, date) or day.year not in YEARS or is_placeholder((day.year, day.month, day.day)):
            return None
    return days, Times(seconds - days * DAY_SECONDS, np.full(len(text), np.nan))


def split_time(text: pa.Array) -> tuple[pa.Array, Times]:
    """Each cell's date, and its time as written."""
    if (pc.max(pc.binary_length(text)).as_py() or 0) <= _LONGEST_BARE_DATE:
        return text, Times(*np.full((2, len(text)), np.nan))
    parts = pc.extract_regex(pc.replace_substring_regex(text, _COMPACT, r"\1 \2:\3:\4\5"), _MOMENT)
    hour, minute, second, hours, minutes = (
        _number(pc.struct_field(parts, name)) for name in ("hour", "minute", "second", "hours", "minutes")
    )
    half, zone = (pc.ascii_lower(pc.struct_field(parts, name)) for name in ("half", "zone"))
    hour = np.where(truth(pc.not_equal(half, "")), hour % 12 + 12 * truth(pc.equal(half, "p")), hour)
    sign = np.where(truth(pc.equal(pc.struct_field(parts, "sign"), "-")), -1, 1)
    offset = sign * (3600 * hours + 60 * np.nan_to_num(minutes))
    offset[np.isnan(offset) & truth(pc.is_in(zone, pa.array(["z", "utc", "gmt"])))] = 0
    times = Times(3600 * hour + 60 * minute + np.nan_to_num(second), offset)
    return pc.coalesce(pc.struct_field(parts, "date"), text), times


def in_zone(days: np.ndarray, times: Times, zone: str) -> tuple[np.ndarray, np.ndarray]:
    """Days and seconds on the clocks of `zone`. A time without an offset is on them already."""
    utc = days * DAY_SECONDS + times.seconds - times.offset
    is_zoned = ~np.isnan(utc)
    moments = pd.DatetimeIndex(utc[is_zoned].astype(np.int64).astype("datetime64[s]"), tz="UTC")
    local = moments.tz_convert(zone).tz_localize(None).to_numpy().astype(np.int64)
    days, seconds = days.copy(), times.seconds.copy()
    days[is_zoned], seconds[is_zoned] = np.divmod(local, DAY_SECONDS)
    return days, seconds


def _number(digits: pa.Array) -> np.ndarray:
    return pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(False)
