"""The user's table of patients: what its values are said to mean, and its empty cells."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.notes import Count, Note
from pipeline.settings.input import TOLERATED_REJECTS
from pipeline.stats import variables
from pipeline.stats.api.frames import Table, as_frame, one_row_each, refuse_totals
from pipeline.stats.api.input_values import check_quantity, is_event, reads_as_unknown, spelling
from pipeline.stats.api.roles import Roles
from pipeline.stats.formula.terms import MISSING_LEVEL
from pipeline.stats.rating.strata import stratum_levels
from pipeline.wording import listed

Missing = Literal["fill", "drop", "stop"]
_LEFT_OUT = "those rows are left out"

Values = str | float | Iterable[str | float] | None


@dataclass(frozen=True)
class Patients:
    """The usable rows, and an account of the others."""

    frame: pd.DataFrame
    """Without empty cells, in an order that depends on the rows' values alone. The index is `row`."""
    missing_values: pd.DataFrame
    """column, missing, treatment: a row per column with empty cells."""
    rejects: pd.DataFrame
    """row, reason."""
    is_filled: pd.DataFrame
    """The cells of `frame` that were empty, in the columns that have any."""
    left_out: pd.DataFrame
    """By hospital: its rejects who `died`, `survived` or have an `unknown` outcome."""
    strata: pd.DataFrame
    """The levels of every row, rejects too, by `row`. They are never filled in."""

    def without(self, roles: Roles, hospitals: pd.Series) -> "Patients":
        """These hospitals' rows become rejects, and the others' empty cells are filled without them."""
        is_out = self.frame[roles.hospital].isin(hospitals)
        if not is_out.any():
            return self
        unrated = pd.DataFrame({"row": self.frame.index[is_out], "reason": "its hospital is not rated"})
        rejects = pd.concat([self.rejects, unrated]).sort_values("row", ignore_index=True)
        return replace(self, frame=self.frame[~is_out], rejects=rejects, is_filled=self.is_filled[~is_out]).refilled()

    def refilled(self, is_source: np.ndarray | None = None) -> "Patients":
        """With empty cells filled anew, from all rows or from those marked."""
        frame, account = self.frame.copy(deep=False), self.missing_values
        treatments = dict.fromkeys(account["column"], _LEFT_OUT) | _fill(frame, self.is_filled, is_source)
        account = account.assign(treatment=pd.array(list(treatments.values()), dtype="str"))
        order = _order_by_values(frame)
        return replace(self, frame=frame.take(order), missing_values=account, is_filled=self.is_filled.take(order))

    def notes(self) -> Iterator[str]:
        rows = len(self.frame) + len(self.rejects)
        for name, count, treatment in self.missing_values.to_numpy():
            yield Note("{} is missing in {} of {}: {}.", name, Count(count, of=rows), Count(rows, "row"), treatment)


def read_patients(
    table: Table,
    roles: Roles,
    max_reject_share: float,
    missing: Missing = "fill",
    notes: list[str] | None = None,
    **stated: Any,
) -> tuple[Patients, list[str]]:
    """From a caller's table to a row for each usable patient. `stated` are the keywords of `Meanings.checked`.

    Notes on how values were read are added to `notes` as they arise, so that a refusal can show them too.
    """
    frame, notes = as_frame(table), [] if notes is None else notes
    roles = roles.checked(frame)
    meanings = Meanings.checked(roles, **stated)
    frame = frame[list(dict.fromkeys([*roles.required, *roles.covariates, *roles.strata]))]
    frame = frame.astype(dict.fromkeys(roles.categorical, "category"))
    if roles.counts:
        if meanings.event or {roles.outcome, *roles.counts} & {*meanings.missing_value}:
            raise InputError("Grouped rows hold counts, so neither --event nor --missing-value applies to those.")
        counts = roles.event_counts(frame)
        refuse_totals(frame.drop(columns=[roles.outcome, *roles.counts]), roles.hospital, *counts)
        frame = one_row_each(frame, roles.outcome, *counts)
        roles = replace(roles, trials=None, non_events=None)
        notes.append("The table's rows are groups of patients. Every count of rows here is a count of patients.")
    frame, taken = meanings.applied(frame, roles)
    notes += taken
    return usable_patients(frame, roles, missing, max_reject_share), notes


def usable_patients(frame: pd.DataFrame, roles: Roles, missing: Missing, max_reject_share: float) -> Patients:
    """Leave out rows that lack a required column, and treat empty covariates as `missing` says."""
    if missing not in get_args(Missing):
        raise InputError(f"missing is {missing!r}. Use one of {', '.join(get_args(Missing))}.")
    frame = frame.set_axis(variables.row_numbers(frame.index))
    strata = pd.DataFrame({name: stratum_levels(frame[name]) for name in roles.strata}, frame.index)
    strata = strata[~strata.index.duplicated()]
    frame = frame[list(dict.fromkeys([*roles.required, *roles.covariates]))]
    is_empty = pd.DataFrame({name: _is_empty(frame[name]) for name in frame}, frame.index)
    counts = is_empty.sum()
    counts = counts[counts > 0]
    for name in counts.index:
        if missing == "stop":
            remedy = f"Empty in all: {listed([f'{other} ({count:,})' for other, count in counts.items()])}. "
            variables.refuse(frame[name], is_empty[name], "is empty", f"{remedy}Set missing to fill or drop.")
        if counts[name] == len(frame):
            raise InputError(f"Column '{name}' is empty in every row. Fill it in, or name another column.")
    _check_reject_share(frame, roles.hospital, is_empty[roles.required], max_reject_share)

    decisive = is_empty if missing == "drop" else is_empty[roles.required]
    is_rejected = decisive.any(axis=1).to_numpy()
    reasons = [f"{name} is empty" for name in decisive.columns[decisive.to_numpy()[is_rejected].argmax(1)]]
    rejects = pd.DataFrame({"row": frame.index[is_rejected], "reason": pd.array(reasons, dtype="str")})
    is_placed = is_rejected & ~is_empty[roles.hospital]
    left_out = _outcome_counts(frame[is_placed], roles, is_empty.loc[is_placed, roles.outcome])
    frame, is_empty = frame[~is_rejected], is_empty[~is_rejected]
    if frame.empty:
        raise InputError("No row is complete enough to use. Check the table, and the columns you named.")
    treatments = dict.fromkeys(counts.index, _LEFT_OUT) | _fill(frame, is_empty)
    _read_values(frame, roles)
    account = pd.DataFrame(
        {"column": counts.index, "missing": counts.to_numpy(), "treatment": list(treatments.values())}
    )
    account = account.astype({"column": "str", "missing": "int64", "treatment": "str"})
    order = _order_by_values(frame)
    return Patients(frame.take(order), account, rejects, is_empty.loc[:, is_empty.any()].take(order), left_out, strata)


def _outcome_counts(rows: pd.DataFrame, roles: Roles, is_unknown: pd.Series) -> pd.DataFrame:
    died = pd.Series(False, rows.index)
    died[~is_unknown] = variables.outcomes(rows.loc[~is_unknown, roles.outcome]).astype(bool)
    counts = pd.DataFrame({"died": died, "survived": ~died & ~is_unknown, "unknown": is_unknown})
    return counts.groupby(variables.as_text(rows[roles.hospital])).sum()


def _order_by_values(frame: pd.DataFrame) -> np.ndarray:
    """The same whether a number is stored as an integer or a float, so that every sum rounds alike."""
    hashes = np.zeros(len(frame), np.uint64)
    for _, column in frame.items():
        values = (
            variables.numbers(column) + np.float64(0)
            if variables.is_numeric(column)
            else variables.factorize(column)[0]
        )
        hashes = pd.util.hash_array(hashes ^ pd.util.hash_array(values))
    return np.argsort(hashes, kind="stable")


def _is_empty(column: pd.Series) -> np.ndarray:
    """Blank text counts, as SAS and Stata store missing text that way."""
    if variables.is_numeric(column):
        return np.isnan(variables.numbers(column))
    codes, values = pd.factorize(column)
    return np.array([*(not str(value).strip() for value in values.tolist()), True])[codes]


def _check_reject_share(frame: pd.DataFrame, hospital: str, is_empty: pd.DataFrame, max_share: float) -> None:
    """Hospitals with far more rejects than most are judged on their own, and do not stop the others."""
    is_rejected = is_empty.any(axis=1)
    if is_rejected.any():
        by_hospital = is_rejected.groupby(frame[hospital].mask(is_empty[hospital]))
        is_rejected = is_rejected[~(by_hospital.transform("mean") > max_share + 3 * by_hospital.mean().median())]
    if is_rejected.sum() > max(max_share * len(is_rejected), TOLERATED_REJECTS):
        name = is_empty.sum().idxmax()
        variables.refuse(
            frame[name],
            is_empty[name],
            "is empty",
            f"Over {max_share:.0%} of the rows would be left out. Fill them in, or raise [input] max_reject_share.",
        )


def _fill(frame: pd.DataFrame, is_empty: pd.DataFrame, is_source: np.ndarray | None = None) -> dict[str, str]:
    """Returns how each column was treated."""
    treatments = {}
    for name in is_empty.columns[is_empty.any()]:
        frame[name], treatments[name] = _filled(frame[name].mask(is_empty[name]), is_source)
    return treatments


def _filled(column: pd.Series, is_source: np.ndarray | None) -> tuple[pd.Series, str]:
    if variables.is_numeric(column):
        values = pd.Series(variables.numbers(column), column.index, dtype=float)
        median = (values if is_source is None else values[is_source]).median()
        return values.fillna(median), f"filled with the median, {median:g}"
    texts = variables.as_text(column.astype(object).fillna(MISSING_LEVEL))
    return texts, f"given a level of their own, {MISSING_LEVEL}"


def _read_values(frame: pd.DataFrame, roles: Roles) -> None:
    """Refuse bad values while the rows are in the user's order, so that a message names the first."""
    frame[roles.outcome] = variables.outcomes(frame[roles.outcome])
    for name in filter(lambda name: name is not None, (roles.hospital, roles.division)):
        frame[name] = variables.as_text(frame[name])
    for name in (*roles.covariates, *filter(None, [roles.offset])):
        if variables.is_numeric(frame[name]):
            variables.refuse_non_finite(frame[name])
    if roles.expected is not None:
        column = frame[roles.expected]
        risk = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        remedy = "Give each patient's probability as a proportion, not in percent."
        variables.refuse(column, ~((risk >= 0) & (risk <= 1)), "is not a number from 0 to 1", remedy)
        frame[roles.expected] = risk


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
        if stray := [name for name in blanks if name not in (*roles.required, *roles.covariates, *roles.strata)]:
            raise InputError(f"--missing-value names {stray[0]}, which is not among the columns used. Correct it.")
        if meanings.survived and not meanings.event:
            raise InputError("--survived needs --event. Name the value that means death.")
        stated = [*set(meanings.event), *set(meanings.survived), *set(blanks.get(roles.outcome, []))]
        if twice := [text for text in stated if stated.count(text) > 1]:
            raise InputError(f"The outcome {twice[0]!r} is given two meanings. Keep one.")
        return meanings

    def is_missing(self, column: pd.Series) -> np.ndarray:
        texts = self.missing_value.get(column.name)
        return _is_empty(_blanked(column, texts.__contains__, []) if texts else column)

    def outcomes(self, frame: pd.DataFrame, roles: Roles) -> np.ndarray:
        """1 for an event, NaN where it is unknown, and otherwise 0. Nothing is doubted."""
        codes, values = pd.factorize(frame[roles.outcome])
        stated, blanks = {*self.event, *self.survived}, self.missing_value.get(roles.outcome, ())

        def meaning(text: str) -> float:
            if text in blanks or (reads_as_unknown(text) and text not in stated):
                return np.nan
            return text in self.event if self.event else variables.OUTCOME_WORDS.get(text, 0)

        return np.array([*(meaning(spelling(value)) for value in values.tolist()), np.nan], np.float32)[codes]

    def applied(self, frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, list[str]]:
        """The frame with its missing values empty and its events as 1, and notes. A doubt raises an InputError."""
        frame, notes = frame.copy(deep=False), list[str]()
        for name, texts in self.missing_value.items():
            frame[name] = _blanked(frame[name], texts.__contains__, notes)
        outcome = frame[roles.outcome]
        if not variables.is_numeric(outcome):
            stated = {*self.event, *self.survived}
            outcome = _blanked(outcome, lambda text: reads_as_unknown(text) and text not in stated, notes)
        if self.event:
            outcome = is_event(outcome, frame[roles.hospital], self.event, self.survived)
        codes, values = pd.factorize(outcome)
        texts = [spelling(value) for value in values.tolist()]
        frame[roles.outcome] = outcome if variables.is_numeric(outcome) else np.array([*texts, None], object)[codes]
        died = np.array([*(variables.OUTCOME_WORDS.get(text, np.nan) for text in texts), np.nan])[codes]
        for name in roles.covariates:
            if not variables.is_numeric(frame[name]):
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
    if words := sorted({variables.label(value).strip() for value in values[is_blank[:-1]].tolist()} - {""}):
        rows = Count(is_blank[codes].sum(), "row", of=len(column))
        notes.append(Note("Took {} in {} of {} as missing.", listed(words), rows, str(column.name)))
    return column.mask(is_blank[codes])
