"""Whole columns at once, for cells that are too varied to read one by one."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.values.missing import MISSING_NUMBER

DAY_SECONDS = 86_400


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


def typed(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """NaN becomes NULL. Dates come as days and timestamps as seconds."""
    is_null = np.isnan(values)
    if kind == pa.float64():
        return pa.array(values, mask=is_null)
    whole = np.where(is_null, 0, values).astype(np.int32 if kind == pa.date32() else np.int64)
    return pa.array(whole, mask=is_null if is_null.any() else None).cast(kind)
