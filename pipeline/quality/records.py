"""Whether the files are whole, and their records find one another."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from pipeline import sql
from pipeline.engine.step import Finding, Severity
from pipeline.ingest.catalog import ParsedTable
from pipeline.ingest.selection import Selection
from pipeline.notes import Count, Note, Other
from pipeline.quality.findings import exceeds, in_file
from pipeline.warehouse.storage import Storage

_AMBIGUOUS = 0.002
_UNMATCHED = 0.005
_FEW_CLAIMS = 10
_MISMATCHED = 0.001
_MOST_CLAIMS = 150


def cut_files(selection: Selection) -> Iterator[Finding]:
    for table in selection.all_tables:
        if table.is_cut:
            problem = Note("the file is cut off in the middle of its last row. Copy or download it again.")
            yield in_file("cut_files", table.name, problem)


def ambiguous_versions(db: sql.Connection, claims: str) -> Iterator[Finding]:
    """`claims` is a query for the period's claims, with their `source_file` and `disposition`."""
    count, total, file = db.sql(
        "SELECT count(*) FILTER (disposition = 'ambiguous_version'), count(*), "
        f"max(source_file) FILTER (disposition = 'ambiguous_version') FROM ({claims})"
    ).fetchall()[0]
    if count:
        problem = Note(
            "{} of {} are left out as ambiguous_version. They, or their patient's date of death, came in versions that "
            "differ, with nothing to say which stands. Name the files that correct others in [input] corrections.",
            Count(count, of=total, dispositions=["ambiguous_version"]),
            Count(total, "claim", dispositions=["raw_claims"]),
        )
        severity: Severity = "error" if exceeds(count, total, _AMBIGUOUS) else "note"
        yield in_file("ambiguous_versions", file, problem, count, total, severity)


class Mismatch(NamedTuple):
    """The file with most identifiers that would match those of another but for their spelling."""

    noun: str
    identifiers: int
    total: int
    file: str
    other_file: str
    difference: str


def find_mismatches(db: sql.Connection, storage: Storage, selection: Selection) -> Iterator[Mismatch]:
    """One patient or hospital under spellings that differ only in leading zeros or case. The readers drop a .0."""
    form = "TABLE" if selection.is_scattered("claims") else "VIEW"
    for noun, kinds in (("patient", ("claims", "patients", "hospice")), ("hospital", ("claims",))):
        scans = [
            f"SELECT {noun}_id AS id, data_source, [{', '.join(sql.literal(table.name) for table in tables)}]"
            f"[file_index::BIGINT + 1] AS file "
            f"FROM {sql.parquet_scan([table.fetch(storage, kind) for table in tables], are_alike=True)}"
            for kind in kinds
            if (tables := _holding(selection, kind))
        ]
        query = f"SELECT {'DISTINCT' if noun == 'hospital' else ''} * FROM ({' UNION ALL '.join(scans)})"
        db.execute(f"CREATE OR REPLACE TEMP {form} identifiers AS {query}")
        count, file, other, difference = sql.row(db, "quality/mismatched_identifiers")
        if count:
            total = sql.scalar(db, "SELECT count(DISTINCT id) FROM identifiers WHERE file = $file", file=file)
            yield Mismatch(noun, count, total, file, other, difference)


def mismatched_identifiers(found: Iterable[Mismatch]) -> Iterator[Finding]:
    remedies = {
        "patient": "Export the identifiers as text, alike in every file.",
        "hospital": "Export them alike in every file, or restore zeros with [input] hospital_id_width.",
    }
    for noun, count, total, file, other, difference in found:
        where = "elsewhere in that file" if other == file else f"in {other}"
        identifiers = (Count if noun == "patient" else Other)(count, f"{noun} identifier")
        template = "{} would match others {} but for {}, so one {} counts as two. {}"
        problem = Note(template, identifiers, where, difference, noun, remedies[noun])
        severity: Severity = "error" if noun == "hospital" or count > _MISMATCHED * total else "warning"
        yield in_file("mismatched_identifiers", file, problem, count, max(count, total), severity)


def _holding(selection: Selection, kind: str) -> list[ParsedTable]:
    """A file of claims counts once, although it may give patients too."""
    tables = [table for table in selection.tables[kind] if kind in table.parts]
    return [table for table in tables if kind == "claims" or table.kind != "claims"]


def match_claims(db: sql.Connection, selection: Selection) -> None:
    """Leaves `claim_matches`. Reads the views `standing_claims`, `patients` and `enrolment`."""
    listing = [table for table in selection.tables["patients"] if table.kind == "patients"]
    # A table of deaths alone lists few patients, and spans of cover need not reach every year.
    lists_all = any({"birth_date", "birth_year", "anchor_year", "start_date"} & set(table.fields) for table in listing)
    years = [*_yearly_files(selection)]
    sql.create_table(db, "claim_matches", "quality/claim_matches", lists_all=lists_all, enrolment_years=years)


def _yearly_files(selection: Selection) -> dict[int, str]:
    """An enrolment file of each calendar year."""
    tables = selection.tables["patients"]
    yearly = [table for table in tables if table.kind == "patients" and "start_date" not in table.fields]
    return {int(month[:4]): table.name for table in yearly for month in table.by_month.get("enrolment", {})}


def unmatched_patients(db: sql.Connection, selection: Selection) -> Iterator[Finding]:
    """Reads `claim_matches`."""
    years = _yearly_files(selection)
    for file, year, count, total, people in sql.rows(db, "quality/unmatched_patients"):
        sought = f"no enrolment row for that year (as in {years[year]})" if year in years else "no patient"
        # Among a handful of patients, the claims of each are one event.
        is_error = exceeds(count, total, _UNMATCHED) and (count > _FEW_CLAIMS or exceeds(people, total, _UNMATCHED))
        remedy = "Check that the files of patients are whole, and use the same identifiers."
        problem = Note(
            "{} of its {} of {} find {}. {}", Count(count, of=total), Count(total, "claim"), str(year), sought, remedy
        )
        yield in_file("unmatched_patients", file, problem, count, total, "error" if is_error else "note")


class Overuse(NamedTuple):
    """Patient identifiers that are on more claims than a person can have."""

    identifiers: int
    claims: int
    file: str | None


def find_overuse(db: sql.Connection) -> Overuse:
    """Reads the view `standing_claims`. Linking one patient's claims takes time in the square of their number."""
    return Overuse(*sql.row(db, "quality/overused_identifiers", most_claims=_MOST_CLAIMS))


def overused_identifiers(found: Overuse) -> Iterator[Finding]:
    identifiers, claims, file = found
    if identifiers:
        problem = Note(
            "{} share {}, more than a person can have. It may stand for unknown patients, or have lost digits in a "
            "spreadsheet. Correct it, or leave it blank.",
            Count(claims, "claim"),
            Count(identifiers, "patient identifier"),
        )
        yield in_file("overused_identifiers", file, problem, claims)
