"""How well patient-level risks discriminate, and how well they are calibrated."""

import numpy as np
import pandas as pd


def c_statistic(risk: np.ndarray, died: np.ndarray) -> float:
    """The chance that a death had a higher risk than a survivor, ties counting half; 0.5 without a pair."""
    deaths, survivors = np.sort(risk[died == 1]), np.sort(risk[died == 0])
    if not (len(deaths) and len(survivors)):
        return 0.5
    below = survivors.searchsorted(deaths, "left") + survivors.searchsorted(deaths, "right")
    return float(below.sum() / (2 * len(deaths) * len(survivors)))


def calibration(risk: np.ndarray, died: np.ndarray) -> pd.DataFrame:
    """Observed and expected deaths by tenth of risk. Equal risks stay together, so a tenth can be absent."""
    ordered = np.sort(risk)
    tops = ordered[(np.arange(1, 11) * len(risk) - 1) // 10] if len(risk) else ordered
    ends = ordered.searchsorted(tops, "right")
    volumes = np.diff(ends, prepend=0)
    observed = np.diff(np.sort(risk[died == 1]).searchsorted(tops, "right"), prepend=0)
    filled = np.flatnonzero(volumes)
    return pd.DataFrame(
        {
            "decile": filled + 1,
            "volume": volumes[filled],
            "observed": observed[filled],
            "expected": np.add.reduceat(ordered, (ends - volumes)[filled]),
        }
    )
