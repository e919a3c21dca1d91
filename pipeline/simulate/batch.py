"""A batch of patients, and the stays that each would have if none died: dates, codes, risk groups and exclusions.

An episode is a stay and the transfers that follow it. A patient's episodes lie at least two days apart, and
none lasts 30 days, so that a death by day 30 never has to cut one short.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from pipeline.simulate import days
from pipeline.simulate.code_tables import code_sets, divisions, group_bits, has_principal, principal, spellings, table
from pipeline.simulate.days import NO_DAY, Span

FRAILTY = ndtri((np.arange(16) + 0.5) / 16)
"""Levels of an unrecorded trait that ties together comorbidities, poor vital signs and readmissions."""
NEVER = 10**6

# Patients begin this many days before the files do, so that the first year is like the others.
_RUN_IN = 700
_MOST_EPISODES = 12

SECONDARY_SLOTS = 24
EMPTY = -1
_EXCLUDING_SHARES = {"psychiatric": 0.02, "rehabilitation": 0.004, "low_survival": 0.002, "excluded_diagnosis": 0.014}
_CHANCES = 2**16

_ORDINARY_KINDS = ("comorbidity", "metastatic_cancer", "low_survival", "later_bill", "incidental")
_FIRST_STROKE_SCALE = days.day(2016, 10, 1)

ELIGIBLE = "eligible"
NO_CONDITION = -1

Courses = Callable[[np.ndarray], pd.DataFrame]
"""From the patients' frailty to their undated stays, with hospitals, principal diagnoses and returns."""


def draw_timelines(
    rng: np.random.Generator, count: int, span: Span, hospital_shares: np.ndarray, courses: Courses | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of `count` patients, those with a stay in the span's years, and their stays in order of time.

    Without `courses`, who returns within 30 days is a matter of chance alone.
    """
    frailty = rng.integers(len(FRAILTY), size=count)
    onset = rng.integers(span.first_day - _RUN_IN, span.last_day, count)
    if courses:
        stays = courses(frailty)
    else:
        episodes = np.minimum(rng.geometric(0.48 - 0.08 * FRAILTY[frailty]), _MOST_EPISODES)
        stays = draw_chains(rng, np.repeat(np.arange(count), episodes)).assign(chance_of_return=0.3)
    stays = _draw_dates(rng, stays, onset, span)
    is_wanted = np.bincount(stays["patient"][span.holds(stays["discharge"])], minlength=count) > 0
    stays = stays[is_wanted[stays["patient"]]].reset_index(drop=True)
    stays["patient"] = (np.cumsum(is_wanted) - 1)[stays["patient"]]
    stays["episode"] = np.cumsum(stays["transfers_before"] == 0) - 1
    patients = _draw_patients(rng, onset[is_wanted]).assign(frailty=frailty[is_wanted])
    if not courses:
        usual = rng.choice(len(hospital_shares), len(patients), p=hospital_shares)
        stays["hospital"] = draw_places(rng, stays, usual, hospital_shares)
    born = days.YYYYMMDD[patients["birth"]][stays["patient"]]
    stays["age"] = (days.YYYYMMDD[stays["admission"]] - born) // 10000
    return patients, stays


def draw_chains(rng: np.random.Generator, patients: np.ndarray) -> pd.DataFrame:
    """The stays of one episode for each entry of `patients`."""
    chain = rng.choice([1, 2, 3], len(patients), p=[0.96, 0.036, 0.004])
    episode = np.repeat(np.arange(len(chain)), chain)
    before = run_positions(episode)
    transfers = {"transfers_before": before, "transfers_after": chain[episode] - 1 - before}
    return pd.DataFrame({"patient": patients[episode], "episode": episode, **transfers})


def _draw_dates(rng: np.random.Generator, stays: pd.DataFrame, onset: np.ndarray, span: Span) -> pd.DataFrame:
    """`chance_of_return` is that of a stay to begin within 30 days of the patient's last."""
    patient, episode, before = (stays[name].to_numpy() for name in ("patient", "episode", "transfers_before"))
    count = len(stays)
    length = np.minimum(rng.gamma(2, 2.4, count) + 0.5, 28).astype(int)
    length = np.where(before + stays["transfers_after"] > 0, length.clip(2, 8), length)
    is_readmission = rng.random(count) < stays["chance_of_return"]
    wait = np.where(is_readmission, rng.integers(2, 31, count), 31 + rng.exponential(190, count).astype(int))
    wait = np.where(before > 0, rng.random(count) < 0.2, wait)
    discharge = onset[patient] + running_sum(wait + length, patient)
    episode_end = discharge[run_ends(episode)][episode]
    stays = stays.assign(admission=discharge - length, discharge=discharge, episode_end=episode_end)
    return stays[(discharge[run_starts(episode)][episode] >= span.first_day) & (episode_end <= span.last_day)]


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


def draw_places(rng: np.random.Generator, stays: pd.DataFrame, usual: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Most episodes begin at the patient's usual hospital; a transfer always goes to another."""
    transfers_before = stays["transfers_before"].to_numpy()
    is_elsewhere = (transfers_before > 0) | (rng.random(len(stays)) < 0.2)
    hospital = usual[stays["patient"]]
    hospital[is_elsewhere] = rng.choice(len(shares), is_elsewhere.sum(), p=shares)
    for transfer in (1, 2):
        unmoved = (transfers_before == transfer) & (hospital == np.roll(hospital, 1))
        hospital[unmoved] = (hospital[unmoved] + 1) % len(shares)
    return hospital


def run_starts(keys: np.ndarray) -> np.ndarray:
    """Whether each row is the first of its run: of equal keys that stand together, such as one patient's."""
    return np.diff(keys, prepend=-1) != 0


def run_ends(keys: np.ndarray) -> np.ndarray:
    """Whether each row is the last of its run."""
    return np.diff(keys, append=-1) != 0


def running_sum(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The sum of non-negative values up to and including each row, within its run."""
    total = np.cumsum(values)
    return np.asarray(total - np.maximum.accumulate(np.where(run_starts(keys), total - values, 0)))


def run_positions(keys: np.ndarray) -> np.ndarray:
    """Each row's place in its run, from 0."""
    return running_sum(np.ones(len(keys), np.int32), keys) - 1


def previous_in_run(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The value of the row before, and 0 at the start of a run."""
    return np.where(run_starts(keys), 0, np.roll(values, 1))


@dataclass(frozen=True)
class Secondary:
    """A row per stay and a column per slot of the claim."""

    codes: np.ndarray
    """Rows of the table of secondary diagnoses, or EMPTY."""
    is_poa: np.ndarray

    def take(self, rows: np.ndarray) -> "Secondary":
        return Secondary(self.codes[rows], self.is_poa[rows])

    def has(self, *values: str, column: str = "kind", on_admission: bool = False) -> np.ndarray:
        found = np.append(table("secondary_diagnoses")[column].isin(values), False)[self.codes]
        return np.asarray((found & self.is_poa if on_admission else found).any(axis=1))


def principal_chances(division_shares: np.ndarray, condition_shares: np.ndarray | None) -> np.ndarray:
    """Of each row of the table of principal diagnoses."""
    codes = table("principal_diagnoses")
    in_divisions = division_shares * (1 - sum(_EXCLUDING_SHARES.values()))
    shares = dict(zip(table("divisions")["division"], in_divisions, strict=True)) | _EXCLUDING_SHARES
    chances = codes["kind"].map(shares) * codes["weight"] / codes.groupby("kind")["weight"].transform("sum")
    if condition_shares is not None:
        others, weights = chances * codes["condition"].isna(), codes["condition_weight"]
        shares = dict(zip(table("conditions")["condition"], condition_shares, strict=True))
        planted = codes["condition"].map(shares) * weights / weights.groupby(codes["condition"]).transform("sum")
        chances = planted.fillna(others / others.sum() * (1 - condition_shares.sum()))
    return np.asarray(chances)


def draw_secondary(
    rng: np.random.Generator, stays: pd.DataFrame, patients: pd.DataFrame, has_conditions: bool
) -> Secondary:
    """A chronic condition is on all of a patient's claims; a possible complication comes and goes."""
    every, patient = table("secondary_diagnoses"), stays["patient"].to_numpy()
    # These rows come first in the table.
    codes = every[every["kind"].isin([*_ORDINARY_KINDS, *["condition_risk"] * has_conditions])]
    is_acute = codes["is_complication"].to_numpy()
    limits = (_CHANCES * expit(logit(codes["prevalence"].to_numpy()) + 0.7 * FRAILTY[:, None] - 0.15)).astype(
        np.uint16
    )[patients["frailty"]]
    is_coded = (rng.integers(_CHANCES, size=limits.shape, dtype=np.uint16) < limits)[patient]
    acute_limits = limits[:, is_acute][patient]
    is_coded[:, is_acute] = rng.integers(_CHANCES, size=acute_limits.shape, dtype=np.uint16) < acute_limits
    differs = table("principal_diagnoses")["icd10"].to_numpy()[:, None] != codes["icd10"].to_numpy()
    exists = np.reshape(spellings("secondary_diagnoses"), (3, -1))[:, : len(codes)] != ""
    slots = pack(is_coded & differs[stays["principal"]] & exists[code_sets(stays["first_bill_end"])], SECONDARY_SLOTS)
    if has_conditions:
        _add_companions(rng, stays, slots)

    arises_in_hospital = np.select([every["kind"] == "low_survival", every["is_complication"]], [60, 14], 1)
    is_poa = rng.integers(100, size=slots.shape, dtype=np.uint8) >= arises_in_hospital.astype(np.uint8)[slots]
    return Secondary(slots, is_poa)


def _add_companions(rng: np.random.Generator, stays: pd.DataFrame, slots: np.ndarray) -> None:
    """A principal diagnosis names kinds of secondary ones that go with it. An episode gets at most one of each."""
    codes, companions = table("secondary_diagnoses"), table("principal_diagnoses")["companions"].str.get_dummies(" ")
    same_code = np.append(pd.factorize(codes["icd10"], use_na_sentinel=False)[0], EMPTY)
    for kind, is_named in companions.astype(bool).items():
        own = codes[codes["kind"] == kind]
        place = np.searchsorted(own["prevalence"].cumsum(), rng.random(len(stays))[stays["episode"]])
        is_wanted = is_named.to_numpy()[stays["principal"]] & (place < len(own))
        if kind == "nihss":
            is_wanted &= stays["first_bill_end"].to_numpy() >= _FIRST_STROKE_SCALE
        rows, added = np.flatnonzero(is_wanted), own.index.to_numpy()[place[is_wanted]]
        is_new = (same_code[slots[rows]] != same_code[added, None]).all(axis=1)
        slot = np.minimum((slots[rows] != EMPTY).sum(axis=1), SECONDARY_SLOTS - 1)
        slots[rows[is_new], slot[is_new]] = added[is_new]


def pack(is_present: np.ndarray, width: int) -> np.ndarray:
    """The numbers of each row's first `width` true columns, then EMPTY."""
    counts = is_present.sum(axis=1, dtype=np.uint8)
    columns = np.arange(is_present.shape[1], dtype=np.int16)
    slots = np.full((len(counts), max(width, counts.max(initial=0))), EMPTY, np.int16)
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
    return with_history(stays, groups, remembered)


def with_history(stays: pd.DataFrame, own: np.ndarray, remembered: np.ndarray) -> np.ndarray:
    """Each stay's `own` bits, and those `remembered` of the patient's acute stays in the 12 months before."""
    groups, remembered = own.copy(), remembered * stays["is_acute"].to_numpy()
    place, discharge = run_positions(stays["patient"].to_numpy()), stays["discharge"].to_numpy()
    look_back = days.YEAR_BEFORE[stays["admission"]]
    for lag in range(1, place.max(initial=0) + 1):
        later = np.flatnonzero(place >= lag)
        groups[later] |= remembered[later - lag] * (discharge[later - lag] >= look_back[later])
    return np.asarray(groups)


def draw_events(rng: np.random.Generator, stays: pd.DataFrame) -> pd.DataFrame:
    """What keeps a stay out of the cohort. It is drawn before any death, so no outcome excludes a stay."""
    count, patient = len(stays), stays["patient"].to_numpy()
    admission, discharge = stays["admission"].to_numpy(), stays["discharge"].to_numpy()
    is_single = (stays["transfers_before"] + stays["transfers_after"] == 0).to_numpy()
    is_last = is_single & run_ends(patient)
    is_cancer = np.isin(principal("ccs", stays), range(11, 46))
    facility, leaving = rng.random(count), rng.random(count)

    enters_hospice = is_last & (discharge - admission >= 2) & (rng.random(count) < 0.03 + 0.1 * is_cancer)
    early = np.maximum(admission + 2 - rng.geometric(0.15, count) + 1, previous_in_run(discharge, patient) + 3)
    has_room_for_death = discharge > np.maximum(admission, previous_in_run(admission, patient) + 31)
    return stays.assign(
        is_cancer=is_cancer,
        lacks_hospital=is_single & (facility < 0.001),
        is_acute=~is_single | (facility >= 0.05),
        leaves_against_advice=is_single & (leaving < 0.008),
        has_faulty_death=is_last & (leaving > 0.998) & has_room_for_death,
        hospice_start=np.where(enters_hospice, np.where(is_cancer, discharge, early), NO_DAY),
    )


def dispositions(stays: pd.DataFrame, patients: pd.DataFrame, secondary: Secondary) -> pd.Categorical:
    """The first rule that each stay fails."""
    covered_from = patients["fee_for_service_from"].to_numpy()[stays["patient"]]
    fails = {
        "invalid": stays["lacks_hospital"],
        "hospital_type": ~stays["is_acute"],
        "not_enrolled": days.MONTH[stays["admission"]] - 12 < covered_from,
        "transfer_in": stays["transfers_before"] > 0,
        "age": ~stays["age"].between(65, 94),
        "psychiatric": has_principal("psychiatric", stays),
        "rehabilitation": has_principal("rehabilitation", stays),
        "hospice": stays["hospice_start"] != NO_DAY,
        "metastatic_cancer": secondary.has("metastatic_cancer"),
        "low_survival": has_principal("low_survival", stays) | secondary.has("low_survival", on_admission=True),
        "vital_status": stays["has_faulty_death"],
        "left_against_advice": stays["leaves_against_advice"],
        "excluded_diagnosis": has_principal("excluded_diagnosis", stays),
    }
    return first_failure(fails)


def first_failure(fails: dict[str, Any]) -> pd.Categorical:
    first = np.select(list(fails.values()), list(range(len(fails))), len(fails))
    return pd.Categorical.from_codes(first, [*fails, ELIGIBLE, "merged", "duplicate"])


@dataclass(frozen=True)
class Batch:
    """A stay's index in `stays` is its row in the two matrices, also after other stays are dropped."""

    patients: pd.DataFrame
    stays: pd.DataFrame
    secondary: Secondary
    first_values: np.ndarray | None


def draw_batch(
    rng: np.random.Generator,
    count: int,
    span: Span,
    hospital_shares: np.ndarray,
    division_shares: np.ndarray,
    clinical: bool,
    condition_shares: np.ndarray | None = None,
    draw_courses: Callable[..., pd.DataFrame] | None = None,
) -> Batch:
    """With `condition_shares`, the codes are those of the conditions, and `plant_conditions` must follow."""
    chances = principal_chances(division_shares, condition_shares)
    courses = partial(draw_courses, rng, hospital_shares=hospital_shares, chances=chances) if draw_courses else None
    patients, stays = draw_timelines(rng, count, span, hospital_shares, courses)
    if not courses:  # It is the same throughout an episode.
        stays["principal"] = rng.choice(len(chances), len(stays), p=chances)[stays["episode"]]
    stays["division"] = divisions(stays)
    stays["has_surgery"] = draw_surgery(rng, stays)
    stays = draw_bills(rng, draw_events(rng, stays))
    secondary = draw_secondary(rng, stays, patients, condition_shares is not None)
    stays["risk_groups"] = risk_groups(stays, secondary, as_coded=False)
    stays["coded_groups"] = risk_groups(stays, secondary, as_coded=True)
    stays["disposition"] = dispositions(stays, patients, secondary)
    stays = stays.assign(
        eligible_for=NO_CONDITION, operation_day=NO_DAY, follow_up_start=stays["admission"], leaves_alive=False
    )
    frailty = FRAILTY[patients["frailty"]][stays["patient"]]
    return Batch(patients, stays, secondary, draw_first_values(rng, frailty) if clinical else None)


def draw_first_values(rng: np.random.Generator, frailty: np.ndarray) -> np.ndarray:
    """A row per stay and a column per element; NaN where nothing was measured in time."""
    values = np.empty((len(frailty), len(table("clinical_elements"))), order="F")
    for column, element in enumerate(table("clinical_elements").to_dict("records")):
        shared = element["frailty_correlation"]
        score = shared * frailty + np.sqrt(1 - shared**2) * rng.standard_normal(len(frailty))
        value = (element["median"] * np.exp(element["log_sd"] * score)).round(element["decimals"])
        is_missing = rng.random(len(frailty)) < element["missing"]
        values[:, column] = np.where(is_missing, np.nan, value.clip(element["lowest"], element["highest"]))
    return values
