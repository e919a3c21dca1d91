"""Matching words as people spell them, and putting names and counts into sentences."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterable
from datetime import date
from functools import lru_cache

YES, NO = ("1", "y", "yes", "t", "true"), ("0", "n", "no", "f", "false")
DIED, SURVIVED = ("died", "dead", "deceased", "expired"), ("alive", "survived")
BASIS_WORDS = {
    "joint": "the joint model",
    "rsmr": "the source's RSMR",
    "observed_expected": "observed over expected deaths",
}
_MOST_LISTED = 12


@lru_cache(maxsize=20_000)
def plain(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", name).casefold())


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` most resembles, if any comes close."""
    spellings = {plain(option): option for option in known}
    close = difflib.get_close_matches(plain(name), spellings, n=1, cutoff=cutoff)
    return spellings[close[0]] if close else None


def suggestion(name: str, known: Collection[str], otherwise: str = "", quote: str = "") -> str:
    """A sentence that points to the right spelling; if none is close, `otherwise` or else the choices."""
    close = nearest(name, known)
    return f"Did you mean {quote}{close}{quote}?" if close else otherwise or f"Use one of: {listed(known)}."


def counted(count: int, noun: str) -> str:
    """`1 row`, `1,200 rows`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str]) -> str:
    """The first few names, and how many more there are."""
    every = list(names)
    more = len(every) - _MOST_LISTED
    return ", ".join(every[:_MOST_LISTED]) + (f" and {more:,} more" if more > 0 else "")


def day_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def span_words(first: date, last: date) -> str:
    return f"{day_words(first)} to {day_words(last)}"
