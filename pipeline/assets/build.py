"""Putting the definitions together."""

import warnings
from collections.abc import Collection
from itertools import groupby

import dagster as dg

from pipeline.assets import automation, jobs, published
from pipeline.assets.automation import LAST_MONTHS, annual_schedule, known_years
from pipeline.assets.partitions import year_partitions
from pipeline.assets.raw import raw_assets
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import step_assets
from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.subjects import STEPS, SUBJECTS

# Partitioned checks are a preview feature, which is why Dagster's version is pinned.
warnings.filterwarnings("ignore", ".*partitions_def on an AssetCheckSpec.*", dg.PreviewWarning)


def build_definitions(data: DataFolder, years: Collection[int] = ()) -> dg.Definitions:
    """`years` are added to the partitions. A broken data folder still loads; its runs say what is wrong."""
    try:
        workspace = data.open()
        settings, years = workspace.settings, {*years, *known_years(workspace)}
    except InputError:
        settings = Settings()
    partitions = year_partitions(years)
    # The divisions share one op, so that a cluster gets them all at once.
    batches = groupby(STEPS, lambda step: step.group if step.group == "divisions" else step.name)
    return dg.Definitions(
        assets=[
            raw_assets,
            *(step_assets(name, list(steps), partitions) for name, steps in batches),
            *(published.manifest_asset(subject, partitions) for subject in SUBJECTS),
            published.report_asset(partitions),
            published.trend_tables,
            published.warehouse_views,
        ],
        jobs=[jobs.whole_year, jobs.mortality_year, jobs.area_year, jobs.read_raw_files],
        schedules=[annual_schedule(kind, settings.schedule.run_out_months) for kind in LAST_MONTHS],
        sensors=[automation.changed_files, automation.killed_runs],
        resources={"data": data},
        executor=dg.in_process_executor,
    )
