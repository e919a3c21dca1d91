"""Divisions, comorbidities and clinical values, on cases worked out from the rules' words."""

import pytest

from pipeline.reference.tables import shipped
from tests.measures.cases import B, Cases, Year

BYPASS, HIP, COLECTOMY, CRANIOTOMY, TRANSFUSION = "021009W", "0SR9019", "0DTF0ZZ", "00B00ZZ", "30233N1"
HEART_FAILURE, MALNUTRITION = "I5022", "E43"
DAY_1, DAY_2 = "2020-03-01", "2020-03-02"

cases = Cases()
DIVISIONS = {
    "nonsurgical_cancer": {"dx": "C3490"},
    "nonsurgical_cardiac": {"dx": "I214"},
    "nonsurgical_gastrointestinal": {"dx": "K922"},
    "nonsurgical_infectious": {"dx": "A419"},
    "nonsurgical_neurology": {"dx": "I639"},
    "nonsurgical_orthopedics": {"dx": "S72001A"},
    "nonsurgical_pulmonary": {"dx": "J189", "procedures": {TRANSFUSION: DAY_1}},
    "nonsurgical_renal": {"dx": "N179"},
    "nonsurgical_other": {"dx": "E1165"},
    "surgical_cancer": {"dx": "C182", "procedures": {COLECTOMY: DAY_1}},
    "surgical_cardiothoracic": {"procedures": {BYPASS: DAY_1}},
    "surgical_general": {"procedures": {COLECTOMY: DAY_1}},
    "surgical_neurosurgery": {"procedures": {CRANIOTOMY: DAY_1}},
    "surgical_orthopedics": {"procedures": {HIP: DAY_1}},
    "surgical_other": {"procedures": {"0VT00ZZ": DAY_1}},
}
for division, codes in DIVISIONS.items():
    cases.claim(division, **codes)
cases.claim("earliest", procedures={COLECTOMY: DAY_2, HIP: DAY_1})
cases.claim("tied", procedures={HIP: DAY_1, COLECTOMY: DAY_1})
cases.claim("onward.1", DAY_1, DAY_2, dx="I214", status="02")
cases.claim("onward.2", DAY_2, at=B, procedures={BYPASS: DAY_2}, other={MALNUTRITION: "Y"})
SINGLE_CODES = {
    "heart_assist_implant": ("02HA0QZ", "surgical_cardiothoracic"),
    "artificial_heart_newer_than_the_list": ("02RA0LZ", "surgical_cardiothoracic"),
    "catheter_ablation": ("02583ZZ", "nonsurgical_pulmonary"),
    "balloon_pump": ("5A02210", "nonsurgical_pulmonary"),
}
for name, (code, _) in SINGLE_CODES.items():
    cases.claim(name, procedures={code: DAY_1})
cases.claim("newer_code", dx="I4811")
cases.claim("unknown_code", dx="Q9Z99")

cases.claim("complication", other={HEART_FAILURE: "N"})
cases.claim("on_admission", other={HEART_FAILURE: "Y"})
cases.claim("never_a_complication", other={MALNUTRITION: "N"})
CODED = {
    "dialysis_status": ({"Z992": ""}, ["severe_kidney_disease"]),
    "ventilator_status": ({"Z9911": "1"}, ["respiratory_failure_shock"]),
    "retired_exempt_code": ({"Z9115": "E"}, ["severe_kidney_disease"]),
    "unflagged_but_not_exempt": ({"J9601": ""}, []),
    "hypoxemia": ({"R0902": "Y"}, ["respiratory_failure_shock"]),
    "beyond_the_payment_map": ({"E785": "N", "M1990": "Y"}, ["lipid", "other_musculoskeletal"]),
}
for name, (other, _) in CODED.items():
    cases.claim(name, other=other)
cases.claim("principal_only", dx=HEART_FAILURE)
for name, discharged in (("within_12_months", "2019-03-01"), ("beyond_12_months", "2019-02-28")):
    cases.claim(f"{name}.0", "2019-02-20", discharged, dx=MALNUTRITION, other={HEART_FAILURE: "N"})
    cases.claim(f"{name}.1")
cases.claim("later_stay.1")
cases.claim("later_stay.2", "2020-08-01", other={HEART_FAILURE: "Y"})

measured = Cases()
HEART_RATE, SODIUM, TEMPERATURE, CREATININE = "8867-4", "2951-2", "8310-5", "2160-0"
for name in ("first", "edges", "too_late", "unmeasured"):
    measured.claim(name)
measured.result("first", "2020-03-01 11:00", HEART_RATE, 90, "/min")
measured.result("first", "2020-03-01 10:30", HEART_RATE, 80, "/min")
measured.result("first", "2020-03-01 10:10", HEART_RATE, 900, "/min")
measured.result("first", "2020-03-01 10:30", TEMPERATURE, 37, "Cel")
measured.result("first", "2020-03-01 10:30", CREATININE, 884, "umol/L")
measured.result("first", "2020-03-01 10:30", SODIUM, 150, "mmol/L")
measured.result("edges", "2020-02-29 09:59", HEART_RATE, 50, "/min")
measured.result("edges", "2020-03-01 12:00", HEART_RATE, 100, "/min")
measured.result("edges", "2020-03-02 10:00", SODIUM, 132, "mmol/L")
measured.result("too_late", "2020-03-01 12:01", HEART_RATE, 130, "/min")
measured.result("too_late", "2020-03-02 10:01", SODIUM, 120, "mmol/L")


@pytest.fixture(scope="module")
def hybrid(tmp_path_factory):
    return Year(measured.write(tmp_path_factory.mktemp("hybrid")))


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    return Year(cases.write(tmp_path_factory.mktemp("factors")))


@pytest.mark.parametrize(
    ("claim", "division"),
    [
        *zip(DIVISIONS, DIVISIONS, strict=True),
        *((name, division) for name, (_, division) in SINGLE_CODES.items()),
        ("earliest", "surgical_orthopedics"),
        ("tied", "surgical_general"),
        ("onward.1", "surgical_cardiothoracic"),
        ("newer_code", "nonsurgical_cardiac"),
        ("unknown_code", "nonsurgical_other"),
    ],
)
def test_division(year, claim, division):
    assert year["cohort"].loc[claim, "division"] == division


def test_codes_that_no_table_knows_are_counted(year):
    mapped_by = year["code_mappings"].set_index("code")["mapped_by"]
    assert mapped_by[["J189", "I4811", "Q9Z99"]].tolist() == ["direct", "conversion", "unmapped"]
    assert "Diagnosis codes left unmapped: 1," in year.notes


@pytest.mark.parametrize(
    ("claim", "heart_failure", "malnutrition"),
    [
        ("complication", 0, 0),
        ("on_admission", 1, 0),
        ("never_a_complication", 0, 1),
        ("principal_only", 0, 0),
        ("within_12_months.1", 1, 1),
        ("beyond_12_months.1", 0, 0),
        ("later_stay.1", 0, 0),
        ("onward.1", 0, 0),
    ],
)
def test_comorbidities(year, claim, heart_failure, malnutrition):
    assert year["risk_factors"].loc[claim, ["heart_failure", "malnutrition"]].tolist() == [
        heart_failure,
        malnutrition,
    ]


@pytest.mark.parametrize("claim", CODED)
def test_the_groups_of_a_code_and_its_flag(year, claim):
    flags = year["risk_factors"].loc[claim, year["risk_prevalence"]["risk_group"]]
    assert sorted(flags.index[flags == 1]) == CODED[claim][1]


@pytest.mark.parametrize(
    ("claim", "term", "value"),
    [
        ("first", "heart_rate", 80),
        ("first", "temperature", 98.6),
        ("first", "creatinine", 5),  # 10 mg/dL, capped
        ("first", "sodium", 150),
        ("first", "sodium_above_knot", 10),
        ("edges", "heart_rate", 100),
        ("edges", "sodium", 132),
        ("edges", "sodium_above_knot", 0),
        ("too_late", "heart_rate", 90),  # the median of 80 and 100
        ("too_late", "sodium", 141),
        ("unmeasured", "sodium_above_knot", 1),
    ],
)
def test_clinical_values(hybrid, claim, term, value):
    assert hybrid["risk_factors"].loc[claim, term] == pytest.approx(value)


def test_the_measure_and_what_it_ignored_are_stated(hybrid):
    assert "hybrid measure" in hybrid.notes
    assert "outside the valid range: 1." in hybrid.notes
    assert "platelets" not in hybrid["risk_factors"]


def test_diagnoses_with_low_mortality_share_a_term(tmp_path):
    pooled = Cases()
    for dx, stays, deaths in (("J189", 100, 1), ("J441", 99, 1), ("J690", 20, 0)):
        for number in range(stays):
            pooled.patient(f"{dx}_{number}", died="2020-03-20" if number < deaths else "")
            pooled.claim(f"{dx}_{number}", dx=dx)
    year = Year(pooled.write(tmp_path))
    terms = year["diagnosis_terms"][["diagnosis_category", "diagnosis", "is_reference"]]
    assert terms.to_numpy().tolist() == [
        ["122", "low_mortality", True],
        ["127", "127", False],
        ["129", "low_mortality", True],
    ]
    assert "claims-only measure" in year.notes


def test_each_year_uses_its_own_rule_tables(tmp_path):
    two_years = Cases()
    two_years.claim("earlier", "2019-03-01")
    two_years.claim("later")
    rules = two_years.write(tmp_path) / "rules" / "2020"
    rules.mkdir(parents=True)
    usual = (shipped("hwm_icd_lists")).read_text()
    (rules / "hwm_icd_lists.csv").write_text(f"{usual}low_survival,10,J18,proposed\n")
    assert Year(tmp_path, 2019).dispositions.tolist() == ["included"]
    year = Year(tmp_path, 2020)
    assert year.dispositions.tolist() == ["low_survival"]
    assert year["rule_tables"].set_index("name").loc["hwm_icd_lists", "origin"] == "rules/2020/hwm_icd_lists.csv"
