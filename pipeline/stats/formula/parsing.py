"""A formula's text, as lme4 writes it. formulaic expands its operators into terms; nothing is evaluated here."""

import ast
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Self

from pipeline.errors import InputError
from pipeline.stats.formula.expressions import called, categorised, checked, columns_in

_QUOTED = re.compile(r"""`[^`]+`|"[^"]*"|'[^']*'""")
_AS_FACTOR = re.compile(r"(?<![\w.])as\.factor(?=\()")
"""No name in Python can begin with `as.`."""
_PLACEHOLDER, _EFFECT = "_quoted_{}_", "_hospital_effect_"
_MOST_PRODUCTS = 100_000
_EXAMPLE = "died ~ age * sex + (1 | hospital)"


@dataclass(frozen=True)
class Formula:
    factors: dict[str, ast.expr]
    """By the name that the model's terms take from each."""
    terms: list[tuple[str, ...]]
    """The factors that each multiplies, main effects first. The intercept is not among them."""
    offsets: list[ast.expr] = field(default_factory=list)
    named: dict[str, str] = field(default_factory=dict)
    """Those columns that it gives a role: outcome, hospital, trials, non_events."""

    @property
    def columns(self) -> list[str]:
        """Those that the terms and offsets read."""
        return list(
            dict.fromkeys(name for node in (*self.factors.values(), *self.offsets) for name in columns_in(node))
        )

    @property
    def categorical(self) -> list[str]:
        """The columns that it declares to hold categories, and never takes for numbers."""
        nodes = [*self.factors.values(), *self.offsets]
        computed = {name for node in nodes if not categorised(node) for name in columns_in(node)}
        return list(dict.fromkeys(name for node in nodes if (name := categorised(node)) and name not in computed))

    @classmethod
    def of_columns(cls, names: Sequence[str]) -> Self:
        return cls({name: ast.Name(name) for name in names}, [(name,) for name in names])

    def with_offset(self, column: str | None) -> Self:
        return self if column is None else replace(self, offsets=[*self.offsets, ast.Name(column)])

    @classmethod
    def parse(cls, text: str) -> Self:
        """Raises an InputError for whatever is not understood, or not a model of one intercept for each hospital."""
        from formulaic.errors import FormulaicError  # A model of plain columns does without its import time.

        if not isinstance(text, str):
            raise InputError(f"The formula is a {type(text).__name__}. Give it as text, such as '{_EXAMPLE}'.")
        quoted: dict[str, ast.expr] = {}

        def placeholder(found: re.Match[str]) -> str:
            node = ast.Name(found[0][1:-1]) if found[0][0] == "`" else ast.Constant(found[0][1:-1])
            name = next((name for name, known in quoted.items() if ast.dump(known) == ast.dump(node)), None)
            quoted[name := name or _PLACEHOLDER.format(len(quoted))] = node
            return f" {name} "

        # Python would read R's power as "exclusive or", and bind it more loosely than a sum.
        spelled = _AS_FACTOR.sub("factor", _QUOTED.sub(placeholder, text).replace("^", "**"))
        left, _, right = " ".join(spelled.split()).rpartition("~")
        try:
            right, hospital = _without_effect(right, quoted)
            return cls(*_terms(right, quoted), _outcome(left.strip(), quoted) | hospital)
        except InputError:
            raise
        except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError, MemoryError, StopIteration):
            raise InputError(
                f"The formula {text!r} cannot be read. Write it as in '{_EXAMPLE}', with each column named, and "
                "`backticks` round a name that holds spaces or signs."
            ) from None


def _expression(text: str, quoted: dict[str, ast.expr]) -> ast.expr:
    return checked(ast.parse(text.strip(), mode="eval").body, quoted)


def _column(text: str, quoted: dict[str, ast.expr]) -> ast.Name:
    node = quoted.get(text, ast.Name(text))
    if not isinstance(node, ast.Name):
        raise ValueError(text)
    return node


def _outcome(text: str, quoted: dict[str, ast.expr]) -> dict[str, str]:
    word = r" ?([\w.]+) ?"
    forms = {
        word: ("outcome",),
        rf"{word}/{word}": ("outcome", "trials"),
        rf"cbind\({word},{word}- ?\1 ?\)": ("outcome", "trials"),
        rf"cbind\({word},{word}\)": ("outcome", "non_events"),
    }
    for form, roles in forms.items():
        if found := re.fullmatch(form, text):
            return {role: _column(name, quoted).id for role, name in zip(roles, found.groups(), strict=True)}
    if text:
        raise InputError(
            "The left of the formula's ~ must be the outcome's column, or for grouped rows events / trials or "
            "cbind(events, others). Make anything else a column of the table."
        )
    return {}


def _without_effect(text: str, quoted: dict[str, ast.expr]) -> tuple[str, dict[str, str]]:
    """`(1 | hospital)` becomes a name, since formulaic has no random effects."""
    from formulaic.parser.algos.tokenize import tokenize

    tokens = [f"{{{token.token}}}" if token.kind is token.Kind.PYTHON else token.token for token in tokenize(text)]
    if any(sign == "**" and before != ")" for before, sign in pairwise(tokens)):
        raise InputError("In a formula, a power crosses terms, so x^2 is only x. For its square, write I(x^2).")
    powers = [float(after) for sign, after in pairwise(tokens) if sign == "**"]
    if any(len(tokens) ** min(power, 99) > _MOST_PRODUCTS * 2**power or power > 9 for power in powers):
        raise InputError("The formula's power makes too many interactions. Name those that you want.")
    bars = [at for at, token in enumerate(tokens) if "|" in token and token[0] != "{"]
    if not bars:
        return " ".join(tokens), {}
    at = bars[0]
    if len(bars) > 1 or {"/", ":", "*", "+"} & {*tokens[at + 2 : at + 3]}:
        raise InputError(
            "The formula has a second grouping or random effect, and only one intercept for each hospital can be "
            "fitted. Keep (1 | hospital); make the other grouping a covariate, or fit that model with lme4."
        )
    if "(" not in tokens[:at] or tokens[at + 2 : at + 3] != [")"]:
        raise ValueError(text)
    if tokens[at - 2 : at] != ["(", "1"]:
        raise InputError(
            "The formula has a random slope, and only one intercept for each hospital can be fitted. "
            "Write (1 | hospital), or fit that model with lme4."
        )
    return " ".join([*tokens[: at - 2], _EFFECT, *tokens[at + 3 :]]), {"hospital": _column(tokens[at + 1], quoted).id}


def _terms(text: str, quoted: dict[str, ast.expr]) -> tuple[dict[str, ast.expr], list[tuple[str, ...]], list[ast.expr]]:
    import formulaic

    if not text:
        raise ValueError(text)
    expanded = [term.factors for term in formulaic.Formula(text)]
    products = [tuple(factor.expr for factor in factors) for factors in expanded]
    if ("1",) not in products:
        raise InputError("Every model has an intercept, around which hospitals vary. Take the 0 or - 1 out.")
    nodes: dict[str, ast.expr] = {}
    for factor in (factor for factors in expanded for factor in factors if factor.expr not in ("1", _EFFECT)):
        is_name = factor.eval_method is factor.EvalMethod.LOOKUP
        nodes[factor.expr] = _column(factor.expr, quoted) if is_name else _expression(factor.expr, quoted)
    offsets = {key: node for key, node in nodes.items() if called(node) == "offset"}
    alone = {"1", _EFFECT, *offsets}
    is_nested = any(called(part) == "offset" for node in nodes.values() for part in list(ast.walk(node))[1:])
    is_removed = _EFFECT in text and (_EFFECT,) not in products
    if is_nested or is_removed or any(len(product) > 1 and alone & {*product} for product in products):
        raise InputError("In a formula, (1 | hospital) and offset() stand alone. Add each with +.")
    nodes = {key: node for key, node in nodes.items() if key not in offsets}
    names = _names(nodes, list(offsets.values()))
    terms = [tuple(names[key] for key in product) for product in products if product[0] not in alone]
    return {names[key]: node for key, node in nodes.items()}, terms, list(offsets.values())


def _names(nodes: dict[str, ast.expr], offsets: list[ast.expr]) -> dict[str, str]:
    """`C(sex, ref='M')` gives its terms the column's own name, unless the column has another use."""
    uses = Counter(name for node in (*nodes.values(), *offsets) for name in set(columns_in(node)))
    return {
        key: name if (name := categorised(node)) and uses[name] == 1 else ast.unparse(node)
        for key, node in nodes.items()
    }
