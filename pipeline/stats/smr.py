"""Standardized mortality ratios: in each division, and combined into a hospital's RSMR."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pipeline.stats.likelihood import Modes

if TYPE_CHECKING:
    from pipeline.stats.division import DivisionFit


def expected_deaths(odds: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Σp at each hospital, for rows sorted by hospital."""
    return np.add.reduceat(odds / (1 + odds), bounds[:-1])


def division_smrs(
    hospital_ids: list[str], bounds: np.ndarray, died: np.ndarray, log_odds: np.ndarray | None, tau2: float
) -> pd.DataFrame:
    """Predicted over expected deaths, given μ + βZ for rows sorted by hospital. Without it, no rows."""
    if log_odds is None:
        return division_smrs([], bounds[:1], died[:0], np.empty(0), 0.0)
    deaths = np.add.reduceat(died, bounds[:-1], dtype=np.float64)
    odds = np.exp(log_odds)
    at = Modes(odds, bounds, deaths, tau2, np.zeros(len(deaths)))
    expected = expected_deaths(odds, bounds)
    predicted = at.predicted if tau2 else expected
    return pd.DataFrame(
        {
            "hospital_id": pd.array(hospital_ids, dtype="str"),
            "volume": np.diff(bounds),
            "observed": deaths.astype(np.int64),
            "predicted": predicted,
            "expected": expected,
            "smr": predicted / expected,
            "effect": at.effects + 0.0,
            "effect_variance": at.variance,
            "reliability": 1 - at.shrink,
        }
    )


def observed_rate(fit: "DivisionFit") -> float:
    """Deaths over stays in all divisions, estimable or not: the national rate of a national run."""
    return float(fit.models["deaths"].sum() / max(fit.models["volume"].sum(), 1))


def hospital_scores(fit: "DivisionFit", national_rate: float | None = None) -> pd.DataFrame:
    """Each hospital's volume-weighted log mean of SMRs, and its RSMR, from the fits of all divisions.

    `volume` and `observed` count every stay, and `scored` those in divisions that could be estimated. A hospital
    with none of those has nothing to tell it from the average: its SMR is 1 and its reliability 0.
    """
    rate = observed_rate(fit) if national_rate is None else national_rate
    scores = fit.risks.groupby("hospital_id")["died"].agg(volume="size", observed="sum").astype(np.int64)
    cells = fit.smrs.sort_values(["hospital_id", "division"])
    prior = cells["volume"] ** 2.0 * fit.models.set_index("division")["tau2"][cells["division"]].to_numpy()
    parts = {
        "volume": cells["volume"],
        "log_smr": cells["volume"] * np.log(cells["smr"]),
        "prior": prior,
        "explained": prior * cells["reliability"],
    }
    sums = pd.DataFrame(parts, dtype=float).groupby(cells["hospital_id"]).sum().reindex(scores.index)
    scores.insert(1, "scored", sums["volume"].fillna(0).astype(np.int64))
    scores["smr"] = np.exp((sums["log_smr"] / sums["volume"]).fillna(0))
    scores["rsmr"] = (scores["smr"] * rate).clip(upper=1)
    scores["reliability"] = (sums["explained"] / sums["prior"]).fillna(0)
    return scores.reset_index()
