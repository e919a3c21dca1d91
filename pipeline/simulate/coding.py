"""Each stay's diagnoses and procedures, and the risk groups that they put the patient in."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pipeline.simulate import days, runs
from pipeline.simulate.catalog import code_sets, division_numbers, group_bits, table
from pipeline.simulate.timelines import FRAILTY

SECONDARY_SLOTS = 24
EMPTY = -1
_EXCLUDING_SHARES = {
    "psychiatric": 0.02,
    "rehabilitation": 0.004,
    "low_survival": 0.002,
    "excluded_diagnosis": 0.014,
}
_CHANCES = 2**16


@dataclass(frozen=True)
class Secondary:
    """A row per stay and a column per slot of the claim."""

    codes: np.ndarray
    """Rows of the table of secondary diagnoses, or EMPTY."""
    is_poa: np.ndarray

    def has(self, kind: str, *, on_admission: bool = False) -> np.ndarray:
        found = np.append(table("secondary_diagnoses")["kind"] == kind, False)[self.codes]
        return np.asarray((found & self.is_poa if on_admission else found).any(axis=1))


def draw_principal(rng: np.random.Generator, stays: pd.DataFrame, division_shares: np.ndarray) -> np.ndarray:
    """A row of the table of principal diagnoses for each stay, the same throughout an episode."""
    codes = table("principal_diagnoses")
    in_divisions = division_shares * (1 - sum(_EXCLUDING_SHARES.values()))
    shares = dict(zip(table("divisions")["division"], in_divisions, strict=True)) | _EXCLUDING_SHARES
    chances = codes["kind"].map(shares) * codes["weight"] / codes.groupby("kind")["weight"].transform("sum")
    return rng.choice(len(codes), len(stays), p=chances)[stays["episode"]]


def draw_secondary(rng: np.random.Generator, stays: pd.DataFrame, patients: pd.DataFrame) -> Secondary:
    """A chronic condition is on all of a patient's claims; a possible complication comes and goes."""
    codes, patient = table("secondary_diagnoses"), stays["patient"].to_numpy()
    is_acute = codes["is_complication"].to_numpy()
    limits = (_CHANCES * expit(logit(codes["prevalence"].to_numpy()) + 0.7 * FRAILTY[:, None] - 0.15)).astype(
        np.uint16
    )[patients["frailty"]]
    is_coded = (rng.integers(_CHANCES, size=limits.shape, dtype=np.uint16) < limits)[patient]
    acute_limits = limits[:, is_acute][patient]
    is_coded[:, is_acute] = rng.integers(_CHANCES, size=acute_limits.shape, dtype=np.uint16) < acute_limits
    differs = table("principal_diagnoses")["icd10"].to_numpy()[:, None] != codes["icd10"].to_numpy()
    slots = pack(is_coded & differs[stays["principal"]], SECONDARY_SLOTS)

    arises_in_hospital = np.select([codes["kind"] == "low_survival", is_acute], [60, 14], 1).astype(np.uint8)
    return Secondary(slots, rng.integers(100, size=slots.shape, dtype=np.uint8) >= arises_in_hospital[slots])


def pack(is_present: np.ndarray, width: int) -> np.ndarray:
    """The numbers of each row's first `width` true columns, then EMPTY."""
    counts = is_present.sum(axis=1, dtype=np.uint8)
    columns = np.arange(is_present.shape[1], dtype=np.int8)
    slots = np.full((len(counts), max(width, counts.max(initial=0))), EMPTY, np.int8)
    slots[columns[: slots.shape[1]] < counts[:, None]] = np.broadcast_to(columns, is_present.shape)[is_present]
    return np.ascontiguousarray(slots[:, :width])


def draw_bills(rng: np.random.Generator, stays: pd.DataFrame) -> pd.DataFrame:
    """The last day of each stay's first bill, and the diagnosis that a second bill adds."""
    length = (stays["discharge"] - stays["admission"]).to_numpy()
    is_split = (length >= 4) & stays["is_acute"].to_numpy() & (rng.random(len(stays)) < 0.015)
    added = rng.choice(np.flatnonzero(table("secondary_diagnoses")["kind"] == "later_bill"), len(stays))
    return stays.assign(
        first_bill_end=np.where(is_split, stays["admission"] + length // 2, stays["discharge"]),
        later_diagnosis=np.where(is_split, added, EMPTY),
    )


def draw_surgery(rng: np.random.Generator, stays: pd.DataFrame) -> np.ndarray:
    """Whether the episode's operation is done in this stay. Most transferred patients have it on arrival."""
    is_surgical = table("principal_diagnoses")["procedure_icd10"].notna().to_numpy()[stays["principal"]]
    is_chain = stays["transfers_before"] + stays["transfers_after"] > 0
    after_transfer = is_chain & (rng.random(len(stays)) < 0.7)[stays["episode"]]
    return np.asarray(is_surgical & (stays["transfers_before"] == after_transfer))


def risk_groups(stays: pd.DataFrame, secondary: Secondary, *, as_coded: bool) -> np.ndarray:
    """One bit per group: from the stay's secondary diagnoses, and from any in the 12 months before."""
    codes = table("secondary_diagnoses")
    bits, code_set = group_bits("secondary_diagnoses", as_coded), code_sets(stays["first_bill_end"])
    coded = bits[code_set[:, None], secondary.codes]
    counts = secondary.is_poa | ~codes["is_complication"].to_numpy()[secondary.codes]
    groups = np.bitwise_or.reduce(coded * counts, axis=1)

    remembered = np.bitwise_or.reduce(coded, axis=1) | bits[code_set, stays["later_diagnosis"]]
    remembered |= group_bits("principal_diagnoses", as_coded)[code_set, stays["principal"]]
    remembered *= stays["is_acute"].to_numpy()
    place, discharge = runs.positions(stays["patient"].to_numpy()), stays["discharge"].to_numpy()
    look_back = days.YEAR_BEFORE[stays["admission"]]
    for lag in range(1, place.max(initial=0) + 1):
        later = np.flatnonzero(place >= lag)
        groups[later] |= remembered[later - lag] * (discharge[later - lag] >= look_back[later])
    return np.asarray(groups)


def divisions(stays: pd.DataFrame) -> np.ndarray:
    return np.asarray(division_numbers()[stays["principal"]])
