"""`profile` with formulas, grouped rows and offsets, and its result's plots, report and reliability."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pipeline import InputError, fit_hierarchical, profile
from pipeline.cli import main
from pipeline.stats.api.reliability import halves, intraclass_correlation
from tests.running import rsmr
from tests.stats import cohorts
from tests.stats.cohorts import ROLES

PATIENTS = cohorts.patients(rows=3000).assign(age=lambda frame: (frame["age"] / 4).round() * 4)
FORMULA = "died ~ ns(age, df=2) + frail * C(ward, ref='b') + (1 | hospital)"
QUICK = {"settings": {"intervals": {"draws": 100}}}


@pytest.fixture(scope="module")
def tables():
    return profile(PATIENTS, formula=FORMULA, division="division", strata=["ward"], **QUICK)


def assert_same(first, second, but=("patient_risks", "rejects")):
    for name, table in first.to_dict().items():
        if name not in but:
            assert_frame_equal(table, getattr(second, name), check_exact=True, obj=name)


def grouped(frame):
    keys = [name for name in frame if name != "died"]
    return frame.groupby(keys, dropna=False)["died"].agg(died="sum", size="size").reset_index()


def test_a_formula_gives_the_fit_of_its_columns(tables):
    rows = PATIENTS.assign(ward=PATIENTS["ward"].replace("b", "0"), young=(PATIENTS["age"] < 70) * PATIENTS["frail"])
    found = profile(PATIENTS, formula="died ~ C(ward, ref='b') + I(age < 70):frail + (1 | hospital)", **QUICK)
    answer = profile(rows, covariates=["ward", "young"], **ROLES, **QUICK)
    assert_allclose(found.coefficients["estimate"], answer.coefficients["estimate"], atol=1e-9)
    assert_frame_equal(found.hospital_outcomes, answer.hospital_outcomes)
    assert set(tables.model_terms.query("role == 'reference'")["term"]) == {"ward[b]"}


def test_an_offset_enters_both_models_and_the_bootstrap():
    frame = PATIENTS.assign(known=0.1 * PATIENTS["age"])
    found = profile(frame, covariates=["frail"], offset="known", bootstrap=20, **ROLES, **QUICK)
    plain = sm.GLM(frame["died"], sm.add_constant(frame["frail"]), sm.families.Binomial(), offset=frame["known"])
    assert_allclose(found.patient_risks["risk"], plain.fit().fittedvalues, rtol=1e-6)
    alone = fit_hierarchical(frame, covariates=["frail"], offset="known", **ROLES)
    assert_allclose(found.hospital_rsmr["smr"], alone.hospital_effects["smr"], rtol=1e-5)
    # Wrong without its offset: a hospital of old patients would seem far worse.
    frame = frame.assign(known=2.0 * (frame["hospital"] == "003"))
    rates = profile(frame, covariates=["frail"], offset="known", bootstrap=20, **ROLES, **QUICK).hospital_rsmr
    assert rates["upper"][3] < rates["rsmr"].median()


def test_grouped_rows_give_every_table_of_their_patients():
    frame = PATIENTS.assign(
        age=PATIENTS["age"].mask(PATIENTS.index % 50 == 1),
        ward=PATIENTS["ward"].mask(PATIENTS.index % 40 == 2),
        hospital=PATIENTS["hospital"].mask(PATIENTS.index % 200 == 3),
    )
    options = {"formula": FORMULA, "strata": ["ward"], **QUICK}
    groups = grouped(frame)
    with pytest.warns(UserWarning, match="is missing in"):
        found, answer = profile(pl.from_pandas(groups), trials="size", **options), profile(frame, **options)
    assert_same(found, answer)
    assert found.notes[:-1] == answer.notes and len(found.rejects) == 15
    by_row = found.patient_risks.groupby("row")["died"].agg(["sum", "size"])
    assert (by_row.to_numpy() == groups.iloc[by_row.index - 1][["died", "size"]].to_numpy()).all()


def test_the_command_shares_the_same_report_for_grouped_rows(tables, tmp_path):
    grouped(PATIENTS).to_csv(file := tmp_path / "groups.csv", index=False)
    (settings := tmp_path / "rsmr.toml").write_text("[intervals]\ndraws = 100\n")
    flags = ["--trials", "size", "--division", "division", "--strata", "ward", "--settings", settings]
    for folder in (tmp_path / "groups", tmp_path / "patients"):
        folder.mkdir()
        (folder / "overrides.csv").write_text("hospital_id,year,measure,action,reason\n003,,,withhold,Audited.\n")
    rsmr("profile", file, "--formula", FORMULA, *flags, "--out", tmp_path / "groups")
    assert tables.to_report(str(tmp_path / "patients"), title="groups.csv") == tmp_path / "patients/report/index.html"
    exports = [path.relative_to(tmp_path / "groups") for path in (tmp_path / "groups/report").glob("*.csv")]
    assert exports
    for name in (*exports, "hospital_ratings.csv", "hospital_strata.csv", "coefficients.csv"):
        assert (tmp_path / "groups" / name).read_bytes() == (tmp_path / "patients" / name).read_bytes(), name


@pytest.mark.parametrize(
    ("count", "flags", "message"),
    [
        ("<11", ["--trials", "size"], "'died' is no count in 1 of 3 rows, first in line 3"),
        ("", ["--trials", "size"], "is no count"),
        ("41", ["--trials", "size"], "greater than 'size'"),
        ("4", ["--trials", "size", "--event", "4"], "neither --event"),
        ("4", [], "--trials"),
        ("4", ["--formula", "died / size ~ open('x') + (1 | hospital)"], "cannot call open"),
    ],
)
def test_the_command_refuses_what_it_could_miscount(count, flags, message, tmp_path, capsys):
    (file := tmp_path / "groups.csv").write_text(f"hospital,old,died,size\nA,0,3,30\nB,1,{count},40\nC,1,5,50\n")
    assert (
        main(["profile", str(file), "--formula", "died ~ old + (1 | hospital)", *flags, "--out", str(tmp_path / "out")])
        == 2
    )
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(("column", "label"), [("hospital", "999"), ("hospital", None), ("ward", "any")])
def test_rows_of_totals_are_refused(column, label):
    patients = PATIENTS[["hospital", "ward", "died"]]
    groups = grouped(pd.concat([patients, patients.assign(**{column: label})]))
    for rows in (groups, groups[1:].replace({"999": "Statewide"}))[: 1 + (label == "999")]:
        with pytest.raises(InputError, match=f"'{column}' seems to mark a total"):
            profile(rows, formula="died / size ~ ward + (1 | hospital)")


def plotted(figure):
    points = [zip(trace.customdata, trace.x, trace.y, strict=True) for trace in figure.data if trace.customdata]
    return pd.DataFrame([point for trace in points for point in trace], columns=["id", "x", "y"]).set_index("id")


def test_plots_show_the_tables_and_withhold_small_counts_unless_told(tables):
    outcomes, ratings = (
        table.set_index("hospital_id") for table in (tables.hospital_outcomes, tables.hospital_ratings)
    )
    every = plotted(tables.plot_funnel(suppress=False)).sort_index()
    assert_allclose(every, outcomes[["expected", "oe_ratio"]], atol=0.05)
    assert_allclose(plotted(tables.plot_caterpillar(suppress=False)).sort_index()["y"], ratings["rate"], atol=5e-4)
    few = outcomes.index[outcomes["observed"].between(1, 10)]
    for figure in (tables.plot_funnel(), tables.plot_caterpillar()):
        assert (
            len(few)
            and few.intersection(plotted(figure).index).empty
            and "Left out" in figure.layout.annotations[0].text
        )
    tenths = tables.calibration.query("division == 'lung'")
    assert_allclose(
        tables.plot_calibration("lung", suppress=False).data[0].y, tenths["observed"] / tenths["volume"], rtol=5e-3
    )
    with pytest.raises(InputError, match="Did you mean lung"):
        tables.plot_calibration("lungs")


@pytest.mark.slow
@pytest.mark.system
def test_plots_are_those_that_the_page_draws(tables, browser, tmp_path):
    def essence(trace):
        look = trace["marker" if trace["mode"] == "markers" else "line"]
        return [trace["x"], trace["y"], trace["mode"], look["color"], look.get("symbol"), look.get("dash")]

    with browser.new_page() as page:
        page.goto(tables.to_report(tmp_path).as_uri())
        for name in ("funnel", "caterpillar", "calibration"):
            page.locator(f"#{name} svg").first.wait_for(timeout=120_000)
            drawn, layout = page.evaluate(f"['data', 'layout'].map((key) => document.getElementById('{name}')[key])")
            figure = getattr(tables, f"plot_{name}")().to_dict()
            assert [*map(essence, drawn)] == [*map(essence, figure["data"])]
            assert layout["shapes"] == figure["layout"]["shapes"]
            assert all(
                layout[axis]["title"]["text"] == figure["layout"][axis]["title"]["text"] for axis in ("xaxis", "yaxis")
            )


def test_the_display_names_the_hospitals_that_stand_out_as_text():
    shown = profile(PATIENTS.assign(hospital="<b>" + PATIENTS["hospital"]), formula=FORMULA, **QUICK)
    worst = shown.hospital_ratings.query("category == 'worse'")["hospital_id"].iloc[0]
    assert worst in repr(shown) and worst.replace("<b>", "&lt;b&gt;") in shown._repr_html_()
    assert "<b>" not in shown._repr_html_()


def test_the_icc_is_that_of_shrout_and_fleiss():
    """Their table 2, for which they give ICC(2,1) as .29."""
    ratings = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert intraclass_correlation(np.array(ratings, float)) == pytest.approx(0.29, abs=0.005)


def test_halves_share_out_each_hospitals_patients(tables):
    first, second = (pd.concat(half.frames) for half in halves(tables.cohort, np.random.default_rng(0)))
    assert first.index.intersection(second.index).empty and len(first) + len(second) == len(PATIENTS)
    assert (
        first.value_counts(["division", "hospital"]).sub(second.value_counts(["division", "hospital"])).abs().max() == 1
    )


def test_both_reliabilities_are_near_the_truth_of_a_simulation():
    frame = cohorts.patients(rows=40_000, hospitals=400, tau2=0.1)
    found = profile(frame, covariates=cohorts.COVARIATES, **ROLES, **QUICK).reliability(splits=4)
    rate = frame["died"].mean()
    truth = 0.1 / (0.1 + 1 / (100 * rate * (1 - rate)))
    assert found.hospitals["reliability"].mean() == pytest.approx(truth, abs=0.06)
    assert found.icc_full_sample == pytest.approx(truth, abs=0.06) and found.icc < truth - 0.1
    assert (
        found.by_volume["patients"].sum() == 40_000
        and found.by_volume["reliability"].corr(found.by_volume["decile"]) > 0.9
    )
    assert f"{found.icc:.2f}" in repr(found) and f"{found.icc:.2f}" in found._repr_html_()


def test_too_few_patients_give_no_reliability():
    found = profile(PATIENTS.head(60), formula="died ~ (1 | hospital)", **QUICK).reliability(splits=1)
    assert np.isnan(found.icc) and np.isnan(found.icc_full_sample) and "no reliability" in repr(found)


def test_importing_loads_neither_dagster_nor_plotly():
    code = """
import sys
from pipeline import fit_hierarchical, profile
assert not {"duckdb", "statsmodels", "formulaic"} & {*sys.modules}
from pipeline import monitor
assert not {"dagster", "plotly"} & {*sys.modules}
"""
    subprocess.run([sys.executable, "-c", code], check=True)
