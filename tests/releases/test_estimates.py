"""The cycle for one hospital's claims against CMS's coefficients, which are no file."""

import shutil

import pandas as pd
import pytest

from pipeline.settings.file import read_settings
from tests.measures.cases import A
from tests.measures.test_cms_model import own_claims, plain_ratio  # noqa: F401
from tests.measures.test_readmission import ACCEPT, YEAR
from tests.releases.conftest import page_data
from tests.running import rsmr, run_measure

MEASURE = "readmission_hf"
SETTINGS = f"[input]\naccept = {ACCEPT['accept']}\n[engine]\nthreads = 1\n[measures.{MEASURE}]\nyears = 1\n"


@pytest.mark.slow
def test_an_estimate_is_released_compared_and_made_again(own_claims, tmp_path):  # noqa: F811
    shutil.copytree(own_claims / "raw", (root := tmp_path / "data") / "raw")
    (root / "rsmr.toml").write_text(SETTINGS)
    settings = read_settings(root).model_dump(exclude_unset=True) | {"reference_model": "cms:2025"}
    releases, file = root / f"releases/{YEAR}", root / "raw/claims/inpatient.csv"
    for name, gone in (("preview", ""), ("final", "hf0.2")):
        pd.read_csv(file, dtype=str).query(f"CLM_ID != {gone!r}").to_csv(file, index=False)
        run_measure(root, MEASURE, YEAR, "", **settings)
        rsmr("release", "--data", root, "--year", YEAR, "--name", name)
    ratios = [plain_ratio("hf", 41, readmissions, "renal_failure") for readmissions in (12, 11)]
    told = " ".join(rsmr("diff", releases / "preview", releases / "final", "--out", tmp_path / "changes").out.split())
    assert f"estimate for {A} goes from {ratios[0]:.4f} to {ratios[1]:.4f}" in told
    first, second = (page_data(releases / name / f"report/{MEASURE}/index.html") for name in ("preview", "final"))
    assert first["hospitals"]["excess_ratio"].item() == round(ratios[0], 4)
    assert second["hospitals"][["observed", "excess_ratio"]].isna().all(axis=None)
    appendix = (releases / f"final/report/{MEASURE}/appendix.html").read_text()
    assert "was not fitted to these data" in appendix and "min_diagnosis_patients" not in appendix
    rsmr("reproduce", releases / "final")
