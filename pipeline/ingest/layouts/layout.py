"""How a layout is declared, in code or under `[[input.mappings]]`, and the fields that each kind of file can hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pipeline.errors import InputError
from pipeline.ingest.values.numbers import ELEMENT_NAMES
from pipeline.settings.input import ColumnMapping
from pipeline.wording import suggestion

_PERSON = ("patient_id", "data_source", "birth_date", "death_date", "is_death_verified", "sex", "race")
_COUNTY = ("county_fips", "ssa_state", "ssa_county")
_VERSION = ("claim_group", "processed_date", "frequency_code", "is_final_action")

FIELDS = {
    "claims": (
        *("claim_id", "line", "hospital_id", "is_acute_hospital", "is_special_unit"),
        *("admission_date", "discharge_date", "discharge_status", "died"),
        *("discharge_year", "discharge_quarter", "discharge_month", "length_of_stay", "days_to_event"),
        *("icd_version", "principal_diagnosis", "diagnoses", "diagnosis_versions", "poa"),
        *("procedures", "procedure_versions", "procedure_dates", "procedure_days"),
        *("age", "age_days", "drg", "mdc", "admission_source", "point_of_origin", "admission_type", "revenue_centre"),
        *_VERSION,
        *_PERSON,
        *_COUNTY,
    ),
    "patients": (
        *_PERSON,
        *("is_dead", "processed_date", "payer", "is_in_hospice"),
        *("birth_year", "birth_month", "birth_day", "anchor_age", "anchor_year"),
        *("year", "part_a_months", "hmo_months", "part_a_count", "hmo_count", "start_date", "end_date"),
        *("part_b_months", "part_b_count"),
        *_COUNTY,
    ),
    "hospice": ("patient_id", "data_source", "start_date", "end_date", "claim_id", *_VERSION),
    "diagnoses": ("claim_id", "diagnosis", "position", "poa", "icd_version"),
    "procedures": ("claim_id", "procedure", "procedure_date", "icd_version"),
    "clinical": (
        *("claim_id", "patient_id", "observed_at", "admitted_at", "code", "value", "unit"),
        *(name for element in ELEMENT_NAMES for name in (element, f"{element}_unit")),
    ),
}

_REQUIRED = {
    "claims": (
        "claim_id|patient_id",
        "claim_id|admission_date",
        "admission_date|discharge_year|length_of_stay",
        "discharge_date|discharge_year",
        "discharge_date|discharge_quarter|discharge_month",
    ),
    "patients": ("patient_id",),
    "hospice": ("patient_id", "start_date"),
    "diagnoses": ("claim_id", "diagnosis", "position"),
    "procedures": ("claim_id", "procedure"),
    "clinical": ("claim_id|patient_id", "claim_id|observed_at", "|".join(["value", *ELEMENT_NAMES])),
}

PART_B_OF_BUY_IN = {**dict.fromkeys("23BC", "yes"), **dict.fromkeys("01A", "no")}
"""Medicare's monthly entitlement and buy-in indicator, in which 1 is Part A alone."""


@dataclass(frozen=True)
class Layout:
    name: str
    kind: str
    """What a row holds: a key of `FIELDS`, or history or revenue, which no mapping can describe."""
    columns: Mapping[str, str]
    """Each field's column. `A|B` is A, or B where A is absent or blank; `{n}` stands for a slot's number."""
    needs: tuple[str, ...]
    """The fields that identify the layout; `a|b` is either."""
    codes: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a field with codes of its own, what each stands for; `*` is any other."""
    constants: Mapping[str, str] = field(default_factory=dict)
    """Fields that have one value in every row."""
    selections: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """For a file with other rows too: each kind of row, and the pattern that each deciding column must fit."""
    marker: str = ""
    """A field that decides for this layout, where a richer one shares its other columns."""
    lacks: str = ""
    """Columns that show a file to be of another kind."""
    fillers: str = ""
    """A pattern for what stands in a missing number."""
    uniform_statuses: tuple[str, ...] = ()
    """The columns in which status 5 is any other facility, and not UB-04's cancer or children's hospital."""
    has_cms_numbers: bool = False
    has_deaths_apart: bool = False
    """The status tells where a patient went, and a death in hospital may be only in the table of deaths."""
    has_sas_dates: bool = False
    """A date given as a number counts from 1960."""
    is_medicare: bool = False
    """The claims cover enrolled people only."""


def mapped_layout(mapping: ColumnMapping, number: int) -> Layout:
    place, known = f"rsmr.toml, [[input.mappings]] number {number}", FIELDS[mapping.kind]
    for name in (*mapping.columns, *mapping.codes):
        if name not in known:
            remedy = suggestion(name, known, "docs/your-data.md lists the fields.")
            raise InputError(f"{place}: a {mapping.kind} file has no field {name}. {remedy}")
    for either in _REQUIRED[mapping.kind]:
        if not set(either.split("|")) & set(mapping.columns):
            raise InputError(f"{place}: columns must name {either.replace('|', ' or ')}.")
    columns = dict(mapping.columns)
    if "diagnoses" in columns:
        columns.setdefault("principal_diagnosis", columns["diagnoses"].split("|")[0].replace("{n}", "1"))
    codes = dict(mapping.codes)
    if "part_b_months" in columns and columns["part_b_months"] == columns.get("part_a_months"):
        codes.setdefault("part_b_months", PART_B_OF_BUY_IN)
    return Layout(
        f"mapping {number} in rsmr.toml",
        mapping.kind,
        columns,
        tuple(columns),
        codes,
        constants={"hospital_id": "hospital"},
        has_cms_numbers=mapping.has_cms_numbers,
    )
