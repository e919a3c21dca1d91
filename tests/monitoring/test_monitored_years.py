"""Monitoring in a data folder: the stays that count, late files, the page, the packet and the new alarm."""

import shutil
from dataclasses import replace
from datetime import date
from itertools import product

import dagster as dg
import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit

from pipeline.assets.automation import years_to_monitor, years_to_refresh
from pipeline.assets.build import build_definitions
from pipeline.assets.resources import DataFolder
from pipeline.ingest.scanning import scan
from pipeline.lineage.graph import lineage
from pipeline.monitoring.steps import TABLES
from pipeline.report.writing import refresh_reports
from pipeline.settings.file import read_settings
from pipeline.simulate import simulate
from pipeline.simulate.changes import Change
from pipeline.stats.monitoring.lateness import whole_months
from pipeline.stats.monitoring.tables import current_from
from pipeline.subjects import steps_of, subjects
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from tests.running import Result, rsmr, stage_year

DECLARATION = """name = "Any stay"
code = "ANY"
outcome = { event = "death" }
model = { terms = ["age"] }
"""
SETTINGS = """[engine]
threads = 1
[intervals]
draws = 40
[measures.any]
[monitor]
measures = ["any"]
"""
END = "20240331"
"""Of the files of the year in progress."""


def run(root, subject, year):
    return Result(root, year, steps_of(root, subject), **read_settings(root).model_dump())


def edit(root, pattern, change):
    for file in root.glob(f"raw/claims/{pattern}"):
        change(pd.read_csv(file, dtype=str)).to_csv(file, index=False)


def end_claims(root, last):
    edit(root, "inpatient*2024.csv", lambda rows: rows[rows["CLM_THRU_DT"] <= last])


def end_deaths(root, last):
    edit(
        root,
        "beneficiary*",
        lambda rows: rows.assign(BENE_DEATH_DT=rows["BENE_DEATH_DT"].where(lambda day: day <= last)),
    )


def declare(root, declaration):
    (root / "measures/any").mkdir(parents=True)
    (root / "measures/any/measure.toml").write_text(declaration)
    (root / "rsmr.toml").write_text(SETTINGS)


def year_in_progress(root):
    change = Change("largest", date(2023, 10, 1), 4)
    simulate(root, claims=5000, years=[2023, 2024], hospitals=5, clinical=False, conditions=False, changes=[change])
    declare(root, DECLARATION)
    shutil.copytree(root / "raw", root / "whole")
    end_claims(root, END)
    end_deaths(root, END)
    run(root, "any", 2023)
    run(root, "monitoring_any", 2024)


@pytest.fixture
def root(built_once, tmp_path):
    return shutil.copytree(built_once(year_in_progress), tmp_path / "data")


def opened(root):
    return replace(Workspace.open(root, read_settings(root)), prefix="any")


def table(root, name):
    return published.frame(opened(root), name, 2024)


def changed_hospital(root):
    return pd.read_parquet(root / "truth_changes.parquet")["hospital_id"][0]


def test_the_year_in_progress_has_an_alarm_and_only_its_complete_quarters(root):
    manifest = published.manifest(opened(root), "monitoring_any", 2024)
    alarms, hospitals = (
        table(root, "hospital_alarms").query("direction == 'worsening'"),
        table(root, "monitored_hospitals"),
    )
    assert {*alarms["hospital_id"]} == {changed_hospital(root)} and alarms["date"].min() > date(2023, 10, 1)
    assert manifest["checks"]["no_new_alarm"].endswith(f"1 hospital: {changed_hospital(root)}")
    assert "2024-02-20" < manifest["facts"]["complete_through"] <= "2024-03-01"
    assert hospitals["incomplete"].sum() > 300
    windows = table(root, "hospital_periods").groupby(["period_end", "months"])["volume"].sum()
    days = table(root, "monitored_stays")["discharge_date"]
    assert [*windows.index] == [(end, n) for end in (date(2023, 9, 30), date(2023, 12, 31)) for n in (3, 12)]
    assert windows.iloc[-1] == days.between(date(2023, 1, 1), date(2023, 12, 31)).sum()


def test_each_eligible_stay_counts_that_begins_after_the_last_ones_follow_up(root):
    """The base year's eligible stays are the annual rating's, before its draw."""
    own = [published.frame(opened(root), name, 2023) for name in ("claim_dispositions", "stays")]
    eligible = own[1][own[1]["claim_id"].isin(own[0].query("disposition in ['included', 'not_selected']")["claim_id"])]
    kept, last = set(), {}
    for stay in eligible.sort_values(["admission_date", "claim_id"]).itertuples():
        if (stay.admission_date - last.get(stay.patient_id, date.min)).days > 30:
            kept, last[stay.patient_id] = kept | {stay.claim_id}, stay.admission_date
    stays = table(root, "monitored_stays")
    base = stays[stays["discharge_date"] <= date(2023, 6, 30)]
    assert {*base["claim_id"]} == kept and base["patient_id"].duplicated().any()
    assert base["expected"].sum() == pytest.approx(base["observed"].sum())
    assert stays.groupby("patient_id")["observed"].sum().max() == 1


def test_the_year_in_progress_gets_no_rating_and_the_sensor_only_monitors_it(root):
    workspace = Workspace.open(root, read_settings(root))
    outcomes = stage_year(workspace, steps_of(root, "any")[:3], 2024)
    assert "The year is in progress" in outcomes["delivery_quality"].record.no_data
    assert 2024 not in [*years_to_refresh(workspace), *years_to_monitor(workspace)]
    end_deaths(root, "20240325")
    scan(workspace)
    assert 2024 in years_to_monitor(workspace) and 2024 not in years_to_refresh(workspace)


def test_late_deaths_shorten_the_charts_and_change_nothing_in_them(root):
    """The claims reach beyond the year, so the months that wait lie between delivered ones."""
    before = table(root, "cusum")
    shutil.copytree(root / "whole", root / "raw", dirs_exist_ok=True)
    end_deaths(root, "20240115")
    after = run(root, "monitoring_any", 2024)
    assert "2023-12-01" < after.facts["complete_through"] <= "2023-12-16"
    assert_frame_equal(after["cusum"], before[before["date"] <= after["cusum"]["date"].max()].reset_index(drop=True))
    assert {*after["hospital_periods"]["period_end"]} == {date(2023, 9, 30)}
    assert published.manifest(after.workspace, "monitoring_any", 2024)["checks"]["no_new_alarm"] == "passed"


@pytest.mark.slow
def test_one_hospitals_late_claims_leave_out_its_window_alone(root):
    late = table(root, "monitored_hospitals").sort_values("volume")["hospital_id"].iloc[2]
    edit(root, "inpatient*", lambda rows: rows[(rows["PRVDR_NUM"] != late) | (rows["CLM_THRU_DT"] < "20231201")])
    after = run(root, "monitoring_any", 2024)
    last = after["hospital_periods"].groupby("hospital_id")["period_end"].max()
    assert last.pop(late) == date(2023, 9, 30) and {*last} == {date(2023, 12, 31)}


@pytest.mark.slow
def test_late_clinical_values_wait_where_the_baseline_is_hybrid(tmp_path):
    simulate(tmp_path, claims=4000, years=[2023, 2024], hospitals=5, conditions=False)
    declare(tmp_path, DECLARATION.replace('["age"]', '["age", "clinical"]'))
    assert run(tmp_path, "any", 2023).facts["measure"] == "hybrid"
    claims = pd.concat(pd.read_csv(file, dtype=str) for file in tmp_path.glob("raw/claims/inpatient*"))
    late = claims["PRVDR_NUM"].value_counts().index[2]
    is_sent = claims["CLM_THRU_DT"] < np.where(claims["PRVDR_NUM"] == late, "20240201", "20240501")
    edit(tmp_path, "../clinical/*", lambda rows: rows[rows["claim_id"].isin(claims.loc[is_sent, "CLM_ID"])])
    ends = run(tmp_path, "monitoring_any", 2024)["monitored_hospitals"].set_index("hospital_id")["complete_through"]
    assert ends.pop(late) == date(2024, 1, 31) and {*ends} == {date(2024, 4, 30)}


@pytest.mark.slow
def test_a_pooled_total_and_a_twin_measure_leave_no_small_count(tmp_path):
    simulate(tmp_path, claims=4000, years=[2022, 2023, 2024], hospitals=8, clinical=False, conditions=False)
    declare(tmp_path, DECLARATION + "years = 2\n")
    shutil.copytree(tmp_path / "measures/any", tmp_path / "measures/twin")
    (tmp_path / "rsmr.toml").write_text(SETTINGS.replace('measures = ["any"]', "[measures.twin.cohort]\nmin_age = 66"))
    for subject, year in product(("any", "twin"), (2023, 2024)):
        run(tmp_path, subject, year)
    own, twin = (run(tmp_path, f"monitoring_{name}", 2024)["hospital_periods"] for name in ("any", "twin"))
    refresh_reports(opened(tmp_path))
    is_shown, twin_is_shown = (
        pd.read_csv(tmp_path / f"reports/2024/{name}/monitoring/hospital_periods.csv")["ratio"].notna()
        for name in ("any", "twin")
    )
    is_few = (own["months"] == 12) & (own["period_end"] == date(2024, 6, 30)) & own["observed"].between(11, 30)
    is_close = (own["observed"] - twin["observed"]).between(1, 10)
    assert is_few.any() and not is_shown[is_few].any()
    assert is_shown[is_close].any() and not twin_is_shown[is_close].any()


def test_months_are_late_only_at_the_end_and_beyond_chance():
    usual = [1000] * 12
    counts = [usual, [*usual[2:], 700, 200], [*usual[:5], 100, *usual[:6]], [*usual[:4], *[500] * 8], [9] * 11 + [2]]
    assert whole_months(np.array(counts, float), np.ones(12), 0.8).tolist() == [12, 10, 12, 12, 12]


def test_the_shared_page_has_no_counts_or_days_and_goes_with_its_year(root):
    refresh_reports(Workspace.open(root, read_settings(root)))
    folder, alarm = root / "reports/2024/any/monitoring", table(root, "hospital_alarms")["date"][0]
    assert not {"volume", "observed", "expected"} & {*pd.read_csv(folder / "hospital_periods.csv")}
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert "1 hospital had a worsening alarm" in page and "expect about 0.05 false" in page
    assert str(alarm) not in page and '"cusum":' not in page
    (folder / "index.html").write_text("edited")
    assert "monitoring/index.html" in rsmr("verify", "--data", root, status=2).err
    rsmr("verify", "--data", root, "--repair")
    assert (folder / "index.html").read_text(encoding="utf-8") == page
    (root / "overrides.csv").write_text(
        f"hospital_id,year,measure,action,reason\n{changed_hospital(root)},2024,,withhold,Under review.\n"
    )
    refresh_reports(Workspace.open(root, read_settings(root)))
    assert not any(changed_hospital(root) in file.read_text(encoding="utf-8") for file in folder.glob("*.csv"))
    rsmr("withdraw", "--data", root, "--year", 2024, "--measure", "any")
    assert not (root / "reports/2024").exists() and not [*root.glob("warehouse/measures/any/cusum/*/*")]


def test_no_alarm_is_called_absent_before_the_tables_begin():
    assert str(current_from(date(2023, 7, 1), date(2023, 8, 15)).date()) == "2023-07-01"
    assert str(current_from(date(2023, 7, 1), date(2024, 2, 15)).date()) == "2023-10-01"


def test_the_packet_has_the_charts_and_the_patients_behind_each_alarm(root, tmp_path):
    name, flags = changed_hospital(root), ["--data", root, "--year", 2024, "--measure", "any"]
    rsmr("explain", *flags, "--hospital", name, "--packet", tmp_path / "packet")
    (file,) = (tmp_path / "packet").glob("*.xlsx")
    sheets, alarms = pd.read_excel(file, sheet_name=None), table(root, "hospital_alarms").query("hospital_id == @name")
    behind = sheets["Stays behind alarms"].groupby("Alarm")[["Observed", "Expected"]].sum()
    np.testing.assert_allclose(behind, alarms[["observed", "expected"]])
    assert len(openpyxl.load_workbook(file)["Charts"]._charts) == 2
    assert file.stat().st_mode & 0o077 == 0


@pytest.mark.slow
def test_new_files_reach_dagster_as_a_warning_and_the_annual_report_links_to_the_page(root):
    rsmr("withdraw", "--data", root, "--year", 2024)
    definitions = build_definitions(DataFolder(path=str(root)))
    result = definitions.resolve_job_def("monitoring_year").execute_in_process(partition_key="2024")
    (check,) = (one for one in result.get_asset_check_evaluations() if one.check_name == "no_new_alarm")
    assert result.success and not check.passed and check.severity == dg.AssetCheckSeverity.WARN
    assert "in progress" in rsmr("run", "--data", root, "--year", 2024, "--measure", "any").out

    end_deaths(root, "20240325")
    asked, cursor = [], None
    with dg.instance_for_test() as instance:
        for _ in range(3):
            resources = {"data": DataFolder(path=str(root))}
            with dg.build_sensor_context(instance, cursor, definitions=definitions, resources=resources) as context:
                tick = definitions.get_sensor_def("changed_files").evaluate_tick(context)
            cursor, asked = tick.cursor, [(one.job_name, one.partition_key) for one in tick.run_requests]
            if asked == [("read_raw_files", None)]:
                job = definitions.resolve_job_def("read_raw_files")
                job.execute_in_process(instance=instance, tags=tick.run_requests[0].tags)
    assert [job for job, year in asked if year == "2024"] == ["monitoring_year"]

    before = table(root, "cusum")
    shutil.copytree(root / "whole", root / "raw", dirs_exist_ok=True)
    rsmr("run", "--data", root, "--year", 2024, "--measure", "any")
    after = table(root, "cusum")
    assert_frame_equal(after[after["date"] <= before["date"].max()].reset_index(drop=True), before)
    assert 'href="monitoring/index.html"' in (root / "reports/2024/any/index.html").read_text(encoding="utf-8")
    rsmr("verify", "--data", root)
    rsmr("release", "--data", root, "--year", 2024, "--name", "first")
    assert (root / "releases/2024/first/report/any/monitoring/index.html").is_file()
    assert "monitoring of 2024 still has" in rsmr("withdraw", "--data", root, "--year", 2023).out


@pytest.mark.slow
def test_readmissions_wait_until_the_returns_can_have_been_billed(tmp_path):
    simulate(tmp_path, claims=6000, years=[2023, 2024], hospitals=5, clinical=False, readmissions=True)
    settings = "[intervals]\ndraws = 40\n[measures.readmission_hwr.cohort]\nmin_diagnosis_patients = 0\n[monitor]\n"
    (tmp_path / "rsmr.toml").write_text(settings)
    run(tmp_path, "readmission_hwr", 2023)
    whole = run(tmp_path, "monitoring_readmission_hwr", 2024)["monitored_stays"].set_index("claim_id")
    end_claims(tmp_path, END)
    part = run(tmp_path, "monitoring_readmission_hwr", 2024)["monitored_stays"].set_index("claim_id")
    assert part["discharge_date"].max() == date(2024, 2, 16)
    assert_frame_equal(part, whole[whole["discharge_date"] <= date(2024, 2, 16)])


@pytest.mark.slow
def test_a_saved_model_is_the_baseline_even_before_any_quarter_is_complete(root):
    shutil.copyfile(root / "warehouse/measures/any/exports/year=2023/reference_model.json", root / "model.json")
    (root / "rsmr.toml").write_text(
        SETTINGS.replace("[measures.any]", '[measures.any]\nreference_model = "model.json"')
    )
    end_deaths(root, "20230920")
    result = run(root, "monitoring_any", 2024)
    slopes = published.frame(opened(root), "patient_coefficients", 2023).set_index("term")["estimate"]
    stays = result["monitored_stays"].merge(published.frame(opened(root), "cohort", 2023), on="claim_id")
    np.testing.assert_allclose(stays["expected"], expit(slopes["intercept"] + slopes["age"] * stays["age"]))
    assert result["hospital_periods"].empty and len(result["cusum"])
    refresh_reports(result.workspace)
    assert "the saved model of 2023" in (root / "reports/2024/any/monitoring/index.html").read_text(encoding="utf-8")


def test_every_column_comes_from_the_measures_own_assets_or_the_raw_ones(root):
    nodes = lineage(root, subjects(root, ["any"]))
    columns = {(key, column.name) for key, node in nodes.items() for column in node}
    for declared in TABLES:
        for column, sources in nodes["any", declared.name].items():
            assert (sources or column.is_label) and {*sources} - columns <= {(("any", "rule_files"), "declaration")}
