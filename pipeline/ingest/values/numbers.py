"""Numbers with either decimal mark and with thousands separators; and the 10 clinical elements' names and units."""

import math
import re
import unicodedata

from pipeline.ingest.values.reading import UNREADABLE, Conventions, Mark, Reading
from pipeline.wording import plain

_SPACES = " \u00a0\u202f\u2009'’"
_PATTERNS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}

ELEMENT_NAMES = {
    "heart_rate": ("heart_rate", "hr", "pulse", "pulse_rate"),
    "systolic_bp": ("systolic_bp", "sbp", "systolic", "systolic_blood_pressure", "systolic_pressure", "bp_systolic"),
    "temperature": ("temperature", "temp", "body_temperature"),
    "oxygen_saturation": ("oxygen_saturation", "spo2", "sao2", "o2_sat", "o2_saturation", "pulse_oximetry"),
    "bicarbonate": ("bicarbonate", "hco3", "bicarb", "total_co2"),
    "creatinine": ("creatinine", "creat", "serum_creatinine"),
    "hematocrit": ("hematocrit", "haematocrit", "hct"),
    "platelets": ("platelets", "platelet", "platelet_count", "plt"),
    "sodium": ("sodium", "serum_sodium"),
    "wbc": ("wbc", "wbc_count", "white_blood_cells", "white_blood_cell_count", "leukocytes"),
}
_ELEMENTS = {plain(name): element for element, names in ELEMENT_NAMES.items() for name in names}

_SAME = (1.0, 0.0)
_PERCENT = {"%|percent|pct|vol%": _SAME, "1|l/l|fraction|ratio": (100.0, 0.0)}
_MILLIMOLES = {"mmol/l|meq/l|10-3.eq/l|mm": _SAME}
_CELLS = {
    "109/l|103/ul|103/mm3|k/ul|k/mm3|103/cumm|k/cumm|thou/ul|thou/mm3|thou/cumm|thousand/ul|1000/ul|/nl|g/l": _SAME,
    "/ul|cells/ul|/mm3|cells/mm3|106/l": (0.001, 0.0),
}
# For each element, the factor and offset from each unit to the measure's own.
_UNITS = {
    "heart_rate": {"/min|1/min|bpm|count/min|counts/min|beats/min|beats/minute|beatsperminute|min-1": _SAME},
    "systolic_bp": {"mmhg": _SAME, "kpa": (7.50062, 0.0)},
    "temperature": {"degf|f|fahrenheit": _SAME, "cel|degc|c|celsius": (1.8, 32.0)},
    "oxygen_saturation": _PERCENT,
    "bicarbonate": _MILLIMOLES,
    "creatinine": {"mg/dl": _SAME, "umol/l": (1 / 88.4, 0.0), "mmol/l": (1000 / 88.4, 0.0), "mg/l": (0.1, 0.0)},
    "hematocrit": _PERCENT,
    "platelets": _CELLS,
    "sodium": _MILLIMOLES,
    "wbc": _CELLS,
}

# Where a value alone does not show its unit: what most patients have, in the measure's unit, and the other units.
# No value lies in that range under two of them.
USUAL_VALUES = {
    "creatinine": (0.4, 3.5, ("µmol/L", "mmol/L", "mg/L")),
    "systolic_bp": (80.0, 200.0, ("kPa",)),
    "platelets": (50.0, 600.0, ("cells/µL",)),
    "wbc": (2.0, 30.0, ("cells/µL",)),
}


def readings(text: str) -> dict[str, float]:
    """The number that a text is under each decimal mark that fits it: none, one or both."""
    text = text.replace("−", "-")
    numbers = {
        mark: float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }
    return {mark: number for mark, number in numbers.items() if math.isfinite(number)}


def decimal_mark(points: int, commas: int, setting: str = "auto") -> str | None:
    """A file's mark: the setting, else the one under which more of its cells are numbers. None in a tie."""
    if setting != "auto":
        return setting
    return None if points == commas else "." if points > commas else ","


def sole_number(text: str, low: float = -math.inf, high: float = math.inf) -> float:
    """A number that no other cell helps to read. A point is a decimal point; a ValueError says what is wrong."""
    numbers = readings(text)
    found = {number for mark, number in numbers.items() if mark == "." or "," in text}
    fitting = {number for number in found if low <= number <= high}
    if not fitting:
        raise ValueError(f"is not between {low:g} and {high:g}" if found else "is not a number")
    if len(fitting) > 1:
        raise ValueError("could hold a decimal comma or a thousands separator")
    return fitting.pop()


def read_result(text: str, conventions: Conventions) -> Reading:
    """A measured value. One beyond an instrument's range, such as <0.2, is taken at that limit."""
    numbers = readings(text.lstrip("<>=≤≥ ").removesuffix("%").strip())
    marks: tuple[Mark, ...] = ()
    if len(numbers) == 1:
        marks = (Mark.DECIMAL_POINT if "." in numbers else Mark.DECIMAL_COMMA,)
    elif len(set(numbers.values())) > 1:
        marks = (Mark.EITHER_DECIMAL_MARK,)
    if conventions.decimal_mark not in numbers:
        return Reading(None, UNREADABLE.marks + marks)
    return Reading(numbers[conventions.decimal_mark], marks)


def element_named(name: str) -> str | None:
    return _ELEMENTS.get(plain(name))


def conversion(element: str, unit: str) -> tuple[float, float] | None:
    """The factor and offset that lead to the element's own unit; None if the unit is unknown."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u").replace("mcl", "ul")
    # In UCUM, braces hold a comment. Where there is nothing else, as in {ratio}, the comment names the unit.
    text = re.sub(r"\.?\{[^{}]*\}", "", text).strip() or text.strip("{} ")
    text = re.sub(r"^x|[\s\[\]()°*^]|(?<=10)e", "", text)
    return next((factors for names, factors in _UNITS[element].items() if text in names.split("|")), None)
