"""Patients, and the stays that each would have if none died.

An episode is a stay and the transfers that follow it. A patient's episodes lie at least two days apart, and
none lasts 30 days, so that a death by day 30 never has to cut one short.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.simulate import days, runs
from pipeline.simulate.days import Span

FRAILTY = ndtri((np.arange(16) + 0.5) / 16)
"""Levels of an unrecorded trait that ties together comorbidities, poor vital signs and readmissions."""
NEVER = 10**6

# Patients begin this many days before the files do, so that the first year is like the others.
_RUN_IN = 700
_MOST_EPISODES = 12


def draw_timelines(
    rng: np.random.Generator, count: int, span: Span, hospital_shares: np.ndarray
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of `count` patients, those with a stay in the span's years, and their stays in order of time."""
    frailty = rng.integers(len(FRAILTY), size=count)
    onset = rng.integers(span.first_day - _RUN_IN, span.last_day, count)
    stays = _draw_dates(rng, frailty, onset, span)
    is_wanted = np.bincount(stays["patient"][span.holds(stays["discharge"])], minlength=count) > 0
    stays = stays[is_wanted[stays["patient"]]].reset_index(drop=True)
    stays["patient"] = (np.cumsum(is_wanted) - 1)[stays["patient"]]
    stays["episode"] = np.cumsum(stays["transfers_before"] == 0) - 1
    patients = _draw_patients(rng, onset[is_wanted]).assign(frailty=frailty[is_wanted])
    stays["hospital"] = _draw_places(rng, stays, len(patients), hospital_shares)
    born = days.YYYYMMDD[patients["birth"]][stays["patient"]]
    stays["age"] = (days.YYYYMMDD[stays["admission"]] - born) // 10000
    return patients, stays


def _draw_dates(rng: np.random.Generator, frailty: np.ndarray, onset: np.ndarray, span: Span) -> pd.DataFrame:
    episodes = np.minimum(rng.geometric(0.48 - 0.08 * FRAILTY[frailty]), _MOST_EPISODES)
    chain = rng.choice([1, 2, 3], episodes.sum(), p=[0.96, 0.036, 0.004])
    episode = np.repeat(np.arange(len(chain)), chain)
    patient = np.repeat(np.arange(len(onset)), episodes)[episode]
    transfers_before, count = runs.positions(episode), len(episode)

    length = np.minimum(rng.gamma(2, 2.4, count) + 0.5, 28).astype(int)
    length = np.where(chain[episode] > 1, length.clip(2, 8), length)
    is_readmission = rng.random(count) < 0.3
    wait = np.where(is_readmission, rng.integers(2, 31, count), 31 + rng.exponential(190, count).astype(int))
    wait = np.where(transfers_before > 0, rng.random(count) < 0.2, wait)
    discharge = onset[patient] + runs.running_sum(wait + length, patient)
    episode_end = discharge[runs.ends(episode)][episode]
    stays = pd.DataFrame(
        {
            "patient": patient,
            "admission": discharge - length,
            "discharge": discharge,
            "episode_end": episode_end,
            "transfers_before": transfers_before,
            "transfers_after": chain[episode] - 1 - transfers_before,
        }
    )
    return stays[(discharge[runs.starts(episode)][episode] >= span.first_day) & (episode_end <= span.last_day)]


def _draw_patients(rng: np.random.Generator, onset: np.ndarray) -> pd.DataFrame:
    """Birth, and the months from which each has Part A and is in fee-for-service."""
    count = len(onset)
    is_young = rng.random(count) < 0.14
    age = np.where(is_young, 65 - 35 * rng.beta(1, 2.5, count), 65.1 + 37 * rng.beta(1.3, 2.4, count))
    birth = onset - (365.25 * age).astype(int)
    is_disabled = is_young | (rng.random(count) < 0.15)
    part_a_from = np.where(is_disabled, 0, days.MONTH[birth] + 65 * 12)
    plan = rng.random(count)
    leaves_advantage = days.MONTH[onset] - rng.integers(0, 18, count)
    return pd.DataFrame(
        {
            "birth": birth,
            "part_a_from": part_a_from,
            "fee_for_service_from": np.maximum(
                part_a_from, np.select([plan < 0.03, plan < 0.09], [NEVER, leaves_advantage], 0)
            ),
        }
    )


def _draw_places(rng: np.random.Generator, stays: pd.DataFrame, patients: int, shares: np.ndarray) -> np.ndarray:
    """Most episodes begin at the patient's usual hospital; a transfer always goes to another."""
    usual = rng.choice(len(shares), patients, p=shares)[stays["patient"]]
    transfers_before = stays["transfers_before"].to_numpy()
    is_elsewhere = (transfers_before > 0) | (rng.random(len(stays)) < 0.2)
    hospital = usual.copy()
    hospital[is_elsewhere] = rng.choice(len(shares), is_elsewhere.sum(), p=shares)
    for transfer in (1, 2):
        unmoved = (transfers_before == transfer) & (hospital == np.roll(hospital, 1))
        hospital[unmoved] = (hospital[unmoved] + 1) % len(shares)
    return hospital
