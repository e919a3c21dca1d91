"""Faults in a year's rule tables that no single cell shows."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path

import pyarrow.compute as pc

from pipeline.ingest.rows.claims import LAST_ROOM_CENTRE
from pipeline.ingest.values.codes import real_codes
from pipeline.reference.cells import RuleTable
from pipeline.reference.tables import PLANNED, read_rule, shipped

MOST_GROUPS = 62
"""A set of groups is one bit each in a 64-bit number."""


def check_rules(files: Mapping[str, Path], other_terms: Collection[str]) -> None:
    """`files` is every table in force. No risk group may be named like one of the `other_terms`."""
    tables = {name: read_rule(name, file) for name, file in files.items()}
    if measures := tables.get("elixhauser_measures"):
        _check_comorbidities(tables["elixhauser_codes"], measures)
    if planned := tables.get(PLANNED):
        _check_planned(planned)
    _check_known(tables["diagnosis_ccs"], tables["hwm_diagnosis_ccs"], "ccs")
    _check_known(tables["hwm_condition_categories"], tables["hwm_risk_groups"], "group")
    _check_groups(tables["hwm_risk_groups"], tables["hwm_condition_categories"], other_terms)
    _check_added_categories(tables["hwm_condition_categories"], tables["diagnosis_cc"])
    _check_divisions(tables["hwm_diagnosis_ccs"])
    _check_elements(tables["hwm_clinical_elements"])
    _check_zeros(tables["diagnosis_ccs"], "diagnosis")
    _check_zeros(tables["diagnosis_cc"], "diagnosis")
    _check_zeros(tables["poa_exempt"], "diagnosis")
    _check_zeros(tables["procedure_ccs"], "procedure")
    _check_zeros(tables["major_procedures"], "procedure")


def _check_known(table: RuleTable, other: RuleTable, column: str) -> None:
    known = set(other.values(column))
    for row, value in enumerate(table.values(column)):
        if value not in known:
            raise table.error(row, f"{column} {value} has no row in {other.file}. Add it there, or change it here.")


def _check_comorbidities(codes: RuleTable, measures: RuleTable) -> None:
    known = {*measures.values("comorbidity"), "CBVD_POA", "CBVD_SQLA"}
    for table, names in (
        (codes, [[name] for name in codes.values("comorbidity")]),
        (measures, measures.values("dropped_if")),
    ):
        for row, unknown in enumerate({*own} - known for own in names):
            if unknown:
                raise table.error(
                    row, f"{min(unknown)} has no row in {measures.file}. Add it there, or change it here."
                )


def _check_planned(table: RuleTable) -> None:
    """Each fault would leave a row that matches nothing."""
    for at, row in enumerate(table.rows.to_pylist()):
        kind, code = row["code_type"], row["code"]
        if (kind == "revenue") != (row["list"] == "rehabilitation_unit"):
            raise table.error(at, "code_type is revenue in the list rehabilitation_unit, and in no other. Correct it.")
        if kind != "icd" and not (code.isdigit() and code[0] != "0"):
            raise table.error(at, f"write the {kind} code as a whole number, without leading zeros.")
        if kind == "revenue" and int(code) > LAST_ROOM_CENTRE:
            raise table.error(at, f"only revenue centres for room and board are read, up to {LAST_ROOM_CENTRE}.")
    is_coded = pc.and_(pc.equal(table.rows["code_type"], "icd"), pc.ends_with(table.rows["list"], "diagnosis"))
    coded = replace(table, rows=table.rows.filter(is_coded), lines=table.lines.filter(is_coded.combine_chunks()))
    _check_zeros(coded, "diagnosis")


def _check_groups(groups: RuleTable, categories: RuleTable, other_terms: Collection[str]) -> None:
    """`condition_categories` only repeats the other table, so a change made there alone would have no effect."""
    usual = read_rule("hwm_risk_groups", shipped("hwm_risk_groups")).values("condition_categories")
    members = categories.rows.to_pylist()
    for row, group in enumerate(groups.rows.to_pylist()):
        name, listed = group["group"], group["condition_categories"]
        if row >= MOST_GROUPS:
            raise groups.error(row, f"at most {MOST_GROUPS} groups are supported. Merge some.")
        if not group["lists"] and name not in categories.values("group"):
            raise groups.error(row, f"group {name} has no row in {categories.file}. Add it there, or change it here.")
        if group["index_codes"] != "secondary" and name in categories.values("group"):
            raise groups.error(row, f"index_codes is for a group of code lists, and {categories.file} has {name} too.")
        if name in other_terms:
            raise groups.error(row, f"the models already have a column called {name}. Give the group another name.")
        if listed and listed not in usual and set(listed) != {each["cc"] for each in members if each["group"] == name}:
            raise groups.error(
                row, f"{name} has other condition_categories than in {categories.file}, which decides. Make them agree."
            )


def _check_added_categories(categories: RuleTable, codes: RuleTable) -> None:
    usual = read_rule("hwm_condition_categories", shipped("hwm_condition_categories"))
    known = {*usual.values("cc"), *codes.values("cc")}
    for row, cc in enumerate(categories.values("cc")):
        if cc not in known:
            raise categories.error(
                row, f"cc {cc} has no code in {codes.file}. Add its codes to a copy of that table in rules/."
            )


def _check_divisions(table: RuleTable) -> None:
    for row, category in enumerate(table.rows.to_pylist()):
        if not category["nonsurgical_division"] and not category["drop_reason"]:
            raise table.error(row, "nonsurgical_division and drop_reason are both empty. Fill in one.")


def _check_elements(table: RuleTable) -> None:
    usual = read_rule("hwm_clinical_elements", shipped("hwm_clinical_elements"))
    units = dict(zip(usual.values("element"), usual.values("unit"), strict=True))
    for row, element in enumerate(table.rows.to_pylist()):
        unit = units[element["element"]]
        if element["unit"] != unit:
            raise table.error(row, f"{element['element']} is always converted to {unit}. State the row in it.")
        if element["valid_low"] >= element["valid_high"]:
            raise table.error(row, "valid_low is not below valid_high. Correct the range.")


def _check_zeros(table: RuleTable, kind: str) -> None:
    """Refuse ICD-9 codes that a spreadsheet has read as numbers."""
    codes = table.rows.filter(pc.field("icd_version") == 9)["code"].to_pylist()
    if any(code.startswith("0") for code in codes):
        return
    real = real_codes(kind)
    for code in codes:
        if code.isdigit() and code not in real and real & {f"0{code}", f"00{code}"}:
            raise table.error(
                table.values("code").index(code),
                f"ICD-9 code {code} seems to have lost a leading zero, and no code in the file has one. "
                "Export the column as text.",
            )
