"""The jobs. The UI, the schedules, the sensor and `rsmr run` all launch these."""

import dagster as dg

from pipeline.assets.published import manifest_name, trend_tables, warehouse_views
from pipeline.assets.raw import raw_assets
from pipeline.assets.steps import shown_tables
from pipeline.subjects import SUBJECTS

_SHARED = dg.AssetSelection.assets(raw_assets, warehouse_views, "report")


def _subjects(*subjects: str) -> dg.AssetSelection:
    """Every table of the subjects' steps, also those that nothing reads."""
    return dg.AssetSelection.assets(*map(manifest_name, subjects)) | dg.AssetSelection.assets(
        *(name for subject in subjects for step in SUBJECTS[subject] for name in shown_tables(step))
    )


whole_year = dg.define_asset_job(
    "whole_year", description="Everything for a year: hospital mortality, population, area rates and report."
)
mortality_year = dg.define_asset_job(
    "mortality_year",
    _SHARED | _subjects("mortality") | dg.AssetSelection.assets(trend_tables),
    description="From raw claims to hospital RSMRs, for discharges from 1 July Y-1 to 30 June Y.",
)
area_year = dg.define_asset_job(
    "area_year",
    _SHARED | _subjects("population", "area"),
    description="From Census files and claims to the population file and area rates of calendar year Y.",
)
read_raw_files = dg.define_asset_job(
    "read_raw_files", [raw_assets], description="Parses new and changed claims and clinical files."
)
