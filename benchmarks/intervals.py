"""The delta and joint intervals of a national year, beside its 15 division fits."""

import argparse
from typing import Any

from benchmarks.harness import Timing, hardware, print_table, timed, verdict
from benchmarks.nation import fit_divisions, intervals, outcomes, simulate_nation
from pipeline.settings import Settings
from pipeline.stats.models.division import DivisionFit

LARGEST_RATIO = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stays", type=int, default=4_000_000)
    parser.add_argument("--hospitals", type=int, default=4_500)
    parser.add_argument("--correlation", type=float, default=0.5)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    settings, shape = Settings(), {"continuous": 10, "indicators": 30}

    small = DivisionFit.concat(fit_divisions(simulate_nation(25_000, 60, 0.5, seed=0, **shape)))
    intervals(small, settings), outcomes(small, settings)  # Compiles every kernel.

    nation = simulate_nation(arguments.stays, arguments.hospitals, arguments.correlation, seed=0, **shape)
    fits = timed(lambda: fit_divisions(nation), arguments.repeats)
    fit = DivisionFit.concat(fits.result)
    sampled = timed(lambda: intervals(fit, settings), arguments.repeats)
    tested = timed(lambda: outcomes(fit, settings), arguments.repeats)

    print(f"{arguments.stays:,} stays, {arguments.hospitals:,} hospitals, 40 covariates. {hardware()}\n")
    works: dict[str, Timing[Any]] = {
        "15 division fits": fits,
        "delta and joint intervals": sampled,
        "exact tests": tested,
    }
    print_table(
        ["work", "seconds", "times the fits", "CPU seconds", "times the fits' CPU"],
        [
            [
                name,
                run.seconds,
                run.seconds / fits.seconds,
                run.cpu_seconds,
                run.cpu_seconds / fits.cpu_seconds,
            ]
            for name, run in works.items()
        ],
    )
    diagnostics = sampled.result.tables["sampler_diagnostics"]
    print(
        f"\nLargest R-hat {diagnostics['r_hat'].max():.3f}, smallest effective size "
        f"{diagnostics['effective_size'].min():,.0f}, of {len(diagnostics):,} quantities."
    )
    is_met = sampled.seconds <= LARGEST_RATIO * fits.seconds and diagnostics["is_mixed"].all()
    print(f"Mixed, in at most {LARGEST_RATIO} times as long as the fits: {verdict(is_met)}")


if __name__ == "__main__":
    main()
