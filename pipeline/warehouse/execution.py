"""Running one step for one year, here or on a cluster's worker, and staging what it wrote."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, cast

import pyarrow.parquet as pq

from pipeline.errors import InputError, NoDataError
from pipeline.settings import Settings
from pipeline.warehouse import sql
from pipeline.warehouse.checks import checks_by_asset
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.fingerprint import SettingsRecorder, code_hash
from pipeline.warehouse.record import Inputs, Record, StagedFile, staging_folder
from pipeline.warehouse.step import Check, Mapper, Step, StepContext
from pipeline.warehouse.storage import Storage
from pipeline.warehouse.workspace import Workspace

_PREVIEW_ROWS = 40


def execute(
    workspace: Workspace,
    step: Step,
    year: int,
    inputs: Inputs,
    upstream: Mapping[str, Record],
    mapper: Mapper = map,
) -> Record:
    """Run the step and its checks. The caller makes the result current by writing the record."""
    if inputs["code"] != code_hash():
        raise InputError(
            "A Dask worker has other versions of rsmr-pipeline or its libraries than this machine. "
            "Install the same ones on every worker."
        )
    for required in step.upstream:
        if reason := upstream[required.name].no_data:
            return Record(inputs, no_data=reason)
    storage = workspace.storage
    recorder = SettingsRecorder(workspace.settings)
    with (
        tempfile.TemporaryDirectory(dir=storage.scratch()) as folder,
        sql.connect(workspace.settings.engine, storage.scratch()) as db,
    ):
        context = StepContext(
            workspace,
            year,
            cast(Settings, recorder),
            db,
            Path(folder),
            upstream=_open_upstream(db, storage, upstream),
            facts={name: fact for record in upstream.values() for name, fact in record.facts.items()},
            map=mapper,
            upstream_notes={name: record.notes for name, record in upstream.items()},
        )
        try:
            step.run(context)
        except NoDataError as reason:
            return Record(inputs, recorder.values_read(), no_data=str(reason))
        problems = {check.name: _problem(check, context) for _, check in checks_by_asset(step)}
        preview = _markdown(db, step.preview) if step.preview else ""
        files = {
            file.name: _stage(storage, file, staging_folder(step.name, year))
            for file in sorted(context.folder.iterdir())
        }
    facts = json.loads(json.dumps(context.facts, default=str))
    findings = list(map(asdict, context.findings))
    return Record(inputs, recorder.values_read(), files, facts, context.notes, problems, preview, findings=findings)


def _problem(check: Check, context: StepContext) -> str | None:
    if check.problem:
        return check.problem(context)
    found = (finding for finding in context.findings if finding.check == check.name and finding.severity != "note")
    return " ".join(finding.message for finding in found) or None


def _open_upstream(db: sql.Connection, storage: Storage, upstream: Mapping[str, Record]) -> dict[str, dict[str, Path]]:
    """Fetch the upstream files. Parquet files of one name, from any number of steps, become one view."""
    paths = {
        step: {name: storage.fetch(file["key"]) for name, file in record.files.items()}
        for step, record in upstream.items()
        if not record.no_data
    }
    views = defaultdict(list)
    for files in paths.values():
        for name, path in files.items():
            if name.endswith(".parquet"):
                views[name.removesuffix(".parquet")].append(path)
    for view, parts in views.items():
        sql.view_files(db, view, parts)
    return paths


def _stage(storage: Storage, file: Path, folder: str) -> StagedFile:
    sha256 = file_hash(file)
    staged = StagedFile(
        key=f"{folder}/{sha256[:16]}-{file.name}",
        sha256=sha256,
        bytes=file.stat().st_size,
        rows=pq.read_metadata(file).num_rows if file.suffix == ".parquet" else None,
    )
    storage.put(file, staged["key"])
    return staged


def _markdown(db: sql.Connection, query: str) -> str:
    result = db.sql(query).limit(_PREVIEW_ROWS)
    rows = [result.columns, ["---"] * len(result.columns), *(map(_cell, row) for row in result.fetchall())]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, int) and not isinstance(value, bool):
        return f"{value:,}"
    # As code, so that a user's text cannot become a link or an image.
    return "" if value is None else "`" + " ".join(str(value).replace("`", "'").replace("|", "/").split()) + "`"
