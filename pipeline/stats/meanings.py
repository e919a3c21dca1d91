"""What the user says that a table's values mean, applied before anything is taken at face value."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.notes import Count, Note
from pipeline.stats import columns
from pipeline.stats.events import is_event, reads_as_unknown, spelling
from pipeline.stats.patients import Roles
from pipeline.stats.quantities import check_quantity
from pipeline.wording import listed

Values = str | float | Iterable[str | float] | None


@dataclass(frozen=True)
class Meanings:
    """Values are held by their `spelling`."""

    event: list[str]
    survived: list[str]
    missing_value: dict[str, list[str]]
    continuous: list[str]

    @classmethod
    def checked(
        cls,
        roles: Roles,
        event: Values = None,
        survived: Values = None,
        missing_value: Mapping[str, Values] | None = None,
        continuous: str | Iterable[str] = (),
    ) -> Self:
        if not isinstance(missing_value or {}, Mapping):
            raise InputError("missing_value names no columns. Give it as {'severity': 999}.")
        blanks = {name: _spelt(values) for name, values in (missing_value or {}).items()}
        meanings = cls(
            _spelt(event), _spelt(survived), blanks, [continuous] if isinstance(continuous, str) else list(continuous)
        )
        if stray := [name for name in meanings.continuous if name not in roles.covariates]:
            raise InputError(f"--continuous names {stray[0]}, which is no covariate. Add it to --covariates.")
        if stray := [name for name in blanks if name not in (*roles.required, *roles.covariates)]:
            raise InputError(f"--missing-value names {stray[0]}, which is not among the columns used. Correct it.")
        if meanings.survived and not meanings.event:
            raise InputError("--survived needs --event. Name the value that means death.")
        stated = [*set(meanings.event), *set(meanings.survived), *set(blanks.get(roles.outcome, []))]
        if twice := [text for text in stated if stated.count(text) > 1]:
            raise InputError(f"The outcome {twice[0]!r} is given two meanings. Keep one.")
        return meanings

    def applied(self, frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[str]]:
        """The frame with its missing values empty and its events as 1, and notes. A doubt raises an InputError."""
        frame, notes = frame.copy(deep=False), list[str]()
        for name, texts in self.missing_value.items():
            frame[name] = _blanked(frame[name], texts.__contains__, notes)
        outcome = frame[roles.outcome]
        if not columns.is_numeric(outcome):
            stated = {*self.event, *self.survived}
            outcome = _blanked(outcome, lambda text: reads_as_unknown(text) and text not in stated, notes)
        if self.event:
            outcome = is_event(outcome, frame[roles.hospital], self.event, self.survived)
        codes, values = pd.factorize(outcome)
        texts = [spelling(value) for value in values.tolist()]
        frame[roles.outcome] = outcome if columns.is_numeric(outcome) else np.array([*texts, None], object)[codes]
        died = np.array([*(columns.OUTCOME_WORDS.get(text, np.nan) for text in texts), np.nan])[codes]
        for name in roles.covariates:
            if not columns.is_numeric(frame[name]):
                if name in self.continuous:
                    raise InputError(f"--continuous names {name}, which holds categories. Store it as numbers.")
            elif name not in (*self.continuous, roles.division, roles.expected):
                check_quantity(frame[name], died, frame[roles.hospital])
        return frame, notes


def _spelt(values: Values) -> list[str]:
    if values is None:
        return []
    return [
        spelling(value)
        for value in ([values] if isinstance(values, str) or not isinstance(values, Iterable) else values)
    ]


def _blanked(column: pd.Series, is_missing: Callable[[str], bool], notes: list[str]) -> pd.Series:
    codes, values = pd.factorize(column)
    is_blank = np.array([*(is_missing(spelling(value)) for value in values.tolist()), False])
    if words := sorted({columns.label(value).strip() for value in values[is_blank[:-1]].tolist()} - {""}):
        rows = Count(is_blank[codes].sum(), "row", of=len(column))
        notes.append(Note("Took {} in {} of {} as missing.", listed(words), rows, str(column.name)))
    return column.mask(is_blank[codes])
