"""Inpatient claims, with their diagnoses and procedures in numbered slots or in tables of their own.

A claim that cannot be used is kept as invalid, unless no date says which year it is of.
"""

import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.ingest.rows.arrays import is_blank, letter, letters, lists, month_start, truth, typed
from pipeline.ingest.rows.cells import Cells, Coded, Faults, first_filled
from pipeline.ingest.rows.extras import extra_values
from pipeline.ingest.rows.patients import bill_version, data_sources, life_dates, traits
from pipeline.ingest.rows.schemas import Part, Values, part
from pipeline.ingest.values.codes import IN_BOTH_VERSIONS
from pipeline.ingest.values.dates import DAY_SECONDS, EPOCH
from pipeline.ingest.values.reading import Mark
from pipeline.wording import plain

_FIRST_ICD10_DAY = (date(2015, 10, 1) - EPOCH).days
# The last four digits of a CMS certification number: 0001-0879 short-stay, 1300-1399 critical access.
_ACUTE_NUMBER = r"^..(0[0-7]\d\d|08[0-7]\d|13\d\d)$"
_NUMBERS = ("age", "age_days", "mdc")
_TEXTS = ("point_of_origin", "admission_type")
LAST_ROOM_CENTRE = 219
"""Revenue centres up to this one say what kind of bed or unit a patient was in. Later ones are services."""
_NURSING_FACILITY, _OTHER_HOSPITAL = "03", "05"
_ALIVE, _DIED, _ELSEWHERE = "00", "20", "70"


class _Dates(NamedTuple):
    admission: np.ndarray
    discharge: np.ndarray
    admission_seconds: np.ndarray
    is_by_quarter: np.ndarray


class _Status(NamedTuple):
    codes: pa.Array
    is_stated: np.ndarray
    is_presumed: np.ndarray
    """The table of deaths may overrule it."""
    is_unknown: np.ndarray
    """A destination that the layout does not list."""


def claim_rows(cells: Cells) -> Iterator[Part]:
    """Claims of other care are passed over."""
    is_other = cells.numbers("is_inpatient") == 0
    cells.tally.passed_over += int(is_other.sum())
    if not is_other.all():
        yield from _inpatient_rows(cells.where(~is_other))


def _inpatient_rows(cells: Cells) -> Iterator[Part]:
    faults = Faults(cells)
    dates = _real_dates(cells, faults) if cells.has("discharge_date") else _approximate_dates(cells, faults)
    filed = np.where(np.isnan(dates.discharge), dates.admission, dates.discharge)
    names, is_linked = _identifiers(cells, dates, faults)
    version = icd_versions(cells, filed)
    diagnoses, has_poa = diagnosis_slots(cells, version)
    procedures, has_procedure_date = procedure_slots(cells, dates.admission)
    status = _status(cells, faults)
    life, person, line = life_dates(cells), traits(cells), np.nan_to_num(cells.numbers("line"), nan=1)
    if cells.has("principal_diagnosis"):
        faults.required("principal_diagnosis", diagnoses["principal_diagnosis"])
    faults.readable("icd_version", "birth_date", "death_date", "age")
    values = {
        **names,
        **diagnoses,
        **procedures,
        **person,
        **bill_version(cells, faults),
        **{name: cells.numbers(name) for name in _NUMBERS},
        **{name: cells.texts(name) for name in _TEXTS},
        **({"age_band": cells.reread("age", "age_band")} if cells.readers.conventions.has_age_bands else {}),
        "drg": np.where(cells.numbers("is_ms_drg") == 0, np.nan, cells.numbers("drg")),
        "admission_source": _admission_source(cells),
        "source_row": cells.lines,
        "line": line,
        "invalid_reason": faults.reasons,
        "is_acute_hospital": _is_acute(cells, names["hospital_id"]),
        "admission_date": dates.admission,
        "discharge_date": filed,
        # A date exported as a timestamp reads midnight, which is no time of admission.
        "admitted_at": np.where(
            dates.admission_seconds > 0, dates.admission * DAY_SECONDS + dates.admission_seconds, np.nan
        ),
        "discharge_status": status.codes,
        "is_status_presumed": status.is_presumed,
        "lacks_length": np.isnan(cells.numbers("length_of_stay")) & (not cells.has("discharge_date")),
        "icd_version": version,
    }
    is_dated = ~np.isnan(filed)
    yield part("claims", {**values, "extra": extra_values(cells)}, is_dated)
    # A later line or segment may lack what the claim's first has.
    yield faults.rejects((line <= 1) | ~is_dated)
    if cells.has("revenue_centre"):
        yield room_part(cells, names, filed)
    if cells.has("death_date") or cells.has("birth_date"):
        yield part("patients", {**values, **life}, is_dated & is_linked)
        cells.tally.count("patients", filed[is_dated])
        cells.tally.count("deaths", life["death_date"][~np.isnan(life["death_date"])])

    cells.tally.count("claims", filed[is_dated])
    counted = {
        "usable_claims": True,
        "quarterly_claims": dates.is_by_quarter,
        "linked_claims": is_linked,
        "typed_claims": ~np.isnan(values["is_acute_hospital"]),
        "statuses": status.is_stated,
        "outcomes": ~is_blank(status.codes) & ~status.is_presumed,
        "presumed_statuses": status.is_presumed,
        "unknown_statuses": status.is_unknown,
        "hospital_deaths": truth(pc.equal(status.codes, _DIED)),
        "ages": ~np.isnan(values["age"]),
        "coded_procedures": truth(pc.greater(pc.list_value_length(procedures["procedures"]), 0)),
        "unnamed_claims": truth(pc.equal(names["hospital_id"], _stand_in_hospital(cells))),
        "poa_flags": has_poa,
        "procedure_dates": has_procedure_date,
    }
    is_usable = faults.is_sound & (line <= 1)
    for what, applies in counted.items():
        cells.tally.count(what, filed[is_usable & applies])


def room_part(cells: Cells, names: Values, days: np.ndarray) -> Part:
    """The lines for room and board. Centre 0001 is a bill's total."""
    centres = cells.numbers("revenue_centre")
    is_room = (centres > 1) & (centres <= LAST_ROOM_CENTRE) & ~np.isnan(days)
    cells.tally.count("rooms", days[is_room])
    return part("rooms", {**names, "source_row": cells.lines, "revenue_centre": centres}, is_room)


def icd_versions(cells: Cells, days: np.ndarray) -> np.ndarray:
    """As stated, or else by date."""
    version = cells.numbers("icd_version")
    return np.where(np.isnan(version), np.where(days < _FIRST_ICD10_DAY, 9, 10), version)


def _real_dates(cells: Cells, faults: Faults) -> _Dates:
    (admission, seconds), discharge = cells.moments("admission_date"), cells.days("discharge_date")
    if not cells.has("admission_date"):
        admission = discharge - cells.numbers("length_of_stay")
    faults.required("discharge_date", discharge)
    faults.required("admission_date" if cells.has("admission_date") else "length_of_stay", admission)
    faults.add(discharge < admission, f"{cells.column_of('discharge_date')} is before the admission")
    return _Dates(admission, discharge, seconds, np.zeros(len(cells), bool))


def _approximate_dates(cells: Cells, faults: Faults) -> _Dates:
    """A discharge is put in the middle of its month, or else of its quarter."""
    year, month = cells.numbers("discharge_year"), cells.numbers("discharge_month")
    is_by_quarter = np.isnan(month)
    month = np.where(is_by_quarter, 3 * cells.numbers("discharge_quarter") - 1, month)
    faults.required("discharge_year", year)
    faults.required("discharge_quarter" if cells.has("discharge_quarter") else "discharge_month", month)
    discharge = month_start(year, month) + 14
    admission = discharge - np.nan_to_num(cells.numbers("length_of_stay"))
    return _Dates(admission, discharge, np.full(len(cells), np.nan), is_by_quarter)


def _identifiers(cells: Cells, dates: _Dates, faults: Faults) -> tuple[dict[str, pa.Array | np.ndarray], np.ndarray]:
    """The identifiers and each stay's place on its patient's timeline; and which stays can be linked."""
    claim, patient, hospital = cells.identifiers("claim_id"), cells.identifiers("patient_id"), hospitals(cells)
    if cells.has("claim_id"):
        faults.required("claim_id", claim)
    else:
        days = (typed(day, pa.date32()).cast(pa.string()) for day in (dates.admission, dates.discharge))
        claim = pc.binary_join_element_wise(patient, hospital, *days, "/")
    first_day, is_linked = dates.admission, np.full(len(cells), cells.has("patient_id"))
    if not cells.has("discharge_date"):
        own_day = cells.numbers("days_to_event")
        is_linked = ~is_blank(patient) & ~np.isnan(own_day)
        first_day = np.where(is_linked, own_day, first_day)
    if not is_linked.all():
        patient = pc.if_else(is_linked, patient, pc.binary_join_element_wise("claim", claim, " "))
    faults.required("patient_id", patient)
    faults.required("hospital_id", hospital)
    names = {
        "claim_id": claim,
        "patient_id": patient,
        "hospital_id": hospital,
        "data_source": data_sources(cells),
        "admission_day": first_day,
        "discharge_day": first_day + dates.discharge - dates.admission,
    }
    return names, is_linked


def hospitals(cells: Cells) -> pa.Array:
    hospital = cells.identifiers("hospital_id", cells.readers.hospital_id_width)
    if hospital.null_count == len(hospital) and not cells.is_marked(Mark.UNREADABLE, "hospital_id").any():
        return pa.repeat(_stand_in_hospital(cells), len(hospital))
    return pc.ascii_upper(hospital) if cells.match.layout.has_cms_numbers else hospital


def _stand_in_hospital(cells: Cells) -> pa.Scalar:
    """The one hospital of a file that need name none, and names none; NULL in any other layout."""
    layout = cells.match.layout
    return pa.scalar(None if "hospital_id" in layout.needs else layout.constants.get("hospital_id"), pa.string())


def _stated_statuses(cells: Cells) -> pa.Array:
    indices, values = cells.coded("discharge_status")
    uniform = {*map(plain, cells.match.layout.uniform_statuses)}
    if uniform and _OTHER_HOSPITAL in values:
        indices, values = indices.copy(), [*values, *[_NURSING_FACILITY] * (_NURSING_FACILITY not in values)]
        other = [at for at, value in enumerate(values) if value == _OTHER_HOSPITAL]
        for at, column in enumerate(indices):
            if plain(cells.column_of("discharge_status", at)) in uniform:
                column[np.isin(column, other)] = values.index(_NURSING_FACILITY)
    return Coded(first_filled(indices), values).texts()


def _status(cells: Cells, faults: Faults) -> _Status:
    """The discharge status, completed by a flag for death in hospital."""
    status, no_rows = _stated_statuses(cells), np.zeros(len(cells), bool)
    if cells.match.layout.has_deaths_apart:
        is_unknown = cells.is_marked(Mark.UNREADABLE, "discharge_status")
        is_presumed = is_blank(status) | truth(pc.equal(status, _ALIVE))
        status = pc.if_else(is_unknown, _ELSEWHERE, status.cast(pa.string())).dictionary_encode()
        return _Status(status, ~is_blank(status), is_presumed, is_unknown)
    is_stated = ~is_blank(status)
    if cells.has("died"):
        died = cells.numbers("died")
        status = pc.if_else(died == 1, _DIED, pc.if_else((died == 0) & ~is_stated, _ALIVE, status.cast(pa.string())))
        status = status.dictionary_encode()
    faults.readable("discharge_status", "died")
    return _Status(status, is_stated, no_rows, no_rows)


def _admission_source(cells: Cells) -> pa.Array:
    """HCUP's flag for a transfer stands in where a stay has neither a source nor a point of origin."""
    source = cells.texts("admission_source")
    if not cells.has("transfer_in"):
        return source
    is_unknown = is_blank(source) & is_blank(cells.texts("point_of_origin"))
    flagged = cells.texts("transfer_in")
    return pc.if_else(is_unknown, flagged.cast(pa.string()), source.cast(pa.string())).dictionary_encode()


def _is_acute(cells: Cells, hospital: pa.Array) -> np.ndarray:
    """1 or 0; NaN where nothing tells."""
    is_acute = cells.numbers("is_acute_hospital")
    if cells.match.layout.has_cms_numbers:
        numbers = hospital.dictionary_encode()
        is_acute = np.fmin(
            is_acute, truth(pc.match_substring_regex(numbers.dictionary, _ACUTE_NUMBER).take(numbers.indices))
        )
    return np.where(cells.numbers("is_special_unit") == 1, 0, is_acute)


def diagnosis_slots(cells: Cells, version: np.ndarray) -> tuple[dict[str, pa.Array], np.ndarray]:
    """The claims' diagnosis columns, and which claims have a present-on-admission flag."""
    indices, values = cells.coded("principal_diagnosis", "diagnoses")
    split = len(cells.slot_numbers("principal_diagnosis"))
    principal, numbers = first_filled(indices[:split]), cells.slot_numbers("diagnoses")
    slots = _of_version(cells, Coded(indices[split:], values), version)
    flags = cells.slots("poa", numbers)
    is_secondary, is_poa = (slots >= 0) & (slots != principal), flags == ord("Y")
    principal_flag = np.fmax.reduce(np.where((slots == principal) & (principal >= 0), flags, np.nan))
    columns = {
        "principal_diagnosis": Coded(principal, values).texts(),
        "secondary_diagnoses": code_lists(Coded(slots, values), is_secondary),
        "poa_flags": lists(pa.array(is_poa.T[is_secondary.T]), is_secondary.T),
        "is_principal_poa": pa.array(principal_flag == ord("Y")),
        "poa_letters": letters(flags.T, is_secondary.T),
        "principal_poa_letter": letter(principal_flag),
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
        "procedures": code_lists(Coded(slots, values), is_filled),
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


def code_lists(slots: Coded, is_kept: np.ndarray) -> pa.Array:
    return lists(Coded(slots.indices.T[is_kept.T], slots.values).texts(), is_kept.T)


def diagnosis_rows(cells: Cells) -> Iterator[Part]:
    flags = cells.numbers("poa")
    cells.tally.count("poa_flags", np.full(np.count_nonzero(~np.isnan(flags)), np.nan))
    own = {"is_principal": cells.numbers("position") == 1, "poa_letter": letter(flags)}
    own["is_admitting"] = cells.numbers("is_admitting") == 1
    cells.tally.count("principals", np.full(np.count_nonzero(own["is_principal"] | own["is_admitting"]), np.nan))
    return _listed_rows(cells, "diagnoses", "diagnosis", own)


def procedure_rows(cells: Cells) -> Iterator[Part]:
    days = cells.days("procedure_date")
    cells.tally.count("procedure_dates", np.full(np.count_nonzero(~np.isnan(days)), np.nan))
    return _listed_rows(cells, "procedures", "procedure", {"procedure_date": days})


def _listed_rows(cells: Cells, kind: str, name: str, own: Values) -> Iterator[Part]:
    claim, code, faults = cells.identifiers("claim_id"), cells.texts(name), Faults(cells)
    faults.required("claim_id", claim)
    cells.tally.count(kind, np.full(len(cells), np.nan))
    values = {"claim_id": claim, "code": code, "icd_version": cells.numbers("icd_version"), **own}
    yield part(kind, values, faults.is_sound & ~is_blank(code))
    yield faults.rejects()
