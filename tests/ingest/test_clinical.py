"""Clinical results: their times, OMOP's concepts, and units."""

import json

import pytest

from pipeline.ingest.values.numbers import conversion
from tests.measures.cases import YEAR, Cases
from tests.running import Result, up_to

OMOP = """person_id,visit_occurrence_id,measurement_concept_id,measurement_datetime,unit_concept_id,\
measurement_source_value,value_as_number,unit_source_value
omop,omop,3027018,2020-03-01 14:30:00,0,220045,88,bpm
omop,omop,3020891,2020-03-01 14:30:00,586323,T1,37,grad
omop,omop,0,2020-03-01 14:30:00,0,2951-2,139,
omop,omop,3016723,2020-03-01 14:30:00,8713,K2,2,
"""
HL7 = "patient_id,observed_at,code,value\nhl7,20200301143000,8867-4,120\nhl7,20200301153000,8867-4,60\n"
TIED = "claim_id,observed_at,code,value\n" + "".join(
    f"tied,2020-03-01 {time},2160-0,{value}\n"
    for time, value in (("15:00:01", 0.4), ("15:00:00", 0.7000000000000001), ("15:00:00", 0.7), ("15:00:00", 9))
)
DATES = "patient_id,observed_at,code,value\ndated,2020-03-02 00:00:00,8867-4,70\n"


def fhir(time, **value):
    code = {"coding": [{"system": "http://loinc.org", "code": "8867-4"}]}
    resource = {"resourceType": "Observation", "subject": {"reference": "Patient/utc"}, "code": code}
    return json.dumps(resource | {"effectiveDateTime": time, **value}) + "\n"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """All are admitted at 14:00 in New York, which is 19:00 UTC."""
    cases = Cases()
    for name in ("omop", "hl7", "dated", "utc", "tied"):
        cases.claim(name, "2020-03-01 14:00", "2020-03-05")
    root = cases.write(tmp_path_factory.mktemp("clinical"))
    observations = fhir("2020-03-01T19:30:00Z", valueInteger=95) + fhir("2020-03-01T21:30:00Z", valueString="50")
    (root / "raw/clinical").mkdir()
    (root / "raw/clinical/tied.csv").write_text(TIED)
    (root / "raw/clinical/timeless.csv").write_text("claim_id,creatinine,sodium\ntied,0.5,140\n")
    for name, text in {"omop.csv": OMOP, "hl7.csv": HL7, "dates.csv": DATES, "fhir.ndjson": observations}.items():
        (root / "raw/clinical" / name).write_text(text)
    through = up_to("risk_factors")
    return Result(root, YEAR, through, input={"time_zone": "America/New_York"}, cohort={"min_diagnosis_patients": 0})


def test_the_first_value_in_the_window_counts_however_its_time_is_written(result):
    rates = result["clinical_values"].set_index("claim_id")["heart_rate"]
    assert rates.dropna().to_dict() == {"omop": 88, "hl7": 120, "dated": 70, "utc": 95}
    assert "outside the window around admission: 1." in result.notes


def test_the_lower_of_two_at_one_instant_counts_and_a_value_without_a_time_comes_last(result):
    values = result["clinical_values"].set_index("claim_id").loc["tied"]
    assert (values["creatinine"], values["sodium"]) == (0.7, 140)


def test_omops_concepts_name_tests_and_units(result):
    values = result["clinical_values"].set_index("claim_id").loc["omop"]
    assert values[["temperature", "sodium"]].tolist() == pytest.approx([98.6, 139])
    assert values.isna()["creatinine"]  # Its unit's concept is g/dL.
    assert "unknown unit or no number: 1." in result.notes


def test_comments_in_braces_do_not_change_a_unit():
    same = [("heart_rate", "{H.B.}/min"), ("hematocrit", "%{vol}"), ("platelets", "THOU/mm3")]
    same += [("wbc", "10*9.{cells}/L"), ("wbc", "x10(3)/mcL")]
    assert [conversion(*pair) for pair in same] == [(1, 0)] * len(same)
    assert (conversion("hematocrit", "{ratio}"), conversion("wbc", "{cells}/uL")) == ((100, 0), (0.001, 0))
    assert conversion("wbc", "{cells}/[HPF]") is None
