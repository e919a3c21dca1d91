"""The assets that publish a year, and those that read published years."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipeline.assets.metadata import notes_metadata, table_metadata
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import Result, shown_tables
from pipeline.operations import trends, views
from pipeline.operations.subjects import SUBJECTS
from pipeline.progress import stage
from pipeline.report import write_year_report
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.publishing import manifest_key, publish, reason_for_no_data
from pipeline.warehouse.tables.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS

GROUP = "published"
REPORTS_URL = "/reports"
_TRENDS = (HOSPITAL_TRENDS, NATIONAL_TRENDS)


def manifest_name(subject: str) -> str:
    return f"{subject}_manifest"


def manifest_asset(subject: str, years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    steps = SUBJECTS[subject]
    inner = {source for step in steps for source in step.all_upstream}

    @dg.asset(
        name=manifest_name(subject),
        description=f"Publishes the year's {subject} tables together, with a manifest of input hashes, settings "
        "and versions. Until this succeeds, the warehouse holds the last good result.",
        deps=[next(iter(shown_tables(step))) for step in steps if step not in inner],
        group_name=GROUP,
        kinds={"json"},
        partitions_def=years,
    )
    def manifest(context: dg.AssetExecutionContext, data: DataFolder) -> dg.MaterializeResult[Any]:
        year = int(context.partition_key)
        written = data.call(publish, steps, year)
        if written is None:
            reason = data.call(reason_for_no_data, steps, year)
            context.log.warning(f"No {subject} result for {year}: {reason}")
            return dg.MaterializeResult(metadata={"no_data": dg.MetadataValue.text(reason)})
        metadata = {
            "path": dg.MetadataValue.path(data.open().storage.location(manifest_key(subject, year))),
            "dagster/row_count": len(written["outputs"]),
            "manifest": dg.MetadataValue.json(written),
            **notes_metadata(written["notes"]),
        }
        return dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(value_hash(written)))

    return manifest


def report_asset(years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    @dg.asset(
        deps=[manifest_name("mortality"), manifest_name("area")],
        group_name=GROUP,
        kinds={"plotly", "excel"},
        partitions_def=years,
    )
    def report(context: dg.AssetExecutionContext, data: DataFolder) -> dg.MaterializeResult[Any]:
        """The year's HTML report, its Care Compare CSV and its Excel workbook."""
        year = int(context.partition_key)
        if not any(data.call(published.manifest, subject, year) for subject in ("mortality", "area")):
            return dg.MaterializeResult(metadata={"no_data": f"Nothing is published for {year}."})
        with stage(f"{year}: report"):
            path = data.call(write_year_report, year, data.force)
        link = dg.MetadataValue.url(f"{REPORTS_URL}/{year}/{path.name}")
        return dg.MaterializeResult(metadata={"open": link, "path": dg.MetadataValue.path(path)})

    return report


@dg.multi_asset(
    specs=[
        dg.AssetSpec(
            table.name,
            deps=[manifest_name("mortality")],
            description=table.description,
            group_name=GROUP,
            kinds={"duckdb", "parquet"},
            metadata=table_metadata(table),
        )
        for table in _TRENDS
    ],
    can_subset=True,
)
def trend_tables(context: dg.AssetExecutionContext, data: DataFolder) -> Iterator[Result]:
    rows = data.call(trends.write_trends)
    for table in _TRENDS:
        if dg.AssetKey(table.name) in context.selected_asset_keys:
            metadata = {"dagster/row_count": rows.get(table.name, 0), **table_metadata(table)}
            yield dg.MaterializeResult(asset_key=table.name, metadata=metadata)


@dg.asset(deps=[*map(manifest_name, SUBJECTS), HOSPITAL_TRENDS.name], group_name=GROUP, kinds={"duckdb"})
def warehouse_views(data: DataFolder) -> dg.MaterializeResult[Any]:
    """A DuckDB file with a view of every table across all years, for ad-hoc SQL."""
    location, count = data.call(views.write_views)
    return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(location), "views": count})
