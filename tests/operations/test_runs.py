"""`rsmr run` over several years, through Dagster."""

import errno
import hashlib
import json
import re
import shutil
import subprocess

import dagster as dg
import duckdb
import pandas as pd
import pytest

from pipeline.assets.build import build_definitions
from pipeline.assets.instance import open_instance
from pipeline.assets.resources import DataFolder
from pipeline.engine.changes import changes
from pipeline.ingest.scanning import scan
from pipeline.progress import log
from pipeline.reference.tables import shipped
from pipeline.subjects import empty_years
from pipeline.warehouse import storage
from tests.operations.folders import RSMR, SERIAL, SETTINGS, small_folder
from tests.running import SUBJECTS, VIEWS, as_set, rsmr
from tests.snapshots import contents, differing, stamps, tables


@pytest.fixture(scope="module")
def backfill(tmp_path_factory):
    """Two years, after many without claims and two that they cover only as look-back."""
    root = small_folder(tmp_path_factory.mktemp("backfill"), range(2022, 2024), 6000, SETTINGS + SERIAL)
    return root, rsmr("run", "--data", root, "--year", "1900-2023")


@pytest.fixture
def root(backfill, tmp_path):
    return shutil.copytree(backfill[0], tmp_path / "data", ignore=shutil.ignore_patterns(".dagster"))


def redone(told):
    return {int(year) for year in re.findall(r"(?m)^(\d{4}): (?!report)\w+ \(", told.err)}


def edit_claims(file, change):
    change(pd.read_csv(file, dtype=str)).to_csv(file, index=False)


def test_an_unchanged_rerun_writes_nothing(backfill):
    root, first = backfill
    assert redone(first) - {2020, 2021} == {2022, 2023}
    before = stamps(root)
    assert not redone(rsmr("run", "--data", root, "--year", 2023))
    assert stamps(root) == before


def test_years_without_claims_are_named_and_not_run(backfill):
    root, told = backfill
    assert told.out.startswith("1900 to 2019: no result. The raw files hold nothing to work on.")
    assert min(folder.name for folder in (root / "warehouse/_staging").iterdir()) == "2020"


def test_a_year_is_empty_only_for_the_subjects_that_could_not_use_it(root):
    """The claims run from June 2020 to September 2023."""
    (root / "rsmr.toml").write_text("[measures.mortality_hf]\n")

    def used(*names):
        years = range(1990, 2030)
        return sorted({*years} - {*empty_years(DataFolder(path=str(root)).open(), years, names)})

    assert used("mortality") == used("monitoring") == [*range(2020, 2025)]
    assert used("mortality_hf") == [*range(2020, 2027)]
    assert used("population", "area") == [2022, 2023]  # They have results.
    for folder in ("ahrq", "census"):
        (root / "raw" / folder).mkdir(exist_ok=True)
        (root / "raw" / folder / "any.csv").touch()
    assert used("area") == [*range(2020, 2024)]
    assert used("population") == [*range(1995, 2030)]


def test_a_run_ends_with_each_years_answer_and_no_notes(backfill):
    root, told = backfill
    last = told.out.split("\n\n")[-1].splitlines()
    ratings = pd.read_parquet(root / "warehouse/hospital_ratings/year=2023")
    better, worse = ((ratings["category"] == name).sum() for name in ("better", "worse"))
    stays, rate = ratings["volume"].sum(), ratings["observed"].sum() / ratings["volume"].sum()
    assert last[0].startswith(f"Hospital mortality, 2023: {stays:,} index stays.") and f"{rate:.2%}" in last[0]
    assert last[1].startswith(f"  12 hospitals: {better} better, {worse} worse, ")
    assert last[-1] == f"Report: {root / 'reports/2023/index.html'}" and len(last) <= 12
    assert "Comorbidities come from" not in told.out


def test_a_corrected_file_redoes_the_years_it_touches(root, caplog, monkeypatch):
    """2020's claims are in the look-back of 2022, and out of 2023's reach."""
    edit_claims(root / "raw/claims/inpatient_2020.csv", lambda claims: claims.iloc[40:])
    before = tables(root / "warehouse")
    monkeypatch.setattr(log, "handlers", [caplog.handler])
    assert {year for year in (2022, 2023) if not as_set(root, year).was_fresh} == {2022}
    assert re.findall(r"Read (\S+):", caplog.text) == ["raw/claims/inpatient_2020.csv"]
    assert {name[-4:] for name in differing(tables(root / "warehouse"), before)} == {"2022"}


@pytest.mark.slow
def test_a_corrected_year_outdates_the_gate_of_the_next(root):
    """Enrolment in 2020 decides who is in the cohort of 2022, and is out of 2023's reach."""
    before = tables(root / "warehouse", 2022)
    edit_claims(root / "raw/claims/beneficiary_2020.csv", lambda people: people.iloc[40:])
    workspace = as_set(root, 2022).workspace
    assert "cohort_flow/year=2022" in differing(tables(root / "warehouse", 2022), before)
    causes = {step.name: change.words for step, change in changes(workspace, SUBJECTS["mortality"], 2023).items()}
    assert "checked against" in causes["cohort_quality"] and "cohort" not in causes


def test_the_sensor_asks_for_those_years_once_the_files_have_rested(root):
    edit_claims(root / "raw/claims/inpatient_2020.csv", lambda claims: claims.iloc[40:])
    data, cursor, asked = DataFolder(path=str(root)), None, []
    definitions = build_definitions(data)
    with open_instance(data.open()) as instance:
        for _ in range(4):
            with dg.build_sensor_context(
                instance, cursor, definitions=definitions, resources={"data": data}
            ) as context:
                tick = definitions.get_sensor_def("changed_files").evaluate_tick(context)
            cursor = tick.cursor
            asked.append([request.partition_key or request.job_name for request in tick.run_requests])
            if asked[-1] == ["read_raw_files"]:
                job = definitions.resolve_job_def("read_raw_files")
                job.execute_in_process(instance=instance, tags=tick.run_requests[0].tags)
    assert asked == [[], ["read_raw_files"], ["2022"], []]


@pytest.mark.slow
def test_a_year_whose_look_back_is_gone_stays_as_it_is(root):
    (root / "raw/claims/inpatient_2021.csv").unlink()
    before = contents(root, "warehouse/[a-z]*/**/*") | contents(root, "reports/**/*")
    told = rsmr("run", "--data", root, "--year", 2023, status=2)
    assert "year 2023 is kept as it is" in told.err and "raw/claims/inpatient_2021.csv" in told.err
    assert {name for name, stored in before.items() if (root / name).read_bytes() != stored} == set()
    assert json.loads((root / "warehouse/exports/year=2023/reference_model.json").read_text())["risk_factors"][
        "is_simulated"
    ]


@pytest.mark.slow
def test_the_report_follows_one_subject_when_the_other_fails(root):
    (root / "raw/ahrq").mkdir()
    (root / "raw/ahrq/lists.csv").write_text("no,such\nlayout,here\n")
    shutil.rmtree(root / "reports")
    assert "reports/2023/index.html" in rsmr("run", "--data", root, "--year", 2023, status=2).out
    assert (root / "reports/2023/index.html").is_file()


def test_a_year_without_data_is_reported_and_the_others_go_on(backfill):
    root, told = backfill
    assert "2021: no result. The claims cover it only as look-back" in told.out
    assert (root / "warehouse/hospital_rsmr/year=2022").is_dir()


@pytest.mark.slow
def test_a_years_own_rule_table_and_a_drifting_year(root):
    codes = pd.read_csv(shipped("hwm_icd_lists"), dtype=str)
    (root / "rules/2023").mkdir(parents=True)
    codes.iloc[1:].to_csv(root / "rules/2023/hwm_icd_lists.csv", index=False)
    claims = (root / "raw/claims").glob("inpatient_202[23].csv")
    for file in claims:
        edit_claims(file, lambda rows: rows[(rows["CLM_THRU_DT"] < "20220701") | (rows.index % 10 < 6)])
    (root / "rsmr.toml").write_text(SETTINGS + '[input]\naccept = ["thin_months"]\n')
    out = rsmr("run", "--data", root, "--year", 2023).out
    assert "! year_has_not_drifted: " in out.split("Hospital mortality, 2023")[1]
    origins = pd.read_parquet(root / "warehouse/rule_tables").query("origin != 'shipped'")
    assert origins[["origin", "year"]].to_numpy().tolist() == [["rules/2023/hwm_icd_lists.csv", 2023]]


def test_a_blocking_failure_leaves_the_last_good_result(root, monkeypatch):
    from pipeline import sql

    query_text, before = sql.query_text, tables(root / "warehouse")
    losing = f"FROM ({query_text('measures/judged_claims')}) LIMIT 100"
    monkeypatch.setattr(sql, "query_text", lambda name: losing if name.endswith("/judged_claims") else query_text(name))
    told = rsmr("run", "--data", root, "--year", 2023, "--measure", "mortality", "--force", status=1)
    assert "claims_add_up failed" in told.out
    assert not differing(tables(root / "warehouse"), before)


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_good_result_and_a_rerun_resumes(root, monkeypatch):
    (root / "rsmr.toml").write_text("seed = 1\n" + SETTINGS + SERIAL)
    before, link, calls = tables(root / "warehouse"), storage.link_or_copy, iter(range(1000))

    def filling_up(source, target):
        if next(calls) >= 12:
            raise OSError(errno.ENOSPC, "No space left on device")
        link(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(storage, "link_or_copy", filling_up)
        assert "No space left" in rsmr("run", "--data", root, "--year", 2023, status=1).err
    assert not differing(tables(root / "warehouse"), before)
    assert as_set(root, 2023).was_fresh
    assert "cohort/year=2023" in differing(tables(root / "warehouse"), before)


@pytest.mark.slow
def test_two_runs_of_one_year_at_once(root, backfill):
    shutil.rmtree(root / "warehouse")
    runs = [subprocess.Popen([RSMR, "run", "--data", root, "--year", "2023"], stdout=subprocess.DEVNULL) for _ in "ab"]
    assert [run.wait() for run in runs] == [0, 0]
    assert not differing(tables(root / "warehouse"), tables(backfill[0] / "warehouse", 2023))


def test_the_manifest_holds_hashes_settings_and_versions(backfill):
    root = backfill[0]
    manifest = json.loads((root / "warehouse/_manifests/mortality/2023.json").read_text())
    files = manifest["inputs"] | {f"warehouse/{key}": file["sha256"] for key, file in manifest["outputs"].items()}
    assert all(hashlib.sha256((root / name).read_bytes()).hexdigest() == sha for name, sha in files.items())
    assert "raw/claims/inpatient_2021.csv" in files and "raw/claims/inpatient_2020.csv" not in files
    assert (manifest["settings"]["intervals"]["draws"], manifest["versions"]["duckdb"]) == (40, duckdb.__version__)


def test_trends_and_views_span_the_years(backfill):
    with duckdb.connect(backfill[0] / "warehouse/warehouse.duckdb", read_only=True) as db:
        rates = "SELECT hospital_id, year, rsmr FROM {} ORDER BY ALL"
        assert db.sql(rates.format("hospital_trends")).fetchall() == db.sql(rates.format("hospital_rsmr")).fetchall()
        assert db.sql("SELECT list(year ORDER BY year) FROM national_trends").fetchall() == [([2022, 2023],)]


def test_no_patient_or_claim_is_named_in_logs_metadata_or_reports(backfill):
    root, told = backfill
    claims = pd.read_parquet(root / "warehouse/claim_dispositions")
    files = [
        *(root / ".dagster").rglob("*.db*"),
        *(root / "reports").rglob("*.html"),
        *root.glob("warehouse/_man*/*/*"),
    ]
    text = told.out + told.err + "".join(file.read_text(encoding="latin-1") for file in files)
    assert "hospital_rsmr" in text
    assert set(re.findall(r"\b\d{10,12}\b", text)).isdisjoint({*claims["claim_id"], *claims["patient_id"]})


def test_every_table_is_an_asset_with_a_description_schema_and_lineage(backfill):
    specs = build_definitions(DataFolder(path=str(backfill[0]))).resolve_all_asset_specs()
    assets = {spec.key.to_user_string(): spec for spec in specs}
    assert all(spec.description for spec in specs)
    assert sum(name.startswith("model_") and spec.group_name == "divisions" for name, spec in assets.items()) == 15
    columns = {view.table.name: view.table.names for view in VIEWS}
    columns["risk_factors"] += ["<risk_group>", "<element>"]
    for name, names in columns.items():
        assert [column.name for column in assets[name].metadata["dagster/column_schema"].columns] == names
    lineage = assets["hospital_rsmr"].metadata["dagster/column_lineage"].deps_by_column
    assert ("division_smrs", "smr") in [(dep.asset_key.to_user_string(), dep.column_name) for dep in lineage["rsmr"]]


def test_one_division_can_be_materialized_alone(root):
    (root / "rsmr.toml").write_text(SETTINGS + '[model]\nmethod = "laplace"\n')
    scan(DataFolder(path=str(root)).open())  # Notes that the copied raw files are the same.
    before, job = stamps(root), build_definitions(DataFolder(path=str(root))).resolve_job_def("whole_year")
    job.execute_in_process(partition_key="2023", asset_selection=[dg.AssetKey("model_nonsurgical_renal")])
    written = [name for name, stamp in stamps(root).items() if before.get(name) != stamp]
    assert written and all("model_nonsurgical_renal" in name for name in written)


def test_explain_a_claim_and_a_hospital(backfill, tmp_path):
    root = backfill[0]
    fates = pd.read_parquet(root / "warehouse/claim_dispositions/year=2023").groupby("disposition")["claim_id"].first()
    for fate in ("included", "age", "transfer_in", "not_selected"):
        assert fate in rsmr("explain", "--data", root, "--year", 2023, "--claim", fates[fate]).out
    rate = pd.read_parquet(root / "warehouse/hospital_rsmr/year=2023").nlargest(1, "volume").iloc[0]
    told = rsmr(
        "explain", "--data", root, "--year", 2023, "--hospital", rate["hospital_id"], "--stays", tmp_path / "s.csv"
    )
    assert f"{rate['rsmr']:.2%}" in told.out
    stays = pd.read_csv(tmp_path / "s.csv")
    assert len(stays) >= rate["volume"] and stays["died"].iloc[0] and stays["risk"].between(0, 1).all()
    assert "2023" in rsmr("explain", "--data", root, "--year", 2023, "--claim", "nope", status=2).err
