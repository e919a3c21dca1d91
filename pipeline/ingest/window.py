"""A period's claims, patients, enrolment, hospice care and history, as the views of `tables.py`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.catalog import ParsedFile, ParsedTable, read_catalog
from pipeline.ingest.identity import Identities, as_reported
from pipeline.ingest.layouts.matching import fits
from pipeline.ingest.rows.extras import EXTRA_FIELD
from pipeline.ingest.selection import CLAIM_KINDS, HISTORY_KINDS, Selection
from pipeline.ingest.support import HistorySupport, Support
from pipeline.ingest.values.codes import IN_BOTH_VERSIONS
from pipeline.notes import Count, Note, joined
from pipeline.warehouse.workspace import Workspace

_VERSION_FIELDS = {"claim_group", "processed_date", "frequency_code", "is_final_action"}
# How far beyond a period a file is searched for versions that move a claim out of it.
_MARGIN = timedelta(days=31)


def claim_sources(workspace: Workspace, first: date, last: date) -> dict[str, str]:
    files = read_catalog(workspace.storage)
    selection = Selection.of(files, first, last, CLAIM_KINDS)
    sources = _with_later_versions(selection, files, workspace.settings.input.corrections).sources
    return sources and sources | Identities.stored(workspace.storage).sources(first - _MARGIN, last + _MARGIN)


def open_claims(context: StepContext, first: date, last: date) -> Support:
    """Create `raw_claims`, `raw_patients`, `raw_enrolment`, `raw_hospice` and `raw_rooms`, and note conflicts."""
    db, files = context.db, read_catalog(context.workspace.storage)
    selection = Selection.of(files, first, last, CLAIM_KINDS)
    support = Support.of(selection)
    _prepare(db)
    sql.set_variables(db, window_start=first, window_end=last)
    context.notes += selection.notes
    corrections = context.settings.input.corrections
    _open_parsed(context, _with_later_versions(selection, files, corrections))
    for table in ("repeated_claims", "repeated_rows", "folded_claims", "claim_versions", "version_choices"):
        sql.create_table(db, table, f"ingest/{table}")
    db.execute("DROP TABLE repeated_claims; DROP TABLE claim_versions")
    sql.create_table(db, "enrolment_extras", "ingest/enrolment_extras")
    for view in ("raw_claims", "raw_patients", "raw_enrolment", "raw_hospice", "raw_rooms"):
        sql.create_view(db, view, f"ingest/{view}")
    names = [table.name for file in files for table in file.tables]
    context.notes += [
        Note("[input] corrections: no file's name fits {}.", pattern)
        for pattern in corrections
        if not any(fits(name, [pattern]) for name in names)
    ]
    context.notes += _version_notes(db)
    if disputed := sql.scalar(db, "SELECT count(*) FROM enrolment_extras WHERE is_disputed"):
        told = "Patients' years whose rows disagree on an extra column, which is left blank: {}."
        context.notes.append(Note(told, Count(disputed)))
    if corrected := sql.row(db, "ingest/corrected_icd_versions")[0]:
        context.notes.append(
            Note(
                "Claims read in the ICD version that their codes show, against their date or label: {}.",
                Count(corrected),
            )
        )
    return support


def history_sources(workspace: Workspace, first: date, last: date) -> dict[str, str]:
    return Selection.stored(workspace, first, last, HISTORY_KINDS).sources


def open_history(context: StepContext, first: date, last: date) -> HistorySupport:
    """Create `raw_history`. Its patients are named as `open_claims` names them for the same days."""
    db, storage, corrections = context.db, context.workspace.storage, context.settings.input.corrections
    files = read_catalog(storage)
    selection = Selection.of(files, first, last, HISTORY_KINDS)
    sources = _data_sources(_with_later_versions(Selection.of(files, first, last, CLAIM_KINDS), files, corrections))
    support = HistorySupport.of(selection)
    has_revenue_file = support.has_emergency_visits and bool(selection.tables["revenue"])
    sql.set_variables(db, history_start=first, history_end=last, has_revenue_file=has_revenue_file)
    _prepare(db)
    tables = [table for table in selection.tables["history"] if "history" in table.parts]
    queries = {kind: selection.scan_of(db, storage, kind) for kind in HISTORY_KINDS}
    queries["history"] = _with_file_facts(queries["history"], "history", tables, corrections)
    queries["history"] = as_reported(db, storage, queries["history"], "coalesce(through_date, service_date)")
    if len(sources) > 1:
        queries = {kind: _with_source(query, kind) for kind, query in queries.items()}
    elif sources:  # The stays' identifiers are bare, and another source's patient is none of theirs.
        own = f"if(data_source <> {sql.literal(min(sources))}, data_source || ':', '') || patient_id AS patient_id"
        queries["history"] = f"SELECT * REPLACE ({own}) FROM ({queries['history']})"
    for kind, query in queries.items():
        db.execute(f"CREATE TEMP VIEW parsed_{kind} AS {query}")
    for table in ("history_amendments", "history_denials"):
        sql.create_table(db, table, f"ingest/{table}")
    sql.create_view(db, "history_rows", "ingest/history_rows")
    sql.create_table(db, "emergency_claims", "ingest/emergency_claims")
    sql.create_view(db, "raw_history", "ingest/raw_history")
    context.notes += selection.notes
    left_out = db.sql("SELECT set_aside, count(*) FROM history_rows WHERE set_aside IS NOT NULL GROUP BY 1 ORDER BY 1")
    if counts := [Note("{} {}", Count(count), reason) for reason, count in left_out.fetchall()]:
        context.notes.append(Note("Rows of outpatient and carrier claims that do not count: {}.", joined(", ", counts)))
    return support


def _prepare(db: sql.Connection) -> None:
    sql.join_as_written(db)
    db.execute(sql.query_text("ingest/macros"))


def _data_sources(selection: Selection) -> set[str]:
    return {name for table in selection.all_tables for name in table.data_sources}


def _with_later_versions(selection: Selection, files: Sequence[ParsedFile], corrections: Sequence[str]) -> Selection:
    """Add the files that hold nothing of the period, but may move a claim out of it or take back a death."""
    near = Selection.of(files, selection.first - _MARGIN, selection.last + _MARGIN, CLAIM_KINDS).tables["claims"]
    names = {table.name for table in near if _VERSION_FIELDS.intersection(table.fields)}
    names |= {table.name for file in files for table in file.tables if fits(table.name, corrections)}
    everything = [table for file in files for table in file.tables]
    tables = {}
    for kind, chosen in selection.tables.items():
        others = names - {table.name for table in chosen}
        tables[kind] = chosen + [table for table in everything if table.name in others and kind in table.parts]
    used = {table.name for chosen in tables.values() for table in chosen}
    holders = [file for file in files if any(table.name in used for table in file.tables)]
    sources = Selection.of(holders, date.min, date.max, CLAIM_KINDS).sources
    return replace(selection, tables=tables, sources={file.name: file.sha256 for file in holders} | sources)


def _open_parsed(context: StepContext, selection: Selection) -> None:
    """Create `parsed_<kind>` for each kind of row, `deaths` and `claim_rows`."""
    db = context.db
    has_sources = len(_data_sources(selection)) > 1
    for kind in CLAIM_KINDS:
        query = selection.scan_of(db, context.workspace.storage, kind)
        tables = [table for table in selection.tables[kind] if kind in table.parts]
        query = _with_file_facts(query, kind, tables, context.settings.input.corrections)
        query = as_reported(db, context.workspace.storage, query) if kind == "claims" else query
        db.execute(f"CREATE TEMP VIEW parsed_{kind} AS {_with_source(query, kind) if has_sources else query}")
    if has_sources:
        context.notes.append("There are several data sources, so identifiers read SOURCE:ID.")
    fields = {field for table in selection.tables["claims"] for field in table.fields}
    has_code_tables = bool(selection.tables["diagnoses"] or selection.tables["procedures"])
    sql.set_variables(
        db,
        has_versions=bool(fields & _VERSION_FIELDS),
        has_claim_groups="claim_group" in fields,
        has_code_tables=has_code_tables,
        has_rooms=any("rooms" in table.parts for table in selection.tables["rooms"]),
        has_patient_extras=any(
            field.startswith(EXTRA_FIELD)
            for table in selection.tables["patients"]
            if table.kind == "patients"
            for field in table.fields
        ),
    )
    sql.create_table(db, "deaths", "ingest/deaths")
    if has_code_tables:
        sql.create_table(db, "claim_rows", "ingest/coded_claim_rows", in_both_versions=IN_BOTH_VERSIONS)
    else:
        db.execute("CREATE TEMP VIEW claim_rows AS FROM parsed_claims")


def _with_file_facts(query: str, kind: str, tables: Sequence[ParsedTable], corrections: Sequence[str]) -> str:
    """A row's precedence is that of the last pattern that fits its file, and 0 in a file that corrects nothing."""
    facts = {
        "precedence": [
            max((rank for rank, pattern in enumerate(corrections, 1) if fits(table.name, [pattern])), default=0)
            for table in tables
        ]
    }
    if kind == "patients":
        facts["file_has_deaths"] = ["death_date" in table.fields for table in tables]
        facts["file_verifies_deaths"] = ["is_death_verified" in table.fields for table in tables]
        facts["file_holds_claims"] = [table.kind == "claims" for table in tables]
    # A row_id starts with its file's position. A constant lets DuckDB drop the work that no file calls for.
    columns = [
        f"{values}[(row_id >> 40) + 1] AS {name}" if len(set(values)) > 1 else f"{max(values, default=0)} AS {name}"
        for name, values in facts.items()
    ]
    return f"SELECT *, {', '.join(columns)} FROM ({query})"


def _with_source(query: str, kind: str) -> str:
    """Identifiers are unique only within their data source."""
    names = {
        "claims": ["patient_id", "claim_id", "claim_group"],
        "patients": ["patient_id"],
        "rooms": ["patient_id", "claim_id"],
        **{name: ["patient_id"] for name in ("hospice", *HISTORY_KINDS)},
    }
    changes = ", ".join(f"concat(data_source, ':') || {name} AS {name}" for name in names.get(kind, []))
    return f"SELECT * REPLACE ({changes}) FROM ({query})" if changes else query


def _version_notes(db: sql.Connection) -> list[Note]:
    voided, replaced, ambiguous, shared, unlike = db.sql(sql.query_text("ingest/version_counts")).fetchall()[0]
    notes = []
    if voided or replaced:
        counts = Count(voided, dispositions=["voided"]), Count(replaced, dispositions=["replaced"])
        notes.append(Note("Versions of claims that do not count: {} voided and {} replaced.", *counts))
    if ambiguous:
        notes.append(
            Note(
                "{} came in versions that differ, with nothing to order them. They leave as ambiguous_version. "
                "Name the files that correct others in [input] corrections.",
                Count(ambiguous, "claim", dispositions=["ambiguous_version"]),
            )
        )
    if unlike:
        told = "Claims whose copies differ only in POA letters other than Y or in extra columns: {}. One copy counts."
        notes.append(Note(told, Count(unlike)))
    if shared:
        notes.append(
            Note(
                "Claims whose identifier another patient's claim has too: {}. Each counts, as CLAIM@PATIENT.",
                Count(shared),
            )
        )
    return notes
