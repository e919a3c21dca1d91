"""Each patient's course of episodes, where the hospital that discharges a patient bears on an unplanned return.

The chance of a return also rests on the patient's frailty, which the claims show only in part. So a patient's stays
are alike beyond what any model sees, and a return begets another index stay.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pipeline.simulate.batch import FRAILTY, draw_chains, draw_places, run_ends
from pipeline.simulate.code_tables import table
from pipeline.simulate.model import AMPLIFIED_VARIANCE

# Chosen so that, after deaths and exclusions, the rates come near CMS's for 2018-19. So does the variance.
_RETURNS = {"medicine": 0.17, "surgery": 0.11, "cardiorespiratory": 0.19, "cardiovascular": 0.145, "neurology": 0.13}
_TAU2, _PER_FRAILTY = 0.03, 0.45
_PLANNED, _LATER_EPISODE, _MOST_EPISODES = 0.015, 0.42, 30
_COHORTS = {
    "nonsurgical_pulmonary": "cardiorespiratory",
    "nonsurgical_cardiac": "cardiovascular",
    "nonsurgical_neurology": "neurology",
}
_ELECTIVE_JOINTS = "Osteoarthritis"
_ANY, _UNPLANNED, _PLANNED_RETURN = range(3)


@dataclass(frozen=True)
class ReturnModel:
    effects: np.ndarray
    """On the log odds of an unplanned return: a row per hospital and a column per cohort."""

    @classmethod
    def draw(cls, rng: np.random.Generator, hospitals: int, correlation: float, amplify: bool) -> Self:
        shared, own = rng.standard_normal((hospitals, 1)), rng.standard_normal((hospitals, len(_RETURNS)))
        scale = np.sqrt(_TAU2 * (AMPLIFIED_VARIANCE if amplify else 1))
        return cls(scale * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own))

    def draw_courses(
        self, rng: np.random.Generator, frailty: np.ndarray, hospital_shares: np.ndarray, chances: np.ndarray
    ) -> pd.DataFrame:
        """Every stay of each patient, in order and as yet without dates. `chances` are the principal diagnoses'."""
        codes = table("principal_diagnoses")
        cohorts = codes["kind"].map(_COHORTS).fillna("medicine").mask(codes["procedure_icd10"].notna(), "surgery")
        cohort_of = pd.Index(_RETURNS).get_indexer(cohorts)
        allowed = True, codes["kind"].str.startswith("nonsurgical"), codes["label"].str.startswith(_ELECTIVE_JOINTS)
        choices = [np.where(is_allowed, chances + 1e-12, 0) for is_allowed in allowed]
        usual = rng.choice(len(hospital_shares), len(frailty), p=hospital_shares)
        patients, kinds, parts = np.arange(len(frailty)), np.full(len(frailty), _ANY), []
        for _ in range(_MOST_EPISODES):
            principal = np.empty(len(patients), int)
            for kind, weights in enumerate(choices):
                principal[kinds == kind] = rng.choice(len(codes), (kinds == kind).sum(), p=weights / weights.sum())
            stays = draw_chains(rng, patients)
            episode, patient = stays["episode"].to_numpy(), stays["patient"].to_numpy()
            hospital, cohort = draw_places(rng, stays, usual, hospital_shares), cohort_of[principal[episode]]
            log_odds = logit([*_RETURNS.values()])[cohort] + _PER_FRAILTY * FRAILTY[frailty[patient]]
            effect = self.effects[hospital, cohort]
            parts.append(
                stays.assign(
                    hospital=hospital,
                    principal=principal[episode],
                    chance_of_return=kinds[episode] != _ANY,
                    return_log_odds=log_odds,
                    return_effect=effect,
                )
            )
            unplanned, planned, later = rng.random((3, len(patients)))
            is_unplanned = unplanned < expit(log_odds + effect)[run_ends(episode)]
            kinds = np.select([planned < _PLANNED, is_unplanned], [_PLANNED_RETURN, _UNPLANNED], _ANY)
            goes_on = (kinds != _ANY) | (later < _LATER_EPISODE)
            if not goes_on.any():
                break
            patients, kinds = patients[goes_on], kinds[goes_on]
        stays = pd.concat(parts).sort_values("patient", kind="stable", ignore_index=True)
        return stays.assign(episode=np.cumsum(stays["transfers_before"] == 0) - 1)
