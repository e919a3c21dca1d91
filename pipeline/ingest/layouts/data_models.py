"""Open data models: the Tuva input layer, MIMIC-IV, and the OMOP Common Data Model in versions 5.3 and 5.4."""

from dataclasses import replace

from pipeline.ingest.layouts.layout import Layout

_STAY = ("patient_id", "claim_id", "admission_date", "discharge_date")

TUVA_CLAIMS = Layout(
    "Tuva medical claims",
    "claims",
    {
        "patient_id": "person_id|patient_id",
        "data_source": "data_source",
        "claim_id": "claim_id",
        "line": "claim_line_number",
        "hospital_id": "facility_npi",
        "admission_date": "admission_date|claim_start_date",
        "discharge_date": "discharge_date|claim_end_date",
        "start_date": "claim_start_date",
        "end_date": "claim_end_date",
        "discharge_status": "discharge_disposition_code",
        "icd_version": "diagnosis_code_type",
        "principal_diagnosis": "diagnosis_code_1",
        "diagnoses": "diagnosis_code_{n}",
        "poa": "diagnosis_poa_{n}",
        "procedures": "procedure_code_{n}",
        "procedure_dates": "procedure_date_{n}",
        "drg": "ms_drg_code|drg_code",
        "point_of_origin": "admit_source_code",
        "admission_type": "admit_type_code",
        "claim_type": "claim_type",
        "bill_type": "bill_type_code",
        "frequency_code": "bill_type_code",
        "processed_date": "paid_date",
        "is_ms_drg": "drg_code_type",
        "revenue_centre": "revenue_center_code",
    },
    (*_STAY, "hospital_id", "principal_diagnosis", "claim_type", "bill_type"),
    {"is_ms_drg": {"ms-drg": "yes", "ms_drg": "yes", "ms drg": "yes", "msdrg": "yes", "*": "no"}},
    selections={
        "claims": {"claim_type": "institutional", "bill_type": "0?11."},
        "hospice": {"claim_type": "institutional", "bill_type": "0?8[12]."},
    },
    is_medicare=True,
)

TUVA_ELIGIBILITY = Layout(
    "Tuva eligibility",
    "patients",
    {
        "patient_id": "person_id|patient_id",
        "data_source": "data_source",
        "birth_date": "birth_date",
        "death_date": "death_date",
        "is_dead": "death_flag",
        "processed_date": "file_date",
        "sex": "gender",
        "race": "race",
        "start_date": "enrollment_start_date",
        "end_date": "enrollment_end_date",
        "payer": "payer_type",
        "is_in_hospice": "hospice_flag",
    },
    ("patient_id", "birth_date", "start_date", "end_date"),
)

MIMIC_ADMISSIONS = Layout(
    "MIMIC-IV admissions",
    "claims",
    {
        "patient_id": "subject_id",
        "claim_id": "hadm_id",
        "admission_date": "admittime",
        "discharge_date": "dischtime",
        "discharge_status": "discharge_location",
        "died": "hospital_expire_flag",
    },
    _STAY,
    {
        "discharge_status": {
            "HOME": "01",
            "ACUTE HOSPITAL": "02",
            "SKILLED NURSING FACILITY": "03",
            "HOME HEALTH CARE": "06",
            "AGAINST ADVICE": "07",
            "DIED": "20",
            "HOSPICE": "50",
            "REHAB": "62",
            "CHRONIC/LONG TERM ACUTE CARE": "63",
            "PSYCH FACILITY": "65",
            "*": "70",
        }
    },
    constants={"hospital_id": "MIMIC"},
)

MIMIC_PATIENTS = Layout(
    "MIMIC-IV patients",
    "patients",
    {
        "patient_id": "subject_id",
        "anchor_age": "anchor_age",
        "anchor_year": "anchor_year",
        "sex": "gender",
        "death_date": "dod",
    },
    ("patient_id", "anchor_age", "anchor_year"),
)

MIMIC_DIAGNOSES = Layout(
    "MIMIC-IV diagnoses",
    "diagnoses",
    {"claim_id": "hadm_id", "position": "seq_num", "diagnosis": "icd_code", "icd_version": "icd_version"},
    ("claim_id", "position", "diagnosis", "icd_version"),
)

MIMIC_PROCEDURES = Layout(
    "MIMIC-IV procedures",
    "procedures",
    {
        "claim_id": "hadm_id",
        "position": "seq_num",
        "procedure": "icd_code",
        "procedure_date": "chartdate",
        "icd_version": "icd_version",
    },
    ("claim_id", "position", "procedure", "procedure_date", "icd_version"),
)

# OMOP's vocabulary numbers its UB-04 discharge statuses in a row.
_FIRST_UB04_CONCEPT = 32210
_UB04 = (*range(1, 8), 9, 20, 21, 30, *range(40, 44), 50, 51, *range(61, 67), 69, 70, *range(81, 96))
_DESTINATIONS = {
    "": (44814649, 44814650, 44814653, 32209),  # other, no information, unknown
    "01": (8536, 581476, 44814696),
    "02": (8717, 9201, 44814698),
    "03": (8863,),
    "04": (8951, 42898160),
    "06": (38004519, 44814695),
    "07": (4021968, 44814692),
    "20": (4216643, 44814694),
    "21": (38003619,),
    "50": (8546,),
    "61": (32254,),
    "62": (8920, 38004285),
    "63": (38004277,),
    "64": (8676,),
    "65": (8971, 38004284),
    "66": (32276,),
}
_STATUSES = {
    **{str(concept): f"{status:02}" for concept, status in enumerate(_UB04, _FIRST_UB04_CONCEPT)},
    **{str(concept): status for status, concepts in _DESTINATIONS.items() for concept in concepts},
}
# Primary diagnosis and primary discharge diagnosis; before version 5.3, the types of a first-listed one.
_PRINCIPAL = ("32902", "32903", "44786627", "38000183", "38000184", "38000199", "38000200")
_POSITIONS = {"position": {**dict.fromkeys(_PRINCIPAL, "1"), "0": "", "*": "2"}}
_WITH_VISIT = {"claim_id": ".+"}
# Among other vocabularies' codes, only a dot or a leading Z tells a diagnosis: J1100 is also a HCPCS code.
_MISFILED_DIAGNOSIS = {**_WITH_VISIT, "diagnosis": r"[A-Z]\d\w{1,2}\.\w{1,4}|Z\d\d\w{0,4}"}

PERSONS = Layout(
    "OMOP person",
    "patients",
    {
        "patient_id": "person_id",
        "birth_year": "year_of_birth",
        "birth_month": "month_of_birth",
        "birth_day": "day_of_birth",
        "sex": "gender_concept_id",
    },
    ("patient_id", "birth_year"),
    {"sex": {"8507": "male", "8532": "female", "8551": "unknown", "8521": "other"}},
)

DEATHS = Layout(
    "OMOP death", "patients", {"patient_id": "person_id", "death_date": "death_date"}, ("patient_id", "death_date")
)

PLANS = Layout(
    "OMOP payer_plan_period",
    "patients",
    {
        "patient_id": "person_id",
        "start_date": "payer_plan_period_start_date",
        "end_date": "payer_plan_period_end_date",
        "payer": "payer_concept_id",
    },
    ("patient_id", "start_date", "end_date"),
    {"payer": {"0": "", "280": "medicare", "281": "medicare advantage", "289": "medicaid", "327": "private"}},
)

CONDITIONS = Layout(
    "OMOP condition_occurrence",
    "diagnoses",
    {
        "claim_id": "visit_occurrence_id",
        "diagnosis": "condition_source_value",
        "position": "condition_status_concept_id|condition_type_concept_id",
        "is_admitting": "condition_status_concept_id",
    },
    ("claim_id", "diagnosis", "position"),
    {**_POSITIONS, "is_admitting": {"32901": "yes", "*": "no"}},
    selections={"diagnoses": _WITH_VISIT},
)

# The model files an ICD code by its meaning, so many Z codes are observations or procedures.
OBSERVATIONS = replace(
    CONDITIONS,
    name="OMOP observation",
    columns={
        "claim_id": "visit_occurrence_id",
        "diagnosis": "observation_source_value",
        "position": "observation_type_concept_id",
    },
    needs=("claim_id", "diagnosis"),
    selections={"diagnoses": _MISFILED_DIAGNOSIS},
)

PROCEDURES = Layout(
    "OMOP procedure_occurrence",
    "procedures",
    {
        "claim_id": "visit_occurrence_id",
        "procedure": "procedure_source_value",
        "diagnosis": "procedure_source_value",
        "procedure_date": "procedure_date",
    },
    ("claim_id", "procedure"),
    selections={
        "procedures": {**_WITH_VISIT, "procedure": r"\d.*|[A-Y]\w{4,}"},
        "diagnoses": _MISFILED_DIAGNOSIS,
    },
)


def _visits(status_column: str, zero: str) -> Layout:
    return Layout(
        "OMOP visit_occurrence",
        "claims",
        {
            "patient_id": "person_id",
            "claim_id": "visit_occurrence_id",
            "hospital_id": "care_site_id",
            "admission_date": "visit_start_datetime|visit_start_date",
            "discharge_date": "visit_end_date|visit_end_datetime",
            "discharge_status": status_column,
            "visit_type": "visit_concept_id",
        },
        ("patient_id", "claim_id", "admission_date", "discharge_date", "visit_type"),
        {"discharge_status": {**_STATUSES, "0": zero}, "hospital_id": {"0": ""}},
        constants={"hospital_id": "OMOP"},
        selections={"claims": {"visit_type": "9201|262|8717|581379"}},
        has_deaths_apart=True,
    )


# Version 5.4 has no concept for home, and writes 0: alive, then. Before it, 0 is a destination that was not mapped.
VISITS, EARLIER_VISITS = _visits("discharged_to_concept_id", "00"), _visits("discharge_to_concept_id", "")

LAYOUTS = (
    *(TUVA_CLAIMS, TUVA_ELIGIBILITY, MIMIC_ADMISSIONS, MIMIC_PATIENTS, MIMIC_DIAGNOSES, MIMIC_PROCEDURES),
    *(VISITS, EARLIER_VISITS, PERSONS, DEATHS, PLANS, CONDITIONS, OBSERVATIONS, PROCEDURES),
)
