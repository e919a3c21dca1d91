"""A SQL file's `-- reads:` lines name exactly the tables and views that DuckDB's parser finds in it."""

import json
import re
from itertools import takewhile

import duckdb
import pytest

from pipeline.measures.rules import library
from pipeline.paths import SQL_DIR

NAMES = sorted(file.relative_to(SQL_DIR).as_posix() for file in SQL_DIR.rglob("*.sql"))
# DuckDB gives the tree of a SELECT only, so each other statement becomes one that reads the same.
AS_SELECT = {
    r"CREATE [A-Z ]*(TABLE|VIEW) \w+ AS\b": "",
    r"CREATE [A-Z ]*MACRO \w+\([^)]*\) AS\s+TABLE\b": "",
    r"CREATE [A-Z ]*MACRO \w+\([^)]*\) AS\b": "SELECT",
    r"UPDATE ([\w ]+?)\s+SET\b": r"FROM \1; SELECT",
    r"INSERT INTO \w+( BY NAME)?|DELETE\b": "",
}


def tables_read(text):
    for statement, select in AS_SELECT.items():
        text = re.sub(f"(?m)^(?:{statement})", select, text)
    tree = json.loads(duckdb.execute("SELECT json_serialize_sql(?)", [text]).fetchone()[0])
    assert not tree["error"], tree["error_message"]
    return set(tables_under(tree, frozenset()))


def tables_under(node, ctes):
    """A CTE hides a table from the later CTEs and the rest of its query; from itself only if it is recursive."""
    if isinstance(node, dict):
        if node.get("type") == "BASE_TABLE" and node["table_name"] not in ctes:
            yield node["table_name"]
        if node.get("type") == "RECURSIVE_CTE_NODE":
            ctes |= {node["cte_name"]}
        for cte in node.get("cte_map", {}).get("map", ()):
            yield from tables_under(cte["value"], ctes)
            ctes |= {cte["key"]}
        node = [child for key, child in node.items() if key != "cte_map"]
    for child in node if isinstance(node, list) else ():
        yield from tables_under(child, ctes)


def tables_named(text):
    header = "\n".join(takewhile(lambda line: line.startswith("--"), text.splitlines()))
    return [name for line in re.findall(r"(?m)^-- reads: (.*)", header) for name in line.split(", ")]


@pytest.mark.parametrize("name", [name for name in NAMES if not name.startswith("measures/rules/")])
def test_the_header_names_what_the_file_reads(name):
    text = (SQL_DIR / name).read_text(encoding="utf-8")
    assert sorted(tables_named(text)) == sorted(tables_read(text))


@pytest.mark.parametrize("rule", library().values(), ids=list(library()))
def test_a_rule_names_what_it_reads_besides_its_claim_and_stay(rule):
    assert set(rule.reads) == tables_read(f"SELECT {rule.condition}")


@pytest.mark.parametrize(
    ("text", "tables"),
    [
        ("SELECT 'FROM a', extract(year FROM day) FROM b, c, unnest(d) -- JOIN e", "b c"),
        ("WITH a AS (FROM a), b AS (FROM a) FROM b WHERE x IN (FROM c)", "a c"),
        ("WITH RECURSIVE a AS (FROM b UNION FROM a) FROM a", "b"),
        ("FROM (WITH a AS (FROM b) FROM a), a", "a b"),
        ("CREATE TEMP VIEW a AS FROM b;\nCREATE MACRO c(x) AS x IN (FROM d);", "b d"),
        ("UPDATE a AS one\nSET x = (FROM b) FROM c WHERE y", "a b c"),
    ],
)
def test_tables_are_told_from_ctes_and_other_names(text, tables):
    assert tables_read(text) == set(tables.split())
