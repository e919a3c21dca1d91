"""Simulated nations that mislead a plain hierarchical model. The hospitals to watch come first."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from benchmarks.nation import Nation

MORTALITY = 0.07


def lone_outlier(seed: int, divisions: int = 1, hospitals: int = 1_000, spread: float = 0) -> Nation:
    """Hospitals of 300 patients, whose effects have standard deviation `spread`. The first has three times the odds."""
    rng = np.random.default_rng(seed)
    effects = np.r_[np.log(3), rng.normal(0, spread, hospitals - 1)]
    return nation_of(effects, 300, divisions, rng)


def concentrated_risk(seed: int, divisions: int = 1) -> Nation:
    """30 hospitals of 1,500 patients. A risk factor has 99% of the first two's, and 1 in 2,000 of the others'."""
    rng = np.random.default_rng(seed)
    return nation_of(rng.normal(0, 0.3, 30), 1_500, divisions, rng, np.r_[0.99, 0.99, np.full(28, 0.0005)])


def nation_of(
    effects: np.ndarray, volume: int, divisions: int, rng: np.random.Generator, prevalences: np.ndarray | None = None
) -> Nation:
    """Each hospital has one effect in all its equal divisions. A risk factor, if any, doubles the odds."""
    ids = pd.array([f"{number:04}" for number in range(len(effects))], dtype="str")
    hospital = np.repeat(np.arange(len(effects)), volume // divisions)
    frames, log_smrs = {}, np.zeros(len(effects))
    for division in range(divisions):
        flag = rng.random(len(hospital)) < (0 if prevalences is None else prevalences[hospital])
        log_odds = logit(MORTALITY) + np.log(2) * flag
        risk = expit(log_odds + effects[hospital])
        died = (rng.random(len(risk)) < risk).astype(np.int8)
        frames[f"{division:02}"] = pd.DataFrame({"hospital": ids.take(hospital), "died": died, "flag": flag})
        log_smrs += np.log(np.bincount(hospital, risk) / np.bincount(hospital, expit(log_odds))) / divisions
    return Nation(frames, [] if prevalences is None else ["flag"], pd.Series(np.exp(log_smrs), ids))
