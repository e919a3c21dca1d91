"""Simulated patients with known coefficients, and short ways to fit them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.settings import Settings
from pipeline.stats.models.division import DivisionFit, fit_division
from pipeline.stats.rating.bootstrap import Cohort, bootstrap_limits
from pipeline.stats.rating.intervals import hospital_intervals
from pipeline.stats.rating.rates import RatingOptions, hospital_rates
from pipeline.stats.support.judging import GAP_TYPES

METHODS = ("rspl", "laplace", "quadrature")
COVARIATES = ["age", "frail", "ward"]
ROLES = {"outcome": "died", "hospital": "hospital"}
TRUTH = {"intercept": -4.0, "age": 0.03, "frail": 0.7, "ward[b]": 0.4, "ward[c]": -0.5}
STROKE_COVARIATES = ["age", "sex", "systolic_bp", "alert", "delay_hours"]


def patients(rows=1500, hospitals=30, tau2=0.3, seed=0):
    random = np.random.default_rng(seed)
    hospital = random.integers(hospitals, size=rows)
    frame = pd.DataFrame(
        {
            "hospital": [f"{number:03}" for number in hospital],
            "division": random.choice(["heart", "lung"], rows),
            "age": random.normal(75, 8, rows).round(1),
            "frail": random.binomial(1, 0.3, rows),
            "ward": random.choice(["a", "b", "c"], rows),
        }
    )
    effects = np.sqrt(tau2) * random.standard_normal(hospitals)
    log_odds = design_matrix(frame) @ np.array(list(TRUTH.values())) + effects[hospital]
    return frame.assign(died=random.binomial(1, expit(log_odds)))


def design_matrix(frame):
    """The columns of TRUTH's terms."""
    wards = [frame["ward"] == level for level in "bc"]
    return np.column_stack([np.ones(len(frame)), frame["age"], frame["frail"], *wards]).astype(float)


def fit(frame, covariates=COVARIATES, method="rspl", division="all", **options):
    return fit_division(frame, division=division, covariates=covariates, method=method, **ROLES, **options)


def fit_divisions(frame, covariates=COVARIATES, method="rspl"):
    return DivisionFit.concat(fit(rows, covariates, method, name) for name, rows in frame.groupby("division"))


def bootstrap(frames, covariates, rate, seed=0, mapper=map, **intervals):
    settings = Settings(intervals={"bootstrap_rounds": 20} | intervals)
    cohort = Cohort(frames, **ROLES, covariates=covariates, model=settings.model)
    return bootstrap_limits(cohort, rate, settings.intervals, seed, mapper)


def intervals(fit, rate, draws, **options):
    return hospital_intervals(
        fit, rate, Settings(intervals={"draws": draws}).intervals, seed=0, min_cases=25, **options
    )


def rates(fit, draws, saved=None):
    settings = Settings(intervals={"draws": draws})
    options = RatingOptions(settings.intervals, settings.outcomes, "joint", min_cases=25, seed=0)
    return hospital_rates(fit, pd.DataFrame(columns=list(GAP_TYPES)).astype(GAP_TYPES), options, saved=saved)


def stroke(shared):
    return pd.read_csv(shared / "data" / "stroke.csv", dtype={"hospital": str})


def stroke_answer(shared, table):
    return pd.read_csv(shared / "expected" / "stroke" / f"{table}.csv", dtype={"hospital_id": str})
