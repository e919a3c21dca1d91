"""A release of several measures, two of which have nearly the same cohort, and one a part of it."""

import pandas as pd
import pytest

from pipeline.report.writing import write_year_report
from pipeline.settings.file import read_settings
from tests.operations.folders import SERIAL, SETTINGS, YEAR, small_folder
from tests.releases.conftest import page_data
from tests.running import rsmr, run_measure

pytestmark = pytest.mark.slow
DECLARED = """name = "Own"
code = "OWN"
outcome = {{ event = "death", from = "admission", days = 30 }}
[cohort]
exclude = [{{ rule = "age", min = {}, max = {} }}]
[model]
terms = ["age"]
"""
MEASURES = ("first", "second", "within", "readmission_hwr")


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    tables = "".join(f"[measures.{name}]\n" for name in MEASURES) + "cohort.min_diagnosis_patients = 0\n"
    root = small_folder(tmp_path_factory.mktemp("measures"), range(YEAR, YEAR + 1), 6000, SETTINGS + SERIAL + tables)
    for name, *ages in (("first", 65, 94), ("second", 65, 93), ("within", 82, 94)):
        (root / "measures" / name).mkdir(parents=True)
        (root / "measures" / name / "measure.toml").write_text(DECLARED.format(*ages))
    for name in MEASURES:
        result = run_measure(root, name, YEAR, through="", **read_settings(root).model_dump(exclude_unset=True))
        write_year_report(result.workspace, YEAR, measure_id=name)
    rsmr("release", "--data", root, "--year", YEAR, "--name", "preview")
    return root


@pytest.mark.parametrize("folder", [f"reports/{YEAR}", f"releases/{YEAR}/preview/report"])
def test_two_measures_with_nearly_one_cohort_cannot_be_subtracted(root, folder):
    exact = [
        pd.read_parquet(root / f"warehouse/measures/{name}/hospital_ratings/year={YEAR}").set_index("hospital_id")
        for name in MEASURES[:2]
    ]
    is_close = (exact[0]["volume"] - exact[1]["volume"]).between(1, 10)
    first, second = (
        page_data(root / folder / name / "index.html")["hospitals"].set_index("hospital_id") for name in MEASURES[:2]
    )
    assert first.loc[is_close, "observed"].count() > 1
    assert second.loc[is_close, ["volume", "observed", "rate"]].isna().all(axis=None)
    overview = page_data(root / folder / "overview.html")
    assert overview["of_second"]["rate"].set_axis(overview["hospitals"]["hospital_id"]).loc[is_close].isna().all()


def test_a_measure_within_another_cannot_be_subtracted_from_it(root):
    whole, part = (page_data(root / f"reports/{YEAR}/{name}/index.html")["hospitals"] for name in ("first", "within"))
    exact = pd.read_parquet(root / f"warehouse/measures/within/hospital_ratings/year={YEAR}")
    rows = whole.merge(exact, on="hospital_id", suffixes=("", "_exact")).merge(
        part, on="hospital_id", suffixes=("", "_part")
    )
    assert exact["volume"].sum() < whole["volume"].sum() / 2 and rows["observed_part"].count() > 1
    is_close = (rows["observed"] - rows["observed_exact"]).between(1, 10) & (rows["observed_exact"] > 10)
    assert is_close.any() and rows.loc[is_close, "observed_part"].isna().all()


def test_every_measure_is_frozen_and_made_again(root, tmp_path):
    release = root / f"releases/{YEAR}/preview"
    assert {file.parent.name for file in release.glob("report/*/appendix.html")} == {*MEASURES}
    assert "readmissions" in pd.read_csv(release / "tables/readmission_hwr/division_models.csv")
    assert "Death " not in (release / "report/readmission_hwr/appendix.html").read_text()
    rsmr("reproduce", release)
    rsmr("explain", "--data", root, "--year", YEAR, "--all-hospitals", "--packet", tmp_path)
    abouts = [pd.read_excel(file, index_col=0)["This packet"] for file in (tmp_path / "560001").iterdir()]
    assert [about["Release"][:16] for about in abouts] == ["Release preview,"] * 4
