"""A formula's terms as columns of the patients' frame, with the levels and knots that were learnt from some patients.

Indicators stay sparse: a categorical factor is one column of codes, and so is an interaction of such factors.
"""

import ast
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, field
from functools import reduce
from itertools import product
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.stats.formula.bases import Basis, Weights
from pipeline.stats.formula.expressions import Categories, Interpreter, columns_in
from pipeline.stats.formula.parsing import Formula
from pipeline.stats.models.design import CROSS, MAX_TERMS, Design, build_design, check_term_count
from pipeline.wording import listed

MISSING_LEVEL = "(missing)"
OTHER_CELLS = "(other)"
"""The level of an interaction's rows in which some factor is at its reference."""
_OFFSET = "(offset)"

_Value = np.ndarray | Categories


@dataclass
class Terms:
    formula: Formula
    bases: dict[str, Basis] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    """Of the categorical factors that interact or have a chosen reference."""
    reference_levels: dict[str, str] = field(default_factory=dict)
    columns_of: dict[str, list[str]] = field(default_factory=dict)
    """The columns that each term of the formula became."""
    numeric: set[str] = field(default_factory=set)
    """The factors that are."""

    @property
    def covariates(self) -> list[str]:
        """The columns to fit."""
        return [name for names in self.columns_of.values() for name in names]

    @property
    def offset(self) -> str | None:
        """The column with the sum of the offsets, if there are any."""
        return _OFFSET if self.formula.offsets else None

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame, weights: Weights = None) -> tuple[Self, pd.DataFrame]:
        """The terms, and what `added` gives for these rows. `weights` are the patients in each."""
        terms = cls(formula)
        return terms, terms._added(Interpreter(frame, terms.bases, True, weights))

    def learnt(self) -> dict[str, Any]:
        """As JSON values, for `restored`."""
        bases = {name: [np.asarray(part).tolist() for part in astuple(basis)] for name, basis in self.bases.items()}
        kept = {name: getattr(self, name) for name in ("levels", "reference_levels", "columns_of")}
        return kept | {"bases": bases, "numeric": sorted(self.numeric)}

    @classmethod
    def restored(cls, formula: Formula, learnt: dict[str, Any]) -> Self:
        bases = {
            name: Basis(np.array(cuts, float), np.array(centres, float), np.array(pieces, float), (*trusted,), (*held,))
            for name, (cuts, centres, pieces, trusted, held) in learnt["bases"].items()
        }
        fields: dict[str, Any] = learnt | {"bases": bases, "numeric": set(learnt["numeric"])}
        return cls(formula, **fields)

    def added(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with the `covariates` and the `offset`. A level that was not learnt counts as the reference."""
        return self._added(Interpreter(frame, self.bases))

    def design(self, added: pd.DataFrame, outcome: str, hospital: str, trials: Weights = None) -> Design:
        return build_design(
            added,
            outcome=outcome,
            hospital=hospital,
            covariates=self.covariates,
            reference_levels=self.reference_levels,
            offset=self.offset,
            trials=trials,
        )

    def offsets(self, added: pd.DataFrame) -> np.ndarray | float:
        return added[_OFFSET].to_numpy() if self.offset else 0.0

    def unseen(self, frame: pd.DataFrame) -> dict[str, np.ndarray]:
        """For each factor among `levels` that has any, the rows with a level that was not learnt."""
        interpreter, found = Interpreter(frame, self.bases), {}
        for name, known in self.levels.items():
            found[name] = _codes(self._factor(interpreter, name), known) < 0
        return {name: rows for name, rows in found.items() if rows.any()}

    def beyond(self, frame: pd.DataFrame) -> list[str]:
        """A sentence for each spline that these rows take beyond the values that it was fitted to."""
        interpreter, notes = Interpreter(frame, self.bases), {}
        for node in (part for factor in self.formula.factors.values() for part in ast.walk(factor)):
            if isinstance(node, ast.Call) and (basis := self.bases.get(name := ast.unparse(node))):
                x = interpreter.numbers(node.args[0])
                if ((x < basis.trusted[0]) | (x > basis.trusted[1])).any():
                    notes[name] = (
                        f"Some values lie beyond those that {name} was fitted to, where its curve is extended and "
                        "can run wild. ns() runs straight there, and extrapolation='clip' holds the curve level."
                    )
        return list(notes.values())

    def _added(self, interpreter: Interpreter) -> pd.DataFrame:
        frame, formula = interpreter.frame, self.formula
        interacting = {name for term in formula.terms if len(term) > 1 for name in term}
        values = {name: self._factor(interpreter, name) for name in formula.factors}
        for name, value in values.items():
            if isinstance(value, Categories) and (name in interacting or value.reference is not None):
                codes, levels = variables.factorize(value.column.rename(name))
                values[name] = Categories(pd.Series(pd.Categorical.from_codes(codes, levels), frame.index))
                if interpreter.is_learning:
                    self.levels[name], self.reference_levels[name] = levels, _reference(name, levels, value.reference)
        columns: dict[str, np.ndarray | pd.Categorical | pd.Series] = {}
        for term in formula.terms:
            made = dict(self._columns(term, values, len(columns)))
            if interpreter.is_learning:
                self.columns_of[":".join(map(str, term))] = list(made)
            columns |= made
        if len(columns) < len(self.covariates):
            raise InputError("Two terms of the formula have the same name. Leave one out, or rename its column.")
        if formula.offsets:
            columns[_OFFSET] = sum(self._offset(interpreter, node) for node in formula.offsets) + np.zeros(len(frame))
        plain = {name for name, node in formula.factors.items() if isinstance(node, ast.Name)}
        columns = {name: column for name, column in columns.items() if name not in plain}
        if not columns:
            return frame
        arrays = {name: column.array if isinstance(column, pd.Series) else column for name, column in columns.items()}
        # Dropping a column, or joining two frames, would copy the others.
        return pd.DataFrame(dict(frame.items()) | arrays, frame.index, copy=False)

    def _factor(self, interpreter: Interpreter, name: str) -> _Value:
        value = interpreter.factor(node := self.formula.factors[name])
        if interpreter.is_learning and not isinstance(value, Categories):
            self.numeric.add(name)
        elif isinstance(value, Categories) and name in self.numeric:
            if len(value.column):
                raise InputError(f"'{name}' was fitted as a number, and is text here. Store it as numbers.")
            return np.empty(0)
        elif not isinstance(value, Categories) and name not in self.numeric:
            return Categories(interpreter.frame[next(columns_in(node))])
        return value

    def _offset(self, interpreter: Interpreter, node: ast.expr) -> np.ndarray:
        if isinstance(values := interpreter.factor(node), Categories):
            raise InputError(f"The offset '{ast.unparse(node)}' holds text. Store it as numbers: log odds.")
        if isinstance(node, ast.Name):
            variables.refuse_non_finite(interpreter.frame[node.id])
        return values

    def _columns(
        self, term: tuple[str, ...], values: dict[str, _Value], earlier: int
    ) -> Iterator[tuple[str, np.ndarray | pd.Categorical | pd.Series]]:
        if len(term) == 1:
            value = values[term[0]]
            yield from [(term[0], value.column)] if isinstance(value, Categories) else _named(term[0], value)
            return
        coded = {name: self._coded_levels(term, name) for name in term if name in self.levels}
        codes = {name: _codes(values[name], levels) for name, levels in coded.items()}
        if len(coded) == len(term):
            self.reference_levels.setdefault(CROSS.join(term), OTHER_CELLS)
            yield CROSS.join(term), _cells(list(codes.values()), list(coded.values()))
            return
        counts = [len(coded[name] if name in coded else np.atleast_2d(values[name])) for name in term]  # type: ignore[arg-type]
        check_term_count(earlier + prod(counts))
        parts = [
            [(f"{name}[{level}]", codes[name] == at) for at, level in enumerate(coded[name])]
            if name in coded
            else [(label, _narrowed(column)) for label, column in _named(name, values[name])]
            for name in term
        ]
        for chosen in product(*reversed(parts)):  # As in R, the first factor varies fastest.
            labels, columns = zip(*reversed(chosen), strict=True)
            yield ":".join(labels), reduce(np.multiply, columns)

    def _coded_levels(self, term: tuple[str, ...], name: str) -> list[str]:
        """A factor's reference level is left out where the model has the term without that factor."""
        has_margin = any({*other} == {*term} - {name} for other in self.formula.terms)
        return [level for level in self.levels[name] if not (has_margin and level == self.reference_levels[name])]


def _reference(name: str, levels: list[str], chosen: str | None) -> str:
    if chosen is None:
        return next((level for level in levels if level != MISSING_LEVEL), MISSING_LEVEL)
    if chosen not in levels:
        raise InputError(
            f"The formula's reference level {chosen!r} is no level of {name}. Use one of {listed(levels)}."
        )
    return chosen


def _named(name: str, values: _Value) -> list[tuple[str, np.ndarray]]:
    assert isinstance(values, np.ndarray)
    return [(name, values)] if values.ndim == 1 else [(f"{name}[{at}]", row) for at, row in enumerate(values, 1)]


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Booleans if it is a flag, so that a product of flags takes a byte; otherwise floats, which cannot wrap round."""
    return np.asarray(values, np.float64) if (flags := variables.as_flag(values)) is None else flags.view(bool)


def _codes(value: _Value, known: Sequence[str]) -> np.ndarray:
    """Each row's place among the known levels, or -1."""
    assert isinstance(value, Categories)
    codes, levels = variables.factorize(value.column)
    return np.asarray(pd.Index(known).get_indexer(levels).astype(np.min_scalar_type(-len(known) - 1)).take(codes))


def _cells(codes: list[np.ndarray], levels: list[list[str]]) -> pd.Categorical:
    sizes = [len(own) for own in levels]
    if prod(sizes) > 100 * MAX_TERMS:  # Below that, most cells may be empty.
        check_term_count(prod(sizes))
    cell, is_coded = np.zeros(len(codes[0]), np.int32), np.ones(len(codes[0]), bool)
    for own, size in zip(codes, sizes, strict=True):
        cell, is_coded = cell * size + own, is_coded & (own >= 0)
    return pd.Categorical.from_codes((cell + 1) * is_coded, [OTHER_CELLS, *map(CROSS.join, product(*levels))])
