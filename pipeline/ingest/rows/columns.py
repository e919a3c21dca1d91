"""Whole columns at once, for cells that are too varied to read one by one."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.values.missing import MISSING_NUMBER

DAY_SECONDS = 86_400
_LONGEST_BARE_DATE = 11
_MOMENT = (
    r"(?i)^(?P<date>.*?)(?:[ ,T:]+(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d))?(?:[.,]\d+)?\s*"
    r"(?P<half>[ap]?)(?:\.?m\.?)?\s*(?:[a-z]{1,4}|[+-]\d\d:?\d*)?)?\s*$"
)


def truth(flags: pa.Array) -> np.ndarray:
    """False where NULL."""
    result: np.ndarray = pc.fill_null(flags, False).to_numpy(zero_copy_only=False)
    return result


def is_blank(values: pa.Array | np.ndarray) -> np.ndarray:
    return np.isnan(values) if isinstance(values, np.ndarray) else truth(values.is_null())


def encode(texts: Sequence[pa.Array]) -> tuple[list[str], np.ndarray]:
    """The distinct cells of some columns, and each cell's position among them, or -1."""
    indices = np.full((len(texts), len(texts[0])), -1, np.int32)
    filled = [row for row, text in enumerate(texts) if text.null_count < len(text)]
    if not filled:
        return [], indices
    encoded = pa.chunked_array([texts[row] for row in filled]).dictionary_encode()
    for row, chunk in zip(filled, encoded.chunks, strict=True):
        indices[row] = pc.fill_null(chunk.indices, -1).to_numpy()
    return encoded.chunks[-1].dictionary.to_pylist(), indices


def identifiers(text: pa.Array, fillers: str) -> tuple[pa.Array, np.ndarray]:
    """Without what spreadsheets and number columns add; and which ones scientific notation has destroyed."""
    if pc.all(pc.ascii_is_decimal(text), min_count=0).as_py():
        return text, np.zeros(len(text), bool)
    text = pc.utf8_trim(text, " \t\u00a0\u202f\u200b\ufeff")
    text = pc.replace_substring_regex(text, r'^="(.*)"$|^(-?\d+)[.,]0$', r"\1\2")
    is_grouped = pc.match_substring_regex(text, r"^\d{1,3}(,\d{3})+$")
    text = pc.if_else(is_grouped, pc.replace_substring(text, ",", ""), text)
    is_lost = pc.match_substring_regex(text, r"^-?\d([.,]\d+)?[eE]\+\d+$")
    is_missing = pc.or_(is_lost, pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING_NUMBER))))
    if fillers:
        is_missing = pc.or_(is_missing, pc.match_substring_regex(text, r"^-"))
    return pc.if_else(is_missing, None, text), truth(is_lost)


def iso_moments(text: pa.Array) -> tuple[np.ndarray, np.ndarray] | None:
    """Days and seconds, if every cell is an ISO date with a time."""
    if (pc.min(pc.binary_length(text)).as_py() or 0) <= _LONGEST_BARE_DATE:
        return None
    try:
        seconds = text.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy(zero_copy_only=False).astype(float)
    except pa.ArrowInvalid:
        return None
    days = np.floor(seconds / DAY_SECONDS)
    is_sentinel = np.abs(days) > 130_000  # such as 9999-12-31
    return None if is_sentinel.any() else (days, seconds - days * DAY_SECONDS)


def split_time(text: pa.Array) -> tuple[pa.Array, np.ndarray]:
    """Each cell's date, and its seconds into the day or NaN. A time zone is dropped, never applied."""
    if (pc.max(pc.binary_length(text)).as_py() or 0) <= _LONGEST_BARE_DATE:
        return text, np.full(len(text), np.nan)
    parts = pc.extract_regex(text, _MOMENT)
    hour, minute, second = (_number(pc.struct_field(parts, name)) for name in ("hour", "minute", "second"))
    half = pc.ascii_lower(pc.struct_field(parts, "half"))
    hour = np.where(truth(pc.not_equal(half, "")), hour % 12 + 12 * truth(pc.equal(half, "p")), hour)
    return pc.coalesce(pc.struct_field(parts, "date"), text), 3600 * hour + 60 * minute + np.nan_to_num(second)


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


def typed(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """NaN becomes NULL. Dates come as days and timestamps as seconds."""
    is_null = np.isnan(values)
    if kind == pa.float64():
        return pa.array(values, mask=is_null)
    whole = np.where(is_null, 0, values).astype(np.int32 if kind == pa.date32() else np.int64)
    return pa.array(whole, mask=is_null if is_null.any() else None).cast(kind)


def _number(digits: pa.Array) -> np.ndarray:
    numbers: np.ndarray = pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(False)
    return numbers
