"""CMS's layouts: CCW/RIF, DE-SynPUF and MedPAR."""

from dataclasses import replace
from functools import partial

from pipeline.ingest.layouts.layout import PART_B_OF_BUY_IN, Layout

_layout = partial(Layout, has_sas_dates=True, is_medicare=True)
_CODES = {"race": {"1": "white", "2": "black", "3": "other", "4": "asian", "5": "hispanic", "6": "5"}}
_VERIFIED = {"is_death_verified": {"V": "yes", "*": "no"}}
_CLAIM = ("patient_id", "claim_id", "hospital_id", "admission_date", "discharge_date", "principal_diagnosis")
_VERSION = {
    "claim_group": "CLM_GRP_ID",
    "processed_date": "NCH_WKLY_PROC_DT|WKLY_DT|FI_CLM_PROC_DT",
    "frequency_code": "CLM_FREQ_CD|FREQ_CD",
    "is_final_action": "FINAL_ACTION",
}
_FINAL = {"is_final_action": {"F": "yes"}}
_BUY_IN = "MDCR_ENTLMT_BUYIN_IND_{n}|MDCR_ENTLMT_BUYIN_{n}_IND|BENE_MDCR_ENTLMT_BUYIN_IND_{n}|BUYIN{n}"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEPT", "OCT", "NOV", "DEC")

CCW_INPATIENT = _layout(
    "CCW/RIF inpatient claims",
    "claims",
    {
        "patient_id": "BENE_ID",
        "claim_id": "CLM_ID",
        "line": "CLM_LINE_NUM|CLM_LN|SGMT_NUM|SEGMENT",
        "hospital_id": "PRVDR_NUM|PROVIDER",
        "admission_date": "CLM_ADMSN_DT|ADMSN_DT",
        "discharge_date": "NCH_BENE_DSCHRG_DT|DSCHRGDT|CLM_THRU_DT|THRU_DT",
        "discharge_status": "PTNT_DSCHRG_STUS_CD|STUS_CD",
        "icd_version": "PRNCPAL_DGNS_VRSN_CD|ICD_DGNS_VRSN_CD1",
        "principal_diagnosis": "PRNCPAL_DGNS_CD|ICD_DGNS_CD1",
        "diagnoses": "ICD_DGNS_CD{n}",
        "diagnosis_versions": "ICD_DGNS_VRSN_CD{n}",
        "poa": "CLM_POA_IND_SW{n}",
        "procedures": "ICD_PRCDR_CD{n}",
        "procedure_versions": "ICD_PRCDR_VRSN_CD{n}",
        "procedure_dates": "PRCDR_DT{n}",
        "birth_date": "DOB_DT",
        "sex": "GNDR_CD",
        "drg": "CLM_DRG_CD|DRG_CD",
        "point_of_origin": "CLM_SRC_IP_ADMSN_CD|SRC_ADMS",
        "admission_type": "CLM_IP_ADMSN_TYPE_CD|TYPE_ADM",
        "is_inpatient": "NCH_CLM_TYPE_CD|CLM_TYPE",
        "revenue_centre": "REV_CNTR",
        **_VERSION,
    },
    _CLAIM,
    # Nursing facilities' and home health claims have the same columns. 61 to 64 are of Medicare Advantage.
    {**_FINAL, "is_inpatient": {**dict.fromkeys(("60", "61", "62", "63", "64"), "yes"), "*": "no"}},
    has_cms_numbers=True,
)

CCW_BENEFICIARIES = _layout(
    "CCW/RIF beneficiaries",
    "patients",
    {
        "patient_id": "BENE_ID",
        "birth_date": "BENE_BIRTH_DT|DOB_DT|BENE_DOB",
        "death_date": "BENE_DEATH_DT|DEATH_DT",
        "is_death_verified": "V_DOD_SW|VALID_DEATH_DT_SW|BENE_VALID_DEATH_DT_SW",
        "sex": "BENE_SEX_IDENT_CD|SEX_IDENT_CD|SEX",
        "race": "BENE_RACE_CD|RACE",
        "year": "BENE_ENROLLMT_REF_YR|RFRNC_YR",
        "part_a_months": _BUY_IN,
        "part_b_months": _BUY_IN,
        "hmo_months": "HMO_IND_{n}|HMO_{n}_IND|BENE_HMO_IND_{n}",
        "part_a_count": "BENE_HI_CVRAGE_TOT_MONS|A_MO_CNT",
        "part_b_count": "BENE_SMI_CVRAGE_TOT_MONS|B_MO_CNT",
        "hmo_count": "BENE_HMO_CVRAGE_TOT_MONS|HMO_MO_CNT|HMO_MO",
        "county_fips": "|".join(["STATE_CNTY_FIPS_CD_{n}", *(f"FIPS_STATE_CNTY_{month}_CD" for month in _MONTHS)]),
        "ssa_state": "STATE_CODE",
        "ssa_county": "BENE_COUNTY_CD|COUNTY_CD|CNTY_CD",
    },
    ("patient_id", "birth_date", "death_date"),
    _CODES | _VERIFIED | {"part_b_months": PART_B_OF_BUY_IN},
)

# Beside STATE_CODE, STATE_CD is the postal address's state, so one cannot stand in for the other.
CCW_SHORT_BENEFICIARIES = replace(CCW_BENEFICIARIES, columns={**CCW_BENEFICIARIES.columns, "ssa_state": "STATE_CD"})

CCW_HOSPICE = _layout(
    "CCW/RIF hospice claims",
    "hospice",
    {
        "patient_id": "BENE_ID",
        "hospice_start": "CLM_HOSPC_START_DT_ID|HSPCSTRT",
        "start_date": "CLM_FROM_DT|FROM_DT",
        "end_date": "CLM_THRU_DT|THRU_DT",
        "claim_id": "CLM_ID",
        **_VERSION,
    },
    ("patient_id", "hospice_start", "end_date"),
    _FINAL,
    marker="hospice_start",
)

DESYNPUF_INPATIENT = _layout(
    "DE-SynPUF inpatient claims",
    "claims",
    {
        "patient_id": "DESYNPUF_ID",
        "claim_id": "CLM_ID",
        "line": "SEGMENT",
        "hospital_id": "PRVDR_NUM",  # scrambled, so it does not tell the hospital's type
        "admission_date": "CLM_ADMSN_DT",
        "discharge_date": "NCH_BENE_DSCHRG_DT|CLM_THRU_DT",
        "principal_diagnosis": "ICD9_DGNS_CD_1",
        "diagnoses": "ICD9_DGNS_CD_{n}",
        "procedures": "ICD9_PRCDR_CD_1",  # the other five mostly hold diagnosis codes
        "drg": "CLM_DRG_CD",
    },
    _CLAIM,
    codes={"drg": {"OTH": ""}},
    constants={"icd_version": "9"},
)

DESYNPUF_BENEFICIARIES = _layout(
    "DE-SynPUF beneficiary summary",
    "patients",
    {
        "patient_id": "DESYNPUF_ID",
        "birth_date": "BENE_BIRTH_DT",
        "death_date": "BENE_DEATH_DT",
        "sex": "BENE_SEX_IDENT_CD",
        "race": "BENE_RACE_CD",
        "part_a_count": "BENE_HI_CVRAGE_TOT_MONS",
        "part_b_count": "BENE_SMI_CVRAGE_TOT_MONS",
        "hmo_count": "BENE_HMO_CVRAGE_TOT_MONS",
        "ssa_state": "SP_STATE_CODE",
        "ssa_county": "BENE_COUNTY_CD",
    },
    ("patient_id", "birth_date", "death_date"),
    _CODES,
)

MEDPAR = _layout(
    "MedPAR",
    "claims",
    {
        "patient_id": "BENE_ID",
        "claim_id": "MEDPAR_ID",
        "hospital_id": "PRVDR_NUM",
        "is_acute_hospital": "SS_LS_SNF_IND_CD|SSLSSNF",
        "is_special_unit": "PRVDR_NUM_SPCL_UNIT_CD|SPCLUNIT",
        "admission_date": "ADMSN_DT",
        "discharge_date": "DSCHRG_DT",
        "discharge_status": "DSCHRG_DSTNTN_CD|DSTNTNCD",
        "died": "BENE_DSCHRG_STUS_CD|DSCHRGCD",
        "icd_version": "DGNS_VRSN_CD_1|DGNS_VRSN_CD",
        "principal_diagnosis": "DGNS_1_CD|DGNSCD1",
        "diagnoses": "DGNS_{n}_CD|DGNSCD{n}",
        "diagnosis_versions": "DGNS_VRSN_CD_{n}",
        "poa": "POA_DGNS_{n}_IND_CD",
        "procedures": "SRGCL_PRCDR_{n}_CD|PRCDRCD{n}",
        "procedure_versions": "SRGCL_PRCDR_VRSN_CD_{n}",
        "procedure_dates": "SRGCL_PRCDR_PRFRM_{n}_DT|PRCDRDT{n}",
        "age": "BENE_AGE_CNT|AGE_CNT",
        "sex": "BENE_SEX_CD|SEX",
        "race": "BENE_RACE_CD|RACE",
        "death_date": "BENE_DEATH_DT|DEATHDT",
        "is_death_verified": "BENE_DEATH_DT_VRFY_CD|DEATHCD",
        "ssa_state": "BENE_RSDNC_SSA_STATE_CD|STATE_CD",
        "ssa_county": "BENE_RSDNC_SSA_CNTY_CD|CNTY_CD",
        "drg": "DRG_CD",
        "point_of_origin": "SRC_IP_ADMSN_CD|SRC_ADMS",
        "admission_type": "IP_ADMSN_TYPE_CD|TYPE_ADM",
        "processed_date": "LTST_CLM_ACRTN_DT|ACRTNDT",
    },
    _CLAIM,
    {
        **_CODES,
        **_VERIFIED,
        # L, for long stay, is also given to critical access hospitals, so the provider number decides.
        "is_acute_hospital": {"S": "yes", "L": "", "N": "no"},
        "is_special_unit": {"*": "yes"},
        "died": {"A": "no", "B": "yes", "C": ""},
    },
    has_cms_numbers=True,
)

LAYOUTS = (
    *(CCW_INPATIENT, CCW_BENEFICIARIES, CCW_SHORT_BENEFICIARIES, CCW_HOSPICE),
    *(DESYNPUF_INPATIENT, DESYNPUF_BENEFICIARIES, MEDPAR),
)
