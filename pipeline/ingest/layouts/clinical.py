"""Tables of vital signs and laboratory results."""

from pipeline.ingest.formats.fhir import FHIR_COLUMNS
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.values.measurements import ELEMENT_NAMES

_LINKS = {
    "claim_id": "claim_id|CLM_ID|MEDPAR_ID|hadm_id|visit_occurrence_id|encounter_id",
    "patient_id": "patient_id|BENE_ID|DESYNPUF_ID|person_id|subject_id",
    "observed_at": "observed_at|measurement_datetime|measurement_date|charttime|result_time|timestamp|datetime|date",
    "admitted_at": "admitted_at|admittime|admission_time",
}
_LINK = "claim_id|patient_id"

LONG = Layout(
    "clinical results, one a row",
    "clinical",
    {
        **_LINKS,
        "code": "code|loinc|loinc_code|element|name|test|measurement_source_value",
        "value": "value|result|value_as_number|valuenum",
        "unit": "unit|units|unit_source_value|valueuom",
    },
    (_LINK, "observed_at", "code", "value"),
)

WIDE = Layout(
    "clinical results, one element a column",
    "clinical",
    {
        **_LINKS,
        **{element: "|".join(names) for element, names in ELEMENT_NAMES.items()},
        **{f"{element}_unit": "|".join(f"{name}_unit" for name in names) for element, names in ELEMENT_NAMES.items()},
    },
    (_LINK, "claim_id|observed_at", "|".join(ELEMENT_NAMES)),
)

# An Encounter's identifier is the EHR's own, not a claim's, so results are linked by patient and time.
_FHIR_FIELDS = dict(zip(("patient_id", "observed_at", "code", "value", "unit"), FHIR_COLUMNS, strict=True))
FHIR = Layout("FHIR Observations", "clinical", _FHIR_FIELDS, tuple(_FHIR_FIELDS))

LAYOUTS = (LONG, WIDE, FHIR)
