"""What Dagster says of each asset, year and check, asked through the API that its UI uses."""

import asyncio
import logging
import re
import shutil
import socket
import sys
from contextlib import contextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import dagster as dg
import pandas as pd
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest
from dagster._utils.schedules import schedule_execution_time_iterator

from pipeline.assets import instance as instances
from pipeline.assets.build import build_definitions
from pipeline.assets.instance import close_dead_runs, open_instance
from pipeline.assets.resources import DataFolder
from pipeline.paths import PACKAGE_DIR
from pipeline.reference.tables import shipped
from pipeline.warehouse.files import file_hash
from tests.operations.folders import BOOTSTRAP, YEAR
from tests.running import rsmr

MANIFEST = "mortality_manifest"
WATCHED = (
    *("raw_files", "rule_tables", "linked_stays", "claims", "stays", "claim_dispositions", "cohort", "clinical_values"),
    *("risk_factors", "model_nonsurgical_renal", "coefficients", "hospital_rsmr", "saved_model", MANIFEST, "report"),
)
QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@contextmanager
def opened(root):
    data = DataFolder(path=str(root))
    definitions = build_definitions(data)
    with open_instance(data.open()) as instance:
        yield SimpleNamespace(root=root, data=data, definitions=definitions, instance=instance)


@pytest.fixture(scope="module")
def backfilled(published_year, tmp_path_factory):
    """A real year, and after it one without data."""
    root = shutil.copytree(published_year, tmp_path_factory.mktemp("statuses") / "data")
    rsmr("run", "--data", root, "--year", YEAR)
    rsmr("run", "--data", root, "--year", YEAR + 5, status=2)
    return root


@pytest.fixture
def ui(backfilled, tmp_path):
    with opened(shutil.copytree(backfilled, tmp_path / "data")) as ui:
        yield ui


def materialize(ui, *names, year=YEAR):
    job = ui.definitions.resolve_job_def("whole_year")
    selection = [dg.AssetKey(name) for name in names] or None
    return job.execute_in_process(QUIET, ui.instance, str(year), raise_on_error=False, asset_selection=selection)


def unsynced(ui, among=WATCHED):
    """Those of the assets whose year is, after a tick of the sensor."""
    with dg.build_sensor_context(ui.instance, definitions=ui.definitions, resources={"data": ui.data}) as context:
        for event in ui.definitions.resolve_sensor_def("unsynced_assets").evaluate_tick(context).asset_events:
            ui.instance.report_runless_asset_event(event)
    graph = ui.definitions.resolve_asset_graph()
    resolver = CachingStaleStatusResolver(ui.instance, graph, LoadingContextForTest(ui.instance))
    return {
        key.to_user_string()
        for key in map(dg.AssetKey, among)
        if resolver.get_status(key, str(YEAR) if graph.get(key).is_partitioned else None).name == "STALE"
    }


def latest_check(ui, asset, name):
    key = dg.AssetCheckKey(dg.AssetKey(asset), name)
    return ui.instance.get_latest_asset_check_evaluation_record(key)


def shown(ui, name):
    """The metadata of the asset's last materialization, under that of any later observation."""
    key = dg.AssetKey(name)
    (made,) = ui.instance.fetch_materializations(key, 1).records
    later = ui.instance.fetch_observations(dg.AssetRecordsFilter(key, after_storage_id=made.storage_id), 1).records
    events = [made.asset_materialization, *(record.asset_observation for record in later)]
    return {label: entry.value for event in events for label, entry in event.metadata.items()}


def read_files(ui):
    assert ui.definitions.resolve_job_def("read_raw_files").execute_in_process(QUIET, ui.instance).success


def test_a_setting_unsyncs_the_assets_that_it_reaches_until_it_is_undone(ui):
    read_files(ui)
    settings = ui.root / "rsmr.toml"
    settings.write_text(BOOTSTRAP.replace("bootstrap_rounds = 20", "bootstrap_rounds = 21"))
    assert unsynced(ui) == {"hospital_rsmr", "saved_model", MANIFEST, "report"}
    check = latest_check(ui, MANIFEST, "is_current").evaluation
    assert not check.passed and check.description == f"{YEAR} is out of date: intervals.bootstrap_rounds has changed."
    settings.write_text(BOOTSTRAP + '[report]\ntitle = "Ours"\n')
    assert unsynced(ui) == {"report"} and latest_check(ui, MANIFEST, "is_current").evaluation.passed
    settings.write_text(BOOTSTRAP)
    assert unsynced(ui) == set()


def test_a_rule_table_unsyncs_its_readers_and_a_delivery_only_its_years(ui):
    read_files(ui)
    (ui.root / "rules").mkdir(exist_ok=True)
    shutil.copy(shipped("hwm_loinc"), ui.root / "rules/hwm_loinc.csv")
    assert unsynced(ui) == {"rule_tables", *WATCHED[WATCHED.index("clinical_values") :]}
    (ui.root / "rules/hwm_loinc.csv").unlink()

    claims = pd.read_csv(ui.root / f"raw/claims/inpatient_{YEAR}.csv", dtype=str).head(30)
    dates = {name: "20100105" for name in claims if name.endswith("_DT")}
    claims.assign(CLM_ID="old" + claims["CLM_ID"], **dates).to_csv(ui.root / "raw/claims/old.csv", index=False)
    assert unsynced(ui) == {"raw_files"}
    assert "Materialize raw_files" in latest_check(ui, MANIFEST, "is_current").evaluation.description
    read_files(ui)
    assert unsynced(ui) == set() and latest_check(ui, MANIFEST, "is_current").evaluation.passed


def test_the_manifest_alone_sees_a_file_that_nothing_has_read(ui):
    file = ui.root / f"raw/claims/inpatient_{YEAR}.csv"
    pd.read_csv(file, dtype=str).iloc[40:].to_csv(file, index=False)
    (failure,) = materialize(ui, MANIFEST).get_step_failure_events()
    assert "out of date" in failure.step_failure_data.user_failure_data.description


def test_a_withdrawn_year_says_so(ui):
    rsmr("withdraw", "--data", ui.root, "--year", YEAR)
    assert {"cohort", MANIFEST} <= unsynced(ui)
    assert "it was withdrawn" in latest_check(ui, MANIFEST, "is_current").evaluation.description


@pytest.mark.slow
def test_materializing_the_unsynced_assets_stages_and_then_publishes_the_new_result(ui):
    file = ui.root / f"warehouse/hospital_rsmr/year={YEAR}/data.parquet"
    before = file_hash(file)
    (ui.root / "rsmr.toml").write_text(BOOTSTRAP.replace("[cohort]", "[cohort]\nmin_age = 70"))
    stale = unsynced(ui, [key.path[0] for key in ui.definitions.resolve_asset_graph().materializable_asset_keys])
    assert {"claim_dispositions", "cohort", "hospital_rsmr"} <= stale and not stale & {"linked_stays", "stays"}

    (failure,) = materialize(ui, "cohort").get_step_failure_events()
    refusal = failure.step_failure_data.user_failure_data.description
    assert "cohort.min_age has changed" in refusal and "claim_dispositions first" in refusal

    staging = materialize(ui, *(stale - {MANIFEST, "report"}))
    assert staging.success and unsynced(ui) == {MANIFEST, "report"}
    staged = shown(ui, "hospital_rsmr")
    assert file_hash(file) == before != file_hash(ui.root / staged["path"])
    assert staged["status"].startswith(f"Staged. It is published once {MANIFEST} has run")
    lines = {
        entry.user_message: entry.level for entry in ui.instance.all_logs(staging.run_id) if not entry.dagster_event
    }
    assert any(line.startswith(f"{YEAR}: cohort (") and level == logging.INFO for line, level in lines.items())
    failed = [check for check in staging.get_asset_check_evaluations() if not check.passed]
    assert failed and all(lines[f"{check.check_name}: {check.description}"] == logging.WARNING for check in failed)

    # As from the asset graph, which selects the checks too.
    job = ui.definitions.resolve_implicit_global_asset_job_def()
    last = job.execute_in_process(
        QUIET, ui.instance, str(YEAR), asset_selection=[*map(dg.AssetKey, (MANIFEST, "report"))]
    )
    assert [check.passed for check in last.get_asset_check_evaluations()] == [True, True] and unsynced(ui) == set()
    assert file_hash(file) == file_hash(ui.root / staged["path"])
    assert (shown(ui, "hospital_rsmr")["status"], shown(ui, "hospital_rsmr")["path"]) == ("Published.", str(file))
    assert pd.read_parquet(ui.root / f"warehouse/cohort/year={YEAR}")["age"].min() == 70


def test_a_year_without_data_stays_missing_and_hides_nothing(ui):
    for name in ("linked_stays", "cohort", "hospital_rsmr", MANIFEST, "report"):
        assert ui.instance.get_materialized_partitions(dg.AssetKey(name)) == {str(YEAR)}, name
    assert not ui.instance.get_materialized_partitions(dg.AssetKey("area_rates"))
    assert shown(ui, "report")["open"] == f"/reports/{YEAR}/index.html"
    assert "| index stays | share who died |" in shown(ui, "cohort")["summary"]
    assert f"no discharges from 1 July {YEAR + 4}" in shown(ui, MANIFEST)["no_data"]


@pytest.mark.parametrize("asset", ["cohort", MANIFEST])
def test_execute_all_checks_every_year_and_changes_nothing(ui, asset):
    (ui.root / "rsmr.toml").write_text("seed = 5\n" + BOOTSTRAP)
    keys = {key for key in ui.definitions.resolve_asset_graph().asset_check_keys if key.asset_key.path == [asset]}
    job = ui.definitions.resolve_implicit_global_asset_job_def()
    result = job.get_subset(asset_selection=set(), asset_check_selection=keys).execute_in_process(instance=ui.instance)
    found = {(check.check_name, check.partition): check.passed for check in result.get_asset_check_evaluations()}
    outdated = {("is_current", None): False} if asset == MANIFEST else {}
    assert (
        found == {(key.name, str(YEAR)): True for key in keys if key.name != "is_current"} | outdated and len(keys) == 2
    )
    assert not result.get_asset_materialization_events()


def test_a_broken_file_is_one_failure_and_fails_no_check(ui):
    (ui.root / "raw/claims/broken.csv").write_text("no,such\nlayout,here\n")
    (failure,) = materialize(ui).get_step_failure_events()
    assert "raw/claims/broken.csv" in failure.step_failure_data.user_failure_data.description
    record = latest_check(ui, "cohort", "one_stay_per_patient")
    assert asyncio.run(record.resolve_status(LoadingContextForTest(ui.instance))).name == "SUCCEEDED"


def test_only_our_own_killed_runs_on_this_machine_are_closed(ui, monkeypatch):
    monkeypatch.setattr(instances, "_SECONDS_TO_START", -1)
    monkeypatch.setattr(instances, "_SECONDS_TO_FINISH", -1)
    runs = {}
    for name, host in {"ours": socket.gethostname(), "elsewhere": "another machine", "theirs": None}.items():
        tags = {"rsmr/host": host} if host else {}
        runs[name] = ui.instance.add_run(dg.DagsterRun(name, tags=tags, status=dg.DagsterRunStatus.STARTED))
        if host:
            (ui.root / f".dagster/alive/{runs[name].run_id}.lock").touch()
    assert close_dead_runs(ui.instance) == 1
    assert [name for name, run in runs.items() if ui.instance.get_run_by_id(run.run_id).is_failure] == ["ours"]


@pytest.mark.parametrize(
    ("name", "run_out", "tick", "year"),
    [
        ("annual_mortality", 3, "2025-10-01", "2025"),
        ("annual_area", 3, "2025-04-01", "2024"),
        ("annual_mortality", 8, "2025-03-01", "2024"),
        ("annual_area", 6, "2025-07-01", "2024"),
    ],
)
def test_a_schedules_tick_asks_for_the_last_complete_year(tmp_path, name, run_out, tick, year):
    (tmp_path / "rsmr.toml").write_text(f"[schedule]\nrun_out_months = {run_out}\n")
    definitions = build_definitions(DataFolder(path=str(tmp_path)))
    schedule = definitions.resolve_schedule_def(name)
    due = next(schedule_times(schedule, datetime(2025, 1, 1, tzinfo=UTC)))
    context = dg.build_schedule_context(scheduled_execution_time=due, repository_def=definitions.get_repository_def())
    (request,) = schedule.evaluate_tick(context).run_requests
    assert (f"{due:%Y-%m-%d}", request.tags["dagster/partition"]) == (tick, year)
    assert schedule.job_name == name.removeprefix("annual_") + "_year"


def schedule_times(schedule, start):
    return schedule_execution_time_iterator(start.timestamp(), schedule.cron_schedule, schedule.execution_timezone)


def test_the_manuals_own_asset_reads_the_published_year(ui, monkeypatch):
    (example,) = re.findall(r"```python\n(.*?)```", (PACKAGE_DIR.parent / "docs/operating.md").read_text(), re.DOTALL)
    monkeypatch.setitem(sys.modules, "pipeline.definitions", SimpleNamespace(defs=ui.definitions))
    exec(example, names := {})
    job = names["defs"].resolve_implicit_global_asset_job_def()
    result = job.execute_in_process(QUIET, ui.instance, str(YEAR), asset_selection=[dg.AssetKey("worse_hospitals")])
    ratings = pd.read_parquet(ui.root / "warehouse/hospital_ratings")
    (made,) = result.asset_materializations_for_node("worse_hospitals")
    assert made.metadata["hospitals"].value == (ratings["category"] == "worse").sum()


@pytest.mark.parametrize("is_users", [False, True])
def test_format_1s_history_opens_with_dagsters_own_log(tmp_path, is_users):
    shutil.unpack_archive(PACKAGE_DIR.parent / "tests/released/format_1.tar.xz", tmp_path, filter="data")
    file = tmp_path / "study/.dagster/dagster.yaml"
    lines = re.sub(r'"base_dir": "[^"]*"', f'"base_dir": "{file.parent}/history/runs"', file.read_text()).splitlines(
        True
    )
    file.write_text("".join([*lines[1:], "# Mine.\n"] if is_users else lines))
    assert "EventLog" in file.read_text()
    with open_instance(DataFolder(path=str(tmp_path / "study")).open()) as instance:
        (run,) = instance.get_runs()
        assert run.is_success and len(instance.all_logs(run.run_id)) > 100
        assert instance.get_materialized_partitions(dg.AssetKey("hospital_rsmr")) == {"2022"}
    assert "pipeline" not in file.read_text().replace(str(tmp_path), "") and ("# Mine." in file.read_text()) == is_users


def test_a_year_whose_manifest_is_damaged_can_be_replaced(backfilled, tmp_path):
    root = shutil.copytree(backfilled, tmp_path / "data")
    (root / f"warehouse/_manifests/mortality/{YEAR}.json").write_text("{")
    rsmr("run", "--data", root, "--year", YEAR, "--measure", "mortality", "--replace")
    rsmr("verify", "--data", root)
