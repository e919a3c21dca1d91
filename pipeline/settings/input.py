"""The `[input]` table."""

from typing import Literal, Self
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from pipeline.settings.section import Section
from pipeline.wording import plain, suggestion

TOLERATED_REJECTS = 10
"""So many rejected rows never stop a run, however small the file."""

_NEEDED_BESIDE = {
    "claims": {
        "poa diagnosis_versions": "diagnoses",
        "procedure_dates procedure_days procedure_versions": "procedures",
        "admission_date": "discharge_date",
        "days_to_event": "patient_id",
        "is_death_verified": "death_date",
        "state": "county_fips",
        "ssa_state": "ssa_county",
    },
    "patients": {
        "birth_month birth_day": "birth_year",
        "anchor_age": "anchor_year",
        "anchor_year": "anchor_age",
        "end_date": "start_date",
        "hmo_months hmo_count part_b_months part_b_count": "part_a_months part_a_count",
        "is_death_verified": "death_date",
        "state": "county_fips",
        "ssa_state": "ssa_county",
    },
    "clinical": {"code unit": "value", "value": "code"},
}
"""By kind of file, the fields that are read only beside one of some others."""
_OUTRANKED_BY = {
    "discharge_year discharge_quarter discharge_month days_to_event": "discharge_date",
    "length_of_stay": "admission_date",
    "procedure_dates": "procedure_days",
    "birth_date": "birth_year anchor_year",
    "anchor_year": "birth_year",
}
"""The fields that are not read beside any of some others."""


class ColumnMapping(Section):
    """One `[[input.mappings]]` entry: a layout of the user's own."""

    files: str = "*"
    """A pattern for the names of the files that it may apply to."""
    kind: Literal["claims", "patients", "hospice", "diagnoses", "procedures", "clinical"] = "claims"
    """What a row holds. Enrolment is a kind of patients file."""
    columns: dict[str, str]
    """The column that holds each field."""
    codes: dict[str, dict[str, str]] = Field(default_factory=dict)
    """For a field with codes of the user's own, what each stands for."""
    has_cms_numbers: bool = False
    """Hospitals are named by their six-character CMS certification number."""

    @model_validator(mode="after")
    def _all_takes_effect(self) -> Self:
        named = {*self.columns, *["principal_diagnosis"] * ("diagnoses" in self.columns)}
        for name in sorted(self.codes.keys() - named):
            raise ValueError(f"it has codes for {name}, but no column. Name one under columns, or remove the codes")
        if self.has_cms_numbers and "hospital_id" not in named:
            raise ValueError("has_cms_numbers has no effect without a column for hospital_id. Name one, or remove it")
        units = {name: name.removesuffix("_unit") for name in named if name.endswith("_unit")}
        needed = _NEEDED_BESIDE.get(self.kind, {}) | (units if self.kind == "clinical" else {})
        for fields, others in needed.items():
            if (idle := named & {*fields.split()}) and not named & {*others.split()}:
                raise ValueError(
                    f"{min(idle)} is read only beside {' or '.join(others.split())}. Name that column too, or remove it"
                )
        for fields, others in _OUTRANKED_BY.items():
            if (idle := named & {*fields.split()}) and (rivals := named & {*others.split()}):
                raise ValueError(f"{min(idle)} is not read beside {min(rivals)}. Remove one of the two")
        return self


class InputSettings(Section):
    """How raw files are read."""

    max_reject_share: float = Field(default=0.05, ge=0, le=1)
    """Stop when more than this share of a file's rows, and more than 10 rows, cannot be used."""
    ignore: tuple[str, ...] = ()
    """Patterns for the names of claims and clinical files to pass over, for example ["*outpatient*"]."""
    corrections: tuple[str, ...] = ()
    """Patterns for the names of files that correct others, in rising precedence, for example ["*_corrected*"]."""
    accept: tuple[str, ...] = ()
    """Data-quality checks whose errors you have looked into, for example ["thin_months"]. Each becomes a warning
    that every view of the report shows."""
    encoding: str = "auto"
    """Of text files, for example "cp850". "auto" finds UTF-8, UTF-16, UTF-32 and Windows-1252 (Latin-1)."""
    date_order: Literal["auto", "month_first", "day_first"] = "auto"
    """How to read 01/02/2020: "month_first" or "day_first". "auto" goes by the file's other dates."""
    day_count_origin: Literal["auto", "sas", "spreadsheet", "unix"] = "auto"
    """How to read a date given as a number of days: "sas", "spreadsheet" or "unix". "auto" is "sas" in CMS
    layouts and SAS files, and stops elsewhere."""
    time_zone: str = ""
    """The hospitals' zone, such as "America/New_York". Times that state an offset from UTC are converted to it.
    Unset, they are taken as written, and a time in UTC stops the run."""
    decimal_mark: Literal["auto", ".", ","] = "auto"
    """How to read 1,234 and 1.234: "." or ",". "auto" goes by the file's other numbers."""
    ambiguous_icd9_codes: Literal["keep", "stop"] = "keep"
    """In a file that lost leading zeros, 4111 may have been 04111: "keep" it as written, or "stop"."""
    hospital_id_width: int = Field(default=0, ge=0, le=20)
    """Pad all-digit hospital identifiers with zeros to this width. 0 pads CMS provider numbers only."""
    extra_columns: tuple[str, ...] = ()
    """Columns of the claims or enrolment files to carry along for terms and strata, for example ["DUAL", "PAY1"]."""
    mappings: tuple[ColumnMapping, ...] = ()
    """Layouts of your own, each an [[input.mappings]] table; see docs/your-data.md."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str) -> str:
        try:
            "a".encode("ascii" if name == "auto" else name)
        except LookupError:
            raise ValueError(f'{name} is no known encoding, such as "utf-8" or "cp1252"') from None
        return name

    @field_validator("extra_columns")
    @classmethod
    def _distinct_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        for position, name in enumerate(names):
            if not plain(name):
                raise ValueError(f'"{name}" is no name of a column')
            if plain(name) in map(plain, names[:position]):
                raise ValueError(f"{name} is listed twice, since case and punctuation do not matter. Remove one")
        return names

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        if name and name not in (known := available_timezones() - {"localtime"}):
            hint = suggestion(name, sorted(known), 'Write it as in "America/New_York".')
            raise ValueError(f"{name} is no known time zone. {hint}")
        return name
