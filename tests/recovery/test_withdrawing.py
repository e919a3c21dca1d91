"""`rsmr withdraw`, and the jobs that do the same as the commands."""

import shutil

import duckdb
import pandas as pd
import pytest

from pipeline.assets.automation import years_to_refresh
from pipeline.assets.build import build_definitions
from pipeline.assets.resources import DataFolder
from pipeline.engine.publishing import publish
from pipeline.recovery.refreshing import refresh_derived
from pipeline.recovery.repairing import repair
from pipeline.recovery.verifying import verify
from pipeline.recovery.withdrawing import withdraw
from pipeline.reference.tables import MEASURES_DIR
from pipeline.report.writing import write_year_report
from pipeline.report.year_content import year_content
from pipeline.warehouse import published
from tests.operations.folders import BOOTSTRAP, YEAR
from tests.recovery.mishaps import copied, flip, is_killed, opened, results
from tests.running import rsmr, run_year
from tests.snapshots import contents
from tests.warehouse import toy

EARLIER = YEAR - 1
MODEL = f"warehouse/exports/year={YEAR}/reference_model.json"


def publish_copy(root, subject, year):
    """Mortality's published year once more, as another year or another measure."""
    storage, prefix = opened(root).storage, f"measures/{subject}/" * (subject != "mortality")
    manifest = storage.read_json(f"_manifests/mortality/{YEAR}.json")
    keys = {prefix + key.replace(f"={YEAR}", f"={year}"): key for key in manifest["outputs"]}
    storage.copy_all(keys)
    outputs = {key: manifest["outputs"][source] for key, source in keys.items()}
    storage.write_json(
        f"_manifests/{subject}/{year}.json", manifest | {"subject": subject, "year": year, "outputs": outputs}
    )


def query(root, text):
    with duckdb.connect(root / "warehouse/warehouse.duckdb", read_only=True) as db:
        return db.sql(text).fetchall()


def test_a_year_leaves_tables_trends_views_and_every_report(root):
    alone, page = results(root), (root / f"reports/{YEAR}/index.html").read_bytes()
    publish_copy(root, "mortality", EARLIER)
    write_year_report(opened(root), EARLIER)
    refresh_derived(opened(root))
    assert (root / f"reports/{YEAR}/index.html").read_bytes() != page
    (root / f"reports/{EARLIER}/letter.txt").write_text("mine")
    assert f"Withdrew {EARLIER}: mortality." in rsmr("withdraw", "--data", root, "--year", EARLIER).out
    assert results(root) == alone and (root / f"reports/{YEAR}/index.html").read_bytes() == page
    assert contents(root / f"reports/{EARLIER}") == {"letter.txt": b"mine"}
    assert query(root, "SELECT year FROM cohort UNION SELECT year FROM hospital_trends") == [(YEAR,)]
    assert published.withdrawn(opened(root)) == [("mortality", EARLIER)] and not verify(opened(root))


def test_linked_tables_and_other_reports_stay_until_the_last_measure_goes(root):
    shutil.copytree(MEASURES_DIR / "mortality", root / "measures/other")
    publish_copy(root, "other", YEAR)
    (other := root / f"reports/{YEAR}/other").mkdir()
    (other / "notes.txt").touch()
    assert withdraw(opened(root), YEAR, ["mortality"]).subjects == ["mortality"]
    assert published.subject_years(opened(root)) == [("linking", YEAR), ("other", YEAR)]
    assert [path.name for path in other.parent.rglob("*")] == ["other", "notes.txt"] and not (root / MODEL).exists()
    assert query(root, "SELECT count(*) > 0 FROM linked_claims, other.national_trends") == [(True,)]
    assert not verify(opened(root))
    assert withdraw(opened(root), YEAR, ["other"]).subjects == ["linking", "other"]
    assert sorted(results(root)) == ["raw_files/data.parquet", "rejects/data.parquet"]
    assert not contents(root / "warehouse/_staging")


def test_area_rates_of_format_1_keep_their_report_when_mortality_goes(format_1):
    page = write_year_report(opened(format_1), YEAR)
    rsmr("withdraw", "--data", format_1, "--year", YEAR, "--measure", "mortality")
    assert "No hospital-wide mortality is published" in page.read_text() and not list(page.parent.glob("care_compare*"))
    assert not year_content(opened(format_1), YEAR).nation and not list(format_1.glob("warehouse/patients/*"))
    assert len(pd.read_parquet(format_1 / "warehouse/area_rates")) and not verify(opened(format_1))
    rsmr("withdraw", "--data", format_1, "--year", YEAR)
    assert not page.parent.exists() and not list(format_1.glob("warehouse/*/year=*"))


def test_a_saved_model_in_use_stays(root):
    (root / "rsmr.toml").write_text(f'reference_model = "{MODEL}"\n' + BOOTSTRAP)
    assert "Its saved model stays" in rsmr("withdraw", "--data", root, "--year", YEAR).out
    assert (root / MODEL).is_file() and not verify(opened(root))


def test_it_stops_before_any_change_at_an_edited_report_or_a_year_that_is_not_published(root):
    (workbook := root / f"reports/{YEAR}/results.xlsx").write_text("my own work")
    before = results(root)
    for arguments, words in [
        ([YEAR], f"{workbook}: "),
        ([EARLIER], f"year {EARLIER} is not published. Published: mortality {YEAR}."),
        ([YEAR, "--measure", "other"], f"other year {YEAR} is not published"),
    ]:
        assert words in rsmr("withdraw", "--data", root, "--year", *arguments, status=2).err
    assert results(root) == before and not published.withdrawn(opened(root))


def test_the_sensor_leaves_a_withdrawn_year_until_someone_runs_it(root):
    flip(root / f"warehouse/_manifests/mortality/{YEAR}.json")  # Damage is no obstacle.
    withdraw(opened(root), YEAR)
    assert not list(root.glob("warehouse/*/year=*")) and YEAR not in years_to_refresh(opened(root))
    shutil.rmtree(root / "warehouse/_withdrawn")
    assert YEAR in years_to_refresh(opened(root))


@pytest.mark.parametrize("year", [2020, 2021])
def test_running_a_year_ends_its_withdrawal_even_without_data(toy_root, year):
    workspace = toy.workspace(toy_root)
    (toy_root / "warehouse/_manifests/toy/2020.json").unlink()
    workspace.storage.write_json(published.withdrawal_key("toy", year), {"is_finished": True})
    assert published.withdrawn(workspace) == [("toy", year)]
    run_year(workspace, toy.STEPS, year)
    assert bool(publish(workspace, toy.STEPS, year)) == (year == 2020) and not published.withdrawn(workspace)


def withdraw_year(root):
    withdraw(opened(root), YEAR)


@pytest.mark.parametrize("writes", [[20], pytest.param([*range(1, 8), *range(8, 300, 9)], marks=pytest.mark.slow)])
def test_after_a_kill_the_year_is_whole_or_gone_and_repair_completes_it(reported_year, tmp_path, writes):
    for write in writes:
        root = copied(reported_year, tmp_path / str(write))
        before = results(root)
        assert is_killed(write, withdraw_year, root) or write > 200
        is_published = bool(published.years(opened(root)))
        assert results(root) == before or not is_published
        assert is_published or verify(opened(root)) or not contents(root / "reports")
        assert not repair(opened(root)).remaining
        if not is_published:
            assert sorted(results(root)) == ["raw_files/data.parquet", "rejects/data.parquet"]
            assert not contents(root / "reports") and not contents(root / "warehouse/_staging")


def test_both_commands_are_jobs(root):
    definitions = build_definitions(DataFolder(path=str(root)))

    def run(job, op, **config):
        settings = {"ops": {op: {"config": config}}, "loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
        return definitions.resolve_job_def(job).execute_in_process(settings, raise_on_error=False)

    (table := root / f"warehouse/cohort/year={YEAR}/data.parquet").unlink()
    (failure,) = run("verify", "verify_files").get_step_failure_events()
    assert f"{table}: missing" in failure.step_failure_data.user_failure_data.description
    assert run("verify", "verify_files", repair=True).success and table.is_file()
    assert run("withdraw", "withdraw_year", year=YEAR).success and not table.exists()
