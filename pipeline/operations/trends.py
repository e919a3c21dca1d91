"""Setting the published years side by side."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from pipeline.mortality.hospitals import published_ratings
from pipeline.mortality.period import covered_dates
from pipeline.warehouse import parquet, published, sql
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.publishing import unpartitioned_key
from pipeline.warehouse.tables.hospitals import HOSPITAL_RSMR
from pipeline.warehouse.tables.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS
from pipeline.warehouse.workspace import Workspace


def write_trends(workspace: Workspace) -> dict[str, int]:
    """Bring both trend tables up to date, and return their rows; nothing if no year is published."""
    storage, rows = workspace.storage, {}
    with (
        workspace.writing("trends"),
        sql.connect() as db,
        tempfile.TemporaryDirectory(dir=storage.scratch()) as folder,
    ):
        years = [_year_rates(workspace, year) for year in published.years(workspace, "mortality")]
        if not years:
            return {}
        db.register("yearly_rates", pd.concat(years))
        for table in (HOSPITAL_TRENDS, NATIONAL_TRENDS):
            file, key = Path(folder) / table.name, unpartitioned_key(table.name)
            parquet.write_query(db, table, sql.query_text(f"trends/{table.name}"), file)
            rows[table.name] = pq.read_metadata(file).num_rows
            if storage.size(key) is None or file_hash(storage.fetch(key)) != file_hash(file):
                storage.put(file, key)
    return rows


def _year_rates(workspace: Workspace, year: int) -> pd.DataFrame:
    rates = published.frame(workspace, HOSPITAL_RSMR.name, year).drop(columns="category")
    ratings = published_ratings(workspace, year).rename(columns={"lower": "rate_lower", "upper": "rate_upper"})
    rates = rates.merge(ratings[["hospital_id", "basis", "rate", "rate_lower", "rate_upper", "category"]])
    facts = _facts(workspace, year)
    start, end = covered_dates(year, facts)
    return rates.assign(year=year, national_rate=facts["national_rate"], period_start=start, period_end=end)


def _facts(workspace: Workspace, year: int) -> dict[str, Any]:
    manifest = published.manifest(workspace, "mortality", year)
    return dict(manifest["facts"]) if manifest else {}
