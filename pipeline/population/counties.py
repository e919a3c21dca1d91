"""State codes, and the changes to counties since 1995.

A series of estimates uses one set of boundaries for all its years, so a change shows between two series
and not at its legal date. It is therefore recognised by the codes present.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

_STATE_CODES = """
    01AL 02AK 04AZ 05AR 06CA 08CO 09CT 10DE 11DC 12FL 13GA 15HI 16ID 17IL 18IN 19IA 20KS 21KY 22LA 23ME 24MD
    25MA 26MI 27MN 28MS 29MO 30MT 31NE 32NV 33NH 34NJ 35NM 36NY 37NC 38ND 39OH 40OK 41OR 42PA 44RI 45SC 46SD
    47TN 48TX 49UT 50VT 51VA 53WA 54WV 55WI 56WY
"""
STATES = {int(entry[:2]): entry[2:] for entry in _STATE_CODES.split()}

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
