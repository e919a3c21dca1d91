"""Observed over expected events in windows that end with a calendar quarter."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.settings.analysis import OutcomeSettings
from pipeline.stats.monitoring.charts import Patients, as_dates, day_number, firsts_of
from pipeline.stats.rating.outcomes import exact_tails
from pipeline.stats.standardization import adjusted_rate, categories
from pipeline.stats.variables import Groups

_SCALE = 2.0**-40
"""A reference rate so low that no limit reaches 1, and by which division is exact."""


class Window(NamedTuple):
    first: int
    last: int
    months: int


def windows(first: int, last: int, months: Iterable[int]) -> Iterator[Window]:
    """Those that end in the quarters from that of the day `first` to that of `last`."""
    for quarter in pd.period_range(*as_dates(np.array([first, last])), freq="Q"):
        for length in sorted(set(months)):
            opening = quarter - (length // 3 - 1)
            yield Window(day_number(opening.start_time), day_number(quarter.end_time), length)


def period_tables(
    patients: Patients, spans: Iterable[Window], through: np.ndarray, chosen: OutcomeSettings, level: float, least: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """hospital_periods and overall_periods. A hospital has no row for a window that ends after its day in `through`."""
    # The empty window gives the columns where there is no other.
    counts = pd.concat([_counts(patients, span, through) for span in (Window(0, -1, 0), *spans)])
    keys = ["period_start", "period_end", "months"]
    each = _with_ratio(counts.sort_values(["hospital_id", "period_end", "months"], ignore_index=True), chosen, level)
    differs, is_more = each["p_value"] < chosen.significance, each["observed"] > each["expected"]
    each["category"] = pd.array(categories(differs & ~is_more, differs & is_more, each["volume"] < least), dtype="str")

    groups = counts.assign(hospitals=1).groupby(keys, as_index=False)
    sums = groups[["hospitals", "volume", "observed", "expected", "variance"]].sum()
    overall = _with_ratio(sums.sort_values(["period_end", "months"], ignore_index=True), chosen, level)
    verdicts = categories(overall["upper"] < 1, overall["lower"] > 1, overall["volume"] < least)
    return each, overall.assign(category=pd.array(verdicts, dtype="str"))


def _counts(patients: Patients, span: Window, through: np.ndarray) -> pd.DataFrame:
    own = patients.between(span.first, span.last)
    firsts = firsts_of(own.hospital)
    starts, hospital = np.append(firsts, len(own.risk)), own.hospital[firsts]
    observed, expected, variance = (np.add.reduceat(x, firsts) for x in (own.died, own.risk, own.risk * (1 - own.risk)))
    counts = {
        "hospital_id": own.hospital_ids.take(hospital),
        "period_start": as_dates(np.full(len(firsts), span.first)),
        "period_end": as_dates(np.full(len(firsts), span.last)),
        "months": span.months,
        "volume": np.diff(starts),
        "observed": observed,
        "expected": expected,
        "variance": variance,
        "p_value": exact_tails(Groups(own.risk, starts), observed, observed > expected),
    }
    return pd.DataFrame(counts)[through[hospital] >= span.last]


def _with_ratio(counts: pd.DataFrame, chosen: OutcomeSettings, level: float) -> pd.DataFrame:
    observed, expected, variance, volume = (counts[name] for name in ("observed", "expected", "variance", "volume"))
    scaled = adjusted_rate(observed, expected, variance, volume, _SCALE, level=level, limits=chosen.limits)
    ratios = {"ratio": scaled.rate / _SCALE, "lower": scaled.lower / _SCALE, "upper": scaled.upper / _SCALE}
    return counts.drop(columns="variance").assign(**ratios)
