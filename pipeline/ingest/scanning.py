"""Bringing the parsed files, the catalog and the tables about them up to date with the raw folders."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.ingest.catalog import CATALOG_KEY, PARSED_FOLDER, ParsedFile, as_json
from pipeline.ingest.files import WRITING, folder_of, parse_files
from pipeline.ingest.layouts.mappings import mapped_layout
from pipeline.ingest.layouts.matching import LAYOUTS, fits
from pipeline.settings.input import InputSettings
from pipeline.warehouse import parquet, sql
from pipeline.warehouse.publishing import unpartitioned_key
from pipeline.warehouse.tables.raw import RAW_FILES, REJECTS
from pipeline.warehouse.workspace import Workspace


def scan(workspace: Workspace) -> list[ParsedFile]:
    """Writes nothing if nothing has changed. While any file cannot be read, the last good catalog stays."""
    storage = workspace.storage
    with workspace.writing(WRITING):
        results = list(parse_files(workspace))
        if problems := [str(result) for result in results if isinstance(result, InputError)]:
            raise InputError("\n".join(dict.fromkeys(problems)))
        files = [result for result in results if isinstance(result, ParsedFile)]
        refuse_idle_mappings(workspace.settings.input, files)
        has_tables = all(storage.size(unpartitioned_key(table.name)) for table in (RAW_FILES, REJECTS))
        if not has_tables or storage.read_json(CATALOG_KEY) != as_json(files):
            _write_tables(workspace, files)
            storage.write_json(CATALOG_KEY, as_json(files))
            wanted = {CATALOG_KEY, *(f"{folder_of(file.name)}/record.json" for file in files)}
            wanted |= {key for file in files for table in file.tables for key in table.parts.values()}
            for key in set(storage.keys(PARSED_FOLDER)) - wanted:
                storage.delete(key)
    return files


def refuse_idle_mappings(settings: InputSettings, files: list[ParsedFile]) -> None:
    """A mapping with a misspelt column fits no file, and a built-in layout must not quietly read its files instead."""
    tables, built_in = [table for file in files for table in file.tables], {layout.name for layout in LAYOUTS}
    for number, mapping in enumerate(settings.mappings, 1):
        if mapped_layout(mapping, number).name in {table.layout for table in tables}:
            continue
        for table in tables:
            if table.kind == mapping.kind and table.layout in built_in and fits(table.name, [mapping.files]):
                raise InputError(
                    f"rsmr.toml, [[input.mappings]] number {number}: no file has all of its columns, so it has no "
                    f"effect, and {table.name} would be read as {table.layout}. Correct its columns or its `files`, "
                    "or remove it."
                )


def _write_tables(workspace: Workspace, files: list[ParsedFile]) -> None:
    storage = workspace.storage
    rows: list[dict[str, Any]] = [
        asdict(table)
        | dict(zip(("first_month", "last_month"), table.span or (None, None), strict=True))
        | {"source_file": table.name, "sha256": file.sha256, "notes": "\n".join(table.notes)}
        for file in files
        for table in file.tables
    ]
    rejects = [storage.fetch(row["parts"]["rejects"]) for row in rows if "rejects" in row["parts"]]
    with tempfile.TemporaryDirectory(dir=storage.scratch()) as name, sql.connect(workspace.settings.engine) as db:
        folder = Path(name)
        parquet.write_frame(db, RAW_FILES, pd.DataFrame(rows, columns=RAW_FILES.names), folder / RAW_FILES.name)
        query = f"FROM {sql.parquet_scan(rejects)}" if rejects else parquet.empty_query(REJECTS)
        parquet.write_query(db, REJECTS, query, folder / REJECTS.name)
        for table in (RAW_FILES, REJECTS):
            storage.put(folder / table.name, unpartitioned_key(table.name))
