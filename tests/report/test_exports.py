"""The workbook and the Care Compare files, as a spreadsheet's user meets them."""

import codecs

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipeline import profile
from pipeline.report.model_figures import odds_ratios
from pipeline.report.results_folder import write_profile_report
from pipeline.report.year_content import with_breaks
from pipeline.settings import Settings

DEATHS = {"007": 5, "Hôpital": 90, "C": 40, "D": 36, "E": 44, "F": 38, "G": 42, "H": 12}
STAYS = 400


@pytest.fixture(scope="module")
def tables():
    """Too few draws to mix, so the rating falls back. All hospitals have the same patients."""
    rows = [(name, at < deaths, "MF"[at % 2]) for name, deaths in DEATHS.items() for at in range(STAYS)]
    frame = pd.DataFrame(rows, columns=["hospital", "died", "legal_sex"])
    options = {"covariates": ["legal_sex"], "settings": {"intervals": {"draws": 20}}}
    return profile(frame, outcome="died", hospital="hospital", **options).to_dict()


def written(tables, folder, **report):
    write_profile_report(tables, folder, Settings(report=report), [], "patients.csv", None)
    return openpyxl.load_workbook(folder / "results.xlsx")


def rows_of(sheet):
    headings, *rows = sheet.iter_rows()
    return {row[0].value: {heading.value: cell for heading, cell in zip(headings, row, strict=True)} for row in rows}


def test_the_workbook_is_in_words_and_percent(tables, tmp_path):
    book = written(tables, tmp_path, title="State report", comparator="statewide", suppression="counts")
    about, hospitals = dict(book["About"].values), rows_of(book["Hospitals"])
    assert (about["Report"], about["Compared with"]) == ("State report", "The statewide rate of 9.6%")
    assert (about["Better"], about["Worse"]) == ("2 hospitals", "1 hospital")
    assert "rated by observed over expected" in about["Warning"]
    for name, category in (("007", "Better"), ("Hôpital", "Worse"), ("C", "No different")):
        rate = hospitals[name]["Risk-adjusted mortality rate"]
        assert (rate.value, rate.number_format) == (pytest.approx(DEATHS[name] / STAYS, abs=1e-3), "0.0%")
        assert (hospitals[name]["Category"].value, hospitals[name]["Statewide rate"].value) == (category, 0.096)
    assert [hospitals[name]["Deaths"].value for name in ("007", "Hôpital")] == [None, 90]
    assert rows_of(book["Methods compared"])["C"]["Joint model: rate"].value is None
    assert [row[1] for row in book["Odds ratios"].values][1:] == ["Legal sex: M"]
    assert not [cell.value for sheet in book for cell in sheet[1] if "_" in cell.value]


def test_the_workbook_says_what_it_withholds_and_when_it_does_not(tables, tmp_path):
    small = rows_of(written(tables, tmp_path)["Hospitals"])["007"]
    assert (small["Category"].value, small["Risk-adjusted mortality rate"].value) == ("Better", None)
    assert "Rate withheld" in small["Remarks"].value
    about = written(tables, tmp_path, suppress_up_to=0)["About"].values
    assert any(heading == "Warning" and "not suppressed" in text for heading, text in about)


def test_excel_can_tell_the_encoding_of_care_compares_files(tables, tmp_path):
    written(tables, tmp_path)
    for name in ("hospital", "national"):
        assert (tmp_path / f"care_compare_{name}.csv").read_bytes().startswith(codecs.BOM_UTF8)
    row = pd.read_csv(tmp_path / "care_compare_hospital.csv", dtype=str).set_index("Facility ID").loc["Hôpital"]
    assert (row["Compared to National"], row["Score"]) == ("Worse Than the National Rate", "22.5")
    assert "exact test decides" in row["Measure Name"]


def test_the_typical_hospital_outranks_the_chosen_word(tables, tmp_path):
    ratings = tables["hospital_ratings"].assign(is_against_typical=True)
    book = written(tables | {"hospital_ratings": ratings}, tmp_path, comparator="statewide")
    assert "Typical hospital's rate" in next(book["Hospitals"].values)


def test_a_trend_breaks_where_unlike_years_meet():
    rows = [("A", 2021, "claims_only", "rsmr", False), ("A", 2022, "claims_only", "joint", False)]
    rows += [("A", 2023, "hybrid", "joint", False), ("A", 2024, "hybrid", "joint", False)]
    rows += [("A", 2025, "hybrid", "joint", True), ("B", 2021, "claims_only", "rsmr", False)]
    trend = pd.DataFrame(rows[::-1], columns=["hospital_id", "year", "measure", "basis", "is_partial"])
    assert with_breaks(trend)["is_break"].tolist() == [False, True, True, False, True, False]


def test_clinical_terms_are_named_in_words():
    terms = pd.DataFrame({"division": "x", "term": ["wbc", "wbc_above_knot"]})
    tables = {
        "coefficients": terms.assign(estimate=0.1, std_error=0.01),
        "model_terms": terms.assign(covariate=terms["term"], level=np.nan, role="estimated"),
        "risk_prevalence": pd.DataFrame(columns=["risk_group", "label"], dtype="str"),
        "diagnosis_terms": pd.DataFrame(columns=["diagnosis", "label"], dtype="str"),
    }
    labels = odds_ratios(tables, pd.Series(["x"]), 10, 0.95).set_index("term")["label"]
    assert labels["wbc"] == "White cell count, per 10⁹/L"
    assert labels["wbc_above_knot"] == "White cell count, further per 10⁹/L at higher values"
