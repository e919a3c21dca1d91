"""Reading an outcome's values as death, survival or unknown. A value that could be another of these ends the run."""

import re
import shlex
from collections.abc import Collection

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats import columns
from pipeline.stats.quantities import CHANCE, is_sentinel
from pipeline.wording import DIED, YES, listed, nearest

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


def spelling(value: object) -> str:
    """A value without its case and padding. A number reads the same however it is stored."""
    text = " ".join(columns.label(value).casefold().split())
    return columns.label(float(text.replace(",", "."))) if re.fullmatch(r"-?\d{1,15}([.,]\d+)?", text) else text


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
    written = {text: columns.label(value) for text, value in zip(texts, values.tolist(), strict=True)}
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
