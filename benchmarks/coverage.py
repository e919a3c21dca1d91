"""How often each of the three intervals holds a hospital's true RSMR, in simulated nations."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, verdict
from benchmarks.nation import STAYS_PER_HOSPITAL, fit_divisions, intervals, simulate_nation
from pipeline.progress import progress
from pipeline.settings import Settings
from pipeline.stats.bootstrap import bootstrap_limits
from pipeline.stats.division import DivisionFit
from pipeline.stats.smr import observed_rate

NATIONS = {4_500: 3, 1_000: 16, 100: 100}
"""By number of hospitals, for each setting. A nation's hospitals share its estimate of Σ, so they miss together.
That scatter is widest at correlation 0, which gets three times as many."""
CORRELATIONS = {"0": (0, None), "0.2": (0.2, None), "0.5": (0.5, None), "0.8": (0.8, None), "0.8, 0.2": (0.8, 0.2)}
"""The last has 0.8 among medical and among surgical divisions, and 0.2 between them."""
_DIGITS = {"covers": 1, "width": 2, "flagged": 1, "false": 2}


def trial(hospitals: int, correlation: str, number: int, rounds: int) -> pd.DataFrame:
    """One nation's shares by interval and size of hospital. Everything is estimated from its own stays."""
    seed = (hospitals * 10 + list(CORRELATIONS).index(correlation)) * 1000 + number
    settings = Settings(seed=seed, intervals={"bootstrap_rounds": max(rounds, 20)})  # type: ignore[arg-type]
    within, across = CORRELATIONS[correlation]
    nation = simulate_nation(STAYS_PER_HOSPITAL * hospitals, hospitals, within, seed, across=across)
    fit = DivisionFit.concat(fit_divisions(nation))
    rate, tables = observed_rate(fit), intervals(fit, settings).tables
    limits = {"delta": tables["hospital_rsmr"], "joint": tables["hospital_rsmr_joint"]}
    if rounds and number == 0 and hospitals == max(NATIONS):  # It costs as much as several nations.
        model: dict[str, Any] = {"outcome": "died", "hospital": "hospital", "covariates": nation.covariates}
        limits["bootstrap"] = bootstrap_limits(nation.frames, settings=settings, national_rate=rate, **model)
    volume = tables["hospital_rsmr"].set_index("hospital_id")["volume"]
    volume = volume[volume >= settings.report.min_cases]
    truth = nation.true_smrs[volume.index] * rate
    rows = []
    for name, table in limits.items():
        lower, upper = (table.set_index("hospital_id").loc[volume.index, end] for end in ("lower", "upper"))
        outcomes = {
            "size": np.where(volume < volume.median(), "small", "large"),
            "covers": (lower <= truth) & (truth <= upper),
            "width": upper - lower,
            "flagged": (lower > rate) | (upper < rate),
            "false": (lower > rate) & (truth < rate) | (upper < rate) & (truth > rate),
        }
        rows.append(pd.DataFrame(outcomes).groupby("size").mean().assign(interval=name, split=volume.median()))
    return pd.concat(rows).reset_index().assign(correlation=correlation)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hospitals", type=int, nargs="+", choices=NATIONS, default=list(NATIONS))
    parser.add_argument("--correlations", nargs="+", choices=CORRELATIONS, default=list(CORRELATIONS))
    parser.add_argument("--rounds", type=int, default=400, help="of the bootstrap; 0 leaves it out")
    arguments = parser.parse_args()
    for hospitals in arguments.hospitals:
        counts = {name: NATIONS[hospitals] * (3 if name == "0" else 1) for name in arguments.correlations}
        correlations, numbers = zip(*((name, at) for name in counts for at in range(counts[name])), strict=True)
        with ProcessPoolExecutor() as pool:
            trials = pool.map(partial(trial, hospitals, rounds=arguments.rounds), correlations, numbers)
            _print_results(hospitals, pd.concat(progress(trials, "Nations", len(numbers))))


def _print_results(hospitals: int, results: pd.DataFrame) -> None:
    print(f"\nNations of {hospitals:,} hospitals.", end=" ")
    print(f"Each cell is small / large hospitals, split at about {results['split'].mean():.0f} stays.\n")
    rows = []
    for (correlation, interval), group in results.groupby(["correlation", "interval"], sort=False):
        sizes = group.groupby("size")[list(_DIGITS)].mean().loc[["small", "large"]]
        cells = [" / ".join(f"{100 * value:.{digits}f}" for value in sizes[name]) for name, digits in _DIGITS.items()]
        rows.append([correlation, interval, *cells])
    print_table(["correlation", "interval", "covers, %", "width, points", "flagged, %", "false flags, %"], rows)
    joint = results[results["interval"] == "joint"].groupby(["correlation", "size"])["covers"]
    print(f"\nThe joint interval covers 93-97% throughout: {verdict(joint.mean().between(0.93, 0.97).all())}.", end=" ")
    print(f"Its largest standard error over nations is {100 * joint.sem().max():.1f} points.", flush=True)


if __name__ == "__main__":
    main()
