"""The words that indicators are declared in: tests of a discharge, combined with `&`, `|` and `~`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass


@dataclass(frozen=True)
class InSet:
    """A code in this place is in one of AHRQ's sets."""

    place: str
    """`principal`, `secondary`, `poa` (secondary and present on admission), `procedure` or `drg`."""
    name: str


@dataclass(frozen=True)
class Condition:
    """SQL over the columns of `sql/area/discharges.sql`, with a `{}` for each part. It is never NULL."""

    template: str
    parts: tuple["Condition | InSet", ...] = ()

    def __and__(self, other: "Condition") -> "Condition":
        return Condition("({} AND {})", (self, other))

    def __or__(self, other: "Condition") -> "Condition":
        return Condition("({} OR {})", (self, other))

    def __invert__(self) -> "Condition":
        return Condition("(NOT {})", (self,))

    def lookups(self) -> Iterator[InSet]:
        for part in self.parts:
            yield from (part,) if isinstance(part, InSet) else part.lookups()

    def sql(self, lookup: Callable[[InSet], str]) -> str:
        return self.template.format(
            *(lookup(part) if isinstance(part, InSet) else part.sql(lookup) for part in self.parts)
        )


def where(test: str) -> Condition:
    """A test of a discharge's fields. A missing field fails it."""
    return Condition(f"coalesce({test}, false)")


def any_of(*parts: Condition | InSet) -> Condition:
    return Condition(f"({' OR '.join(['{}'] * len(parts)) or 'false'})", parts)


def _in(*places: str) -> Callable[..., Condition]:
    return lambda *names: any_of(*(InSet(place, name) for name in names for place in places))


principal = _in("principal")
secondary = _in("secondary")
secondary_on_admission = _in("poa")
diagnosis = _in("principal", "secondary")
procedure = _in("procedure")
drg = _in("drg")
