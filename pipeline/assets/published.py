"""The assets that publish a year, and those that read published years."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipeline.assets.metadata import notes_metadata, table_metadata
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import Result, shown_tables
from pipeline.engine.publishing import reason_for_no_data
from pipeline.errors import KeptError
from pipeline.keeping import publish_year, why_kept
from pipeline.measures import trends
from pipeline.measures.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS
from pipeline.progress import log, stage
from pipeline.report import write_year_report
from pipeline.report.writing import tighten_reports
from pipeline.report.year import REPORTED_SUBJECTS
from pipeline.subjects import SUBJECTS
from pipeline.warehouse import published, views
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.outputs import REPORTS
from pipeline.warehouse.published import manifest_key

GROUP = "published"
REPORTS_URL = "/reports"
NOTHING_LOST = "nothing_is_lost"
_NOTHING_LOST = "A year published earlier still has its files, and keeps its measure and model."
_TRENDS = (HOSPITAL_TRENDS, NATIONAL_TRENDS)


def manifest_name(subject: str) -> str:
    return f"{subject}_manifest"


def manifest_asset(subject: str, years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    steps, name = SUBJECTS[subject], manifest_name(subject)
    inner = {source for step in steps for source in step.all_upstream}

    @dg.asset(
        name=name,
        description=f"Publishes the year's {subject} tables together, with a manifest of input hashes, settings "
        "and versions. Until this succeeds, the warehouse holds the last good result.",
        deps=[next(iter(shown_tables(step))) for step in steps if step not in inner],
        group_name=GROUP,
        kinds={"json"},
        partitions_def=years,
        # Not blocking: the report must still follow any other subject that the run publishes.
        check_specs=[dg.AssetCheckSpec(NOTHING_LOST, asset=name, description=_NOTHING_LOST, partitions_def=years)],
    )
    def manifest(context: dg.AssetExecutionContext, data: DataFolder) -> Iterator[Result]:
        year = int(context.partition_key)
        try:
            written = data.call(publish_year, subject, year, data.replace)
            kept = "" if written or data.replace else data.call(why_kept, subject, year)
        except KeptError as refusal:
            written, kept = None, str(refusal)
        if kept:
            context.log.error(kept)
            yield dg.MaterializeResult(metadata={"kept": dg.MetadataValue.text(kept)})
        elif written is None:
            reason = data.call(reason_for_no_data, steps, year)
            context.log.warning(f"No {subject} result for {year}: {reason}")
            yield dg.MaterializeResult(metadata={"no_data": dg.MetadataValue.text(reason)})
        else:
            metadata = {
                "path": dg.MetadataValue.path(data.open().storage.location(manifest_key(subject, year))),
                "dagster/row_count": len(written["outputs"]),
                "manifest": dg.MetadataValue.json(written),
                **notes_metadata(written["notes"]),
            }
            yield dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(value_hash(written)))
        yield dg.AssetCheckResult(passed=not kept, check_name=NOTHING_LOST, description=kept or None)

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
        metadata: dict[str, Any] = {"no_data": f"Nothing is published for {year}."}
        if any(data.call(published.manifest, subject, year) for subject in REPORTED_SUBJECTS):
            with stage(f"{year}: report"):
                path = data.call(write_year_report, year, data.force)
            metadata = {"path": dg.MetadataValue.path(path)}
            if path.parents[1].name == REPORTS:
                metadata["open"] = dg.MetadataValue.url(f"{REPORTS_URL}/{year}/{path.name}")
        for other in data.call(tighten_reports):
            log.info("%d: report rewritten, to withhold all that today's settings ask for", other)
        return dg.MaterializeResult(metadata=metadata)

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
