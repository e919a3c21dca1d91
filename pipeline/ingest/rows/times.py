"""Times of day and their zones, a whole column at once."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.rows.columns import DAY_SECONDS, truth
from pipeline.ingest.values.dates import YEARS
from pipeline.ingest.values.missing import is_placeholder

_LONGEST_BARE_DATE = 11
# HL7's 20190603143000.000-0400, and ISO's 20190603T143000Z.
_COMPACT = r"^\s*((?:1[89]|2[0-2]|00|99)\d{6})[T ]?([0-2]\d)([0-5]\d)([0-5]\d)?(\D|$)"
_MOMENT = (
    r"(?i)^(?P<date>.*?)(?:[ ,T:]+(?P<hour>[01]?\d|2[0-4]):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d)?)?(?:[.,]\d+)?"
    r"\s*(?:(?P<half>[ap])(?:\.?m\b\.?|\b))?\s*(?P<zone>[a-z]{1,4})?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?::\d\d)?)?)?\s*$"
)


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
    numbers: np.ndarray = pc.if_else(pc.equal(digits, ""), None, digits).cast(pa.float64()).to_numpy(False)
    return numbers
