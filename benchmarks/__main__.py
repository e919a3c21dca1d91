"""Every timed benchmark, each in a process of its own."""

import subprocess
import sys

for name in (
    "fits",
    "formulas",
    "profiling",
    "intervals",
    "bootstrap",
    "population",
    "areas",
    "report",
    "monitoring",
    "gate",
    "deliveries",
    "adding_measures",
    "packets",
    "readmission",
    "national",
):
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
