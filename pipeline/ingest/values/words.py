"""Cells that hold one of a few codes or words."""

import re
from bisect import bisect
from collections.abc import Callable, Mapping

from pipeline.ingest.values.reading import BLANK, UNREADABLE, Conventions, Mark, Reader, Reading
from pipeline.wording import DIED, NO, SURVIVED, YES

AGE_GROUP_STARTS = (0, 5, 10, 15, 18, *range(25, 86, 5))
"""Of the population file's age groups."""
_OLDEST = 130
_AGE_SPANS: dict[str, Callable[..., tuple[int, int]]] = {
    r"(\d+) ?(?:[-–—]|to|through) ?(\d+)": lambda first, last: (first, last),
    r"(\d+) ?(?:\+|plus|(?:and|or|&) (?:over|older|above|up|more))|(?:>=|≥) ?(\d+)": lambda first: (first, _OLDEST),
    r"(?:>|over|older than) ?(\d+)": lambda below: (below + 1, _OLDEST),
    r"(?:<|under|less than) ?(\d+)": lambda above: (0, above - 1),
    r"(?:<=|≤) ?(\d+)|(\d+) (?:and|or|&) (?:under|younger)": lambda last: (0, last),
}
HISPANIC, _OTHER_RACE = 3, 6
_RACE_CODES = {**{str(group): group for group in range(1, 7)}, "w": 1, "b": 2, "h": 3, "o": 6, "0": None, "u": None}
_RACE_WORDS = {
    "white|caucasian": 1,
    "black|african american": 2,
    "hispanic|latin[oax]": HISPANIC,
    "asian|hawaiian|pacific islander": 4,
    "native american|american indian|alaskan? native|north american native": 5,
    "other(?! pacific)|multiracial|multi racial|multiple|two or more": _OTHER_RACE,
}
_UNSTATED = r"unknown|declined|refused|unable|unavailable|not (stated|reported|specified|recorded)"
PAYERS = {"other": 0, "medicare": 1, "medicare advantage": 2}


def spelling(text: str) -> str:
    """What stays the same when a code is read as a number, or a word changes its case."""
    text = " ".join(text.casefold().split())
    number = re.fullmatch(r"0*([0-9]+)([.,]0+)?", text)
    return number[1] if number else text


def one_of(meanings: Mapping[str, float | None], other: Reading = UNREADABLE) -> Reader:
    """Each key lists spellings, separated by `|`."""
    known = {word: Reading(value) for words, value in meanings.items() for word in words.split("|")}
    return lambda text: known.get(spelling(text), other)


def digits(width: int) -> Reader:
    """A code of so many digits."""

    def read(text: str) -> Reading:
        number = spelling(text)
        if not re.fullmatch(f"[0-9]{{1,{width}}}", number):
            return UNREADABLE
        return Reading(number.zfill(width), () if text == number.zfill(width) else (Mark.ZEROS_RESTORED,))

    return read


def whole_number(lowest: int, highest: int) -> Reader:
    def read(text: str) -> Reading:
        number = re.fullmatch(r"(-?[0-9]{1,9})([.,][0-9]*)?", text)
        return Reading(int(number[1])) if number and lowest <= int(number[1]) <= highest else UNREADABLE

    return read


def short_code(text: str) -> Reading:
    """One letter, or one or two digits."""
    code = spelling(text).upper()
    return Reading(code) if re.fullmatch(r"[A-Z]|[0-9]{1,2}", code) else UNREADABLE


def frequency_code(text: str) -> Reading:
    """The last character of a bill type, given alone or with the rest."""
    found = re.fullmatch(r"(?:0?[1-9][0-9])?([0-9a-z])", spelling(text))
    return Reading(found[1].upper()) if found else UNREADABLE


def race(text: str) -> Reading:
    """HCUP's groups, in which Hispanic origin goes before race, and several races are other."""
    name = re.sub(r"\b(not|non) ?(spanish )?(hispanic|latin[oax])( or)?( latin[oax])?\b", "", _words(text)).strip()
    if name in _RACE_CODES:
        return Reading(_RACE_CODES[name])
    groups = {group for pattern, group in _RACE_WORDS.items() if re.search(rf"\b({pattern})\b", name)}
    if not groups or re.search(r"\b(not|non)\b", name):
        return BLANK if re.search(_UNSTATED, name) else UNREADABLE
    return Reading(HISPANIC if HISPANIC in groups else groups.pop() if len(groups) == 1 else _OTHER_RACE)


def ethnicity(text: str) -> Reading:
    """1 for Hispanic origin, else 0. A bare 2 is unreadable: it means no in state files, and yes in HCUP's."""
    name = _words(text)
    if name in ("u", "9", "e9") or re.search(_UNSTATED, name):
        return BLANK
    if name in (*NO, "nh", "e2", "2186 5") or re.search(r"\b(not|non|no) ?(of )?(span|hispanic|latin)", name):
        return Reading(0)
    origins = r"\b(hispanic|latin[oax]|spanish|mexican|puerto rican|cuban)\b"
    is_hispanic = name in (*YES, "h", "e1", "2135 2") or (re.search(origins, name) and not re.search(r"\bnot?\b", name))
    return Reading(1) if is_hispanic else UNREADABLE


def county(text: str) -> Reading:
    """A FIPS code, whose state is 00 if it has three digits; or a name, which the area rates look up."""
    if re.search(r"[^\W\d_]{3}", text):
        return BLANK if re.fullmatch(f"{_UNSTATED}|unk", _words(text)) else Reading(" ".join(text.split()))
    code = digits(5)(text)
    return Reading(code.value) if str(code.value).startswith("00") else code


def age(text: str, conventions: Conventions, is_band: bool = False) -> Reading:
    """Years; or with `is_band` the first age of the population's group. A file gives all its ages in the one way.

    An open top that starts at 85 or later, as in 90+, counts as its first age.
    """
    first, last = _age_span(text)
    if not 0 <= first <= last <= _OLDEST:
        return BLANK if is_band else UNREADABLE
    group = bisect(AGE_GROUP_STARTS, first)
    if group != bisect(AGE_GROUP_STARTS, last):
        return Reading(None, (Mark.WIDE_AGE_BAND,))
    if is_band:
        return Reading(AGE_GROUP_STARTS[group - 1]) if conventions.has_age_bands else BLANK
    return Reading(None if conventions.has_age_bands else first, (Mark.AGE_BAND,) * (first < last < _OLDEST))


def _age_span(text: str) -> tuple[int, int]:
    """The first and last age; -1 if it is none."""
    text = re.sub(r"^aged? | ?(years?|yrs?|y)\b( old)?", "", " ".join(text.casefold().split()))
    if (years := whole_number(0, _OLDEST)(text).value) is not None:
        return int(years), int(years)
    for pattern, span in _AGE_SPANS.items():
        if found := re.fullmatch(pattern, text, re.ASCII):
            return span(*(int(number[:9]) for number in found.groups() if number))
    return -1, -1


def payer(text: str) -> Reading:
    """A key of `PAYERS`."""
    name = _words(text)
    if re.search(r"\b(supplement(al)?|medigap|part [bd])\b", name) and not re.search(r"\bpart a\b", name):
        return Reading(PAYERS["other"])
    if re.search(r"\b(advantage|mapd|part c)\b|^ma$|medicare (managed|hmo|ppo)", name) and "medicaid" not in name:
        return Reading(PAYERS["medicare advantage"])
    if re.search(r"(?<!non )\b(medicare|dual)\b", name):
        return Reading(PAYERS["medicare"])
    if re.search(r"\b(medicaid|commercial|private|self|exchange|marketplace|tricare|uninsured|other)\b", name):
        return Reading(PAYERS["other"])
    return BLANK if re.search(_UNSTATED, name) else UNREADABLE


def _words(text: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", spelling(text)))


_YES, _NO = "|".join(YES), "|".join(NO)
_STATUS_WORDS = {
    "home": "01",
    "transferred": "02",
    "against advice": "07",
    "left against medical advice": "07",
    "ama": "07",
    **dict.fromkeys(DIED, "20"),
    "hospice": "50",
}

yes_no = one_of({"|".join(YES + DIED): 1, "|".join(NO + SURVIVED): 0})
sex = one_of({"1|m|male": 1, "2|f|female": 2, "0|u|unknown|other": None})
# As the letter's ASCII code. 1, 0 and E mark a code that is exempt from the flag, or not reported.
present_on_admission = one_of(
    {"y|yes|true": ord("Y"), "n|no|false": ord("N"), "u": ord("U"), "w": ord("W"), "0|1|e|x|z": None}
)
part_a_month = one_of({f"3|a|c|{_YES}": 1, f"2|b|{_NO}": 0})
hmo_month = one_of({f"4|{_NO}": 0}, other=Reading(1))


def discharge_status(text: str) -> Reading:
    word = _STATUS_WORDS.get(spelling(text))
    return Reading(word) if word else digits(2)(text)


def icd_version(text: str) -> Reading:
    """CMS's one-character columns write 0 for ICD-10."""
    found = re.fullmatch(r"(?:icd[- ]?)?0?(9|10|0)(?:\.0+|[- ]?cm|[- ]?pcs)?", spelling(text))
    return Reading(int(found[1]) or 10) if found else UNREADABLE
