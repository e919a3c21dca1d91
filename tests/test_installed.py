"""Installed outside the checkout: from a wheel, and from a git URL."""

import json
import os
import subprocess
import sys
import sysconfig
import urllib.request
from pathlib import Path

import pandas as pd
import pytest

from tests.operations.folders import serving_ui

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


def assert_demo_and_ui_work(folder, environment):
    program, data, options = folder / "env/bin/rsmr", folder / "rsmr-data", {"cwd": folder, "env": environment}
    demo = subprocess.run([program, "demo"], capture_output=True, text=True, **options)
    assert demo.returncode == 0, demo.stderr
    assert " worse, " in demo.stdout and "rows in area_rates" in demo.stdout and "FAILED" not in demo.stdout
    ratings, outcomes = (
        pd.read_parquet(data / "warehouse" / name).set_index(["year", "hospital_id"])
        for name in ("hospital_ratings", "hospital_outcomes")
    )
    decisive = outcomes[outcomes["p_value"] < 1e-8]
    assert set(ratings["basis"]) == {"joint"} and len(decisive) >= 6
    assert ratings.loc[decisive.index, "category"].equals(decisive["category"])
    with serving_ui(data, program, **options) as address:
        query = json.dumps({"query": "{ assetNodes { assetKey { path } } }"}).encode()
        request = urllib.request.Request(f"{address}/graphql", query, {"Content-Type": "application/json"})
        assert b"hospital_rsmr" in urllib.request.urlopen(request).read()
        assert b"How hospitals compare" in urllib.request.urlopen(f"{address}/reports/2024/index.html").read()


def test_a_read_only_wheel_runs_the_demo_and_caches_its_kernels(tmp_path):
    subprocess.run([UV, "build", "--quiet", "--out-dir", tmp_path, ROOT], check=True)
    package = install(tmp_path / "env", *tmp_path.glob("*.whl"))
    # Root may write anywhere, so a file stands where each cache folder would go.
    for folder in {file.parent for file in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    assert_demo_and_ui_work(tmp_path, os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    assert list((tmp_path / "cache").rglob("*.nbc"))


@pytest.mark.slow
def test_a_git_url_runs_the_demo(tmp_path):
    install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    assert_demo_and_ui_work(tmp_path, os.environ)
