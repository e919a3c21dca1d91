"""All-payer discharge files without days: HCUP's State Inpatient Databases, and AHRQ's own input file."""

from dataclasses import replace

from pipeline.ingest.layouts.layout import Layout

# Negative fillers, widened to the field, and SAS's special missing values.
_FILLERS = r"-(9+|8+|6+|5+)(\.\d+)?|\.?[A-CN]"
_SHARED = {
    "claim_id": "KEY",
    "discharge_year": "YEAR",
    "discharge_quarter": "DQTR",
    "length_of_stay": "LOS",
    "poa": "DXPOA{n}",
    "procedure_days": "PRDAY{n}",
    "age": "AGE",
    "age_days": "AGEDAY",
    "race": "RACE",
    "ethnicity": "ETHNICITY",
    "county_fips": "PSTCO|PSTCO2|PSTCO_GEO",
    "drg": "DRG",
    "mdc": "MDC",
    "admission_source": "ASOURCE",
    "point_of_origin": "PointOfOriginUB04",
    "admission_type": "ATYPE",
    "transfer_in": "TRAN_IN",
}
# As ASOURCE writes them: routine, from another acute hospital, from another kind of facility.
_TRANSFERS = {"transfer_in": {"0": "5", "1": "2", "2": "3"}}
_UNIFORM = ("DISPUB92", "DISPUNIFORM", "DISP")
_NEEDS = ("claim_id", "discharge_year", "discharge_quarter|discharge_month", "principal_diagnosis")

HCUP_SID = Layout(
    "HCUP SID",
    "claims",
    {
        **_SHARED,
        "claim_id": "KEY|SEQ_SID|PROCESS",
        "patient_id": "VisitLink",
        "days_to_event": "DaysToEvent",
        "hospital_id": "DSHOSPID|HOSPID",
        "discharge_month": "DMONTH",
        "discharge_status": "DISPUB04|DISPUB92|DISPUNIFORM",
        "died": "DIED",
        "icd_version": "DXVER",
        "principal_diagnosis": "I10_DX1|DX1",
        "diagnoses": "I10_DX{n}|DX{n}",
        "procedures": "I10_PR{n}|PR{n}",
        "sex": "FEMALE",
    },
    (*_NEEDS, "died|discharge_status|sex"),
    {"sex": {"0": "male", "1": "female"}, **_TRANSFERS},
    constants={"hospital_id": "HCUP"},  # some states name no hospital
    uniform_statuses=_UNIFORM,
    fillers=_FILLERS,
)

HCUP_SID_BEFORE_1998 = replace(
    HCUP_SID,
    columns={**HCUP_SID.columns, "claim_id": "SEQ_SID|PROCESS", "discharge_status": "DISP", "sex": "SEX"},
    codes=_TRANSFERS,
)

AHRQ_INPUT = Layout(
    "AHRQ QI input",
    "claims",
    {
        **_SHARED,
        "hospital_id": "HOSPID",
        "discharge_status": "DISP",
        "principal_diagnosis": "DX1",
        "diagnoses": "DX{n}",
        "procedures": "PR{n}",
        "sex": "SEX",
        "ethnicity": "ETHNICITY|HISPANIC",
    },
    (*_NEEDS, "hospital_id", "sex"),
    _TRANSFERS,
    uniform_statuses=_UNIFORM,
    fillers=_FILLERS,
)

LAYOUTS = (HCUP_SID, AHRQ_INPUT, HCUP_SID_BEFORE_1998)
