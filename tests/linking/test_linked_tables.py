"""The shared tables, on cases worked out step by step. The cohort's tests cover merging and transfers."""

import pytest

from pipeline import sql
from pipeline.warehouse import published
from tests.measures.cases import YEAR, B, Cases
from tests.running import Result, up_to


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    cases = Cases()
    cases.claim("long.1", "2020-03-01", "2020-03-10", status="30", other={"E785": "Y", "N179": "N"})
    cases.claim(
        "long.2", "2020-03-11", "2020-03-20", dx="I5023", other={"E785": "Y"}, procedures={"02HA0QZ": "2020-03-12"}
    )
    cases.claim("often.too_early", "2019-02-20", "2019-02-28")
    cases.claim("often.a_year_before", "2019-02-25", "2019-03-01", at=B, dx="I5023")
    cases.claim("often.now", "2020-03-01", "2020-03-05")
    cases.claim("often.follow_up", "2020-07-04", "2020-07-09")
    cases.claim("often.unit", "2020-04-01", at="073025")
    cases.claim("night.1", "2020-03-01", "2020-03-05")
    cases.claim("night.2", "2020-03-06", "2020-03-09")
    cases.claim("other_year", "2019-03-01")
    return Result(cases.write(tmp_path_factory.mktemp("linked")), YEAR, up_to("linking"))


def test_each_claim_of_the_years_patients_names_its_stay(year):
    stays = year["linked_claims"].set_index("claim_id")["stay_claim_id"]
    assert "other_year" not in stays and list(stays.index[stays.isna()]) == ["often.unit"]
    assert stays[stays != stays.index].dropna().to_dict() == {"long.2": "long.1", "night.2": "night.1"}
    assert set(year["linked_stays"]["claim_id"]) == set(stays.dropna())


def test_a_merged_stay_pools_its_codes_with_their_flags(year):
    stay = year["linked_stays"].set_index("claim_id").loc["long.1"]
    assert (stay["principal_diagnosis"], str(stay["discharge_date"]), stay["claim_count"]) == ("J189", "2020-03-20", 2)
    assert list(stay["secondary_diagnoses"]) == ["E785", "I5023", "N179"]
    assert list(stay["poa_flags"]) == [True, True, False] and stay["is_principal_poa"]
    assert [list(stay["procedures"]), list(map(str, stay["procedure_dates"]))] == [["02HA0QZ"], ["2020-03-12"]]


def test_pairs_reach_twelve_months_back_and_through_the_follow_up(year):
    assert year["stay_pairs"].values.tolist() == [
        ["often.now", "often.a_year_before", True, 366],
        ["often.now", "often.follow_up", False, 121],
    ]


def test_without_a_nights_gap_a_return_on_the_next_day_is_a_new_stay(year):
    with published.database(year.workspace, ["linked_claims"], YEAR) as db:
        db.execute("CREATE TEMP VIEW acute_claims AS FROM linked_claims WHERE patient_id = 'night'")
        assert [len(sql.rows(db, "linking/merged_claims", gap=gap)) for gap in (0, 1)] == [0, 2]
