"""State codes, and the changes to counties since 1995.

A series of estimates uses one set of boundaries for all its years, so a change shows between two series
and not at its legal date. It is therefore recognised by the codes present.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

_STATE_CODES = """
    01AL67 02AK30 04AZ15 05AR75 06CA58 08CO64 09CT8 10DE3 11DC1 12FL67 13GA159 15HI5 16ID44 17IL102 18IN92
    19IA99 20KS105 21KY120 22LA64 23ME16 24MD24 25MA14 26MI83 27MN87 28MS82 29MO115 30MT56 31NE93 32NV17 33NH10
    34NJ21 35NM33 36NY62 37NC100 38ND53 39OH88 40OK77 41OR36 42PA67 44RI5 45SC46 46SD66 47TN95 48TX254 49UT29
    50VT14 51VA133 53WA39 54WV55 55WI72 56WY23
"""
STATES = {int(entry[:2]): entry[2:4] for entry in _STATE_CODES.split()}
COUNTY_COUNTS = {entry[:2]: int(entry[4:]) for entry in _STATE_CODES.split()}
"""How many counties each state had in 2020."""

RENAMED = {12025: 12086, 46113: 46102, 2270: 2158}
"""The same area under a new code."""
CONNECTICUT_COUNTIES = tuple(range(9001, 9016, 2))
CONNECTICUT_REGIONS = tuple(range(9110, 9191, 10))


@dataclass(frozen=True)
class Change:
    """Counties that ended, that began, and that kept their code but gained or lost land."""

    ended: tuple[int, ...] = ()
    created: tuple[int, ...] = ()
    altered: tuple[int, ...] = ()


CHANGES = (
    Change(ended=(51780,), altered=(51083,)),
    Change(ended=(30113,), altered=(30031, 30067)),
    Change(ended=(51560,), altered=(51005,)),
    Change(created=(8014,), altered=(8001, 8013, 8059, 8123)),
    Change(ended=(2232,), created=(2105, 2230)),
    Change(ended=(2201, 2280), created=(2195, 2198, 2275), altered=(2130,)),
    Change(ended=(51515,), altered=(51019,)),
    Change(ended=(2261,), created=(2063, 2066)),
    Change(ended=CONNECTICUT_COUNTIES, created=CONNECTICUT_REGIONS),
)


def explained_absences(present: Collection[int]) -> set[int]:
    """The counties that a known change accounts for missing from a series that has those `present`."""
    explained: set[int] = set()
    for change in CHANGES:
        for absent, instead in ((change.ended, change.created), (change.created, change.ended)):
            if any(county in present for county in instead or change.altered):
                explained.update(absent)
    return explained


def fips(county: int) -> str:
    return f"{county:05d}"


def state_names(states: Iterable[int]) -> str:
    """As `CT, IA`; a count where there are many."""
    names = [STATES.get(state, f"state {state:02d}") for state in sorted(set(states))]
    return ", ".join(names) if len(names) <= 12 else f"{len(names)} states"
