"""Which of the user's columns holds what."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats.api.frames import event_counts
from pipeline.stats.api.input_values import check_categories
from pipeline.stats.formula.parsing import Formula
from pipeline.stats.models.design import INTERCEPT
from pipeline.wording import suggestion


@dataclass(frozen=True)
class Roles:
    """Which column holds what."""

    outcome: str
    hospital: str
    covariates: Sequence[str]
    """With a formula, the columns that it reads."""
    division: str | None = None
    expected: str | None = None
    strata: Sequence[str] = ()
    offset: str | None = None
    trials: str | None = None
    non_events: str | None = None
    """Grouped rows have this or `trials`."""
    formula: Formula | None = None

    @classmethod
    def of(
        cls, formula: str | None = None, covariates: Sequence[str] = (), strata: Sequence[str] = (), **named: Any
    ) -> Self:
        """From the caller's keywords or flags, where None is one that was not given."""
        named, parsed = {role: name for role, name in named.items() if name is not None}, None
        covariates, strata = ([names] if isinstance(names, str) else list(names) for names in (covariates, strata))
        if formula is not None:
            parsed = Formula.parse(formula)
            if covariates:
                raise InputError("There are both a formula and covariates. Put every risk factor into the formula.")
            covariates = parsed.columns
            for role, name in parsed.named.items():
                if named.setdefault(role, name) != name:
                    raise InputError(f"The {role} is '{named[role]}', but '{name}' in the formula. Name it once.")
            if "trials" in named and "non_events" in named:
                raise InputError("The formula's cbind() gives each row's patients already. Leave out the trials.")
        for role in ("outcome", "hospital"):
            if role not in named:
                raise InputError(
                    f"No column is named as the {role}. Give --{role} ({role}= in Python), or a formula such as "
                    "'died ~ age + (1 | hospital)'."
                )
        return cls(covariates=covariates, strata=strata, formula=parsed, **named)

    @property
    def counts(self) -> list[str]:
        """The column that says how many patients a row stands for, if rows are grouped."""
        return [name for name in (self.trials, self.non_events) if name is not None]

    @property
    def categorical(self) -> list[str]:
        return self.formula.categorical if self.formula else []

    @property
    def model(self) -> Formula:
        return (self.formula or Formula.of_columns(self.covariates)).with_offset(self.offset)

    def event_counts(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """The events and the patients in each grouped row."""
        keys = [self.hospital, *filter(None, [self.division]), *self.covariates, *self.strata]
        return event_counts(frame, self.outcome, self.trials, self.non_events, list(dict.fromkeys(keys)))

    @property
    def required(self) -> list[str]:
        """The columns without which a row cannot be used."""
        named = (self.hospital, self.outcome, self.division, self.expected, self.offset, *self.counts)
        return [name for name in named if name is not None]

    def checked(self, frame: pd.DataFrame) -> Self:
        """Each column exists once and has one role, though a covariate may be the division, the risk or a stratum.

        A covariate that is not numeric holds categories.
        """
        covariates, strata = self.covariates, self.strata
        for names in (
            [*self.required, *strata],
            [self.outcome, self.hospital, *filter(None, [self.non_events]), *covariates],
        ):
            if repeated := [name for name, count in Counter(names).items() if count > 1]:
                raise InputError(f"Column '{repeated[0]}' is named twice. Give each column one role.")
        if INTERCEPT in covariates:
            raise InputError(f"Every model has the term '{INTERCEPT}'. Leave that column out, or rename it.")
        require_columns(frame, [*self.required, *covariates, *strata])
        for name in covariates:
            if name not in (self.division, self.expected, *self.categorical):
                check_categories(frame[name])
        return self


def require_columns(frame: pd.DataFrame, names: Iterable[str]) -> None:
    present = Counter(frame.columns)
    for name in names:
        if present[name] > 1:
            raise InputError(f"{present[name]} columns are called '{name}'. Rename all but one.")
        if not present[name]:
            hint = suggestion(str(name), [str(column) for column in present], quote="'")
            raise InputError(f"There is no column '{name}'. {hint}")
