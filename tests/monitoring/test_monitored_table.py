"""`rsmr monitor` and `pipeline.monitor`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.stats import poisson_binom

from benchmarks.false_alarms import patients
from pipeline import InputError, monitor
from tests.running import rsmr

NAMED = {"hospital": "hospital", "outcome": "died", "covariates": ["severity"], "date": "date"}
NAMED |= {"baseline_through": "2021-12-31"}
FLAGS = ["--hospital", "hospital", "--outcome", "died", "--covariates", "severity", "--date", "date"]
FLAGS += ["--baseline-through", "2021-12-31"]


@pytest.fixture(scope="module")
def rows():
    """Three years of five hospitals. The odds at hospital 0 are three times as high from March 2022."""
    rng = np.random.default_rng(1)
    rows = patients(rng, 5, 400, -2.2, years=3)
    risk = rows.pop("risk").mask(
        (rows["hospital"] == 0) & (rows["date"] >= "2022-03-01"), lambda p: 3 * p / (1 + 2 * p)
    )
    return rows.assign(died=(rng.random(len(rows)) < risk).astype(int))


@pytest.fixture(scope="module")
def result(rows):
    return monitor(rows, **NAMED)


def assert_same(first, second):
    for name in ("hospital_periods", "overall_periods", "cusum", "hospital_alarms", "control_limits"):
        assert_frame_equal(getattr(first, name), getattr(second, name), check_exact=True)


def test_the_surgeons_charts_and_alarms_are_the_independent_ones(shared, tmp_path):
    flags = "--hospital surgeon --outcome died --covariates parsonnet --date date --baseline-through 1993-12-31"
    rsmr("monitor", shared / "data/cardiac_surgery.csv", *flags.split(), "--limit", 4.5, "--out", tmp_path)
    for name, expected in (("cusum", "cardiac_cusum"), ("hospital_alarms", "cardiac_alarms")):
        expected = pd.read_csv(shared / f"expected/{expected}.csv")
        assert_frame_equal(pd.read_csv(tmp_path / f"{name}.csv")[list(expected)], expected, rtol=0, atol=1e-6)
    shared_files = {file.name: file.read_text(encoding="utf-8") for file in (tmp_path / "report").iterdir()}
    assert "1995Q3" in shared_files["hospital_alarms.csv"]
    assert not any("1995-09-20" in text for text in shared_files.values())


def test_a_window_is_the_sum_of_its_patients_with_the_exact_test(rows, result):
    risks = rows.assign(risk=result.patient_risks["risk"].to_numpy(), hospital=rows["hospital"].astype(str))
    assert result.hospital_periods.groupby("months").size().to_dict() == {3: 5 * 8, 12: 5 * 5}
    for window in result.hospital_periods[::4].itertuples():
        own = risks[
            (risks["hospital"] == window.hospital_id) & risks["date"].between(window.period_start, window.period_end)
        ]
        observed, risk = own["died"].sum(), own["risk"].to_numpy()
        tail = poisson_binom.sf(observed - 1, risk) if observed > risk.sum() else poisson_binom.cdf(observed, risk)
        upper = (observed + 1.96 * np.sqrt(risk @ (1 - risk))) / risk.sum()
        found = window.volume, window.ratio, window.upper, window.p_value
        assert_allclose(found, [len(own), observed / risk.sum(), upper, tail], rtol=1e-6, atol=1e-12)
        assert (window.category != "no_different") == (tail < 0.025)


def test_the_change_is_found_and_its_alarm_adds_up(result):
    alarm = result.hospital_alarms.query("direction == 'worsening'").iloc[0]
    assert alarm["hospital_id"] == "0" and pd.Timestamp("2022-03-01") < alarm["date"] < pd.Timestamp("2022-09-01")
    behind = result.patient_risks.query("hospital_id == '0' and @alarm.since <= date <= @alarm.date")
    assert_allclose([alarm["observed"], alarm["expected"]], behind[["died", "risk"]].sum())


def test_row_order_changes_nothing(rows, result):
    assert_same(monitor(rows.sample(frac=1, random_state=0), **NAMED), result)


def test_a_formula_equals_its_columns(rows, result):
    assert_same(
        monitor(rows, formula="died ~ severity + (1 | hospital)", date="date", baseline_through="2021-12-31"), result
    )


def test_later_patients_rewrite_no_chart(rows, result):
    early = monitor(rows[rows["date"] <= "2023-02-10"], **NAMED)
    assert_frame_equal(early.cusum, result.cusum[result.cusum["date"] <= "2023-02-10"].reset_index(drop=True))
    assert early.hospital_periods["period_end"].max() == pd.Timestamp("2022-12-31")
    assert any("complete only through 10 February 2023: the quarter to March 2023" in note for note in early.notes)


def test_a_hospital_that_grows_gets_the_limit_of_its_new_size(rows):
    is_dropped = (rows["hospital"] == 1) & (rows["date"] <= "2021-12-31") & (rows.index % 8 > 0)
    limits = monitor(rows[~is_dropped], **NAMED).control_limits.groupby("hospital_id").first()
    assert limits["basis"].to_dict() == {**dict.fromkeys("0234", "year_before"), "1": "same_year"}
    assert np.ptp(limits["limit"]) < 0.5


@pytest.mark.filterwarnings("ignore:Left out")
def test_patients_whose_outcomes_are_pending_wait_with_those_known_to_have_died(rows):
    is_late = rows["date"] > "2023-11-20"
    found = monitor(rows.assign(died=rows["died"].astype(str).mask(is_late & (rows["died"] == 0), "pending")), **NAMED)
    assert_same(found, monitor(rows, **NAMED, complete_through=found.dates.through))
    assert found.monitored_hospitals["incomplete"].sum() == is_late.sum()
    assert found.hospital_periods["period_end"].max() == pd.Timestamp("2023-09-30")


@pytest.mark.filterwarnings("ignore:Left out", "ignore:severity is missing")
@pytest.mark.parametrize("late", ["deaths", "covariate"])
@pytest.mark.parametrize("hospitals", [range(12), [3]], ids=["everywhere", "at one hospital"])
def test_late_deaths_or_values_wait_and_raise_no_alarm(late, hospitals):
    rows = patients(np.random.default_rng(2), 12, 1200, -2.2, years=2)
    is_late = (rows["date"] >= "2022-10-01") & rows["hospital"].isin(hospitals)
    changes = {"deaths": {"died": rows["died"] & ~is_late}, "covariate": {"severity": rows["severity"].mask(is_late)}}
    found = monitor(rows.assign(**changes[late]), **NAMED)
    whole = monitor(rows, **NAMED).cusum
    is_kept = (whole["date"] < "2022-10-01") | ~whole["hospital_id"].astype(int).isin(hospitals)
    assert_frame_equal(found.cusum, whole[is_kept].reset_index(drop=True))
    assert found.hospital_alarms.empty and found.monitored_hospitals["incomplete"].sum() == is_late.sum()
    last = found.hospital_periods.groupby("hospital_id")["period_end"].max()
    assert {*last.index[last == "2022-09-30"]} == {*map(str, hospitals)}


def test_a_stray_early_date_does_not_make_the_last_quarter_complete(rows):
    early = rows[rows["date"] <= "2023-12-05"]
    found = monitor(early.assign(date=early["date"].mask(early.index == early.index[0], "2020-06-01")), **NAMED)
    assert str(found.dates.through) == "2023-12-05"


@pytest.mark.filterwarnings("ignore:severity is missing")
def test_empty_cells_are_filled_from_the_base_period(rows):
    is_empty, is_base = rows.index % 20 == 0, rows["date"] <= "2021-12-31"
    severity = (rows["severity"] + ~is_base).mask(is_empty)
    filled = rows.assign(severity=severity.fillna(severity[is_base].median()))
    assert_same(monitor(rows.assign(severity=severity), **NAMED), monitor(filled, **NAMED))


def test_a_patient_with_a_flag_that_the_base_period_lacks_gets_no_risk(rows):
    is_new = (rows["date"] > "2023-01-01") & (rows.index % 50 == 0)
    with pytest.warns(UserWarning, match="nobody with their value of covid"):
        found = monitor(rows.assign(covid=is_new), **NAMED | {"covariates": ["severity", "covid"]})
    assert [*found.rejects["row"]] == [*rows.index[is_new] + 1]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%y", "%Y%m%d", "%d%b%Y", "%Y-%m-%dT23:30:00"])
def test_dates_read_in_their_usual_spellings(rows, result, spelling):
    assert_same(monitor(rows.assign(date=rows["date"].dt.strftime(spelling)), **NAMED), result)


def test_a_spreadsheets_file_gives_the_same_tables_without_a_note_on_its_dates(rows, result, tmp_path):
    days = rows["date"].dt
    typed = rows.assign(date=days.day.astype(str) + "." + days.month.astype(str) + "." + days.year.astype(str))
    typed.assign(died=rows["died"].map({0: "Alive", 1: "Died"})).to_csv(tmp_path / "t.csv", sep=";", decimal=",")
    (tmp_path / "names.csv").write_text("hospital_id,name\n0,General\n")
    said = rsmr(
        "monitor", tmp_path / "t.csv", *FLAGS, "--hospitals", tmp_path / "names.csv", "--out", tmp_path / "out"
    ).out
    assert "kept apart" not in said and "General" in (tmp_path / "out/report/index.html").read_text(encoding="utf-8")
    assert_frame_equal(pd.read_parquet(tmp_path / "out/cusum.parquet"), result.cusum, check_dtype=False)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda rows: rows.assign(date=rows["date"].dt.strftime("%m/01/%Y")), {}, "month first or day first"),
        (lambda rows: rows.assign(date=rows.index % 900 + 44200), {}, "day_count_origin"),
        (
            lambda rows: rows.assign(date=rows["date"].astype(str).mask(rows.index == 6, "soon")),
            {},
            "not a date.*row 7",
        ),
        (lambda rows: rows.assign(date=rows["date"].mask(rows.index == 6, "2032-01-05")), {}, "over a year.*row 7"),
        (lambda rows: rows.assign(date=rows["date"].mask(rows.index % 3 == 0)), {}, "has no date"),
        (lambda rows: rows.assign(died=rows["died"] * (rows["date"] > "2021-12-31")), {}, "gives no model"),
        (
            lambda rows: rows.assign(unit=rows["date"].dt.year.map("in {}".format)),
            {"covariates": ["unit"]},
            "nobody in",
        ),
        (
            lambda rows: rows.assign(severity=rows["severity"].mask(rows["date"].between("2022-05-01", "2022-06-30"))),
            {},
            "empty far more or less often in May 2022",
        ),
        (None, {"baseline_through": "2030-01-01"}, "nobody to monitor"),
        (None, {"baseline_through": "2001-01-01"}, "on or before 2001-01-01"),
        (None, {"baseline_through": "03/04/2021"}, "such as 2024-06-30"),
        (None, {"date": "day"}, "no column 'day'"),
        (None, {"months": [6]}, "months cannot be 6"),
        (None, {"odds_ratio": 0.5}, "odds_ratio cannot"),
        (None, {"false_alarm_rate": 1}, "false_alarm_rate cannot"),
        (None, {"limit": 0}, "limit cannot"),
        (None, {"limit": 4, "false_alarm_rate": 0.1}, "Give one"),
    ],
)
def test_bad_input_is_refused(rows, change, options, message):
    with pytest.raises(InputError, match=message):
        monitor(change(rows) if change else rows, **NAMED | options)


@pytest.mark.slow
@pytest.mark.system
def test_the_page_draws_a_hospitals_charts_only_without_suppression(rows, tmp_path, browser):
    rows.assign(hospital=rows["hospital"].replace(0, "<b>0")).to_csv(tmp_path / "t.csv")
    (tmp_path / "open.toml").write_text("[report]\nsuppress_up_to = 0\n")
    for folder, flags, plots in (("report", [], 2), ("unsuppressed", ["--settings", tmp_path / "open.toml"], 4)):
        rsmr("monitor", tmp_path / "t.csv", *FLAGS, *flags, "--out", tmp_path / "out")
        page, errors = browser.new_page(), []
        page.on("pageerror", errors.append)
        page.goto((tmp_path / "out" / folder / "index.html").as_uri())
        page.locator("#current-alarms").get_by_role("link", name="Hospital <b>0").first.click()
        page.wait_for_selector("#hospital .js-plotly-plot")
        assert page.locator("#hospital .js-plotly-plot").count() == plots and not errors
