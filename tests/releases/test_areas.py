import shutil

import pandas as pd
import pytest

from tests.area.conftest import state  # noqa: F401
from tests.area.state import YEARS, heart_failures, run
from tests.running import rsmr

YEAR = YEARS[-1]


@pytest.mark.slow
def test_area_rates_are_frozen_and_a_corrected_discharge_cannot_be_subtracted(state, tmp_path):  # noqa: F811
    root = shutil.copytree(state.workspace.root, tmp_path / "state")
    rsmr("release", "--data", root, "--year", YEAR, "--name", "preview")
    (file,), case = root.glob(f"raw/claims/*{YEAR}*"), heart_failures(YEAR).iloc[0]
    rows = pd.read_csv(file, dtype=str)
    rows.assign(DX1=rows["DX1"].mask(rows["Id"] == case["Id"], "R55")).to_csv(file, index=False)
    run(root, YEAR)
    rsmr("release", "--data", root, "--year", YEAR, "--name", "final")
    for name in ("Rates", "Strata"):
        first, second = (
            pd.read_excel(root / f"releases/{YEAR}/{release}/report/area/results.xlsx", name)["Cases"]
            for release in ("preview", "final")
        )
        assert not (second - first).fillna(0).any() and 0 < second.count() < first.count()
    assert "Release final, " in (root / f"releases/{YEAR}/final/report/area/index.html").read_text()
    rsmr("reproduce", root / f"releases/{YEAR}/final")
