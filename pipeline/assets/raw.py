"""The assets that read the raw claims and clinical files. They serve every year."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from pipeline.assets.resources import DataFolder
from pipeline.assets.steps import notes_metadata
from pipeline.ingest import tables as raw
from pipeline.ingest.scanning import scan
from pipeline.progress import stage


@dg.multi_asset(
    name="raw_files",
    specs=[
        dg.AssetSpec(
            table.name,
            deps=[] if table is raw.RAW_FILES else [raw.RAW_FILES.name],
            description=table.description,
            group_name="raw",
            kinds={"duckdb", "parquet"},
        )
        for table in (raw.RAW_FILES, raw.REJECTS, *raw.PARSED_TABLES)
    ],
    can_subset=True,
)
def raw_assets(context: dg.AssetExecutionContext, data: DataFolder) -> Iterator[dg.MaterializeResult[Any]]:
    with stage("raw_files"):
        files = data.call(scan)
    tables = [table for file in files for table in file.tables]
    counts = {
        raw.RAW_FILES.name: len(tables),
        raw.REJECTS.name: sum(table.rejected for table in tables),
        **{
            view.name: sum(table.stored_rows.get(kind, 0) for table in tables)
            for view, kind in raw.PARSED_TABLES.items()
        },
    }
    notes = notes_metadata(f"{table.name}: {note}" for table in tables for note in table.notes)
    # A new version would mark every year as unsynced. The years that a file touches hear of it from their inputs.
    version = dg.DataVersion("by year")
    for name, rows in counts.items():
        if dg.AssetKey(name) in context.selected_asset_keys:
            metadata = {"dagster/row_count": rows, **(notes if name == raw.RAW_FILES.name else {})}
            yield dg.MaterializeResult(asset_key=name, metadata=metadata, data_version=version)
