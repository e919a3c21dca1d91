"""A period's clinical results, named by element and in each element's unit."""

from collections.abc import Mapping
from datetime import date

import pyarrow as pa

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.selection import CLINICAL_KINDS, Selection
from pipeline.ingest.values.numbers import USUAL_VALUES, conversion, element_named
from pipeline.notes import Count, Note
from pipeline.warehouse.workspace import Workspace

_MEANINGS = pa.schema(
    {"code": pa.string(), "unit": pa.string(), "element": pa.string(), "factor": pa.float64(), "shift": pa.float64()}
)


def clinical_sources(workspace: Workspace, first: date, last: date) -> dict[str, str]:
    return Selection.stored(workspace, first, last, CLINICAL_KINDS).sources


def open_observations(context: StepContext, first: date, last: date, loinc: Mapping[str, str]) -> None:
    """Create `raw_observations` and `possible_units`. `loinc` gives each code's element."""
    db, selection = context.db, Selection.stored(context.workspace, first, last, CLINICAL_KINDS)
    db.execute(f"CREATE TEMP VIEW parsed_clinical AS {selection.scan_of(db, context.workspace.storage, 'clinical')}")
    meanings, others = [], 0
    for code, unit, results in db.sql("SELECT code, unit, count(*) FROM parsed_clinical GROUP BY ALL").fetchall():
        named = (loinc.get(name) or element_named(name) for name in (code or "").split("|"))
        if element := next(filter(None, named), None):
            known = filter(None, (conversion(element, name) for name in (unit or "").split("|")))
            factor, shift = next(known, (None, None)) if unit else (1.0, 0.0)
            meanings.append({"code": code, "unit": unit, "element": element, "factor": factor, "shift": shift})
        else:
            others += results
    db.register("result_meanings", pa.Table.from_pylist(meanings, _MEANINGS))
    db.register("possible_units", _possible_units())
    sql.create_view(db, "raw_observations", "ingest/raw_observations")
    context.notes += selection.notes
    if others:
        context.notes.append(Note("Clinical results of other tests than the measure's 10 elements: {}.", Count(others)))


def _possible_units() -> pa.Table:
    """The element's own unit has no name here."""
    rows = [
        {"element": element, "unit": unit, "factor": factors[0], "usual_low": low, "usual_high": high}
        for element, (low, high, others) in USUAL_VALUES.items()
        for unit in (None, *others)
        if (factors := conversion(element, unit) if unit else (1.0, 0.0))
    ]
    return pa.Table.from_pylist(rows)
