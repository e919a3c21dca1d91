"""Diagnoses and procedures: in a claim's numbered slots, or in tables of their own."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from pipeline.ingest.rows.cells import Cells, Coded, first_filled
from pipeline.ingest.rows.columns import is_blank, lists, typed
from pipeline.ingest.rows.faults import Faults
from pipeline.ingest.rows.schemas import Part, part
from pipeline.ingest.values.codes import IN_BOTH_VERSIONS
from pipeline.ingest.values.reading import Mark


def diagnosis_slots(cells: Cells, version: np.ndarray) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The claims' diagnosis columns, and which claims have a present-on-admission flag."""
    indices, values = cells.coded("principal_diagnosis", "diagnoses")
    split = len(cells.slot_numbers("principal_diagnosis"))
    principal, numbers = first_filled(indices[:split]), cells.slot_numbers("diagnoses")
    slots = _of_version(cells, Coded(indices[split:], values), version)
    flags = cells.slots("poa", numbers)
    is_filled = slots >= 0
    columns = {
        "principal_diagnosis": Coded(principal, values).texts(),
        "secondary_diagnoses": _code_lists(Coded(slots, values), is_filled & (slots != principal)),
        "poa_diagnoses": _code_lists(Coded(slots, values), is_filled & (flags == 1)),
    }
    return columns, ~np.isnan(flags).all(axis=0)


def procedure_slots(cells: Cells, admission: np.ndarray) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The claims' procedure columns, and which claims have a dated procedure."""
    slots, values = cells.coded("procedures")
    numbers = cells.slot_numbers("procedures")
    if cells.has("procedure_days"):
        days = admission + cells.slots("procedure_days", numbers)
    else:
        days = cells.slots("procedure_dates", numbers, is_date=True)
    is_filled = slots >= 0
    columns = {
        "procedures": _code_lists(Coded(slots, values), is_filled),
        "procedure_dates": lists(typed(days.T[is_filled.T], pa.date32()), is_filled.T),
    }
    return columns, (is_filled & ~np.isnan(days)).any(axis=0)


def _of_version(cells: Cells, diagnoses: Coded, version: np.ndarray) -> np.ndarray:
    """Blanks the codes of another ICD version than their claim's, where they could be looked up as something else."""
    slots, codes = diagnoses
    if not cells.has("diagnosis_versions"):
        return slots
    is_other = np.array([*(bool(re.fullmatch(IN_BOTH_VERSIONS, str(code))) for code in codes), False])[slots]
    is_other &= np.abs(cells.slots("diagnosis_versions", cells.slot_numbers("diagnoses")) - version) > 0
    return np.where(is_other, -1, slots) if cells.mark(Mark.OTHER_VERSION, "diagnoses", is_other) else slots


def _code_lists(slots: Coded, is_kept: np.ndarray) -> pa.Array:
    return lists(Coded(slots.indices.T[is_kept.T], slots.values).texts(), is_kept.T)


def diagnosis_rows(cells: Cells) -> Iterator[Part]:
    flags = cells.numbers("poa")
    cells.tally.count("poa_flags", np.full(np.count_nonzero(~np.isnan(flags)), np.nan))
    own = {"is_principal": cells.numbers("position") == 1, "is_poa": flags == 1}
    own["is_admitting"] = cells.numbers("is_admitting") == 1
    cells.tally.count("principals", np.full(np.count_nonzero(own["is_principal"] | own["is_admitting"]), np.nan))
    return _listed_rows(cells, "diagnoses", "diagnosis", own)


def procedure_rows(cells: Cells) -> Iterator[Part]:
    days = cells.days("procedure_date")
    cells.tally.count("procedure_dates", np.full(np.count_nonzero(~np.isnan(days)), np.nan))
    return _listed_rows(cells, "procedures", "procedure", {"procedure_date": days})


def _listed_rows(cells: Cells, kind: str, name: str, own: dict[str, np.ndarray]) -> Iterator[Part]:
    claim, code, faults = cells.identifiers("claim_id"), cells.texts(name), Faults(cells)
    faults.required("claim_id", claim)
    cells.tally.count(kind, np.full(len(cells), np.nan))
    values = {"claim_id": claim, "code": code, "icd_version": cells.numbers("icd_version"), **own}
    yield part(kind, values, faults.is_sound & ~is_blank(code))
    yield faults.rejects()
