import shutil

import pandas as pd
import pytest

from tests.area.conftest import state  # noqa: F401
from tests.area.state import YEARS, heart_failures, run
from tests.running import rsmr

pytestmark = pytest.mark.slow
BEFORE, YEAR = YEARS


@pytest.fixture
def root(state, tmp_path):  # noqa: F811
    return shutil.copytree(state.workspace.root, tmp_path / "state")


def release(root, year, name):
    """Returns its workbook's sheets."""
    rsmr("release", "--data", root, "--year", year, "--name", name)
    return pd.read_excel(root / f"releases/{year}/{name}/report/area/results.xlsx", None)


def correct(root, year):
    """One case of heart failure turns out to be none."""
    (file,), case = root.glob(f"raw/claims/*{year}*"), heart_failures(year).iloc[0]
    rows = pd.read_csv(file, dtype=str)
    rows.assign(DX1=rows["DX1"].mask(rows["Id"] == case["Id"], "R55")).to_csv(file, index=False)
    for later in range(year, YEAR + 1):
        run(root, later)


def assert_nothing_to_subtract(first, second, sheets):
    for before, after in ((first[name]["Cases"], second[name]["Cases"]) for name in sheets):
        assert not (after - before).fillna(0).any() and 0 < after.count() < before.count()


def test_area_rates_are_frozen_and_a_corrected_discharge_cannot_be_subtracted(root):
    preview = release(root, YEAR, "preview")
    correct(root, YEAR)
    assert_nothing_to_subtract(preview, release(root, YEAR, "final"), ("Rates", "Strata"))
    assert "Release final, " in (root / f"releases/{YEAR}/final/report/area/index.html").read_text()
    rsmr("reproduce", root / f"releases/{YEAR}/final")


def test_a_later_years_trend_cannot_be_subtracted_from_an_earlier_years_release(root):
    draft = pd.read_excel(root / f"reports/{YEAR}/area/results.xlsx", None)
    release(root, BEFORE, "final")
    correct(root, BEFORE)
    final = release(root, YEAR, "final")
    assert_nothing_to_subtract(draft, final, ("Years", "Pooled rates"))
    assert final["Rates"]["Cases"].equals(draft["Rates"]["Cases"])
