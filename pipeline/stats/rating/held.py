"""Each hospital's rate under another fit's models, held fixed, so that only its own stays can move it.

It draws no random numbers. Under the basis `joint` it takes the posterior mode of the hospital's effects, which is near
the median that the sampler gives.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pipeline.stats.models.design import Term
from pipeline.stats.models.saved import log_odds_of

Tables = Mapping[str, pd.DataFrame]
MODEL_TABLES = ("model_terms", "coefficients", "patient_coefficients", "division_correlations")
HELD_TABLES = (*MODEL_TABLES, "division_models", "division_outcomes", "hospital_ratings")
_MOST_STEPS, _TOLERANCE = 200, 1e-12


def _is_by_ratio(tables: Tables) -> bool:
    return bool(tables["hospital_ratings"]["basis"].iloc[0] == "observed_expected")


def fitted_log_odds(tables: Tables, risks: pd.DataFrame) -> np.ndarray:
    """Those that the rating rests on, from the fit's own table patient_risks."""
    return np.asarray(logit(risks["risk"]) if _is_by_ratio(tables) else risks["linear_predictor"], float)


def held_log_odds(tables: Tables, division: str, stays: pd.DataFrame, offset: str | None = None) -> np.ndarray:
    """The same for other stays of a division. NaN if it has no model. Raises `InputError` if they lack a term."""
    estimates = tables["patient_coefficients" if _is_by_ratio(tables) else "coefficients"]
    terms = estimates[estimates["division"] == division].merge(tables["model_terms"], on=["division", "term"])
    if len(terms):
        rows = terms[["covariate", "level"]].to_numpy()
        known = [Term(covariate, None if pd.isna(level) else level, "estimated") for covariate, level in rows]
        return log_odds_of(stays, known, terms["estimate"].to_numpy(), stays[offset].to_numpy() if offset else 0.0)
    cells = tables["division_outcomes"]
    cells = cells[own] if (own := cells["division"] == division).any() else cells
    rate = cells["expected"].sum() / cells["volume"].sum() if _is_by_ratio(tables) else np.nan
    return np.full(len(stays), logit(rate))


def held_rates(tables: Tables, stays: pd.DataFrame) -> pd.Series:
    """By hospital_id. `stays` has hospital_id, division, died and log_odds."""
    stays, ratings = stays.dropna(subset="log_odds"), tables["hospital_ratings"].iloc[0]
    hospital, hospitals = pd.factorize(stays["hospital_id"], sort=True)
    division, divisions = pd.factorize(stays["division"], sort=True)
    cell, log_odds = hospital * len(divisions) + division, stays["log_odds"].to_numpy(float)
    shape = len(hospitals), len(divisions)

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)

    volume, observed, expected = map(sums, (np.ones(len(cell)), stays["died"].to_numpy(float), expit(log_odds)))
    if _is_by_ratio(tables):
        ratio = observed.sum(axis=1) / np.where(expected.any(axis=1), expected.sum(axis=1), np.nan)
        return pd.Series(ratings["comparator_rate"] * ratio, hospitals, float)
    covariance, effects = _covariance(tables, divisions), np.zeros(shape)
    for _ in range(_MOST_STEPS):  # Newton's method on effects = covariance (observed - predicted)
        risk = expit(log_odds + effects.ravel()[cell])
        predicted, slopes = sums(risk), np.eye(shape[1]) + covariance * sums(risk * (1 - risk))[:, None, :]
        step = np.linalg.solve(slopes, ((observed - predicted) @ covariance - effects)[..., None])[..., 0]
        if np.abs(step).max(initial=0) < _TOLERANCE:
            break
        effects += step / np.abs(step).max(axis=1, keepdims=True).clip(1)
    logs = np.log(np.divide(predicted, expected, np.ones(shape), where=volume > 0))
    return pd.Series(ratings["comparator_rate"] * np.exp((volume * logs).sum(axis=1) / volume.sum(axis=1)), hospitals)


def _covariance(tables: Tables, divisions: pd.Index) -> np.ndarray:
    if tables["hospital_ratings"]["basis"].iloc[0] == "rsmr":
        return np.diag(tables["division_models"].set_index("division")["tau2"].loc[divisions])
    pairs = tables["division_correlations"].pivot(index="division", columns="other_division", values="covariance")
    return np.asarray(pairs.loc[divisions, divisions], float)
