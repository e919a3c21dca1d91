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
class Need:
    """A field that a test cannot do without, named as in `sql/area/filled_fields.sql`."""

    field: str
    excludes: bool
    """The test removes discharges, so that too many count without the field, not too few."""
    set_name: str = ""


@dataclass(frozen=True)
class Condition:
    """SQL over the columns of `sql/area/discharges.sql`, with a `{}` for each part. It is never NULL."""

    template: str
    parts: tuple["Condition | InSet", ...] = ()
    field: str = ""
    is_negation: bool = False

    def __and__(self, other: "Condition") -> "Condition":
        return Condition("({} AND {})", (self, other))

    def __or__(self, other: "Condition") -> "Condition":
        return Condition("({} OR {})", (self, other))

    def __invert__(self) -> "Condition":
        return Condition("(NOT {})", (self,), is_negation=True)

    def lookups(self) -> Iterator[InSet]:
        for part in self.parts:
            yield from (part,) if isinstance(part, InSet) else part.lookups()

    def needs(self, excludes: bool = False) -> Iterator[Need]:
        excludes ^= self.is_negation
        if self.field:
            yield Need(self.field, excludes)
        for part in self.parts:
            yield from (Need(part.place, excludes, part.name),) if isinstance(part, InSet) else part.needs(excludes)

    def sql(self, lookup: Callable[[InSet], str]) -> str:
        return self.template.format(
            *(lookup(part) if isinstance(part, InSet) else part.sql(lookup) for part in self.parts)
        )


def where(test: str, needs: str = "") -> Condition:
    """A test of a discharge's fields. A missing field fails it. `needs` names one that nothing stands in for."""
    return Condition(f"coalesce({test}, false)", field=needs)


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
