"""The expressions inside a formula. They are checked against the lists here and interpreted; none reaches `eval`."""

import ast
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.stats.formula import bases
from pipeline.stats.formula.bases import Basis, Weights

_UNARY = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "floor")}
_ARITHMETIC: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (function, 1) for name, function in (_UNARY | {"logit": logit}).items()},
    **{"minimum": (np.minimum, 2), "maximum": (np.maximum, 2), "clip": (np.clip, 3), "where": (np.where, 3)},
}
"""Each function, and how many arguments it takes."""
_LEARNT: dict[str, Callable[..., Basis]] = {
    name: getattr(bases, name) for name in ("bs", "ns", "cr", "poly", "center", "scale")
}
CATEGORICAL = ("C", "factor", "relevel")
FUNCTIONS = (*CATEGORICAL, "cut", "I", "offset", *_LEARNT, *_ARITHMETIC)
_TREATMENT = ("Treatment", "contr.treatment")
_SPELLINGS = {"pmin": "minimum", "pmax": "maximum", "ifelse": "where", "qlogis": "logit"}
_SPELLINGS |= {f"np.{name}": name for name in _ARITHMETIC}
_OPERATORS: dict[type, Callable[..., Any]] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: operator.pow},
    **{ast.FloorDiv: np.floor_divide, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
}
_LOGIC: dict[type, Callable[..., Any]] = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or}


class _Infinity(float):
    """In a term's name, `ast.unparse` would write a plain one as 1e309."""

    def __repr__(self) -> str:
        return "Inf"


_CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "Inf": _Infinity("inf")}


def checked(node: ast.expr, quoted: Mapping[str, ast.expr]) -> ast.expr:
    """A copy that is built from the allowed parts alone. `quoted` holds what placeholders stand for."""

    def copy(node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(name) if name in quoted:
                return quoted[name]
            case ast.Name(name) if name in _CONSTANTS:
                return ast.Constant(_CONSTANTS[name])
            case ast.Name() | ast.Attribute() if name := _dotted(node):
                return ast.Name(name)
            case ast.Constant(bool() | int() | float() as value):
                return ast.Constant(value)
            case ast.List(items) | ast.Tuple(items) | ast.Call(ast.Name("c"), items, []):
                return ast.List([*map(copy, items)])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return ast.UnaryOp(sign, copy(operand))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS | _LOGIC:
                return ast.BinOp(copy(left), sign, copy(right))
            case ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS and not _joins(left, right):
                return ast.Compare(copy(left), [sign], [copy(right)])
            case ast.Call(function, arguments, options) if all(option.arg for option in options):
                name = _dotted(function)
                if _SPELLINGS.get(name, name) not in (*FUNCTIONS, *_TREATMENT):
                    raise InputError(
                        f"A formula cannot call {name or 'that'}. Use one of {', '.join(FUNCTIONS)}; or make the "
                        "values a column of the table."
                    )
                keywords = [ast.keyword(option.arg, copy(option.value)) for option in options]
                return ast.Call(ast.Name(name), [*map(copy, arguments)], keywords)
        raise InputError(
            "A formula may hold only columns, numbers, text in quotes, arithmetic, comparisons and its listed "
            "functions. Put each comparison in parentheses, and join them with & or |."
        )

    return copy(node)


def _joins(*nodes: ast.expr) -> bool:
    """R reads `a & b == 0` as `a & (b == 0)`, and Python as `(a & b) == 0`."""
    return any(isinstance(node, ast.BinOp) and type(node.op) in _LOGIC for node in nodes)


def _dotted(node: ast.expr) -> str:
    """A name, which as in R may hold dots; empty for anything else."""
    if isinstance(node, ast.Attribute):
        return (start := _dotted(node.value)) and f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def called(node: ast.AST) -> str:
    """The function that the node calls, if it calls one."""
    name = _dotted(node.func) if isinstance(node, ast.Call) else ""
    return _SPELLINGS.get(name, name)


def columns_in(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Name):
        yield node.id
    for child in [*node.args, *node.keywords] if isinstance(node, ast.Call) else ast.iter_child_nodes(node):
        yield from columns_in(child)


def categorised(node: ast.AST) -> str | None:
    """The column that the node only declares to hold categories."""
    if not (isinstance(node, ast.Call) and called(node) in CATEGORICAL and node.args):
        return None
    return node.args[0].id if isinstance(node.args[0], ast.Name) else categorised(node.args[0])


@dataclass(frozen=True)
class Categories:
    column: pd.Series
    reference: str | None = None


@dataclass
class Interpreter:
    """Gives an expression's value in each row: numbers, a row of numbers for each column of a basis, or categories."""

    frame: pd.DataFrame
    learnt: dict[str, Basis]
    is_learning: bool = False
    weights: Weights = None

    def factor(self, node: ast.expr) -> np.ndarray | Categories:
        try:
            with np.errstate(all="ignore"):
                value = self._value(node)
                if not isinstance(value, Categories) and not (isinstance(value, np.ndarray) and value.ndim):
                    raise ValueError("it must depend on a column")
                # The fitter checks plain columns, and a basis has checked its argument.
                is_checked = isinstance(node, ast.Name) or called(node) in _LEARNT
                return value if isinstance(value, Categories) or is_checked else self._finite(value, node)
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(f"In the formula, {ast.unparse(node)} cannot be computed: {error}. Correct it.") from None

    def numbers(self, node: ast.expr) -> np.ndarray:
        """One float for each row, or one for all."""
        value = self._value(node)
        if isinstance(value, Categories | str | list):
            raise ValueError(f"{ast.unparse(node)} is not numeric")
        if np.ndim(value) > 1:
            raise ValueError(f"{ast.unparse(node)} has several columns")
        return np.asarray(value, np.float64)

    def _finite(self, values: np.ndarray, node: ast.expr) -> np.ndarray:
        if values.dtype.kind == "f" and not (is_finite := np.isfinite(values)).all():
            column = pd.Series(0, self.frame.index, name=ast.unparse(node))
            remedy = "Correct those rows, or the formula."
            variables.refuse(column, ~np.atleast_2d(is_finite).all(axis=0), "is empty, infinite or undefined", remedy)
        return values

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(name):
                column = self.frame[name]
                return variables.numbers(column) if variables.is_numeric(column) else Categories(column)
            case ast.Constant(value):
                return value if isinstance(value, str | bool) else np.float64(value)  # type: ignore[arg-type]
            case ast.List(items):
                return [*map(self._value, items)]
            case ast.UnaryOp(sign, operand):
                return _OPERATORS[type(sign)](self.numbers(operand))
            case ast.BinOp(left, sign, right) if type(sign) in _LOGIC:
                return _LOGIC[type(sign)](self._flags(left), self._flags(right))
            case ast.BinOp(left, sign, right):
                return _OPERATORS[type(sign)](self.numbers(left), self.numbers(right))
            case ast.Compare(left, [ast.Eq() | ast.NotEq() as sign], [ast.Constant(str(level))]):
                return self._has_level(left, level) ^ isinstance(sign, ast.NotEq)
            case ast.Compare(left, [sign], [right]):
                return _OPERATORS[type(sign)](self._known(left), self._known(right))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _known(self, node: ast.expr) -> np.ndarray:
        """For where a missing value would otherwise turn into a number."""
        return self._finite(values, node) if (values := self.numbers(node)).ndim else values

    def _flags(self, node: ast.expr) -> np.ndarray:
        if (flags := variables.as_flag(np.atleast_1d(self._known(node)))) is None:
            raise ValueError(f"{ast.unparse(node)} is not true or false, so put each comparison in parentheses")
        return flags

    def _has_level(self, node: ast.expr, level: str) -> np.ndarray:
        if not isinstance(value := self._value(node), Categories):
            raise ValueError(f"{ast.unparse(node)} holds numbers, so leave out the quotes")
        codes, levels = variables.factorize(value.column)
        if self.is_learning and level not in levels:
            raise ValueError(f"no row has the level {level!r}")
        return np.array([text == level for text in levels], bool)[codes]

    def _call(self, node: ast.Call) -> Any:
        name, count = called(node), len(node.args)
        if name in _TREATMENT or not count:
            raise ValueError(f"{name} {'belongs inside C()' if count else 'needs a column'}")
        first = node.args[0]
        if name in CATEGORICAL:
            return self._categories(node)
        if name in _LEARNT:
            return self._basis(node)
        if name == "cut":
            return self._cut(first, *self._options(node, lambda breaks, right=True: None).values())
        function, takes = _ARITHMETIC.get(name, (None, 1))
        if node.keywords or count != takes:
            raise ValueError(f"{name} takes {takes} unnamed argument{'s' * (takes > 1)}")
        if name == "where":
            return np.where(self._flags(first), *map(self.numbers, node.args[1:]))
        if name == "offset":
            return self._known(first)
        return function(*map(self.numbers, node.args)) if function else self._value(first)

    def _options(self, node: ast.Call, function: Callable[..., Any], *leading: None) -> dict[str, Any]:
        """The arguments after the first, by the names that `function` gives those after its `leading` ones."""
        if any(name for option in (*node.args[1:], *node.keywords) for name in columns_in(option)):
            raise ValueError("only its first argument may name a column, so put text in quotes")
        named = {str(option.arg): self._value(option.value) for option in node.keywords}
        bound = inspect.signature(function).bind(*leading, *map(self._value, node.args[1:]), **named)
        for name, value in bound.arguments.items():
            if isinstance(bound.signature.parameters[name].default, bool) and not isinstance(value, bool):
                raise ValueError(f"{name} must be TRUE or FALSE")
        bound.apply_defaults()
        return dict(list(bound.arguments.items())[len(leading) :])

    def _basis(self, node: ast.Call) -> np.ndarray:
        name, key, x = called(node), ast.unparse(node), self._known(node.args[0])
        if not x.ndim:
            raise ValueError("it must depend on a column")
        if key not in self.learnt:
            self.learnt[key] = _LEARNT[name](x, self.weights, **self._options(node, _LEARNT[name], None, None))
        columns = self.learnt[key](x)
        return columns[0] if name in ("center", "scale") else columns

    def _cut(self, node: ast.expr, breaks: list[float], right: bool) -> Categories:
        if not (isinstance(breaks, list) and len(breaks) > 2 and (np.diff(breaks) > 0).all()):
            raise ValueError("it needs three or more rising breaks, such as [0, 65, 80, Inf]")
        column = pd.Series(self._known(node), self.frame.index, name=ast.unparse(node))
        ends = [f"{end:.12g}" for end in breaks]
        labels = [("({}, {}]" if right else "[{}, {})").format(*ends[at : at + 2]) for at in range(len(ends) - 1)]
        groups = pd.cut(column, breaks, bool(right), labels)
        variables.refuse(column, groups.isna(), "lies outside the breaks of cut()", "Add -Inf and Inf to them.")
        return Categories(groups, groups.min() if len(groups) else None)

    def _categories(self, node: ast.Call) -> Categories:
        value = self._value(node.args[0])
        if not isinstance(value, Categories):
            numbers = self._known(node.args[0]) if np.asarray(value).dtype != bool else value
            if not numbers.ndim:
                raise ValueError("it must depend on a column")
            # Labels come from the column as it is stored, since a float cannot hold every long code.
            column = self.frame[name] if (name := categorised(node)) else pd.Series(numbers, self.frame.index)
            value = Categories(column.astype("category"))
        match [*node.args[1:], *node.keywords]:
            case []:
                return value
            case [ast.keyword("ref" | "contrasts", choice) | (ast.expr() as choice)]:
                if isinstance(choice, ast.Call) and called(choice) in _TREATMENT:
                    match [*choice.args, *choice.keywords]:
                        case [ast.keyword("base" | "reference", choice) | (ast.expr() as choice)]:
                            pass
                if not any(columns_in(choice)) and np.isscalar(level := self._value(choice)):
                    return Categories(value.column, variables.label(level))
        raise ValueError("it takes a column and perhaps its reference level, as in C(sex, ref='M')")
