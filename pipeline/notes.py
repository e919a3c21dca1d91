"""Sentences for the user that know which of their figures count patients, so that a report can withhold those.

    Note("{}: {} of {} begin after death.", file, Count(late, of=total), Count(total, "claim"))

A note is its plain sentence wherever text is wanted. Joining or formatting it gives mere text again, in which every
number is presumed to count patients.
"""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from string import Formatter
from typing import Any, Self, TypedDict

from pipeline.wording import counted

LEAST_NAMED = 11
"""A code or level of fewer claims could point to a patient, so no note or model names it."""
_PARTS = "note_parts"
_NUMBER = re.compile(r"(?<![\w.\-/\[])(\d+(?:[,.]\d+)*%?)(?![\w\]]|[,.\-/]\w)")


class Figure(TypedDict):
    text: str
    noun: str
    """What stays of the text if the number is withheld. It is plural, as the singular would tell."""
    tells: list[int]
    """The counts of patients, claims, stays or rows that it states or would give away."""
    dispositions: list[str]
    """Those whose number of claims it would give away."""


Part = str | Figure


class Note(str):
    """`template` with each `{}` filled in turn. Text is taken to state no count, and a bare number to be one."""

    parts: list[Part]

    def __new__(cls, template: str, /, *fields: str) -> Self:
        parts: list[Part] = []
        values = iter(fields)
        for text, name, _, _ in Formatter().parse(template):
            parts += [text, *(() if name is None else _parts_of(next(values)))]
        return cls.of_parts(parts)

    @classmethod
    def of_parts(cls, parts: Iterable[Part]) -> Self:
        kept = [part for part in parts if part]
        note = str.__new__(cls, "".join(part if isinstance(part, str) else part["text"] for part in kept))
        note.parts = kept
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        return Note.of_parts, (self.parts,)


class Count(Note):
    """A number of patients, claims, stays, rows or their cells.

    `of` is its whole, where the note states that too. `beside` are counts that it would help to work out, as
    a total does its parts.
    """

    def __new__(
        cls,
        value: float,
        noun: str = "",
        *,
        of: float | None = None,
        beside: Iterable[float] = (),
        dispositions: Iterable[str] = (),
    ) -> Self:
        tells = [value, *beside, *(() if of is None else [of - value])]
        return cls.of_parts([_figure(_in_words(value, noun), noun, tells, dispositions)])


class Share(Note):
    """A count's share of its whole, in percent."""

    def __new__(cls, count: float, of: float, decimals: int = 0, *, dispositions: Iterable[str] = ()) -> Self:
        return cls.of_parts([_figure(f"{count / of:.{decimals}%}", "", [count, of - count], dispositions)])


class Other(Note):
    """A number of anything else, such as hospitals or files. `bounds` are counts that it would help to work out."""

    def __new__(cls, value: int, noun: str = "", *, bounds: Iterable[float] = ()) -> Self:
        return cls.of_parts([_figure(_in_words(value, noun), noun, bounds)])


def joined(separator: str, notes: Iterable[str]) -> Note:
    """As `separator.join`, for whole notes or pieces of one."""
    return Note.of_parts([part for note in notes for part in (separator, *typed(note).parts)][1:])


def about(name: str, note: str) -> Note:
    """A note under the name of its file."""
    return Note("{}: {}", name, typed(note))


def typed(note: str) -> Note:
    """The note, with the worst presumed of mere text, such as the notes that the first release stored.

    Each number may be a count or a part of the next, a share may be that of one patient, and any word may name a
    disposition. Any figure may give another away.
    """
    if isinstance(note, Note):
        return note
    pieces = _NUMBER.split(note)
    digits = [number.replace(",", "") for number in pieces[1::2]]
    counts = [int(number) for number in digits if number.isdigit()]
    tells = [*counts, *(first - second for first in counts for second in counts if first > second)]
    tells += [1 for number in digits if number.endswith("%")]
    words = re.findall(r"\w+", note)
    return Note.of_parts(_figure(piece, "", tells, words) if at % 2 else piece for at, piece in enumerate(pieces))


def masked(note: str, limit: int, withheld_dispositions: Collection[str] = ()) -> str:
    """Without the figures that tell a count from 1 to `limit`, or one that the flow of claims withholds."""

    def shown(part: Part) -> str:
        if isinstance(part, str):
            return part
        is_small = any(1 <= count <= limit for count in part["tells"])
        if is_small or any(name in withheld_dispositions for name in part["dispositions"]):
            return f"[withheld] {part['noun']}".rstrip()
        return part["text"]

    return "".join(map(shown, typed(note).parts))


def to_json(value: Mapping[str, Any]) -> dict[str, Any]:
    """Notes are stored as their sentences, wherever they lie in `value`. This adds their parts, by sentence."""
    return {**value, _PARTS: {str(note): note.parts for note in _notes_in(value)}}


def from_json(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The reverse of `to_json`. What was stored without parts stays mere text."""
    parts = stored.get(_PARTS, {})

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(restored, value))
        return Note.of_parts(parts[value]) if isinstance(value, str) and value in parts else value

    return {key: restored(value) if parts else value for key, value in stored.items() if key != _PARTS}


def _notes_in(value: Any) -> Iterator[Note]:
    if isinstance(value, Note):
        yield value
    elif isinstance(value, Mapping | list):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _notes_in(item)


def _parts_of(field: str | float) -> list[Part]:
    if isinstance(field, Note):
        return field.parts
    return [field] if isinstance(field, str) else Count(field).parts


def _in_words(value: float, noun: str) -> str:
    whole = round(float(value))
    return counted(whole, noun) if noun else f"{whole:,}"


def _figure(text: str, noun: str, tells: Iterable[float], dispositions: Iterable[str] = ()) -> Figure:
    counts = sorted({round(float(count)) for count in tells})
    return Figure(text=text, noun=noun and f"{noun}s", tells=counts, dispositions=sorted(dispositions))
