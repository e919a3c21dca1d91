"""Setting the published years side by side."""

import math
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from pipeline.warehouse import parquet, published, sql
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.publishing import unpartitioned_key
from pipeline.warehouse.tables.hospitals import HOSPITAL_RSMR
from pipeline.warehouse.tables.trends import HOSPITAL_TRENDS, NATIONAL_TRENDS
from pipeline.warehouse.workspace import Workspace

# A year has drifted if a figure moved by more than this share, and by more than chance would move it.
DRIFT_SHARE = 0.25
_DRIFT_DEVIATIONS = 4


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
    rates = published.frame(workspace, HOSPITAL_RSMR.name, year)
    return rates.assign(year=year, national_rate=_facts(workspace, year)["national_rate"])


def drift(workspace: Workspace, year: int) -> str | None:
    """How a published mortality year differs wildly from the one before, if both exist and it does."""
    before, now = _facts(workspace, year - 1), _facts(workspace, year)
    changes = list(wild_changes(before, now)) if before and now else []
    return f"since {year - 1}, {'; '.join(changes)}" if changes else None


def wild_changes(before: Mapping[str, Any], now: Mapping[str, Any]) -> Iterator[str]:
    for label in ("outcome", "measure"):
        if before[label] != now[label]:
            yield f"the {label} went from {before[label]} to {now[label]}"
    for count in ("index_stays", "hospitals"):
        if _is_wild(before[count], now[count], variance=before[count] + now[count]):
            yield f"{count.replace('_', ' ')} went from {before[count]:,} to {now[count]:,}"
    if before["index_stays"] and now["index_stays"]:
        old, new = (facts["deaths"] / facts["index_stays"] for facts in (before, now))
        if _is_wild(old, new, variance=old / before["index_stays"] + new / now["index_stays"]):
            yield f"mortality went from {old:.1%} to {new:.1%}"


def _is_wild(old: float, new: float, variance: float) -> bool:
    return abs(new - old) > max(DRIFT_SHARE * old, _DRIFT_DEVIATIONS * math.sqrt(variance))


def _facts(workspace: Workspace, year: int) -> dict[str, Any]:
    manifest = published.manifest(workspace, "mortality", year)
    return dict(manifest["facts"]) if manifest else {}
