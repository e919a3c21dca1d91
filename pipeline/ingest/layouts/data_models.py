"""Open data models: the Tuva input layer and MIMIC-IV."""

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

LAYOUTS = (TUVA_CLAIMS, TUVA_ELIGIBILITY, MIMIC_ADMISSIONS, MIMIC_PATIENTS, MIMIC_DIAGNOSES, MIMIC_PROCEDURES)
