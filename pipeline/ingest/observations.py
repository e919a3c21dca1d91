"""A period's clinical results, named by element and in each element's unit."""

from collections.abc import Mapping
from datetime import date

import pyarrow as pa

from pipeline.ingest.selection import CLINICAL_KINDS, Selection
from pipeline.ingest.values.measurements import conversion, element_named
from pipeline.notes import Count, Note
from pipeline.warehouse import sql
from pipeline.warehouse.step import StepContext
from pipeline.warehouse.workspace import Workspace

_MEANINGS = pa.schema(
    {"code": pa.string(), "unit": pa.string(), "element": pa.string(), "factor": pa.float64(), "shift": pa.float64()}
)


def clinical_sources(workspace: Workspace, first: date, last: date) -> dict[str, str]:
    return Selection.stored(workspace, first, last, CLINICAL_KINDS).sources


def open_observations(context: StepContext, first: date, last: date, loinc: Mapping[str, str]) -> bool:
    """Create `raw_observations`. `loinc` gives each code's element. Returns whether there are clinical files."""
    db, selection = context.db, Selection.stored(context.workspace, first, last, CLINICAL_KINDS)
    context.depend_on("input")
    db.execute(f"CREATE TEMP VIEW parsed_clinical AS {selection.scan_of(db, context.workspace.storage, 'clinical')}")
    meanings, others, unitless = [], 0, 0
    for code, unit, results in db.sql("SELECT code, unit, count(*) FROM parsed_clinical GROUP BY ALL").fetchall():
        named = (loinc.get(name) or element_named(name) for name in (code or "").split("|"))
        if element := next(filter(None, named), None):
            known = filter(None, (conversion(element, name) for name in (unit or "").split("|")))
            factor, shift = next(known, (None, None)) if unit else (1.0, 0.0)
            meanings.append({"code": code, "unit": unit, "element": element, "factor": factor, "shift": shift})
            unitless += 0 if unit else results
        else:
            others += results
    db.register("result_meanings", pa.Table.from_pylist(meanings, _MEANINGS))
    sql.create_view(db, "raw_observations", "ingest/raw_observations")
    context.notes += selection.notes
    if others:
        context.notes.append(Note("Clinical results of other tests than the measure's 10 elements: {}.", Count(others)))
    if unitless:
        context.notes.append(
            Note(
                "Clinical results without a unit: {}. They are taken to be in the measure's units, except "
                "temperatures below 50 (Celsius) and percentages up to 1 (fractions).",
                Count(unitless),
            )
        )
    return bool(selection.sources)
