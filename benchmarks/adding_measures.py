"""Adding the six condition measures to three linked years, beside the first hospital-wide run of those years.

All go through `rsmr run`. The first run starts from raw CSV, and is timed both as claims-only and as hybrid.
The conditions pool the three years into the last.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.conditions import MEASURES, YEARS
from benchmarks.harness import hardware, print_table, print_targets
from benchmarks.national import CLAIMS_ONLY, RSMR, WARM_UP_CLAIMS, Run, from_nothing, measured, print_stages, simulated
from pipeline.simulate.simulation import CONDITION_TRUTH

MOST_RATIO = 0.5
_SPAN = f"{YEARS[0]}-{YEARS[-1]}"


def all_runs(folder: Path, claims: int) -> tuple[dict[str, Run], Run, list[str]]:
    """The first runs by their kind, the one that adds the conditions, and the measures without a report."""
    root, first = folder / f"{claims}-three-years", {}
    if not (root / CONDITION_TRUTH).exists():
        print(f"Simulating {claims:,} claims a year…", file=sys.stderr)
        measured(RSMR, "simulate", "--data", root, "--claims", claims, "--years", _SPAN)
    for kind, settings in {"claims-only": CLAIMS_ONLY, "hybrid": ""}.items():
        first[kind] = from_nothing(root, settings, _SPAN)
    added = measured(RSMR, "run", "--data", root, "--year", YEARS[-1], "--measure", ",".join(MEASURES))
    return first, added, [name for name in MEASURES if not (root / f"reports/{YEARS[-1]}/{name}/index.html").exists()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=1_000_000, help="in each year")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the data folder here, and reuse its raw files")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        from_nothing(simulated(Path(scratch), WARM_UP_CLAIMS, clinical=False))  # Compiles the kernels.
        first, added, missing = all_runs(arguments.keep or Path(scratch), arguments.claims)
    if missing:
        raise SystemExit(f"{added.log}\nNo report of {', '.join(missing)}, so the time says nothing.")
    print(f"{arguments.claims:,} claims a year, {_SPAN}. {hardware()}\n")
    runs = {f"hospital-wide mortality, {kind}": run for kind, run in first.items()} | {"then all six conditions": added}
    print_table(["work", "seconds", "peak GB"], [[name, run.seconds, run.peak_gb] for name, run in runs.items()])
    print()
    print_targets((f"over the {kind} run", added.seconds / run.seconds, MOST_RATIO) for kind, run in first.items())
    print()
    print_stages(added)


if __name__ == "__main__":
    main()
