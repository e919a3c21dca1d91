"""Simulated patients with known coefficients, and short ways to fit them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.stats.division import DivisionFit, fit_division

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


def stroke(shared):
    return pd.read_csv(shared / "data" / "stroke.csv", dtype={"hospital": str})


def stroke_answer(shared, table):
    return pd.read_csv(shared / "expected" / "stroke" / f"{table}.csv", dtype={"hospital_id": str})
