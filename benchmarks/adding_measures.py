"""Adding the six condition measures to three linked years, beside the first hospital-wide run of those years.

Both go through `rsmr run`. The first starts from raw CSV; the second pools the three years into the last.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.conditions import MEASURES, YEARS
from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import RSMR, Run, clear, measured, print_stages
from pipeline.simulate.simulation import CONDITION_TRUTH

MOST_RATIO = 0.5
_SPAN = f"{YEARS[0]}-{YEARS[-1]}"
_WARM_UP_CLAIMS = 20_000


def both_runs(folder: Path, claims: int) -> tuple[Run, Run, list[str]]:
    """The last item has the measures without a report."""
    root = folder / f"{claims}-conditions"
    if not (root / CONDITION_TRUTH).exists():
        print(f"Simulating {claims:,} claims a year…", file=sys.stderr)
        measured(RSMR, "simulate", "--data", root, "--claims", claims, "--years", _SPAN, "--no-clinical")
    clear(root)
    first = measured(RSMR, "run", "--data", root, "--year", _SPAN, "--measure", "mortality")
    added = measured(RSMR, "run", "--data", root, "--year", YEARS[-1], "--measure", ",".join(MEASURES))
    return first, added, [name for name in MEASURES if not (root / f"reports/{YEARS[-1]}/{name}/index.html").exists()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=1_000_000, help="in each year")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the data folder here, and reuse its raw files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        both_runs(Path(scratch), _WARM_UP_CLAIMS)  # Compiles the kernels.
        first, added, missing = both_runs(arguments.keep or Path(scratch), arguments.claims)
    if missing:
        raise SystemExit(f"{added.log}\nNo report of {', '.join(missing)}, so the time says nothing.")
    print(f"{arguments.claims:,} claims a year, {_SPAN}. {hardware()}\n")
    runs = {"hospital-wide mortality, three years from raw files": first, "then all six conditions": added}
    print_table(["work", "seconds", "peak GB"], [[name, run.seconds, run.peak_gb] for name, run in runs.items()])
    ratio = added.seconds / first.seconds
    print(f"\nAdding them takes {ratio:.2f} of the first run. At most {MOST_RATIO}: {verdict(ratio <= MOST_RATIO)}.\n")
    print_stages(added)


if __name__ == "__main__":
    main()
