"""The user's files and the shipped tables, where all lineage ends. Each column is a part of what they hold."""

from pipeline.ingest.layouts.matching import ALL_LAYOUTS
from pipeline.ingest.rows.schemas import SCHEMAS
from pipeline.reference import tables as rules
from pipeline.schema import Column, Table

_FIELDS = {
    "claims.admission_day": ("admission_date", "days_to_event"),
    "claims.admitted_at": ("admission_date",),
    "claims.discharge_date": ("discharge_date", "discharge_year", "discharge_quarter", "discharge_month"),
    "claims.discharge_day": ("discharge_date", "days_to_event", "length_of_stay"),
    "claims.discharge_status": ("discharge_status", "died"),
    "claims.lacks_length": ("length_of_stay",),
    "claims.is_status_presumed": ("discharge_status",),
    "claims.secondary_diagnoses": ("diagnoses",),
    "claims.poa_flags": ("poa",),
    "claims.is_principal_poa": ("poa",),
    "claims.poa_letters": ("poa",),
    "claims.principal_poa_letter": ("poa",),
    "claims.procedure_dates": ("procedure_dates", "procedure_days"),
    "claims.age_band": ("age",),
    **dict.fromkeys(("claims.race", "patients.race"), ("race", "ethnicity")),
    "claims.county_ssa": ("ssa_state", "ssa_county"),
    "patients.county_ssa": ("ssa_state", "ssa_county"),
    "patients.birth_date": ("birth_date", "birth_year", "birth_month", "birth_day", "anchor_year", "anchor_age"),
    "history.is_emergency": ("revenue_centre",),
    "history.is_denied": ("is_denied", "is_unpaid"),
    "history.frequency_code": ("frequency_code", "entry_code"),
    "diagnoses.code": ("diagnosis",),
    "diagnoses.is_principal": ("position",),
    "diagnoses.poa_letter": ("poa",),
    "procedures.code": ("procedure",),
    "clinical.has_time": ("observed_at",),
}
"""The layouts' fields behind each parsed column that is not just the field of its name."""


def _parsed(kind: str, name: str) -> Column:
    if name == "extra":
        return Column(f"{kind}.{name}", "field", "Read from the columns that [input] extra_columns names.")
    fields = _FIELDS.get(f"{kind}.{name}", (name,))
    headers = dict.fromkeys(
        f"`{header}`"
        for layout in ALL_LAYOUTS
        for field in fields
        if layout.kind == kind and field in layout.columns
        for header in layout.columns[field].split("|")
    )
    told = f"Read from {', '.join(headers)}, by the file's layout." if headers else "Set as the file is read."
    return Column(f"{kind}.{name}", "field", told)


def _parts(kind: str, /, **descriptions: str) -> tuple[Column, ...]:
    return tuple(Column(name, kind, description) for name, description in descriptions.items())


CLAIM_FILES = Table(
    "claim_files",
    "The files in raw/claims and raw/clinical, by kind of row and field. A mapping in rsmr.toml may name other "
    "headers than those of the built-in layouts.",
    key=(),
    columns=(
        *_parts("file", content="A file's name and bytes."),
        *(_parsed(kind, name) for kind, schema in SCHEMAS.items() for name in schema.names),
    ),
)

CENSUS_FILES = Table(
    "census_files",
    "The files in raw/census: the Census Bureau's estimates, AHRQ's population file and SSA crosswalks.",
    key=(),
    columns=_parts(
        "field",
        file="A file's name and header, which tell its series and vintage.",
        year="The year of an estimate.",
        county="The state's and county's FIPS codes.",
        counts="A county's residents by age, sex and race.",
        total="The total that a file states for a county.",
        ages="A county's or state's residents aged 15-17, 18-19 and 20-24.",
        crosswalk="The FIPS code of each SSA county code.",
    ),
)

AHRQ_FILES = Table(
    "ahrq_files",
    "The files in raw/ahrq: AHRQ's Quality Indicator software, or its lists as tables.",
    key=(),
    columns=_parts(
        "table",
        code_sets="The diagnoses, procedures and DRGs of each set, by release.",
        drg_mdcs="The major diagnostic category of each DRG.",
        models="Each indicator's coefficients, reference rate and signal variance.",
        poverty_deciles="Each county's decile.",
    ),
)

RULE_FILES = Table(
    "rule_files",
    "The measure's declaration and rule tables: the shipped ones, or the user's own in their place.",
    key=(),
    columns=_parts(
        "table",
        declaration="measure.toml, and the table of divisions that it names.",
        **{name: f"Its columns: {', '.join(layout.cells)}." for name, layout in rules.TABLES.items()},
        code_lists="The diagnoses and procedures of each list that the declaration names.",
    ),
)
