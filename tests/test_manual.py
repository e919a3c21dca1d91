import re
from pathlib import Path

import duckdb
import pytest

from pipeline.ingest.layouts.layout import FIELDS
from pipeline.manual import pages
from pipeline.schema import empty_query
from tests.running import VIEWS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data/reference/README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_generated_pages_are_current():
    assert pages() == {name: (ROOT / "docs" / name).read_text() for name in pages()}, "run `make docs`"


def test_every_table_has_an_example_that_runs():
    tables = [view.table for view in VIEWS]
    with duckdb.connect() as db:
        for view, table in zip(VIEWS, tables, strict=True):
            year = ", 2020 AS year" if view.is_yearly and "year" not in table.names else ""
            db.execute(f"CREATE TABLE {table.name} AS SELECT *{year} FROM ({empty_query(table)})")
        for table in tables:
            assert table.name in table.example
            db.execute(table.example).fetchall()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_pages_that_the_code_names_exist():
    named = {
        name for file in ROOT.glob("pipeline/**/*.py") for name in re.findall(r"docs/[\w-]+\.md", file.read_text())
    }
    assert named and [name for name in named if not (ROOT / name).is_file()] == []


def test_every_field_of_a_mapping_is_documented():
    text = "".join((ROOT / "docs" / page).read_text() for page in ("your-data.md", "clinical.md"))
    assert [
        name for names in FIELDS.values() for name in names if f"`{name}`" not in text and not name.endswith("_unit")
    ] == []
