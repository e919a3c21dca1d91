"""Tables of vital signs and laboratory results."""

from pipeline.ingest.formats.fhir import FHIR_COLUMNS
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.values.numbers import ELEMENT_NAMES

_LINKS = {
    "claim_id": "claim_id|CLM_ID|MEDPAR_ID|hadm_id|visit_occurrence_id|encounter_id",
    "patient_id": "patient_id|BENE_ID|DESYNPUF_ID|person_id|subject_id",
    "observed_at": "observed_at|measurement_datetime|measurement_date|charttime|result_time|timestamp|datetime|date",
    "admitted_at": "admitted_at|admittime|admission_time",
}
_LINK = "claim_id|patient_id"

# OMOP's concepts for the measure's usual LOINC codes, and SNOMED's for four of the elements.
_OMOP_TESTS = {
    **{"3027018": "8867-4", "4239408": "heart_rate", "3004249": "8480-6", "4152194": "systolic_bp"},
    **{"3020891": "8310-5", "3016502": "2708-6", "40762499": "59408-5", "4013965": "oxygen_saturation"},
    **{"3016293": "1963-8", "3008152": "1960-4", "3015632": "2028-9", "3014094": "20565-8"},
    **{"3016723": "2160-0", "3051825": "38483-4", "3020564": "14682-9"},
    **{"3023314": "4544-3", "3009542": "20570-8", "4151358": "hematocrit"},
    **{"3024929": "777-3", "3007461": "26515-7", "3019550": "2951-2", "3000285": "2947-0"},
    **{"3000905": "6690-2", "3010813": "26464-8", "3003282": "804-5"},
}
_OMOP_UNITS = {
    concept: unit
    for unit, concepts in {
        "": "0",
        "/min": "8541 8483",
        "mm[Hg]": "8876",
        "kPa": "44777602",
        "Cel": "586323 8653",
        "[degF]": "9289",
        "%": "8554 9234 8728",
        "L/L": "44777604 8523 720868",
        "mmol/L": "8753 9557",
        "mg/dL": "8840",
        "mg/L": "8751",
        "umol/L": "8749",
        "10*9/L": "9444 44777588 8848 8961 8792 8903 8816",
        "/uL": "8647 8784 8785 8888 9442",
    }.items()
    for concept in concepts.split()
}

LONG = Layout(
    "clinical results, one a row",
    "clinical",
    {
        **_LINKS,
        "code": "code|loinc|loinc_code|element|name|test|measurement_source_value",
        "value": "value|result|value_as_number|valuenum",
        "unit": "unit|units|unit_source_value|valueuom",
        "code_concept": "measurement_concept_id",
        "unit_concept": "unit_concept_id",
    },
    (_LINK, "observed_at", "code|code_concept", "value"),
    {"code_concept": _OMOP_TESTS, "unit_concept": _OMOP_UNITS},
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
