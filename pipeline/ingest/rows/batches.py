"""One pass over an opened file: its rows in batches, each made canonical on a thread."""

from collections.abc import Callable, Iterator

import numpy as np
import pyarrow.compute as pc

from pipeline import sql
from pipeline.ingest.formats.source import Source
from pipeline.ingest.layouts.matching import Match
from pipeline.ingest.rows.cells import Cells
from pipeline.ingest.rows.claim_codes import diagnosis_rows, procedure_rows
from pipeline.ingest.rows.claims import claim_rows
from pipeline.ingest.rows.columns import is_blank, truth
from pipeline.ingest.rows.people import hospice_rows, patient_rows
from pipeline.ingest.rows.readers import Readers
from pipeline.ingest.rows.results import result_rows
from pipeline.ingest.rows.schemas import Part
from pipeline.ingest.rows.tally import Tally
from pipeline.threads import map_ahead

BATCH_ROWS = 122_880
_BUILDERS: dict[str, Callable[[Cells], Iterator[Part]]] = {
    "claims": claim_rows,
    "patients": patient_rows,
    "hospice": hospice_rows,
    "diagnoses": diagnosis_rows,
    "procedures": procedure_rows,
    "clinical": result_rows,
}


def parsed_batches(
    db: sql.Connection, source: Source, match: Match, readers: Readers
) -> Iterator[tuple[list[Part], Tally]]:
    """In the file's order."""
    positions = sorted({position for places in match.places.values() for _, position in places})
    query = f"SELECT line_shift, {', '.join(f'c{position}' for position in positions)} FROM ({source.relation})"
    db.execute("SET preserve_insertion_order = true")

    def batches() -> Iterator[Cells]:
        rows = 0
        for batch in db.sql(query).to_arrow_reader(BATCH_ROWS):
            lines = np.arange(rows, rows := rows + len(batch)) + batch["line_shift"].to_numpy()
            yield Cells(batch.drop_columns("line_shift"), lines, source.header, match, readers, Tally())

    return map_ahead(_parse, batches(), sql.scalar(db, "SELECT current_setting('threads')"))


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
