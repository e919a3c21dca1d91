"""The demo, and the package installed outside the checkout: from a wheel, and from a git URL."""

import subprocess

import pandas as pd
import pytest

from pipeline.paths import PACKAGE_DIR, REFERENCE_DIR, SQL_DIR
from pipeline.warehouse.files import file_hash, visible_files
from tests.operations.folders import YEAR, assert_ui_works, serving_ui, small_folder
from tests.operations.wheels import FEW_CLAIMS, ROOT, install
from tests.running import rsmr

pytestmark = pytest.mark.system


def assert_decisive_hospitals_are_rated(data):
    ratings, outcomes = (
        pd.read_parquet(data / "warehouse" / name).set_index(["year", "hospital_id"])
        for name in ("hospital_ratings", "hospital_outcomes")
    )
    decisive = outcomes[outcomes["p_value"] < 1e-3]
    assert set(ratings["basis"]) == {"joint"} and len(decisive) >= 6
    assert "not_rated" not in set(ratings["category"])
    assert ratings.loc[decisive.index, "category"].equals(decisive["category"])


def test_the_wheel_holds_every_module(wheel):
    (package,) = wheel[0].parents[1].glob("lib/python*/site-packages/pipeline")
    found, expected = ({file.relative_to(top) for file in top.rglob("*.py")} for top in (package, ROOT / "pipeline"))
    assert found == expected


def test_the_wheel_holds_every_query_table_and_part_of_the_page(wheel):
    (package,) = wheel[0].parents[1].glob("lib/python*/site-packages/pipeline")
    folders = (SQL_DIR, REFERENCE_DIR, PACKAGE_DIR / "report/web")
    expected = {file: file_hash(file) for folder in folders for file in visible_files(folder)}
    found = set(map(file_hash, visible_files(package)))
    assert expected and [file for file, sha256 in expected.items() if sha256 not in found] == []


def test_the_wheel_takes_claims_through_the_gate(tmp_path, wheel):
    program, options = wheel
    check = [program, "check", "--data", small_folder(tmp_path, [YEAR], FEW_CLAIMS), "--year", str(YEAR)]
    run = subprocess.run(check, capture_output=True, text=True, **options)
    assert run.returncode == 0 and "CCW/RIF inpatient claims" in run.stdout, run.stderr


@pytest.mark.slow
def test_a_git_url_runs_the_demo(tmp_path):
    install(tmp_path / "env", f"git+{ROOT.as_uri()}")
    program, data = tmp_path / "env/bin/rsmr", tmp_path / "rsmr-data"
    run = subprocess.run([program, "demo"], capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stderr
    assert " worse, " in run.stdout and "2023/area/index.html" in run.stdout and "FAILED" not in run.stdout
    assert_decisive_hospitals_are_rated(data)
    with serving_ui(data, program, cwd=tmp_path) as address:
        assert_ui_works(address, 2024)


def test_a_small_demo_rates_its_hospitals(tmp_path, monkeypatch):
    monkeypatch.setattr("pipeline.cli.run.DEMO_YEARS", range(2024, 2025))
    monkeypatch.setattr("pipeline.cli.run.DEMO_CLAIMS", 12_000)
    monkeypatch.setattr("pipeline.cli.run.DEMO_HOSPITALS", 8)
    assert " worse, " in rsmr("demo", "--data", tmp_path).out
    ratings = pd.read_parquet(tmp_path / "warehouse/hospital_ratings")
    assert set(ratings["basis"]) == {"joint"} and "not_rated" not in set(ratings["category"])
