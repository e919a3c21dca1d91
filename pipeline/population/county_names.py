"""Counties' names and shapes, from the Census Bureau's TIGER/Line files of 2009 as bokeh-sampledata has them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, NamedTuple

from pipeline.population.counties import RENAMED, STATES, fips
from pipeline.wording import listed, plain, suggestion

_NEWER_NAMES = {
    "02063": "Chugach Census Area",
    "02066": "Copper River Census Area",
    "02158": "Kusilvak Census Area",
    "02195": "Petersburg Borough",
    "02230": "Skagway Municipality",
    "09110": "Capitol Planning Region",
    "09120": "Greater Bridgeport Planning Region",
    "09130": "Lower Connecticut River Valley Planning Region",
    "09140": "Naugatuck Valley Planning Region",
    "09150": "Northeastern Connecticut Planning Region",
    "09160": "Northwest Hills Planning Region",
    "09170": "South Central Connecticut Planning Region",
    "09180": "Southeastern Connecticut Planning Region",
    "09190": "Western Connecticut Planning Region",
    "46102": "Oglala Lakota County",
}
_KIND = re.compile(r" (county|co\.?|parish|city and borough|borough|census area|municipality|planning region)$", re.I)


class County(NamedTuple):
    name: str
    """As `Hartford County`."""
    state: str
    """Its name."""
    shape: Any
    """Shapely's, in degrees; None for a county that is newer than the files."""


@cache
def counties_of(state: str) -> dict[str, County]:
    """By today's FIPS code. `state` is a two-digit code; any other has no counties."""
    from bokeh_sampledata.us_counties import records

    found = {}
    for row in records(STATES[int(state)]) if state.isdecimal() and int(state) in STATES else ():
        name, _, state_name = row["detailed_name"].rpartition(", ")
        found[fips(RENAMED.get(int(row["fips"]), int(row["fips"])))] = County(name, state_name, row["geometry"])
    for code, name in _NEWER_NAMES.items():
        if code[:2] == state:
            found[code] = found.get(code, County(name, state_name, None))._replace(name=name)
    return found


def state_name(state: str) -> str:
    return next((county.state for county in counties_of(state).values()), f"State {state}")


def county_name(code: str) -> str:
    """As `Hartford County, CT`; a code that is not known stands for itself."""
    county = counties_of(code[:-3]).get(code)
    return f"{county.name}, {STATES[int(code[:2])]}" if county else f"County {code}"


def state_code(text: str) -> str | None:
    """Of a state that is given by its FIPS code, its two letters or its name."""
    if text.strip().isdecimal():
        return text.strip().lstrip("0").zfill(2)
    for spelling in (lambda number: STATES[number], lambda number: state_name(f"{number:02}")):
        for number in STATES:
            if plain(text) == plain(spelling(number)):
                return f"{number:02}"
    return None


def find_counties(texts: Iterable[str], states: Collection[str]) -> dict[str, str | ValueError]:
    """The FIPS code of each text, or why it has none, as the rest of a sentence that begins with the text.

    A text is a name or a number, perhaps with a comma and its state. Without a state, it is of one of `states`.
    """
    choices = {text: _candidates(text, states) for text in texts}
    # Beside Baltimore City, Baltimore is the county.
    taken = {codes[0] for codes in choices.values() if len(codes) == 1}
    found: dict[str, str | ValueError] = {}
    for text, codes in choices.items():
        is_of_one_state = len({code[:2] for code in codes}) == 1
        left = [code for code in codes if code not in taken] if is_of_one_state and len(codes) > 1 else codes
        found[text] = left[0] if len(left) == 1 else ValueError(_why_not(text, codes, states))
    return found


def _candidates(text: str, states: Collection[str]) -> list[str]:
    name, comma, state = text.rpartition(",")
    name, states = (name.strip(), [state_code(state) or ""]) if comma else (text.strip(), states)
    if name.isdecimal() and len(number := name.lstrip("0")) > 3:
        return [fips(RENAMED.get(int(number), int(number)))] if len(number) <= 5 else []
    if name.isdecimal():
        codes = (int(own + number.zfill(3)) for own in states if own)
        return [code for code in (fips(RENAMED.get(code, code)) for code in codes) if code in counties_of(code[:2])]
    return [code for own in states for code in _spellings(own).get(_spelling(name), ())]


def _spelling(name: str) -> str:
    name = re.sub(r"^city of (.*)", r"\1 city", name, flags=re.I).replace("&", "and")
    return plain(re.sub(r"\bco\.?$", "county", re.sub(r"\bsaint(e?)\b", r"st\1", name, flags=re.I), flags=re.I))


@cache
def _spellings(state: str) -> dict[str, list[str]]:
    spellings = defaultdict(list)
    for code, county in counties_of(state).items():
        for name in {county.name, _KIND.sub("", county.name), county.name.removesuffix(" city")}:
            spellings[_spelling(name)].append(code)
    return dict(spellings)


def _why_not(text: str, codes: list[str], states: Collection[str]) -> str:
    if codes:
        return f"could be {' or '.join(map(county_name, sorted(codes)))}. Give the five-digit FIPS code."
    if "," in text:
        return "is no county of that state. Give the five-digit FIPS code."
    if not states:
        return 'does not say its state. Set [area] states, as in ["09"], or give five-digit FIPS codes.'
    names = [_KIND.sub("", county.name) for state in states for county in counties_of(state).values()]
    hint = suggestion(text, names, "Give the five-digit FIPS code.")
    return f"is no county of {listed(map(state_name, states))}. {hint}"
