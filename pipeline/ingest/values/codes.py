"""Diagnosis and procedure codes: upper case, without the dot, with the zeros that a spreadsheet removed."""

import re
from functools import cache

import pyarrow as pa
from pyarrow import csv

from pipeline.ingest.values.reading import BLANK, UNREADABLE, Conventions, Mark, Reading
from pipeline.paths import REFERENCE_DIR

IN_BOTH_VERSIONS = r"E(030|8\d\d\d?)"
"""Fits every diagnosis that is a code of ICD-9 and of ICD-10. Any other code shows its version."""
_DIGITS_BEFORE_DOT = {"diagnosis": 3, "procedure": 2}
_PLACEHOLDERS = {"INVL", "INCN", "OTHER", "0", "0.0"}


def read_code(text: str, kind: str, conventions: Conventions) -> Reading:
    """`kind` is diagnosis or procedure. Only all-digit codes can be damaged, so the version is not needed."""
    text = text.upper().replace(" ", "").replace(",", ".")
    if text in _PLACEHOLDERS:
        return BLANK
    if not re.fullmatch(r"[A-Z0-9]{1,8}(\.[A-Z0-9]{0,4})?", text):
        return UNREADABLE
    whole, _, decimals = text.partition(".")
    if not (whole + decimals).isdigit():
        return Reading(whole + decimals)
    if decimals == "0" and len(whole) > _DIGITS_BEFORE_DOT[kind]:
        code, marks = _undotted(whole, kind)
        return Reading(code, (*marks, Mark.FLOAT_CODE))
    if decimals not in ("", "0"):
        code, marks = _dotted(whole, decimals, kind)
        return Reading(code, (*marks, Mark.DOTTED_CODE))
    if decimals:
        return _undotted(whole, kind) if conventions.code_style == "float" else _dotted(whole, decimals, kind)
    if conventions.code_style == "dotted" and len(whole) <= _DIGITS_BEFORE_DOT[kind]:
        return _dotted(whole, "", kind)
    return _undotted(whole, kind)


def _dotted(whole: str, decimals: str, kind: str) -> Reading:
    """The dot shows how many zeros belong in front."""
    real, stem = real_codes(kind), whole.zfill(_DIGITS_BEFORE_DOT[kind])
    code = stem + decimals
    marks = (Mark.CODE_ZEROS_RESTORED,) if stem != whole else ()
    if code in real:
        return Reading(code, marks)
    if decimals == "0" and stem in real:
        return Reading(stem, marks)
    return Reading(code, (*marks, Mark.CODE_LACKS_FINAL_ZEROS) if real & {f"{code}0", f"{code}00"} else marks)


def _undotted(code: str, kind: str) -> Reading:
    """Zeros are restored only if the code is not real and exactly one padded form is."""
    real = real_codes(kind)
    padded = [] if code.startswith("0") else [form for form in (f"0{code}", f"00{code}", f"000{code}") if form in real]
    if code not in real and len(padded) == 1:
        return Reading(padded[0], (Mark.CODE_ZEROS_RESTORED,))
    return Reading(code, (Mark.CODE_MAY_LACK_ZEROS,) if padded else ())


@cache
def real_codes(kind: str) -> frozenset[str]:
    """The all-digit codes of the shipped map."""
    options = csv.ConvertOptions(column_types={"code": pa.string()}, include_columns=["code"])
    codes = csv.read_csv(REFERENCE_DIR / f"{kind}_ccs.csv.gz", convert_options=options)["code"]
    return frozenset(filter(str.isdigit, codes.to_pylist()))
