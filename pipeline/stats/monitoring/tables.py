"""From scored patients to every table of monitoring, for a user's table and for a data folder alike."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import date, timedelta

import numpy as np
import pandas as pd

from pipeline.notes import Count, Note, Other
from pipeline.settings import Settings
from pipeline.settings.analysis import MonitorSettings
from pipeline.stats.monitoring.charts import Patients, as_dates, charts, day_number, yearly_limits
from pipeline.stats.monitoring.periods import Window, period_tables, windows
from pipeline.wording import counted, day_words, listed, span_words

WINDOW_WORDS = {3: "quarter", 12: "12 months"}


@dataclass(frozen=True)
class Dates:
    start: date
    """The charts begin on this day."""
    through: date
    """The last day whose patients are complete."""
    windows_from: date
    """No window begins earlier."""
    last: date
    """The last day with any patient, complete or not."""


@dataclass(frozen=True, repr=False)
class Tables:
    hospital_periods: pd.DataFrame
    overall_periods: pd.DataFrame
    cusum: pd.DataFrame
    hospital_alarms: pd.DataFrame
    control_limits: pd.DataFrame

    def to_dict(self) -> dict[str, pd.DataFrame]:
        """The tables by name."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name}: {len(table):,} rows" for name, table in self.to_dict().items())
        return f"{type(self).__name__}({sizes})"


def monitoring_tables(
    scored: pd.DataFrame, dates: Dates, hospitals: pd.DataFrame, settings: Settings, limit: float | None = None
) -> tuple[Tables, list[str]]:
    """The tables, and notes. `hospitals` is the table monitored_hospitals.

    `scored` has hospital_id, date, died and risk of the complete patients, those before the start included, in an order
    that depends on their values alone.
    """
    chosen, patients, start = settings.monitor or MonitorSettings(), Patients.of(scored), day_number(dates.start)
    own_ends = hospitals.set_index("hospital_id")["complete_through"].reindex(patients.hospital_ids)
    through = own_ends.to_numpy().astype("datetime64[D]").astype(np.int64)
    limits = yearly_limits(patients, start, through, chosen.odds_ratio, chosen.false_alarm_rate, limit)
    cusum, alarms = charts(patients.between(start, day_number(dates.through)), limits, chosen.odds_ratio)

    spans = list(windows(start, day_number(dates.last), chosen.months))
    early = [span for span in spans if span.first < day_number(dates.windows_from)]
    late = [span for span in spans if span.last > day_number(dates.through) and span not in early]
    whole = [span for span in spans if span not in (*early, *late)]
    level, least = settings.intervals.level, max(settings.report.min_cases, 1)
    periods, overall = period_tables(patients, whole, through, settings.outcomes, level, least)
    notes: list[str] = [
        *_left_out(early, f"they would begin before {day_words(dates.windows_from)}"),
        *_left_out(late, f"follow-up or claims are complete only through {day_words(dates.through)}"),
    ]
    if reset := limits.loc[limits["basis"] == "same_year", "hospital_id"].nunique() * (limit is None):
        told = (
            "At {}, a year's limit rests on that year's own patients, since the year before had none, or far more "
            "or fewer. Later patients can move such a limit."
        )
        notes.append(Note(told, Other(reset, "hospital")))
    return Tables(periods, overall, cusum, alarms, limits), notes


def _left_out(spans: list[Window], why: str) -> Iterator[Note]:
    ends = pd.DatetimeIndex(as_dates(np.array([span.last for span in spans]))).strftime("%B %Y")
    names = [f"the {WINDOW_WORDS[span.months]} to {end}" for span, end in zip(spans, ends, strict=True)]
    if names:
        yield Note("Windows left out, as {}: {}.", why, listed(names))


def monitored_hospitals(
    volume: pd.Series, incomplete: pd.Series, through: date, cautions: pd.Series, late: pd.Series | None = None
) -> pd.DataFrame:
    """The table, from columns by hospital_id. One with a caution is not monitored, and a `late` one ends early."""
    names = volume.index.union(incomplete.index).union(cautions.index).astype("str").sort_values()
    ends = pd.Series(late, names, "datetime64[s]").fillna(pd.Timestamp(through))
    columns = {
        "volume": volume.reindex(names, fill_value=0).astype("int64"),
        "incomplete": incomplete.reindex(names, fill_value=0).astype("int64"),
        "complete_through": ends,
        "caution": cautions.reindex(names, fill_value="").astype("str"),
    }
    return pd.DataFrame(columns).rename_axis("hospital_id").reset_index()


def incomplete_note(count: int, noun: str, through: date) -> Note:
    told = "Left out until their follow-up and claims are complete: {}. The data are complete through {}."
    return Note(told, Count(count, noun), day_words(through))


def last_quarter(through: date) -> pd.Period:
    """The last that is complete."""
    return pd.Period(through + timedelta(days=1), "Q") - 1


def current_from(start: date, through: date) -> pd.Timestamp:
    """Alarms are current from the start of the last complete quarter, as far as the tables reach back."""
    return max(last_quarter(through).start_time, pd.Timestamp(start))


def false_alarm_sentence(limits: pd.DataFrame) -> str:
    """By the latest limit of each hospital that still has patients."""
    ends = pd.to_datetime(limits["period_end"])
    chances = (
        limits[ends > ends.max() - pd.DateOffset(years=1)]
        .sort_values("period_start")
        .groupby("hospital_id")["false_alarm_chance"]
        .last()
    )
    expected = chances.sum()
    among = f"Among {counted(len(chances), 'hospital')} that perform just as the baseline predicts"
    if expected < 0.001:
        return f"{among}, expect next to no false worsening alarm."
    count = f"{expected:,.0f}" if expected >= 10 else f"{expected:.2g}"
    rarely = f", or one in about {1 / expected:,.0f} years" * bool(expected < 0.5)
    return f"{among}, expect about {count} false worsening alarms in 12 months{rarely}."


def drift_sentence(overall: pd.DataFrame) -> str:
    """Of the latest windows of all hospitals together; empty unless one differs from the baseline."""
    latest = overall[overall["period_end"] == overall["period_end"].max()]
    drifting = latest[latest["category"].isin(["better", "worse"])].sort_values("months")
    if drifting.empty:
        return ""
    last = drifting.iloc[-1]
    side, more, fewer = (
        ("above", "worsening", "improving") if last["category"] == "worse" else ("below", "improving", "worsening")
    )
    return (
        f"All hospitals together lie {side} the baseline from {span_words(last['period_start'], last['period_end'])}. "
        f"Every chart drifts with them, so {more} alarms come more easily and {fewer} ones less. The cause may be "
        "the season, coding, late data or one large hospital, as well as care at all of them."
    )
