"""Parsing one opened table into Parquet files of canonical rows."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipeline import sql
from pipeline.ingest.catalog import ParsedTable
from pipeline.ingest.conventions import refuse_ambiguity, repair_notes, settled_conventions, with_meant_values
from pipeline.ingest.formats.source import Opening, Source
from pipeline.ingest.layouts.matching import Match, history_among
from pipeline.ingest.rows.arrays import is_blank, truth
from pipeline.ingest.rows.cells import Cells
from pipeline.ingest.rows.claims import claim_rows, diagnosis_rows, procedure_rows
from pipeline.ingest.rows.extras import EXTRA_KINDS, with_extras
from pipeline.ingest.rows.history import SETTINGS, history_rows, revenue_rows, room_rows
from pipeline.ingest.rows.patients import MONTHS, hospice_rows, patient_rows, result_rows
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.rows.schemas import SCHEMAS, Part, constant, part
from pipeline.ingest.rows.tally import Tally
from pipeline.ingest.values.reading import Conventions, Mark
from pipeline.notes import Count, Note, joined
from pipeline.progress import progress
from pipeline.settings.input import TOLERATED_REJECTS
from pipeline.threads import map_ahead

_REASONS_SHOWN = 3
_BUILDERS: dict[str, Callable[[Cells], Iterator[Part]]] = {
    "claims": claim_rows,
    "patients": patient_rows,
    "hospice": hospice_rows,
    "diagnoses": diagnosis_rows,
    "procedures": procedure_rows,
    "clinical": result_rows,
    **dict.fromkeys(("history", *SETTINGS), history_rows),
    "revenue": revenue_rows,
    "rooms": room_rows,
}


class _Pass(NamedTuple):
    """What one layout makes of a file's rows."""

    tally: Tally
    parts: dict[str, Path]
    rejects: pa.Table
    notes: list[str]


def parse_table(source: Source, match: Match, opening: Opening) -> ParsedTable:
    """The result's `parts` are files in the opening's scratch folder."""
    match, settings = _with_year(match, opening), opening.settings
    match = with_extras(match, source, settings.extra_columns)
    source = with_meant_values(source, match, settled_conventions(settings, Tally()))
    tally, parts, rejects, notes = read = _read(source, match, opening)
    if tally.passed_over and (history := history_among(source, match.layout)):
        tally, parts, rejects, notes = _with_history(read, source, history, opening)
    if len(rejects):
        parts["rejects"] = opening.new_file()
        pq.write_table(rejects, parts["rejects"], store_schema=False)
    rows = tally.rows + len(source.rejects)
    notes = [*source.notes, *notes, *_other_care_notes(tally)]
    return ParsedTable(
        source.name,
        match.layout.name,
        match.layout.kind,
        sorted(match.places),
        match.layout.is_medicare,
        "hospice" in match.layout.selections,
        rows,
        len(rejects),
        tally.passed_over,
        {what: dict(sorted(months.items())) for what, months in tally.by_month.items()},
        sorted(tally.data_sources),
        notes if rows else [*notes, "It has a header and no rows."],
        {kind: str(path) for kind, path in parts.items()},
        {kind: pq.read_metadata(path).num_rows for kind, path in parts.items()},
        is_cut=source.is_cut,
        header=list(source.header) if settings.extra_columns and match.layout.kind in EXTRA_KINDS else [],
    )


def _read(source: Source, match: Match, opening: Opening, date_order: Tally | None = None) -> _Pass:
    """`date_order` holds what other rows of the file show of the order of day and month."""
    settings = opening.settings
    guess = settled_conventions(settings, date_order or Tally())
    tally, parts = _write_parts(source, match, guess, opening)
    tally.add(date_order or Tally())
    refuse_ambiguity(opening, tally, source.is_sas or match.layout.has_sas_dates)
    if (conventions := settled_conventions(settings, tally)) != guess:
        tally, parts = _write_parts(source, match, conventions, opening)
    rejects = pq.read_table(parts.pop("rejects")) if "rejects" in parts else SCHEMAS["rejects"].empty_table()
    notes = repair_notes(settings, tally)
    if len(rejects):
        rows = tally.rows + len(source.rejects)
        judged = rows - tally.passed_over
        summary = _rejects_in_words(rejects, judged)
        allowed = settings.max_reject_share * judged
        if len(rejects) > max(TOLERATED_REJECTS, allowed) or len(rejects) == rows > allowed:
            raise opening.error(
                f"{summary} That is more than [input] max_reject_share ({settings.max_reject_share:.0%}). "
                "Correct the file, or raise the setting."
            )
        notes.append(Note("{} See the rejects table.", summary))
    return _Pass(tally, parts, rejects, notes)


def _with_history(stays: _Pass, source: Source, match: Match, opening: Opening) -> _Pass:
    """Outpatient and carrier rows get a pass of their own, so that they decide nothing about how stays are read."""
    orders = {key: found for key, found in stays.tally.findings.items() if key[0] in (Mark.DAY_FIRST, Mark.MONTH_FIRST)}
    history = _read(replace(source, rejects=[]), match, opening, Tally(findings=orders))
    taken = history.tally.rows - history.tally.passed_over
    tally = replace(stays.tally, passed_over=stays.tally.passed_over - taken)
    tally.by_month.update(history.tally.by_month)
    rejects = [own for own in (stays.rejects, history.rejects) if len(own)]
    return _Pass(
        tally,
        stays.parts | history.parts,
        pa.concat_tables(rejects or [stays.rejects]),
        [*stays.notes, *(Note("Among outpatient and carrier claims: {}", note) for note in history.notes)],
    )


def _other_care_notes(tally: Tally) -> Iterator[str]:
    counts = {name: tally.by_month[name].total() for name in SETTINGS if tally.by_month.get(name)}
    parts = [*counts.values(), tally.passed_over, tally.rows - tally.passed_over - sum(counts.values())]
    for name, count in counts.items():
        yield Note("Read {} of {} claims, for history only.", Count(count, "row", beside=parts), name)
    if tally.passed_over:
        yield Note("Passed over {} of other care, which no measure needs.", Count(tally.passed_over, "row"))


def unused_table(source: Source, note: str, opening: Opening) -> ParsedTable:
    """The record of a table that is passed over whole."""
    with source.reading():
        rows = sql.scalar(opening.db, f"SELECT count(*) FROM ({source.relation})") + len(source.rejects)
    return ParsedTable(source.name, "not used", "other", [], False, False, rows, 0, rows, {}, [], [note], {}, {})


def _with_year(match: Match, opening: Opening) -> Match:
    """An enrolment file without a year column is of the year in its name."""
    for name in ("part_a_months", "part_b_months", "hmo_months"):
        if absent := name in match.places and set(MONTHS) - {month for month, _ in match.places[name]}:
            column = match.layout.columns[name].split("|")[0]
            raise opening.error(f"the monthly columns {column} lack month {min(absent)}. Export all 12, or none.")
    if not match.is_yearly or "year" in match.places:
        return match
    for name in reversed(PurePosixPath(opening.name).parts):
        if len(years := set(re.findall(r"(?<!\d)(?:199\d|20\d\d)(?!\d)", name))) == 1:
            return replace(match, layout=replace(match.layout, constants={"year": years.pop()}))
    raise opening.error(
        "it counts a year's months of enrolment, but neither a column nor its name gives the year. "
        "Put the year in the file's name."
    )


def _write_parts(
    source: Source, match: Match, conventions: Conventions, opening: Opening
) -> tuple[Tally, dict[str, Path]]:
    readers = Readers(match.layout, conventions, opening.settings.hospital_id_width)
    total, paths, writers = Tally(), {}, {}
    with ExitStack() as stack:

        def write(kind: str, table: pa.Table) -> None:
            if not len(table):
                return
            if kind not in writers:
                paths[kind] = opening.new_file()
                writers[kind] = stack.enter_context(_writer(paths[kind], SCHEMAS[kind]))
            if "source_file" in table.column_names:
                table = table.set_column(0, "source_file", constant(source.name, len(table)))
            writers[kind].write_table(table)

        if source.rejects:
            write(*_malformed_rows(source))
        for parts, tally in progress(parsed_batches(opening.db, source, match, readers), source.name):
            total.add(tally)
            for kind, table in parts:
                write(kind, table)
    return total, paths


def _writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
    """Identifiers and times are too varied for a dictionary, and few columns are ever filtered on."""
    varied = ("claim_id", "patient_id", "source_row", "observed_at", "admitted_at")
    leaves = [f"{column.name}.list.element" if pa.types.is_list(column.type) else column.name for column in schema]
    leaves += ["extra.key_value.key", "extra.key_value.value"]
    return pq.ParquetWriter(
        path,
        schema,
        store_schema=False,
        use_dictionary=[name for name in leaves if name not in varied],
        write_statistics=["claim_id", "discharge_date", "observed_at", "year", "start_date", "service_date"],
    )


def _malformed_rows(source: Source) -> Part:
    lines = np.array([line for line, _ in source.rejects])
    reasons = pa.array([f"the row {reason}" for _, reason in source.rejects], pa.string()).dictionary_encode()
    return part("rejects", {"source_row": lines, "reason": reasons}, np.ones(len(lines), bool))


def _rejects_in_words(rejects: pa.Table, rows: int) -> Note:
    found = rejects.group_by("reason").aggregate([("source_row", "min"), ("source_row", "count")]).to_pylist()
    found.sort(key=lambda row: (-row["source_row_count"], row["source_row_min"]))
    usable = rows - len(rejects)
    reasons: list[str] = [
        Note(
            "{} ({}, first on line {})",
            row["reason"],
            Count(row["source_row_count"], beside=[usable]),
            str(row["source_row_min"]),
        )
        for row in found
    ]
    return Note(
        "{} of {} cannot be used: {}.",
        Count(len(rejects), of=rows, beside=[row["source_row_count"] for row in found]),
        Count(rows, "row"),
        joined("; ", [*reasons[:_REASONS_SHOWN], *(["and others"] if reasons[_REASONS_SHOWN:] else [])]),
    )


def parsed_batches(
    db: sql.Connection, source: Source, match: Match, readers: Readers
) -> Iterator[tuple[list[Part], Tally]]:
    """One pass over the file, in its order. Each batch is made canonical on a thread."""
    positions = sorted({position for places in match.places.values() for _, position in places})

    def batches() -> Iterator[Cells]:
        rows = 0
        for batch, shifts in source.batches(db, [f"c{position}" for position in positions]):
            lines = np.arange(rows, rows := rows + len(batch)) + shifts
            yield Cells(batch, lines, source.header, match, readers, Tally())

    return map_ahead(_parse, batches(), sql.threads(db))


def _parse(cells: Cells) -> tuple[list[Part], Tally]:
    cells, layout = cells.where(_is_data(cells)), cells.match.layout
    cells.tally.rows = cells.tally.passed_over = len(cells)
    parts: list[Part] = []
    for kind, patterns in (layout.selections or {layout.kind: {}}).items():
        is_selected = np.ones(len(cells), bool)
        for name, pattern in patterns.items():
            fits = pc.match_substring_regex(cells.raw(name)[0], rf'^[\s="]*({pattern})(\.0)?[\s"]*$', ignore_case=True)
            is_selected &= truth(fits)
        if is_selected.any():
            cells.tally.passed_over -= int(is_selected.sum())
            parts += _BUILDERS[kind](cells.where(is_selected))
    return parts, cells.tally


def _is_data(cells: Cells) -> np.ndarray:
    """False for empty rows, and for the header where joined files repeat it."""
    batch = cells.batch
    is_empty, is_header = np.ones((2, len(cells)), bool)
    for name, text in zip(batch.column_names, batch.columns, strict=True):
        if is_empty.any():
            is_empty &= is_blank(text) | truth(pc.ascii_is_space(text))
        if is_header.any():
            is_header &= truth(pc.ends_with(text, cells.header[int(name[1:])]))
    return ~(is_empty | is_header)
