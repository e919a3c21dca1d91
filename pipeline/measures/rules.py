"""The library of cohort rules, one a file under sql/measures/rules/, and which of them the files allow."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from pydantic import BaseModel

from pipeline.ingest.support import Support
from pipeline.paths import SQL_DIR
from pipeline.settings.cohort import CohortSettings

INCLUDED = "included"
LINKING_RULES = ("voided", "replaced", "invalid", "duplicate", "ambiguous_version", "hospital_type", "merged")
"""Every measure begins with these, as they decide what a stay is."""
DRAWS = {"one_per_year": "not_selected", "first": "not_first", "outside_follow_up": "within_follow_up"}
"""For each value of `keep` that leaves stays out."""
REPEATED, RARE = "repeated_death", "rare_diagnosis"
LAST_RULES = (*DRAWS.values(), REPEATED, RARE)
"""These come after all others, as they judge the stays that are left."""


class Rule(BaseModel, extra="forbid", frozen=True):
    """A file's opening comment is TOML with these keys. The rest is its condition, on the rows `claim` and `stay`."""

    name: str
    """The disposition of the claims that it removes."""
    condition: str
    """It may use its parameters, the keys of [cohort], `$enrolment_years` and `$is_applied`."""
    words: str
    event: str = ""
    """The only outcome that it serves, if it does not serve all."""
    evidence: str = ""
    """What `rsmr explain` adds, with columns of the claim or stay in braces."""
    parameters: dict[str, int | str | list[str]] = {}
    """What a declaration may set, with defaults. `list` names a code list."""
    limits: dict[str, int] = {}
    """The most that a parameter may be."""
    settings: dict[str, str] = {}
    """For a parameter, the key of [cohort] whose default it is."""
    needs: dict[str, str] = {}
    """What the files must support, each with the reason to give if they do not."""
    remedy: str = ""
    """For files that lack that, when a saved model's files had it."""
    caveats: dict[str, str] = {}
    """Notes for files that support it only in part, each under its condition, as `has_this and not has_that`."""
    is_optional: bool = False
    """Whether [cohort] skip_rules may leave it out."""
    switch: str = ""
    """A key of [cohort] that must be on."""
    most: float | None = None
    """The largest plausible share of a year's claims that it removes."""
    fault: str = ""
    """The caution for a hospital that loses unusually many claims to it, if that shows a fault in its data."""
    reads: tuple[str, ...] = ()


@cache
def library() -> dict[str, Rule]:
    rules = {}
    for file in sorted((SQL_DIR / "measures" / "rules").glob("*.sql")):
        header, condition = re.split(r"^(?!--)", file.read_text(encoding="utf-8"), maxsplit=1, flags=re.MULTILINE)
        keys = tomllib.loads(re.sub(r"(?m)^-- ?", "", header))
        rules[file.stem] = Rule(name=file.stem, condition=condition, **keys)
    return rules


def not_applied(rules: Iterable[Rule], support: Support, settings: CohortSettings) -> dict[str, str]:
    """The rules that the files cannot support or the settings leave out, each with the reason."""
    reasons = {}
    for rule in rules:
        if lacking := [reason for need, reason in rule.needs.items() if not getattr(support, need)]:
            reasons[rule.name] = lacking[0]
        elif rule.name in settings.skip_rules:
            reasons[rule.name] = "[cohort] skip_rules leaves it out"
        elif rule.switch and not getattr(settings, rule.switch):
            reasons[rule.name] = f"[cohort] {rule.switch} is off"
    return reasons


def caveats(rules: Iterable[Rule], support: Support) -> Iterator[str]:
    """Where a rule is applied, but to less than it should be."""
    for condition, note in (caveat for rule in rules for caveat in rule.caveats.items()):
        terms = condition.split(" and ")
        if all(bool(getattr(support, term.removeprefix("not "))) != term.startswith("not ") for term in terms):
            yield note


def when_clauses(rules: Iterable[Rule], skipped: Iterable[str]) -> tuple[str, dict[str, Any]]:
    """The rules as the body of a CASE that gives the first one's name, and the parameters to bind."""
    clauses: list[str] = []
    bound: dict[str, Any] = {}
    for rule in rules:
        is_applied = rule.name not in skipped
        # A rule that cannot be switched off finds nothing in files that do not support it.
        if is_applied or "$is_applied" in rule.condition or not (rule.is_optional or rule.switch):
            own = {**rule.parameters, "is_applied": is_applied, "name": rule.name}
            prefix = f"rule{len(clauses)}_"
            clause = f"WHEN (\n{rule.condition}) THEN $name\n"
            clauses.append(re.sub(rf"\$({'|'.join(own)})\b", rf"${prefix}\1", clause))
            bound |= {prefix + name: value for name, value in own.items()}
    return "".join(clauses), bound
