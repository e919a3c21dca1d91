"""A published year stays unless a run asks to replace it. `study` is the year that the first release published."""

import gzip
import json
import shutil
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from pipeline.assets import automation
from pipeline.assets.automation import years_to_refresh
from pipeline.assets.build import build_definitions
from pipeline.assets.resources import DataFolder
from pipeline.engine.runner import run_steps
from pipeline.engine.step import Step
from pipeline.errors import InputError, KeptError
from pipeline.ingest.scanning import scan, write_file_tables
from pipeline.keeping import publish_year, why_kept
from pipeline.measures.results import Terms
from pipeline.schema import Column, Table
from pipeline.settings import Settings
from pipeline.subjects import refresh_views
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from tests.running import SUBJECTS, rsmr
from tests.snapshots import contents, differing, tables

YEAR = 2022
MODEL = f"warehouse/exports/year={YEAR}/reference_model.json"


def opened(root, **settings):
    return Workspace.open(root, Settings(**settings))


def unpacked(folder):
    shutil.unpack_archive(Path(__file__).parents[1] / "released/format_1.tar.xz", folder, filter="data")
    return folder / "study"


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    root = unpacked(tmp_path_factory.mktemp("stored"))
    scan(DataFolder(path=str(root)).open())
    return root


@pytest.fixture
def study(scanned, tmp_path):
    return shutil.copytree(scanned, tmp_path / "study", ignore=shutil.ignore_patterns(".dagster", "_staging"))


def rescanned(root):
    scan(workspace := DataFolder(path=str(root)).open())
    return workspace


def taken(claims, name="inpatient_2021.csv"):
    rows = pd.read_csv(claims / name, dtype=str)
    (claims / name).unlink()
    return rows


def packed(claims):
    (claims / "all.csv.gz").write_bytes(gzip.compress(taken(claims).iloc[30:].to_csv(index=False).encode()))


def halved(claims, halves=(0, 1)):
    rows = taken(claims)
    for half in halves:
        rows.iloc[half::2].to_csv(claims / f"half_{half}.csv", index=False)


def rolled_forward(claims):
    rows = taken(claims)
    later = rows.assign(
        **{name: rows[name].str.replace("^2021", "2022", regex=True) for name in rows.filter(like="_DT")}
    )
    later.to_csv(claims / "late.csv", index=False)


def trimmed(claims):
    taken(claims).query("CLM_THRU_DT >= '20210701'").to_csv(claims / "inpatient_2021.csv", index=False)


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda claims: (claims / "hospice_2021.csv").rename(claims / "other.csv"), None),
        (packed, None),
        (halved, None),
        (lambda claims: taken(claims).iloc[::2].to_csv(claims / "inpatient_2021.csv", index=False), None),
        (lambda claims: taken(claims, "beneficiary_2020.csv"), "beneficiary_2020.csv"),
        (lambda claims: taken(claims, "hospice_2021.csv"), "hospice_2021.csv"),
        (lambda claims: halved(claims, [0]), "inpatient_2021.csv"),
        (rolled_forward, "inpatient_2021.csv"),
        (trimmed, "inpatient_2021.csv"),
    ],
)
def test_a_file_is_lost_only_if_nothing_makes_up_its_rows(study, change, lost):
    change(study / "raw/claims")
    why = why_kept(rescanned(study), "mortality", YEAR)
    assert f"in their place: raw/claims/{lost}. " in why if lost else not why


def test_a_published_year_keeps_its_rejects_when_their_files_go(tmp_path):
    root = unpacked(tmp_path)
    for file in root.glob("raw/claims/*"):
        file.unlink()
    before, rejects = contents(root / "warehouse", "r[ae][wj]*/*"), pd.read_parquet(root / "warehouse/rejects")
    workspace = rescanned(root)
    assert len(before) == 2 and contents(root / "warehouse", "r[ae][wj]*/*") == before
    assert not list(root.glob("warehouse/_parsed/*/*-claims.parquet"))
    write_file_tables(workspace)
    kept = pd.read_parquet(root / "warehouse/rejects")
    assert len(rejects) and sorted(kept[list(rejects)].values.tolist()) == sorted(rejects.values.tolist())
    inputs = published.manifest(workspace, "mortality", YEAR)["inputs"]
    assert kept["sha256"].equals(kept["source_file"].map(inputs))


def test_the_sensor_leaves_a_year_whose_files_are_gone(study, monkeypatch):
    monkeypatch.setattr(automation, "subjects", lambda *_: {"mortality": SUBJECTS["mortality"]})
    assert YEAR in years_to_refresh(rescanned(study))
    taken(study / "raw/claims", "beneficiary_2020.csv")
    assert YEAR not in years_to_refresh(rescanned(study))


@pytest.mark.slow
def test_the_command_and_the_ui_replace_only_on_request(study):
    before, model = tables(study / "warehouse"), (study / MODEL).read_bytes()
    shutil.copyfile(study / MODEL, study / "national.json")
    scoring = ["run", "--data", study, "--year", YEAR, "--reference", study / "national.json"]
    assert "has models of its own" in rsmr(*scoring, status=2).err
    assert "hospital_rsmr/year=2022" not in differing(tables(study / "warehouse"), before)
    assert "saved model's" in rsmr(*scoring, "--replace").out and (study / MODEL).read_bytes() == model

    job = build_definitions(DataFolder(path=str(study))).resolve_job_def("mortality_year")
    for replace in (False, True):
        config = {"resources": {"data": {"config": {"path": str(study), "replace": replace}}}}
        checks = job.execute_in_process(config, partition_key=str(YEAR)).get_asset_check_evaluations()
        assert [check.passed for check in checks if check.check_name == "nothing_is_lost"] == [replace]
        assert published.manifest(opened(study), "mortality", YEAR)["facts"]["is_scored_against_reference"] != replace


COUNTS = Table("population", "A row for each word of the files.", (), (Column("word", "VARCHAR", "A word."),))


def _files(workspace):
    saved = [workspace.root / name for name in [workspace.settings.reference_model] if name]
    return [*workspace.raw_files("census"), *saved]


def _count(context):
    words = " ".join(file.read_text() for file in context.workspace.raw_files("census")).split()
    context.write_frame(COUNTS, pd.DataFrame({"word": words}))
    fills = dict.fromkeys({"sodium", "wbc"} & {*words}, 1)
    context.give(Terms(measure="hybrid" if "labs" in words else "claims_only", covariates=[], fill_values=fills))
    if not context.settings.reference_model:
        (context.folder / "reference_model.json").write_text(json.dumps({"risk_factors": {"year": int(words[0])}}))


@pytest.fixture
def small(tmp_path):
    """Publishes a subject of one step, after writing files or (given None) removing them."""
    sources = lambda workspace, year: workspace.hashes(_files(workspace))  # noqa: E731
    step = Step("count", "small", _count, (COUNTS,), sources=sources, exports=("reference_model.json",), facts=(Terms,))
    (tmp_path / "raw/census").mkdir(parents=True)
    for name in "xy":
        (tmp_path / f"{name}.json").write_text(name)

    def run(files, model="", replace=False):
        for name, text in files.items():
            file = tmp_path / "raw/census" / name
            file.write_text(text) if text else file.unlink()
        run_steps(workspace := opened(tmp_path, reference_model=model), [step], YEAR)
        publish_year(workspace, [step], YEAR, replace)
        return published.frame(workspace, COUNTS.name, YEAR)["word"].tolist()

    return run


@pytest.mark.parametrize(
    ("first_model", "files", "model", "why"),
    [
        ("", {"b": None}, "", "raw/census/b"),
        ("", {"b": None, "c": "one"}, "", "raw/census/b"),
        ("", {"c": "labs"}, "", "measure would change from claims_only to hybrid"),
        ("", {"c": ",Simulated,"}, "", "Simulated files would take the place"),
        ("", {}, "x.json", "has models of its own"),
        ("x.json", {}, "", "would be fitted instead"),
        ("x.json", {}, "y.json", "against another"),
    ],
)
def test_only_a_request_drops_a_file_or_changes_measure_or_model(small, tmp_path, first_model, files, model, why):
    small({"a": "2022", "b": "one two"}, first_model)
    stored = lambda: contents(tmp_path / "warehouse", "[!_]*/**/*") | contents(tmp_path, "*/_manifests/*/*")  # noqa: E731
    before = stored()
    with pytest.raises(KeptError, match=why):
        small(files, model)
    assert stored() == before
    small({}, model, replace=True)
    assert stored() != before and (tmp_path / MODEL).is_file() == (not first_model or not model)


def test_a_year_keeps_its_clinical_elements(small):
    small({"a": "2022 sodium"})
    small({"a": "2022 sodium wbc"})
    with pytest.raises(KeptError, match="would lose the clinical values wbc"):
        small({"a": "2022 sodium"})


def test_a_newer_file_takes_an_older_ones_place(small):
    small({"a": "2022", "b": "one two"})
    assert small({"b": None, "c": "three four"}) == ["2022", "three", "four"]


def test_an_export_that_was_fitted_to_another_year_goes(small, tmp_path):
    small({"a": "2021"})
    small({}, "x.json", replace=True)
    assert not (tmp_path / MODEL).exists()


@pytest.mark.parametrize("left", ["files", "results", "model"])
def test_real_claims_never_join_simulated_files_or_results(study, left):
    rows = pd.read_csv(study / "raw/claims/inpatient_2022.csv", dtype=str, nrows=50)
    rows.to_parquet(study / "raw/claims/converted.parquet")
    workspace = rescanned(study)
    if left != "results":
        shutil.rmtree(study / "warehouse/_manifests")
    else:
        (study / ".simulated").write_text(" ".join(published.manifest(workspace, "mortality", YEAR)["inputs"].values()))
    for file in study.glob("raw/claims/*") if left != "files" else ():
        file.unlink()
    if left == "model":
        (study / "model.json").write_text('{"risk_factors": {"is_simulated": true}}')
        (study / "rsmr.toml").write_text('reference_model = "model.json"')
    rows.assign(BENE_ID="P" + rows["BENE_ID"], CLM_ID=rows.index).to_csv(study / "raw/claims/ours.csv", index=False)
    with pytest.raises(InputError, match=r"ours\.csv: these claims are not the simulator's"):
        rescanned(study)


@pytest.mark.parametrize("command", [["demo"], ["simulate", "--claims", 100, "--years", YEAR]])
def test_a_simulation_leaves_others_results_alone(study, command):
    for file in (*study.glob("raw/*/*"), study / "hospitals.csv", study / "rsmr.toml"):
        file.unlink()
    before = contents(study)
    assert "is published here" in rsmr(*command, "--data", study, status=2).err
    assert contents(study) == before


def test_a_database_answers_from_its_own_folder_or_not_at_all(study, tmp_path):
    refresh_views(opened(study))
    query, table = "SELECT count(*) FROM hospital_rsmr", "hospital_rsmr/year=2022/data.parquet"
    copy = shutil.copytree(study / "warehouse", tmp_path / "it's [a] copy")
    pd.read_parquet(copy / table, partitioning=None).head(3).to_parquet(copy / table)
    for folder, rows in ((copy, 3), (study / "warehouse", 8)):
        with duckdb.connect(folder / "warehouse.duckdb", read_only=True) as db:
            assert db.sql(query).fetchall() == [(rows,)]
    with duckdb.connect(copy / "warehouse.duckdb", read_only=True) as db:
        db.execute("SET temp_directory = ''")
        with pytest.raises(duckdb.Error, match="copied or moved"):
            db.sql(query).fetchall()
    with duckdb.connect() as db:
        db.execute(f"ATTACH '{study}/warehouse/warehouse.duckdb' AS original (READ_ONLY)")
        assert db.sql("SELECT count(*) FROM original.hospital_rsmr").fetchall() == [(8,)]
        db.execute(f"ATTACH '{tmp_path}/it''s [a] copy/warehouse.duckdb' AS frozen (READ_ONLY)")
        with pytest.raises(duckdb.Error, match="copied or moved"):
            db.sql("FROM frozen.hospital_rsmr LIMIT 1").fetchall()
