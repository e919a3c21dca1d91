"""Reading AHRQ's SAS package as text: its format programs and its arrays of parameters."""

import re

from pipeline.area.library import Codes, Library, release_in
from pipeline.errors import InputError

_QUOTED = r"""'[^'\n]*'|"[^"\n]*\""""
_COMMENT = re.compile(rf"({_QUOTED})|/\*.*?\*/|^[ \t]*\*[^;]*;", re.DOTALL | re.MULTILINE)
_FORMAT = re.compile(rf"\bvalue\s+\$?(\w+)\s((?:{_QUOTED}|[^;'\"])*);", re.IGNORECASE)
_ENTRY = re.compile(rf"((?:{_QUOTED}|[^='\"])+)=\s*({_QUOTED}|[\w.]+)")
_ARRAYS = {"ARRYA2": "signal_variance", "ARRYA3": "rate", "ARRYAOE": "oe_ratio"}
_MODULES = {"PQ": "PQI", "PD": "PDI", "IQ": "IQI", "PS": "PSI"}
_INDICATOR = re.compile(r"(?<![A-Z])A(PQ|PD)(\d\d)(?!\d)")


def indicators_in(text: str) -> list[str]:
    """AHRQ's APQ05 is PQI05."""
    return [f"{_MODULES[module]}{number}" for module, number in _INDICATOR.findall(text.upper())]


def read_program(library: Library, text: str, name: str) -> None:
    """Take what the indicators need from a SAS program. Most programs hold nothing of the kind."""
    title = name.rpartition("/")[2].upper()
    stated = re.search(r"VERSION:.*", text[:3000], re.IGNORECASE)
    release = release_in(f"{title} {stated[0] if stated else ''}")
    module = _MODULES.get(title[:2]) if not title.startswith("PQE") else None
    if module and re.search("FORMATS|FMTS", title):
        _read_formats(library, text, name, release, module)
    elif module and "AREA" in title and "ARRAY" in title:
        _read_arrays(library, text, name, release)


def _read_formats(library: Library, text: str, name: str, release: str, module: str) -> None:
    code = _COMMENT.sub(lambda match: match[1] or " ", text)
    formats = _FORMAT.findall(code)
    if not formats or len(formats) != len(re.findall(r"^\s*value\s", code, re.IGNORECASE | re.MULTILINE)):
        raise InputError(f"{name}: its VALUE statements are missing or cut short. Use the file as AHRQ publishes it.")
    sets: dict[str, Codes] = {}
    for title, body in formats:
        entries = [(keys, label.strip("'\" ")) for keys, label in _ENTRY.findall(body)]
        if title.upper() == "POVCAT":
            for keys, label in entries:
                for county in filter(str.isdigit, _keys(keys) if label.isdigit() else ()):
                    library.add_decile(name, release, county, int(label))
        elif {label for _, label in entries} <= {"0", "1"}:
            sets[title.upper()] = frozenset(key for keys, label in entries if label == "1" for key in _keys(keys))
    library.add_sets(name, release, module, sets)


def _keys(text: str) -> list[str]:
    """The left side of an entry: codes between commas, where `1 - 3` is a range of DRGs."""
    keys = []
    for item in text.upper().split(","):
        if span := re.fullmatch(r"\s*(\d+)(?:\s*-\s*(\d+))?\s*", item):
            keys += [f"{number:03}" for number in range(int(span[1]), int(span[2] or span[1]) + 1)]
        else:
            keys += [key.strip("'\" ") for key in re.findall(_QUOTED, item)]
    return keys


def _read_arrays(library: Library, text: str, name: str, release: str) -> None:
    indicators = indicators_in(text)
    for array, body in re.findall(r"ARRAY\s+(\w+)[^(;]*\(([^)]*)\)", text, re.IGNORECASE):
        if parameter := _ARRAYS.get(array.upper()):
            values = re.findall(r"[^\s,]+", body)
            if len(values) != len(indicators) or not all(re.fullmatch(r"\d*\.?\d+([eE]-?\d+)?", v) for v in values):
                raise InputError(
                    f"{name}: {array} does not hold a number for each of the {len(indicators)} indicators that the "
                    "file's comment lists. Use the file as AHRQ publishes it."
                )
            for indicator, value in zip(indicators, values, strict=True):
                library.add_parameter(name, release, indicator, parameter, float(value))
