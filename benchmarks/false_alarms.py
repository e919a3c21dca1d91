"""How often monitoring signals falsely, and how soon it finds a doubling of the odds, beside the annual rating.

Each size is one call of `pipeline.monitor` on simulated hospitals, which gives their limits from a base year. Their
later years are then drawn many times over, and charted by a plain loop that shares no code with the program's.
"""

import argparse
from collections.abc import Iterator

import numba
import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.harness import print_table, verdict
from pipeline import monitor
from pipeline.settings.operating import ScheduleSettings

SIZES = (150, 300, 1000, 3000, 10_000, 20_000)
YEAR, ODDS_RATIO, TOLERANCE = 365, 2.0, 0.25
_BASE_PATIENTS, _HORIZON = 200_000, 8
_RUN_OUT = round(ScheduleSettings().run_out_months * YEAR / 12)


def patients(rng: np.random.Generator, hospitals: int, size: int, intercept: float, years: int) -> pd.DataFrame:
    """Risks spread as in a model with a c-statistic near 0.75, and hospitals differ in how sick their patients are."""
    hospital = np.repeat(np.arange(hospitals), rng.poisson(size * years, hospitals))
    severity = rng.normal(0, 0.2, hospitals)[hospital] + rng.standard_normal(len(hospital))
    day = np.datetime64("2021-01-01") + rng.integers(0, years * YEAR, len(hospital))
    risk = expit(intercept + severity)
    died = rng.random(len(risk)) < risk
    return pd.DataFrame({"hospital": hospital, "date": day, "severity": severity, "died": died, "risk": risk})


@numba.njit
def _follow(risks: np.ndarray, daily: float, limits: np.ndarray, change: int, days: int, seed: int) -> np.ndarray:
    """One hospital's chart, day by day. The odds double on the day `change`.

    Gives whether it signals in the first year and in the third, its first signal from the change on, and the first
    day on which a year is published whose deaths lie 1.96 standard errors above the expected.
    """
    np.random.seed(seed)
    found, value, excess, variance = np.array([0, 0, days, days + _RUN_OUT]), 0.0, 0.0, 0.0
    for day in range(days):
        for _ in range(np.random.poisson(daily)):
            risk = risks[np.random.randint(len(risks))]
            scale = 1 - risk + ODDS_RATIO * risk
            died = np.random.random() < (ODDS_RATIO * risk / scale if day >= change else risk)
            value += np.log((ODDS_RATIO if died else 1) / scale)
            excess, variance = excess + died - risk, variance + risk * (1 - risk)
        value = max(value, 0)
        if value >= limits[min(day // YEAR, 2)]:
            value = 0
            if day >= change:
                found[2] = min(found[2], day)
            elif day // YEAR in (0, 2):
                found[day // YEAR // 2] = 1
        if day % YEAR == YEAR - 1:
            # Half a death is the continuity correction, which makes this close to the exact test.
            if day >= change and excess - 0.5 > 1.96 * np.sqrt(variance):
                found[3] = min(found[3], day + _RUN_OUT)
            excess, variance = 0.0, 0.0
        if found[2] < days and found[3] < days + _RUN_OUT:
            break
    return found


def study(
    size: int, intercept: float, rate: float, runs: int, seed: int = 0
) -> tuple[float, float, float, float, float]:
    """The median limit, the shares with a false alarm in the first year and the third, and both median delays."""
    rng, count = np.random.default_rng([seed, size]), max(_BASE_PATIENTS // size, 10)
    rows = patients(rng, count, size, intercept, years=4)
    named = {"hospital": "hospital", "outcome": "died", "covariates": ["severity"], "date": "date"}
    result = monitor(rows, **named, baseline_through="2021-12-31", false_alarm_rate=rate, months=3)  # type: ignore[arg-type]
    limits = result.control_limits.groupby("hospital_id")["limit"].agg(list)
    charts = [(own.to_numpy(), np.array(limits[str(name)])) for name, own in rows.groupby("hospital")["risk"]]

    def followed(times: int, changes: np.ndarray, days: int) -> np.ndarray:
        seeds = rng.integers(2**31, size=times)
        own = (charts[run % count] for run in range(times))
        return np.array(
            [_follow(risks, size / YEAR, h, changes[run], days, seeds[run]) for run, (risks, h) in enumerate(own)]
        )

    first, third = followed(runs, np.full(runs, 3 * YEAR), 3 * YEAR)[:, :2].mean(axis=0)
    changes = rng.integers(0, YEAR, 400)
    chart, annual = np.median(followed(400, changes, _HORIZON * YEAR)[:, 2:] - changes[:, None], axis=0)
    return float(result.control_limits["limit"].median()), first, third, chart, annual


def _rows(intercept: float, rate: float, runs: int) -> Iterator[list[object]]:
    for size in SIZES:
        limit, first, third, chart, annual = study(size, intercept, rate, runs)
        is_met = max(abs(first / rate - 1), abs(third / rate - 1)) <= TOLERANCE
        yield [size, f"{limit:.1f}", f"{first:.2%}", f"{third:.2%}", verdict(is_met), round(chart), round(annual)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--false-alarm-rate", type=float, default=0.01)
    parser.add_argument("--runs", type=int, default=20_000, help="hospitals followed at each size")
    parser.add_argument("--intercept", type=float, default=-3.0, help="the default gives 7%% mortality")
    arguments = parser.parse_args()
    rate, runs = arguments.false_alarm_rate, arguments.runs
    print(f"Asked for {rate:.2%}. {runs:,} runs a size, so a share's standard error is {(rate / runs) ** 0.5:.2%}.\n")
    header = ["patients a year", "median limit", "false alarm, year 1", "year 3", "within a quarter"]
    print_table([*header, "days to alarm", "days to annual rating"], _rows(arguments.intercept, rate, runs))


if __name__ == "__main__":
    main()
