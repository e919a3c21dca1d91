"""The report in a real browser, and its exports."""

import json
import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from pipeline.measures.trends import write_trends
from pipeline.report.page import page_html
from pipeline.report.writing import write_year_report
from pipeline.report.year_content import year_content
from pipeline.simulate import simulate
from tests.operations.folders import YEAR
from tests.running import Result, as_set

SCRIPT, FORMULA = "<r></script><script>alert(1)</script><b>Hôpital</b></r>", "=1+1"
SAINT = "St. Mary's"
PLOTS_FIT = """() => document.documentElement.scrollWidth <= innerWidth && [...document.querySelectorAll(
  "main:not([hidden]) .plot svg.main-svg")].every((svg) => svg.clientWidth === svg.closest(".plot").clientWidth)"""


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    options = {"hospitals": 30, "clinical": False, "amplify": True, "conditions": False}
    settings = {"cohort": {"min_diagnosis_patients": 10}, "intervals": {"draws": 100}}
    simulate(root, claims=12_000, years=2021, **options)  # For the trend alone.
    Result(root, 2021, **settings)
    simulate(root, claims=25_000, years=range(2022, 2024), **options)
    year = Result(root, 2022, **settings)
    year.largest = year["hospital_ratings"].nlargest(3, "volume")
    names = pd.read_csv(root / "hospitals.csv", dtype=str).set_index("hospital_id")
    names.loc[year.largest["hospital_id"], "name"] = [SCRIPT, FORMULA, SAINT]
    names.to_csv(root / "hospitals.csv")
    year.page = write_year_report(year.workspace, 2022)
    return year


def opened(page, path):
    """Waits until all is drawn. Returns whatever the page logs, raises or requests."""
    trouble = []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda found: trouble.append(getattr(found, "url", None) or str(found)))
    page.goto(path.as_uri())
    for plot in ("distribution", "funnel", "caterpillar", "calibration", "correlations"):
        page.locator(f"#{plot} svg").first.wait_for()
    return trouble


def serious_faults(page):
    faults = Axe().run(page).response["violations"]
    return [(fault["id"], fault["nodes"][0]["html"]) for fault in faults if fault["impact"] in ("serious", "critical")]


@pytest.mark.system
def test_search_open_and_read_a_hospital_by_keyboard(page, year):
    trouble = opened(page, year.page)
    assert serious_faults(page) == []
    table, focus = page.locator("#hospital-table"), page.locator(":focus")
    table.get_by_role("button", name="Next").press("Enter")
    assert focus.inner_text() == "Next" and table.get_by_role("status").inner_text().startswith("26 to ")
    table.get_by_role("button", name="Risk-adjusted rate").press("Enter")
    page.fill("#search", "synthetic")
    rates = [float(cell.rstrip("%")) for cell in table.locator("td:nth-child(3)").all_inner_texts()[:10]]
    assert rates == sorted(rates) and focus.get_attribute("id") == "search"
    row = year.largest.iloc[0]
    for query, name in (
        ("St Marys", SAINT),
        ("saint mary’s", SAINT),
        (f"Hospital {row['hospital_id']}", SCRIPT),
        ("hopital", SCRIPT),
    ):
        page.fill("#search", query)
        assert table.locator("a").all_inner_texts() == [name]
    table.locator("a").press("Enter")

    expected = f"rate is {row['rate']:.1%} (95% interval {row['lower']:.1%} to {row['upper']:.1%})"
    assert expected in page.inner_text("#sentence") and page.inner_text("#sentence").startswith(SCRIPT)
    assert focus.inner_text() == SCRIPT and page.title().startswith(SCRIPT)
    assert f"{row['volume']:,}" in page.inner_text("#hospital .tiles")
    source, outcome = (
        year[name].set_index("hospital_id").loc[row["hospital_id"]] for name in ("hospital_rsmr", "hospital_outcomes")
    )
    shown = page.locator("#methods td:nth-child(2)").all_inner_texts()
    assert shown == [f"{rate:.1%}" for rate in (source["rsmr"], outcome["adjusted_rate"])]
    assert "Teaching status" in page.inner_text("#peers") and "one stay of each patient" in page.inner_text("#hospital")
    assert "Its divisions are not shown" in page.inner_text("#hospital")
    expect(page.locator("#hospital .plot:has(svg)")).to_have_count(2)
    assert serious_faults(page) == []

    # The front page is hidden while the window narrows, and must fit all the same.
    page.set_viewport_size({"width": 390, "height": 900})
    page.wait_for_function(PLOTS_FIT)
    page.get_by_role("link", name="All hospitals").press("Enter")
    page.wait_for_function(PLOTS_FIT)
    assert focus.inner_text() == SCRIPT and focus.get_attribute("href") and SCRIPT not in page.title()
    page.evaluate("location.hash = 'hospital=<b>none'")
    assert "no hospital with the identifier “<b>none”" in page.inner_text("#hospital .lead >> text=identifier")
    page.evaluate(f"location.hash = 'hospital={year.largest['hospital_id'].iloc[1]}'")
    expect(page.locator("#hospital .plot:has(svg)")).to_have_count(4)
    assert serious_faults(page) == []
    assert trouble == [year.page.as_uri()]


@pytest.mark.system
def test_paper_gets_every_row_its_filter_and_plots_that_fit(page, year):
    opened(page, year.page)
    ratings, shown = year["hospital_ratings"], embedded(year)["hospitals"]
    rows, plots = page.locator("#hospital-table tbody tr"), page.locator("#whole .plot svg.main-svg")
    for event, count, is_narrow in (("beforeprint", len(ratings), True), ("afterprint", 25, False)):
        page.evaluate("(event) => dispatchEvent(new Event(event))", event)
        assert rows.count() == count
        assert (max(plots.evaluate_all("(all) => all.map((svg) => svg.clientWidth)")) <= 680) == is_narrow
    left_out = f"Left out: {shown['observed'].isna().sum()} hospitals of {len(ratings)}"
    assert left_out in page.inner_text("#funnel + figcaption")
    page.click(".tiles .too_few_cases a")
    page.emulate_media(media="print")
    few = (ratings["category"] == "too_few_cases").sum()
    assert rows.count() == few and f"Showing {few} of {len(ratings)} hospitals" in page.inner_text("#hospitals")


@pytest.mark.system
def test_a_hospitals_paper_says_all_that_qualifies_its_rating(page, year, tmp_path):
    content, hospital = year_content(year.workspace, 2022), year.largest["hospital_id"].iloc[0]
    content.failed_checks.append("rates_are_plausible")
    content.nation |= {"basis_note": "The sampler has not mixed.", "is_scored_against_reference": True}
    hospitals, trend = (content.frames[name] for name in ("hospitals", "trend"))
    is_own = hospitals["hospital_id"] == hospital
    hospitals.loc[is_own, ["borderline", "caution", "scored"]] = [True, "<b>Deaths are high.", 123]
    trend.loc[trend["year"] == 2022, ["measure", "is_break"]] = ["hybrid", True]
    (tmp_path / "index.html").write_text(page_html(content, []), encoding="utf-8")

    page.goto(f"{(tmp_path / 'index.html').as_uri()}#hospital={hospital}")
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    paper = page.inner_text("body")
    warnings = ["rates_are_plausible", "The sampler has not mixed.", "own claims cannot see"]
    own = ["Borderline.", "<b>Deaths are high.", "123 scored", "2021: claims-only measure. 2022: hybrid measure."]
    assert [words for words in (*warnings, *own) if words not in paper] == []
    assert page.evaluate("document.querySelector('#hospital figure + figure .plot').data[1].x") == [
        2021,
        None,
        2022,
        None,
    ]


def test_no_table_contradicts_the_rating_by_default(year):
    write_trends(year.workspace, "mortality")
    trends = pd.read_parquet(year.workspace.root / "warehouse/hospital_trends").query("year == 2022")
    ratings, *others = (
        table.set_index("hospital_id")["category"].to_dict()
        for table in (year["hospital_ratings"], year["hospital_rsmr"], trends, embedded(year)["hospitals"])
    )
    assert {"better", "worse"} & set(ratings.values()) and others == [ratings] * 3


def embedded(year):
    data = re.search(r'<script type="application/json" id="data">(.*?)</script>', year.page.read_text())[1]
    return {name: pd.DataFrame(columns) for name, columns in json.loads(data).items()}


def test_no_small_count_is_embedded_or_follows_from_a_total(year):
    data, true = embedded(year), year["division_outcomes"].set_index(["hospital_id", "division"])["observed"]
    assert true.between(1, 10).sum() > 50
    for name in ("hospitals", "divisions", "models"):
        counts = data[name].filter(["volume", "observed"])
        assert not counts.stack().between(1, 10).any(), name
    hospitals = data["hospitals"].set_index("hospital_id")
    assert hospitals.loc[hospitals["observed"].isna(), ["observed_rate", "oe_ratio", "expected"]].isna().all().all()
    shown = data["divisions"].dropna(subset="observed").set_index(["hospital_id", "division"]).index
    hidden = true.drop(shown)
    for level, totals in (("hospital_id", hospitals), ("division", data["models"].set_index("division"))):
        rest = hidden.groupby(level).sum().reindex(totals.dropna(subset="observed").index)
        assert not rest.between(1, 10).any()


def test_the_saved_model_gives_no_deaths_that_the_report_withholds(published_year, tmp_path):
    year = as_set(shutil.copytree(published_year, tmp_path / "data"), YEAR)
    year.page = write_year_report(year.workspace, YEAR)
    saved = json.loads((year.workspace.root / f"warehouse/exports/year={YEAR}/reference_model.json").read_text())
    true, shown = year["division_models"].set_index("division"), embedded(year)["models"].set_index("division")
    hidden, rates = shown["observed"].isna(), {name: own["observed_rate"] for name, own in saved["divisions"].items()}
    rates = pd.Series(rates)[shown.index]
    assert true.loc[hidden, "deaths"].between(1, 10).any() and true.loc[hidden, "deaths"].sum() > 10
    np.testing.assert_allclose(rates[hidden], true.loc[hidden, "deaths"].sum() / true.loc[hidden, "volume"].sum())
    np.testing.assert_allclose(rates[~hidden] * shown.loc[~hidden, "volume"], shown.loc[~hidden, "observed"])
    assert not any(
        saved["divisions"][name][key] for name in shown.index[hidden] for key in ("patient", "hierarchical", "terms")
    )


def test_care_compares_layout_and_footnotes(year, shared):
    found = pd.read_csv(year.page.with_name("care_compare_hospital.csv"), dtype=str).set_index("Facility ID")
    model = pd.read_csv(shared / "data/published/care_compare_hospital.csv", dtype=str).set_index("Facility ID")
    assert list(found) == list(model)
    rates = year["hospital_ratings"].set_index("hospital_id")
    few = rates.index[rates["category"] == "too_few_cases"]
    assert len(few) and found.loc[few, ["Score", "Footnote"]].to_numpy().tolist() == [["Not Available", "1"]] * len(few)
    largest = year.largest["hospital_id"]
    np.testing.assert_allclose(found.loc[largest, "Score"].astype(float), 100 * year.largest["rate"], atol=0.05)
    assert found.loc[largest, "Facility Name"].tolist() == [SCRIPT, f"'{FORMULA}", SAINT]


def test_the_workbook_holds_names_as_text(year):
    book = openpyxl.load_workbook(year.page.with_name("results.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {SCRIPT, FORMULA} <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]
