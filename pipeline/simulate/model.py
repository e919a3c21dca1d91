"""The true model of death in each division, fitted to CMS's published rates and c-statistics."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from pipeline.simulate import days
from pipeline.simulate.catalog import principal, table
from pipeline.simulate.clinical import clinical_effects, clinical_score
from pipeline.simulate.deaths import draw_deaths
from pipeline.simulate.exclusions import ELIGIBLE
from pipeline.simulate.population import Batch, draw_batch

_AGE_EFFECT = 0.045
_AMPLIFIED_VARIANCE = 4
_PILOT_PATIENTS = 60_000
_PILOT_SPAN = days.Span(2011, 2030)
_SCORE_BINS = 200

Distribution = tuple[np.ndarray, np.ndarray]
"""Scores, and their probabilities."""


@dataclass(frozen=True)
class Model:
    """Each array has an entry per division."""

    shares: np.ndarray
    tau2: np.ndarray
    intercepts: np.ndarray
    scales: np.ndarray
    """Multiplies the effects of age and the risk groups."""
    is_hybrid: bool

    def log_odds(self, batch: Batch, hospital_effects: np.ndarray) -> np.ndarray:
        """For each stay. One that belongs to no division takes the last division's model."""
        stays, division = batch.stays, batch.stays["division"].to_numpy()
        score = self.intercepts[division] + self.scales[division] * _claims_score(stays)
        score += principal("effect", stays) + hospital_effects[stays["hospital"], division]
        return np.asarray(score if batch.first_values is None else score + clinical_score(batch.first_values))

    def truth(self) -> pd.DataFrame:
        effects = {"age": _AGE_EFFECT, **table("risk_groups").set_index("group")["effect"]}
        rows = []
        for number, division in enumerate(table("divisions")["division"]):
            codes = _principal_codes(division)
            terms = {
                "intercept": self.intercepts[number],
                **{term: self.scales[number] * effect for term, effect in effects.items()},
                **{f"diagnosis[{ccs}]": effect for ccs, effect in zip(codes["ccs"], codes["effect"], strict=True)},
                **(clinical_effects() if self.is_hybrid else {}),
            }
            rows += [(division, term, value, self.tau2[number]) for term, value in terms.items()]
        return pd.DataFrame(rows, columns=["division", "term", "coefficient", "tau2"])


@cache
def true_model(clinical: bool, amplify: bool) -> Model:
    """The same for every seed and size. The c-statistic is met by the terms from claims alone."""
    divisions = table("divisions")
    volumes = 1 / np.sqrt(divisions["mortality"]) if amplify else divisions["volume"]
    shares = (volumes / volumes.sum()).to_numpy()
    tau2 = divisions["tau2"].to_numpy() * (_AMPLIFIED_VARIANCE if amplify else 1)
    rng = np.random.default_rng(0)
    pilot = draw_batch(rng, _PILOT_PATIENTS, _PILOT_SPAN, np.full(2, 0.5), shares, clinical)
    # The frailest patients do not live to have all their stays, so the cohort depends on the model in turn.
    first = _calibrate(pilot, pilot.stays, shares, tau2)
    lived = draw_deaths(rng, pilot.stays, first.log_odds(pilot, np.zeros((2, len(shares)))))
    return _calibrate(pilot, lived, shares, tau2)


def _calibrate(pilot: Batch, stays: pd.DataFrame, shares: np.ndarray, tau2: np.ndarray) -> Model:
    """Meet the published figures on the eligible `stays`, each weighted by its chance to be drawn."""
    stays = stays[stays["disposition"] == ELIGIBLE]
    weights = 1 / stays.groupby(["patient", days.MORTALITY_YEAR[stays["discharge"]]])["age"].transform("size")
    from_claims = _claims_score(stays)
    from_values = 0 if pilot.first_values is None else clinical_score(pilot.first_values[stays.index])
    nodes, node_weights = np.polynomial.hermite_e.hermegauss(5)
    intercepts, scales = [], []
    for row, variance in zip(table("divisions").to_dict("records"), tau2, strict=True):
        codes = _principal_codes(row["division"])
        diagnoses = codes["effect"].to_numpy(), (codes["weight"] / codes["weight"].sum()).to_numpy()
        hospitals = np.sqrt(variance) * nodes, node_weights / node_weights.sum()
        scale = _scale(_binned(from_claims, weights), diagnoses, row["mortality"], row["c_statistic"])
        patients = _binned(scale * from_claims + from_values, weights)
        intercepts.append(_intercept(_add(_add(patients, diagnoses), hospitals), row["mortality"]))
        scales.append(scale)
    return Model(shares, tau2, np.array(intercepts), np.array(scales), pilot.first_values is not None)


def _principal_codes(division: str) -> pd.DataFrame:
    codes = table("principal_diagnoses")
    return codes[codes["kind"] == division]


def _claims_score(stays: pd.DataFrame) -> np.ndarray:
    groups, score = stays["risk_groups"].to_numpy(), _AGE_EFFECT * stays["age"].to_numpy()
    for bit, effect in enumerate(table("risk_groups")["effect"]):
        score += effect * ((groups >> bit) & 1)
    return np.asarray(score)


def _binned(scores: np.ndarray, weights: pd.Series) -> Distribution:
    mass, edges = np.histogram(scores, _SCORE_BINS, weights=weights)
    return (edges[:-1] + edges[1:]) / 2, mass / mass.sum()


def _add(first: Distribution, second: Distribution) -> Distribution:
    """The sum of two independent scores."""
    return np.add.outer(first[0], second[0]).ravel(), np.outer(first[1], second[1]).ravel()


def _intercept(distribution: Distribution, mortality: float) -> float:
    scores, mass = distribution
    return float(brentq(lambda shift: mass @ expit(scores + shift) - mortality, -100, 100, xtol=1e-6))


def _scale(patients: Distribution, diagnoses: Distribution, mortality: float, c_statistic: float) -> float:
    def excess(scale: float) -> float:
        scores, mass = distribution = _add((scale * patients[0], patients[1]), diagnoses)
        order = np.argsort(scores)
        dead = (mass * expit(scores + _intercept(distribution, mortality)))[order]
        alive = mass[order] - dead
        return float(dead @ (np.cumsum(alive) - alive / 2) / (dead.sum() * alive.sum()) - c_statistic)

    return float(brentq(excess, 0.1, 5, xtol=1e-3))
