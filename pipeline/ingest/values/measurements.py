"""The names and units under which the 10 clinical elements come."""

import re
import unicodedata

from pipeline.wording import plain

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


def element_named(name: str) -> str | None:
    return _ELEMENTS.get(plain(name))


def conversion(element: str, unit: str) -> tuple[float, float] | None:
    """The factor and offset that lead to the element's own unit; None if the unit is unknown."""
    text = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u").replace("mcl", "ul")
    # In UCUM, braces hold a comment. Where there is nothing else, as in {ratio}, the comment names the unit.
    text = re.sub(r"\.?\{[^{}]*\}", "", text).strip() or text.strip("{} ")
    text = re.sub(r"^x|[\s\[\]()°*^]|(?<=10)e", "", text)
    return next((factors for names, factors in _UNITS[element].items() if text in names.split("|")), None)
