"""Parsing the files under raw/claims and raw/clinical, each once."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from pathlib import Path

from pipeline import sql
from pipeline.engine.record import (
    READING_KEYS,
    Record,
    StoredFile,
    code_hash,
    read_record,
    setting_values,
    write_record,
)
from pipeline.errors import InputError
from pipeline.ingest.catalog import PARSED_FOLDER, ParsedFile, ParsedTable
from pipeline.ingest.formats import open_tables
from pipeline.ingest.formats.fixed_width import Description, description_for, read_description
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.formats.unpacking import unpack
from pipeline.ingest.layouts.layout import Layout
from pipeline.ingest.layouts.matching import CompanionFile, Match, fits, name_test, own_layouts, recognise
from pipeline.ingest.parsing import parse_table, unused_table
from pipeline.progress import log
from pipeline.warehouse.files import file_hash, file_stamp, once_each, value_hash
from pipeline.warehouse.workspace import Workspace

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
    hasher = ThreadPoolExecutor(1)  # Hashes the next files while one is parsed.
    try:
        looks = {name: hasher.submit(_look, workspace, name, paths[name]) for name in paths if name not in descriptions}
        for name, look in looks.items():
            try:
                yield _parsed(workspace, *look.result(), paths[name], description_for(name, descriptions.values()))
            except PermissionError as error:
                if error.filename != str(paths[name]):
                    raise
                yield _forbidden(name)
            except InputError as error:
                yield error
    finally:
        hasher.shutdown(wait=False, cancel_futures=True)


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


def _look(workspace: Workspace, name: str, path: Path) -> tuple[ParsedFile, Record | None]:
    """The file as it is now, without its tables, and the record of its last parsing."""
    stamp, record = file_stamp(path), read_record(workspace.storage, folder_of(name))
    sha256 = record.results["sha256"] if record and record.results["stamp"] == stamp else file_hash(path)
    return ParsedFile(name, sha256, stamp, "", []), record


def _parsed(
    workspace: Workspace, file: ParsedFile, record: Record | None, path: Path, description: Description | None
) -> ParsedFile:
    known = record and ParsedFile.from_json(record.results)
    inputs = {"sha256": file.sha256, "description": value_hash(description and asdict(description))}
    if record and known and record.is_fresh(workspace, inputs | _ignored_in(known, workspace)):
        if known.stamp == file.stamp:
            return known
        parsed = replace(known, stamp=file.stamp)
    else:
        record = Record(code_hash(), inputs, setting_values(workspace.settings, READING_KEYS))
        parsed = _parse(workspace, replace(file, recipe=value_hash(asdict(record))), record, path, description)
        record.inputs.update(_ignored_in(parsed, workspace))
    if file_stamp(path) != file.stamp:
        raise InputError(f"{file.name}: it changed while it was being read. Run again once it is in place.")
    write_record(workspace.storage, folder_of(file.name), replace(record, results=parsed.as_json()))
    return parsed


def _ignored_in(file: ParsedFile, workspace: Workspace) -> dict[str, list[str]]:
    """`[input] ignore` matters only as far as it leaves out members and sheets."""
    names = [*file.ignored, *(table.name for table in file.tables)]
    return {"ignored": [name for name in names if _is_ignored(name, workspace)]}


def _is_ignored(name: str, workspace: Workspace) -> bool:
    """A pattern fits a member, a sheet, or the workbook of that sheet."""
    patterns = workspace.settings.input.ignore
    return fits(name, [*patterns, *(f"{pattern}/*" for pattern in patterns if pattern.lower().endswith(".xlsx"))])


def _parse(
    workspace: Workspace, file: ParsedFile, record: Record, path: Path, description: Description | None
) -> ParsedFile:
    """Fill in what `file` holds, and the record's files."""
    storage, settings = workspace.storage, workspace.settings
    own = own_layouts(file.name, settings.input)
    with storage.scratch() as scratch, sql.connect(settings.engine, scratch) as db:
        opening = Opening(db, file.name, settings.input, scratch, lambda cell: False)
        members = unpack(path, opening)
        inner = _descriptions(members)
        for member, content in members.items():
            if member in inner:
                continue
            if _is_ignored(member, workspace):
                file.ignored.append(member)
                continue
            layouts = own or own_layouts(member, settings.input)
            opening = replace(opening, name=member, is_known=name_test(layouts))
            packed = description_for(member, inner.values())
            sources = open_tables(content, opening, packed or description)
            if description and not packed and sources[0].is_fixed_width:
                file.described_by[description.name] = description.sha256
            file.ignored.extend(source.name for source in sources if _is_ignored(source.name, workspace))
            wanted = [source for source in sources if source.name not in file.ignored]
            for table in _tables(wanted, layouts, opening):
                prefix = f"{folder_of(file.name)}/{value_hash([file.sha256, file.recipe, table.name])[:16]}"
                keys = {kind: f"{prefix}-{kind}.parquet" for kind in table.parts}
                hashes = {kind: file_hash(Path(part)) for kind, part in table.parts.items()}
                for kind, key in keys.items():
                    part = Path(table.parts[kind])
                    record.files[key] = StoredFile(key=key, bytes=part.stat().st_size, sha256=hashes[kind], rows=None)
                    storage.put(part, key)
                file.tables.append(replace(table, parts=keys, hashes=hashes))
                log.info("Read %s: %s rows of %s", table.name, f"{table.rows:,}", table.layout)
    return file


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
