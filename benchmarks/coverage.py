"""Coverage, false flags and power of each basis of a rating, in simulated nations."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.awkward import concentrated_risk, lone_outlier
from benchmarks.harness import print_table, verdict
from benchmarks.nation import STAYS_PER_HOSPITAL, Nation, fit_divisions, intervals, outcomes, simulate_nation
from pipeline.progress import progress
from pipeline.settings import Settings
from pipeline.stats.models.division import DivisionFit, observed_rate
from pipeline.stats.rating.bootstrap import Cohort, bootstrap_limits
from pipeline.stats.standardization import categories

NATIONS = {1_000: 3, 100: 20}
"""By number of hospitals, for each setting. A nation's hospitals share its estimate of Σ, so they miss together.
That scatter is widest at correlation 0, which gets twice as many."""
CORRELATIONS = {"0": (0, None), "0.2": (0.2, None), "0.5": (0.5, None), "0.8": (0.8, None), "0.8, 0.2": (0.8, 0.2)}
"""The last has 0.8 among medical and among surgical divisions, and 0.2 between them."""
CASES: dict[str, tuple[Callable[[int], Nation], int, int]] = {
    "outlier": (lone_outlier, 1, 200),
    "outlier, 15 divisions": (partial(lone_outlier, divisions=15, hospitals=100), 1, 10),
    "risk factor": (concentrated_risk, 2, 150),
    "risk factor, 5 divisions": (partial(concentrated_risk, divisions=5), 2, 50),
}
"""Each one's simulator, how many hospitals it singles out, and its number of nations."""
LARGE_DIFFERENCE = 1.2
"""Power is measured on hospitals whose true SMR is beyond this, or its inverse."""


def judged(nation: Nation, seed: int, rounds: int = 0) -> pd.DataFrame:
    """A row for each basis and rated hospital. Everything is estimated from the nation's own stays."""
    chosen: Any = {"method": "delta", "bootstrap_rounds": max(rounds, 20)}
    settings, fit = Settings(seed=seed, intervals=chosen), DivisionFit.concat(fit_divisions(nation))
    rate, tables = observed_rate(fit), intervals(fit, settings).tables
    bases = {
        "joint": tables["hospital_rsmr_joint"],
        "rsmr, delta": tables["hospital_rsmr"],
        "observed_expected": outcomes(fit, settings),
    }
    if rounds:
        cohort = Cohort(nation.frames, "died", "hospital", nation.covariates, settings.model)
        limits = bootstrap_limits(cohort, rate, settings.intervals, seed)
        category = categories(limits["upper"] < rate, limits["lower"] > rate, np.zeros(len(limits), bool))
        bases["rsmr, bootstrap"] = limits.assign(category=category)
    volume = tables["hospital_rsmr"].set_index("hospital_id")["volume"]
    volume = volume[volume >= settings.report.min_cases]
    smr, rows = nation.true_smrs[volume.index], []
    side = np.select([smr > 1, smr < 1], ["worse", "better"], "neither")
    for basis, table in bases.items():
        found = table.set_index("hospital_id").loc[volume.index]
        is_flagged, is_right = found["category"].isin(["better", "worse"]), found["category"] == side
        row = {
            "basis": basis,
            "place": np.arange(len(found)),
            "size": np.where(volume < volume.median(), "small", "large"),
            "covers": (smr * rate).between(found["lower"], found["upper"]),
            "width": found["upper"] - found["lower"],
            "flagged": is_flagged,
            "false": is_flagged & ~is_right,
            "power": is_right.astype(float).mask(smr.between(1 / LARGE_DIFFERENCE, LARGE_DIFFERENCE)),
        }
        rows.append(pd.DataFrame(row))
    is_mixed = tables["sampler_diagnostics"].query("model == 'joint'")["is_mixed"].all()
    return pd.concat(rows, ignore_index=True).assign(seed=seed, is_mixed=is_mixed)


def trial(hospitals: int, correlation: str, number: int, rounds: int = 0) -> pd.DataFrame:
    """A nation with CMS's divisions. Only the first gets the bootstrap, which costs as much as several."""
    seed = (hospitals * 10 + list(CORRELATIONS).index(correlation)) * 1000 + number
    within, across = CORRELATIONS[correlation]
    nation = simulate_nation(STAYS_PER_HOSPITAL * hospitals, hospitals, within, seed, across=across)
    return judged(nation, seed, 0 if number else rounds).assign(setting=correlation)


def awkward_trial(case: str, number: int) -> pd.DataFrame:
    simulate, watched, _ = CASES[case]
    rows = judged(simulate(number), number)
    return rows.assign(setting=case, is_watched=rows["place"] < watched)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hospitals", type=int, nargs="*", default=list(NATIONS))
    parser.add_argument("--nations", type=int, help="for each correlation, and twice as many at 0")
    parser.add_argument("--correlations", nargs="+", choices=CORRELATIONS, default=list(CORRELATIONS))
    parser.add_argument("--cases", nargs="*", choices=CASES, default=list(CASES))
    parser.add_argument("--rounds", type=int, default=0, help="of the bootstrap, which is left out by default")
    parser.add_argument("--processes", type=int, help="by default, one for each core")
    arguments = parser.parse_args()

    def run(work: Callable[[str, int], pd.DataFrame], counts: dict[str, int]) -> pd.DataFrame:
        settings, numbers = zip(*((name, at) for name in counts for at in range(counts[name])), strict=True)
        with ProcessPoolExecutor(arguments.processes) as pool:
            return pd.concat(progress(pool.map(work, settings, numbers), "Nations", len(numbers)))

    for hospitals in arguments.hospitals:
        nations = arguments.nations or NATIONS.get(hospitals, 1)
        counts = {name: nations * (2 if name == "0" else 1) for name in arguments.correlations}
        _print_nations(hospitals, run(partial(trial, hospitals, rounds=arguments.rounds), counts))
    if arguments.cases:
        _print_cases(run(awkward_trial, {name: CASES[name][2] for name in arguments.cases}))


def _print_nations(hospitals: int, results: pd.DataFrame) -> None:
    print(f"\nNations of {hospitals:,} hospitals. Coverage is of all (small / large), split at the median.\n")
    rows = []
    for (correlation, basis), group in results.groupby(["setting", "basis"], sort=False):
        covers, *others = _percents(group, ["covers", "width", "flagged", "false", "power"])
        sizes = 100 * group.groupby("size")["covers"].mean()
        rows.append([correlation, basis, f"{covers} ({sizes['small']:.1f} / {sizes['large']:.1f})", *others])
    header = ["correlation", "basis", "covers, %", "width, points", "flagged, %", "false flags, %", "power, %"]
    print_table(header, rows)
    joint = results[results["basis"] == "joint"].groupby(["setting", "size", "seed"])["covers"].mean()
    cells = joint.groupby(["setting", "size"])
    print(f"\nThe joint interval covers 93-97% throughout: {verdict(cells.mean().between(0.93, 0.97).all())}.", end=" ")
    print(f"Its standard error over nations is {100 * cells.sem().min():.1f} to {100 * cells.sem().max():.1f} points.")
    _print_mixing(results)


def _print_cases(results: pd.DataFrame) -> None:
    print("\nThe hospitals that each case singles out, and the others.\n")
    rows = []
    for (case, basis), group in results.groupby(["setting", "basis"], sort=False):
        watched, others = group[group["is_watched"]], group[~group["is_watched"]]
        rows.append(
            [case, basis, *_percents(watched, ["covers", "false", "power"]), *_percents(others, ["covers", "false"])]
        )
    header = ["case", "basis", "covers, %", "false flags, %", "power, %", "others covered, %", "their false flags, %"]
    print_table(header, rows)
    covers = results[results["is_watched"] & (results["basis"] == "joint")].groupby("setting")["covers"].mean()
    print(f"\nThe joint interval covers 90% or more of those singled out: {verdict((covers >= 0.9).all())}.")
    _print_mixing(results)


def _percents(rows: pd.DataFrame, columns: Sequence[str]) -> Iterator[str]:
    for name in columns:
        yield f"{100 * rows[name].mean():.{2 if name in ('width', 'false') else 1}f}"


def _print_mixing(results: pd.DataFrame) -> None:
    nations = results.groupby(["setting", "seed"])["is_mixed"].all()
    print(f"Its sampler mixed in {nations.sum()} of {len(nations)} nations.", flush=True)


if __name__ == "__main__":
    main()
