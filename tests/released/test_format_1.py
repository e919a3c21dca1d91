"""format_1.tar.xz holds simulated claims, with the warehouse and run history that 5ac80c0 made of them."""

import json
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from pipeline.assets.instance import open_instance
from pipeline.measures.rates import published_ratings
from pipeline.measures.trends import write_trends
from pipeline.report.writing import write_year_report
from pipeline.settings.file import read_settings
from pipeline.subjects import refresh_views
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from tests.operations.folders import SERIAL
from tests.packets import check_arithmetic, packet_of
from tests.running import Result, rsmr
from tests.snapshots import differing, tables

YEAR = 2022
COLUMNS = ["claim_id", "hospital_id", "died"]


def unpacked(folder):
    shutil.unpack_archive(Path(__file__).with_name("format_1.tar.xz"), folder, filter="data")
    with (folder / "study/rsmr.toml").open("a") as settings:
        settings.write(SERIAL)
    return folder / "study"


@pytest.fixture
def root(tmp_path):
    return unpacked(tmp_path)


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    root = unpacked(tmp_path_factory.mktemp("rerun"))
    rsmr("run", "--data", root, "--year", YEAR)
    return root


def stored(root, table):
    return pd.read_parquet(root / f"warehouse/{table}/year={YEAR}/data.parquet", partitioning=None)


def test_it_opens_whole_and_unchanged(root):
    before, workspace = tables(root / "warehouse"), Workspace.open(root, read_settings(root))
    assert published.years(workspace) == [YEAR]
    assert write_trends(workspace, "mortality")["hospital_trends"] == 8
    ratings, rates = (
        published_ratings(workspace, published.manifest(workspace, "mortality", YEAR)),
        stored(root, "hospital_rsmr"),
    )
    assert (
        ratings[["rate", "lower", "category"]].values.tolist() == rates[["rsmr", "lower", "category"]].values.tolist()
    )
    with duckdb.connect(refresh_views(workspace)[0], read_only=True) as db:
        for name, table in before.items():
            assert db.sql(f"SELECT count(*) FROM {name.partition('/')[0]}").fetchall() == [(len(table),)]
    page = write_year_report(workspace, YEAR).read_text()
    assert f"{len(stored(root, 'cohort')):,}" in page and 'href="area/index.html"' in page
    assert (root / f"reports/{YEAR}/area/index.html").is_file()
    assert page.count("[withheld] of [withheld] rows cannot be used") == page.count("rows cannot be used") > 0
    with open_instance(workspace) as instance:
        assert [run.is_success for run in instance.get_runs()] == [True]
    assert differing(tables(root / "warehouse"), before) == []


def test_it_explains_every_kind_of_claim_and_a_hospital(root):
    claims = stored(root, "claim_dispositions").drop_duplicates("claim_id", keep=False)
    for claim in claims.drop_duplicates("disposition").itertuples():
        assert claim.disposition in rsmr("explain", "--data", root, "--year", YEAR, "--claim", claim.claim_id).out
    hospital = stored(root, "hospital_rsmr").nlargest(1, "volume").iloc[0]
    told = rsmr("explain", "--data", root, "--year", YEAR, "--hospital", hospital.hospital_id).out
    assert f"RSMR {hospital.rsmr:.2%}" in told


def assert_same_cohort(old, new, stays):
    """A death in hospital without a date used to be left out. Now it may be its patient's index stay."""
    undated = stays.query("discharge_status == '20' and death_date.isna()")
    added = new[~new["claim_id"].isin(old["claim_id"])]
    assert len(added) and added["died"].all() and added["claim_id"].isin(undated["claim_id"]).all()
    same = (rows[~rows["patient_id"].isin(added["patient_id"])][COLUMNS].reset_index(drop=True) for rows in (old, new))
    pd.testing.assert_frame_equal(*same, check_dtype=False)


def test_it_reruns_to_the_same_cohort(root, rerun):
    manifest = json.loads((rerun / f"warehouse/_manifests/mortality/{YEAR}.json").read_text())
    assert manifest["facts"]["index_stays"] == len(stored(rerun, "cohort"))
    page = (rerun / f"reports/{YEAR}/index.html").read_text()
    assert "[withheld] of 903 rows cannot be used: PRVDR_NUM is blank ([withheld], first on line 582)" in page
    assert_same_cohort(stored(root, "cohort"), stored(rerun, "cohort"), stored(root, "stays"))


def test_its_saved_model_scores(root, rerun, tmp_path):
    before = stored(root, "hospital_rsmr").set_index("hospital_id")
    cohort, stays = stored(root, "cohort"), stored(root, "stays")
    model = root / f"warehouse/exports/year={YEAR}/reference_model.json"
    root = shutil.copytree(rerun, tmp_path / "scored")
    shutil.copyfile(model, root / "model.json")
    settings = read_settings(root).model_dump() | {"reference_model": "model.json", "model": {"events_per_term": 0}}
    result = Result(root, YEAR, **settings)
    scored = result["hospital_rsmr"].set_index("hospital_id")
    assert_same_cohort(cohort, result["cohort"], stays)
    assert scored["volume"].to_dict() == result["cohort"]["hospital_id"].value_counts().to_dict()
    # The code lists have changed since, so a hospital keeps its verdict or gets none.
    is_rated = scored["category"] != "not_rated"
    assert is_rated.any() and not is_rated.all() and "Export the model again" in result.notes
    pd.testing.assert_series_equal(scored["category"][is_rated], before["category"][is_rated])
    assert scored["rsmr"].notna().equals(is_rated)
    for name in ("hospital_ratings", "hospital_rsmr_joint", "hospital_outcomes"):
        assert (result[name]["category"] != "not_rated").tolist() == is_rated.tolist()

    rated, unrated = (scored["volume"][rows].idxmin() for rows in (is_rated, ~is_rated))
    sheets, told = packet_of(root, YEAR, rated, root / "rated")
    check_arithmetic(sheets, result.__getitem__, rated)
    assert "scored against a saved model" in told
    sheets, told = packet_of(root, YEAR, unrated, root / "unrated")
    about = sheets["About"].set_index("About")["This packet"]
    assert about["Result"] == "Not rated." and "Export the model again" in " ".join(about) and "%" not in told
    assert not {"Rating", "Divisions", "Rate", "Predicted risk"} & {*sheets, *about.index, *sheets["Index stays"]}
