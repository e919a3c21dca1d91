"""Divisions with few deaths for their terms: penalized, or left without a model."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit

from benchmarks import states
from pipeline import fit_hierarchical, profile
from pipeline.stats.models.division import DivisionFit
from pipeline.stats.models.fitting import TAU2_RATE, all_but
from pipeline.stats.models.saved import SavedModel, export_model, score_division
from tests.stats import cohorts
from tests.stats.cohorts import ROLES

FLAGS = [f"flag_{number}" for number in range(20)]
SLOPES = np.linspace(0, 1.2, len(FLAGS))


def stays(rows, seed, hospitals=20, sicker=0.0):
    """About 7% die. Hospitals do not differ, but the first one's patients have each flag `sicker` more often."""
    random = np.random.default_rng(seed)
    hospital = random.integers(hospitals, size=rows)
    flags = random.random((rows, len(FLAGS))) < 0.1 + sicker * (hospital == 0)[:, None]
    risk = expit(-4.3 + flags @ SLOPES)
    frame = pd.DataFrame(flags.astype(int), columns=FLAGS)
    return frame.assign(hospital=[f"{at:02}" for at in hospital], risk=risk, died=(random.random(rows) < risk) * 1)


def fit_all(frames, **options):
    return DivisionFit.concat(
        cohorts.fit(rows, FLAGS, division=name, others=all_but(frames, name), **options)
        for name, rows in frames.items()
    )


@pytest.fixture(scope="module")
def state():
    return {f"d{seed}": stays(350, seed, sicker=0.1) for seed in range(8)}


def test_one_hospital_borrows_converged_slopes(monkeypatch):
    frames = {name: stays(rows, seed, hospitals=1) for seed, (name, rows) in enumerate({"a": 400, "b": 3000}.items())}
    found = fit_all(frames)
    assert "penalized" in found.models["note"][0]
    monkeypatch.setattr("pipeline.stats.models.fitting.START_TOLERANCE", 0)
    assert_allclose(found.patient_coefficients["estimate"], fit_all(frames).patient_coefficients["estimate"], atol=1e-8)


@pytest.mark.slow
def test_the_penalized_fit_is_the_mode_of_its_posterior():
    frame = stays(1200, 0, hospitals=6)
    frame["died"] |= (frame["hospital"] == "01") & (frame.index % 6 == 0)
    x, died = np.c_[np.ones(len(frame)), frame[FLAGS]], frame["died"].to_numpy()
    members = pd.get_dummies(frame["hospital"]).to_numpy(float)

    def loss(beta, offset=0):
        log_odds = x @ beta + offset
        return np.logaddexp(0, log_odds).sum() - died @ log_odds + beta[1:] @ beta[1:] / 2

    def marginal_loss(values):
        beta, tau2, grid = values[:-1], values[-1] ** 2, np.linspace(-6, 6, 121)
        log_odds = (x @ beta)[:, None] + values[-1] * grid
        by_hospital = members.T @ (died[:, None] * log_odds - np.logaddexp(0, log_odds)) - grid**2 / 2
        return -np.logaddexp.reduce(by_hospital, axis=1).sum() + beta[1:] @ beta[1:] / 2 + TAU2_RATE * tau2

    fit = cohorts.fit(frame, FLAGS, "quadrature")
    assert "penalized" in fit.models["note"][0]
    plain = minimize(loss, np.zeros(x.shape[1])).x
    assert_allclose(fit.patient_coefficients["estimate"], plain, atol=1e-4)
    mode = minimize(marginal_loss, np.r_[plain, 0.4], tol=1e-4).x
    assert_allclose([*fit.coefficients["estimate"], fit.models["tau2"][0]], [*mode[:-1], mode[-1] ** 2], atol=1e-3)


def test_borrowed_slopes_give_truer_risks(state):
    truth = pd.concat(state.values(), ignore_index=True)
    fit, overfit = fit_all(state), fit_all(state, events_per_term=0)
    assert fit.models["note"].str.contains("penalized").all()
    assert fit.models["tau2"].mean() < min(0.1, overfit.models["tau2"].mean() / 2)
    errors = [((found.risks["risk"] - truth["risk"]) ** 2).mean() for found in (fit, overfit)]
    assert errors[0] < errors[1] / 4


def test_borrowed_slopes_adjust_for_sicker_patients():
    expected = true = unadjusted = 0
    for first in range(0, 32, 8):
        state = {f"d{seed}": stays(350, seed, sicker=0.1) for seed in range(first, first + 8)}
        truth = pd.concat(state.values(), ignore_index=True)
        is_sicker = truth["hospital"] == "00"
        expected += fit_all(state).risks["risk"][is_sicker].sum()
        true += truth["risk"][is_sicker].sum()
        unadjusted += truth["risk"].mean() * is_sicker.sum()
    assert true > 2 * unadjusted and expected == pytest.approx(true, rel=0.15)


def test_the_penalty_depends_on_no_unit_or_reference_level():
    def risks(frames):
        frames = dict(iter(frames.groupby("division")))
        fit = cohorts.fit(frames["heart"], others=all_but(frames, "heart"))
        assert "penalized" in fit.models["note"][0]
        return fit.risks[["risk", "linear_predictor"]]

    frame = cohorts.patients(rows=300, hospitals=6)
    recoded = frame.assign(age=12 * frame["age"] - 700, ward=frame["ward"].replace("a", "z"), frail=1 - frame["frail"])
    assert_allclose(risks(recoded), risks(frame), atol=2e-3)


def test_ten_deaths_a_term_get_the_model_that_fit_hierarchical_always_fits():
    frame = cohorts.patients(rows=600)
    dead, alive = frame[frame["died"] == 1], frame[frame["died"] == 0]
    for deaths, is_same in ((50, True), (49, False)):
        rows = pd.concat([dead.head(deaths), alive])
        asked = fit_hierarchical(rows, covariates=cohorts.COVARIATES, **ROLES)
        assert "penalized" not in asked.note
        found = cohorts.fit(rows).coefficients["estimate"]
        assert np.allclose(found, asked.coefficients["estimate"], atol=1e-4) == is_same


def test_without_enough_deaths_nobody_is_rated_and_the_result_says_why():
    result = profile(stays(600, 1, hospitals=8), covariates=FLAGS, **ROLES)
    ratings = result.hospital_ratings
    assert 10 < ratings["observed"].sum() < 3 * len(FLAGS)
    assert "too few deaths" in result.division_models["note"][0] and result.division_smrs.empty
    assert ratings[["rate", "lower", "upper"]].isna().all(axis=None)
    assert {*ratings["category"], *result.hospital_outcomes["category"]} == {"too_few_cases"}
    assert ratings["caution"].str.contains("saved model").all()
    assert any(note.startswith("No hospital is rated") for note in result.notes)


def test_the_bootstrap_leaves_out_and_penalizes_the_same_divisions(state):
    few = stays(60, 9).assign(hospital=["new", "other"] * 30)
    assert 0 < few["died"].sum() < 10
    found = cohorts.bootstrap(state | {"few": few}, FLAGS, 1 / 16)
    assert len(found) == 20 and not found.attrs["notes"]
    assert found[["lower", "upper"]].stack().between(0.7 / 16, 1.5 / 16).all()
    assert ((found["lower"] < 1 / 16) & (found["upper"] > 1 / 16)).mean() >= 0.9


def test_a_saved_model_scores_with_its_penalized_divisions_and_not_with_overfitted_ones(state):
    frames = {"large": stays(4000, 10), "small": state["d0"]}

    def scored(fit):
        national = cohorts.intervals(fit, 0.07, 20).national
        saved = SavedModel.parse(json.loads(json.dumps(export_model(fit, 0.07, national, {}))), "model")
        own = DivisionFit.concat(score_division(saved, rows, division=name, **ROLES) for name, rows in frames.items())
        tables = cohorts.intervals(own, 0.07, 20, saved=saved.intervals).tables
        assert tables["hospital_rsmr_joint"]["smr"].between(0.5, 2).all()
        return own

    fit = fit_all(frames)
    assert_allclose(scored(fit).smrs["expected"], fit.smrs["expected"], rtol=1e-8)
    overfit = fit_all(frames, events_per_term=0)
    assert set(overfit.smrs["division"]) == {"large", "small"}
    assert set(scored(overfit).smrs["division"]) == {"large"}


@pytest.mark.parametrize("basis", ["joint", "rsmr", "observed_expected"])
@pytest.mark.parametrize(
    "accept", [[], ["hospital_deaths", "hospital_coding"]], ids=["before the fit", "after the fit"]
)
def test_a_rate_that_reaches_100_percent_is_withheld(basis, accept):
    # The last hospital has only mild patients, of whom half die where 3% do elsewhere. Overall, 30% die.
    cells = [(f"{at}", severe, 200, (6, 120)[severe] + at % 3) for at in range(8) for severe in (0, 1)]
    rows = [(*cell[:2], row < cell[3]) for cell in [*cells, ("x", 0, 100, 50)] for row in range(cell[2])]
    frame = pd.DataFrame(rows, columns=["hospital", "severe", "died"])
    settings = {"intervals": {"draws": 300}, "input": {"accept": accept}}
    result = profile(frame, covariates=["severe"], rating=basis, settings=settings, **ROLES)
    ratings = result.hospital_ratings.set_index("hospital_id")
    assert ratings.loc["x", "category"] == "not_rated" and "100% or more" in ratings.loc["x", "caution"]
    assert ratings["rate"].isna().tolist() == [False] * 8 + [True]
    assert max(result.hospital_rsmr["rsmr"].max(), result.hospital_rsmr_joint["rsmr"].max()) < 1
    figures = ["rate", "rsmr", "adjusted_rate", "oe_ratio", "lower", "upper", "p_value", "benchmark_comparison"]
    for name, table in result.to_dict().items():
        if "category" in table:
            is_own = table["hospital_id"] == "x"
            assert is_own.equals(table["category"] == "not_rated"), name
            assert table[is_own].filter(figures).isna().all(axis=None), name


@pytest.mark.slow
def test_small_states_get_ratings_that_hold_the_truth():
    sizes = [size for size in states.SIZES if size[0] <= 30_000]
    results = pd.concat(states.trial(*size, amplify, 0) for size in sizes for amplify in (False, True))
    assert results["covers"].mean() >= states.LEAST_COVERAGE and results["is_false"].mean() <= states.MOST_FALSE_FLAGS
    assert (results.query("claims == 30_000").groupby("seed")["covers"].count() >= 8).all()
