"""The report in a real browser, and its exports."""

import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pipeline.operations.subjects import STEPS
from pipeline.report import write_year_report
from pipeline.simulate import simulate
from pipeline.simulate.census import write_demo_area_files
from tests.running import Result

SCRIPT, FORMULA = "</script><script>alert(1)</script><b>Hôpital</b>", "=1+1"


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    simulate(root, claims=25_000, years=range(2022, 2024), hospitals=30, clinical=False, amplify=True)
    (root / "raw/ahrq").mkdir()
    write_demo_area_files(root, seed=0)
    settings = {"cohort": {"min_diagnosis_patients": 10}, "intervals": {"draws": 100}}
    Result(root, 2023, **settings)
    year = Result(root, 2022, STEPS, **settings)
    year.largest = year["hospital_ratings"].nlargest(2, "volume")
    names = pd.read_csv(root / "hospitals.csv", dtype=str).set_index("hospital_id")
    names.loc[year.largest["hospital_id"], "name"] = [SCRIPT, FORMULA]
    names.to_csv(root / "hospitals.csv")
    year.page = write_year_report(year.workspace, 2022)
    return year


@pytest.mark.system
@pytest.mark.parametrize("width", [1280, 390])
def test_search_open_and_read_a_hospital(browser, year, width):
    page, trouble = browser.new_page(viewport={"width": width, "height": 900}), []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda found: trouble.append(getattr(found, "url", None) or str(found)))
    page.goto(year.page.as_uri())
    for plot in ("distribution", "funnel", "caterpillar", "calibration", "correlations", "area-plot"):
        page.locator(f"#{plot} svg").first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth") <= width

    page.locator("#hospital-table").get_by_role("button", name="RSMR").click()
    rates = [float(cell.rstrip("%")) for cell in page.locator("#hospital-table td:nth-child(2)").all_inner_texts()[:10]]
    assert rates == sorted(rates)
    page.fill("#search", "hopital")
    assert page.locator("#hospital-table tbody a").all_inner_texts() == [SCRIPT]
    page.click("#hospital-table tbody a")

    row = year.largest.iloc[0]
    expected = f"{SCRIPT} is {row['rate']:.1%} (95% interval {row['lower']:.1%} to {row['upper']:.1%})"
    assert expected in page.inner_text("#sentence")
    assert f"{row['volume']:,}" in page.inner_text("#hospital .tiles")
    source, outcome = (
        year[name].set_index("hospital_id").loc[row["hospital_id"]] for name in ("hospital_rsmr", "hospital_outcomes")
    )
    shown = page.locator("#methods td:nth-child(2)").all_inner_texts()
    assert shown == [f"{rate:.1%}" for rate in (source["rsmr"], row["rate"], outcome["adjusted_rate"])]
    assert "Teaching status" in page.inner_text("#peers")
    assert page.locator("#hospital .plot:has(svg)").count() == 4
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == [year.page.as_uri()]


@pytest.mark.system
def test_paper_gets_every_row_and_plots_that_fit(browser, year):
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.goto(year.page.as_uri())
    page.locator("#area-plot svg").first.wait_for()
    rows, plots = page.locator("#hospital-table tbody tr"), page.locator("#whole .plot svg.main-svg")
    for event, count, is_narrow in (("beforeprint", len(year["hospital_rsmr"]), True), ("afterprint", 25, False)):
        page.evaluate("(event) => dispatchEvent(new Event(event))", event)
        assert rows.count() == count
        assert (max(plots.evaluate_all("(all) => all.map((svg) => svg.clientWidth)")) <= 680) == is_narrow


def embedded(year):
    data = re.search(r'<script type="application/json" id="data">(.*?)</script>', year.page.read_text())[1]
    return {name: pd.DataFrame(columns) for name, columns in json.loads(data).items()}


def test_no_small_count_is_embedded_or_follows_from_a_total(year):
    data, true = embedded(year), year["division_outcomes"].set_index(["hospital_id", "division"])["observed"]
    assert true.between(1, 10).sum() > 50
    for name in ("hospitals", "divisions", "models", "areas"):
        counts = data[name].filter(["volume", "observed"])
        assert not counts.stack().between(1, 10).any(), name
    hospitals = data["hospitals"].set_index("hospital_id")
    assert hospitals.loc[hospitals["observed"].isna(), ["observed_rate", "oe_ratio", "expected"]].isna().all().all()
    shown = data["divisions"].dropna(subset="observed").set_index(["hospital_id", "division"]).index
    hidden = true.drop(shown)
    for level, totals in (("hospital_id", hospitals), ("division", data["models"].set_index("division"))):
        rest = hidden.groupby(level).sum().reindex(totals.dropna(subset="observed").index)
        assert not rest.between(1, 10).any()


def test_care_compares_layout_and_footnotes(year, shared):
    found = pd.read_csv(year.page.with_name("care_compare_hospital.csv"), dtype=str).set_index("Facility ID")
    model = pd.read_csv(shared / "data/published/care_compare_hospital.csv", dtype=str).set_index("Facility ID")
    assert list(found) == list(model)
    rates = year["hospital_rsmr"].set_index("hospital_id")
    few = rates.index[rates["category"] == "too_few_cases"]
    assert len(few) and found.loc[few, ["Score", "Footnote"]].to_numpy().tolist() == [["Not Available", "1"]] * len(few)
    largest = year.largest["hospital_id"]
    np.testing.assert_allclose(found.loc[largest, "Score"].astype(float), 100 * year.largest["rate"], atol=0.05)
    assert found.loc[largest, "Facility Name"].tolist() == [SCRIPT, f"'{FORMULA}"]


def test_the_workbook_holds_names_as_text(year):
    book = openpyxl.load_workbook(year.page.with_name("results.xlsx"))
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {SCRIPT, FORMULA} <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]
