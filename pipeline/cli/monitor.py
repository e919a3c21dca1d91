"""`rsmr monitor`, and what `rsmr run` prints of a monitored year."""

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from datetime import date, timedelta
from functools import partial

import pandas as pd

from pipeline.cli.commands import report_lines
from pipeline.cli.profile import check_paths, file_settings, naming_the_file, read_file, roles_of, stated
from pipeline.cli.terminal import wrapped
from pipeline.errors import InputError
from pipeline.measures.declaration import prefix_of
from pipeline.monitoring.dates import read_days
from pipeline.monitoring.schemas import Monitored
from pipeline.monitoring.steps import monitored_measure
from pipeline.monitoring.table import Monitor, Schedule, monitor_settings, monitor_table
from pipeline.releases.profiles import identified
from pipeline.report.footnotes import profile_overrides
from pipeline.report.monitoring import FILES, Monitoring, write_monitoring_page
from pipeline.report.monitoring_years import monitoring_page, year_start
from pipeline.report.results_folder import check_results_folder, write_results
from pipeline.stats.monitoring.charts import DIRECTIONS
from pipeline.stats.monitoring.tables import current_from, drift_sentence, false_alarm_sentence
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted, day_words, listed, span_words

_COMMAND = "monitor"
_TABLES = [field.name for field in fields(Monitor) if field.type is pd.DataFrame]
_MOST_ALARMS = 12


def monitor(arguments: argparse.Namespace) -> None:
    if not (arguments.covariates or arguments.formula):
        raise InputError("Name the risk factors with --covariates or --formula.")
    check_paths(arguments)
    roles, schedule = roles_of(arguments), Schedule.checked(vars(arguments))
    check_results_folder(arguments.out, _TABLES, filter(None, (arguments.file, arguments.hospitals)), _COMMAND, FILES)
    settings = monitor_settings(file_settings(arguments), vars(arguments))
    frame, notes = read_file(arguments, roles, settings)
    # Only the hospitals' file needs the dates, which it should not read by rules of its own.
    dated = arguments.hospitals and arguments.date
    if dated:
        with naming_the_file(arguments, notes):
            frame[dated] = read_days(frame[dated], settings.input).astype("datetime64[s]")
    frame, notices = identified(frame, roles.hospital, vars(arguments) | {"date": dated}, settings, notes)
    with naming_the_file(arguments, notes):
        result = monitor_table(frame, roles, schedule, settings, notes, stated(arguments))

    tables, dates, risks = result.to_dict(), result.dates, result.patient_risks
    base = span_words(risks["date"].min(), dates.start - timedelta(days=1))
    quarters = risks.groupby(["hospital_id", risks["date"].dt.to_period("Q").rename("quarter")])["died"]
    page = Monitoring(
        title=settings.report.title.strip() or f"Monitoring: {arguments.file.name}",
        about=[
            f"The outcome is {roles.outcome}, for patients from {span_words(dates.start, dates.through)}.",
            f"The baseline is all hospitals' patients from {base}.",
        ],
        tables=tables,
        quarters=quarters.agg(volume="size", observed="sum").reset_index(),
        start=dates.start,
        through=dates.through,
        notes=notes,
        hospitals=notices.listed,
        overrides=profile_overrides(arguments.out, settings.input, {*result.monitored_hospitals["hospital_id"]}),
    )
    report = write_results(tables, arguments.out, settings, partial(write_monitoring_page, page), _COMMAND, FILES)
    hospital_count = counted(result.cusum["hospital_id"].nunique(), "hospital")
    print(wrapped(f"{counted(result.cusum['volume'].sum(), 'patient')} at {hospital_count}. {' '.join(page.about)}"))
    print(*_alarm_lines(tables, page.current_from), *_latest_alarms(result.hospital_alarms), sep="\n")
    print(*[""] * bool(notes), *(wrapped(note, "Note: ") for note in notes), sep="\n")
    print(f"\nTables, with patients' rows and every small count: {arguments.out}", *report_lines(report), sep="\n")


def _alarm_lines(tables: Mapping[str, pd.DataFrame], since: date) -> Iterator[str]:
    alarms = tables["hospital_alarms"]
    current = alarms[pd.to_datetime(alarms["date"]) >= since]
    for direction in DIRECTIONS:
        names = current.loc[current["direction"] == direction, "hospital_id"].unique()
        found = f"{counted(len(names), 'hospital')} ({listed(names)})" if len(names) else "none"
        yield wrapped(f"{direction.capitalize()} alarms since {day_words(since)}: {found}.", "  ")
    for sentence in filter(
        None, (false_alarm_sentence(tables["control_limits"]), drift_sentence(tables["overall_periods"]))
    ):
        yield wrapped(sentence, "  ")


def _latest_alarms(alarms: pd.DataFrame) -> Iterator[str]:
    if len(alarms):
        latest = alarms.sort_values("date", ascending=False, kind="stable")[:_MOST_ALARMS]
        yield f"\n{counted(len(alarms), 'alarm')} in all, the latest first:"
        columns = ["hospital_id", "direction", "date", "since", "observed", "expected"]
        yield latest[columns].to_string(index=False, float_format="{:.1f}".format)


def year_lines(workspace: Workspace, manifest: Manifest, title: str) -> Iterator[str]:
    measure_id, year, facts = monitored_measure(manifest["subject"]), manifest["year"], Monitored(**manifest["facts"])
    own, through = replace(workspace, prefix=prefix_of(measure_id)), facts.complete_through
    names = ("hospital_alarms", "control_limits", "overall_periods", "monitored_hospitals")
    tables = {name: published.frame(own, name, year) for name in names}
    stays, waiting = tables["monitored_hospitals"][["volume", "incomplete"]].sum()
    left_out = f" {waiting:,} more are not yet complete." * bool(waiting)
    yield wrapped(
        f"{title}, {year}: {counted(stays, 'stay')} through {day_words(through)}, against "
        f"{'the saved model of ' * facts.is_scored_against_reference}{facts.baseline_year}.{left_out}"
    )
    yield from _alarm_lines(tables, current_from(year_start(manifest), through))
    yield f"  Alarms, quarters and rolling years: {monitoring_page(workspace, measure_id, year)}"
