"""Each hospital's risk-adjusted CUSUM charts (Steiner, Cook, Farewell and Treasure, 2000), their limits and signals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from pipeline.stats.compiled import kernel
from pipeline.stats.monitoring.limits import Caseloads, control_limits, scores
from pipeline.stats.variables import factorize

DIRECTIONS = ("worsening", "improving")
_YEAR = 365.25
# Last year's patients stand for this year's, unless the expected events differ by this factor and so many errors.
_CHANGED, _BEYOND_CHANCE = 1.25, 3.3


def day_number(day: object) -> int:
    """From 1 January 1970."""
    return int(np.datetime64(pd.Timestamp(day), "D").astype(np.int64))


def as_dates(days: np.ndarray) -> np.ndarray:
    return np.asarray(days, np.int64).astype("datetime64[D]").astype("datetime64[s]")


@dataclass(frozen=True)
class Patients:
    """Sorted by hospital and day. `hospital` is a position in `hospital_ids`."""

    hospital_ids: pd.api.extensions.ExtensionArray
    hospital: np.ndarray
    day: np.ndarray
    died: np.ndarray
    risk: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Self:
        """From hospital_id, date, died and risk. A day's patients keep their order, and so their sums' rounding."""
        codes, names = factorize(frame["hospital_id"])
        day = frame["date"].to_numpy().astype("datetime64[D]").astype(np.int64)
        # Sorting numbers that end in their row is several times quicker than a stable argsort.
        place = codes * (np.ptp(day) + np.int64(1)) + (day - day.min())
        order = np.sort(place * len(day) + np.arange(len(day))) % len(day)
        died, risk = frame["died"].to_numpy(np.int64), frame["risk"].to_numpy(float)
        return cls(pd.array(names, dtype="str"), codes.astype(np.int64)[order], day[order], died[order], risk[order])

    def between(self, first: int, last: int) -> Self:
        rows = np.flatnonzero((self.day >= first) & (self.day <= last))
        return type(self)(self.hospital_ids, self.hospital[rows], self.day[rows], self.died[rows], self.risk[rows])


def _key(hospital: np.ndarray, day: np.ndarray) -> np.ndarray:
    return np.asarray((hospital.astype(np.int64) << 32) + day)


def firsts_of(key: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.diff(key, prepend=key[:1] - 1))


def yearly_limits(
    patients: Patients, start: int, through: np.ndarray, odds_ratio: float, false_alarm_rate: float, limit: float | None
) -> pd.DataFrame:
    """A row per hospital and 12 months from `start` in which it has patients. `through` is each hospital's last day.

    A limit rests on the 12 months before, so that later patients do not rewrite an alarm. It is set anew each year,
    since a chart that is already running signals more easily than one that starts from 0.
    """
    opening = pd.Timestamp(as_dates(np.array(start)).item())
    count = int((through.max(initial=start) - start) / _YEAR) + 3
    bounds = np.array([day_number(opening + pd.DateOffset(years=years)) for years in range(-1, count)])
    year = bounds.searchsorted(patients.day, "right") - 1
    firsts = firsts_of(_key(patients.hospital, year))
    sizes, hospital, year = np.diff(firsts, append=len(year)), patients.hospital[firsts], year[firsts]
    first_day = np.maximum(bounds[year], patients.day.min(initial=start))
    last_day = np.minimum(bounds[year + 1] - 1, through[hospital])
    years = (last_day - first_day + 1) / _YEAR
    expected, squares = (np.add.reduceat(values, firsts) for values in (patients.risk, patients.risk**2))

    now = np.flatnonzero(year > 0)
    before = now - 1
    follows = (before >= 0) & (hospital[before] == hospital[now]) & (year[before] == year[now] - 1)
    rate = (expected / years).clip(1e-300)
    error = np.sqrt((squares[now] + squares[before]) / (years[now] * years[before]).clip(1e-300))
    has_changed = (np.abs(np.log(rate[now] / rate[before])) > np.log(_CHANGED)) & (
        np.abs(rate[now] - rate[before]) > _BEYOND_CHANCE * error
    )
    source = np.where(follows & ~has_changed, before, now)
    starts = np.concatenate([[0], sizes[source].cumsum()])
    rows = np.arange(starts[-1]) + np.repeat(firsts[source] - starts[:-1], sizes[source])
    loads = Caseloads(patients.risk[rows], patients.day[rows], starts, years[source], follows & (year[now] > 1))
    limits, chances = control_limits(loads, odds_ratio, false_alarm_rate, limit)
    return pd.DataFrame(
        {
            "hospital_id": patients.hospital_ids.take(hospital[now]),
            "period_start": as_dates(bounds[year[now]]),
            "period_end": as_dates(last_day[now]),
            "limit": limits,
            "false_alarm_chance": chances,
            "basis": pd.array(np.where(source == now, "same_year", "year_before"), dtype="str"),
        }
    )


def charts(patients: Patients, limits: pd.DataFrame, odds_ratio: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables cusum and hospital_alarms, of the monitored patients and their `yearly_limits`."""
    firsts = firsts_of(key := _key(patients.hospital, patients.day))
    hospital = patients.hospital[firsts]
    owners = pd.Index(patients.hospital_ids).get_indexer(limits["hospital_id"])
    years = _key(owners, limits["period_start"].to_numpy().astype("datetime64[D]").astype(np.int64))
    limit = limits["limit"].to_numpy()[years.searchsorted(key[firsts], "right") - 1]
    days = pd.DataFrame(
        {
            "hospital_id": patients.hospital_ids.take(hospital),
            "date": as_dates(patients.day[firsts]),
            "volume": np.diff(firsts, append=len(key)),
            "observed": np.add.reduceat(patients.died, firsts),
            "expected": np.add.reduceat(patients.risk, firsts),
        }
    )
    alarms = []
    for direction, odds in zip(DIRECTIONS, (odds_ratio, 1 / odds_ratio), strict=True):
        values, since = np.add.reduceat(scores(patients.died, patients.risk, odds), firsts), np.empty_like(firsts)
        _accumulate(hospital, limit, values, since)
        days[direction] = values
        ends = np.flatnonzero(values >= limit)
        spans = np.column_stack([since[ends], ends + 1]).ravel()
        sums = {
            name: np.add.reduceat(np.append(days[name], 0), spans)[::2] for name in ("volume", "observed", "expected")
        }
        signals = days.loc[ends, ["hospital_id", "date"]].assign(since=days["date"].to_numpy()[since[ends]], **sums)
        signals.insert(1, "direction", pd.array([direction] * len(ends), dtype="str"))
        alarms.append(signals.assign(value=values[ends], limit=limit[ends]))
    saved = (days["expected"] - days["observed"]).groupby(hospital).cumsum()
    every = pd.concat(alarms).sort_values(["hospital_id", "date", "direction"], ignore_index=True)
    return days.assign(limit=limit, expected_minus_observed=saved), every


@kernel
def _accumulate(hospital: np.ndarray, limit: np.ndarray, values: np.ndarray, since: np.ndarray) -> None:
    """Turns each day's score into the chart's value, and notes the row with which its climb began."""
    value, start = 0.0, 0
    for row in range(len(values)):
        if row and (hospital[row] != hospital[row - 1] or value == 0 or value >= limit[row - 1]):
            value, start = 0.0, row
        value = max(0.0, value + values[row])
        values[row], since[row] = value, start
