"""Vital signs and laboratory results. Codes and units stay as written until a year's rule tables read them."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.rows.cells import Cells
from pipeline.ingest.rows.columns import DAY_SECONDS, is_blank
from pipeline.ingest.rows.faults import Faults
from pipeline.ingest.rows.schemas import Part, constant, part
from pipeline.ingest.values.measurements import ELEMENT_NAMES


def result_rows(cells: Cells) -> Iterator[Part]:
    claim, patient, faults = cells.identifiers("claim_id"), cells.identifiers("patient_id"), Faults(cells)
    (day, seconds), (admission, admission_seconds) = cells.moments("observed_at"), cells.moments("admitted_at")
    faults.readable("claim_id", "patient_id", "admitted_at")
    faults.add(is_blank(claim) & is_blank(patient), "it names neither a claim nor a patient")
    if cells.has("observed_at"):
        faults.required("observed_at", day)
    shared = {
        "claim_id": claim,
        "patient_id": patient,
        "observed_at": day * DAY_SECONDS + np.nan_to_num(seconds),
        "has_time": ~np.isnan(seconds),
        "admitted_at": np.where(admission_seconds > 0, admission * DAY_SECONDS + admission_seconds, np.nan),
    }
    if cells.has("value"):
        result = {"code": _names(cells, "code"), "value": cells.results("value"), "unit": _names(cells, "unit")}
        yield part("clinical", shared | result, faults.is_sound)
    for element in filter(cells.has, ELEMENT_NAMES):
        value = cells.results(element)
        result = {"code": constant(element, len(cells)), "value": value, "unit": cells.texts(f"{element}_unit")}
        yield part("clinical", shared | result, faults.is_sound & ~np.isnan(value))
    yield faults.rejects()
    cells.tally.count("clinical", day[faults.is_sound])


def _names(cells: Cells, name: str) -> pa.Array:
    """A test's or a unit's names, as `standard|own` where the file has OMOP's concept beside its own."""
    if not cells.has(f"{name}_concept"):
        return cells.texts(name)
    standard, own = (cells.texts(field).cast(pa.string()) for field in (f"{name}_concept", name))
    return pc.coalesce(pc.binary_join_element_wise(standard, own, "|"), standard, own).dictionary_encode()
