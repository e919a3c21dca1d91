"""`rsmr explain --all-hospitals --packet` for 400 hospitals, beside the same command for one."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.harness import hardware, print_table, verdict
from pipeline.engine.publishing import publish
from pipeline.ingest.scanning import scan
from pipeline.releases.reproducing import run_with_sources
from pipeline.settings import MORTALITY, Settings
from pipeline.simulate import simulate
from pipeline.subjects import steps_of
from pipeline.warehouse.workspace import Workspace

YEAR, HOSPITALS, TARGET = 2024, 400, 10


def publish_year(root: Path, claims: int) -> None:
    simulate(root, claims=claims, years=range(YEAR, YEAR + 1), hospitals=HOSPITALS, conditions=False)
    settings = Settings.model_validate({"cohort": {"min_diagnosis_patients": 25}, "intervals": {"draws": 100}})
    scan(workspace := Workspace.open(root, settings))
    run_with_sources(workspace, steps := steps_of(root, MORTALITY, settings), YEAR)
    publish(workspace, steps, YEAR)


def seconds(root: Path, *arguments: str) -> tuple[float, float]:
    """Wall-clock and CPU, of the whole command."""
    command = [sys.executable, "-c", "import sys; from pipeline.cli import main; sys.exit(main())", "explain"]
    started, used = time.perf_counter(), sum(os.times()[2:4])
    with tempfile.TemporaryDirectory() as out:
        options = ["--data", str(root), "--year", str(YEAR), "--packet", out]
        subprocess.run([*command, *options, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started, sum(os.times()[2:4]) - used


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=100_000, help="in the year")
    parser.add_argument("--data", type=Path, help="keep the data folder here, or use the one that is")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if not ((root := arguments.data or Path(folder)) / "warehouse").exists():
            publish_year(root, arguments.claims)
        ratings = pd.read_parquet(root / f"warehouse/hospital_ratings/year={YEAR}").sort_values("volume")
        one = seconds(root, "--hospital", ratings["hospital_id"].iloc[len(ratings) // 2])
        every = seconds(root, "--all-hospitals")
    print(f"{len(ratings)} hospitals with {ratings['volume'].sum():,} index stays. {hardware()}\n")
    print_table(
        ["seconds", "the median hospital", "all", "ratio", f"at most {TARGET}"],
        [
            [name, few, many, many / few, verdict(many <= TARGET * few)]
            for name, few, many in zip(("wall", "CPU"), one, every, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
