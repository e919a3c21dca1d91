"""Parsing the files under raw/claims and raw/clinical, each once."""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from pipeline.errors import InputError
from pipeline.ingest.catalog import PARSED_FOLDER, ParsedFile, ParsedTable
from pipeline.ingest.formats import open_source
from pipeline.ingest.formats.archives import unpack
from pipeline.ingest.formats.fixed_width import Positions, description_for, read_positions
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.layouts.matching import LAYOUTS, fits, known_names, own_layouts, recognise
from pipeline.ingest.parsing import parse_table
from pipeline.progress import log
from pipeline.warehouse import sql
from pipeline.warehouse.files import file_hash, file_stamp, value_hash
from pipeline.warehouse.fingerprint import code_hash
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import plain

WRITING = "raw"
"""The lock to hold while parsing."""


def parse_files(workspace: Workspace) -> Iterator[ParsedFile | InputError]:
    """Each file's result, or what is wrong with it. A file that was parsed before is not opened again."""
    ignored = workspace.settings.input.ignore
    files = [*workspace.raw_files("claims"), *workspace.raw_files("clinical")]
    named = {workspace.name_of(path): path for path in files}
    paths = {name: path for name, path in named.items() if not fits(name, ignored)}
    descriptions = _descriptions(paths)
    for name, path in paths.items():
        if name not in descriptions:
            try:
                yield _parsed(workspace, name, path, descriptions)
            except InputError as error:
                yield error


def folder_of(name: str) -> str:
    """Where a file's record and rows are stored."""
    return f"{PARSED_FOLDER}/{value_hash(name)[:16]}"


def _descriptions(paths: dict[str, Path]) -> dict[str, Positions]:
    """The column-position files among `paths`."""
    try:
        found = {name: read_positions(path, name) for name, path in paths.items()}
    except PermissionError as error:
        raise InputError(f"{error.filename}: you may not read this file. Check its permissions.") from None
    return {name: positions for name, positions in found.items() if positions is not None}


def _parsed(workspace: Workspace, name: str, path: Path, descriptions: dict[str, Positions]) -> ParsedFile:
    storage, record_key, stamp = workspace.storage, f"{folder_of(name)}/record.json", file_stamp(path)
    positions = descriptions.get(description_for(name, descriptions) or "")
    recipe = value_hash([code_hash(), workspace.settings.input.model_dump(exclude={"ignore"}), positions])
    stored = storage.read_json(record_key)
    known = ParsedFile.from_json(stored) if stored and stored["recipe"] == recipe else None
    if known and any(storage.size(key) is None for table in known.tables for key in table.parts.values()):
        known = None
    if known and known.stamp == stamp:
        return known
    sha256 = file_hash(path)
    if known and known.sha256 == sha256:
        parsed = replace(known, stamp=stamp)
    else:
        prefix = f"{folder_of(name)}/{value_hash([sha256, recipe])[:16]}"
        parsed = ParsedFile(name, sha256, stamp, recipe, _parse(workspace, name, path, descriptions, prefix))
    if file_stamp(path) != stamp:
        raise InputError(f"{name}: it changed while it was being read. Run again once it is in place.")
    storage.write_json(record_key, asdict(parsed))
    return parsed


def _parse(
    workspace: Workspace, name: str, path: Path, descriptions: dict[str, Positions], prefix: str
) -> list[ParsedTable]:
    storage, settings = workspace.storage, workspace.settings
    own = own_layouts(name, settings.input)
    known = known_names([*own, *LAYOUTS])
    tables: list[ParsedTable] = []
    with (
        tempfile.TemporaryDirectory(dir=storage.scratch()) as scratch,
        sql.connect(settings.engine, storage.scratch()) as db,
    ):
        opening = Opening(db, name, settings.input, Path(scratch), lambda cell: bool(known.fullmatch(plain(cell))))
        members = unpack(path, opening)
        inner = _descriptions(members)
        for member, file in members.items():
            if member in inner or fits(member, settings.input.ignore):
                continue
            described = inner.get(description_for(member, inner) or "") or descriptions.get(
                description_for(name, descriptions) or ""
            )
            source = open_source(file, replace(opening, name=member), described)
            match = recognise(source, own or own_layouts(member, settings.input))
            table = parse_table(source, match, replace(opening, name=member))
            keys = {kind: f"{prefix}-{len(tables)}-{kind}.parquet" for kind in table.parts}
            for kind, key in keys.items():
                storage.put(Path(table.parts[kind]), key)
            tables.append(replace(table, parts=keys))
            log.info("Read %s: %s rows of %s", member, f"{table.rows:,}", table.layout)
    return tables
