"""A year from raw CSV to the report, by this checkout and by another, in turns.

Make the other with `git worktree add DIR COMMIT`. Both use this environment's libraries.
"""

import argparse
import os
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import WARM_UP_CLAIMS, from_nothing, simulated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout's folder")
    parser.add_argument("--claims", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    checkouts, rows = (arguments.other.resolve(), Path(__file__).parents[1]), []

    def seconds(checkout: Path, root: Path) -> float:
        os.environ["PYTHONPATH"] = str(checkout)
        return from_nothing(root).seconds

    with tempfile.TemporaryDirectory() as scratch:
        small = simulated(Path(scratch), WARM_UP_CLAIMS, clinical=False)
        for checkout in checkouts:  # Compiles the kernels.
            seconds(checkout, small)
        for measure, clinical in (("claims-only", False), ("hybrid", True)):
            root = simulated(Path(scratch), arguments.claims, clinical)
            rounds = [[seconds(checkout, root) for checkout in checkouts] for _ in range(arguments.rounds)]
            other, own = map(median, zip(*rounds, strict=True))
            each = ", ".join(f"{ours / theirs:.2f}" for theirs, ours in rounds)
            rows.append([measure, other, own, own / other, each, verdict(own <= other)])
    print(f"{arguments.claims:,} claims a year; median seconds of {arguments.rounds}. {hardware()}\n")
    print_table(["measure", "the other", "this one", "ratio", "each round's", "no slower"], rows)


if __name__ == "__main__":
    main()
