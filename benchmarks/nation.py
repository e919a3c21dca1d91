"""A simulated nation of stays whose hospitals' true SMRs are known, for the interval studies."""

from importlib.resources import files
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pipeline.settings import Settings
from pipeline.stats.models.division import DivisionFit, fit_division, observed_rate
from pipeline.stats.rating.intervals import IntervalResult, hospital_intervals
from pipeline.stats.rating.outcomes import hospital_outcomes

# The standard deviation of hospitals' log volumes. The median hospital has half the mean's stays.
VOLUME_SPREAD = 1.2
INDICATOR_PREVALENCE = 0.15
STAYS_PER_HOSPITAL = 900


class Nation(NamedTuple):
    """Each division's stays (hospital, died and the covariates), and each hospital's true SMR."""

    frames: dict[str, pd.DataFrame]
    covariates: list[str]
    true_smrs: pd.Series


def simulate_nation(
    stays: int,
    hospitals: int,
    correlation: float,
    seed: int,
    *,
    continuous: int = 1,
    indicators: int = 0,
    across: float | None = None,
) -> Nation:
    """The 15 divisions have the shares, death rates, c-statistics and τ² that CMS published.

    `across` is the correlation of a medical with a surgical division, if that is below `correlation`.
    """
    divisions = pd.read_csv(str(files("pipeline.simulate") / "tables" / "divisions.csv"))
    rng = np.random.default_rng(seed)
    ids = pd.array([f"{number:06}" for number in range(hospitals)], dtype="str")
    sizes = np.exp(VOLUME_SPREAD * ndtri((np.arange(hospitals) + 0.5) / hospitals))
    means = np.outer(divisions["volume"], sizes) * rng.gamma(3, size=(len(divisions), hospitals))
    volumes = rng.multinomial(stays, means.ravel() / means.sum()).reshape(means.shape)
    shared, own = rng.standard_normal(hospitals), rng.standard_normal(means.shape)
    if across is not None:
        sides = rng.standard_normal((2, hospitals))[divisions["division"].str.startswith("surgical").to_numpy(int)]
        shared = np.sqrt(across / correlation) * shared + np.sqrt(1 - across / correlation) * sides
    standard_effects = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own

    frames, log_smrs = {}, np.zeros(hospitals)
    for division, volume, standard in zip(divisions.itertuples(), volumes, standard_effects, strict=True):
        hospital = rng.permutation(np.repeat(np.arange(hospitals), volume))
        columns, score = _covariates(len(hospital), continuous, indicators, rng)
        spread = np.sqrt(2) * ndtri(division.c_statistic)
        log_odds = logit(division.mortality) * np.sqrt(1 + 0.346 * spread**2) + spread * score
        risk = expit(log_odds + np.sqrt(division.tau2) * standard[hospital])
        died = (rng.random(len(risk)) < risk).astype(np.int8)
        frames[division.division] = pd.DataFrame({"hospital": ids.take(hospital), "died": died, **columns})
        predicted, expected = (np.bincount(hospital, p, hospitals)[volume > 0] for p in (risk, expit(log_odds)))
        log_smrs[volume > 0] += volume[volume > 0] * np.log(predicted / expected)
    totals = volumes.sum(axis=0)
    true_smrs = pd.Series(np.exp(log_smrs / np.maximum(totals, 1)), ids)[totals > 0]
    return Nation(frames, list(columns), true_smrs)


def _covariates(
    rows: int, continuous: int, indicators: int, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The columns, and a risk score of variance 1 to which each adds equally."""
    columns: dict[str, np.ndarray] = {f"value_{k}": rng.standard_normal(rows) for k in range(continuous)}
    score = np.sum(list(columns.values()), axis=0)
    for k in range(indicators):
        columns[f"flag_{k}"] = flag = rng.random(rows) < INDICATOR_PREVALENCE
        score += (flag - INDICATOR_PREVALENCE) / np.sqrt(INDICATOR_PREVALENCE * (1 - INDICATOR_PREVALENCE))
    return columns, score / np.sqrt(len(columns))


def fit_divisions(nation: Nation) -> list[DivisionFit]:
    """Both models of each division, by the default method."""
    method = Settings().model.method
    return [
        fit_division(
            frame,
            division=name,
            outcome="died",
            hospital="hospital",
            covariates=nation.covariates,
            method=method,
        )
        for name, frame in nation.frames.items()
    ]


def intervals(fit: DivisionFit, settings: Settings) -> IntervalResult:
    """The delta and joint intervals of a national run."""
    return hospital_intervals(
        fit, observed_rate(fit), settings.intervals, seed=settings.seed, min_cases=settings.report.min_cases
    )


def outcomes(fit: DivisionFit, settings: Settings) -> pd.DataFrame:
    """The table hospital_outcomes."""
    level, min_cases = settings.intervals.level, settings.report.min_cases
    return hospital_outcomes(fit.risks, settings.outcomes, level=level, min_cases=min_cases)["hospital_outcomes"]
