"""Outpatient and carrier claims, and the revenue centres that come in a file of their own."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.rows.arrays import truth
from pipeline.ingest.rows.cells import Cells, Coded, Faults
from pipeline.ingest.rows.claims import code_lists, hospitals, icd_versions, room_part
from pipeline.ingest.rows.patients import bill_version
from pipeline.ingest.rows.schemas import Part, part

SETTINGS = ("outpatient", "carrier")
_EMERGENCY_CENTRES = (*range(450, 460), 981)
_ICD_PROCEDURE = r"\d{2,4}|\w{7}"  # HCPCS codes have five characters
_ICD_DIAGNOSIS = r"(?!XX000$).+"  # carriers' filler, which would pass for ICD-10


def history_rows(cells: Cells) -> Iterator[Part]:
    """Claims of other care are passed over."""
    is_other = truth(pc.equal(_setting(cells), "other"))
    cells.tally.passed_over += int(is_other.sum())
    if not is_other.all():
        yield from _visit_rows(cells.where(~is_other))


def _visit_rows(cells: Cells) -> Iterator[Part]:
    setting, patient, faults = _setting(cells), cells.identifiers("patient_id"), Faults(cells)
    start, end = cells.days("service_date"), cells.days("through_date")
    is_outpatient, line = truth(pc.equal(setting, "outpatient")), np.nan_to_num(cells.numbers("line"), nan=1)
    faults.add(
        truth(pc.equal(setting, "misplaced")),
        f"{cells.column_of('setting')} marks an inpatient or hospice claim, but the header lacks CLM_ADMSN_DT or "
        "CLM_HOSPC_START_DT_ID",
    )
    faults.required("setting", setting)
    faults.required("patient_id", patient)
    faults.required("service_date", start)
    faults.add(end < start, f"{cells.column_of('through_date')} is before the start")
    version = bill_version(cells, faults)
    if cells.has("entry_code"):
        stated = (cells.texts(name).cast(pa.string()) for name in ("frequency_code", "entry_code"))
        version["frequency_code"] = pc.coalesce(*stated).dictionary_encode()
    values = {
        **version,
        "patient_id": patient,
        "data_source": cells.texts("data_source"),
        "claim_id": cells.identifiers("claim_id"),
        "setting": setting.dictionary_encode(),
        "service_date": start,
        "through_date": np.fmax(start, end),
        "hospital_id": pc.if_else(is_outpatient, hospitals(cells), None),
        "is_emergency": np.where(is_outpatient, _is_emergency(cells), 0),
        # Where each line has its own mark, a claim is denied if they all are.
        "is_denied": np.fmax(np.fmin.reduce(cells.coded("is_denied").numbers()), cells.numbers("is_unpaid")),
        "icd_version": icd_versions(cells, start),
        "diagnoses": _distinct_codes(cells, "diagnoses", _ICD_DIAGNOSIS),
        "procedures": _distinct_codes(cells, "procedures", _ICD_PROCEDURE),
    }
    faults.readable("through_date", "claim_id")
    yield part("history", values, faults.is_sound)
    yield faults.rejects()

    tally, is_sound = cells.tally, faults.is_sound
    tally.count("history", start[is_sound])
    tally.count("revenue_centres", start[is_sound & is_outpatient & ~np.isnan(values["is_emergency"])])
    for name, is_own in zip(SETTINGS, (is_outpatient, ~is_outpatient), strict=True):
        tally.count(name, start[is_sound & is_own])
        tally.count(f"{name}_claims", start[is_sound & is_own & (line <= 1)])


def revenue_rows(cells: Cells) -> Iterator[Part]:
    """Only those of an emergency department are kept."""
    names, days, faults = _revenue_lines(cells)
    yield part("revenue", names, faults.is_sound & (_is_emergency(cells) == 1))
    yield faults.rejects()
    for what in ("revenue", "revenue_centres"):
        cells.tally.count(what, days[faults.is_sound])


def room_rows(cells: Cells) -> Iterator[Part]:
    """Of inpatient claims."""
    names, days, faults = _revenue_lines(cells)
    yield room_part(cells, names, np.where(faults.is_sound, days, np.nan))
    yield faults.rejects()


def _revenue_lines(cells: Cells) -> tuple[dict[str, pa.Array], np.ndarray, Faults]:
    names, faults = {name: cells.identifiers(name) for name in ("patient_id", "claim_id")}, Faults(cells)
    days = cells.days("service_date")
    for name, values in (*names.items(), ("service_date", days), ("revenue_centre", _is_emergency(cells))):
        faults.required(name, values)
    return names, days, faults


def _setting(cells: Cells) -> pa.Array:
    usual = pa.scalar(cells.match.layout.constants.get("setting"), pa.string())
    if not cells.has("setting"):
        return pa.repeat(usual, len(cells))
    return pc.coalesce(cells.texts("setting").cast(pa.string()), usual)


def _is_emergency(cells: Cells) -> np.ndarray:
    """1 or 0; NaN without a revenue centre."""
    centres = cells.numbers("revenue_centre")
    return np.where(np.isnan(centres), np.nan, np.isin(centres, _EMERGENCY_CENTRES))


def _distinct_codes(cells: Cells, name: str, pattern: str) -> pa.Array:
    """Those that fit the pattern, in the order of their slots."""
    indices, values = cells.coded(name)
    codes = Coded(indices[np.argsort(cells.slot_numbers(name), kind="stable")], values)
    is_kept = np.array([*(bool(re.fullmatch(pattern, str(code))) for code in codes.values), False])[codes.indices]
    filled = np.flatnonzero(is_kept.any(axis=1))
    for count, slot in enumerate(filled):
        for earlier in filled[:count]:
            is_kept[slot] &= codes.indices[slot] != codes.indices[earlier]
    return code_lists(codes, is_kept)
