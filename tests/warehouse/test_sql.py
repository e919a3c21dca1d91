"""A connection shows nothing of the one before it."""

import duckdb
import pytest

from pipeline import sql
from pipeline.settings.operating import EngineSettings

STATE = """SELECT (SELECT count(*) FROM duckdb_tables()), (SELECT count(*) FROM duckdb_views() WHERE NOT internal),
    getvariable('kept'),
    (SELECT map_from_entries(list((name, value))) FROM duckdb_settings() WHERE name <> 'temp_directory')"""


def test_a_connection_starts_empty_and_with_its_own_settings():
    with sql.connect() as db:
        fresh = db.sql(STATE).fetchall()
    with sql.connect(EngineSettings(threads=1, memory_gb=1)) as db:
        assert db.sql("SELECT current_setting('threads'), current_setting('memory_limit')").fetchall() == [
            (1, "619.8 MiB")
        ]
    with sql.connect() as db:
        db.execute("CREATE TABLE a (x INT); CREATE TEMP VIEW b AS FROM a; CREATE TEMP MACRO c() AS 1")
        db.execute("SET VARIABLE kept = 1; SET disabled_optimizers = 'join_order'; SET preserve_insertion_order = true")
        assert db.sql(STATE).fetchall() != fresh
    with sql.connect() as db:
        assert db.sql(STATE).fetchall() == fresh
        with pytest.raises(duckdb.CatalogException):
            db.execute("SELECT c()")


def test_each_connection_spills_into_its_own_folder_and_leaves_nothing(tmp_path):
    for _ in range(2):
        with sql.connect(scratch=tmp_path) as db:
            db.execute("SET memory_limit = '20MB'; SET threads = 1")
            db.execute("CREATE TEMP TABLE big AS SELECT hash(range) FROM range(5000000)")
            assert list(tmp_path.glob("spill-*/*"))
        assert not list(tmp_path.iterdir())
