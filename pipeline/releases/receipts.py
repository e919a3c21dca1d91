"""Which of a hospital's records have changed since a release.

A release holds no patient's row. So the warehouse keeps the records as they were, until the year is withdrawn.
"""

import pyarrow as pa

from pipeline import sql
from pipeline.releases.results import open_records
from pipeline.releases.stored import Release
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace


def records_folder(year: int) -> str:
    return f"_released/{year}"


def _key(manifest: Manifest, release_name: str) -> str:
    return f"{records_folder(manifest['year'])}/{release_name}/{manifest['subject']}.parquet"


def keep_records(workspace: Workspace, manifest: Manifest, release_name: str) -> str:
    """Returns the hash of the file."""
    with open_records(workspace, manifest) as db, workspace.storage.scratch() as folder:
        sql.create_view(db, "records", "releases/records")
        sql.keep_as_parquet(db, "records", folder, order="hospital_id, claim_id, patient_id")
        sha256 = file_hash(file := folder / "records.parquet")
        workspace.storage.put(file, _key(manifest, release_name))
    return sha256


def changed_records(workspace: Workspace, manifest: Manifest, release: Release) -> pa.Table | None:
    """For all hospitals. None if the release's records are no longer kept."""
    key, sha256 = _key(manifest, release.name), release.record["records"][manifest["subject"]]
    if not workspace.storage.holds(key, sha256):
        return None
    with open_records(workspace, manifest) as db:
        sql.view_files(db, "released_records", [workspace.storage.fetch(key, sha256)])
        sql.create_view(db, "records", "releases/records")
        return db.sql(sql.query_text("releases/changed_records")).to_arrow_table()
