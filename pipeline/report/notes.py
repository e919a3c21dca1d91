"""A run's notes, without the small counts in them."""

import re
from collections.abc import Iterable

WITHHELD = "[withheld]"

_WHOLE = r"\d{1,3}(?:,\d{3})+|\d+"
_NOT_PATIENTS = (
    "hospital|division|count(?:y|ie)|state|file|column|term|indicator|hour|day|month|year|more"
    "|(?:deaths|survivors) per term|of its quantitie"
    "|January|February|March|April|May|June|July|August|September|October|November|December"
)
_FIGURE = re.compile(
    rf"(?P<harmless>\b0 (?:and|to) 1\b|\bday 30\b|(?:{_WHOLE})(?: of (?:{_WHOLE}))? (?:{_NOT_PATIENTS})s?\b)"
    rf"|(?P<share>\d+(?:\.\d+)?%)"
    rf"|(?<![\w.\-/\[])(?P<count>{_WHOLE})(?: of (?:the )?(?P<whole>{_WHOLE}))?(?![\w\]]|[.\-/]\w)"
)


def masked(note: str, limit: int, secret_words: Iterable[str] = ()) -> str:
    """Any small whole number is taken for a count of patients, unless its noun says otherwise.

    A note with such a count loses its other figures too, as does one that uses any of `secret_words`.
    """
    is_telling = not set(secret_words).isdisjoint(re.findall(r"\w+", note)) or any(
        1 <= count <= limit for figure in _FIGURE.finditer(note) for count in _counts(figure)
    )
    return _FIGURE.sub(lambda figure: figure["harmless"] or WITHHELD, note) if is_telling else note


def _counts(figure: re.Match[str]) -> list[int]:
    """The counts that a figure states: `7 of 9` also states the other 2."""
    numbers = [int(text.replace(",", "")) for text in (figure["count"], figure["whole"]) if text]
    return [*numbers, numbers[1] - numbers[0]] if len(numbers) == 2 else numbers
