"""Refusing the values of a user's table that could be misread.

Text may hold quantities or dates in place of categories. Numbers may be codes, or a sentinel such as 999. An outcome's
value may mean death, survival or unknown.
"""

import re
import shlex
from collections.abc import Collection

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression
from scipy.special import chdtrc, xlogy

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.wording import DIED, YES, listed, nearest

MOST_NUMERIC_LEVELS = 20
"""Text with more different numbers than this is a quantity, unless the user says that it is not."""

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}"
    rf"|\d\d?\W*{_MONTH}\W*(?:\d\d){{1,2}}|{_MONTH}\W+\d\d?\W+(?:\d\d){{1,2}})(?:[ t:]\d.*)?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"\W*\d[\d\W]*(?:e[+-]?\d+|[^\W\d][^\d\s]{0,9})?", re.IGNORECASE)
"""Digits with any signs and separators, and perhaps a unit: 70, 1,5, <0.2, 120 +, 08:30, 1.6 mmol/L."""
_PADDED_CODE = re.compile(r"0\d+(?:\.\d+)?")
AS_CATEGORIES = "If each value is a category, name the column in --categorical, or give it pandas' category type."

CHANCE = 1e-5

_SENTINEL = re.compile(r"-?(?:9+(?:\.9+)?|9+[678]|8{2,}|7{2,}|6{3,})|-[178]")
_REPEATS, _GAP_IN_STEPS, _GAP_IN_RANGES, _SPIKE = 3, 4, 3, 10
_NEIGHBOURS = 5

_CODE_NAMES = {
    *("drg", "msdrg", "aprdrg", "icd", "ccs", "mdc", "cpt", "hcpcs", "dx", "diagnosis", "procedure", "specialty"),
    *("zip", "zipcode", "fips", "county", "region", "race", "ethnicity", "payer", "code", "cd", "id", "type"),
}
_QUANTITY_NAMES = {
    *("severity", "soi", "risk", "rom", "score", "scale", "grade", "stage", "class", "level", "index", "weight"),
    *("n", "no", "num", "number", "count", "total", "age", "year", "years", "months", "days", "hours", "time"),
    *("since", "to", "at", "from", "per", "of", "quartile", "quintile", "decile"),
}
_COMMON, _TESTED, _MOST_CODES = 5, 20, 1000
_SPARSE, _UNEXPLAINED = 0.1, 0.25

_DEATH = re.compile(
    rf"\b(?:{'|'.join(DIED)}|die|dies|deaths?|decedent|dec|exp|expire|expiration|fatal\w*|mortality|morgue|mortuary"
    r"|funeral|coroner|autopsy|doa|dod|passed away|non ?survivor|(?:did )?not (?:survived?|alive))\b"
)
_NO_DEATH = re.compile(r"\b(?:no|not|non|never|without) (?!surviv|alive)")
_SURVIVAL = re.compile(r"\b(?:alive|living|survived|home|transfer\w*|destination|facility|institution)\b")
_UNKNOWN = (
    r"unk|unkn|unknown|missing|pending|blank|tbd|n a|n k|nk|ltfu|lost(?: to)? follow ?up|do(?:n t| not) know"
    r"|un(?:available|certain|clear|coded|determined|documented|recorded|reported|specified)"
    r"|not(?: yet)? (?:available|ascertained|coded|collected|determined|documented|entered|given|known|provided"
    r"|recorded|reported|specified|stated)|no (?:data|information|record)"
    r"|still (?:an? |in )?(?:patient|inpatient|hospital)|not(?: yet)? discharged"
)
_ONLY_UNKNOWN = re.compile(
    rf"(?:(?:\d+|outcome|vital|discharge|status|disposition|data|information|is) )*(?:(?:{_UNKNOWN})(?: or | |$))+"
    r"(?:outcome|vital status|status|data)?"
)
_PARTLY_UNKNOWN = re.compile(rf"\b(?:{_UNKNOWN}|invalid|censored)\b")
_PUNCTUATION = re.compile(r"\?+|-{2,}|[–—]|\.[a-z_]?|#n/a|<na>|na|nan|null")
# UB-04 discharge statuses.
_DEATH_STATUSES, _STILL_A_PATIENT = {"20", "40", "41", "42"}, "30"
_LEAST_EXPECTED = 3


def check_categories(column: pd.Series) -> None:
    """Refuse a covariate that would get a term for each value of a quantity, or for each day."""
    if variables.is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    codes, values = pd.factorize(column)
    texts = [variables.label(value).strip() for value in values.tolist()]
    is_quantity = [bool(_QUANTITY.fullmatch(text)) for text in texts]
    kind = pd.api.types.infer_dtype(values)
    if kind.startswith(("date", "time")) or 2 * sum(bool(_DATE.fullmatch(text)) for text in texts) > len(texts):
        raise InputError(
            f"Column '{column.name}' holds dates or times, and each would be a model term. Turn it into a number, "
            f"such as the days since the first, or into a few periods. {AS_CATEGORIES}"
        )
    is_many = sum(is_quantity) > MOST_NUMERIC_LEVELS and not any(map(_PADDED_CODE.fullmatch, texts))
    if is_many or kind.startswith("mixed"):
        remedy = f"Store the column as plain numbers, with empty cells for the unknown. {AS_CATEGORIES}"
        is_word = np.array([*(bool(text) and not found for text, found in zip(texts, is_quantity, strict=True)), False])
        variables.refuse(column, is_word[codes], "holds both numbers and text, with text", remedy)
        raise InputError(f"Column '{column.name}' holds numbers as text, and each would be a model term. {remedy}")


def is_sentinel(value: float) -> bool:
    """One of the numbers that customarily stand for not recorded: 9, 99, 999.9, 998, 888, -1, -99 and the like."""
    return bool(_SENTINEL.fullmatch(variables.label(value)) or _SENTINEL.fullmatch(f"{value:g}"))


def check_quantity(column: pd.Series, died: np.ndarray, hospital: pd.Series) -> None:
    """`died` is NaN where it is unknown."""
    numbers = variables.numbers(column).astype(float)
    is_known = np.isfinite(numbers)
    values, positions, counts = np.unique(numbers[is_known], return_inverse=True, return_counts=True)
    # Two values make the same model, whatever they mean.
    if len(values) < 3:
        return
    name = shlex.quote(str(column.name))
    as_they_are = f"If the numbers are quantities as they stand, add --continuous {name} (continuous= in Python)."
    is_whole = bool((values == values.round()).all())
    why = "its name says so" if is_whole and _is_named_as_code(str(column.name)) else ""
    if not why and (sentinels := _sentinels(values, counts)):
        labels = [f"{value:.12g}" for value in sentinels]
        raise InputError(
            f"Column '{column.name}' holds {listed(labels)}, apart from its other numbers, which often stands for not "
            f"recorded. If so, add {' '.join(f'--missing-value {name}={label}' for label in labels)} "
            f"(missing_value= in Python). {as_they_are}"
        )
    if not why and is_whole:
        if _are_scattered(values, counts):
            why = "it repeats a few numbers that lie far apart"
        elif _risk_zigzags(positions, died[is_known]):
            why = "mortality jumps up and down from one number to the next"
        # So does a hospital's own number of beds.
        if why and column.groupby(pd.factorize(hospital)[0]).nunique().max() == 1 < hospital.nunique():
            return
    if why:
        raise InputError(
            f"Column '{column.name}' seems to hold codes, as {why}, and would get one slope for all of them. "
            f"{AS_CATEGORIES} {as_they_are}"
        )


def _is_named_as_code(name: str) -> bool:
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return bool(words) and words[-1] in _CODE_NAMES and _QUANTITY_NAMES.isdisjoint(words)


def _sentinels(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """Those that the other values do not lead up to."""
    found = [*_beyond(values, counts), *_beyond(values[::-1], counts[::-1])]
    # A scale that merely runs on to -1 thins out towards it.
    if values[0] < 0 <= values[1] and len(values) > _NEIGHBOURS and is_sentinel(values[0]):
        thins_out = values[0] == -1 and values[1] == 0 and counts[0] < counts[1] < counts[2]
        found += [] if thins_out else [values[0]]
    for at in np.flatnonzero((counts >= _SPIKE) & (np.abs(values) > 900)).tolist():
        around = np.delete(counts[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1], min(at, _NEIGHBOURS))
        if is_sentinel(values[at]) and counts[at] >= _SPIKE * around.max():
            found.append(values[at])
    return sorted(set(found))


def _beyond(values: np.ndarray, counts: np.ndarray) -> list[float]:
    """The last of the ordered values, if they look like sentinels and a gap sets them apart."""
    first = len(values)
    while first > 1 and is_sentinel(values[first - 1]):
        first -= 1
    for start in range(max(first, 2), len(values)):
        rest, gap = values[:start], abs(values[start] - values[start - 1])
        step = np.abs(np.diff(rest[-_NEIGHBOURS:])).max()
        is_repeated = counts[start:].sum() >= _REPEATS and gap >= _GAP_IN_STEPS * step
        if is_repeated or (abs(values[start]) > 90 and gap > _GAP_IN_RANGES * np.ptp(rest)):
            return list(values[start:])
    return []


def _are_scattered(values: np.ndarray, counts: np.ndarray) -> bool:
    """Nearly all rows hold a few long numbers, which are neither round nor evenly spaced as doses are."""
    is_common = counts >= _COMMON
    common = values[is_common]
    if len(common) < 3 or counts[is_common].sum() < 0.9 * counts.sum() or not 100 <= np.median(common) < 2**53:
        return False
    step = np.gcd.reduce(np.diff(common).astype(np.int64))
    return bool(len(common) < _SPARSE * np.ptp(common) / step and np.mean(common % 5 == 0) < 0.75)


def _risk_zigzags(positions: np.ndarray, died: np.ndarray) -> bool:
    """Whether a rate for each value fits far better than any curve that rises, falls or turns once."""
    is_known = ~np.isnan(died)
    rows, deaths = np.bincount(positions[is_known]), np.bincount(positions[is_known], died[is_known])
    is_tested = rows >= _TESTED
    if not 3 < is_tested.sum() <= _MOST_CODES or rows[is_tested].sum() < 0.8 * rows.sum():
        return False
    rows, deaths = rows[is_tested], deaths[is_tested]
    rates = deaths / rows

    def deviance(fitted: np.ndarray) -> float:
        def likelihood(rate: np.ndarray) -> np.ndarray:
            return np.asarray(xlogy(deaths, rate) + xlogy(rows - deaths, (1 - rate).clip(0)))

        return float(2 * (likelihood(rates) - likelihood(fitted)).sum())

    def curve(turn: int, rises: bool) -> np.ndarray:
        halves = (slice(turn), rises), (slice(turn, None), not rises)
        return np.concatenate([isotonic_regression(rates[at], weights=rows[at], increasing=up).x for at, up in halves])

    misfit = min(deviance(curve(turn, rises)) for turn in range(1, len(rows)) for rises in (True, False))
    total, freedom = deviance(np.array(deaths.sum() / rows.sum())), len(rows) - 1
    return bool(chdtrc(freedom, misfit) < CHANCE and misfit - freedom > _UNEXPLAINED * (total - freedom))


def spelling(value: object) -> str:
    """A value without its case and padding. A number reads the same however it is stored."""
    text = " ".join(variables.label(value).casefold().split())
    return variables.label(float(text.replace(",", "."))) if re.fullmatch(r"-?\d{1,15}([.,]\d+)?", text) else text


def reads_as_unknown(text: str) -> bool:
    return not text or bool(_PUNCTUATION.fullmatch(text) or _ONLY_UNKNOWN.fullmatch(_words(text)))


def is_event(outcome: pd.Series, hospital: pd.Series, events: Collection[str], survived: Collection[str]) -> pd.Series:
    """1 where the outcome is one of `events`, and 0 for any other value that cannot be a death or unknown."""
    codes, values = pd.factorize(outcome)
    texts = [spelling(value) for value in values.tolist()]
    if pd.api.types.is_bool_dtype(outcome.dtype):
        events = [{"1": "true", "0": "false"}.get(event, event) for event in events]
    if not set(events) & set(texts):
        raise InputError(f"no row of {outcome.name} reads {' or '.join(map(repr, events))}. Correct --event.")
    died = pd.Series(np.array([*(text in events for text in texts), np.nan], float)[codes], outcome.index)
    written = {text: variables.label(value) for text, value in zip(texts, values.tolist(), strict=True)}
    others = sorted(set(texts) - {*events, *survived})
    local = {texts[code] for code in _only_where_none_die(codes, died.to_numpy(), hospital)}
    for doubtful, reading, flag in (
        ([text for text in others if _reads_as_death(text, events)], "also reads as a death", "--event "),
        ([text for text in others if text in local], "is used only by hospitals without any death", "--event "),
        (
            [text for text in others if _may_be_unknown(text, events)],
            "may mean that the outcome is unknown",
            f"--missing-value {shlex.quote(str(outcome.name))}=",
        ),
    ):
        if doubtful:
            first = shlex.quote(written[doubtful[0]])
            raise InputError(
                f"In column '{outcome.name}', {listed(repr(written[text]) for text in doubtful)} {reading}, and would "
                f"count as survival. Add {flag}{first}, or --survived {first} if those patients lived. "
                "In Python, the keywords event, survived and missing_value take lists of values."
            )
    return died.rename(outcome.name)


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", text))


def _reads_as_death(text: str, events: Collection[str]) -> bool:
    if any(text in group and group.intersection(events) for group in (set(YES), _DEATH_STATUSES)):
        return True
    words = _words(text)
    spelt = [_words(event) for event in events if re.search(r"[^\W\d_]", event)]
    found = _DEATH.search(words) or next(
        filter(None, (re.search(rf"\b{re.escape(event)}\b", words) for event in spelt if len(event) > 1)), None
    )
    if found:
        return not _NO_DEATH.search(words[: found.end()])
    return words in spelt or (len(words) > 3 and nearest(words, [*spelt, *DIED], cutoff=0.85) is not None)


def _may_be_unknown(text: str, events: Collection[str]) -> bool:
    if re.fullmatch(r"-?\d+", text):
        if _DEATH_STATUSES.intersection(events):
            return text == _STILL_A_PATIENT or (is_sentinel(float(text)) and text != "9")
        return is_sentinel(float(text))
    if text in ("u", "-"):
        return "+" not in events
    return bool(_PARTLY_UNKNOWN.search(_words(text)) and not _SURVIVAL.search(_words(text)))


def _only_where_none_die(codes: np.ndarray, died: np.ndarray, hospital: pd.Series) -> list[int]:
    """The values that could be some hospitals' own word for a death, in any language or code."""
    rows = pd.DataFrame({"code": codes, "died": died, "hospital": pd.factorize(hospital)[0]})[codes >= 0]
    rows["is_deathless"] = rows.groupby("hospital")["died"].transform("sum") == 0
    rows["volume"] = rows.groupby("hospital")["died"].transform("size")
    values = rows.groupby("code")["is_deathless"].agg(["all", "size"])
    reach = rows.drop_duplicates(["code", "hospital"]).groupby("code")["volume"].sum()
    is_local = values["all"] & (rows["is_deathless"].mean() ** values["size"] < CHANCE)
    return list(values.index[is_local & (reach * rows["died"].mean() >= _LEAST_EXPECTED)])
