"""`rsmr profile` of the stroke trial: the first run beside the next, and 100 divisions beside 15.

python -m benchmarks.profiling [--stroke ../shared/data/stroke.csv] [--only first divisions]
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import hardware, print_table, timed, verdict

FIRST_TARGET, DIVISIONS_TARGET = 2, 10
COLUMNS = ["--hospital", "hospital", "--outcome", "died", "--covariates", "age,sex,systolic_bp,alert,delay_hours"]
_RSMR = "import sys; from pipeline.cli import main; sys.exit(main())"


def profile(file: Path, division: str, out: Path, environment: dict[str, str]) -> tuple[float, float]:
    """Seconds on the clock and of CPU."""

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    command = [sys.executable, "-c", _RSMR, "profile", str(file), *COLUMNS, "--division", division, "--out", str(out)]
    before = cpu()
    run = timed(lambda: subprocess.run(command, env=os.environ | environment, stdout=subprocess.DEVNULL, check=True))
    return run.seconds, cpu() - before


def row(name: str, work: tuple[float, float], beside: tuple[float, float], target: int) -> list[object]:
    ratio = work[0] / beside[0]
    return [name, work[0], beside[0], ratio, work[1], beside[1], f"{target}: {verdict(ratio <= target)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--stroke", type=Path, default=Path("../shared/data/stroke.csv"))
    parser.add_argument("--only", nargs="+", choices=("first", "divisions"), default=["first", "divisions"])
    arguments, rows = parser.parse_args(), []
    if not arguments.stroke.is_file():
        print(f"Skipped: there is no {arguments.stroke}. Name the stroke trial's file with --stroke.")
        return
    with tempfile.TemporaryDirectory() as scratch:
        out, file = Path(scratch) / "out", Path(scratch) / "divided.csv"
        cache = {"NUMBA_CACHE_DIR": f"{scratch}/kernels"} if "first" in arguments.only else {}
        first = profile(arguments.stroke, "syndrome", out, cache)
        if cache:
            again = sorted(profile(arguments.stroke, "syndrome", out, cache) for _ in range(3))[1]
            rows.append(row("the first run", first, again, FIRST_TARGET))
        if "divisions" in arguments.only:
            patients, runs = pd.read_csv(arguments.stroke, dtype=str), {}
            for count in (15, 30, 100):
                patients.assign(part=np.random.default_rng(0).integers(count, size=len(patients))).to_csv(file)
                runs[count] = profile(file, "part", out, cache)
            rows += [row(f"{count} divisions", runs[count], runs[15], DIVISIONS_TARGET) for count in (30, 100)]
    print(f"{hardware()}.\n")
    print_table(["work", "seconds", "beside (s)", "ratio", "CPU (s)", "beside, CPU (s)", "target"], rows)


if __name__ == "__main__":
    main()
