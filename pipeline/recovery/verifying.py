"""Checking every stored file against its recorded hash. It takes no lock, and changes nothing."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import DamagedError
from pipeline.ingest.catalog import read_catalog, read_retired
from pipeline.population.census_folder import CENSUS_FOLDER, stored_hash
from pipeline.recovery.inventory import yearly_files
from pipeline.recovery.withdrawing import unfinished_withdrawals
from pipeline.releases.stored import damaged_files
from pipeline.report.monitoring_years import damaged_monitoring_files
from pipeline.report.writing import damaged_report_files, reports_on_disk
from pipeline.warehouse import derived, published
from pipeline.warehouse.published import MANIFESTS_FOLDER, WITHDRAWN_FOLDER, manifest_key, withdrawal_key
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.swaps import SWAPS_FOLDER, pending, pending_years, swap_key
from pipeline.warehouse.workspace import Workspace

Kind = Literal["published", "working", "derived", "report", "release", "unfinished"]
"""Working files are made from raw ones, and derived files from published ones. Neither puts a result at stake."""
_CHANGED, _MISSING = "damaged", "missing"


@dataclass(frozen=True, order=True)
class Damage:
    kind: Kind
    name: str
    """A key of the warehouse, or for a report or release its path in the data folder."""
    problem: str
    subject: str = ""
    year: int = 0

    def describe(self, workspace: Workspace) -> str:
        place = (
            workspace.root / self.name if self.kind in ("report", "release") else workspace.storage.location(self.name)
        )
        return f"{place}: {self.problem}"


def verify(workspace: Workspace) -> list[Damage]:
    """Damage counts if it is found twice, since a run at work may replace a file while it is being checked."""
    found = {*_damage(workspace)}
    return sorted(found and found & {*_damage(workspace)})


def _damage(workspace: Workspace) -> Iterator[Damage]:
    storage = workspace.storage
    yield from (Damage("release", workspace.name_of(file), problem) for file, problem in damaged_files(workspace.root))
    keys = [key for key in storage.keys("") if not key.startswith("_scratch/")]
    records = [key for key in keys if key.startswith("_") and key.endswith(".json")]
    unreadable = {key for key in records if not _is_json(storage, key)}
    for key in unreadable:
        if not key.startswith((f"{MANIFESTS_FOLDER}/", f"{WITHDRAWN_FOLDER}/")):
            yield Damage("derived" if key.startswith(derived.HASHES_FOLDER) else "working", key, _CHANGED)
    hashes = _working_hashes(storage, keys, [key for key in records if key not in unreadable])
    for key, sha256 in hashes.items():
        if problem := _problem(storage, key, sha256):
            yield Damage("working" if key.startswith("_") else "derived", key, problem)
    if any(key.startswith(f"{SWAPS_FOLDER}/") for key in unreadable):
        return  # Nothing tells which years are published.
    yield from _published_damage(workspace)
    for year in pending_years(storage):
        yield Damage("unfinished", swap_key(year), f"a change to year {year} was interrupted", year=year)
    for subject, year in unfinished_withdrawals(workspace):
        told = f"the withdrawal of {year} was interrupted, so trends and reports may still show it"
        yield Damage("unfinished", withdrawal_key(subject, year), told, subject, year)
    for measure_id, year in reports_on_disk(workspace):
        for file in damaged_report_files(workspace, year, measure_id):
            problem = "damaged, or a file of its report is missing" if file.name[0] == "." else "damaged or edited"
            yield Damage("report", workspace.name_of(file), problem, measure_id, year)
    for file, subject, year in damaged_monitoring_files(workspace):
        yield Damage("report", workspace.name_of(file), "damaged, edited or missing", subject, year)


def _published_damage(workspace: Workspace) -> Iterator[Damage]:
    storage, subject_years, listed = workspace.storage, published.subject_years(workspace), set()
    for subject, year in subject_years:
        if not published.intact_manifest(workspace, subject, year):
            yield Damage("published", manifest_key(subject, year), _CHANGED, subject, year)
    for year in {year for _, year in subject_years} | {*pending_years(storage)}:
        swapped, outputs = pending(storage, year), published.outputs(workspace, year)
        listed |= {*swapped, *outputs}
        for key, (subject, sha256) in outputs.items():
            if problem := _problem(storage, swapped.get(key) or key, sha256):
                yield Damage("published", key, problem, subject, year)
    for key, (subject, year) in yearly_files(workspace).items():
        if key in listed:
            continue
        if key.endswith(".json"):  # A saved model can outlast its year's manifest, and then has no hash.
            if not _is_json(storage, key) and published.intact_manifest(workspace, subject, year):
                yield Damage("published", key, _CHANGED, subject, year)
        elif (subject, year) not in subject_years:
            yield Damage("published", manifest_key(subject, year), _MISSING, subject, year)


def _working_hashes(storage: Storage, keys: list[str], records: list[str]) -> dict[str, str]:
    """Of the staged, parsed and derived files. It is empty where format 1 recorded none."""
    hashes = {key: "" for key in keys if key.endswith("/data.parquet") and not published.year_of(key)}
    hashes |= {key: stored_hash(key) for key in keys if key.startswith(f"{CENSUS_FOLDER}/")}
    for read in (read_retired, read_catalog):
        with suppress(DamagedError):
            for table in (table for file in read(storage) for table in file.tables):
                kinds = table.parts.keys() & {"rejects"} if read is read_retired else table.parts.keys()
                hashes |= {table.parts[kind]: table.hashes.get(kind, "") for kind in kinds}
    for key in records:
        if key.startswith(f"{derived.HASHES_FOLDER}/"):
            hashes[key.partition("/")[2].removesuffix(".json")] = storage.intact_json(key) or ""
        elif key.endswith("/record.json"):
            files = (storage.intact_json(key) or {}).get("files", {})
            hashes |= {file["key"]: file["sha256"] for file in files.values()}
    return hashes


def _problem(storage: Storage, key: str, sha256: str) -> str | None:
    """A Parquet file without a hash must at least be readable."""
    if storage.size(key) is None:
        return _MISSING
    if sha256:
        return None if storage.sha256(key) == sha256 else _CHANGED
    try:
        if key.endswith(".parquet"):
            with pq.ParquetFile(storage.fetch(key)) as file:
                file.scan_contents()
    except PermissionError:
        raise
    except (pa.ArrowException, OSError, ValueError):
        return _CHANGED
    return None


def _is_json(storage: Storage, key: str) -> bool:
    try:
        storage.read_json(key)
    except DamagedError:
        return False
    return True
