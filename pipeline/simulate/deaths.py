"""Who dies, when, and how each stay ends."""

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.simulate import days, runs
from pipeline.simulate.days import NO_DAY
from pipeline.simulate.exclusions import ELIGIBLE

_EXTRA_LOG_ODDS = {"hospice": 3.0, "metastatic_cancer": 1.5, "low_survival": 3.0, "psychiatric": -1.5}
_LIVE_STATUSES = {1: 0.49, 3: 0.24, 6: 0.22, 62: 0.04, 63: 0.01}
_TRANSFERRED, _AGAINST_ADVICE, _DIED, _TO_HOSPICE = 2, 7, 20, 50


def draw_deaths(rng: np.random.Generator, stays: pd.DataFrame, log_odds: np.ndarray) -> pd.DataFrame:
    """The stays that take place, with `died` (by day 30 of the episode), `death` and `status`."""
    is_first = (stays["transfers_before"] == 0).to_numpy()
    episodes = stays[is_first]
    is_fatal = rng.random(len(episodes)) < _chances(episodes, log_odds[is_first])
    takes_place = runs.running_sum(is_fatal, episodes["patient"].to_numpy()) == is_fatal
    death, in_hospital = _draw_dates(rng, episodes, is_fatal)

    episode = stays["episode"].to_numpy()
    stays = stays.assign(risk=expit(log_odds), died=is_fatal[episode], death=death[episode])
    goes_to_hospice = (
        (stays["died"] & ~stays["has_faulty_death"] & ~stays["leaves_against_advice"] & ~in_hospital[episode])
        & (stays["hospice_start"] == NO_DAY)
        & (stays["discharge"] > stays["admission"] + 2)
        & (stays["transfers_after"] == 0)
        & ~stays["is_cancer"]
        & (rng.random(len(stays)) < 0.5)
    )
    stays["hospice_start"] = np.where(goes_to_hospice, stays["discharge"], stays["hospice_start"])
    stays["status"] = np.select(
        [
            stays["transfers_after"] > 0,
            in_hospital[episode],
            stays["leaves_against_advice"],
            stays["hospice_start"] != NO_DAY,
        ],
        [_TRANSFERRED, _DIED, _AGAINST_ADVICE, _TO_HOSPICE],
        rng.choice(list(_LIVE_STATUSES), len(stays), p=list(_LIVE_STATUSES.values())),
    )
    return stays[takes_place[episode]]


def _chances(episodes: pd.DataFrame, log_odds: np.ndarray) -> np.ndarray:
    """Each episode's chance of death, such that the index stays follow the model exactly.

    The measure draws one of a patient's eligible stays in the year. A death ends the series, so a fatal stay
    has fewer rivals and is drawn more often. Going back from the year's last episode, the odds of death are
    lowered by just the ratio of the two chances of being drawn.
    """
    patient_year = episodes["patient"].to_numpy() * 10000 + days.MORTALITY_YEAR[episodes["discharge"]]
    disposition = episodes["disposition"]
    is_eligible = (disposition == ELIGIBLE).to_numpy()
    extra = np.array([_EXTRA_LOG_ODDS.get(name, 0) for name in disposition.cat.categories])
    chances = np.where(episodes["has_faulty_death"], 1, expit(log_odds + extra[disposition.cat.codes]))

    drawn_if_dead = 1 / np.maximum(runs.running_sum(is_eligible, patient_year), 1)
    drawn_if_alive = drawn_if_dead.copy()
    episodes_left = runs.positions(patient_year[::-1])[::-1]
    for left in range(1, episodes_left.max(initial=0) + 1):
        rows = np.flatnonzero(episodes_left == left)
        then = rows + 1
        drawn_if_alive[rows] = chances[then] * drawn_if_dead[then] + (1 - chances[then]) * drawn_if_alive[then]
        rows = rows[is_eligible[rows]]
        chances[rows] = expit(log_odds[rows] + np.log(drawn_if_alive[rows] / drawn_if_dead[rows]))
    return chances


def _draw_dates(
    rng: np.random.Generator, episodes: pd.DataFrame, is_fatal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The recorded day of death, and whether the claim says that the patient died in hospital."""
    count, patient = len(episodes), episodes["patient"].to_numpy()
    admission, end = episodes["admission"].to_numpy(), episodes["episode_end"].to_numpy()
    # A death must not also count for the episode before, which the patient survived.
    earliest = runs.previous(admission, patient) + 31
    in_hospital = is_fatal & (end >= earliest) & (rng.random(count) < 0.45)
    in_hospital &= ~episodes["leaves_against_advice"].to_numpy()
    death = np.where(in_hospital, end, rng.integers(np.maximum(end + 1, earliest), admission + 31))
    dies_later = runs.ends(patient) & (rng.random(count) < 0.12)
    death = np.select([is_fatal, dies_later], [death, admission + 30 + rng.geometric(1 / 90, count)], NO_DAY)

    # A faulty record has a death before a live discharge.
    is_faulty = episodes["has_faulty_death"].to_numpy()
    return np.where(is_faulty, end - 1, death), in_hospital & ~is_faulty
