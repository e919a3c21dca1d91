"""DuckDB connections, and running the files under `sql/`."""

import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

import duckdb

from pipeline.paths import SQL_DIR
from pipeline.settings.operating import EngineSettings

Connection = duckdb.DuckDBPyConnection

# DuckDB's limit covers its buffers only; the rest is left for Python, Arrow and allocator overhead.
_DUCKDB_MEMORY_SHARE = 0.65


_idle: defaultdict[str, SimpleQueue[Connection]] = defaultdict(SimpleQueue)
"""By their limits. Starting DuckDB takes as long as a small step, so a database serves one user after another."""


@contextmanager
def connect(engine: EngineSettings | None = None, scratch: Path | None = None) -> Iterator[Connection]:
    """An in-memory database with only `sql/macros.sql`. It downloads nothing, and spills only under `scratch`."""
    engine = engine or EngineSettings()
    limits = f"SET memory_limit = '{engine.memory_gb * _DUCKDB_MEMORY_SHARE:.2f}GB';"
    limits += f"SET threads = {engine.threads};" if engine.threads else ""
    try:
        database = _idle[limits].get_nowait()
    except Empty:
        database = duckdb.connect(config={"autoinstall_known_extensions": False, "enable_external_file_cache": False})
        database.execute(limits + query_text("macros"))
    spilling = tempfile.TemporaryDirectory(prefix="spill-", dir=scratch) if scratch else nullcontext("")
    with spilling as spill, ExitStack() as cleanup:
        cleanup.enter_context(database)
        with database.cursor() as db:
            db.execute(
                f"SET temp_directory = {literal(spill)}; SET preserve_insertion_order = false; "
                "RESET disabled_optimizers; SET enable_progress_bar = false; ATTACH ':memory:' AS work; "
                "SET search_path = 'work.main,memory.main'"
            )
            yield db
        with suppress(duckdb.NotImplementedException):  # One that has spilled is tied to that folder.
            database.execute("DETACH work; SET temp_directory = ''")
            cleanup.pop_all()
            _idle[limits].put(database)


@contextmanager
def ordered_connection() -> Iterator[Connection]:
    """Rows keep their order, so that a message can name a line."""
    with connect() as db:
        db.execute("SET preserve_insertion_order = true")
        yield db


def join_as_written(db: Connection) -> None:
    """From now on a join holds its right side in memory, so put the claims on the left.

    DuckDB takes our views for a twentieth of their size, and would hold every claim with all its codes.
    """
    db.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")


def join_as_planned(db: Connection) -> None:
    db.execute("RESET disabled_optimizers")


@cache
def query_text(name: str) -> str:
    """The query in `sql/<name>.sql`."""
    return (SQL_DIR / f"{name}.sql").read_text(encoding="utf-8").strip().removesuffix(";")


def execute(db: Connection, statement: str, /, **parameters: Any) -> list[tuple[Any, ...]]:
    """Run a statement to its end, binding those of `parameters` that it names."""
    named = set(re.findall(r"\$([a-z_][a-z0-9_]*)", re.sub(r"--[^\n]*", "", statement)))
    return db.execute(statement, {name: value for name, value in parameters.items() if name in named}).fetchall()


def rows(db: Connection, query: str, /, **parameters: Any) -> list[tuple[Any, ...]]:
    """The result of `sql/<query>.sql`."""
    return execute(db, query_text(query), **parameters)


def row(db: Connection, query: str, /, **parameters: Any) -> tuple[Any, ...]:
    (only,) = rows(db, query, **parameters)
    return only


def create_table(db: Connection, table: str, query: str, /, **parameters: Any) -> None:
    """Keep the result of `sql/<query>.sql` as a temporary table."""
    execute(db, f"CREATE OR REPLACE TEMP TABLE {identifier(table)} AS\n{query_text(query)}", **parameters)


def create_view(db: Connection, view: str, query: str) -> None:
    """Name `sql/<query>.sql` as a view. Views take no parameters; use `getvariable` in them."""
    db.execute(f"CREATE OR REPLACE TEMP VIEW {identifier(view)} AS\n{query_text(query)}")


def set_variables(db: Connection, /, **values: Any) -> None:
    for name, value in values.items():
        execute(db, f"SET VARIABLE {identifier(name)} = $value", value=value)


def keep_as_parquet(db: Connection, table: str, folder: Path, order: str = "ALL") -> None:
    """Write a working table, undeclared and never published, for later steps."""
    path = str(folder / f"{table}.parquet")
    execute(db, f"COPY (FROM {identifier(table)} ORDER BY {order}) TO $path (FORMAT parquet)", path=path)


def view_files(db: Connection, view: str, files: Sequence[Path], renamed: Mapping[str, str] | None = None) -> None:
    """Name Parquet files as a view. They are opened only by a query that reads it."""
    names = ", ".join(f"{identifier(old)} AS {identifier(new)}" for old, new in (renamed or {}).items())
    query = f"SELECT * {f'RENAME ({names})' if names else ''} FROM {parquet_scan(files)}"
    db.execute(f"CREATE OR REPLACE TEMP VIEW {identifier(view)} WITH (DEFER_BINDING) AS {query}")


def parquet_scan(files: Sequence[Path], are_alike: bool = False) -> str:
    """SQL that reads exactly these files, whatever characters their paths hold.

    Unless they are known to have the same columns, each query begins by opening them all.
    """
    paths = ", ".join(literal(exact_path(file)) for file in files)
    return f"read_parquet([{paths}], union_by_name = {len(files) > 1 and not are_alike}, hive_partitioning = false)"


def exact_path(path: Path | str) -> str:
    """A path that DuckDB's readers will not take for a pattern."""
    return re.sub(r"([*?\[])", r"[\1]", str(path))


def scalar(db: Connection, query: str, /, **parameters: Any) -> Any:
    """The first value of a query's first row."""
    return db.execute(query, parameters).fetchall()[0][0]


def threads(db: Connection) -> int:
    return int(scalar(db, "SELECT current_setting('threads')"))


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"
