"""Both error rates of withholding: hospitals with ordinary data that are not rated, and wrong verdicts that get out."""

import argparse
import tempfile
from collections.abc import Iterator
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import degrading
from benchmarks.degrading import CLAIM_DAMAGES, ROLES, TABLE_DAMAGES, Files
from benchmarks.harness import print_table
from pipeline.progress import progress
from pipeline.settings import Settings
from pipeline.stats.api.input_gaps import supported_patients
from pipeline.stats.api.input_table import usable_patients
from pipeline.stats.support.judging import Criteria, withheld

BORDERLINE = 0.25
"""A verdict is borderline if a limit lies within this share of its margin from the overall rate: half an error."""
BARELY_ENOUGH = 30

_DEFAULTS = Settings()
CRITERIA = Criteria((), _DEFAULTS.intervals.level, _DEFAULTS.outcomes.significance, _DEFAULTS.report.min_cases)


def compared(whole: pd.DataFrame, degraded: pd.DataFrame, damages: dict[str, tuple[str, str]]) -> pd.DataFrame:
    """A row per hospital: its `damage`, if any, and its `fate`: kept, not_rated, borderline or wrong."""
    whole = whole.set_index("hospital_id").query("category != 'not_rated'")
    after = degraded.set_index("hospital_id")["category"].reindex(whole.index)
    nearest = whole[["lower", "upper"]].sub(whole["comparator_rate"], axis=0).abs().min(axis=1)
    is_borderline = whole["borderline"] | (nearest < BORDERLINE * (whole["upper"] - whole["lower"]) / 2)
    # The verdict of a hospital with barely enough stays is borderline too, but only for going without one.
    is_borderline |= (after == "too_few_cases") & (whole["volume"] < BARELY_ENOUGH)
    is_absent = after.isna() & (whole["category"] == "too_few_cases")
    fate = np.select(
        [(after == whole["category"]) | is_absent, after == "not_rated", is_borderline],
        ["kept", "not_rated", "borderline"],
        "wrong",
    )
    told = pd.DataFrame.from_dict(damages, "index", columns=["damage", "degree"])
    return whole[["volume", "observed", "category"]].assign(after=after, fate=fate).join(told).fillna({"damage": ""})


def _victims(rng: np.random.Generator, whole: pd.DataFrame, count: int) -> list[str]:
    return list(rng.choice(whole.query("category in ('better', 'no_different', 'worse')")["hospital_id"], count, False))


def table_trials(seed: int, trials: int) -> Iterator[pd.DataFrame]:
    """One state, in which one hospital is degraded at a time."""
    rng, frame = np.random.default_rng([seed, 2]), degrading.patient_table(seed)
    whole = degrading.rate_table(frame)
    for kind in islice(cycle(TABLE_DAMAGES), trials):
        changed, (hospital,) = frame.copy(), _victims(rng, whole, 1)
        degree = degrading.degrade_table(changed, rng, hospital, kind)
        yield compared(whole, degrading.rate_table(changed), {hospital: (kind, degree)})


def claim_trials(seed: int, trials: int, at_once: int = 1, hospitals: int = 30) -> Iterator[pd.DataFrame]:
    """One state of 30,000 claims. Degrading several hospitals `at_once` saves time, and makes each harder to find."""
    rng = np.random.default_rng([seed, 2])
    kinds = cycle(rng.permutation(list(CLAIM_DAMAGES)))
    with tempfile.TemporaryDirectory() as scratch:
        files = Files.simulated(Path(scratch, "simulated"), seed, 30_000, hospitals)
        degrading.add_ordinary_gaps(files, rng)
        whole = files.run(Path(scratch, "whole"))
        for trial in range(trials):
            changed, damages = files.copy(), {}
            for hospital, kind in zip(_victims(rng, whole, at_once), kinds, strict=False):
                damages[hospital] = (kind, degrading.degrade_claims(changed, rng, hospital, kind))
            yield compared(whole, changed.run(Path(scratch, str(trial))), damages)


def withheld_from_table(seed: int) -> tuple[int, int]:
    """How many hospitals of an undamaged state are withheld, and how many it has."""
    frame = degrading.patient_table(seed, hospitals=(10, 30, 100)[seed % 3], rows=(5_000, 12_000, 40_000)[seed % 3])
    gaps = supported_patients(usable_patients(frame, ROLES, "fill", 0.05), ROLES, ROLES.covariates, CRITERIA)[1]
    return len(withheld(gaps)), frame["hospital"].nunique()


def withheld_from_claims(seed: int) -> tuple[int, int]:
    hospitals = (100, 100, 30, 30)[seed % 4]
    with tempfile.TemporaryDirectory() as scratch:
        files = Files.simulated(Path(scratch, "simulated"), seed, 600 * hospitals, hospitals)
        degrading.add_ordinary_gaps(files, np.random.default_rng([seed, 2]))
        return len(withheld(files.run(Path(scratch, "whole"), "hospital_gaps"))), hospitals


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", choices=("table", "claims"))
    parser.add_argument("--seed", type=int, default=100, help="the first")
    arguments = parser.parse_args()
    is_table = arguments.source == "table"
    good, states = (range(arguments.seed, arguments.seed + count) for count in ((150, 10) if is_table else (12, 4)))
    counts = map(withheld_from_table if is_table else withheld_from_claims, good)
    unrated, hospitals = np.sum(list(progress(counts, "Ordinary states", len(good))), axis=0)
    print(f"With ordinary gaps, {unrated:,} of {hospitals:,} hospitals are not rated ({unrated / hospitals:.2%}).\n")
    trials = (table_trials(seed, 20) if is_table else claim_trials(seed, 5, at_once=4) for seed in states)
    rows = pd.concat(trial for state in progress(trials, "Degraded states", len(states)) for trial in state)
    fates = pd.crosstab(rows["damage"].replace("", "(the other hospitals)"), rows["fate"], margins=True)
    print_table(["damage", *fates], fates.reset_index().to_numpy().tolist())
    print("\n" + rows[rows["fate"] == "wrong"].to_string())


if __name__ == "__main__":
    main()
