"""Scoring against a saved model whose rule tables are not the year's."""

import shutil

import pandas as pd
import pytest

from pipeline.measures.trends import write_trends
from pipeline.reference.tables import content_hash, shipped
from pipeline.report.writing import write_year_report
from tests.measures.cases import YEAR, A, B, Cases
from tests.measures.test_own_rules import CONDITIONS, write_rules
from tests.running import Result

SETTINGS = {"cohort": {"min_diagnosis_patients": 0}, "intervals": {"draws": 20}}
NO_COMPLICATION = CONDITIONS.replace("heart_failure,yes", "heart_failure,no")


def test_a_tables_hash_follows_its_rules_and_nothing_else(tmp_path):
    name = "hwm_condition_categories"
    saved_again = pd.read_csv(shipped(name))[["group", "possible_complication", "cc"]][::-1]
    saved_again.to_csv(tmp_path / "same.csv", sep=";", index=False, encoding="utf-16")
    (tmp_path / "changed.csv").write_text(NO_COMPLICATION)
    hashes = [content_hash(name, file) for file in (shipped(name), tmp_path / "same.csv", tmp_path / "changed.csv")]
    assert hashes[0] == hashes[1] != hashes[2]


@pytest.fixture(scope="module")
def unrated(tmp_path_factory):
    cases = Cases()
    for hospital, deaths in ((A, 15), (B, 40)):
        for number in range(100):
            cases.patient(f"{hospital}_{number}", died="2020-03-20" if number < deaths else "")
            cases.claim(f"{hospital}_{number}", at=hospital)
    root = cases.write(tmp_path_factory.mktemp("lists"))
    assert Result(root, YEAR, **SETTINGS)["hospital_outcomes"]["category"].tolist() == ["better", "worse"]
    shutil.copy(root / f"warehouse/exports/year={YEAR}/reference_model.json", root / "model.json")
    write_rules(root, hwm_condition_categories=NO_COMPLICATION)
    return Result(root, YEAR, **SETTINGS, reference_model="model.json")


@pytest.mark.parametrize(
    "table", ["hospital_ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes", "division_outcomes"]
)
def test_other_rules_leave_counts_and_no_rate_or_verdict(unrated, table):
    found = unrated[table]
    assert found[["observed", "category"]].to_numpy().tolist() == [[15, "not_rated"], [40, "not_rated"]]
    assert (
        found.filter(["smr", "rsmr", "rate", "adjusted_rate", "lower", "upper", "p_value", "rank"])
        .isna()
        .all(axis=None)
    )
    assert "other rules in hwm_condition_categories" in unrated.notes


def test_the_caution_gives_cause_and_remedy(unrated):
    for caution in unrated["hospital_ratings"]["caution"]:
        assert "other rules in hwm_condition_categories" in caution and "Export the model again" in caution


def test_the_report_and_trends_give_no_verdict_either(unrated):
    page = write_year_report(unrated.workspace, YEAR)
    text = page.read_text()
    assert (
        "no hospital is rated (2 of 2 hospitals)" in text
        and "Export the model again" in text
        and "too few deaths" not in text
    )
    exported = pd.read_csv(next(page.parent.rglob("care_compare_hospital.csv")), dtype=str)
    assert set(exported[["Compared to National", "Score"]].stack()) == {"Not Available"}
    assert set(exported["Footnote"]) == {"3, 13"}  # The claims are of one month.
    assert write_trends(unrated.workspace, "mortality")["hospital_trends"] == 2
