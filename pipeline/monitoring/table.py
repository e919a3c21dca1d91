"""`pipeline.monitor`: quarters, rolling years and control charts, on any table with a row per patient."""

import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError
from scipy.special import expit

from pipeline.errors import InputError
from pipeline.monitoring.dates import check_dates, given_day, read_days
from pipeline.monitoring.table_completeness import Rows, refuse_uneven_gaps, table_completeness
from pipeline.settings import Settings
from pipeline.settings.analysis import Limits, MonitorSettings
from pipeline.stats import variables
from pipeline.stats.api.frames import Table, as_frame
from pipeline.stats.api.input_gaps import supported_patients
from pipeline.stats.api.input_table import Meanings, Missing, Patients, Values, read_patients
from pipeline.stats.api.profile import OPTIONS, criteria_of, with_options
from pipeline.stats.api.roles import Roles, require_columns
from pipeline.stats.compiled import serial_blas
from pipeline.stats.formula.terms import Terms
from pipeline.stats.models.fitting import coefficient_table
from pipeline.stats.models.saved import log_odds_of
from pipeline.stats.models.unseen import needing_dropped_terms, unseen_levels
from pipeline.stats.monitoring.baseline import baseline_notes, fit_baseline, unseen_note
from pipeline.stats.monitoring.lateness import Completeness
from pipeline.stats.monitoring.tables import Dates, Tables, incomplete_note, monitored_hospitals, monitoring_tables
from pipeline.stats.support.judging import sentences, withheld

_DAY = timedelta(days=1)
_MOST_UNSEEN = 0.05


@dataclass(frozen=True, repr=False)
class Monitor(Tables):
    """A DataFrame for each table, and the sentences that a reader of them should see."""

    monitored_hospitals: pd.DataFrame
    baseline_coefficients: pd.DataFrame
    patient_risks: pd.DataFrame
    rejects: pd.DataFrame
    dates: Dates
    notes: list[str]


@dataclass(frozen=True)
class Schedule:
    """When the base period and the complete rows end, and any fixed limit."""

    column: str
    baseline_through: date
    complete_through: date | None
    limit: float | None

    @classmethod
    def checked(cls, options: Mapping[str, Any]) -> "Schedule":
        limit, through = options["limit"], options["complete_through"]
        if limit is not None and options["false_alarm_rate"] is not None:
            raise InputError("limit and false_alarm_rate both set the charts' limit. Give one of them.")
        if limit is not None and not (isinstance(limit, int | float | np.number) and 0 < limit < math.inf):
            raise InputError(f"limit cannot be {limit!r}. Give a number above 0, such as 4.5.")
        baseline = given_day("baseline_through", options["baseline_through"])
        through = None if through is None else given_day("complete_through", through)
        return cls(options["date"], baseline, through, None if limit is None else float(limit))


def monitor(
    frame: Table,
    *,
    date: str,
    baseline_through: str | date,
    outcome: str | None = None,
    hospital: str | None = None,
    covariates: Sequence[str] = (),
    formula: str | None = None,
    months: int | Iterable[int] | None = None,
    odds_ratio: float | None = None,
    false_alarm_rate: float | None = None,
    limit: float | None = None,
    complete_through: str | date | None = None,
    event: Values = None,
    survived: Values = None,
    missing_value: Mapping[str, Values] | None = None,
    continuous: Sequence[str] = (),
    missing: Missing = "fill",
    min_cases: int | None = None,
    level: float | None = None,
    limits: Limits | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Monitor:
    """Score the patients after `baseline_through` against a logistic model of those up to that day.

    `frame` has a row per patient, and is read as `profile` reads it. `months` are the windows' lengths, 3 and 12 by
    default. The CUSUM charts look for `odds_ratio` (2) times the odds, and as much less. Each hospital's limit gives it
    a chance of `false_alarm_rate` (0.01) of a false worsening alarm in 12 months, unless one `limit` is given for all.

    Patients after `complete_through` are left out and counted. Without it, those wait whose outcomes or values seem
    to be late. `settings` takes any key of rsmr.toml, and the other keywords outrank it.
    """
    options = locals()
    chosen, schedule = monitor_settings(settings or {}, options), Schedule.checked(options)
    roles = Roles.of(formula=formula, outcome=outcome, hospital=hospital, covariates=covariates)
    stated = {name: options[name] for name in ("event", "survived", "missing_value", "continuous", "missing")}
    result = monitor_table(frame, roles, schedule, chosen, [], stated)
    for note in (note for note in result.notes if " is missing in " in note or note.startswith("Left out")):
        warnings.warn(note, stacklevel=2)
    return result


def monitor_settings(settings: Mapping[str, Any], options: Mapping[str, Any]) -> Settings:
    """The settings, with each option that is not None in its place."""
    chosen = with_options(settings, {name: options.get(name) for name in OPTIONS})
    given = {name: options[name] for name in ("months", "odds_ratio", "false_alarm_rate") if options[name] is not None}
    if isinstance(given.get("months"), int | np.integer):
        given["months"] = [int(given["months"])]
    try:
        own = MonitorSettings(**(chosen.monitor or MonitorSettings()).model_dump() | given)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(f"{problem['loc'][0]} cannot be {problem['input']!r}. {problem['msg']}.") from None
    return chosen.model_copy(update={"monitor": own})


@serial_blas()
def monitor_table(
    table: Table, roles: Roles, schedule: Schedule, settings: Settings, notes: list[str], stated: Mapping[str, Any]
) -> Monitor:
    """Notes are added to `notes` as they arise, so that a refusal can show them. `stated` is for `read_patients`."""
    frame = as_frame(table)
    frame = frame.set_axis(variables.row_numbers(frame.index))
    require_columns(frame, [schedule.column])
    if roles.counts:
        raise InputError("Monitoring needs a row for each patient, and the formula's outcome counts groups of them.")
    if schedule.column in (*(roles := roles.checked(frame)).required, *roles.covariates):
        raise InputError(f"Column '{schedule.column}' is named twice. Give each column one role.")
    days = pd.Series(read_days(frame[schedule.column], settings.input).astype("datetime64[s]"), frame.index)
    check_dates(frame[schedule.column], days, settings.input, stated["missing"], notes)
    complete, is_waiting = _completeness(frame, days, roles, schedule, stated)
    notes += complete.notes

    is_complete, start = days.notna() & ~is_waiting, schedule.baseline_through + _DAY
    patients, _ = read_patients(
        _where(frame, is_complete), roles, settings.input.max_reject_share, notes=notes, **stated
    )
    patients, gaps = _supported(patients, days, roles, settings, start)
    notes += [*patients.notes(), *(note for *_, note in sentences(gaps, settings.input.accept))]
    rows = patients.frame
    scored = pd.DataFrame(
        {"hospital_id": rows[roles.hospital], "date": days.loc[rows.index], "died": rows[roles.outcome]}
    )
    is_base = (scored["date"] < pd.Timestamp(start)).to_numpy()
    scored["risk"], coefficients = _risks(rows, is_base, roles, settings, notes)
    unscored, scored = scored.index[scored["risk"].isna()], scored.dropna(subset="risk")

    through, cautions = complete.through, withheld(gaps).set_index("hospital_id")["caution"]
    dates = Dates(start, through, start, complete.last_day)
    waiting = variables.as_text(frame.loc[is_waiting, roles.hospital].dropna()).value_counts()
    volume = (scored["date"] >= pd.Timestamp(start)).groupby(scored["hospital_id"]).sum()
    hospitals = monitored_hospitals(volume, waiting, through, cautions, complete.hospitals)
    tables, told = monitoring_tables(scored, dates, hospitals, settings, schedule.limit)
    notes += [*[incomplete_note(is_waiting.sum(), "patient", through)] * bool(is_waiting.any()), *told]
    reasons = {
        f"{schedule.column} is empty": frame.index[days.isna()],
        "its follow-up is not complete": frame.index[is_waiting],
        "the baseline has nobody like it": unscored,
    }
    rejects = [pd.DataFrame({"row": own, "reason": reason}) for reason, own in reasons.items() if len(own)]
    return Monitor(
        **tables.to_dict(),
        monitored_hospitals=hospitals,
        baseline_coefficients=coefficients,
        patient_risks=scored.sort_index().rename_axis("row").reset_index(),
        rejects=pd.concat([patients.rejects, *rejects]).sort_values("row", ignore_index=True),
        dates=dates,
        notes=notes,
    )


def _where(rows: Any, is_kept: pd.Series) -> Any:
    """Without a copy where all are."""
    return rows if is_kept.all() else rows[is_kept]


def _completeness(
    frame: pd.DataFrame, days: pd.Series, roles: Roles, schedule: Schedule, stated: Mapping[str, Any]
) -> tuple[Completeness, pd.Series]:
    """And the rows that wait."""
    meanings = Meanings.checked(roles, **{name: value for name, value in stated.items() if name != "missing"})
    dated = _where(days, days.notna()).to_numpy().astype("datetime64[D]")
    last, end = schedule.baseline_through, schedule.complete_through
    if not (dated <= np.datetime64(last)).any():
        raise InputError(f"No patient is dated on or before {last}. Give a later --baseline-through.")
    if not ((dated > np.datetime64(last)) & (dated <= np.datetime64(end or date.max))).any():
        raise InputError(
            f"No patient is dated after {last}{f' and up to {end}' * bool(end)}, so there is nobody to monitor. "
            "Give an earlier --baseline-through."
        )
    rows = Rows(_where(frame, days.notna()), dated, roles, meanings)
    complete = table_completeness(rows, end, stated["missing"] != "stop")
    if complete.through <= last:
        remedy = "Give an earlier --baseline-through, or --complete-through if their outcomes are all known."
        raise InputError(" ".join([f"No patient after {last} is complete yet.", *complete.notes, remedy]))
    is_waiting = days > pd.Timestamp(complete.through)
    if len(complete.hospitals):
        names = variables.as_text(frame[roles.hospital].dropna())
        is_waiting |= days > complete.hospitals.reindex(names).set_axis(names.index).reindex(days.index)
    return complete, is_waiting


def _supported(
    patients: Patients, days: pd.Series, roles: Roles, settings: Settings, start: date
) -> tuple[Patients, pd.DataFrame]:
    """As `supported_patients`. The base period alone fills empty cells, so that later patients rewrite no chart."""
    patients, gaps = supported_patients(patients, roles, roles.covariates, criteria_of(settings))
    is_base = (days.loc[patients.frame.index] < pd.Timestamp(start)).to_numpy()
    if is_base.all() or not is_base.any():
        side = "after" if is_base.any() else "on or before"
        raise InputError(f"No usable patient is dated {side} {start - _DAY}. Correct --baseline-through.")
    if patients.is_filled.empty:
        return patients, gaps
    refuse_uneven_gaps(patients, days, start)
    return patients.refilled(is_base), gaps


def _risks(
    rows: pd.DataFrame, is_base: np.ndarray, roles: Roles, settings: Settings, notes: list[str]
) -> tuple[np.ndarray, pd.DataFrame]:
    """Each patient's, which is NaN if the baseline has nobody like them; and the baseline's coefficients."""
    (terms, base), later = Terms.learn(roles.model, rows[is_base]), rows[~is_base]
    design = terms.design(base, roles.outcome, roles.hospital)
    model = fit_baseline(design, settings.model)
    if model.patient is None:
        raise InputError(f"The base period gives no model: {model.failure}. Make it longer, or use fewer covariates.")
    names, estimates, covariance = model.estimates(model.patient)
    added, risks = terms.added(later), np.empty(len(rows))
    later_risks = expit(log_odds_of(added, design.estimated, estimates, terms.offsets(added)))
    unseen = dict(unseen_levels(design, added)) | terms.unseen(later)
    unseen |= {term.name: is_apart for term, is_apart in needing_dropped_terms(design, added)}
    for name, is_unseen in unseen.items():
        if is_unseen.mean() > _MOST_UNSEEN:
            raise InputError(
                f"Over {_MOST_UNSEEN:.0%} of the later patients have a value of {name} that nobody in the base period "
                "has, so it gives them no risk. Code it alike in both periods, or leave it out."
            )
        later_risks[is_unseen] = np.nan
        notes += [unseen_note(name, is_unseen.sum())] * bool(is_unseen.any())
    risks[is_base], risks[~is_base] = model.risks()[design.positions], later_risks
    notes += [*baseline_notes(model, design.matrix.events), *terms.beyond(later)]
    if not (terms.covariates or terms.offset):
        notes.append("No covariates were given, so nothing is adjusted for risk.")
    return risks, coefficient_table(names, estimates, covariance)
