"""The demo, and the package installed outside the checkout: from a wheel, and from a git URL."""

import json
import os
import subprocess
import sys
import sysconfig
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

from pipeline.cli import demo
from tests.operations.folders import SETTINGS, serving_ui
from tests.running import rsmr

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[1]
UV = Path(sys.executable).with_name("uv")


def install(folder, source):
    """Into a new environment, which borrows this one's libraries but not its editable package."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    command = [UV, "pip", "install", "--quiet", "--no-deps", "--python", folder / "bin/python", source]
    subprocess.run(command, cwd=folder, check=True)
    (packages,) = folder.glob("lib/python*/site-packages")
    (packages / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    return packages / "pipeline"


def assert_ui_works(data, program, **options):
    with serving_ui(data, program, **options) as address:
        query = json.dumps({"query": "{ assetNodes { assetKey { path } } }"}).encode()
        request = urllib.request.Request(f"{address}/graphql", query, {"Content-Type": "application/json"})
        assert b"hospital_rsmr" in urllib.request.urlopen(request).read()
        assert b"How hospitals compare" in urllib.request.urlopen(f"{address}/reports/2024/index.html").read()


def assert_decisive_hospitals_are_rated(data):
    ratings, outcomes = (
        pd.read_parquet(data / "warehouse" / name).set_index(["year", "hospital_id"])
        for name in ("hospital_ratings", "hospital_outcomes")
    )
    decisive = outcomes[outcomes["p_value"] < 1e-8]
    assert set(ratings["basis"]) == {"joint"} and len(decisive) >= 6
    assert "not_rated" not in set(ratings["category"])
    assert ratings.loc[decisive.index, "category"].equals(decisive["category"])


def test_a_read_only_wheel_runs_a_year_and_caches_its_kernels(tmp_path):
    subprocess.run([UV, "build", "--quiet", "--out-dir", tmp_path, ROOT], check=True)
    package = install(tmp_path / "env", *tmp_path.glob("*.whl"))
    # Root may write anywhere, so a file stands where each cache folder would go.
    for folder in {file.parent for file in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    program, data = tmp_path / "env/bin/rsmr", tmp_path / "data"
    options = {"cwd": tmp_path, "env": os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")}}
    # Too few deaths for a model, which spares compiling the sampler.
    subprocess.run([program, "simulate", "--data", data, "--claims", "800", "--years", "2024"], check=True, **options)
    (data / "rsmr.toml").write_text(SETTINGS)
    subprocess.run([program, "run", "--data", data, "--year", "2024"], check=True, **options)
    assert_ui_works(data, program, **options)
    assert list((tmp_path / "cache").rglob("*.nbc"))


@pytest.mark.slow
def test_a_git_url_runs_the_demo(tmp_path):
    install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    program, data = tmp_path / "env/bin/rsmr", tmp_path / "rsmr-data"
    run = subprocess.run([program, "demo"], capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert " worse, " in run.stdout and "rows in area_rates" in run.stdout and "FAILED" not in run.stdout
    assert_decisive_hospitals_are_rated(data)
    assert_ui_works(data, program, cwd=tmp_path)


def test_a_small_demo_rates_its_hospitals(tmp_path, monkeypatch):
    monkeypatch.setattr(demo, "YEARS", range(2024, 2025))
    monkeypatch.setattr(demo, "CLAIMS", 20_000)
    assert " worse, " in rsmr("demo", "--data", tmp_path).out
    ratings = pd.read_parquet(tmp_path / "warehouse/hospital_ratings")
    assert set(ratings["basis"]) == {"joint"} and "not_rated" not in set(ratings["category"])
