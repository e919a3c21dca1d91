"""How often each of the three intervals holds a hospital's true RSMR, in simulated nations."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import print_table, verdict
from benchmarks.nation import fit_divisions, intervals, simulate_nation
from pipeline.progress import progress
from pipeline.settings import Settings
from pipeline.stats.bootstrap import bootstrap_limits
from pipeline.stats.division import DivisionFit
from pipeline.stats.smr import observed_rate


def trial(stays: int, hospitals: int, correlation: float, seed: int, rounds: int) -> pd.DataFrame:
    """A row for each rated hospital and interval. Everything is estimated from the nation's own stays."""
    settings = Settings(seed=seed, intervals={"bootstrap_rounds": max(rounds, 20)})  # type: ignore[arg-type]
    nation = simulate_nation(stays, hospitals, correlation, seed)
    fit = DivisionFit.concat(fit_divisions(nation))
    rate, tables = observed_rate(fit), intervals(fit, settings).tables
    limits = {"delta": tables["hospital_rsmr"], "joint": tables["hospital_rsmr_joint"]}
    if seed == 0 and rounds:  # It costs as much as all the other nations together.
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
        rows.append(pd.DataFrame(outcomes).assign(correlation=correlation, interval=name, volume=volume))
    return pd.concat(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hospitals", type=int, default=1000)
    parser.add_argument("--stays", type=int, default=900_000)
    parser.add_argument("--nations", type=int, default=4, help="for each correlation")
    parser.add_argument("--rounds", type=int, default=200, help="of the bootstrap; 0 leaves it out")
    parser.add_argument("--correlations", type=float, nargs="+", default=[0, 0.2, 0.5, 0.8])
    arguments = parser.parse_args()
    run = partial(trial, arguments.stays, arguments.hospitals, rounds=arguments.rounds)
    correlations, seeds = zip(*product(arguments.correlations, range(arguments.nations)), strict=True)
    with ProcessPoolExecutor() as pool:
        results = pd.concat(progress(pool.map(run, correlations, seeds), "Nations", len(seeds)))
    means = results.groupby(["correlation", "interval", "size"], sort=False).mean()
    print(f"{arguments.nations} nations of {arguments.hospitals:,} hospitals and {arguments.stays:,} stays.")
    print(
        f"The bootstrap has the first only. Small hospitals have fewer than {results['volume'].median():.0f} stays.\n"
    )
    rows = []
    for (correlation, interval), group in means.groupby(["correlation", "interval"], sort=False):
        sizes = group.droplevel([0, 1]).loc[["small", "large"]]
        cells = [" / ".join(f"{100 * value:.{digits}f}" for value in sizes[name]) for name, digits in _DIGITS.items()]
        rows.append([f"{correlation:g}", interval, *cells])
    print_table(["correlation", "interval", "covers, %", "width, points", "flagged, %", "false flags, %"], rows)
    is_met = means.xs("joint", level="interval")["covers"].between(0.93, 0.97).all()
    print(f"\nEach cell is small / large. The joint interval covers 93-97% throughout: {verdict(is_met)}")


_DIGITS = {"covers": 1, "width": 2, "flagged": 1, "false": 2}

if __name__ == "__main__":
    main()
