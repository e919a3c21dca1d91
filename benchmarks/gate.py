"""The time that the data-quality gate adds to a year, as a share of the rest of the same run."""

import argparse
import re
import tempfile
from pathlib import Path

from benchmarks.harness import hardware, print_table, verdict
from benchmarks.national import WARM_UP_CLAIMS, from_nothing, simulated

TARGET = 0.03


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=1_000_000)
    claims = parser.parse_args().claims
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        from_nothing(simulated(Path(scratch), WARM_UP_CLAIMS, clinical=False))  # Compiles the kernels.
        for measure, clinical in (("claims-only", False), ("hybrid", True)):
            run = from_nothing(simulated(Path(scratch), claims, clinical))
            gate, gaps = (
                sum(map(float, re.findall(rf"(?m)^\d+: {steps} \(([\d.]+) s\)", run.log)))
                for steps in ("(?:delivery|cohort|data)_quality", "hospital_gaps")
            )
            added = gate / (run.seconds - gate)
            rows.append([measure, run.seconds, gate, f"{added:.1%}", verdict(added < TARGET), gaps])
    print(f"{claims:,} claims a year. {hardware()}\n")
    header = ["measure", "rsmr run, seconds", "of which the gate", "added", f"under {TARGET:.0%}", "hospital_gaps"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
