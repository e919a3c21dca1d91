"""A measure's rule tables: which file holds each for a year, and loading them into DuckDB."""

import hashlib
import io
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from pipeline import sql
from pipeline.errors import InputError
from pipeline.paths import REFERENCE_DIR
from pipeline.reference import cells
from pipeline.reference.cells import (
    INTEGER,
    NUMBER,
    TEXT,
    YES_NO,
    Layout,
    RuleTable,
    list_of,
    one_of,
    optional,
    or_empty,
    read_built_map,
    read_table,
)
from pipeline.warehouse.files import file_stamp, visible_files
from pipeline.wording import suggestion

MEASURES_DIR = REFERENCE_DIR / "measures"
SERVICE_LINES = (
    "nonsurgical_cancer",
    "nonsurgical_cardiac",
    "nonsurgical_gastrointestinal",
    "nonsurgical_infectious",
    "nonsurgical_neurology",
    "nonsurgical_orthopedics",
    "nonsurgical_pulmonary",
    "nonsurgical_renal",
    "nonsurgical_other",
    "surgical_cancer",
    "surgical_cardiothoracic",
    "surgical_general",
    "surgical_neurosurgery",
    "surgical_orthopedics",
    "surgical_other",
)

_ELEMENT = one_of(
    "heart_rate",
    "systolic_bp",
    "temperature",
    "oxygen_saturation",
    "bicarbonate",
    "creatinine",
    "hematocrit",
    "platelets",
    "sodium",
    "wbc",
)
_REMARK = optional(TEXT)
_MAPPED_BY = optional(one_of("direct", "conversion", "equivalence", "parent"), default="direct")

_DESCRIPTIVE = (
    *("label", "mapped_by", "condition_categories", "normal_low", "normal_high"),
    *("prevalence_pct_2015", "prevalence_pct_2019"),
)
STANDINS = ("standin_dx_ccs", "standin_icd10_prefixes", "standin_icd9_prefixes")
"""Columns of the first release, for condition categories that its map lacked. Read only to say that they are unused."""

LAYOUTS = {
    "diagnosis_cc": Layout(
        ("icd_version", "code", "cc"),
        {"icd_version": cells.ICD_VERSION, "code": cells.DIAGNOSIS, "cc": INTEGER},
    ),
    "diagnosis_ccs": Layout(
        ("icd_version", "code"),
        {"icd_version": cells.ICD_VERSION, "code": cells.DIAGNOSIS, "ccs": INTEGER, "mapped_by": _MAPPED_BY},
    ),
    "procedure_ccs": Layout(
        ("icd_version", "code"),
        {"icd_version": cells.ICD_VERSION, "code": cells.PROCEDURE, "ccs": INTEGER, "mapped_by": _MAPPED_BY},
    ),
    "major_procedures": Layout(
        ("icd_version", "code"),
        {"icd_version": cells.ICD_VERSION, "code": cells.PROCEDURE, "mapped_by": _MAPPED_BY},
    ),
    "poa_exempt": Layout(
        ("icd_version", "code"),
        {"icd_version": cells.ICD_VERSION, "code": cells.DIAGNOSIS, "mapped_by": _MAPPED_BY},
    ),
    "hwm_clinical_elements": Layout(
        ("element",),
        {
            "element": _ELEMENT,
            "unit": TEXT,
            "hours_before": NUMBER,
            "hours_after": NUMBER,
            "knot": or_empty(NUMBER),
            "cap": or_empty(NUMBER),
            "normal_low": optional(NUMBER),
            "normal_high": optional(NUMBER),
            "valid_low": NUMBER,
            "valid_high": NUMBER,
        },
    ),
    "hwm_condition_categories": Layout(
        ("cc",),
        {"cc": INTEGER, "group": cells.NAME, "possible_complication": YES_NO, **dict.fromkeys(STANDINS, _REMARK)},
    ),
    "hwm_diagnosis_ccs": Layout(
        ("ccs",),
        {
            "ccs": INTEGER,
            "label": _REMARK,
            "nonsurgical_division": or_empty(one_of(*SERVICE_LINES[:9])),
            "drop_reason": or_empty(one_of("psychiatric", "rehabilitation", "trauma_or_burn", "unlisted")),
            "is_cancer": YES_NO,
            "status": _REMARK,
        },
    ),
    "hwm_loinc": Layout(
        ("loinc",),
        {"element": _ELEMENT, "loinc": cells.LOINC, "value_set_oid": _REMARK, "use": YES_NO, "note": _REMARK},
    ),
    "hwm_procedure_ccs": Layout(
        ("ccs",),
        {
            "ccs": INTEGER,
            "label": _REMARK,
            "division": one_of(*SERVICE_LINES[9:]),
            "tie_rank": INTEGER,
            "is_major_icd9": optional(YES_NO, default=True),
            "is_major_icd10": optional(YES_NO, default=True),
            "status": _REMARK,
        },
    ),
    "hwm_risk_groups": Layout(
        ("group",),
        {
            "group": cells.NAME,
            "label": TEXT,
            "condition_categories": optional(list_of(INTEGER), default=[]),
            "lists": optional(list_of(cells.NAME), default=[]),
            "index_codes": optional(
                one_of("secondary", "poa", "principal", "procedure", "two_procedures"), default="secondary"
            ),
            "status": _REMARK,
            "prevalence_pct_2015": optional(NUMBER),
            "prevalence_pct_2019": optional(NUMBER),
        },
    ),
}
"""The tables of every measure. One that a measure's folder lacks is hospital-wide mortality's."""

_COMORBIDITY = replace(cells.NAME, parse=lambda text: cells.NAME.parse(text).upper())
ELIXHAUSER = {
    "elixhauser_codes": Layout(
        ("code", "comorbidity"),
        {
            "code": cells.DIAGNOSIS,
            "comorbidity": _COMORBIDITY,
            **dict.fromkeys(("exempt_from", "exempt_through"), optional(INTEGER)),
        },
    ),
    "elixhauser_measures": Layout(
        ("comorbidity",),
        {
            "comorbidity": _COMORBIDITY,
            "label": TEXT,
            "needs_poa": YES_NO,
            "dropped_if": list_of(_COMORBIDITY),
            **dict.fromkeys(("mortality_weight", "readmission_weight"), NUMBER),
        },
    ),
}
"""The further tables of a measure with that term."""
PLANNED = "planned_readmission"
"""The further table of a readmission measure."""
_PLANNED_LISTS = (
    *("always_planned_procedure", "always_planned_diagnosis", "potentially_planned_procedure", "acute_diagnosis"),
    *("rehabilitation_diagnosis", "rehabilitation_unit"),
)
TABLES = {
    **LAYOUTS,
    **ELIXHAUSER,
    PLANNED: Layout(
        ("list", "icd_version", "code_type", "code"),
        {
            "list": one_of(*_PLANNED_LISTS),
            "icd_version": cells.ICD_VERSION,
            "code_type": one_of("icd", "ccs", "revenue"),
            "code": cells.ANY_CODE,
            "mapped_by": optional(one_of("direct", "conversion", "model_labelled"), default="direct"),
        },
    ),
}

CODE_LISTS = "code_lists"
_CODE_LISTS = Layout(
    ("list", "kind", "icd_version", "prefix"),
    {
        "list": cells.NAME,
        "kind": optional(one_of("diagnosis", "procedure"), default="diagnosis"),
        "icd_version": cells.ICD_VERSION,
        "prefix": TEXT,
        "status": _REMARK,
    },
)
_DIVISIONS = Layout(("service_line",), {"service_line": one_of(*SERVICE_LINES), "division": cells.NAME})


def shipped(name: str) -> Path:
    """The file of a rule table that comes with the package."""
    if name.startswith("hwm_"):
        return MEASURES_DIR / "mortality" / f"{name}.csv"
    return REFERENCE_DIR / (f"{name}.csv" if name == "elixhauser_measures" else f"{name}.csv.gz")


def rule_files(folder: Path, year: int, usual: Mapping[str, Path], others: Sequence[str] = ()) -> dict[str, Path]:
    """Each table's file: the folder's for the year, else for all years, else the `usual` one."""
    own = _own_files(folder, usual, others)
    return {name: own.get((str(year), name)) or own.get(("", name)) or usual[name] for name in sorted(usual)}


def read_rule(name: str, file: Path) -> RuleTable:
    """One table's typed rows, for use outside DuckDB. A name that is no table's is that of a measure's code lists."""
    if name not in TABLES:
        return _with_prefixes(read_table(file, _CODE_LISTS))
    is_built = file.is_relative_to(REFERENCE_DIR) and file.suffix == ".gz"
    return (read_built_map if is_built else read_table)(file, TABLES[name])


def _with_prefixes(table: RuleTable) -> RuleTable:
    """Where a code's dot stands depends on its kind."""
    prefixes = []
    for at, row in enumerate(table.rows.to_pylist()):
        try:
            prefixes.append(cells.PREFIXES[row["kind"]].parse(row["prefix"]))
        except ValueError as error:
            raise table.error(at, f"prefix {row['prefix'][:60]!r} {error}") from None
    return replace(table, rows=table.rows.set_column(table.rows.column_names.index("prefix"), "prefix", [prefixes]))


def read_divisions(file: Path) -> dict[str, str]:
    """The division of each service line."""
    table = read_table(file, _DIVISIONS)
    divisions = dict(zip(table.values("service_line"), table.values("division"), strict=True))
    if missing := [line for line in SERVICE_LINES if line not in divisions]:
        raise InputError(f"{file}: it has no row for {', '.join(missing)}. Give every service line a division.")
    if "terms" in divisions.values():
        raise InputError(f"{file}: a division cannot be called terms, as the table model_terms has its asset's name.")
    return divisions


def content_hash(name: str, file: Path) -> str:
    """The same for files that state the same rules, whatever their format, order of rows, labels and remarks."""
    return _content_hash(name, file, file_stamp(file))


@lru_cache
def _content_hash(name: str, file: Path, stamp: str) -> str:
    """Each saved model asks again, and the code maps are long."""
    layout = TABLES.get(name, _CODE_LISTS)
    ruling = [column for column, cell in layout.cells.items() if cell is not _REMARK and column not in _DESCRIPTIVE]
    rows = read_rule(name, file).rows.select(ruling).sort_by([(column, "ascending") for column in layout.key])
    text = io.BytesIO()
    for at, column in enumerate(rows.columns):
        if pa.types.is_list(column.type):
            rows = rows.set_column(at, ruling[at], pc.binary_join(column, " "))
    pyarrow.csv.write_csv(rows, text)
    return hashlib.sha256(text.getvalue()).hexdigest()


def load_rules(db: sql.Connection, files: Mapping[str, Path]) -> None:
    """Create a typed temporary table from each of `files`, under the table's name."""
    for name, file in files.items():
        db.register("rule_rows", read_rule(name, file).rows)
        sql.execute(db, f"CREATE OR REPLACE TEMP TABLE {sql.identifier(name)} AS FROM rule_rows")
        db.unregister("rule_rows")


def _own_files(folder: Path, names: Collection[str], others: Collection[str]) -> dict[tuple[str, str], Path]:
    """The user's tables by year ("" for all years) and name. Notes in Markdown and `others` are passed over."""
    found: dict[tuple[str, str], Path] = {}
    for file in visible_files(folder):
        if file.suffix.lower() == ".md" or file.relative_to(folder).as_posix() in others:
            continue
        year = "/".join(file.relative_to(folder).parts[:-1])
        name = re.sub(r"\.csv(\.gz)?$", "", file.name.lower())
        if name not in names and f"hwm_{name}" in names:  # Another measure's table need not bear that one's name.
            name = f"hwm_{name}"
        if not re.fullmatch(r"(\d{4})?", year):
            raise InputError(f"{file}: {year} is not a year. Put the file in {folder.name}/ or in {folder.name}/YYYY/.")
        if name not in names:
            remedy = suggestion(file.name, [f"{known}.csv" for known in names])
            raise InputError(f"{file}: no rule table has this name. {remedy}")
        if found.setdefault((year, name), file) != file:
            raise InputError(f"{file}: {found[year, name].name} beside it is the same table. Keep one.")
    return found
