"""Parsing the files under raw/claims and raw/clinical, each once."""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path

from pipeline import sql
from pipeline.engine.record import code_hash
from pipeline.errors import InputError
from pipeline.ingest.catalog import PARSED_FOLDER, ParsedFile, ParsedTable
from pipeline.ingest.formats import open_tables
from pipeline.ingest.formats.archives import unpack
from pipeline.ingest.formats.positions import Description, description_for, read_description
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.layouts.matching import LAYOUTS, CompanionFile, Match, fits, known_names, own_layouts, recognise
from pipeline.ingest.parsing import parse_table, unused_table
from pipeline.progress import log
from pipeline.warehouse.files import file_hash, file_stamp, once_each, value_hash
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import plain

WRITING = "raw"
"""The lock to hold while parsing."""
_NEAR_MISS_COLUMNS = 3
"""A sheet with so many known columns was meant to be read."""


def parse_files(workspace: Workspace) -> Iterator[ParsedFile | InputError]:
    """Each file's result, or what is wrong with it. A file that was parsed before is not opened again."""
    ignored = workspace.settings.input.ignore
    try:
        files = [*workspace.raw_files("claims"), *workspace.raw_files("clinical")]
        wanted = once_each(path for path in files if not fits(workspace.name_of(path), ignored))
        paths = {workspace.name_of(path): path for path in wanted}
        descriptions = _descriptions(paths)
    except InputError as error:
        yield error
        return
    for name, path in paths.items():
        if name not in descriptions:
            try:
                yield _parsed(workspace, name, path, description_for(name, descriptions.values()))
            except PermissionError as error:
                if error.filename != str(path):
                    raise
                yield _forbidden(name)
            except InputError as error:
                yield error


def folder_of(name: str) -> str:
    """Where a file's record and rows are stored."""
    return f"{PARSED_FOLDER}/{value_hash(name)[:16]}"


def _descriptions(paths: dict[str, Path]) -> dict[str, Description]:
    """The column-position files among `paths`."""
    try:
        return {name: found for name, path in paths.items() if (found := read_description(path, name))}
    except PermissionError as error:
        raise _forbidden(error.filename) from None


def _forbidden(name: str) -> InputError:
    return InputError(f"{name}: you may not read this file. Check its permissions.")


def _parsed(workspace: Workspace, name: str, path: Path, description: Description | None) -> ParsedFile:
    storage, record_key, stamp = workspace.storage, f"{folder_of(name)}/record.json", file_stamp(path)
    settings = workspace.settings.input
    recipe = value_hash(
        [code_hash(), settings.model_dump(exclude={"ignore", "accept"}), description and asdict(description)]
    )
    stored = storage.read_json(record_key)
    known = ParsedFile.from_json(stored) if stored and stored["recipe"] == recipe else None
    if known and not _is_usable(known, workspace):
        known = None
    if known and known.stamp == stamp:
        return known
    sha256 = file_hash(path)
    if known and known.sha256 == sha256:
        parsed = replace(known, stamp=stamp)
    else:
        parsed = _parse(workspace, ParsedFile(name, sha256, stamp, recipe, []), path, description)
    if file_stamp(path) != stamp:
        raise InputError(f"{name}: it changed while it was being read. Run again once it is in place.")
    storage.write_json(record_key, parsed.as_json())
    return parsed


def _is_usable(known: ParsedFile, workspace: Workspace) -> bool:
    """Its rows are still stored, and `[input] ignore` still leaves out the same members and sheets."""
    names = [*known.ignored, *(table.name for table in known.tables)]
    keys = [key for table in known.tables for key in table.parts.values()]
    is_stored = all(workspace.storage.size(key) is not None for key in keys)
    return is_stored and [name for name in names if _is_ignored(name, workspace)] == known.ignored


def _is_ignored(name: str, workspace: Workspace) -> bool:
    """A pattern fits a member, a sheet, or the workbook of that sheet."""
    patterns = workspace.settings.input.ignore
    return fits(name, [*patterns, *(f"{pattern}/*" for pattern in patterns if pattern.lower().endswith(".xlsx"))])


def _parse(workspace: Workspace, file: ParsedFile, path: Path, description: Description | None) -> ParsedFile:
    """Fill in what `file` holds."""
    storage, settings = workspace.storage, workspace.settings
    own = own_layouts(file.name, settings.input)
    with (
        tempfile.TemporaryDirectory(dir=storage.scratch()) as scratch,
        sql.connect(settings.engine, storage.scratch()) as db,
    ):
        opening = Opening(db, file.name, settings.input, Path(scratch), lambda cell: False)
        members = unpack(path, opening)
        inner = _descriptions(members)
        for member, content in members.items():
            if member in inner:
                continue
            if _is_ignored(member, workspace):
                file.ignored.append(member)
                continue
            layouts = own or own_layouts(member, settings.input)
            opening, packed = (
                _looking_for(layouts, replace(opening, name=member)),
                description_for(member, inner.values()),
            )
            sources = open_tables(content, opening, packed or description)
            if description and not packed and sources[0].is_fixed_width:
                file.described_by[description.name] = description.sha256
            file.ignored.extend(source.name for source in sources if _is_ignored(source.name, workspace))
            wanted = [source for source in sources if source.name not in file.ignored]
            for table in _tables(wanted, layouts, opening):
                prefix = f"{folder_of(file.name)}/{value_hash([file.sha256, file.recipe, table.name])[:16]}"
                keys = {kind: f"{prefix}-{kind}.parquet" for kind in table.parts}
                for kind, key in keys.items():
                    storage.put(Path(table.parts[kind]), key)
                file.tables.append(replace(table, parts=keys))
                log.info("Read %s: %s rows of %s", table.name, f"{table.rows:,}", table.layout)
    return file


def _looking_for(own: list[Layout], opening: Opening) -> Opening:
    known = known_names([*own, *LAYOUTS])
    return replace(opening, is_known=lambda cell: bool(known.fullmatch(plain(cell))))


def _tables(sources: list[Source], own: list[Layout], opening: Opening) -> Iterator[ParsedTable]:
    """A file's tables. Of several sheets, those that are plainly no data are passed over."""
    results = [(source, _recognised(source, own or own_layouts(source.name, opening.settings))) for source in sources]
    widths = {len(source.header) for source, result in results if not isinstance(result, InputError)}
    for source, result in sorted(results, key=lambda pair: -opening.known_columns(pair[0])):
        # A sheet as wide as a table may be the rest of it, without a header.
        is_data = opening.known_columns(source) >= _NEAR_MISS_COLUMNS or len(source.header) in widths
        if isinstance(result, InputError) and (is_data or not widths):
            raise result
    for source, result in results:
        if isinstance(result, Match):
            yield parse_table(source, result, replace(opening, name=source.name))
        else:
            note = str(result) if isinstance(result, CompanionFile) else "The sheet has no known layout."
            yield unused_table(source, note, opening)


def _recognised(source: Source, own: list[Layout]) -> Match | CompanionFile | InputError:
    try:
        return recognise(source, own)
    except (CompanionFile, InputError) as reason:
        return reason
