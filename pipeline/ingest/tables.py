"""The canonical form of raw files, whatever their layout: the views that `pipeline.ingest` gives."""

from pipeline.schema import Column, Table

PATIENT_ID = Column("patient_id", "VARCHAR", "The patient; made from the claim where stays cannot be linked.")
CLAIM_ID = Column("claim_id", "VARCHAR", "The claim's identifier in the raw file; CLAIM@PATIENT if patients share it.")
HOSPITAL_ID = Column("hospital_id", "VARCHAR", "The hospital's identifier, with its leading zeros.")
SOURCE_FILE = Column("source_file", "VARCHAR", "The raw file, relative to the data folder.")
SOURCE_ROW = Column("source_row", "BIGINT", "The line of that file (the record, in binary formats).")
SEX = Column("sex", "TINYINT", "1 male, 2 female.")
RACE = Column("race", "TINYINT", "The population file's race group, 1 to 6.")
COUNTY_FIPS = Column("county_fips", "VARCHAR", "County of residence: a FIPS code, whose state may be 00, or a name.")
COUNTY_SSA = Column("county_ssa", "VARCHAR", "County of residence, five-digit SSA code.")
EXTRA = Column("extra", "MAP(VARCHAR, VARCHAR)", "The filled cells of [input] extra_columns, by name; NULL if none.")

RAW_CLAIMS = Table(
    "raw_claims",
    "One row per delivered claim, its segments and revenue lines folded in.",
    key=("source_file", "source_row"),
    is_patient_level=True,
    columns=(
        Column("row_id", "BIGINT", "Unique within the window, and the same on every scan of the view."),
        SOURCE_FILE,
        SOURCE_ROW,
        Column("row_count", "INTEGER", "Raw rows folded into this one."),
        CLAIM_ID,
        PATIENT_ID,
        HOSPITAL_ID,
        Column("invalid_reason", "VARCHAR", "Why the claim cannot be used; NULL if it can."),
        Column("is_duplicate", "BOOLEAN", "A further delivery of a claim that another row stands for."),
        Column(
            "set_aside",
            "VARCHAR",
            "duplicate, voided, replaced or ambiguous_version; NULL for the version that stands.",
        ),
        Column(
            "set_aside_by",
            "VARCHAR",
            "The rule that voided or replaced it: void, final_action, frequency, processed_date or corrections.",
        ),
        Column("version_group", "VARCHAR", "The lowest identifier among the claim's versions; NULL if it is alone."),
        Column("is_acute_hospital", "BOOLEAN", "Short-stay or critical access; NULL if the layout cannot say."),
        Column("admission_date", "DATE", "Approximate where the layout has no days."),
        Column("discharge_date", "DATE", "Decides the year, so it is never NULL, even on an invalid claim."),
        Column("admission_day", "INTEGER", "On the patient's own timeline; days from 1970 for real dates."),
        Column("discharge_day", "INTEGER", "On the same timeline."),
        Column("lacks_length", "BOOLEAN", "It has no dates and no length of stay, and is put on one day."),
        Column("admitted_at", "TIMESTAMP", "NULL unless the layout has a time of day."),
        Column("discharge_status", "VARCHAR", "Two-digit UB-04 code."),
        Column("icd_version", "TINYINT", "9 or 10: what its diagnoses show, or else as stated or by date."),
        Column("principal_diagnosis", "VARCHAR", "Upper case, no dot. Never NULL on a valid claim."),
        Column("secondary_diagnoses", "VARCHAR[]", "The other diagnoses; empty, never NULL."),
        Column("poa_flags", "BOOLEAN[]", "For each of them, whether it is flagged Y for present on admission."),
        Column("is_principal_poa", "BOOLEAN", "The same for the principal diagnosis."),
        Column("poa_letters", "VARCHAR", "For each secondary diagnosis, its flag Y, N, U or W, or a space."),
        Column("principal_poa_letter", "VARCHAR", "The same for the principal diagnosis."),
        Column("procedures", "VARCHAR[]", "Procedure codes; empty, never NULL."),
        Column("procedure_dates", "DATE[]", "Each procedure's date, NULL where unknown."),
        Column("age", "SMALLINT", "Years at admission, where the claim states it."),
        Column("age_band", "SMALLINT", "In a file with bands of ages, the first age of the population's group."),
        Column("age_days", "SMALLINT", "Days at admission, for infants, where the claim states it."),
        SEX,
        RACE,
        COUNTY_FIPS,
        COUNTY_SSA,
        Column("drg", "SMALLINT", "Diagnosis-related group."),
        Column("mdc", "TINYINT", "Major diagnostic category."),
        Column("admission_source", "VARCHAR", "HCUP's ASOURCE."),
        Column("point_of_origin", "VARCHAR", "UB-04 point of origin."),
        Column("admission_type", "VARCHAR", "UB-04 admission type."),
        EXTRA,
    ),
)

RAW_PATIENTS = Table(
    "raw_patients",
    "One row per patient, with one birth date and one death date.",
    key=("patient_id",),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("birth_date", "DATE", "Date of birth."),
        Column("death_date", "DATE", "The date of death that stands; the earliest of those that nothing orders."),
        Column("latest_death_date", "DATE", "The latest of those; death_date if there is one."),
        Column("is_dead", "BOOLEAN", "A date or a flag says that the patient died."),
        Column("is_death_unverified", "BOOLEAN", "The file marks verified dates, and this is none."),
        Column("has_death_conflict", "BOOLEAN", "The patient's rows disagree on the date of death."),
        SEX,
        RACE,
    ),
)

RAW_ENROLMENT = Table(
    "raw_enrolment",
    "One row per patient and calendar year.",
    key=("patient_id", "year"),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("year", "SMALLINT", "Calendar year."),
        Column("part_a_months", "SMALLINT", "Bit m-1 is set if month m had Part A; NULL if only counted."),
        Column("hmo_months", "SMALLINT", "The same for Medicare Advantage."),
        Column("part_a_count", "TINYINT", "Months of Part A; NULL if only extra columns are known of the year."),
        Column("hmo_count", "TINYINT", "Months of Medicare Advantage."),
        Column("part_b_months", "SMALLINT", "As part_a_months, for Part B; NULL if only counted or not stated."),
        Column("part_b_count", "TINYINT", "Months of Part B; NULL if not stated."),
        COUNTY_FIPS,
        COUNTY_SSA,
        EXTRA,
    ),
)

RAW_HOSPICE = Table(
    "raw_hospice",
    "One row per span of hospice care; spans may overlap.",
    key=(),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("start_date", "DATE", "First day."),
        Column("end_date", "DATE", "Last day; NULL while the span is open."),
    ),
)

RAW_ROOMS = Table(
    "raw_rooms",
    "One row per inpatient claim with a line for room and board, of the version that stands.",
    key=("patient_id", "claim_id"),
    is_patient_level=True,
    columns=(PATIENT_ID, CLAIM_ID, Column("revenue_centres", "SMALLINT[]", "Those of such lines, up to 0219.")),
)

RAW_HISTORY = Table(
    "raw_history",
    "One row per outpatient or carrier claim, or per line where a file has lines. Voided, replaced and denied claims "
    "are left out, and one that is delivered twice is there twice.",
    key=(),
    is_patient_level=True,
    columns=(
        PATIENT_ID,
        Column("service_date", "DATE", "The claim's first day; the line's, in a file of carrier lines alone."),
        Column("through_date", "DATE", "The claim's last day."),
        Column("setting", "VARCHAR", "outpatient or carrier."),
        Column("hospital_id", "VARCHAR", "The facility of an outpatient claim; NULL for a carrier's."),
        Column(
            "is_emergency",
            "BOOLEAN",
            "An outpatient claim with revenue centre 0450 to 0459 or 0981 on any line; NULL if the files cannot tell.",
        ),
        *RAW_CLAIMS.pick("icd_version"),
        Column("diagnoses", "VARCHAR[]", "The claim's and the line's, each once; empty, never NULL."),
        Column("procedures", "VARCHAR[]", "ICD procedure codes; empty, never NULL."),
    ),
)

RAW_OBSERVATIONS = Table(
    "raw_observations",
    "One row per result of one of the 10 clinical elements. It names its claim, its patient, or both.",
    key=(),
    is_patient_level=True,
    columns=(
        CLAIM_ID,
        PATIENT_ID,
        Column("element", "VARCHAR", "A name in hwm_clinical_elements.csv."),
        Column("has_unit", "BOOLEAN", "The file states a unit."),
        Column("inferred_unit", "VARCHAR", "The unit that a value without one shows by itself, if not the element's."),
        Column("value", "DOUBLE", "In the element's unit; NULL if the unit is unknown or it is no number."),
        Column("observed_at", "TIMESTAMP", "NULL only in a table of each claim's first values."),
        Column("has_time", "BOOLEAN", "observed_at holds a time of day."),
        Column("admitted_at", "TIMESTAMP", "Time of admission, where the clinical file gives it."),
    ),
)

_FILE = ("claim_files.content",)
RAW_FILES = Table(
    "raw_files",
    "One row per file under raw/claims and raw/clinical, or per member of an archive or sheet of a workbook there. "
    "A file that has gone or changed stays listed while a published year is made from it.",
    key=("source_file", "sha256"),
    columns=(
        SOURCE_FILE.made_from(*_FILE),
        Column("sha256", "VARCHAR", "Hash of the file, or of the archive that holds it.", _FILE),
        Column("layout", "VARCHAR", "The layout that its header was recognised as.", _FILE),
        Column(
            "kind",
            "VARCHAR",
            "claims, patients, hospice, diagnoses, procedures, history, revenue, clinical or other.",
            _FILE,
        ),
        Column("rows", "BIGINT", "Rows read, less headers and empty rows.", _FILE),
        Column("rejected", "BIGINT", "Of those, rows listed in rejects.", _FILE),
        Column("passed_over", "BIGINT", "Of those, rows of other care, such as home health claims.", _FILE),
        Column("first_month", "VARCHAR", "The first month covered, as 2020-03; NULL if rows have no date.", _FILE),
        Column("last_month", "VARCHAR", "The last month covered.", _FILE),
        Column("notes", "VARCHAR", "Repairs and doubts, with their counts.", _FILE),
    ),
    example="SELECT source_file, layout, rows, rejected FROM raw_files",
)

REJECTS = Table(
    "rejects",
    "One row per raw row that cannot be used. A claim with a date also gets the disposition invalid in its year.",
    key=(),
    order=("source_file", "sha256", "source_row", "reason"),
    columns=(
        SOURCE_FILE.made_from("claim_files.rejects.source_file"),
        SOURCE_ROW.made_from("claim_files.rejects.source_row"),
        Column("reason", "VARCHAR", "The column at fault, and what is wrong.", ("claim_files.rejects.reason",)),
        Column("sha256", "VARCHAR", "The version of the file, as in raw_files and in each year's manifest.", _FILE),
    ),
    example="SELECT source_file, reason, count(*) AS rows FROM rejects GROUP BY ALL",
)

PARSED_TABLES = {
    RAW_CLAIMS: "claims",
    RAW_PATIENTS: "patients",
    RAW_ENROLMENT: "patients",
    RAW_HOSPICE: "hospice",
    RAW_ROOMS: "rooms",
    RAW_HISTORY: "history",
    RAW_OBSERVATIONS: "clinical",
}
"""Views over the parsed files, each with the kind of row that it is made of."""
