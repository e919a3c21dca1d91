"""`pipeline.monitor`, its limits included, beside `pipeline.profile` on the same rows."""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import hardware, in_turns, print_table, verdict
from pipeline import monitor, profile

REPEATS = 3


def stays(count: int, hospitals: int, years: int) -> pd.DataFrame:
    """Hospitals are as unequal in size as the nation's."""
    rng = np.random.default_rng(0)
    sizes = rng.gamma(0.8, size=hospitals)
    hospital = rng.choice(hospitals, count, p=sizes / sizes.sum())
    risks: dict[str, Any] = {
        "age": rng.normal(78, 8, count).round(),
        **{f"flag{at}": rng.random(count) < 0.2 for at in range(8)},
    }
    log_odds = -3.4 + 0.05 * (risks["age"] - 78) + 0.4 * sum(list(risks.values())[1:])
    died = rng.random(count) < expit(log_odds + rng.normal(0, 0.2, hospitals)[hospital])
    day = np.datetime64("2021-01-01") + rng.integers(0, 365 * years, count)
    names = pd.array([f"{number:06d}" for number in range(hospitals)], dtype="str").take(hospital)
    return pd.DataFrame({"hospital": names, "date": day, "died": died, **risks})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stays", type=int, default=4_000_000)
    parser.add_argument("--hospitals", type=int, default=4500)
    parser.add_argument("--years", type=int, nargs="+", default=[3], help="in the table, the base year included")
    arguments, rows = parser.parse_args(), []
    for years in arguments.years:
        frame = stays(arguments.stays, arguments.hospitals, years)
        named: dict[str, Any] = {"hospital": "hospital", "outcome": "died", "covariates": list(frame.columns[3:])}
        works: tuple[Any, Any] = (
            partial(profile, **named),
            partial(monitor, **named, date="date", baseline_through="2021-12-31"),
        )
        for work in works:
            work(stays(20_000, 20, years))  # Compiles the kernels.
        figures = in_turns(partial(works[0], frame), partial(works[1], frame), REPEATS)
        rows.append([years, *figures, verdict(figures[2] <= 1)])
    size = f"{arguments.stays:,} stays at {arguments.hospitals:,} hospitals"
    print(f"{size}, the median of {REPEATS} runs that take turns. {hardware()}.\n")
    print_table(["years", "profile (s)", "monitor (s)", "ratio", "CPU ratio", "at most 1"], rows)


if __name__ == "__main__":
    main()
