"""Which reader each field's cells go through."""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache, partial

from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.values import words
from pipeline.ingest.values.codes import read_code
from pipeline.ingest.values.dates import read_date
from pipeline.ingest.values.numbers import ELEMENT_NAMES, read_result
from pipeline.ingest.values.reading import BLANK, Conventions, Reader, Reading, bare, unpadded

DATE_FIELDS = (
    "admission_date discharge_date death_date start_date end_date hospice_start procedure_date procedure_dates "
    "observed_at admitted_at processed_date service_date through_date"
)
_LETTERED = ("poa", "point_of_origin")
"""Fields in which a single letter is a value, not a filler."""
_REMEMBERED_CELLS = 200_000


class Readers:
    """The readers for one pass over one file."""

    def __init__(self, layout: Layout, conventions: Conventions, hospital_id_width: int) -> None:
        self.layout, self.conventions = layout, conventions
        self.hospital_id_width = hospital_id_width or (6 if layout.has_cms_numbers else 0)

    def __getitem__(self, field: str) -> Callable[[str], Reading]:
        """Takes a cell as it stands in the file."""
        recode, read = self.recoder(field), self.reader(field)
        return lambda cell: read(recode(cell))

    def reader(self, field: str) -> Callable[[str], Reading]:
        """Takes a cell as `recoder` leaves it."""
        return _reader(field, self._fillers(field), self.conventions)

    def codes(self, field: str) -> Mapping[str, str]:
        """The principal diagnosis is often the first of the diagnoses, so it shares their codes."""
        codes = self.layout.codes
        return codes.get(field, codes.get("diagnoses", {}) if field == "principal_diagnosis" else {})

    def recoder(self, field: str) -> Callable[[str], str]:
        """Gives what a cell stands for by the field's own codes. A listed code outranks a word for missing."""
        codes, fillers = self.codes(field), self._fillers(field)
        spelled = {words.spelling(code): meaning for code, meaning in codes.items()}

        def recode(cell: str) -> str:
            text = unpadded(cell)
            meaning = codes.get(text, spelled.get(words.spelling(text)))
            if meaning is not None:
                return meaning
            return cell if not bare(cell) or re.fullmatch(fillers, text) else codes.get("*", cell)

        return recode

    def _fillers(self, field: str) -> str:
        return "" if field in _LETTERED else self.layout.fillers


@lru_cache(maxsize=128)
def _reader(field: str, fillers: str, conventions: Conventions) -> Callable[[str], Reading]:
    """Shared by a delivery's files, which hold much the same dates and codes."""
    plain = next((reader for fields, reader in _by_fields(conventions).items() if field in fields.split()), Reading)
    return lru_cache(_REMEMBERED_CELLS)(partial(_read, plain, fillers))


def _read(reader: Reader, fillers: str, cell: str) -> Reading:
    text = bare(cell)
    return BLANK if not text or re.fullmatch(fillers, text) else reader(text)


def _by_fields(conventions: Conventions) -> dict[str, Reader]:
    return {
        DATE_FIELDS: partial(read_date, conventions=conventions),
        "birth_date": partial(read_date, conventions=conventions, is_birth=True),
        "principal_diagnosis diagnoses diagnosis": partial(read_code, kind="diagnosis", conventions=conventions),
        "procedures procedure": partial(read_code, kind="procedure", conventions=conventions),
        " ".join(["value", *ELEMENT_NAMES]): partial(read_result, conventions=conventions),
        "icd_version diagnosis_versions procedure_versions": words.icd_version,
        "poa": words.present_on_admission,
        "discharge_status": words.discharge_status,
        "died is_death_verified is_acute_hospital is_special_unit": words.yes_no,
        "is_dead is_in_hospice is_final_action is_ms_drg is_inpatient is_admitting part_b_months": words.yes_no,
        "frequency_code": words.frequency_code,
        "is_denied is_unpaid": words.yes_no,
        "revenue_centre": words.whole_number(0, 9999),
        "payer": words.payer,
        "sex": words.sex,
        "race": words.race,
        "part_a_months": words.part_a_month,
        "hmo_months": words.hmo_month,
        "ethnicity": words.ethnicity,
        "county_fips": words.county,
        "ssa_state": words.whole_number(0, 99),
        "ssa_county": words.whole_number(0, 99_999),
        "year discharge_year birth_year anchor_year": words.whole_number(1850, 2299),
        "discharge_quarter": words.whole_number(1, 4),
        "discharge_month birth_month": words.whole_number(1, 12),
        "birth_day": words.whole_number(1, 31),
        "part_a_count part_b_count hmo_count": words.whole_number(0, 12),
        "age": partial(words.age, conventions=conventions),
        "age_band": partial(words.age, conventions=conventions, is_band=True),
        "anchor_age": words.whole_number(0, 130),
        "mdc": words.whole_number(0, 99),
        "line position length_of_stay age_days drg": words.whole_number(0, 30_000),
        "days_to_event procedure_days": words.whole_number(-1000, 10**8),
        "admission_source point_of_origin admission_type": words.short_code,
    }
