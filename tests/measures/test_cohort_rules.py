"""Each cohort rule on a small case whose answer was worked out from the rule's words."""

import pytest

from tests.measures.cases import A, B, C, Cases, Year

cases = Cases()
EXPECTED = {}


def case(name, disposition, *args, **claim):
    cases.claim(name, *args, **claim)
    EXPECTED[name] = disposition


case("plain", "included")
case("no_hospital", "invalid", at="")
case("ends_before_it_starts", "invalid", "2020-03-05", "2020-03-01")
case("critical_access", "included", at=C)
case("psychiatric_hospital", "hospital_type", at="074001")

# Age, in completed years on 1 March 2020.
for name, born, disposition in (
    ("age_64", "1955-03-02", "age"),
    ("age_65", "1955-03-01", "included"),
    ("age_94", "1925-03-02", "included"),
    ("age_95", "1925-03-01", "age"),
    ("age_unknown", "", "age"),
):
    cases.patient(name, born=born)
    case(name, disposition)

# Enrolment must cover March 2019 to March 2020.
for name, gaps, disposition in (
    ("gap_in_first_month", {"no_part_a": ["2019-03"]}, "not_enrolled"),
    ("gap_before_that", {"no_part_a": ["2019-02"]}, "included"),
    ("gap_in_the_stay", {"no_part_a": ["2020-03"]}, "not_enrolled"),
    ("gap_after_the_stay", {"no_part_a": ["2020-04"]}, "included"),
    ("advantage", {"hmo": ["2019-12"]}, "not_enrolled"),
):
    cases.patient(name, **gaps)
    case(name, disposition)

# Merging.
case("interim.1", "included", "2020-01-01", "2020-01-31", status="30")
case("interim.2", "merged", "2020-02-01", "2020-02-09", status="20", dx="A419")
cases.patient("interim", died="2020-02-09")
case("same_diagnosis.1", "included", "2020-03-01", "2020-03-05")
case("same_diagnosis.2", "merged", "2020-03-06", "2020-03-08")
case("other_diagnosis.1", "left_against_advice", "2020-03-01", "2020-03-05", status="07")
case("other_diagnosis.2", "included", "2020-03-06", "2020-03-08", dx="A419")
case("two_days_apart.1", "left_against_advice", "2020-03-01", "2020-03-05", status="07")
case("two_days_apart.2", "included", "2020-03-07", "2020-03-08")

# Transfers.
case("chain.1", "included", "2020-03-01", "2020-03-03", status="02")
case("chain.2", "transfer_in", "2020-03-03", "2020-03-06", at=B, status="02")
case("chain.3", "transfer_in", "2020-03-07", "2020-03-20", at=C, status="20")
cases.patient("chain", died="2020-03-20")
case("no_transfer.1", "left_against_advice", "2020-03-01", "2020-03-03", status="07")
case("no_transfer.2", "included", "2020-03-05", at=B)
case("ineligible_first.1", "psychiatric", "2020-03-01", "2020-03-03", dx="F200")
case("ineligible_first.2", "transfer_in", "2020-03-03", at=B)
case("from_other_type.1", "hospital_type", "2020-03-01", "2020-03-03", at="074001")
case("from_other_type.2", "included", "2020-03-03")
case("same_day.z", "included", "2020-03-01", "2020-03-01", status="02")
case("same_day.a", "transfer_in", "2020-03-01", "2020-03-01", at=B)
case("round_trip.1", "included", "2020-03-01", "2020-03-03", status="02")
case("round_trip.2", "transfer_in", "2020-03-03", "2020-03-04", at=B, status="02")
case("round_trip.3", "transfer_in", "2020-03-04", "2020-03-10", status="20")
cases.patient("round_trip", died="2020-03-10")
case("day_trip.3", "included", "2020-03-01", "2020-03-03", status="30")
case("day_trip.2", "transfer_in", "2020-03-03", "2020-03-03", at=B, status="02")
case("day_trip.1", "transfer_in", "2020-03-03", "2020-03-10")
case("billed_then_sent.1", "included", "2020-02-20", "2020-02-29", status="30")
case("billed_then_sent.2", "merged", "2020-03-01", "2020-03-01", status="02")
case("billed_then_sent.3", "transfer_in", "2020-03-01", "2020-03-01", at=B)
cases.claim("from_last_year.1", "2019-06-25", "2019-06-30", status="02")
case("from_last_year.2", "transfer_in", "2019-07-01", at=B)

# Diagnoses.
case("schizophrenia", "psychiatric", dx="F200")
case("rehabilitation", "rehabilitation", dx="Z448")
case("metastatic_principal", "metastatic_cancer", dx="C787")
case("metastatic_secondary", "metastatic_cancer", other={"C787": "Y"})
case("arrest_principal", "low_survival", dx="I469")
case("arrest_on_admission", "low_survival", other={"I469": "Y"})
case("arrest_in_hospital", "included", other={"I469": "N"})
case("burn", "excluded_diagnosis", dx="T2030XA")
case("brain_injury", "excluded_diagnosis", dx="S065X0A")
case("covid", "included", "2020-05-01", other={"U071": "Y"})
case("against_advice", "left_against_advice", status="07")
cases.patient("first_rule_wins", born="1920-01-01")
case("first_rule_wins", "age", dx="F200", status="07")

# Hospice, around a stay from 1 to 10 March 2020.
for name, start, end, dx, disposition in (
    ("hospice_ended_13_months_ago", "2019-01-01", "2019-02-28", "J189", "included"),
    ("hospice_ended_12_months_ago", "2019-01-01", "2019-03-01", "J189", "hospice"),
    ("hospice_on_day_2", "2020-03-03", "2020-03-30", "J189", "hospice"),
    ("hospice_on_day_3", "2020-03-04", "2020-03-30", "J189", "included"),
    ("cancer_hospice_in_stay", "2020-03-10", "2020-03-30", "C3490", "hospice"),
    ("cancer_hospice_after_stay", "2020-03-11", "2020-03-30", "C3490", "included"),
):
    cases.hospice(name, start, end)
    case(name, disposition, "2020-03-01", "2020-03-10", dx=dx)

# Deaths, around a stay from 1 to 5 March 2020.
for name, died, status, disposition in (
    ("died_before_admission", "2020-02-29", "20", "vital_status"),
    ("died_yet_left_alive", "2020-03-04", "01", "vital_status"),
    ("died_without_date", "", "20", "included"),
    ("died_on_leaving", "2020-03-05", "01", "included"),
    ("day_30", "2020-03-31", "01", "included"),
    ("day_31", "2020-04-01", "01", "included"),
):
    cases.patient(name, died=died)
    case(name, disposition, status=status)
cases.patient("day_0", died="2020-03-01")
case("day_0", "included", "2020-03-01", "2020-03-01", status="20")

# The year's edges.
case("into_the_year", "included", "2019-06-28", "2019-07-01")
case("last_day", "included", "2020-06-28", "2020-06-30")
cases.patient("last_day", died="2020-07-28")
cases.claim("across_30_june", "2020-06-28", "2020-07-01")
case("billed_across.1", "merged", "2020-06-01", "2020-06-30", status="30")
cases.claim("billed_across.2", "2020-07-01", "2020-07-10")
cases.claim("next_spring", "2021-03-01")  # Or the later year would be only follow-up.

cases.claim("twice")
cases.claim("twice")
for patient in range(40):
    cases.claim(f"drawn_{patient}.1", "2019-09-01")
    cases.claim(f"drawn_{patient}.2", "2020-03-01")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return cases.write(tmp_path_factory.mktemp("rules"))


@pytest.fixture(scope="module")
def year(root):
    return Year(root)


@pytest.mark.parametrize("claim", EXPECTED)
def test_disposition(year, claim):
    assert year.dispositions[claim] == EXPECTED[claim]


def test_every_claim_of_the_year_has_one_disposition(year):
    in_year = [claim["CLM_ID"] for claim in cases.claims if "2019-07-01" <= claim["CLM_THRU_DT"] <= "2020-06-30"]
    assert sorted(year.dispositions.index) == sorted(in_year)
    assert year["cohort_flow"]["claims"].sum() == len(in_year)


def test_a_claim_delivered_twice_counts_once(year):
    assert sorted(year.dispositions["twice"]) == ["duplicate", "included"]


def test_ages_at_the_edges(year):
    assert year["stays"].loc[["age_64", "age_65", "age_94", "age_95"], "age"].tolist() == [64, 65, 94, 95]


def test_death_counts_from_day_0_to_day_30(year):
    died = year["cohort"]["died"]
    assert set(died[died == 1].index) == {
        "day_0",
        "died_on_leaving",
        "died_without_date",
        "day_30",
        "chain.1",
        "round_trip.1",
        "last_day",
    }


def test_a_chain_of_transfers_belongs_to_its_first_hospital(year):
    assert year["cohort"].loc["chain.1", "hospital_id"] == A
    assert year["stays"].loc[["chain.2", "chain.3"], "episode_claim_id"].tolist() == ["chain.1", "chain.1"]


def test_interim_bills_are_one_stay(year):
    stay = year["stays"].loc["interim.1"]
    assert (str(stay["admission_date"]), str(stay["discharge_date"])) == ("2020-01-01", "2020-02-09")
    assert (stay["principal_diagnosis"], stay["discharge_status"], stay["claim_count"]) == ("J189", "20", 2)


def test_a_stay_across_30_june_counts_once_in_the_later_year(root, year):
    later = Year(root, 2021)
    assert later.dispositions.to_dict() == dict.fromkeys(
        ["across_30_june", "billed_across.2", "next_spring"], "included"
    )
    assert str(later["cohort"].loc["billed_across.2", "admission_date"]) == "2020-06-01"
    assert not {"across_30_june", "billed_across"} & set(year["cohort"]["patient_id"])


def drawn(year):
    return sorted(claim for claim in year["cohort"].index if claim.startswith("drawn_"))


def test_one_stay_is_drawn_per_patient_and_the_seed_decides_which(root, year):
    chosen = drawn(year)
    assert len(chosen) == len({claim.partition(".")[0] for claim in chosen}) == 40
    assert 10 <= sum(claim.endswith(".1") for claim in chosen) <= 30
    assert (year.dispositions == "not_selected").sum() == 40
    assert drawn(Year(root, seed=1)) != chosen


def test_settings_change_just_their_rules(root, year):
    changed = Year(
        root,
        include_medicare_advantage=True,
        metastatic_principal_only=True,
        exclude_covid=True,
        max_age=95,
        skip_rules=["hospital_type"],
    )
    differs = changed.dispositions[changed.dispositions != year.dispositions]
    assert differs.to_dict() == {
        "advantage": "included",
        "metastatic_secondary": "included",
        "covid": "covid",
        "age_95": "included",
        "psychiatric_hospital": "included",
        "from_other_type.1": "included",
        "from_other_type.2": "transfer_in",
    }
    assert "hospital_type is not applied" in changed.notes


@pytest.mark.parametrize(("threshold", "disposition"), [(2, "included"), (3, "rare_diagnosis")])
def test_a_diagnosis_needs_more_patients_than_the_threshold(tmp_path, threshold, disposition):
    few = Cases()
    for name, hospital in zip("xyz", (A, B, C), strict=True):
        few.claim(name, at=hospital)
    year = Year(few.write(tmp_path), min_diagnosis_patients=threshold)
    assert set(year.dispositions) == {disposition}
    assert "hospice is not applied" in year.notes
