"""Tables that are known by their headers and not read: a delivery's other files, and layouts without a reader."""

from typing import NamedTuple


class Signature(NamedTuple):
    name: str
    has: tuple[str, ...]
    """Columns, written as a layout's are."""
    lacks: str = ""
    """Columns that would make it a faulty copy of a table that is needed."""


def _ccw(name: str, columns: str) -> Signature:
    """Some extracts join these to the claim, which then names its provider or diagnosis."""
    return Signature(f"CCW's {name} file", ("CLM_ID", columns), "PRVDR_NUM|PROVIDER|PRNCPAL_DGNS_CD|ICD_DGNS_CD1")


def _hcup(name: str, columns: str) -> Signature:
    return Signature(f"HCUP's {name} file", ("KEY|SEQ_SID|PROCESS", columns), "DQTR|LOS|DX1|I10_DX1")


_OMOP_TABLES = {
    "attribute_definition": "attribute_definition_id attribute_name",
    "care_site": "care_site_id care_site_name",
    "cdm_source": "cdm_source_name",
    "cohort": "cohort_definition_id subject_id",
    "cohort_definition": "cohort_definition_id cohort_definition_name",
    "concept": "concept_id concept_name",
    "concept_ancestor": "ancestor_concept_id descendant_concept_id",
    "concept_class": "concept_class_id concept_class_name",
    "concept_relationship": "concept_id_1 concept_id_2",
    "concept_synonym": "concept_id concept_synonym_name",
    "condition_era": "condition_era_id",
    "cost": "cost_id cost_event_id",
    "device_exposure": "device_exposure_id",
    "domain": "domain_id domain_name",
    "dose_era": "dose_era_id",
    "drug_era": "drug_era_id",
    "drug_exposure": "drug_exposure_id",
    "drug_strength": "drug_concept_id ingredient_concept_id",
    "episode": "episode_id episode_concept_id",
    "episode_event": "episode_id episode_event_field_concept_id",
    "fact_relationship": "fact_id_1 fact_id_2",
    "location": "location_id location_source_value",
    "metadata": "metadata_concept_id",
    "note": "note_id note_type_concept_id",
    "note_nlp": "note_nlp_id",
    "observation_period": "observation_period_id",
    "provider": "provider_id specialty_concept_id",
    "relationship": "relationship_id relationship_name",
    "source_to_concept_map": "source_code target_concept_id",
    "specimen": "specimen_id specimen_concept_id",
    "visit_detail": "visit_detail_id visit_detail_concept_id",
    "vocabulary": "vocabulary_id vocabulary_name",
}

COMPANIONS = (
    Signature("CCW's outpatient claims file", ("CLM_ID", "CLM_OP_PRVDR_PMT_AMT|PRVDRPMT")),
    Signature("CCW's home health claims file", ("CLM_ID", "CLM_HHA_TOT_VISIT_CNT|VISITCNT")),
    Signature("CCW's carrier or equipment claims file", ("CLM_ID", "CARR_NUM|LINE_NCH_PMT_AMT|LINEPMT")),
    _ccw("revenue centre", "REV_CNTR"),
    _ccw("condition code", "CLM_RLT_COND_CD|RLT_COND"),
    _ccw("occurrence code", "CLM_RLT_OCRNC_CD|OCRNC_CD"),
    _ccw("span code", "CLM_SPAN_CD|SPAN_CD"),
    _ccw("value code", "CLM_VAL_CD|VAL_CD"),
    _ccw("demonstration code", "DEMO_ID_NUM"),
    Signature(
        "a segment of CCW's beneficiary file on conditions or costs",
        ("BENE_ID", "AMI_EVER|AMIE|ANXI_MEDICARE|ACUTE_MDCR_PMT"),
        "BENE_BIRTH_DT|BENE_DOB|BENE_DEATH_DT|DEATH_DT",
    ),
    Signature("DE-SynPUF's outpatient claims file", ("DESYNPUF_ID", "NCH_BENE_PTB_DDCTBL_AMT")),
    Signature("DE-SynPUF's carrier claims file", ("DESYNPUF_ID", "LINE_NCH_PMT_AMT_{n}")),
    Signature("a file of Part D drug events", ("BENE_ID|DESYNPUF_ID", "PDE_ID")),
    Signature("HCUP's hospital linkage file (AHAL)", ("AHAID", "HOSPID"), "DQTR|LOS|DX1|I10_DX1"),
    Signature("HCUP's state-specific file (SPEC)", ("SEQ_SID", "PAY1_X"), "DQTR|LOS|DX1"),
    _hcup("charges (CHGS)", "CHG{n}|CHARGE|REVCD{n}|REVCODE|REVCHG{n}|UNIT{n}|UNITS"),
    _hcup("severity", "CM_CHF|I10_CM_CHF|CMR_VERSION|APRDRG|APRDRG_Severity|DS_Stage{n}"),
    _hcup(
        "code groups (DX_PR_GRPS)", "PCLASS{n}|CHRON{n}|DXMCCS{n}|DXCCSR_Default_DX1|DXCCSR_VERSION|U_ICU|I10_INJURY"
    ),
    *(Signature(f"OMOP's table {name}", tuple(columns.split())) for name, columns in _OMOP_TABLES.items()),
)

_MAPPING = "Describe it under [[input.mappings]] in rsmr.toml"
WITHOUT_READER = {
    Signature("Medicare Advantage encounter data", ("ENC_JOIN_KEY",)): (
        "Its chart reviews are not stays, and it names hospitals by NPI. "
        "Remove the chart reviews and describe the rest under [[input.mappings]] in rsmr.toml"
    ),
    Signature("a Medicaid T-MSIS Analytic File (TAF)", ("MSIS_ID",)): _MAPPING,
    Signature("a Medicare limited data set (LDS)", ("DSYSRTKY|DESY_SORT_KEY",)): (
        f"Its DOB_DT is an age group, not a date. {_MAPPING}, with the age from the beneficiary file"
    ),
    Signature("HCUP's Nationwide Readmissions Database (NRD)", ("KEY_NRD",)): (
        f"It is a weighted sample of the nation, and no weights are applied here. {_MAPPING}"
    ),
    Signature("HCUP's National Inpatient Sample (NIS)", ("KEY_NIS",)): (
        f"It holds a weighted sample of each hospital's stays, and no weights are applied here. {_MAPPING}"
    ),
    Signature("MIMIC-IV's labevents or chartevents", ("subject_id", "itemid", "valuenum")): (
        f"It names tests by itemid. {_MAPPING}, with codes that give each itemid's element"
    ),
    Signature("Tuva's lab_result", ("lab_result_id",)): _MAPPING,
}
"""Each with what to do."""
