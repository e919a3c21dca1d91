"""Readmission on simulated claims: the default interval's coverage, and the cost beside hospital-wide mortality.

`coverage` runs several nations from their raw files, since one nation's hospitals miss together. `cost` links a year,
and then times each measure from there through `rsmr run`.
"""

import argparse
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.conditions import COVERAGE, run_measures
from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import RSMR, Run, measured, print_stages
from pipeline.engine.runner import run_steps
from pipeline.ingest.scanning import scan
from pipeline.settings import MORTALITY, Settings
from pipeline.settings.file import read_settings
from pipeline.simulate import simulate
from pipeline.simulate.simulation import READMISSION_CLAIMS
from pipeline.subjects import steps_of
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace

YEAR, HWR = 2024, "readmission_hwr"
MEASURES = (HWR, "readmission_hf", "readmission_pn")


def covers(workspace: Workspace, measure: str) -> pd.Series:
    """For each hospital with a verdict. Its true ratio is its cohorts' true ones, combined as the measure does."""
    own = replace(workspace, prefix=measure)
    stays = published.frame(own, "cohort", YEAR).merge(pd.read_parquet(workspace.root / READMISSION_CLAIMS))
    stays = stays.assign(risk=expit(stays["log_odds"] + stays["effect"]), usual=expit(stays["log_odds"]), volume=1)
    cells = stays.groupby(["hospital_id", "division"])[["risk", "usual", "volume"]].sum()
    sums = cells.assign(logs=cells["volume"] * np.log(cells["risk"] / cells["usual"])).groupby("hospital_id").sum()
    rated = published.frame(own, "hospital_ratings", YEAR).set_index("hospital_id")
    rated = rated[rated["category"].isin(["better", "no_different", "worse"])]
    true_rates = np.exp(sums["logs"] / sums["volume"])[rated.index] * rated["comparator_rate"]
    return true_rates.between(rated["lower"], rated["upper"])


def nation(claims: int, hospitals: int, seed: int, years: int) -> pd.DataFrame:
    """A row for each measure. Those by condition pool the `years`."""
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        span = range(YEAR + 1 - years, YEAR + 1)
        simulate(root, claims=claims, years=span, hospitals=hospitals, seed=seed, clinical=False, readmissions=True)
        (root / "rsmr.toml").write_text("".join(f"[measures.{name}]\nyears = {years}\n" for name in MEASURES[1:]))
        workspace = run_measures(root, MEASURES, YEAR, read_settings(root))
        rows = []
        for measure in MEASURES:
            found, cohort = (
                covers(workspace, measure),
                published.frame(replace(workspace, prefix=measure), "cohort", YEAR),
            )
            repeats = cohort["patient_id"].duplicated(keep=False).mean()
            rows.append((measure, len(cohort), cohort["died"].mean(), repeats, len(found), found.mean()))
    return pd.DataFrame(rows, columns=["measure", "stays", "rate", "repeats", "rated", "covered"])


def coverage(arguments: argparse.Namespace) -> None:
    runs = pd.concat(
        nation(arguments.claims or 400_000, arguments.hospitals, seed, arguments.years)
        for seed in range(arguments.nations)
    )
    groups = runs.groupby("measure", sort=False)
    means, errors = groups.mean(), groups["covered"].sem()
    header = ["measure", "index stays", "readmitted, %", "of patients with several, %", "rated", "covered, % (SE)", ""]
    rows = [
        [
            *(name, round(row["stays"]), 100 * row["rate"], 100 * row["repeats"], round(row["rated"])),
            f"{100 * row['covered']:.1f} ({100 * errors[name]:.1f})",
            verdict(COVERAGE[0] <= row["covered"] <= COVERAGE[1]),
        ]
        for name, row in means.iterrows()
    ]
    print_table(header, rows)


def cost(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for claims, rounds in ((20_000, 1), (arguments.claims or 1_000_000, 3)):  # The first compiles the kernels.
            root = Path(folder, str(claims))
            simulate(root, claims=claims, years=YEAR, clinical=False, readmissions=True)
            scan(workspace := Workspace.open(root, Settings()))
            run_steps(workspace, steps_of(root, MORTALITY)[:1], YEAR)
            repeats: dict[str, list[Run]] = {MORTALITY: [], HWR: []}
            for measure in [*repeats] * rounds:
                shutil.copytree(root, own := Path(folder, measure))
                repeats[measure].append(measured(RSMR, "run", "--data", own, "--year", YEAR, "--measure", measure))
                shutil.rmtree(own)
    runs = {name: sorted(found, key=lambda run: run.seconds)[rounds // 2] for name, found in repeats.items()}
    print(f"{claims:,} claims, already linked; the median of {rounds} runs. {hardware()}\n")
    print_table(["measure", "seconds", "peak GB"], [[name, run.seconds, run.peak_gb] for name, run in runs.items()])
    ratio = runs[HWR].seconds / runs[MORTALITY].seconds
    print(f"\nReadmission takes {ratio:.2f} of mortality's time. At most 1: {verdict(ratio <= 1)}.\n")
    for run in runs.values():
        print_stages(run)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["cost", "coverage"], nargs="?", default="cost")
    parser.add_argument("--claims", type=int, help="default: a million for cost, and 400,000 for coverage")
    parser.add_argument("--hospitals", type=int, default=200)
    parser.add_argument("--nations", type=int, default=6)
    parser.add_argument("--years", type=int, default=3, help="pooled by the measures by condition")
    arguments = parser.parse_args()
    {"cost": cost, "coverage": coverage}[arguments.study](arguments)


if __name__ == "__main__":
    main()
