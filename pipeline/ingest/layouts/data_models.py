"""Open data models: the Tuva input layer, MIMIC-IV and OMOP."""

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

_OMOP_STATUSES = {
    "0": "",
    "8536": "01",
    "581476": "01",
    "8717": "02",
    "9201": "02",
    "8863": "03",
    "4021968": "07",
    "44814692": "07",
    "4216643": "20",
    "8546": "50",
    "8920": "62",
    "8971": "65",
    "*": "70",
}
# Primary diagnosis and primary discharge diagnosis; before version 5.3, the types of a first-listed one.
_OMOP_PRINCIPAL = ("32902", "32903", "44786627", "38000183", "38000184", "38000199", "38000200")
_WITH_VISIT = {"claim_id": ".+"}

OMOP_VISITS = Layout(
    "OMOP visit_occurrence",
    "claims",
    {
        "patient_id": "person_id",
        "claim_id": "visit_occurrence_id",
        "hospital_id": "care_site_id",
        "admission_date": "visit_start_datetime|visit_start_date",
        "discharge_date": "visit_end_date|visit_end_datetime",
        "discharge_status": "discharged_to_concept_id|discharge_to_concept_id",
        "visit_type": "visit_concept_id",
    },
    (*_STAY, "visit_type"),
    {"discharge_status": _OMOP_STATUSES},
    constants={"hospital_id": "OMOP"},
    selections={"claims": {"visit_type": "9201|262"}},
)

OMOP_PERSONS = Layout(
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
    {"sex": {"8507": "male", "8532": "female", "*": ""}},
)

OMOP_DEATHS = Layout(
    "OMOP death", "patients", {"patient_id": "person_id", "death_date": "death_date"}, ("patient_id", "death_date")
)

OMOP_PLANS = Layout(
    "OMOP payer_plan_period",
    "patients",
    {
        "patient_id": "person_id",
        "start_date": "payer_plan_period_start_date",
        "end_date": "payer_plan_period_end_date",
    },
    ("patient_id", "start_date", "end_date"),
)

OMOP_CONDITIONS = Layout(
    "OMOP condition_occurrence",
    "diagnoses",
    {
        "claim_id": "visit_occurrence_id",
        "diagnosis": "condition_source_value",
        "position": "condition_status_concept_id|condition_type_concept_id",
    },
    ("claim_id", "diagnosis", "position"),
    {"position": {**dict.fromkeys(_OMOP_PRINCIPAL, "1"), "0": "", "*": "2"}},
    selections={"diagnoses": _WITH_VISIT},
)

OMOP_PROCEDURES = Layout(
    "OMOP procedure_occurrence",
    "procedures",
    {"claim_id": "visit_occurrence_id", "procedure": "procedure_source_value", "procedure_date": "procedure_date"},
    ("claim_id", "procedure"),
    selections={"procedures": _WITH_VISIT},
)

LAYOUTS = (
    *(TUVA_CLAIMS, TUVA_ELIGIBILITY),
    *(MIMIC_ADMISSIONS, MIMIC_PATIENTS, MIMIC_DIAGNOSES, MIMIC_PROCEDURES),
    *(OMOP_VISITS, OMOP_PERSONS, OMOP_DEATHS, OMOP_PLANS, OMOP_CONDITIONS, OMOP_PROCEDURES),
)
