"""A period's claims, patients, enrolment and hospice care, as the views of `tables/raw.py`."""

from datetime import date

from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.support import Support
from pipeline.warehouse import sql
from pipeline.warehouse.step import StepContext
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted


def claim_sources(workspace: Workspace, first: date, last: date) -> dict[str, str]:
    return Selection.stored(workspace, first, last, CLAIM_KINDS).sources


def open_claims(context: StepContext, first: date, last: date) -> Support:
    """Create `raw_claims`, `raw_patients`, `raw_enrolment` and `raw_hospice`, and note repairs and conflicts."""
    db, selection = context.db, Selection.stored(context.workspace, first, last, CLAIM_KINDS)
    context.depend_on("input")
    support = Support.of(selection)
    # DuckDB takes these views for a twentieth of their size, and would hold every claim in a hash table.
    # So joins run as written: put the claims on the left.
    db.execute("SET disabled_optimizers = 'join_order,build_side_probe_side'")
    sql.set_variables(db, window_start=first, window_end=last)
    has_sources = len({name for table in selection.all_tables for name in table.data_sources}) > 1
    for kind in CLAIM_KINDS:
        query = selection.scan_of(db, context.workspace.storage, kind)
        db.execute(f"CREATE TEMP VIEW parsed_{kind} AS {_with_source(query, kind) if has_sources else query}")
    if selection.tables["diagnoses"] or selection.tables["procedures"]:
        sql.create_table(db, "claim_rows", "ingest/coded_claim_rows")
    else:
        db.execute("CREATE TEMP VIEW claim_rows AS FROM parsed_claims")
    sql.create_table(db, "repeated_rows", "ingest/repeated_rows")
    sql.create_table(db, "folded_claims", "ingest/folded_claims")
    for view in ("raw_claims", "raw_patients", "raw_enrolment", "raw_hospice"):
        sql.create_view(db, view, f"ingest/{view}")
    context.notes += selection.notes
    if has_sources:
        context.notes.append("There are several data sources, so identifiers read SOURCE:ID.")
    if conflicts := sql.scalar(db, "SELECT count(DISTINCT claim_id) FROM repeated_rows WHERE is_conflicting"):
        context.notes.append(
            f"{counted(conflicts, 'claim')} came more than once with different contents. Of each, the usable row "
            "with the latest discharge and then the most codes was kept."
        )
    return support


def _with_source(query: str, kind: str) -> str:
    """Identifiers are unique only within their data source."""
    names = {"claims": ["patient_id", "claim_id"], "patients": ["patient_id"], "hospice": ["patient_id"]}
    changes = ", ".join(f"concat(data_source, ':') || {name} AS {name}" for name in names.get(kind, []))
    return f"SELECT * REPLACE ({changes}) FROM ({query})" if changes else query
