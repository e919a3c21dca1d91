"""The events that a measure can count: the names of their columns, and their words.

Code and sentences are written for death. Another event stores two columns under its own names, and rewords the
sentences that are about the outcome.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from pipeline.notes import Note, Part


@dataclass(frozen=True, eq=False)
class Event:
    name: str
    columns: Mapping[str, str] = field(default_factory=dict)
    """The stored name of each column that has another."""
    phrases: Mapping[str, str] = field(default_factory=dict)

    def worded(self, text: str) -> str:
        """For our own sentences only. A word that is part of a file's or column's name stays."""
        if not self.phrases:
            return text
        if isinstance(text, Note):
            return Note.of_parts(map(self._part, text.parts))
        choices = "|".join(map(re.escape, sorted(self.phrases, key=len, reverse=True)))
        return re.sub(rf"(?<![\w/.])(?:{choices})(?![\w/]|\.\w)", self._phrase, text, flags=re.IGNORECASE)

    def _phrase(self, found: re.Match[str]) -> str:
        own = self.phrases.get(found[0]) or self.phrases.get(found[0].lower(), found[0])
        return own[0].upper() + own[1:] if found[0][0].isupper() else own

    def _part(self, part: Part) -> Any:
        if isinstance(part, str):
            return self.worded(part)
        return part | {"text": self.worded(part["text"]), "noun": self.worded(part["noun"])}


DEATH = Event("death")
READMISSION = Event(
    "readmission",
    {"died": "readmitted", "deaths": "readmissions"},
    {
        "death": "readmission",
        "deaths": "readmissions",
        "mortality": "readmission",
        "in death": "in a readmission",
        "die": "are readmitted",
        "dies": "is readmitted",
        "were expected to": "were expected",
        "would die": "would be readmitted",
        "died": "were readmitted",
        "Died": "Readmitted",
        "patient died": "patient was readmitted",
        "a patient who died": "a patient who was readmitted",
        "one who lived": "one who was not",
        "survived": "was not readmitted",
        "survivors": "other patients",
        "mortality ratio": "excess readmission ratio",
        "standardized mortality ratio": "excess readmission ratio",
        "SMR": "ERR",
        "SMRs": "ERRs",
        "RSMR": "RSRR",
    },
)
EVENTS = {event.name: event for event in (DEATH, READMISSION)}
