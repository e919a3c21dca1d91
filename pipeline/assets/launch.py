"""Running years from the command line, into the history that the UI shows."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import dagster as dg

from pipeline.assets.build import CHOSEN_JOB, build_definitions
from pipeline.assets.checks import ABOUT_INPUT
from pipeline.assets.instance import YEARS_AT_ONCE_ON_A_CLUSTER, open_instance, own_tags
from pipeline.assets.keys import VIEWS, manifest_key_of, report_key
from pipeline.assets.published import NOTHING_LOST
from pipeline.assets.resources import DataFolder
from pipeline.progress import log, show_lines, stage
from pipeline.report.year_content import reported_subjects
from pipeline.settings import MORTALITY
from pipeline.subjects import OTHER_SUBJECTS, empty_years, measures_among, monitoring_of

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class YearResult:
    year: int
    subjects: list[str]
    published: list[str]
    """The subjects whose result is now current."""
    no_data: dict[str, str]
    """Why each of the others had nothing to work on."""
    reports: list[str]
    """Their paths."""
    failed_checks: dict[str, str]
    """What each found, less those of the gate, whose findings are in the manifest or among the failures."""
    failures: dict[str, int]
    """Each failure's message, and the exit status that it calls for."""


def years_to_run(data: DataFolder, years: Sequence[int], measures: Sequence[str] = ()) -> list[int]:
    """Without the empty ones, each of which would cost a run. If all are empty, the last is left to say why."""
    empty, subjects = [], _subjects(data, measures)
    if len(years) > 1:
        with suppress(dg.Failure), stage("raw_files"):  # Each run then says what is wrong with the files.
            empty = data.call(empty_years, years, subjects)
    return [year for year in years if year not in empty] or [years[-1]]


def run_years(data: DataFolder, years: Sequence[int], measures: Sequence[str] = ()) -> Iterator[YearResult]:
    """One Dagster run a year, of all that is on or of `measures` alone. A year that fails stops no other."""
    if not years:
        return
    if not data.open().settings.engine.scheduler or len(years) == 1:
        yield from _run_in_turn(data, years, measures)
        return
    # In processes, since two Dagster runs in one can deadlock as they set up logging.
    start = partial(show_lines, log.level)
    with ProcessPoolExecutor(min(len(years), YEARS_AT_ONCE_ON_A_CLUSTER), get_context("spawn"), start) as pool:
        yield from pool.map(partial(_run_alone, data.model_dump(), measures), years)


def _subjects(data: DataFolder, measures: Sequence[str]) -> list[str]:
    settings = data.open().settings
    return [*measures] or [*settings.measure_ids, *monitoring_of(settings), *OTHER_SUBJECTS]


def _run_in_turn(data: DataFolder, years: Sequence[int], measures: Sequence[str]) -> Iterator[YearResult]:
    job = build_definitions(data, years, measures).resolve_job_def(CHOSEN_JOB if measures else "whole_year")
    subjects = _subjects(data, measures)
    with open_instance(data.open()) as instance:
        for year in years:
            run = partial(job.execute_in_process, _QUIET, instance, str(year), raise_on_error=False, tags=own_tags())
            result = _summarize(year, subjects, first := run())
            # One subject's failure skips the views and the main report, which would then contradict another's result.
            tried = {event.step_key for event in first.all_events if event.is_step_start}
            due = [
                report_key(name)
                for name in measures_among(subjects)
                if {*reported_subjects(name)} & {*result.published}
            ]
            if skipped := [key for key in (*due, VIEWS) if due and key.to_python_identifier() not in tried]:
                rest = _summarize(year, subjects, run(asset_selection=skipped))
                result = replace(
                    result, reports=rest.reports + result.reports, failures=result.failures | rest.failures
                )
            yield result


def _run_alone(data: dict[str, Any], measures: Sequence[str], year: int) -> YearResult:
    (result,) = _run_in_turn(DataFolder(**data), [year], measures)
    return result


def _summarize(year: int, subjects: list[str], result: dg.ExecuteInProcessResult) -> YearResult:
    events: list[dg.AssetMaterialization | dg.AssetObservation] = [
        *(event.step_materialization_data.materialization for event in result.get_asset_materialization_events()),
        *(event.asset_observation_data.asset_observation for event in result.get_asset_observation_events()),
    ]
    made = {event.asset_key: event.metadata for event in events}
    manifests = {subject: made[key] for subject in subjects if (key := manifest_key_of(subject)) in made}
    no_data = {subject: str(shown["no_data"].value) for subject, shown in manifests.items() if "no_data" in shown}
    failed_checks = {
        "/".join([*check.asset_key.path[:-1], check.check_name]): check.description or ""
        for check in result.get_asset_check_evaluations()
        if not check.passed and ABOUT_INPUT not in check.metadata and check.check_name != NOTHING_LOST
    }
    failures = dict(map(_failure, result.get_step_failure_events()))
    if not result.success and not failures:
        failures = {"The run did not finish. Run the command again to resume.": 1}
    kept = {subject: str(shown["kept"].value) for subject, shown in manifests.items() if "kept" in shown}
    if not failures:  # A kept measure's warnings are about a result that nobody will see.
        failed_checks = {
            name: text for name, text in failed_checks.items() if (name.rpartition("/")[0] or MORTALITY) not in kept
        }
    failures |= dict.fromkeys(kept.values(), 2)
    reports = [
        str(path.value) for name in measures_among(subjects) if (path := made.get(report_key(name), {}).get("path"))
    ]
    current = [subject for subject in manifests if subject not in no_data | kept]
    return YearResult(year, subjects, current, no_data, reports, failed_checks, failures)


def _failure(event: dg.DagsterEvent) -> tuple[str, int]:
    failure = event.step_failure_data
    if (plain := failure.user_failure_data) and "exit_status" in plain.metadata:
        return plain.description or "", int(str(plain.metadata["exit_status"].value))
    kind = failure.error.cls_name if failure.error else None
    if kind == "DagsterExecutionInterruptedError":
        raise KeyboardInterrupt
    return f"{event.step_key} failed.\n{failure.error_display_string}", 1
