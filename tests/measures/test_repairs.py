"""What has one reading is repaired, and a result is called what it is."""

import numpy as np
import pytest

from tests.measures.cases import A, B, Cases, Year

CREATININE, PLATELETS, PRESSURE, SODIUM = "2160-0", "777-3", "8480-6", "2951-2"
TIME = "2020-03-01 10:30"
MG_PER_DL = np.linspace(0.6, 2.8, 12).round(2)
# A hospital's test, its values without a unit, and what they are in the measure's unit.
UNITS = {
    "070011": (CREATININE, MG_PER_DL * 88.4, MG_PER_DL),
    "070012": (CREATININE, MG_PER_DL * 0.0884, MG_PER_DL),
    "070013": (CREATININE, MG_PER_DL * 10, MG_PER_DL),
    "070014": (CREATININE, MG_PER_DL * ([1] * 8 + [88.4] * 4), MG_PER_DL),
    "070015": (CREATININE, MG_PER_DL * ([1] * 4 + [88.4] * 8), MG_PER_DL),
    "070016": (CREATININE, [7.5, 9.1, 6.2], [7.5, 9.1, 6.2]),
    "070017": (CREATININE, [*MG_PER_DL, 8.8, 99, 99, 99], [*MG_PER_DL, 8.8, np.nan, np.nan, np.nan]),
    "070018": (PLATELETS, [210_000, 95_000, 330_000], [210, 95, 330]),
    "070019": (PRESSURE, [16, 20], [120.01, 150.01]),
}


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    cases = Cases()
    cases.claim("undated", status="20")
    cases.claim("long_stay", "2020-01-01", "2020-02-10", status="20")
    for name, admitted in (("readmitted", "2020-03-25"), ("much_later", "2020-03-29")):
        cases.claim(f"{name}.1")
        cases.claim(f"{name}.2", admitted, status="20", dx="F209")
    cases.claim("came_back.1", status="20")
    cases.claim("came_back.2", "2020-05-01", dx="F209")
    cases.patient("at_home", died="2020-03-20")
    cases.claim("at_home")

    cases.claim("icd10", dx="J189", other={"I5022": "Y", "E43": "Y"}, procedures={"021009W": "2020-03-01"})
    cases.claim("icd9", dx="486", other={"42822": "Y", "261": "Y"}, procedures={"3611": "2020-03-01"})
    cases.claim("mixed", dx="J189", other={"42822": "Y", "261": "Y"}, procedures={"3611": "2020-03-01"})
    cases.claim("mixed_back", dx="486", other={"I5022": "Y", "E43": "Y"}, procedures={"021009W": "2020-03-01"})
    cases.claim("fall", dx="V5789", other={"E8889": "Y", "4019": "Y"})

    for hospital, (test, values, _) in UNITS.items():
        for number, value in enumerate(values):
            cases.claim(f"{hospital}_{number:02}", at=hospital)
            cases.result(f"{hospital}_{number:02}", TIME, test, value, "")
    return Year(cases.write(tmp_path_factory.mktemp("repairs")))


def test_a_death_in_hospital_without_a_date_is_on_the_day_of_discharge(year):
    expected = {"undated": 1, "long_stay": 0, "readmitted.1": 1, "much_later.1": 0}
    assert year["cohort"].loc[list(expected), "died"].to_dict() == expected
    assert year.dispositions["came_back.1"] == "vital_status"
    assert "put on the day of discharge: 4." in year.notes


@pytest.mark.parametrize("claim", ["icd9", "mixed", "mixed_back"])
def test_each_code_is_read_in_the_version_that_it_shows(year, claim):
    stays = year["stays"][["principal_ccs", "division", "risk_groups"]]
    assert stays.loc[claim].tolist() == stays.loc["icd10"].tolist()
    assert year["risk_factors"].loc[claim, ["heart_failure", "malnutrition"]].tolist() == [1, 1]


def test_a_code_of_both_versions_follows_the_others_on_its_claim(year):
    assert year["code_mappings"].set_index("code").loc["E8889", "icd_version"] == 9
    for words in ("against their date or label: 3.", "Diagnoses read in their own ICD version, not their claim's: 4."):
        assert words in year.notes
    assert "Procedures read in their own ICD version, not their claim's: 2." in year.notes


@pytest.mark.parametrize("hospital", UNITS)
def test_values_without_a_unit_take_the_one_that_fits_their_hospital(year, hospital):
    right = UNITS[hospital][2]
    found = year["clinical_values"].reindex([f"{hospital}_{number:02}" for number in range(len(right))])
    np.testing.assert_allclose(found.astype(float).max(axis=1), right, rtol=1e-4)


def test_converted_values_are_counted(year):
    assert "creatinine in mg/L (12), creatinine in mmol/L (12), creatinine in µmol/L (24), platelets" in year.notes


def hospital_deaths():
    """Six die in hospital. Three of them had left another stay alive, within 30 days."""
    cases = Cases()
    for number in range(12):
        cases.patient(f"p{number}", died="2020-03-20" if number < 6 else "")
        if number >= 3:
            cases.claim(f"p{number}.1")
        if number < 6:
            cases.claim(f"p{number}.2", "2020-03-16", status="20", dx="F209" if number >= 3 else "J189")
    return cases


@pytest.mark.parametrize("has_status", [True, False])
def test_deaths_known_only_in_hospital_make_in_hospital_mortality(tmp_path, has_status):
    cases = hospital_deaths()
    for claim in cases.claims:
        claim["PTNT_DSCHRG_STUS_CD"] *= has_status
    cohort = Year(cases.write(tmp_path))["cohort"]
    assert set(cohort["outcome"]) == {"in_hospital"} and len(cohort) == 12
    assert sorted(cohort.index[cohort["died"] == 1]) == ["p0.2", "p1.2", "p2.2"]


def test_a_year_is_hybrid_in_the_elements_that_most_hospitals_send(tmp_path):
    cases = Cases()
    for hospital, tests in {A: [SODIUM, CREATININE], B: [SODIUM], "070003": []}.items():
        for number in range(4):
            cases.claim(f"{hospital}_{number}", at=hospital)
            for test in tests:
                cases.result(f"{hospital}_{number}", TIME, test, 140 if test == SODIUM else 1, "")
    assert set(Year(cases.write(tmp_path / "most"))["risk_factors"]) & {"sodium", "creatinine"} == {"sodium"}
    cases.results = [row for row in cases.results if not row[0].startswith(B) or row[0].endswith("_0")]
    few = Year(cases.write(tmp_path / "few"))
    assert "sodium" not in few["risk_factors"] and "claims-only" in few.notes and "1 of 3 sent any" in few.notes
