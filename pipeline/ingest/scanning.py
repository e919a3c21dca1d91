"""Bringing the parsed files, the catalog and the tables about them up to date with the raw folders."""

from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from pipeline import schema, sql
from pipeline.errors import InputError
from pipeline.ingest.catalog import (
    CATALOG_KEY,
    PARSED_FOLDER,
    RETIRED_KEY,
    ParsedFile,
    as_json,
    read_catalog,
    read_retired,
)
from pipeline.ingest.files import WRITING, folder_of, parse_files
from pipeline.ingest.identity import IDENTITIES_KEY, store_identities
from pipeline.ingest.layouts.layout import mapped_layout
from pipeline.ingest.layouts.matching import LAYOUTS, fits
from pipeline.ingest.rows.extras import EXTRA_FIELD, EXTRA_KINDS
from pipeline.ingest.tables import RAW_FILES, REJECTS
from pipeline.settings.input import InputSettings
from pipeline.warehouse import derived, published
from pipeline.warehouse.files import file_hash
from pipeline.warehouse.published import Manifest, unpartitioned_key
from pipeline.warehouse.simulated import (
    CLAIM_ID,
    HOSPITALS,
    PATIENT_ID,
    has_signature,
    is_simulated_model,
    recorded_hashes,
)
from pipeline.warehouse.swaps import finish_interrupted_swaps
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import suggestion

_LISTED_KEY = f"{PARSED_FOLDER}/listed.json"
_ROWS_SAMPLED = 1000


def scan(workspace: Workspace) -> list[ParsedFile]:
    """Writes nothing if nothing has changed. While any file cannot be read, the last good catalog stays.

    Once a year is published, `raw_files` and `rejects` are left to `write_file_tables`.
    """
    storage = workspace.storage
    finish_interrupted_swaps(workspace)
    with workspace.writing(WRITING):
        results = list(parse_files(workspace))
        if problems := [str(result) for result in results if isinstance(result, InputError)]:
            raise InputError("\n".join(dict.fromkeys(problems)))
        files = [result for result in results if isinstance(result, ParsedFile)]
        refuse_idle_mappings(workspace.settings.input, files)
        _refuse_absent_extras(workspace.settings.input, files)
        manifests = published.manifests(workspace, skip_damaged=True)
        _refuse_mixture(workspace, files, manifests)
        store_identities(workspace)
        if read_catalog(storage) != files or storage.size(CATALOG_KEY) is None:
            retired = _still_cited([*read_retired(storage), *read_catalog(storage)], files, manifests)
            storage.write_json(RETIRED_KEY, as_json(retired))
            storage.write_json(CATALOG_KEY, as_json(files))
            wanted = {CATALOG_KEY, RETIRED_KEY, IDENTITIES_KEY, _LISTED_KEY}
            wanted |= {f"{folder_of(file.name)}/record.json" for file in files}
            wanted |= {key for file in files for table in file.tables for key in table.parts.values()}
            wanted |= {table.parts.get("rejects", "") for file in retired for table in file.tables}
            for key in set(storage.keys(PARSED_FOLDER)) - wanted:
                storage.delete(key)
        if not manifests:
            _write_tables(workspace, files)
    return files


def write_file_tables(workspace: Workspace) -> None:
    """Bring `raw_files` and `rejects` up to date: today's files, and those that published years were made from."""
    with workspace.writing(WRITING):
        files = read_catalog(workspace.storage)
        manifests = published.manifests(workspace, skip_damaged=True)
        retired = _still_cited(read_retired(workspace.storage), files, manifests)
        _write_tables(workspace, [*files, *retired])


def _still_cited(earlier: list[ParsedFile], today: list[ParsedFile], manifests: list[Manifest]) -> list[ParsedFile]:
    cited = {pair for manifest in manifests for pair in manifest["inputs"].items()}
    cited -= {(file.name, file.sha256) for file in today}
    return list({(file.name, file.sha256): file for file in earlier if (file.name, file.sha256) in cited}.values())


def _refuse_mixture(workspace: Workspace, files: list[ParsedFile], manifests: list[Manifest]) -> None:
    """Real claims never lie beside simulated files, results or models. A simulation's converted rows are not real."""
    root, known = workspace.root, recorded_hashes(workspace.root)
    simulated = [file.name for file in files if file.sha256 in known or has_signature(root / file.name)]
    real = {file.name for file in files}.difference(simulated)
    others = [table for file in files if file.name in real for table in file.tables]
    if not (claims := [table for table in others if table.stored_rows.get("claims")]):
        return
    simulated += [HOSPITALS] * ((root / HOSPITALS).is_file() and file_hash(root / HOSPITALS) in known)
    if (model := workspace.settings.reference_model) and is_simulated_model(root / model):
        simulated.append(f"the saved model {model}")
    simulated += [
        f"the published {manifest['subject']} year {manifest['year']}"
        for manifest in manifests
        if manifest["subject"] != "population" and published.is_simulated(workspace, manifest)
    ]
    for table in claims if simulated else ():
        with pq.ParquetFile(table.fetch(workspace.storage, "claims")) as part:
            rows = next(part.iter_batches(_ROWS_SAMPLED, columns=["patient_id", "claim_id"])).to_pandas().astype("str")
        if (rows["patient_id"].str.fullmatch(PATIENT_ID) | rows["claim_id"].str.fullmatch(CLAIM_ID)).mean() < 0.5:
            raise InputError(
                f"{table.name}: these claims are not the simulator's, but {simulated[0]} is simulated, and the two "
                "are never mixed. Give your own files a folder of their own, with `rsmr init --data DIR`."
            )


def refuse_idle_mappings(settings: InputSettings, files: list[ParsedFile]) -> None:
    """A mapping with a misspelt column fits no file, and a built-in layout must not quietly read its files instead."""
    tables, built_in = [table for file in files for table in file.tables], {layout.name for layout in LAYOUTS}
    for number, mapping in enumerate(settings.mappings, 1):
        if mapped_layout(mapping, number).name in {table.layout for table in tables}:
            continue
        for table in tables:
            if table.kind == mapping.kind and table.layout in built_in and fits(table.name, [mapping.files]):
                raise InputError(
                    f"rsmr.toml, [[input.mappings]] number {number}: no file has all of its columns, so it has no "
                    f"effect, and {table.name} would be read as {table.layout}. Correct its columns or its `files`, "
                    "or remove it."
                )


def _refuse_absent_extras(settings: InputSettings, files: list[ParsedFile]) -> None:
    tables = [table for file in files for table in file.tables if table.kind in EXTRA_KINDS]
    for name in settings.extra_columns if tables else ():
        if not any(EXTRA_FIELD + name in table.fields for table in tables):
            columns = sorted({column for table in tables for column in table.header})
            remedy = suggestion(name, columns, "Correct the name, or remove it.")
            raise InputError(f"rsmr.toml, [input] extra_columns: no claims or enrolment file has {name}. {remedy}")


def _write_tables(workspace: Workspace, files: list[ParsedFile]) -> None:
    storage, listed = workspace.storage, [[file.name, file.sha256, file.recipe, file.ignored] for file in files]
    has_tables = all(derived.is_whole(storage, unpartitioned_key(table.name)) for table in (RAW_FILES, REJECTS))
    if has_tables and storage.intact_json(_LISTED_KEY) == listed:
        return
    rows: list[dict[str, Any]] = [
        vars(table)
        | dict(zip(("first_month", "last_month"), table.span or (None, None), strict=True))
        | {"source_file": table.name, "sha256": file.sha256, "notes": "\n".join(table.notes)}
        for file in files
        for table in file.tables
    ]
    rejecting = [(file, table) for file in files for table in file.tables if "rejects" in table.parts]
    rejects = {table.fetch(storage, "rejects"): file.sha256 for file, table in rejecting}
    with storage.scratch() as folder, sql.connect(workspace.settings.engine, folder) as db:
        schema.write_frame(RAW_FILES, pd.DataFrame(rows, columns=RAW_FILES.names), folder / RAW_FILES.name)
        query = f"SELECT *, $hashes[file_index::BIGINT + 1] AS sha256 FROM {sql.parquet_scan(list(rejects))}"
        query = query if rejects else schema.empty_query(REJECTS)
        schema.write_query(db, REJECTS, query, folder / REJECTS.name, hashes=list(rejects.values()))
        for table in (RAW_FILES, REJECTS):
            derived.store(storage, folder / table.name, unpartitioned_key(table.name))
    storage.write_json(_LISTED_KEY, listed)
