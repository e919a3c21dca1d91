"""A copy of hospital-wide mortality beside the original: the overview, the comparison, and each one's own words."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from pipeline.report.writing import is_report_current, refresh_reports, write_year_report
from pipeline.settings.file import read_settings
from tests.operations.folders import SERIAL, SETTINGS, YEAR
from tests.recovery.mishaps import flip, opened
from tests.report.test_page import serious_faults
from tests.running import rsmr, run_measure

NAME = "</script><b>Hôpital</b>"
OVERVIEW = f"reports/{YEAR}/overview.html"


def table(root, name, prefix=""):
    return pd.read_parquet(root / f"warehouse/{prefix}{name}/year={YEAR}/data.parquet", partitioning=None)


def embedded(page):
    data = json.loads(re.search(r'id="data">(.*?)</script>', page.read_text())[1])
    return {name: pd.DataFrame(columns) for name, columns in data.items()}


def add_settings(root, text):
    with (root / "rsmr.toml").open("a") as file:
        file.write(text)


@pytest.fixture(scope="module")
def pair(published_year, tmp_path_factory):
    """The copy has one model, and lacks patients of 94: a few at most hospitals."""
    root = shutil.copytree(published_year, tmp_path_factory.mktemp("pair") / "data")
    (root / "rsmr.toml").write_text(SETTINGS + SERIAL)
    largest = table(root, "hospital_ratings").nlargest(1, "volume")["hospital_id"].item()
    (root / "hospitals.csv").write_text(f"hospital_id,name\n{largest},{NAME}\n")
    alone = write_year_report(opened(root), YEAR).read_text(), (root / OVERVIEW).exists()
    rsmr("measures", "--data", root, "--copy", "mortality", "--as", "twin")
    file = root / "measures/twin/measure.toml"
    edits = {
        "max = 94": "max = 93",
        'divisions = "divisions.csv"': "",
        '"diagnosis", "risk_groups", "clinical"': '"sex"',
    }
    file.write_text(re.sub("|".join(edits), lambda found: edits[found[0]], file.read_text()))
    file.with_name("divisions.csv").unlink()
    run_measure(root, "twin", YEAR, "", **read_settings(root).model_dump())
    write_year_report(opened(root), YEAR, measure_id="twin")
    refresh_reports(opened(root))
    return SimpleNamespace(root=root, largest=largest, alone=alone)


@pytest.fixture
def root(pair, tmp_path):
    return shutil.copytree(pair.root, tmp_path / "data")


def test_the_overview_comes_with_a_second_measure_and_shows_what_the_reports_do(pair):
    assert "overview.html" not in pair.alone[0] and not pair.alone[1]
    data = embedded(pair.root / OVERVIEW)
    for name, folder, link in (("mortality", "", "overview.html"), ("twin", "twin", "../overview.html")):
        page = pair.root / f"reports/{YEAR}/{folder}/index.html"
        assert f'href="{link}"' in page.read_text()
        shown, own = data[f"of_{name}"].set_index(data["hospitals"]["hospital_id"]), embedded(page)["hospitals"]
        figures = ["category", "rate", "lower", "upper"]
        pd.testing.assert_frame_equal(shown[figures], own.set_index("hospital_id")[figures])
        assert {*shown} == {*figures, "borderline", "has_caution"}
        exact = table(pair.root, "hospital_ratings", folder and "measures/twin/").set_index("hospital_id")
        few = exact.index[exact["observed"] <= 10]
        assert len(few) and shown.loc[few, "rate"].isna().all() and shown["rate"].notna().any()


def test_a_measure_of_one_model_speaks_of_itself_alone(pair):
    folder = pair.root / f"reports/{YEAR}/twin"
    sheets = pd.read_excel(folder / "results.xlsx", sheet_name=None)
    texts = {
        "workbook": " ".join(sheet.to_csv() for sheet in sheets.values()),
        "export": (folder / "care_compare_hospital.csv").read_text(),
        "explain": rsmr(
            "explain", "--data", pair.root, "--year", YEAR, "--measure", "twin", "--hospital", pair.largest
        ).out,
    }
    for name, text in texts.items():
        assert "nobody has validated it" in text, name
        assert not re.search(r"(?i:division|hybrid|claims.only)|HWM", text), name
    assert ",OWN_TWIN," in texts["export"]


@pytest.mark.system
def test_a_reader_finds_a_hospital_and_follows_its_cell(pair, page):
    trouble = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, trouble.append)
    page.goto((pair.root / OVERVIEW).as_uri())
    assert serious_faults(page) == []
    heading = page.get_by_role("columnheader").nth(2).inner_text()
    assert all(words in heading for words in ("1 July 2021 to 30 June 2022", "30 days of admission", "user's own"))
    page.set_viewport_size({"width": 360, "height": 700})
    page.fill("#search", "hopital")
    assert page.locator("tbody tr").count() == 1 and page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("tbody td div a").nth(1).click()
    assert page.locator("#hospital h2").inner_text() == NAME and "/twin/" in page.url
    seen = page.locator("body").inner_text()
    assert "nobody has validated it" in seen and "division" not in seen.lower()
    page.get_by_role("link", name="All measures").click()
    assert page.locator("h1").inner_text().startswith(f"All measures, {YEAR}") and not trouble


@pytest.mark.parametrize(("leaving", "staying"), [("mortality", "twin/"), ("twin", "")])
def test_it_goes_when_one_measure_is_left(root, leaving, staying):
    rsmr("withdraw", "--data", root, "--year", YEAR, "--measure", leaving)
    assert not (root / OVERVIEW).exists()
    assert "overview.html" not in (root / f"reports/{YEAR}/{staying}index.html").read_text()
    rsmr("verify", "--data", root)


def test_it_is_verified_and_repaired_and_a_damaged_measure_fails_alone(root):
    before, workspace = (root / OVERVIEW).read_bytes(), opened(root)
    flip(root / OVERVIEW)
    assert "overview.html" in rsmr("verify", "--data", root, status=2).err
    assert "overview.html" in rsmr("withdraw", "--data", root, "--year", YEAR, "--measure", "twin", status=2).err
    (root / OVERVIEW).unlink()
    assert not is_report_current(workspace, YEAR, "mortality")
    flip(root / f"warehouse/measures/twin/hospital_ratings/year={YEAR}/data.parquet")
    write_year_report(workspace, YEAR)
    assert "twin is not shown" in (root / OVERVIEW).read_text()
    rsmr("verify", "--data", root, "--repair")
    assert (root / OVERVIEW).read_bytes() == before


@pytest.mark.slow
def test_writers_at_once_leave_the_shared_overview_suppressed_beside_the_private_one(root):
    before = embedded(root / OVERVIEW)
    add_settings(root, "[report]\nsuppress_up_to = 0\n")
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: write_year_report(opened(root), YEAR, measure_id=name), ("mortality", "twin")))
    private = root / f"unsuppressed/{YEAR}/overview.html"
    for name in ("of_mortality", "of_twin"):
        assert embedded(root / OVERVIEW)[name].equals(before[name])
        assert embedded(private)[name]["rate"].count() > before[name]["rate"].count()
    assert not private.stat().st_mode & 0o077


def compare(root, out, measures="mortality,twin", status=0):
    return rsmr("measures", "--data", root, "--compare", measures, "--year", YEAR, "--out", out, status=status)


def test_a_comparison_gives_each_change_but_none_that_rests_on_a_few_patients(root, tmp_path):
    first, second = (table(root, "hospital_ratings", own).set_index("hospital_id") for own in ("", "measures/twin/"))
    told = compare(root, tmp_path / "out").out
    strict = pd.read_csv(tmp_path / "out/report/compared_hospitals.csv", dtype={"hospital_id": str}, index_col=0)
    close = first.index[(first["volume"] - second["volume"]).abs().between(1, 10)]
    assert len(close) > 3 and strict.loc[close].filter(regex="^(rate|lower|upper|change)").isna().all(axis=None)
    assert "Share only one" not in told and "different index stays" in told
    assert "The periods differ" not in told and "The outcomes differ" not in told
    assert {*strict.select_dtypes("number").dropna(axis=1, how="all")} <= {
        *strict.filter(regex="^(rate|lower|upper|change)")
    }

    (root / "rsmr.toml").write_text(SETTINGS + SERIAL + "[report]\nsuppress_up_to = 0\n")
    told = compare(root, tmp_path / "out").out
    assert "Not for sharing" in told and not list(tmp_path.glob("out/report/*"))
    exact = pd.read_parquet(tmp_path / "out/compared_hospitals.parquet").set_index("hospital_id")
    assert exact["has_changed"].equals(first["category"] != second["category"])
    rated = exact["change"].dropna()
    np.testing.assert_allclose(rated, (second["rate"] - first["rate"])[rated.index], atol=0.001)
    assert len(rated) > 6 and rated.any()


def test_a_comparison_refuses_what_it_cannot_do(pair, tmp_path):
    (tmp_path / "compared_hospitals.csv").write_text("mine")
    assert "not replaced" in compare(pair.root, tmp_path, status=2).err
    assert "Write it elsewhere" in compare(pair.root, pair.root / "reports/new", status=2).err
    assert "mortality_hf year 2022 is not published" in compare(pair.root, tmp_path, "twin,mortality_hf", status=2).err
    assert "two different measures" in compare(pair.root, tmp_path, "twin,twin", status=2).err
