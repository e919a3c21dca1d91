"""Rates divide by the people whom the claims cover, or are withheld."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipeline.area.denominators import patients_only, uncovered_counties
from pipeline.area.discharges import holds_plan_stays
from pipeline.report.writing import write_year_report
from pipeline.settings.input import ColumnMapping
from pipeline.simulate.census import write_census_vintage, write_demo_area_files
from tests.area.discharges import STEPS, discharge
from tests.area.test_deliveries import deliver
from tests.running import Result

RATES_BY_AGE = {5: 0.06, 10: 0.08, 14: 0.2, 18: 0.5}


def state(random, code, counties, shares=1.0, spread=0.25, median=20_000):
    """People and their stays, of which the claims hold `shares`. Counties differ in size, age and use of hospitals."""
    sizes = random.lognormal(np.log(median), 1.3, counties)[:, None] * random.dirichlet([20, 20, 8, 2], counties)
    use = shares * random.lognormal(0, spread, counties)
    # A patient has one stay or more, so counts vary more than Poisson's.
    patients = random.poisson(sizes * list(RATES_BY_AGE.values()) * use[:, None] / 1.5)
    names = [f"{code}{2 * n + 1:03}" for n in range(counties)]
    cells = pd.MultiIndex.from_product([names, RATES_BY_AGE], names=["county_fips", "age_group"]).to_frame(index=False)
    return cells.assign(population=sizes.ravel(), discharges=(patients + random.poisson(patients / 2)).ravel(), cases=0)


def uncovered(*states):
    cells = pd.concat(states, ignore_index=True)
    return uncovered_counties(cells, cells[cells["discharges"] > 0], is_adult=True)


@pytest.mark.parametrize("median", [20_000, 5], ids=["residents", "a sample of enrollees"])
def test_whole_states_lose_no_county(median):
    random = np.random.default_rng(1)
    found = pd.concat(uncovered(state(random, "42", 100, median=median)) for _ in range(10))
    assert found.mean() <= 0.002


def test_a_county_served_from_elsewhere_and_a_neighbours_overflow_are_uncovered():
    random = np.random.default_rng(2)
    home = state(random, "42", 60, np.r_[0.1, np.ones(59)])
    neighbour = state(random, "39", 80, np.r_[1, 0.4, np.full(78, 0.001)], spread=0)
    found = uncovered(home, neighbour)
    assert set(found.index[~found]) == {*home["county_fips"], "39001"} - {"42001"}


def test_one_hospital_of_a_city_covers_nothing():
    assert uncovered(state(np.random.default_rng(3), "42", 20, np.r_[0.15, np.full(19, 0.01)], spread=0)).all()


@pytest.mark.parametrize(
    ("share", "in_one_county", "is_held"), [(1, 1, True), (0, 0, False), (0.7, 0.7, False), (1, 0, False)]
)
def test_plan_months_count_only_with_all_their_stays(share, in_one_county, is_held):
    """Members are younger, so their crude rate is two thirds of the others' even when no stay is missing."""
    cells = [(county, age, rate) for county in range(40) for age, rate in ((14, 0.01), (18, 0.04))]
    use = pd.DataFrame(cells, columns=["county", "age_group", "rate"])
    use = use.assign(plan_months=np.where(use["age_group"] == 14, 9000, 2000), service_months=6000)
    plan_stays = use["rate"] * use["plan_months"] * np.where(use["county"] == 0, in_one_county, share)
    assert holds_plan_stays(use.assign(plan_stays=plan_stays.round(), service_stays=use["rate"] * 6000)) == is_held


def test_an_enrolment_file_may_list_only_the_patients_of_another_state():
    enrolled = pd.DataFrame(
        [("42001", 190, 1000), ("42003", 2, 2), *((f"39{n:03}", 1, 1) for n in range(1, 40, 2))],
        columns=["county_fips", "patients", "enrollees"],
    )
    found = patients_only(enrolled)
    assert list(found.index[~found]) == ["42001", "42003"]


def residents(county, count, cases=0, **fields):
    """Stays of every age, sex and race, the first `cases` of them for heart failure at 70."""
    rows = [
        discharge(f"{county}-{n}", "R55", PSTCO=county, YEAR=2019, DQTR=n % 4 + 1, AGE=18 + n % 71, SEX=n // 4 % 2 + 1)
        | {"HOSPID": county, "RACE": [1, 1, 1, 1, 1, 1, 2, 3, 3, 4, 5, 6, 1][n % 13]}
        for n in range(count)
    ]
    return [row | {"DX1": "I110", "AGE": 70} | fields for row in rows[:cases]] + rows[cases:]


@pytest.fixture(scope="module")
def delaware(tmp_path_factory):
    """All its residents' stays. One hospital of Rhode Island omits some counties, and Iowa sends a visitor."""
    blank = [row | {"PSTCO": ""} if n % 3 == 0 else row for n, row in enumerate(residents("44001", 400, 9))]
    rows = [*residents("10001", 2000, 52), *residents("10003", 1000, 13, RACE=1), *residents("10005", 900, 26, RACE="")]
    root = deliver(tmp_path_factory.mktemp("delaware"), core=[*rows, *blank, *residents("19153", 1, 1)])
    people = {10001: 24_000, 10003: 12_000, 10005: 12_000, 44001: 5_000, 19153: 400_000, 19001: 60}
    write_census_vintage(root / "raw/census", people, 2019, seed=0)
    return Result(root, 2019, STEPS)


def heart_failure(result, table):
    return result[table].query("indicator == 'PQI08'")


def test_a_covered_state_is_rated_as_if_the_others_were_not_there(delaware):
    adults = delaware["population"].query("age_group >= 5").groupby("county_fips")["population"].sum()
    rates = heart_failure(delaware, "area_rates").set_index("county_fips")["observed_rate"].to_dict()
    assert rates == pytest.approx(
        {code: n / adults[code] for code, n in {"10001": 52, "10003": 13, "10005": 26}.items()}
    )
    totals = heart_failure(delaware, "area_summary_rates").set_index("area")["observed_rate"].to_dict()
    assert totals == pytest.approx(dict.fromkeys(["10", "all"], 91 / adults[list(rates)].sum()))


def test_tables_page_and_workbook_give_the_cause(delaware):
    reasons = heart_failure(delaware, "area_withheld").query("stratum == 'all'").set_index("area")["reason"]
    words = {"19153": "too few discharges", "19001": "no discharge", "44001": "lack a county"}
    words |= dict.fromkeys(["19", "44"], "do not cover the state")
    assert {area: words[area] in reason for area, reason in reasons.items()} == dict.fromkeys(words, True)
    assert delaware["area_counties"].set_index("county_fips").at["19153", "reason"] == reasons["19153"]
    page = write_year_report(delaware.workspace, 2019, measure_id="area")
    _, *rows = openpyxl.load_workbook(page.with_name("results.xlsx"))["Areas without rates"].values
    assert {(area, reason) for _, area, _, rates, reason in rows if rates == "All"} == {*reasons.items()}
    assert reasons["44001"].partition("'")[0] in page.read_text()


def test_cases_without_a_race_withhold_the_rates_by_race_that_they_would_move(delaware):
    strata = heart_failure(delaware, "area_stratum_rates").query("stratified_by == 'race'")
    assert set(strata["area"]) == {"10001", "10003"}
    assert strata.query("area == '10001'").set_index("stratum")["observed"][["white", "other"]].tolist() == [28, 4]
    withheld = heart_failure(delaware, "area_withheld").query("stratified_by == 'race'")
    assert withheld.groupby("area").size().to_dict() == {"10005": 6, "10": 6, "all": 6}


@pytest.mark.parametrize("vintage", [2016, 2023])
def test_a_census_far_from_the_year_gives_no_rates(tmp_path, vintage):
    write_census_vintage(deliver(tmp_path, core=residents("10001", 200, 20)) / "raw/census", {10001: 2000}, vintage, 0)
    result = Result(tmp_path, 2019, STEPS)
    assert result["area_rates"].empty and result["area_denominators"].empty
    assert "vintage 2020" in heart_failure(result, "area_indicators")["reason"].item()


def test_an_extract_of_one_condition_gives_no_rate_of_another(tmp_path):
    rows = [row | {"DX2": "I10", "PR1": "0DTJ4ZZ"} for row in residents("10001", 200, 200)]
    write_census_vintage(deliver(tmp_path, core=rows) / "raw/census", {10001: 70_000}, 2019, seed=0)
    (tmp_path / "raw/ahrq/rates_v2024.csv").write_text("indicator,rate,signal_variance\nPQI03,0.001,0.000001\n")
    result = Result(tmp_path, 2019, STEPS)
    assert result["area_rates"][["indicator", "observed"]].to_numpy().tolist() == [["PQI08", 200]]
    assert (
        result["area_indicators"].set_index("indicator").loc[["PQI01", "PQI93"], "reason"].str.contains("extract").all()
    )


def test_the_demos_files_do_not_serve_real_claims(tmp_path):
    write_demo_area_files(deliver(tmp_path, core=residents("09015", 200, 20)), seed=0)
    result = Result(tmp_path, 2019, STEPS)
    listed = result["area_indicators"].set_index("indicator")
    assert "There is no population" in listed.at["PQI08", "reason"] and "lacks" in listed.at["IQI17", "reason"]
    assert set(listed["list_version"].dropna()) == {"v2024"}


def mapped_enrollees(root, groups):
    """Each group is its county, people, months in a plan, and stays for heart failure and for anything else."""
    people, claims = [], []
    for county, size, in_plan, cases, others in groups:
        for n in range(size):
            people.append({"who": len(people), "yr": 2019, "born": "1944-02-01", "sex": n % 2 + 1, "home": county})
            people[-1] |= {"a": 12, "plan": in_plan}
            if n < cases + others:
                day = f"2019-{len(claims) % 12 + 1:02}-{n % 28 + 1:02}"
                claims.append({"who": people[-1]["who"], "in": day, "out": day, "dx": "I110" if n < cases else "R55"})
    stay = {"patient_id": "who", "admission_date": "in", "discharge_date": "out", "principal_diagnosis": "dx"}
    person = {"patient_id": "who", "year": "yr", "birth_date": "born", "sex": "sex", "county_fips": "home"}
    mappings = [
        ColumnMapping(files="stays.csv", kind="claims", columns=stay),
        ColumnMapping(files="people.csv", kind="patients", columns=person | {"part_a_count": "a", "hmo_count": "plan"}),
    ]
    write_census_vintage(deliver(root, stays=claims, people=people) / "raw/census", {10001: 9000}, 2019, seed=0)
    (root / "raw/ahrq/model_v2024.csv").write_text("indicator,term,estimate\nPQI08,intercept,-6\n")
    (root / "raw/ahrq/rates_v2024.csv").write_text("indicator,rate,signal_variance\nPQI08,0.004,0.000001\n")
    return Result(root, 2019, STEPS, input={"mappings": mappings})


def test_enrollees_are_at_risk_in_the_months_whose_stays_the_claims_hold(tmp_path):
    groups = [("10001", 800, 0, 24, 100), ("10001", 200, 12, 1, 4), ("10003", 300, 0, 9, 40), ("10003", 700, 12, 2, 20)]
    result = mapped_enrollees(tmp_path, [*groups, ("10005", 10, 0, 0, 0)])
    rates = heart_failure(result, "area_rates")
    assert set(rates["denominator"]) == {"part_a_fee_for_service"}
    assert rates[["observed", "population"]].to_numpy().tolist() == [[24, 800], [9, 300], [0, 10]]
    assert rates["adjusted_rate"].tolist() == pytest.approx([0.03, 0.03, 0], abs=1e-4)
    assert result.facts["claim_account"] == {"used": 173, "in Medicare Advantage": 27}


@pytest.mark.parametrize(
    ("groups", "reason"),
    [
        ([("10001", 200, 0, 30, 150)], "a list of patients"),
        ([("10001", 600, 12, 20, 100), ("10001", 600, 0, 0, 0)], "Add the fee-for-service claims"),
    ],
)
def test_an_enrolment_file_that_is_not_the_people_at_risk_gives_no_rates(tmp_path, groups, reason):
    result = mapped_enrollees(tmp_path, groups)
    assert result["area_rates"].empty and reason in heart_failure(result, "area_indicators")["reason"].item()
