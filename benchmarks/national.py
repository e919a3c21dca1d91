"""A national year from raw CSV through `rsmr run`, beside DuckDB converting the same files to Parquet.

The year has --claims claims; its look-back and follow-up come on top, and both sides read them all.
It needs about 2 GB of disk for each million claims.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import Target, hardware, print_table, print_targets, timed
from pipeline.measures.declaration import read_measure, shipped_measures
from pipeline.reference.tables import MEASURES_DIR
from pipeline.settings import MORTALITY

RSMR = Path(sys.executable).with_name("rsmr")
YEAR = "2024"
WARM_UP_CLAIMS, MOST_GB, MOST_GROWTH = 50_000, 8, 11
CLAIMS_ONLY = '[input]\nignore = ["raw/clinical/*"]\n'
YEARS = {"hybrid": ("", "raw/*/*.csv", 2), "claims-only": (CLAIMS_ONLY, "raw/claims/*.csv", 2.5)}
"""Settings, the files that both sides read, and the target."""
CONVERT = """
import duckdb, pathlib, sys
for file in pathlib.Path(sys.argv[1]).glob(sys.argv[2]):
    duckdb.execute("COPY (FROM read_csv($csv)) TO $out (FORMAT parquet)",
                   {"csv": str(file), "out": sys.argv[1] + "/converted.parquet"})
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    peak_gb: float
    log: str


def measured(*command: object) -> Run:
    started = time.perf_counter()
    with tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen([str(part) for part in command], stdout=log, stderr=log)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        log.seek(0)
        run = Run(
            time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, log.read()
        )
    if process.returncode:
        raise SystemExit(run.log)
    return run


def simulated(folder: Path, claims: int, clinical: bool) -> Path:
    """For hospital-wide mortality alone."""
    kind = "hybrid" if clinical else "claims-only"
    return _simulated(folder, claims, kind, "--no-conditions", *["--no-clinical"] * (not clinical))


def _simulated(folder: Path, claims: int, kind: str, *options: str) -> Path:
    root = folder / f"{claims}-{kind}"
    if not (root / "truth.parquet").exists():
        print(f"Simulating {claims:,} claims a year…", file=sys.stderr)
        measured(RSMR, "simulate", "--data", root, "--claims", claims, "--years", YEAR, *options)
    return root


def clear(root: Path) -> None:
    for made in ("warehouse", "reports", ".dagster"):
        shutil.rmtree(root / made, ignore_errors=True)


def from_nothing(root: Path, settings: str = "", years: str = YEAR) -> Run:
    clear(root)
    (root / "rsmr.toml").write_text(settings)
    return measured(RSMR, "run", "--data", root, "--year", years)


def print_stages(run: Run) -> None:
    """Steps of one name count together, whatever their measure."""
    stages: dict[str, float] = defaultdict(float)
    for name, seconds in re.findall(r"(?m)^(?:\d+: )?(?:\w+/)?(\w+) \(([\d.]+) s\)", run.log):
        stages[name] += float(seconds)
    stages = {name: seconds for name, seconds in stages.items() if seconds > 0.01 * run.seconds}
    stages["start-up, Dagster and the rest"] = run.seconds - sum(stages.values())
    rows = [[name, seconds, f"{seconds / run.seconds:.0%}"] for name, seconds in stages.items()]
    print_table(["stage", "seconds", "share"], rows)


def beside_conversion(root: Path, name: str) -> tuple[Run, list[Target]]:
    settings, files, most = YEARS[name]
    gigabytes = sum(file.stat().st_size for file in root.glob(files)) / 1e9
    convert, run = measured(sys.executable, "-c", CONVERT, root, files), from_nothing(root, settings)
    _print_runs(run, {f"DuckDB, {gigabytes:.1f} GB of CSV to Parquet": convert, f"rsmr run, {name}": run})
    ratio = run.seconds / convert.seconds
    return run, [(f"{name}: time over DuckDB's", ratio, most), (f"{name}: peak GB", run.peak_gb, MOST_GB)]


def all_measures(small: Path, large: Path, hybrid: Run) -> list[Target]:
    """Switches them on after `hybrid`, the run that `large` holds."""
    tenth, whole = [from_nothing(small), *_other_measures(small)], [hybrid, *_other_measures(large)]
    rated = len([*large.glob(f"warehouse/**/hospital_ratings/year={YEAR}")])
    names = ("hybrid", "the others of July to June", "those of calendar years")
    runs = {
        f"{size}, {name}": run
        for size, own in {"a tenth": tenth, "the whole": whole}.items()
        for name, run in zip(names, own, strict=True)
    }
    _print_runs(whole[1], runs)
    print(f"\n{rated} measures have ratings.")
    seconds, peaks = zip(
        *((sum(run.seconds for run in runs), max(run.peak_gb for run in runs)) for runs in (tenth, whole)), strict=True
    )
    return [
        ("all measures: time over a tenth's", seconds[1] / seconds[0], MOST_GROWTH),
        ("all measures: memory over a tenth's", peaks[1] / peaks[0], MOST_GROWTH),
        ("all measures: peak GB", peaks[1], MOST_GB),
    ]


def _other_measures(root: Path) -> Iterator[Run]:
    """The files hold one year from July to June. So no measure pools, and a calendar year ends in a thin quarter."""
    for year_ends, settings in {"06-30": "", "12-31": '[input]\naccept = ["thin_months"]\n'}.items():
        names = [name for name in shipped_measures() if read_measure(MEASURES_DIR / name).year_ends == year_ends]
        names = [name for name in names if name != MORTALITY]
        (root / "rsmr.toml").write_text(settings + "".join(f"[measures.{name}]\nyears = 1\n" for name in names))
        yield measured(RSMR, "run", "--data", root, "--year", YEAR, "--measure", ",".join(names))


def limited(root: Path) -> list[Target]:
    run = from_nothing(root, f"{CLAIMS_ONLY}[engine]\nmemory_gb = 4\n")
    _print_runs(run, {"claims-only, with memory_gb = 4": run})
    return [("peak GB with memory_gb = 4", run.peak_gb, 4)]


def _print_runs(main: Run, runs: dict[str, Run]) -> None:
    print()
    print_table(["work", "seconds", "peak GB"], [[name, run.seconds, run.peak_gb] for name, run in runs.items()])
    print()
    print_stages(main)


def main() -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), [*YEARS, "all-measures", "limited"]
    parser.add_argument("--claims", type=int, default=10_000_000)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the simulated files here, and reuse them")
    arguments = parser.parse_args()
    print(f"{arguments.claims:,} claims a year. {hardware()}")
    with tempfile.TemporaryDirectory() as scratch:
        sizes = (WARM_UP_CLAIMS, arguments.claims // 10, arguments.claims)
        tiny, small, large = (_simulated(arguments.keep or Path(scratch), n, "whole", "--readmissions") for n in sizes)
        from_nothing(tiny)  # Compiles the kernels.
        targets = beside_conversion(large, "claims-only")[1] if "claims-only" in arguments.only else []
        if {"hybrid", "all-measures"} & {*arguments.only}:
            hybrid, own = beside_conversion(large, "hybrid")
            targets += own + (all_measures(small, large, hybrid) if "all-measures" in arguments.only else [])
        targets += limited(large) if "limited" in arguments.only else []
    showing_help = timed(lambda: measured(RSMR, "--help"), 7).seconds
    importing = timed(lambda: measured(sys.executable, "-c", "import pandas"), 7).seconds
    print()
    print_targets([*targets, ("rsmr --help over import pandas", showing_help / importing, 1)])


if __name__ == "__main__":
    main()
