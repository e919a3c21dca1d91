"""The joint model's verdicts where the truth is known and awkward."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from benchmarks.awkward import concentrated_risk, lone_outlier, nation_of
from benchmarks.nation import fit_divisions, intervals
from pipeline.settings import Settings
from pipeline.stats.mcmc.sampler import build_problem
from pipeline.stats.models.division import DivisionFit
from pipeline.stats.rating.intervals import joint_model


def fitted(nation):
    return DivisionFit.concat(fit_divisions(nation))


def joint(fit, saved=None, **settings):
    """With a rate of 1/10, so that a limit times 10 is an SMR."""
    problem = build_problem(list(fit.models["division"]), fit)
    chosen = Settings(**settings)
    return joint_model(problem, 0.1, chosen.intervals, chosen.seed, saved)


def covers(nation, hospitals):
    return (0.1 * nation.true_smrs).between(hospitals["lower"], hospitals["upper"])


@pytest.mark.parametrize(("divisions", "hospitals"), [(1, 1_000), (6, 100)])
def test_a_lone_outlier_is_worse_and_its_interval_holds_the_truth(divisions, hospitals):
    nation = lone_outlier(0, divisions, hospitals)
    found = joint(fitted(nation)).hospitals
    assert covers(nation, found).all()
    assert list(found.query("lower > 0.1 or upper < 0.1").index) == ["0000"]
    assert not found["borderline"].iloc[0]


@pytest.mark.parametrize("deaths", [10, 21, 38, 42, 57])
def test_against_a_saved_model_the_posterior_is_the_mixtures_on_a_grid(deaths):
    fit = fitted(nation_of(np.zeros(2), 300, 1, np.random.default_rng(0)))
    risks = fit.risks[:300].assign(died=np.arange(300) < deaths, linear_predictor=logit(0.07))
    saved = {"intercept_changes": [0.0], "covariance": [[0.1**2]]}
    found = joint(replace(fit, risks=risks, smrs=fit.smrs[:1]), saved, intervals={"draws": 5000}).hospitals.iloc[0]

    effects = np.linspace(-4, 4, 8001)
    rates = expit(logit(0.07) + effects)
    prior = 0.995 * stats.norm.pdf(effects, 0, 0.1) + 0.005 * stats.norm.pdf(effects, 0, np.hypot(1, 0.1))
    below = np.cumsum(prior * stats.binom.pmf(deaths, 300, rates))
    shares = np.interp(0.7 * found[["lower", "rsmr", "upper"]].to_numpy(float), rates, below / below[-1])
    assert (np.abs(shares - [0.025, 0.5, 0.975]) < [0.006, 0.02, 0.006]).all()


def test_hospitals_that_hold_a_risk_factor_are_covered_only_if_its_slope_is_sampled():
    sampled, held = [], []
    for seed in range(15):
        nation = concentrated_risk(seed)
        fit = fitted(nation)
        sampled += list(covers(nation, joint(fit).hospitals)[:2])
        held += list(covers(nation, joint(replace(fit, slopes=fit.slopes[:0])).hospitals)[:2])
    assert np.mean(held) < 0.7 and np.mean(sampled) >= 0.9


def test_two_outliers_among_few_hospitals_mix():
    random = np.random.default_rng(1)
    nation = nation_of(np.r_[1.1, 1.0, random.normal(0, 0.1, 10)], 2_000, 4, random)
    assert joint(fitted(nation)).diagnostics["is_mixed"].all()


def test_only_borderline_verdicts_change_with_the_seed_or_a_name():
    random = np.random.default_rng(1)
    nation = nation_of(random.normal(0, 0.3, 300), 300, 1, random)

    def verdicts(name, seed):
        fit = fitted(nation._replace(frames={"all": nation.frames["00"].replace({"0000": name})}))
        table = intervals(fit, Settings(seed=seed)).tables["hospital_rsmr_joint"]
        return table.replace({name: "0000"}).set_index("hospital_id").sort_index()

    first = verdicts("0000", 0)
    for other in (verdicts("0000", 1), verdicts("last", 0)):
        has_changed = first["category"] != other["category"]
        assert has_changed.any()
        assert (first["borderline"] & other["borderline"])[has_changed].all()
    assert first["borderline"].mean() < 0.15
    assert not first["borderline"][~first["prob_worse"].between(0.001, 0.999)].any()


def test_hospitals_that_do_not_differ_get_no_note_that_divisions_move_together():
    result = intervals(fitted(nation_of(np.zeros(30), 600, 6, np.random.default_rng(0))), Settings())
    found = result.national["joint"]
    assert found["average_correlation"] > 0.2 > found["average_correlation_lower"]
    assert not any("move together" in note for note in result.notes)
