"""Outpatient and carrier (physician) claims, which give a patient's history and are never stays."""

from dataclasses import replace

from pipeline.ingest.layouts.data_models import TUVA_CLAIMS
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.layouts.medicare import CCW_INPATIENT

EQUIPMENT_COLUMNS = "DMERC_LINE_SUPPLR_TYPE_CD|SUP_TYPE|DMERC_LINE_MTUS_CNT|DME_UNIT"
_NEEDS = ("patient_id", "service_date", "diagnoses")
_STAYS = "CLM_ADMSN_DT|ADMSN_DT|NCH_BENE_DSCHRG_DT|DSCHRGDT"
_TYPE = "NCH_CLM_TYPE_CD|CLM_TYPE"
_TYPES = {
    **{"40": "outpatient", "71": "carrier", "72": "carrier"},
    **dict.fromkeys(("50", "60", "61", "62", "63", "64"), "misplaced"),
    "*": "other",
}


def _shared(layout: Layout, *fields: str) -> dict[str, str]:
    return {field: layout.columns[field] for field in fields}


CCW_BY_TYPE = Layout(
    "CCW/RIF outpatient or carrier claims",
    "history",
    {
        **_shared(CCW_INPATIENT, "patient_id", "claim_id", "hospital_id", "procedures", "claim_group"),
        **_shared(CCW_INPATIENT, "processed_date", "frequency_code", "is_final_action", "revenue_centre"),
        "setting": _TYPE,
        "line": "CLM_LINE_NUM|CLM_LN|LINE_NUM|SGMT_NUM|SEGMENT",
        # A file of carrier lines has no first day of the claim.
        "service_date": "CLM_FROM_DT|FROM_DT|LINE_1ST_EXPNS_DT|EXPNSDT1|CLM_THRU_DT|THRU_DT",
        "through_date": "CLM_THRU_DT|THRU_DT",
        "icd_version": "PRNCPAL_DGNS_VRSN_CD|ICD_DGNS_VRSN_CD1|LINE_ICD_DGNS_VRSN_CD",
        "diagnoses": "PRNCPAL_DGNS_CD|ICD_DGNS_CD{n}|LINE_ICD_DGNS_CD",
        "is_unpaid": "CLM_MDCR_NON_PMT_RSN_CD|NOPAY_CD",
        "is_denied": "CARR_CLM_PMT_DNL_CD|PMTDNLCD",
        "entry_code": "CARR_CLM_ENTRY_CD|ENTRY_CD",
    },
    (*_NEEDS, "setting"),
    {
        "setting": _TYPES,
        "is_final_action": CCW_INPATIENT.codes["is_final_action"],
        "is_unpaid": {"*": "yes"},
        "is_denied": {**dict.fromkeys("0DP", "yes"), "*": "no"},
        "entry_code": {"3": "8", "5": "7", "*": "1"},  # a full credit voids, and a replacement debit replaces
    },
    lacks=f"{_STAYS}|CLM_HHA_TOT_VISIT_CNT|VISITCNT|{EQUIPMENT_COLUMNS}|ENC_JOIN_KEY|MSIS_ID",
    has_cms_numbers=True,
    has_sas_dates=True,
)


def _of_setting(layout: Layout, source: str, setting: str, own_columns: str, **more: str) -> Layout:
    """A file with a column that only this setting's claims have need not state their type."""
    return replace(
        layout,
        name=f"{source} {setting} claims",
        columns={**layout.columns, **more, "own_column": own_columns},
        needs=(*_NEEDS, "own_column"),
        marker="own_column",
        constants={**layout.constants, "setting": setting},
    )


_PART_B_AMOUNTS = "NCH_BENE_PTB_DDCTBL_AMT|PTB_DED|NCH_BENE_PTB_COINSRNC_AMT"
CCW_OUTPATIENT = _of_setting(CCW_BY_TYPE, "CCW/RIF", "outpatient", f"CLM_OP_PRVDR_PMT_AMT|PRVDRPMT|{_PART_B_AMOUNTS}")
CCW_CARRIER = _of_setting(
    CCW_BY_TYPE, "CCW/RIF", "carrier", "CARR_NUM|CARR_CLM_PMT_DNL_CD|PMTDNLCD|LINE_NCH_PMT_AMT|LINEPMT|LINE_ICD_DGNS_CD"
)

CCW_REVENUE = Layout(
    "CCW/RIF revenue centres",
    "revenue",
    {
        **_shared(CCW_BY_TYPE, "patient_id", "claim_id", "setting", "revenue_centre"),
        "service_date": "REV_CNTR_DT|REV_DT|CLM_THRU_DT|THRU_DT",
    },
    ("patient_id", "claim_id", "setting", "revenue_centre", "service_date"),
    selections={"revenue": {"setting": "40"}, "rooms": {"setting": "6[0-4]"}},
    lacks=f"{_STAYS}|PRVDR_NUM|PROVIDER|PRNCPAL_DGNS_CD|ICD_DGNS_CD1",
    has_sas_dates=True,
)

_DESYNPUF = Layout(
    "DE-SynPUF",
    "history",
    {
        "patient_id": "DESYNPUF_ID",
        "claim_id": "CLM_ID",
        "service_date": "CLM_FROM_DT|CLM_THRU_DT",
        "through_date": "CLM_THRU_DT",
        "diagnoses": "ICD9_DGNS_CD_{n}|LINE_ICD9_DGNS_CD_{n}",
    },
    _NEEDS,
    {"is_denied": {**dict.fromkeys("BCDILMNP", "yes"), "*": "no"}},
    constants={"icd_version": "9"},
    lacks=_STAYS,
    has_sas_dates=True,
)
DESYNPUF_OUTPATIENT = _of_setting(
    _DESYNPUF,
    "DE-SynPUF",
    "outpatient",
    _PART_B_AMOUNTS,
    line="SEGMENT",
    hospital_id="PRVDR_NUM",
    procedures="ICD9_PRCDR_CD_1",
)
DESYNPUF_CARRIER = _of_setting(
    _DESYNPUF,
    "DE-SynPUF",
    "carrier",
    "LINE_NCH_PMT_AMT_{n}|LINE_ICD9_DGNS_CD_{n}|PRF_PHYSN_NPI_{n}",
    is_denied="LINE_PRCSG_IND_CD_{n}",
)

LAYOUTS = (CCW_BY_TYPE, CCW_OUTPATIENT, CCW_CARRIER, CCW_REVENUE, DESYNPUF_OUTPATIENT, DESYNPUF_CARRIER)
"""Of files that hold nothing else. A file is tried for them only if it fits no other layout."""

_TUVA = Layout(
    TUVA_CLAIMS.name,
    "history",
    {
        **_shared(TUVA_CLAIMS, "patient_id", "data_source", "claim_id", "line", "hospital_id", "bill_type"),
        **_shared(TUVA_CLAIMS, "icd_version", "diagnoses", "procedures", "frequency_code", "processed_date"),
        "setting": "claim_type",
        "service_date": "claim_start_date|claim_line_start_date|claim_end_date",
        "through_date": "claim_end_date|claim_line_end_date",
        **_shared(TUVA_CLAIMS, "revenue_centre"),
    },
    (*_NEEDS, "setting"),
    {"setting": {"institutional": "outpatient", "professional": "carrier"}},
    selections={
        # The bill types that CMS files as outpatient claims.
        "outpatient": {"setting": "institutional", "bill_type": r"0?(1[234]|2[23]|34|7\d|8[35])."},
        "carrier": {"setting": "professional"},
    },
)

AMONG_STAYS = {
    TUVA_CLAIMS.name: _TUVA,
    CCW_INPATIENT.name: replace(CCW_BY_TYPE, selections={"history": {"setting": "40|7[12]"}}, lacks=""),
}
"""By the name of a layout of stays, how to read the rows that it passes over."""
