"""Putting the definitions together: the assets of a data folder's subjects, their years, and the jobs."""

import calendar
import warnings
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import dagster as dg

from pipeline.assets import automation, inputs, maintenance, monitoring, published
from pipeline.assets.keys import VIEWS, asset_key, manifest_key_of, ops, report_key, shown_tables
from pipeline.assets.lineage import with_lineage
from pipeline.assets.raw import raw_assets
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import step_assets
from pipeline.errors import InputError
from pipeline.measures.trends import TREND_TABLES
from pipeline.monitoring.steps import is_monitoring
from pipeline.settings import MORTALITY, Settings
from pipeline.subjects import OTHER_SUBJECTS, Subjects, measures_among, subjects
from pipeline.warehouse.published import years as published_years

# Partitioned checks are a preview feature, which is why Dagster's version is pinned.
warnings.filterwarnings("ignore", ".*partitions_def on an AssetCheckSpec.*", dg.PreviewWarning)

CHOSEN_JOB = "chosen_measures"
_FIRST_YEAR = 1995


def build_definitions(data: DataFolder, years: Collection[int] = (), chosen: Sequence[str] = ()) -> dg.Definitions:
    """`years` are added to the partitions, and `chosen` measures get a job of their own, whether switched on or not.

    A broken data folder still loads; its runs say what is wrong.
    """
    try:
        workspace = data.open()
        settings, years = workspace.settings, {*years, *published_years(workspace)}
    except InputError:
        settings = Settings()
    partitions, found = _year_partitions(years), subjects(Path(data.path), [*settings.measures, *chosen])
    measures = measures_among(found)
    jobs = {job.name: job for job in _jobs(found, chosen)}
    assets = [
        raw_assets,
        *(step_assets(op, steps, partitions) for op, steps in ops(found)),
        *(published.manifest_asset(steps, partitions) for steps in found.values()),
        *(published.report_asset(measure, partitions) for measure in measures),
        *(monitoring.report_asset(subject, partitions) for subject in filter(is_monitoring, found)),
        *map(published.trend_assets, measures),
        published.views_asset(found),
    ]
    return dg.Definitions(
        assets=[
            *with_lineage(Path(data.path), found, assets),
            *(inputs.inputs_spec(op, partitions) for op in inputs.yearly_ops(found)),
        ],
        jobs=[*jobs.values(), *maintenance.JOBS],
        schedules=[
            automation.annual_schedule(found[subject], jobs[f"{subject}_year"], settings.schedule.run_out_months)
            for subject in (*measures, "area")
        ],
        sensors=[
            automation.changed_files(jobs["read_raw_files"], jobs["whole_year"], jobs.get(monitoring.JOB)),
            automation.unsynced_assets(found),
            automation.killed_runs,
        ],
        resources={"data": data},
        executor=dg.in_process_executor,
    )


def _year_partitions(years: Collection[int]) -> dg.TimeWindowPartitionsDefinition:
    """From 1995 to next year, whose mortality year opens this July; further if `years` need it.

    The key is Y both for a measure's year that ends in June of Y and for the calendar year Y.
    """
    this_year = datetime.now(UTC).year
    return dg.TimeWindowPartitionsDefinition(
        cron_schedule="0 0 1 1 *",
        start=str(min([_FIRST_YEAR, *years])),
        fmt="%Y",
        end_offset=max([this_year + 1, *years]) - this_year + 1,
    )


def _jobs(found: Subjects, chosen: Sequence[str]) -> Iterator[automation.Job]:
    """The UI, the schedules, the sensor and `rsmr run` all launch these."""

    def job(name: str, names: Sequence[str], description: str) -> automation.Job:
        keys = [*raw_assets.keys, VIEWS, *map(manifest_key_of, names)]
        keys += [key for subject in names for step in found[subject] for key in shown_tables(step)]
        keys += [report_key(MORTALITY if subject in OTHER_SUBJECTS else subject) for subject in names]
        for measure in measures_among(names):
            keys += [asset_key(table.name, found[measure][-1].prefix) for table in TREND_TABLES]
        return dg.define_asset_job(name, dg.AssetSelection.assets(*keys).without_checks(), description=description)

    yield job("whole_year", list(found), "Everything for a year: each measure, population, area rates and reports.")
    for measure in measures_among(found):
        month = calendar.month_name[automation.last_month(found[measure])]
        yield job(f"{measure}_year", [measure], f"From raw claims to ratings, for the period that ends with {month} Y.")
    if monitors := list(filter(is_monitoring, found)):
        yield job(monitoring.JOB, monitors, "Quarters, rolling years and alarms alone, as for a year in progress.")
    if chosen:
        yield job(CHOSEN_JOB, chosen, "The measures that `rsmr run --measure` names.")
    yield job(
        "area_year",
        list(OTHER_SUBJECTS),
        "From Census files and claims to the population file and area rates of calendar year Y.",
    )
    yield dg.define_asset_job(
        "read_raw_files", [raw_assets], description="Parses new and changed claims and clinical files."
    )
