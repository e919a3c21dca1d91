"""The demo, and the package installed outside the checkout: from a wheel, and from a git URL."""

import subprocess
from pathlib import Path

import pandas as pd
import pytest

from tests.operations.folders import SETTINGS, assert_ui_works, serving_ui
from tests.operations.wheels import FEW_CLAIMS, ROOT, install
from tests.running import rsmr

pytestmark = pytest.mark.system


def assert_decisive_hospitals_are_rated(data):
    ratings, outcomes = (
        pd.read_parquet(data / "warehouse" / name).set_index(["year", "hospital_id"])
        for name in ("hospital_ratings", "hospital_outcomes")
    )
    decisive = outcomes[outcomes["p_value"] < 1e-8]
    assert set(ratings["basis"]) == {"joint"} and len(decisive) >= 6
    assert "not_rated" not in set(ratings["category"])
    assert ratings.loc[decisive.index, "category"].equals(decisive["category"])


def test_a_read_only_wheel_runs_a_year_and_caches_its_kernels(wheel, tmp_path):
    """operations/test_ui.py serves the UI from the same wheel."""
    (program, options), data = wheel, tmp_path / "data"
    simulate = [program, "simulate", "--data", data, "--claims", str(FEW_CLAIMS), "--years", "2024"]
    subprocess.run(simulate, check=True, **options)
    (data / "rsmr.toml").write_text(SETTINGS)
    subprocess.run([program, "run", "--data", data, "--year", "2024"], check=True, **options)
    assert "How hospitals compare" in (data / "reports/2024/index.html").read_text()
    assert list(Path(options["env"]["XDG_CACHE_HOME"]).rglob("*.nbc"))


@pytest.mark.slow
def test_a_git_url_runs_the_demo(tmp_path):
    install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    program, data = tmp_path / "env/bin/rsmr", tmp_path / "rsmr-data"
    run = subprocess.run([program, "demo"], capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert " worse, " in run.stdout and "rows in area_rates" in run.stdout and "FAILED" not in run.stdout
    assert_decisive_hospitals_are_rated(data)
    with serving_ui(data, program, cwd=tmp_path) as address:
        assert_ui_works(address, 2024)


def test_a_small_demo_rates_its_hospitals(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.cli.run.DEMO_YEARS", range(2024, 2025))
    monkeypatch.setattr("pipeline.cli.run.DEMO_CLAIMS", 20_000)
    assert " worse, " in rsmr("demo", "--data", tmp_path).out
    ratings = pd.read_parquet(tmp_path / "warehouse/hospital_ratings")
    assert set(ratings["basis"]) == {"joint"} and "not_rated" not in set(ratings["category"])
