"""The assets that publish a year, and those that read published years."""

from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from pipeline.assets import checks
from pipeline.assets.inputs import IS_CURRENT, currency, why_outdated
from pipeline.assets.keys import VIEWS, asset_key, inputs_key, manifest_key_of, report_key, shown_tables
from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import Result, notes_metadata, published_hashes, unmade
from pipeline.engine.changes import changes
from pipeline.engine.publishing import reason_for_no_data
from pipeline.engine.step import Step
from pipeline.errors import KeptError
from pipeline.ingest.scanning import scan
from pipeline.keeping import publish_year, why_kept
from pipeline.measures.declaration import prefix_of
from pipeline.measures.trends import HOSPITAL_TRENDS, TREND_TABLES, write_trends
from pipeline.progress import log, stage
from pipeline.report.writing import area_report_path, overview_path, refresh_reports, write_year_report
from pipeline.report.year_content import reported_subjects
from pipeline.subjects import Subjects, measures_among, refresh_views
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.outputs import REPORTS
from pipeline.warehouse.workspace import Workspace

GROUP = "published"
REPORTS_URL = "/reports"
NOTHING_LOST = "nothing_is_lost"
_NOTHING_LOST = "A year published earlier still has its files, and keeps its measure and model."
_IS_CURRENT = "Every year that shows as materialized is published, and follows from today's files and settings."


def manifest_asset(steps: Sequence[Step], years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    subject, inner = steps[-1].subject, {source for step in steps for source in step.reads}
    key = manifest_key_of(subject)
    spec = dg.AssetSpec(
        key,
        description=f"Publishes the year's {subject} tables together, with a manifest of input hashes, settings "
        "and versions. Until this succeeds, the warehouse holds the last good result.",
        deps=[inputs_key(key), *(next(iter(shown_tables(step))) for step in steps if step not in inner)],
        group_name=steps[-1].prefix or GROUP,
        kinds={"json"},
        partitions_def=years,
    )

    @dg.multi_asset(
        name=key.to_python_identifier(),
        specs=[spec],
        # Not blocking: the report must still follow any other subject that the run publishes.
        check_specs=[
            dg.AssetCheckSpec(NOTHING_LOST, asset=key, description=_NOTHING_LOST, partitions_def=years),
            # Of all years at once, since Dagster stores only one result a partition from sensors.
            dg.AssetCheckSpec(IS_CURRENT, asset=key, description=_IS_CURRENT),
        ],
        can_subset=True,
    )
    def manifest(context: dg.AssetExecutionContext, data: DataFolder) -> Iterator[Result]:
        if any(step.reads_raw_files for step in steps):
            data.call(scan)
        if context.selected_asset_keys:
            yield from _publish(context, data, steps, int(context.partition_key))
        else:
            for year in checks.years_to_check(context):
                yield from checks.reported(context, [_nothing_lost(key, year, data.call(why_kept, subject, year))])
        if dg.AssetCheckKey(key, IS_CURRENT) in context.selected_asset_check_keys:
            made = sorted(map(int, context.instance.get_materialized_partitions(key)))
            by_year = {year: data.call(why_outdated, steps, year, data.call(changes, steps, year)) for year in made}
            yield from checks.reported(context, [currency(key, by_year)])

    return manifest


def _publish(context: dg.AssetExecutionContext, data: DataFolder, steps: Sequence[Step], year: int) -> Iterator[Result]:
    subject = steps[-1].subject
    key, before = manifest_key_of(subject), data.call(_published_tables, steps, year)
    try:
        written = data.call(publish_year, steps, year, data.replace)
        kept = "" if written or data.replace else data.call(why_kept, subject, year)
    except KeptError as refusal:
        written, kept = None, str(refusal)
    if written:
        storage = data.open().storage
        metadata = {
            "path": dg.MetadataValue.path(storage.location(published.manifest_key(subject, year))),
            "files published": len(written["outputs"]),
            "manifest": dg.MetadataValue.json(written),
            **notes_metadata(written["notes"]),
        }
        yield dg.MaterializeResult(asset_key=key, metadata=metadata, data_version=dg.DataVersion(value_hash(written)))
        for asset, target, _ in sorted(data.call(_published_tables, steps, year) - before):
            shown: dict[str, Any] = {"status": "Published.", "path": dg.MetadataValue.path(storage.location(target))}
            yield dg.AssetObservation(asset, metadata=shown, partition=str(year))
    else:
        reason = kept or data.call(reason_for_no_data, steps, year)
        context.log.warning(f"No new {subject} result for {year}." + f" {reason}" * (not kept))
        shown = {"kept" if kept else "no_data": dg.MetadataValue.text(reason)}
        yield dg.AssetObservation(key, metadata=shown, partition=str(year))
        yield unmade(key)
    if written or kept:
        yield from checks.reported(context, [_nothing_lost(key, year, kept)])


def _published_tables(workspace: Workspace, steps: Sequence[Step], year: int) -> set[tuple[dg.AssetKey, str, str]]:
    """Each with its stored key and hash."""
    hashes = {subject: published_hashes(workspace, subject, year) for subject in {step.subject for step in steps}}
    return {
        (asset_key(table.name, step.prefix), key, hashes[step.subject][key])
        for step in steps
        for table in step.tables
        if (key := published.table_key(table.name, year, step.prefix)) in hashes[step.subject]
    }


def _nothing_lost(key: dg.AssetKey, year: int, kept: str) -> dg.AssetCheckEvaluation:
    return dg.AssetCheckEvaluation(key, NOTHING_LOST, not kept, description=kept or None, partition=str(year))


def report_asset(measure_id: str, years: dg.PartitionsDefinition) -> dg.AssetsDefinition:
    key = report_key(measure_id)

    @dg.asset(
        key=key,
        deps=[inputs_key(key), *map(manifest_key_of, reported_subjects(measure_id))],
        group_name=prefix_of(measure_id) or GROUP,
        kinds={"plotly", "excel"},
        partitions_def=years,
    )
    def report(context: dg.AssetExecutionContext, data: DataFolder) -> dg.MaterializeResult[Any]:
        """The year's HTML report, its Care Compare CSV and its Excel workbook; and the overview of several measures."""
        year, result = int(context.partition_key), unmade(key)
        if any(data.call(published.manifest, subject, year) for subject in reported_subjects(measure_id)):
            with stage(f"{year}: {key.to_user_string()}"):
                path = data.call(write_year_report, year, data.force, measure_id)
            metadata: dict[str, Any] = {"path": dg.MetadataValue.path(path)}
            if path.is_relative_to(shared := data.open().root / REPORTS):
                metadata["open"] = dg.MetadataValue.url(f"{REPORTS_URL}/{path.relative_to(shared).as_posix()}")
            if not prefix_of(measure_id) and (areas := data.call(area_report_path, year)):
                metadata["area rates"] = dg.MetadataValue.path(areas)
            if overview := data.call(overview_path, year):
                metadata["overview"] = dg.MetadataValue.path(overview)
            result = dg.MaterializeResult(metadata=metadata)
        for other in data.call(refresh_reports):
            log.info("%d: report rewritten, for its trend or today's settings", other)
        # A backfill of assets leaves these for last, and drops them if any year or subject had no data.
        if "dagster/backfill" in context.run.tags and VIEWS not in context.job_def.asset_layer.executable_asset_keys:
            data.call(write_trends, measure_id)
            data.call(refresh_views)
        return result

    return report


def trend_assets(measure_id: str) -> dg.AssetsDefinition:
    prefix = prefix_of(measure_id)
    specs = [
        dg.AssetSpec(
            asset_key(table.name, prefix),
            deps=[manifest_key_of(measure_id)],
            description=table.description,
            group_name=prefix or GROUP,
            kinds={"duckdb", "parquet"},
        )
        for table in TREND_TABLES
    ]

    @dg.multi_asset(name=asset_key("trend_tables", prefix).to_python_identifier(), specs=specs, can_subset=True)
    def trend_tables(context: dg.AssetExecutionContext, data: DataFolder) -> Iterator[Result]:
        rows = data.call(write_trends, measure_id)
        for spec in (spec for spec in specs if spec.key in context.selected_asset_keys):
            metadata = {"dagster/row_count": rows.get(spec.key.path[-1])}
            yield dg.MaterializeResult(asset_key=spec.key, metadata=metadata) if rows else unmade(spec.key)

    return trend_tables


def views_asset(found: Subjects) -> dg.AssetsDefinition:
    trends = [asset_key(HOSPITAL_TRENDS.name, prefix_of(measure)) for measure in measures_among(found)]

    @dg.asset(key=VIEWS, deps=[*map(manifest_key_of, found), *trends], group_name=GROUP, kinds={"duckdb"})
    def warehouse_views(data: DataFolder) -> dg.MaterializeResult[Any]:
        """A DuckDB file with a view of every table across all years, for ad-hoc SQL."""
        location, count = data.call(refresh_views)
        return dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(location), "views": count})

    return warehouse_views
