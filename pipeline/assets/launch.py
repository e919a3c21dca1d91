"""Running years from the command line, into the history that the UI shows."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import dagster as dg

from pipeline.assets import jobs
from pipeline.assets.build import build_definitions
from pipeline.assets.instance import YEARS_AT_ONCE_ON_A_CLUSTER, open_instance
from pipeline.assets.published import NOTHING_LOST, manifest_name, warehouse_views
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import ABOUT_INPUT
from pipeline.progress import log, show_lines
from pipeline.report.year import REPORTED_SUBJECTS
from pipeline.subjects import SUBJECTS

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class YearResult:
    year: int
    published: list[str]
    """The subjects whose result is now current."""
    no_data: dict[str, str]
    """Why each of the others had nothing to work on."""
    report: str
    """Its path; empty if there is none."""
    failed_checks: dict[str, str]
    """What each found, less those of the gate, whose findings are in the manifest or among the failures."""
    failures: dict[str, int]
    """Each failure's message, and the exit status that it calls for."""


def run_years(data: DataFolder, years: Sequence[int]) -> Iterator[YearResult]:
    """One Dagster run a year. A year that fails does not stop the others."""
    if not data.open().settings.engine.scheduler or len(years) == 1:
        yield from _run_in_turn(data, years)
        return
    # In processes, since two Dagster runs in one can deadlock as they set up logging.
    start = partial(show_lines, log.level)
    with ProcessPoolExecutor(min(len(years), YEARS_AT_ONCE_ON_A_CLUSTER), get_context("spawn"), start) as pool:
        yield from pool.map(partial(_run_alone, data.model_dump()), years)


def _run_in_turn(data: DataFolder, years: Sequence[int]) -> Iterator[YearResult]:
    job = build_definitions(data, years).resolve_job_def(jobs.whole_year.name)
    with open_instance(data.open()) as instance:
        for year in years:
            run = partial(job.execute_in_process, _QUIET, instance, str(year), raise_on_error=False)
            result = _summarize(year, first := run())
            failed = {event.step_key for event in first.get_step_failure_events()}
            # One subject's failure skips the report, which would then contradict the other's new result.
            if {*result.published} & {*REPORTED_SUBJECTS} and not result.report and "report" not in failed:
                rest = _summarize(year, run(asset_selection=[dg.AssetKey("report"), warehouse_views.key]))
                result = replace(result, report=rest.report, failures=result.failures | rest.failures)
            yield result


def _run_alone(data: dict[str, Any], year: int) -> YearResult:
    (result,) = _run_in_turn(DataFolder(**data), [year])
    return result


def _summarize(year: int, result: dg.ExecuteInProcessResult) -> YearResult:
    made = {
        event.asset_key: event.step_materialization_data.materialization.metadata
        for event in result.get_asset_materialization_events()
    }
    manifests = {subject: made[key] for subject in SUBJECTS if (key := dg.AssetKey(manifest_name(subject))) in made}
    no_data = {subject: str(facts["no_data"].value) for subject, facts in manifests.items() if "no_data" in facts}
    failed_checks = {
        check.check_name: check.description or ""
        for check in result.get_asset_check_evaluations()
        if not check.passed and ABOUT_INPUT not in check.metadata and check.check_name != NOTHING_LOST
    }
    failures = dict(map(_failure, result.get_step_failure_events()))
    if not result.success and not failures:
        failures = {"The run did not finish. Run the command again to resume.": 1}
    kept = {subject: str(facts["kept"].value) for subject, facts in manifests.items() if "kept" in facts}
    if "mortality" in kept and not failures:  # Its models' warnings are about a result that nobody will see.
        failed_checks = {}
    failures |= dict.fromkeys(kept.values(), 2)
    report = made.get(dg.AssetKey("report"), {}).get("path")
    current = [subject for subject in manifests if subject not in no_data | kept]
    return YearResult(year, current, no_data, str(report.value) if report else "", failed_checks, failures)


def _failure(event: dg.DagsterEvent) -> tuple[str, int]:
    failure = event.step_failure_data
    if (plain := failure.user_failure_data) and "exit_status" in plain.metadata:
        return plain.description or "", int(str(plain.metadata["exit_status"].value))
    kind = failure.error.cls_name if failure.error else None
    if kind == "DagsterExecutionInterruptedError":
        raise KeyboardInterrupt
    if kind == "DagsterAssetCheckFailedError":
        return f"A blocking check of {event.step_key} failed. The last good result stays in place.", 1
    return f"{event.step_key} failed.\n{failure.error_display_string}", 1
