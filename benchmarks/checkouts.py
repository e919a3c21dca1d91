"""A year from raw CSV to the report, and the demo, by this checkout and by another, in turns.

Make the other with `git worktree add DIR COMMIT`. Both use this environment's libraries.
"""

import argparse
import os
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import RSMR, from_nothing, measured, simulated


def _year(scratch: Path, claims: int, clinical: bool) -> float:
    return from_nothing(simulated(scratch, claims, clinical)).seconds


def _demo() -> float:
    with tempfile.TemporaryDirectory() as folder:
        return measured(RSMR, "demo", "--data", Path(folder) / "demo").seconds


def main() -> None:
    parser, parts = argparse.ArgumentParser(description=__doc__), ["demo", "claims-only", "hybrid"]
    parser.add_argument("other", type=Path, help="the other checkout's folder")
    parser.add_argument("--claims", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    checkouts, rows = (arguments.other.resolve(), Path(__file__).parents[1]), []
    with tempfile.TemporaryDirectory() as scratch:

        def seconds(checkout: Path, work: Callable[[], float]) -> float:
            os.environ.update(PYTHONPATH=str(checkout), NUMBA_CACHE_DIR=f"{scratch}/kernels")
            return work()

        def compare(name: str, work: Callable[[], float], count: int) -> None:
            rounds = [[seconds(checkout, work) for checkout in checkouts] for _ in range(count)]
            other, own = map(median, zip(*rounds, strict=True))
            each = ", ".join(f"{ours / theirs:.2f}" for theirs, ours in rounds)
            rows.append([name, other, own, own / other, each, verdict(own <= other)])

        compare("the first demo, which compiles the kernels", _demo, 1)
        for name in arguments.only:
            work = _demo if name == "demo" else partial(_year, Path(scratch), arguments.claims, name == "hybrid")
            compare(name, work, arguments.rounds)
    print(f"{arguments.claims:,} claims a year; median seconds of {arguments.rounds}. {hardware()}\n")
    print_table(["work", "the other", "this one", "ratio", "each round's", "no slower"], rows)


if __name__ == "__main__":
    main()
