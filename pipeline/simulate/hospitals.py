"""The hospitals, their sizes and their true effects."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from pipeline.simulate.catalog import table

MOST_HOSPITALS = 7000
OTHER_FACILITIES = ("562001", "563025", "564001")
"""A long-term, a rehabilitation and a psychiatric hospital, by the last four digits."""

_PREFIXES = range(56, 64)
_CRITICAL_ACCESS_NUMBERS = 100
# At national size, this leaves about 5% of hospitals under 25 index stays, as CMS reports.
_SIZE_SHAPE = 0.8


@dataclass(frozen=True)
class Hospitals:
    directory: pd.DataFrame
    shares: np.ndarray
    """Of all stays."""
    effects: np.ndarray
    """On the log odds of death: a row per hospital and a column per division."""

    def truth(self) -> pd.DataFrame:
        names = self.directory["hospital_id"], table("divisions")["division"]
        return pd.DataFrame({"effect": self.effects.ravel()}, pd.MultiIndex.from_product(names)).reset_index()


def draw_hospitals(rng: np.random.Generator, count: int, tau2: np.ndarray, correlation: float) -> Hospitals:
    rank = rng.permutation(count)
    sizes = gammaincinv(_SIZE_SHAPE, (rank + 0.5) / count)
    is_critical_access = rank < min(count // 5, len(_PREFIXES) * _CRITICAL_ACCESS_NUMBERS)
    serial = np.where(is_critical_access, np.cumsum(is_critical_access), np.cumsum(~is_critical_access)) - 1
    number, prefix = np.divmod(serial, len(_PREFIXES))
    identifiers = (_PREFIXES[0] + prefix) * 10000 + number + np.where(is_critical_access, 1300, 1)
    directory = pd.DataFrame(
        {
            "hospital_id": identifiers.astype(str),
            "name": [f"Synthetic Hospital {row + 1:0{len(str(count))}d}" for row in range(count)],
            "state": rng.choice(["CT", "MA", "NY", "RI"], count, p=[0.55, 0.15, 0.2, 0.1]),
            "teaching_status": np.where(rng.random(count) < (rank / count) ** 3, "Teaching", "Non-teaching"),
            "hospital_type": np.where(is_critical_access, "Critical access", "Acute care"),
        }
    )
    shared, own = rng.standard_normal((count, 1)), rng.standard_normal((count, len(tau2)))
    effects = np.sqrt(tau2) * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    return Hospitals(directory, sizes / sizes.sum(), effects)
