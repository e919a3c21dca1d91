"""What the shipped lists and a user's own make of a code."""

import pytest

from pipeline.reference.codes import map_codes
from pipeline.reference.tables import rule_files
from pipeline.warehouse import sql

IMPLANT, ABLATION, TRANSFUSION, ICD9_ABLATION = "02HA0QZ", "02583ZZ", "30233N1", "3734"
CATEGORIES = "ccs,division,tie_rank\n"
HEART, OTHER = "surgical_cardiothoracic", "surgical_other"


def write_rules(root, **tables):
    (root / "rules").mkdir(exist_ok=True)
    for name, text in tables.items():
        (root / "rules" / f"{name}.csv").write_text(text)
    return root


def mapped(root, query):
    with sql.connect() as db:
        db.execute(
            "CREATE TABLE seen_procedures AS SELECT unnest([10, 10, 10, 9]) AS icd_version, unnest(?) AS code",
            [[IMPLANT, ABLATION, TRANSFUSION, ICD9_ABLATION]],
        )
        db.execute(
            "CREATE TABLE seen_diagnoses AS FROM (VALUES (9, 'V4511'), (9, '5849'), (10, 'E785')) _(icd_version, code)"
        )
        map_codes(db, rule_files(root, 2020))
        return dict(db.sql(query).fetchall())


@pytest.mark.parametrize(
    ("tables", "major"),
    [
        ({}, {IMPLANT: HEART, ICD9_ABLATION: HEART}),
        ({"hwm_procedure_ccs": f"{CATEGORIES}49,{OTHER},1"}, dict.fromkeys([IMPLANT, ABLATION, ICD9_ABLATION], OTHER)),
        ({"hwm_procedure_ccs": f"{CATEGORIES}44,{HEART},1"}, {}),
        (
            {"major_procedures": f"icd_version,code\n10,{ABLATION}\n10,{TRANSFUSION}"},
            {ABLATION: HEART, TRANSFUSION: OTHER, ICD9_ABLATION: HEART},
        ),
    ],
    ids=["shipped", "a whole category", "a category left out", "single codes"],
)
def test_major_procedures(tmp_path, tables, major):
    query = "SELECT code, division FROM procedure_map WHERE division IS NOT NULL AND tie_rank IS NOT NULL"
    assert mapped(write_rules(tmp_path, **tables), query) == major


def test_icd9_has_exempt_codes_too(tmp_path):
    found = mapped(tmp_path, "SELECT code, non_complication_groups FROM diagnosis_map")
    assert found == {"V4511": ["severe_kidney_disease"], "5849": [], "E785": ["lipid"]}


def test_an_own_condition_map_replaces_the_whole_shipped_one(tmp_path):
    write_rules(tmp_path, diagnosis_cc="icd_version,code,cc,mapped_by\n9,5849,85,equivalence")
    found = mapped(tmp_path, "SELECT code, risk_groups FROM diagnosis_map")
    assert found == {"V4511": [], "5849": ["heart_failure"], "E785": []}
