"""The tables on the way from claims to risk factors."""

from dataclasses import replace

from pipeline.ingest import tables as raw
from pipeline.ingest.tables import CLAIM_ID, HOSPITAL_ID, PATIENT_ID, SOURCE_FILE, SOURCE_ROW
from pipeline.schema import Column, Table


def _from(table: Table, *names: str) -> tuple[Column, ...]:
    by_name = {column.name: column for column in table.columns}
    return tuple(replace(by_name[name], sources=()) for name in names)


def _sources(table: str, *names: str) -> tuple[str, ...]:
    return tuple(f"{table}.{name}" for name in names)


STAY_ID = Column("claim_id", "VARCHAR", "The claim that names the stay: its first of the year.")
DIVISION = Column("division", "VARCHAR", "One of the 15 service-line divisions.")
OUTCOME = Column("outcome", "VARCHAR", "30_day, or in_hospital where the files hold no later deaths.")
MEASURE = Column("measure", "VARCHAR", "hybrid with clinical values, claims_only without.")
DIAGNOSIS_CATEGORY = Column(
    "diagnosis_category",
    "VARCHAR",
    "CCS category of the principal diagnosis, or unmapped.",
    ("stays.principal_ccs",),
)
_BITS = "One bit per risk group, in alphabetical order"

RULE_TABLES = Table(
    "rule_tables",
    "One row per rule table used for the year.",
    key=("name",),
    columns=(
        Column("name", "VARCHAR", "The table."),
        Column("origin", "VARCHAR", "shipped, or the user's file."),
        Column("sha256", "VARCHAR", "Hash of the file."),
    ),
    example="SELECT year, name, origin FROM rule_tables WHERE origin <> 'shipped'",
)

CLAIMS = Table(
    "claims",
    "One row per claim of the year's patients, look-back and follow-up included, its codes reduced to flags.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        *_from(raw.RAW_CLAIMS, "source_file", "source_row", "row_count", "claim_id", "patient_id", "hospital_id"),
        *_from(raw.RAW_CLAIMS, "invalid_reason", "is_duplicate", "set_aside"),
        *_from(raw.RAW_CLAIMS, "set_aside_by", "version_group", "is_acute_hospital", "admission_date"),
        *_from(raw.RAW_CLAIMS, "discharge_date", "admission_day", "discharge_day", "admitted_at"),
        *_from(raw.RAW_CLAIMS, "discharge_status", "age", "icd_version", "principal_diagnosis"),
        Column("principal_ccs", "SMALLINT", "Its CCS category; NULL if unmapped."),
        Column("is_principal_poa", "BOOLEAN", "The principal diagnosis was present on admission."),
        Column("has_secondary", "BOOLEAN", "It has a secondary diagnosis.", ("raw_claims.secondary_diagnoses",)),
        Column("has_secondary_poa", "BOOLEAN", "One was present on admission.", ("raw_claims.poa_diagnoses",)),
        Column("has_unmapped_secondary", "BOOLEAN", "One is no known code.", ("raw_claims.secondary_diagnoses",)),
        Column("secondary_groups", "BIGINT", f"{_BITS}, from any secondary diagnosis."),
        Column("index_groups", "BIGINT", "The same, less complications not present on admission."),
        Column("has_secondary_metastatic", "BOOLEAN", "A secondary diagnosis is metastatic cancer."),
        Column("has_poa_low_survival", "BOOLEAN", "A low-survival condition was present on admission."),
        Column("has_poa_covid", "BOOLEAN", "COVID-19 was present on admission."),
        Column("surgery", "STRUCT(date DATE, tie_rank INTEGER, division VARCHAR)", "The defining procedure."),
    ),
    example="SELECT year, source_file, count(*) AS claims FROM claims GROUP BY ALL",
)

CODE_MAPPINGS = Table(
    "code_mappings",
    "One row per diagnosis or procedure code on the year's claims.",
    key=("kind", "icd_version", "code"),
    columns=(
        Column("kind", "VARCHAR", "diagnosis or procedure."),
        *_from(raw.RAW_CLAIMS, "icd_version"),
        Column("code", "VARCHAR", "The code, without its dot."),
        Column("ccs", "SMALLINT", "Its CCS category; NULL if unmapped."),
        Column("mapped_by", "VARCHAR", "direct, conversion (an earlier code), parent or unmapped."),
        Column("uses", "BIGINT", "Times the year's claims carry it."),
    ),
    example="SELECT code, uses FROM code_mappings WHERE mapped_by = 'unmapped' ORDER BY uses DESC",
)

PATIENTS = replace(
    raw.RAW_PATIENTS,
    name="patients",
    description="One row per patient with a claim in the year.",
    columns=(
        *_from(raw.RAW_PATIENTS, "patient_id", "birth_date", "death_date", "has_death_conflict"),
        *_from(raw.RAW_PATIENTS, "latest_death_date", "is_dead", "is_death_unverified"),
    ),
    example="SELECT year, count(death_date) AS deaths FROM patients GROUP BY year",
)

ENROLMENT = Table(
    "enrolment",
    "One row per calendar year of enrolment of the year's patients.",
    key=("patient_id", "calendar_year"),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("calendar_year", "SMALLINT", "The year enrolled."),
        *_from(raw.RAW_ENROLMENT, "part_a_months", "hmo_months", "part_a_count", "hmo_count"),
    ),
    example="SELECT year, calendar_year, avg(part_a_count) AS months FROM enrolment GROUP BY ALL",
)

HOSPICE = replace(
    raw.RAW_HOSPICE,
    name="hospice",
    description="One row per hospice span of the year's patients.",
    key=("patient_id", "start_date", "end_date"),
    example="SELECT year, count(DISTINCT patient_id) AS patients FROM hospice GROUP BY year",
)

STAYS = Table(
    "stays",
    "One row per acute stay discharged in the year, its claims merged, with what the cohort rules read.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        STAY_ID,
        PATIENT_ID,
        HOSPITAL_ID,
        Column("claim_count", "INTEGER", "Claims merged into the stay.", ("claims.claim_id",)),
        *_from(raw.RAW_CLAIMS, "admission_date", "admitted_at"),
        Column("discharge_date", "DATE", "From the last claim."),
        Column("discharge_status", "VARCHAR", "From the last claim; 30 is an unfinished stay."),
        Column(
            "episode_claim_id",
            "VARCHAR",
            "For a transfer-in, the first stay of its chain.",
            _sources("claims", "admission_day", "discharge_day", "hospital_id"),
        ),
        Column("age", "SMALLINT", "Completed years at admission.", ("patients.birth_date", "claims.age")),
        Column(
            "death_date", "DATE", "The patient's date of death; if blank or unverified, that of a death in hospital."
        ),
        Column("latest_death_date", "DATE", "The latest of several that nothing orders; otherwise death_date."),
        Column(
            "has_death_month_only",
            "BOOLEAN",
            "death_date is unverified, and the last day of its month.",
            ("patients.is_death_unverified",),
        ),
        Column(
            "has_undated_death",
            "BOOLEAN",
            "A flag, or a status in this chain, tells of a death without a date that may lie within 30 days.",
            ("patients.is_dead", "claims.discharge_status"),
        ),
        Column(
            "is_unsettled",
            "BOOLEAN",
            "The stay depends on which version of an ambiguous claim is right.",
            _sources("claims", "set_aside", "version_group"),
        ),
        Column(
            "former_claim_ids",
            "VARCHAR[]",
            "Other identifiers that versions of its claims had; NULL if none.",
            ("claims.version_group",),
        ),
        Column(
            "has_died_in_hospital",
            "BOOLEAN",
            "This stay or a later one of its chain has status 20, or 40 to 42.",
            ("claims.discharge_status",),
        ),
        Column(
            "is_enrolled",
            "BOOLEAN",
            "Part A covers the stay and the 12 months before.",
            _sources("enrolment", "part_a_months", "hmo_months", "part_a_count", "hmo_count"),
        ),
        Column(
            "hospice_date",
            "DATE",
            "First start of a hospice span that reaches into the look-back or later.",
            _sources("hospice", "start_date", "end_date"),
        ),
        Column("principal_diagnosis", "VARCHAR", "From the first claim."),
        *_from(CLAIMS, "principal_ccs"),
        Column("is_cancer", "BOOLEAN", "The principal diagnosis is cancer.", ("claims.principal_ccs",)),
        Column("drop_reason", "VARCHAR", "Why that category is excluded, if it is.", ("claims.principal_ccs",)),
        Column("has_principal_metastatic", "BOOLEAN", "It is metastatic cancer.", ("claims.principal_diagnosis",)),
        *_from(CLAIMS, "has_secondary_metastatic"),
        Column(
            "has_low_survival",
            "BOOLEAN",
            "A low-survival condition is principal or present on admission.",
            _sources("claims", "principal_diagnosis", "has_poa_low_survival"),
        ),
        Column(
            "has_covid",
            "BOOLEAN",
            "COVID-19 is principal or present on admission.",
            _sources("claims", "principal_diagnosis", "has_poa_covid"),
        ),
        replace(DIVISION, sources=_sources("claims", "principal_ccs", "surgery")),
        Column(
            "risk_groups",
            "BIGINT",
            f"{_BITS}, from this stay and the 12 months before.",
            _sources("claims", "principal_diagnosis", "secondary_groups", "index_groups"),
        ),
    ),
    example="SELECT year, count(episode_claim_id) / count(*) AS transfer_share FROM stays GROUP BY year",
)

MERGED_CLAIMS = Table(
    "merged_claims",
    "One row per claim of a stay that has several.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        CLAIM_ID,
        Column("first_claim_id", "VARCHAR", "The stay's first claim.", ("claims.claim_id",)),
        Column("stay_claim_id", "VARCHAR", "The claim that names the stay.", ("claims.claim_id",)),
    ),
    example="SELECT year, count(DISTINCT stay_claim_id) AS merged_stays FROM merged_claims GROUP BY year",
)

_DISPOSITION = Column(
    "disposition",
    "VARCHAR",
    "The first rule that removes the claim, or included.",
    (
        *_sources("claims", "invalid_reason", "set_aside", "is_acute_hospital"),
        "merged_claims.stay_claim_id",
        *_sources("stays", "is_enrolled", "episode_claim_id", "age", "drop_reason", "hospice_date", "death_date"),
        *_sources("stays", "has_principal_metastatic", "has_secondary_metastatic", "has_low_survival"),
        *_sources("stays", "is_unsettled", "latest_death_date", "has_undated_death"),
        *_sources("stays", "discharge_status", "has_covid", "division", "principal_ccs"),
    ),
)

CLAIM_DISPOSITIONS = Table(
    "claim_dispositions",
    "One row per raw claim discharged in the year, with why it is in or out.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        CLAIM_ID,
        PATIENT_ID,
        HOSPITAL_ID,
        _DISPOSITION,
        *_from(raw.RAW_CLAIMS, "invalid_reason", "row_count"),
        SOURCE_FILE,
        SOURCE_ROW,
    ),
    example="SELECT hospital_id, disposition, count(*) AS claims FROM claim_dispositions GROUP BY ALL",
)

COHORT_FLOW = Table(
    "cohort_flow",
    "One row per disposition, in the order of the rules.",
    key=("position",),
    columns=(
        Column("position", "INTEGER", "The rule's place in the order."),
        _DISPOSITION,
        Column("description", "VARCHAR", "The rule in words."),
        Column("claims", "BIGINT", "Claims with this disposition.", ("claims.claim_id",)),
        Column("raw_rows", "BIGINT", "Rows of raw files that they take up.", ("claims.row_count",)),
        Column("is_applied", "BOOLEAN", "False if the files cannot support the rule, or a setting is off."),
        Column("note", "VARCHAR", "Why the rule was not applied."),
    ),
    example="SELECT disposition, claims FROM cohort_flow ORDER BY year, position",
)

COHORT = Table(
    "cohort",
    "One row per index stay: at most one per patient.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        *_from(STAYS, "claim_id", "patient_id", "hospital_id", "admission_date", "admitted_at", "discharge_date"),
        *_from(STAYS, "division", "age"),
        DIAGNOSIS_CATEGORY,
        *_from(STAYS, "risk_groups"),
        Column(
            "died",
            "TINYINT",
            "1 if the patient died, as outcome defines it.",
            _sources("stays", "death_date", "admission_date", "has_died_in_hospital"),
        ),
        OUTCOME,
    ),
    example="SELECT year, division, count(*) AS stays, avg(died) AS mortality FROM cohort GROUP BY ALL",
)

_ELEMENTS = {
    "heart_rate": "Heart rate, per minute",
    "systolic_bp": "Systolic pressure, mmHg",
    "temperature": "Temperature, °F",
    "oxygen_saturation": "Oxygen saturation, %",
    "bicarbonate": "Bicarbonate, mmol/L",
    "creatinine": "Creatinine, mg/dL",
    "hematocrit": "Hematocrit, %",
    "platelets": "Platelets, 10^9/L",
    "sodium": "Sodium, mmol/L",
    "wbc": "White cells, 10^9/L",
}

CLINICAL_VALUES = Table(
    "clinical_values",
    "One row per index stay with a usable vital sign or laboratory result. Empty in the claims-only measure.",
    key=("claim_id",),
    is_patient_level=True,
    columns=(
        STAY_ID,
        *(Column(name, "DOUBLE", f"{label}: the first in its window.") for name, label in _ELEMENTS.items()),
    ),
    example="SELECT year, median(sodium) AS sodium FROM clinical_values GROUP BY year",
)

CLINICAL_COMPLETENESS = Table(
    "clinical_completeness",
    "One row per hospital and clinical element. Empty in the claims-only measure.",
    key=("hospital_id", "element"),
    columns=(
        HOSPITAL_ID,
        Column("element", "VARCHAR", "The clinical element."),
        Column("volume", "BIGINT", "Index stays.", ("cohort.claim_id",)),
        Column("filled", "BIGINT", "Those without a usable value, which get the median.", ("cohort.claim_id",)),
        Column("filled_share", "DOUBLE", "filled over volume.", ("cohort.claim_id",)),
    ),
    example="SELECT hospital_id, element, filled_share FROM clinical_completeness WHERE filled_share > 0.1",
)

RISK_FACTORS = Table(
    "risk_factors",
    "One row per index stay that the models see, which is none that hospital_gaps withholds. Further columns: "
    "a 0/1 flag per risk group and, in the "
    "hybrid measure, each clinical element, filled and capped, with `<element>_above_knot` for a spline.",
    key=("division", "hospital_id", "claim_id"),
    is_patient_level=True,
    columns=(
        *_from(COHORT, "claim_id", "hospital_id", "division", "died", "age"),
        Column(
            "diagnosis",
            "VARCHAR",
            "The principal diagnosis term: its category, or low_mortality.",
            _sources("cohort", "diagnosis_category", "died"),
        ),
    ),
    example="SELECT division, diagnosis, avg(died) AS mortality FROM risk_factors GROUP BY ALL",
)

DIAGNOSIS_TERMS = Table(
    "diagnosis_terms",
    "One row per division and principal diagnosis category, with the model term that it belongs to.",
    key=("division", "diagnosis_category"),
    columns=(
        DIVISION,
        *_from(COHORT, "diagnosis_category"),
        Column("label", "VARCHAR", "The category in words.", ("cohort.diagnosis_category",)),
        RISK_FACTORS.columns[-1],
        Column("is_reference", "BOOLEAN", "The term that the others are compared with.", ("cohort.claim_id",)),
    ),
    example="SELECT division, label FROM diagnosis_terms WHERE diagnosis = 'low_mortality'",
)

RISK_PREVALENCE = Table(
    "risk_prevalence",
    "One row per risk group: how common it is in the cohort, beside CMS's published figure.",
    key=("risk_group",),
    columns=(
        Column("risk_group", "VARCHAR", "Its column in risk_factors."),
        Column("label", "VARCHAR", "The group in words."),
        Column("prevalence", "DOUBLE", "Share of index stays.", ("cohort.risk_groups",)),
        Column("published_prevalence", "DOUBLE", "CMS's share for the year to June 2019."),
    ),
    example="SELECT label, prevalence, published_prevalence FROM risk_prevalence",
)
