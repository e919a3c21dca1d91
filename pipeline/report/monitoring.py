"""Monitoring's page and its CSV files, from its tables. Suppression happens here, once.

A page for sharing gives no count of a hospital's patients. Late claims revise a quarter, and monitoring's stays
differ a little from the annual rating's, so a count could be subtracted from its next version or from the annual one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from pipeline.notes import masked
from pipeline.report.content import CATEGORIES
from pipeline.report.csv_files import write_csv
from pipeline.report.directory import directory_of
from pipeline.report.footnotes import FOOTNOTE, Notices, Override
from pipeline.report.page import json_columns, rendered
from pipeline.settings import Settings
from pipeline.settings.analysis import MonitorSettings, ReportSettings
from pipeline.stats.monitoring.disclosure import Disclosure, Remainders
from pipeline.stats.monitoring.tables import current_from, drift_sentence, false_alarm_sentence, last_quarter
from pipeline.stats.suppression import is_small

PAGE = "index.html"
_EXPORTS = ("hospital_alarms", "hospital_periods", "overall_periods")
FILES = (PAGE, *(f"{name}.csv" for name in _EXPORTS))
_SCRIPTS = ("elements", "table", "search", "plots", "monitoring", "print", "start")
_FIGURES = ["ratio", "lower", "upper"]
_FUTURE_SHARE = 1 / 3
"""A quarter that is not yet complete is taken to bring at least this share of the last ones' counts."""


class AnnualYear(NamedTuple):
    """Four quarters whose totals an annual report gives, or will."""

    first: pd.Period
    secret: Sequence[str] = ()
    """The hospitals whose windows must not add up to that total."""


@dataclass(frozen=True)
class Monitoring:
    """All that a page is made from."""

    title: str
    about: Sequence[str]
    """What is counted, and against which baseline."""
    tables: Mapping[str, pd.DataFrame]
    quarters: pd.DataFrame
    """hospital_id, quarter, volume and observed of every quarter that a window of this or an earlier page holds."""
    start: date
    through: date
    """The days that it covers."""
    notes: Sequence[str]
    warnings: Sequence[str] = ()
    hospitals: pd.DataFrame | None = None
    """Names and places."""
    overrides: Sequence[Override] = ()
    earlier: Sequence[pd.DataFrame] = ()
    """hospital_periods of the earlier pages."""
    years: Sequence[AnnualYear] = ()
    beside: Sequence[str] = ()
    """The earlier releases from which its figures could be subtracted."""
    twins: Sequence[pd.DataFrame] = ()
    """`quarters` of the senior measures that have nearly the same patients, and a page."""
    links: Mapping[str, str] = field(default_factory=dict)
    stamp: str = ""

    @property
    def current_from(self) -> pd.Timestamp:
        return current_from(self.start, self.through)

    @property
    def withheld(self) -> dict[str, str]:
        """The hospitals whose results the publisher withholds, each with the reason."""
        return Notices(overrides=self.overrides).withheld


def shown_windows(monitoring: Monitoring, report: ReportSettings) -> tuple[np.ndarray, np.ndarray]:
    """Which rows of hospital_periods and of overall_periods show their ratio and limits.

    Limits tell a reader who tries how many events lie behind them. So strict suppression treats a window that is shown
    as its counts. Windows are judged in the order of their dates, so that a later page agrees with the earlier ones.
    """
    own, overall, limit = (
        monitoring.tables["hospital_periods"],
        monitoring.tables["overall_periods"],
        report.suppress_up_to,
    )
    if not limit or own.empty:
        return np.ones(len(own), bool), np.ones(len(overall), bool)
    rows = pd.concat([*monitoring.earlier, own], ignore_index=True)
    is_shown = ((rows["category"] != "too_few_cases") & (rows["volume"] > limit)).to_numpy(copy=True)
    is_shown[-len(own) :] &= ~own["hospital_id"].isin(monitoring.withheld).to_numpy()
    if report.suppression == "counts":
        return is_shown[-len(own) :], (overall["volume"] > limit).to_numpy()
    if monitoring.beside:
        return np.zeros(len(own), bool), np.zeros(len(overall), bool)

    first, last = (pd.PeriodIndex(rows[name], freq="Q") for name in ("period_start", "period_end"))
    span = pd.period_range(min([first.min(), *(year.first for year in monitoring.years)]), last.max() + 3)
    hospitals, counts = _quarterly_counts(monitoring, span)
    rows = rows.assign(
        at=hospitals.get_indexer(rows["hospital_id"]), first=span.get_indexer(first), stop=span.get_indexer(last) + 1
    )
    windows, in_total, uneven = dict(iter(rows.groupby(["stop", "first"])["at"])), counts.copy(), set()
    for (stop, start), places in windows.items():
        # A late hospital is in the earlier quarters of all together, but not in the last or in its rolling year.
        is_absent = ~np.isin(np.arange(len(hospitals)), places)
        in_total[is_absent, :, stop - 1] = 0
        uneven |= {(stop, start)} if in_total[is_absent, :, start:stop].any() else set()
    # The last series is that of all hospitals together.
    disclosure = Disclosure(np.vstack([counts, in_total.sum(axis=0)[None]]), limit)
    remainders = Remainders(in_total, limit)
    years, totals, is_apart = sorted(monitoring.years), {}, _is_apart_from_twins(monitoring, hospitals, limit)
    for (stop, start), places in windows.items():
        while years and (opening := span.get_loc(years[0].first)) < stop:
            disclosure.assume_known(opening, opening + 4)
            disclosure.keep_secret(opening, opening + 4, np.append(hospitals.isin(years.pop(0).secret), False))
        is_wanted = np.zeros(len(hospitals) + 1, bool)
        is_wanted[-1] = not ((stop, start) in uneven and remainders.is_traceable(start, stop))
        is_wanted[places] = is_shown[places.index]
        shown = remainders.show(start, stop, is_wanted & is_apart & disclosure.allowed(start, stop))
        disclosure.show(start, stop, shown)
        is_shown[places.index], totals[span[start], span[stop - 1]] = shown[places], shown[-1]
    ends = (pd.PeriodIndex(overall[name], freq="Q") for name in ("period_start", "period_end"))
    return is_shown[-len(own) :], np.array([totals[key] for key in zip(*ends, strict=True)], bool)


def _quarterly_counts(monitoring: Monitoring, span: pd.PeriodIndex) -> tuple[pd.Index, np.ndarray]:
    """The hospitals, and each one's events and other patients by quarter.

    The quarters to come are forecast. As they stand, they would be a small count that the annual total will give away.
    """
    grid = monitoring.quarters.pivot_table(["volume", "observed"], "hospital_id", "quarter", "sum", fill_value=0)
    volume, events = (grid[name].reindex(columns=span, fill_value=0).to_numpy() for name in ("volume", "observed"))
    counts, whole = np.stack([events, volume - events], axis=1), (span <= last_quarter(monitoring.through)).sum()
    least = counts[..., max(whole - 4, 0) : whole].min(axis=2, keepdims=True) * _FUTURE_SHARE
    counts[..., whole:] = np.maximum(counts[..., whole:], least)
    return grid.index, counts


def _is_apart_from_twins(monitoring: Monitoring, hospitals: pd.Index, limit: int) -> np.ndarray:
    """For each hospital, and then all together: whether no quarter differs from another measure's by a small count."""
    is_apart = np.ones(len(hospitals) + 1, bool)
    for twin in monitoring.twins:
        own, other = (
            rows.set_index(["hospital_id", "quarter"])[["volume", "observed"]] for rows in (monitoring.quarters, twin)
        )
        gaps = own.sub(other, fill_value=0).eval("others = volume - observed")
        is_close = gaps.abs().pipe(is_small, limit).any(axis=1).groupby("hospital_id").any()
        is_apart[:-1] &= ~is_close.reindex(hospitals, fill_value=False).to_numpy()
        is_apart[-1] &= not is_small(gaps.groupby("quarter").sum().abs(), limit).any(axis=None)
    return is_apart


def _public_windows(table: pd.DataFrame, is_shown: np.ndarray, limit: int) -> pd.DataFrame:
    keys = table.filter(["hospital_id", "period_start", "period_end", "months", "hospitals"])
    counts = table[[] if limit else ["volume", "observed", "expected"]].round(1)
    category = table["category"].mask(is_small(table["volume"], limit), "too_few_cases")
    return _with_text_dates(
        keys.join([counts, table[_FIGURES].round(2).where(pd.Series(is_shown, table.index), axis=0), category])
    )


def _public_alarms(monitoring: Monitoring, limit: int) -> pd.DataFrame:
    """By quarter, and none of a hospital with so few patients that an alarm would tell what became of them."""
    alarms, hospitals = monitoring.tables["hospital_alarms"], monitoring.tables["monitored_hospitals"]
    alarms = alarms[~alarms["hospital_id"].isin(hospitals.loc[hospitals["volume"] <= limit, "hospital_id"])]
    days = pd.to_datetime(alarms["date"])
    alarms = alarms.assign(quarter=days.dt.to_period("Q").astype("str"), is_current=days >= monitoring.current_from)
    details = [] if limit else ["date", "since", "volume", "observed", "expected"]
    shown = (
        alarms[["hospital_id", "direction", "quarter", "is_current", *details]].drop_duplicates().round({"expected": 1})
    )
    order = ["is_current", "direction", "quarter", "hospital_id"]
    return _with_text_dates(shown.sort_values(order, ascending=[False, False, False, True], kind="stable"))


def _with_text_dates(table: pd.DataFrame) -> pd.DataFrame:
    names = table.columns.intersection(["period_start", "period_end", "date", "since", "complete_through"])
    return table.assign(**{name: pd.to_datetime(table[name]).dt.strftime("%Y-%m-%d") for name in names})


def write_monitoring_page(monitoring: Monitoring, folder: Path, settings: Settings) -> None:
    tables, limit = monitoring.tables, settings.report.suppress_up_to
    each, overall = shown_windows(monitoring, settings.report)
    frames = {
        "hospital_alarms": _public_alarms(monitoring, limit),
        "hospital_periods": _public_windows(tables["hospital_periods"], each, limit),
        "overall_periods": _public_windows(tables["overall_periods"], overall, limit),
    }
    if not limit:
        charts = tables["cusum"][["hospital_id", "date", "worsening", "improving", "limit", "expected_minus_observed"]]
        frames["cusum"] = _with_text_dates(charts).round(2)
    for name in frames.keys() - {"overall_periods"}:
        frames[name] = frames[name][~frames[name]["hospital_id"].isin(monitoring.withheld)]
    folder.mkdir(parents=True, exist_ok=True)
    for name in _EXPORTS:
        write_csv(frames[name], folder / f"{name}.csv", encoding="utf-8-sig")

    hospitals = tables["monitored_hospitals"].reset_index(drop=True)
    directory = directory_of(monitoring.hospitals, hospitals["hospital_id"])
    listed = hospitals[["hospital_id", "complete_through", "caution"]].join(
        directory.details[["name", "city", "state"]]
    )
    frames["hospitals"] = _with_text_dates(listed).assign(withheld=hospitals["hospital_id"].map(monitoring.withheld))
    footnotes = [(one.hospital_id, one.reason) for one in monitoring.overrides if one.action == FOOTNOTE]
    frames["footnotes"] = pd.DataFrame(footnotes, columns=["hospital_id", "text"])
    alarms, level = frames["hospital_alarms"], f"{100 * settings.intervals.level:g}%"
    current = alarms[alarms["is_current"]].drop_duplicates(["hospital_id", "direction"])["direction"].value_counts()
    html = rendered(
        "monitoring.html",
        _SCRIPTS,
        title=monitoring.title,
        page=monitoring,
        limit=limit,
        is_strict=settings.report.suppression == "strict",
        chosen=settings.monitor or MonitorSettings(),
        worsening=int(current.get("worsening", 0)),
        improving=int(current.get("improving", 0)),
        hides_alarms=bool(monitoring.withheld) or is_small(hospitals["volume"], limit).any(),
        unmonitored=int((hospitals["caution"] != "").sum()),
        false_alarms=false_alarm_sentence(tables["control_limits"]),
        drift=drift_sentence(tables["overall_periods"][tables["overall_periods"]["volume"] > limit]),
        # A finding's counts could be subtracted from those of the same finding in the annual report.
        warnings=[masked(warning, limit and 10**12) for warning in monitoring.warnings],
        notes=[*(masked(note, 10**12 if monitoring.beside else limit) for note in monitoring.notes), *directory.notes],
        level=level,
        exports=FILES[1:],
        facts={
            "categoryNames": CATEGORIES,
            "level": level,
            "limit": limit,
            "through": monitoring.through.isoformat(),
        },
        data={name: json_columns(frame) for name, frame in frames.items()},
        plotly=Markup(get_plotlyjs()),
    )
    (folder / PAGE).write_bytes(html.encode())
