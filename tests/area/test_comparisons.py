"""Comparisons, regions, pooled years, trends and standardized rates, against plain calculations."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from pipeline.area.comparisons import US_2000, YEARLY_TABLES, Year, comparisons, published_year, trends
from pipeline.area.risk_adjustment import RiskModel
from pipeline.area.sums import KEY, area_sums
from pipeline.errors import InputError
from pipeline.report.area.figures import area_content
from pipeline.report.area.words import model_words
from pipeline.stats.age_adjustment import rate_trend, standardized_rate
from pipeline.warehouse import published
from tests.area.state import HIGH, NORTH, SCRIPT, YEARS, heart_failures, run
from tests.running import rsmr


def test_fay_and_feuers_example():
    cases, people = np.array([[0, 8, 63, 112, 262, 295], [327, 30_666, 123_419, 149_919, 104_088, 34_392]])
    found = standardized_rate(cases, people, np.array([319_933, 931_318, 786_511, 488_235, 237_863, 61_313]))
    assert np.round(1e5 * np.array([found.rate, found.lower, found.upper]), 1).tolist() == [75.5, 67.7, 188.3]


def test_one_age_group_has_poisson_limits_and_an_empty_one_no_rate():
    found = standardized_rate(
        np.array([[0, 0], [7, 0], [7, 0]]), np.array([[50, 0]] * 3), np.array([[1, 0], [1, 0], [1, 1]])
    )
    assert found.lower[:2] == pytest.approx([0, stats.chi2.ppf(0.025, 14) / 100])
    assert found.upper[:2] == pytest.approx(stats.chi2.ppf(0.975, [2, 16]) / 100)
    assert np.isnan([found.rate[2], found.lower[2], found.upper[2]]).all()


def test_the_trend_is_that_of_a_poisson_regression():
    rng, years = np.random.default_rng(0), np.array([2015, 2016, 2019])
    people = rng.uniform(100, 5000, (4, 3, 5))
    cases = rng.poisson(people * np.linspace(0.001, 0.02, 5) * 1.1 ** (years - 2015)[:, None]).astype(float)
    cases[3, :2] = 0
    found = rate_trend(cases, people, years)
    for area in range(3):
        rows = pd.DataFrame({"y": cases[area].ravel(), "year": np.repeat(years - 2015, 5), "age": np.tile(range(5), 3)})
        fit = smf.glm("y ~ C(age) + year", rows, family=sm.families.Poisson(), exposure=people[area].ravel()).fit()
        assert found.annual_change[area] == pytest.approx(np.expm1(fit.params["year"]), abs=1e-7)
        assert found.z[area] == pytest.approx(fit.tvalues["year"], abs=0.15)
    assert np.isnan(found.annual_change[3]) and found.z[3] > 2


@pytest.mark.parametrize("size", [100, 1_000, 100_000])
def test_an_ageing_population_shows_no_trend(size):
    people = np.tile(size * np.array([[3, 1], [2, 2], [1, 3]]), (4000, 1, 1))
    cases = np.random.default_rng(size).poisson(people * [0.001, 0.01])
    assert (rate_trend(cases, people, np.arange(3)).p_value < 0.05).mean() < 0.06


def simulated_year(rng, times_reference, year=2020, release="v2024", high=1.0):
    """A state of 999 counties from 300 to a million people, alike unless the first is `high`."""
    counties, risks = pd.Index([f"48{n:03}" for n in range(1, 1000)]), np.geomspace(2e-4, 2e-2, 18) * np.ones((1, 2, 1))
    people = np.geomspace(1e6, 300, 999)[:, None, None, None] * rng.dirichlet(np.full(36, 20), 999).reshape(
        -1, 2, 18, 1
    )
    cases = rng.poisson(people * risks[..., None] * times_reference * np.r_[high, np.ones(998)][:, None, None, None])
    if release == "fitted":
        risks = cases.sum(axis=(0, 3))[None] / people.sum(axis=(0, 3))
    regions = pd.Series(index=counties[:0].rename("county_fips"), dtype="str", name="region")
    sums = area_sums(counties, cases, people, RiskModel(release, risks), regions)
    facts = {"model": release, "list_version": release, "reference_rate": 0.004, "signal_variance": 1e-6}
    indicators = pd.DataFrame(facts | {"denominator": "census_population"}, ["PQI08"])
    return Year(year, sums.assign(indicator="PQI08", is_projected=False).set_index(KEY), indicators, regions)


@pytest.mark.parametrize("states", [6, pytest.param(100, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("times_reference", "model"), [(0.5, "v2024"), (1, "v2024"), (2, "v2024"), (1, "fitted")])
def test_few_counties_are_called_higher_where_all_are_alike(times_reference, model, states):
    rng = np.random.default_rng(0)
    rows = pd.concat([comparisons([simulated_year(rng, times_reference, release=model)], 0.95) for _ in range(states)])
    rows = rows[rows["level"] == "county"]
    sizes = pd.cut(rows["expected"], [0, 20, 200, np.inf])
    shares = (rows["versus_state"] == "higher").groupby(sizes).mean()
    print(times_reference, model, *shares.map("{:.1%}".format))
    assert len(shares) == 3 and shares.max() <= 0.035
    assert times_reference < 1 or shares.min() > 0.01


@pytest.mark.parametrize("times_reference", [0.9, 2])
def test_the_limits_that_a_row_names_give_its_verdicts(times_reference):
    rows = comparisons([simulated_year(np.random.default_rng(2), times_reference)], 0.95).query("level == 'county'")
    is_few, is_exact = rows["expected"] < 20, rows["limits"] == "exact"
    for name, exact in (("state", is_exact), ("reference", is_few)):
        lower, upper = (rows[f"exact_{side}"].where(exact, rows[side]) for side in ("lower", "upper"))
        assert (rows[f"versus_{name}"] == "higher").equals(lower > rows[f"{name}_rate"])
        assert (rows[f"versus_{name}"] == "lower").equals(upper < rows[f"{name}_rate"])
    assert is_exact[is_few].all() and is_exact[~is_few].any() == (times_reference > 1)


def test_an_area_without_a_case_has_no_trend():
    rng = np.random.default_rng(3)
    rows = trends([simulated_year(rng, 1, year, high=0) for year in (2019, 2020)], 0.95).set_index("area")
    assert "48001" not in rows.index and "48002" in rows.index and rows["p_value"].notna().all()


def test_a_model_scaled_to_ones_own_cases_is_named_and_is_a_break(state):
    tables = {table.name: state[table.name] for table in YEARLY_TABLES}
    tables["area_models"] = tables["area_models"].assign(model="v2024-ses")
    years = [Year.of(year, tables, how) for year, how in zip(YEARS, ("reference", "own"), strict=True)]
    row = comparisons(years, 0.95).iloc[0]
    assert row.has_break and model_words(row.model).endswith(
        "poverty, AHRQ's v2024-ses, scaled to these counties' cases"
    )


def test_a_high_county_is_called_higher_and_another_release_is_a_break():
    rng = np.random.default_rng(1)
    span = [simulated_year(rng, 1, 2019, "v5.0", high=1.1), simulated_year(rng, 1, high=1.1)]
    row = comparisons(span, 0.95).set_index("area").loc["48001"]
    assert (row.versus_state, row.versus_reference, row.has_break, row.model) == (
        "higher",
        "higher",
        True,
        "v5.0, v2024",
    )
    assert not comparisons(span[1:], 0.95)["has_break"].any()


def rows_of(state, years):
    return state["area_comparisons"].query(f"indicator == 'PQI08' and years == {years}").set_index("area")


def plain_cells(state):
    """Of the counties with discharges, with the risks of a model fitted to each year."""
    years = []
    for year in YEARS:
        people = published.frame(state.workspace, "population", year).query("age_group >= 5 and county_fips != '44009'")
        cases = heart_failures(year)
        group = np.where(cases["true_age"] < 25, 5, np.minimum(cases["true_age"] // 5 + 1, 18))
        race = cases["Race"].map({"White": 1, "Black": 2, "Asian": 4, "American Indian": 5, "Other": 6})
        race = race.mask(cases["Ethnicity"] == "Hispanic", 3)
        counts = cases.groupby([cases["true_county"], cases["Sex"].map({"M": 1, "F": 2}), group, race]).size()
        cells = people.set_index(["county_fips", "sex", "age_group", "race"])[["population"]]
        cells["y"] = counts.reindex(cells.index, fill_value=0)
        cells["n"] = cells[["population", "y"]].max(axis=1)
        totals = cells.groupby(["sex", "age_group"]).transform("sum")
        years.append(cells.assign(p=totals["y"] / totals["n"], year=year).reset_index())
    return pd.concat(years)


@pytest.mark.parametrize("years", [1, 2])
@pytest.mark.parametrize(("area", "counties"), [(HIGH, [HIGH]), ("North", NORTH), ("44", None)])
def test_pooled_and_regional_rates_equal_a_plain_calculation(state, years, area, counties):
    everyone = plain_cells(state).query(f"year > {YEARS[-1] - years}")
    own = everyone[everyone["county_fips"].isin(counties)] if counties else everyone
    reference, cases, expected = everyone["y"].sum() / everyone["n"].sum(), own["y"].sum(), own["n"] @ own["p"]
    margin = 1.96 * np.sqrt(own["n"] @ (own["p"] * (1 - own["p"])))
    by_age = own.groupby("age_group")[["y", "n"]].sum()
    plain = {
        "observed": cases,
        "population": own["n"].sum(),
        "adjusted_rate": reference * cases / expected,
        "lower": reference * (cases - margin) / expected,
        "upper": reference * (cases + margin) / expected,
        "exact_lower": reference * stats.chi2.ppf(0.025, 2 * cases) / 2 / expected,
        "state_rate": reference,
        "standardized_rate": np.average(by_age["y"] / by_age["n"], weights=US_2000[4:]),
    }
    row = rows_of(state, years).loc[area]
    assert row[list(plain)].to_dict() == pytest.approx(plain, rel=1e-12)
    assert row["versus_state"] == "higher" or area != HIGH


def test_the_standard_is_the_published_one():
    assert (len(US_2000), US_2000.sum()) == (18, 274_634)


@pytest.mark.parametrize("years", [1, 2])
def test_a_region_of_one_county_equals_that_county(state, years):
    rows = rows_of(state, years).drop(columns=["level", "name", "reliability", "smoothed_rate"])
    assert rows.loc[SCRIPT].to_dict() == rows.loc["44005"].to_dict()


def test_one_pooled_year_equals_that_year(state):
    pooled = comparisons([published_year(state.workspace, YEARS[-1])], 0.95).query("level == 'county'")
    rates = state["area_rates"].rename(columns={"county_fips": "area"}).set_index(["area", "indicator"])
    names = ["observed", "population", "expected", "adjusted_rate", "lower", "upper", "reliability", "smoothed_rate"]
    found = pooled.set_index(["area", "indicator"]).loc[rates.index, names]
    assert len(pooled) == len(rates) and np.allclose(found, rates[names], rtol=1e-12, atol=1e-18, equal_nan=True)


def test_a_region_without_rated_counties_has_no_rate_and_says_so(state):
    assert "Empty" not in set(state["area_comparisons"]["area"]) and "withheld for the regions Empty" in state.notes


def test_the_planted_rise_is_found(state):
    row = state["area_trends"].set_index(["area", "indicator"]).loc["44", "PQI08"]
    first, second = (len(heart_failures(year)) for year in YEARS)
    assert (row.trend, row.first_year) == ("rising", YEARS[0])
    assert row.annual_change == pytest.approx(second / first - 1, abs=0.03)


def test_crossed_strata_equal_a_count(state):
    rows = state["area_crossed_rates"].query("indicator == 'PQI08'").set_index(["area", "stratum"])
    cases = heart_failures(YEARS[-1]).query("Race == 'Black' and Ethnicity != 'Hispanic' and true_age >= 75")
    assert rows.at[("44", "black, 75+"), "observed"] == len(cases)
    assert rows.at[(HIGH, "black, 75+"), "observed"] == (cases["true_county"] == HIGH).sum()


def test_a_withdrawn_year_leaves_the_later_report_and_a_bad_regions_file_is_named(state, tmp_path):
    root = shutil.copytree(state.workspace.root, tmp_path / "data")
    rsmr("withdraw", "--data", root, "--year", YEARS[0])
    page = (root / f"reports/{YEARS[-1]}/area/index.html").read_text()
    assert "Pooled rates and tests of change are left out" in page and f'"first":{YEARS[0]}' not in page
    assert not (root / f"reports/{YEARS[-1]}/area/area_pooled_rates.csv").exists()
    again = run(root, YEARS[-1])
    assert set(again["area_comparisons"]["years"]) == {1} and f"need the area rates of {YEARS[0]}" in again.notes
    assert not area_content(again.workspace, YEARS[-1]).warnings
    for rows, problem in {
        "44003,A\nKent,B": "line 3: Kent County, RI is in A too",
        "44013,A": "line 2: no county has the FIPS code 44013",
        "Kennt,A": "line 2: Kennt is no county of Rhode Island. Did you mean Kent",
        "44003,": "line 2: region is blank",
    }.items():
        (root / "regions.csv").write_text(f"county_fips,region\n{rows}\n")
        with pytest.raises(InputError, match=f"regions.csv, {problem}"):
            run(root, YEARS[-1])
