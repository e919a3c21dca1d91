"""The Markov chain's limits, against charts that are simply simulated."""

import numpy as np
import pytest
from scipy.special import expit

from benchmarks.false_alarms import SIZES, TOLERANCE, study
from pipeline.stats.monitoring.limits import Caseloads, control_limits

RUNS = 6000


def share_with_a_signal(rng, risks, days, odds_ratio, limit, years):
    """In the last of so many years."""
    value = np.zeros(RUNS)
    for _ in range(years):
        signals = np.zeros(RUNS, bool)
        for size in np.unique(days, return_counts=True)[1]:
            risk = rng.choice(risks, (size, RUNS))
            ratios = np.where(rng.random(risk.shape) < risk, odds_ratio, 1) / (1 - risk + odds_ratio * risk)
            value = np.maximum(value + np.log(ratios).sum(axis=0), 0)
            signals |= value >= limit
            value[value >= limit] = 0
    return signals.mean()


@pytest.mark.parametrize(
    ("size", "log_odds", "odds_ratio", "days", "years"),
    [(150, -3, 2, 365, 1), (150, -3, 2, 365, 3), (600, -5.5, 2, 365, 1), (600, -2.5, 2, 12, 1), (300, -3, 4, 365, 1)],
    ids=["small", "already running", "rare events", "dated by month", "a large change"],
)
def test_the_limit_gives_the_chance_asked_for(size, log_odds, odds_ratio, days, years):
    rng = np.random.default_rng(0)
    risks, days = expit(rng.normal(log_odds, 1, size)), np.sort(rng.integers(0, days, size))
    loads = Caseloads(risks, days, np.array([0, size]), np.ones(1), np.array([years > 1]))
    (limit,), _ = control_limits(loads, odds_ratio, 0.1)
    assert share_with_a_signal(rng, risks, days, odds_ratio, limit, years) == pytest.approx(0.1, rel=0.15)
    assert control_limits(loads, odds_ratio, 0.5, limit)[1] == pytest.approx(0.1, rel=0.05)


def test_one_event_alone_never_signals():
    loads = Caseloads(np.array([0.001]), np.zeros(1, int), np.array([0, 1]), np.ones(1), np.array([False]))
    (limit,), (chance,) = control_limits(loads, 2, 0.01)
    assert limit > np.log(2 / 1.001) and chance < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("size", SIZES[::2])
def test_the_study_finds_the_rate_asked_for(size):
    _, first, third, chart, annual = study(size, -3, 0.05, runs=4000)
    assert [first, third] == pytest.approx([0.05, 0.05], rel=TOLERANCE)
    assert chart < annual
