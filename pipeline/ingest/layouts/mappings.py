"""The user's own layouts, from `[[input.mappings]]`."""

from pipeline.errors import InputError
from pipeline.ingest.layouts.layout import FIELDS, Layout
from pipeline.ingest.values.measurements import ELEMENT_NAMES
from pipeline.settings.input import ColumnMapping
from pipeline.wording import suggestion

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
    return Layout(
        f"mapping {number} in rsmr.toml",
        mapping.kind,
        columns,
        tuple(columns),
        mapping.codes,
        constants={"hospital_id": "hospital"},
        has_cms_numbers=mapping.has_cms_numbers,
    )
