"""Every timed benchmark, each in a process of its own."""

import subprocess
import sys

for name in (
    "fits",
    "formulas",
    "intervals",
    "bootstrap",
    "population",
    "report",
    "gate",
    "adding_measures",
    "readmission",
    "national",
):
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
