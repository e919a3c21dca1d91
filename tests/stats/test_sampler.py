"""The sampler against direct draws from its prior, and against a simulator's truth."""

import numba
import numpy as np
import pytest
from scipy import stats

from benchmarks.coverage import trial
from benchmarks.nation import fit_divisions, intervals, simulate_nation
from pipeline.settings import Settings
from pipeline.stats.mcmc import sampler
from pipeline.stats.mcmc.sampler import Problem, sample
from pipeline.stats.mcmc.state import NODES, Cells
from pipeline.stats.models.division import DivisionFit


def prior_correlations(size, df, random):
    pairs = []
    for common in random.uniform(-1 / (size - 1), 1, 4000):
        covariance = stats.invwishart.rvs(df + size - 1, common + (1 - common) * np.eye(size), random_state=random)
        pairs.append(covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal())))
    return np.array(pairs)


@pytest.mark.parametrize(("size", "df"), [(1, 2), (2, 2), pytest.param(6, 6, marks=pytest.mark.slow)])
def test_without_patients_the_posterior_is_the_prior(size, df):
    nothing = np.zeros((size, 5))
    slopes = np.ones((size, 5)), np.zeros(size), np.arange(size + 1)
    cells = Cells(np.zeros((size, NODES, 5, 3)), nothing, nothing, *slopes, outlier_share=0.4)
    problem = Problem(cells, list("abcdef"[:size]), list("vwxyz"), nothing, np.ones(size))
    found = sample(problem, 20_000, (0,), held=None, checks_hospitals=False)
    assert stats.kstest(found.sds[:, -1], lambda sd: 2 * stats.t.cdf(sd, df) - 1).statistic < 0.025
    assert stats.kstest(found.intercepts[:, 0], stats.norm(0, 2.5).cdf).statistic < 0.025
    if size > 1:
        direct = prior_correlations(size, df, np.random.default_rng(0))
        for summary in (lambda c: c[:, 0, -1], lambda c: c.mean(axis=(1, 2)), lambda c: np.linalg.eigvalsh(c)[:, 0]):
            assert stats.ks_2samp(summary(found.correlations), summary(direct)).statistic < 0.04


@pytest.mark.slow
def test_a_states_joint_intervals_cover_where_its_delta_intervals_do_not():
    covers = sum(trial(100, "0.8", number).groupby("basis")["covers"].mean() for number in range(10)) / 10
    assert 0.92 < covers["joint"] < 0.98
    assert covers["rsmr, delta"] < 0.85


@pytest.mark.parametrize(("correlation", "is_warned"), [pytest.param(0, False, marks=pytest.mark.slow), (0.6, True)])
def test_a_run_finds_its_correlation_and_warns_of_the_delta_interval(correlation, is_warned):
    fit = DivisionFit.concat(fit_divisions(simulate_nation(300_000, 300, correlation, seed=1)))
    result = intervals(fit, Settings(intervals={"method": "delta"}))
    assert result.national["joint"]["average_correlation"] == pytest.approx(correlation, abs=0.15)
    assert any("Prefer hospital_rsmr_joint" in note for note in result.notes) == is_warned
    assert result.tables["sampler_diagnostics"]["is_mixed"].all()


def test_the_seed_alone_decides_the_result(monkeypatch):
    fit = DivisionFit.concat(fit_divisions(simulate_nation(30_000, 40, 0.5, seed=0)))
    first, other = (intervals(fit, Settings(seed=seed, intervals={"draws": 60})).tables for seed in (1, 2))
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    again = intervals(fit, Settings(seed=1, intervals={"draws": 60})).tables
    assert all(first[name].equals(again[name]) for name in first)
    assert not any(first[name].equals(other[name]) for name in first)


def test_the_trial_that_compiles_the_sampler_ahead_has_the_types_of_real_data():
    sampler._sample_one_patient()
    intervals(
        DivisionFit.concat(fit_divisions(simulate_nation(10_000, 20, 0.5, seed=0))), Settings(intervals={"draws": 20})
    )
    assert len(sampler.collect.signatures) == 1
