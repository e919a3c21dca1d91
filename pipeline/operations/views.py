"""A DuckDB file of views over the warehouse, for ad-hoc SQL."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from pipeline.operations.subjects import UNPARTITIONED_TABLES, YEARLY_TABLES
from pipeline.warehouse import sql
from pipeline.warehouse.publishing import unpartitioned_key
from pipeline.warehouse.schema import Table
from pipeline.warehouse.storage import FolderStorage, Storage
from pipeline.warehouse.workspace import Workspace

DATABASE_KEY = "warehouse.duckdb"
SCRIPT_KEY = "views.sql"


def write_views(workspace: Workspace) -> tuple[str, int]:
    """Returns where the views are, and how many.

    DuckDB must reach a file to make a view of it, and needs the user's own set-up to reach S3. So a
    warehouse there gets the script alone.
    """
    storage = workspace.storage
    is_local = isinstance(storage, FolderStorage)
    keys = [DATABASE_KEY, SCRIPT_KEY] if is_local else [SCRIPT_KEY]
    with workspace.writing("views"), tempfile.TemporaryDirectory(dir=storage.scratch()) as name:
        views, folder = list(_views(storage)), Path(name)
        script = "".join(views)
        is_whole = all(storage.size(key) is not None for key in keys)
        if not is_whole or storage.fetch(SCRIPT_KEY).read_text(encoding="utf-8") != script:
            (folder / SCRIPT_KEY).write_text(script, encoding="utf-8")
            if is_local:
                with duckdb.connect(folder / DATABASE_KEY) as db:
                    for view in views:
                        db.execute(view).fetchall()
            for key in keys:
                storage.put(folder / key, key)
    return storage.location(keys[0]), len(views)


def _views(storage: Storage) -> Iterator[str]:
    for table in (*YEARLY_TABLES, *UNPARTITIONED_TABLES):
        if not any(key.endswith(".parquet") for key in storage.keys(table.name)):
            continue
        if table in UNPARTITIONED_TABLES:
            files = sql.literal(sql.exact_path(storage.location(unpartitioned_key(table.name))))
            yield _view(table, f"FROM read_parquet({files}, hive_partitioning = false)")
        else:
            files = sql.literal(f"{sql.exact_path(storage.location(table.name))}/year=*/*.parquet")
            # Not DuckDB's own partitioning, which would also take any key=value folder above the warehouse.
            year = r"CAST(regexp_extract(filename, 'year=(\d+)[/\\][^/\\]*$', 1) AS INTEGER) AS year"
            columns = "*" if "year" in table.names else f"*, {year}"
            scan = f"read_parquet({files}, union_by_name = true, hive_partitioning = false)"
            yield _view(table, f"SELECT {columns} FROM {scan}")


def _view(table: Table, query: str) -> str:
    name = sql.identifier(table.name)
    return f"CREATE VIEW {name} AS {query};\nCOMMENT ON VIEW {name} IS {sql.literal(table.description)};\n"
