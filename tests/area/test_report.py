"""The area report in a real browser, its workbook, and what the commands say."""

import json
import re
import shutil

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect
from scipy import stats

from pipeline.assets.automation import years_to_refresh
from pipeline.population.county_names import counties_of
from pipeline.recovery.verifying import verify
from pipeline.report.area.figures import area_content
from pipeline.report.area.shapes import county_paths
from pipeline.report.area.writing import write_area_report
from pipeline.settings.file import read_settings
from pipeline.warehouse.workspace import Workspace
from tests.area.state import HIGH, SCRIPT, YEARS, discharges, write_state
from tests.report.test_page import serious_faults
from tests.running import rsmr

YEAR = YEARS[-1]


def folder(state):
    return state.workspace.root / f"reports/{YEAR}/area"


@pytest.fixture(scope="module")
def sheets(state):
    book = openpyxl.load_workbook(folder(state) / "results.xlsx", read_only=True)
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {title: pd.DataFrame(rows[1:], columns=rows[0]) for title, rows in tables.items()}


def true_row(state, area, years=1):
    return state["area_comparisons"].set_index(["area", "indicator", "years"]).loc[area, "PQI08", years]


@pytest.mark.system
def test_a_county_is_found_on_the_map_and_by_name_with_the_tables_figures(page, state, sheets):
    trouble = []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda found: trouble.append(getattr(found, "url", None) or str(found)))
    page.goto((front := folder(state).parent / "index.html").as_uri())
    page.get_by_role("navigation").get_by_role("link", name="Area rates").click()
    page.get_by_label("Indicator", exact=False).first.select_option("PQI08")
    kinds = page.locator("#shapes path").evaluate_all(
        "all => all.map((one) => [one.dataset.county, one.className.baseVal])"
    )
    assert dict(kinds).items() >= {HIGH: "higher", "44001": "withheld", "44009": "missing"}.items()
    expect(page.locator("#shapeless")).to_contain_text("County 44997")
    expect(page.locator("#basis")).to_contain_text(re.compile("Calendar 2019.*v2024.*fitted.*Reference rate: \\d"))
    assert not serious_faults(page)

    page.locator(f'[data-county="{HIGH}"]').click()
    expect(page.locator("#area h2").first).to_have_text("Kent County, RI")
    headings = page.locator("#every th").all_inner_texts()
    shown = dict(
        zip(headings, page.locator("#every tr", has_text="PQI08").locator("td").all_inner_texts(), strict=True)
    )
    row, book = true_row(state, HIGH), sheets["Rates"].set_index(["FIPS code", "Indicator"]).loc[HIGH, "PQI08"]
    rates = {
        "Observed rate": row.observed_rate,
        "Risk-adjusted rate": row.adjusted_rate,
        "State's rate": row.state_rate,
    }
    for name, rate in rates.items():
        assert shown[name] == f"{1e5 * rate:,.1f}" == f"{book[name]:,.1f}"
    limits = " to ".join(f"{book[f'{side} 95% limit, ' + book['Limits to quote']]:,.1f}" for side in ("Lower", "Upper"))
    assert shown["95% interval"] == limits == f"{1e5 * row.lower:,.1f} to {1e5 * row.upper:,.1f}"
    assert int(shown["Cases"]) == row.observed == book["Cases"]
    assert shown["Against its state"] == book["Against the state"] == "Higher"
    for name in ("Years", "Strata"):
        expect(page.get_by_role("table", name=name, exact=True)).to_be_visible()
    assert not serious_faults(page)

    page.get_by_role("link", name="All areas").click()
    page.get_by_label("Search").fill("kent rhode island")
    expect(page.locator("#area-table tbody tr")).to_have_count(1)
    page.get_by_label("Period").first.select_option("2018 to 2019")
    expect(page.locator("#area-table tbody")).to_contain_text(f"{1e5 * true_row(state, HIGH, 2).adjusted_rate:,.1f}")
    page.get_by_label("Search").fill("n")
    expect(page.locator("#area-table a").nth(1)).to_have_text("Newport County, RI")
    page.get_by_label("Search").fill("isle")
    expect(page.locator("#area-table a")).to_have_text([SCRIPT, "Newport County, RI"])
    page.get_by_label("Search").fill("Atlantis")
    expect(page.locator("#filter")).to_contain_text("No county, region or state of this report matches")
    assert not re.search("withh|suppress", page.locator("#find").inner_text(), re.I)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert trouble == [front.as_uri(), (folder(state) / "index.html").as_uri()]


@pytest.mark.system
def test_a_report_of_many_counties_is_packed_and_shows_the_same(page, state, tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.report.area.sheets._MOST_COUNTIES", 1)
    write_area_report(area_content(state.workspace, YEAR), YEAR, tmp_path / "index.html", tmp_path / "results.xlsx")
    assert pd.read_csv(tmp_path / "area_rates.csv.gz").equals(pd.read_csv(folder(state) / "area_rates.csv"))
    assert "Kent" not in (tmp_path / "index.html").read_text().partition("<script")[2]
    texts = []
    for place in (folder(state), tmp_path):
        page.goto(f"{(place / 'index.html').as_uri()}#county={HIGH}")
        texts.append(page.locator("#area:has(#detail table)").inner_text())
    assert texts[0] == texts[1]


def test_the_workbook_has_every_figure_per_100000_with_its_basis(state, sheets):
    for title, years in (("Rates", 1), ("Pooled rates", 2)):
        book, row = sheets[title].query("Indicator == 'PQI08'").iloc[0], true_row(state, "44", years)
        assert book[["Area", "Cases", "Denominator"]].tolist() == ["Rhode Island", row.observed, row.population]
        assert book["Standardized rate (US 2000)"] == round(1e5 * row.standardized_rate, 1)
        assert book["Reference rate"] == round(1e5 * row.reference_rate, 1)
        assert book[["Rates are per", "Release", "Population is projected"]].tolist() == [
            "100,000 residents",
            "AHRQ v2024",
            "No",
        ]
    assert "Black, 75+" in set(sheets["Crossed strata"].dropna(subset="Cases")["Stratum"])
    few = sheets["Strata"].query("`Expected cases` < 20 and Cases > 0")
    exact = stats.chi2.ppf(0.975, 2 * few["Cases"].astype(float) + 2) / 2 / few["Expected cases"].astype(float)
    assert set(few["Limits"]) == {"Exact"} and few["Upper 95% limit"].tolist() == pytest.approx(
        exact.tolist(), rel=0.015
    )
    exported = pd.read_csv(folder(state) / "area_rates.csv")
    assert exported["Risk-adjusted rate"].equals(sheets["Rates"]["Risk-adjusted rate"].astype(float))
    assert f"'{SCRIPT}" in set(exported["Area"])


def test_no_small_count_is_shown_or_left_by_subtraction(state, sheets):
    for title in ("Rates", "Pooled rates", "Years", "Strata", "Crossed strata"):
        rows = sheets[title]
        assert not rows["Cases"].between(1, 10).any()
        assert (
            rows.loc[rows["Cases"].isna()]
            .filter(regex="Observed|adjusted|imit|Smooth|Stand|xpected")
            .isna()
            .all(axis=None)
        )
    for _, rows in pd.concat([sheets["Years"], sheets["Pooled rates"]]).groupby(["Indicator", "Calendar years"]):
        cases = rows.groupby("Level")["Cases"].sum()
        assert not 1 <= cases["State"] - cases["County"] <= 10
    data = json.loads(re.search(r'id="data">(.*?)</script>', (folder(state) / "index.html").read_text())[1])
    counts = [row[1] for span in data["spans"] for rows in span["rates"].values() for row in rows if row]
    assert len(counts) == sum(sheets[title]["Cases"].count() for title in ("Years", "Pooled rates"))
    assert state["area_comparisons"]["observed"].between(1, 10).any() and not verify(state.workspace)


def test_every_state_is_drawn_apart_from_the_others():
    paths = county_paths([*counties_of("02"), *counties_of("15"), *counties_of("44"), "46102", "09110"])
    assert {"02016", "15003", "44007", "46102"} <= paths.keys() and "09110" not in paths
    starts = [
        int(number) for path in paths.values() for pair in re.findall(r"M(\d+) ?(-?\d+)", path) for number in pair
    ]
    assert min(starts) >= 0 and max(starts) <= 8000


def explain(state, *arguments, status=0):
    return rsmr("explain", "--data", state.workspace.root, "--year", YEAR, *arguments, status=status)


@pytest.mark.parametrize(
    ("chosen", "told"),
    [
        ("PR1 == '' and Origin == '1' and true_age > 17", "COUNTS in PQI08 Heart failure."),
        (
            "PR1 != '' and Origin == '1' and true_age > 17",
            "EXCLUDED from PQI08 Heart failure, for a procedure in the set ACSCARP",
        ),
        ("Origin == '4' and true_age > 17", "EXCLUDED from PQI08 Heart failure, for a transfer from another hospital"),
        ("true_age < 18", "EXCLUDED from PQI08 Heart failure, for an age outside"),
    ],
)
def test_a_discharge_of_any_month_is_explained(state, chosen, told):
    rows = discharges(YEAR).query(f"DX1 == 'I110' and {chosen}").sort_values("Left")
    for claim in rows["Id"].iloc[[0, -1]]:
        assert told in explain(state, "--claim", claim).out


def test_a_county_is_explained_by_name_or_code(state):
    row, told = true_row(state, HIGH), explain(state, "--county", "kent", "--indicator", "pqi08").out
    assert f"Risk-adjusted rate {1e5 * row.adjusted_rate:,.1f} = all rated counties' reference rate" in told
    assert f"x {row.observed} / {row.expected:.2f}" in told and "2018 to 2019" in told
    assert "no discharge of its adults" in explain(state, "--county", "44009").out
    assert "Did you mean Kent" in explain(state, "--county", "Kennt", status=2).err
    assert f"--year {YEARS[0]}" in explain(state, "--claim", f"{YEARS[0]}-1", status=2).err


def test_the_command_ends_with_the_higher_counties(state, tmp_path):
    root = shutil.copytree(state.workspace.root, tmp_path / "data")
    told = rsmr("area", "--data", root, "--year", YEAR).out
    assert f"Report: {root}/reports/{YEAR}/area/index.html" in told
    assert re.search(r"Higher than their state in 2019.*\n  Kent County, RI: Heart failure \(PQI08\) 1\.\d", told)
    assert "Higher than their state in 2018-2019: Kent" in told and '"Age and sex, fitted to these counties"' in told


@pytest.mark.slow
@pytest.mark.parametrize("ages", ["years", "bands"])
def test_a_folder_for_area_rates_alone_runs_and_says_why_there_is_no_mortality(tmp_path, ages):
    root = write_state(tmp_path)
    for year in YEARS if ages == "bands" else ():
        rows = discharges(year)
        rows.assign(Age=rows["true_age"].map("{0}-{0}".format).mask(rows["true_age"].between(70, 74), "70-74")).to_csv(
            root / f"raw/claims/state{year}.csv", index=False
        )
    rsmr("check", "--data", root)
    due = years_to_refresh(workspace := Workspace.open(root, read_settings(root)))
    told = rsmr("run", "--data", root, "--year", f"{due[0]}-{due[-1]}").out
    assert tuple(due) == YEARS and told.count("no result.") == 2 and "Kent County, RI: Heart failure" in told
    assert not years_to_refresh(workspace) and (root / f"reports/{YEAR}/area/index.html").is_file()
