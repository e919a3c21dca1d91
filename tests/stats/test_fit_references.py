"""The fits against answers from elsewhere: lme4, GLIMMIX, statsmodels and a simulation's truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.stats import mannwhitneyu

from pipeline import fit_hierarchical
from pipeline.stats.rating.intervals import hospital_scores
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, METHODS, ROLES, TRUTH


@pytest.mark.parametrize("method", METHODS)
def test_stroke_patients_give_the_reference_fits(shared, method):
    frame = cohorts.stroke(shared).rename(columns={"syndrome": "division"})
    fit = cohorts.fit_divisions(frame, cohorts.STROKE_COVARIATES, method)

    def beside(found, table, keys):
        answer = cohorts.stroke_answer(shared, table).query("method == @method", local_dict={"method": method})
        both = found.merge(answer, on=keys, suffixes=("", "_answer"), validate="1:1")
        assert len(both) == len(found) == len(answer)
        return both

    models = beside(fit.models, "division_models", ["division", "volume", "deaths", "hospitals"])
    assert set(models["status"]) == {"converged"}
    assert_allclose(models["tau2"], models["tau2_answer"], rtol=0, atol=1e-3)
    terms = beside(fit.coefficients, "coefficients", ["division", "term"])
    assert_allclose(terms["estimate"], terms["estimate_answer"], rtol=0, atol=1e-3)
    cells = beside(fit.smrs, "division_smrs", ["hospital_id", "division", "volume", "observed"])
    for name in ("predicted", "expected", "smr"):
        assert_allclose(cells[name], cells[f"{name}_answer"], rtol=1e-3)
    scores = beside(hospital_scores(fit), "hospital_rsmr", ["hospital_id", "volume"])
    assert_allclose(scores["rsmr"], scores["rsmr_answer"], rtol=1e-3)
    assert "Dropped as constant: alert." in fit.models.set_index("division")["note"]["LACS"]


def test_the_glimmix_manuals_example_matches_to_four_decimals(shared):
    frame = pd.read_csv(shared / "expected" / "multicenter.csv")
    fit = fit_hierarchical(frame, outcome="sideeffect", hospital="center", covariates=["group"])
    terms = fit.coefficients.set_index("term").round(4)
    assert round(fit.tau2, 4) == 0.6176
    assert terms["estimate"].to_dict() == {"intercept": -1.2966, "group[B]": 0.4896}
    assert terms["std_error"]["group[B]"] == 0.2034


def test_the_patient_model_equals_statsmodels_with_many_kinds_of_term():
    random = np.random.default_rng(1)
    frame = cohorts.patients(rows=3000)
    extra = {f"x{number}": random.normal(number, 1 + number, len(frame)) for number in range(9)}
    extra |= {f"flag{number}": random.random(len(frame)) < 0.2 for number in range(11)}
    frame = frame.assign(**extra, site=random.choice(list("ABCDEFGHIJK"), len(frame)))
    covariates = [*COVARIATES, "site", *extra]
    dummies = pd.get_dummies(frame[covariates], drop_first=True, prefix_sep="[", dtype=float)
    dummies = dummies.rename(columns=lambda name: name + "]" * ("[" in name)).astype(float).assign(intercept=1)
    answer = sm.GLM(frame["died"], dummies, family=sm.families.Binomial()).fit(tol=1e-13)

    fit = cohorts.fit(frame, covariates)
    found = fit.patient_coefficients.set_index("term").loc[dummies.columns]
    assert_allclose(found["estimate"], answer.params, rtol=0, atol=1e-6)
    assert_allclose(found["std_error"], answer.bse, rtol=1e-4)
    assert_allclose(fit.risks["risk"], answer.fittedvalues, rtol=1e-6)


def test_discrimination_and_calibration_equal_plain_calculations():
    frame = cohorts.patients(rows=1000)
    tied = cohorts.fit(frame, ["frail", "ward"])
    risk, died = tied.risks["risk"], tied.risks["died"] == 1
    pairs = died.sum() * (~died).sum()
    assert tied.models["c_statistic"][0] == pytest.approx(mannwhitneyu(risk[died], risk[~died])[0] / pairs)
    assert tied.calibration["volume"].sum() == 1000

    fit = cohorts.fit(frame.assign(age=frame["age"] + np.linspace(0, 0.01, 1000)))
    tenths = fit.risks.groupby(pd.qcut(fit.risks["risk"], 10, labels=False))[["died", "risk"]].sum()
    assert_allclose(fit.calibration[["observed", "expected"]], tenths)


@pytest.mark.parametrize("method", METHODS)
def test_planted_values_are_recovered(method):
    frame = cohorts.patients(rows=60_000, hospitals=400, tau2=0.1)
    fit = fit_hierarchical(frame, covariates=COVARIATES, method=method, **ROLES)
    terms = fit.coefficients.set_index("term")
    assert ((terms["estimate"] - pd.Series(TRUTH)).abs() < 3 * terms["std_error"]).all()
    assert abs(fit.tau2 - 0.1) < 3 * fit.tau2_se < 0.04


def test_a_hospitals_score_is_the_volume_weighted_log_mean_of_its_estimable_divisions():
    frame = cohorts.patients()
    alone = frame.head(40).assign(division="rare", hospital=["000"] * 30 + ["only rare"] * 10, died=0)
    fit = cohorts.fit_divisions(pd.concat([frame, alone]))
    scores = hospital_scores(fit).set_index("hospital_id")
    heart, lung = fit.smrs.query("hospital_id == '000'").itertuples()
    smr = (heart.smr**heart.volume * lung.smr**lung.volume) ** (1 / (heart.volume + lung.volume))
    assert scores["rsmr"]["000"] == pytest.approx(smr * frame["died"].sum() / 1540)
    assert scores["volume"]["000"] == heart.volume + lung.volume + 30
    assert scores.loc["only rare", ["smr", "reliability"]].tolist() == [1, 0]
