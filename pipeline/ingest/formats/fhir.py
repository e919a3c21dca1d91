"""FHIR Observation resources, one a line, as a long table of clinical values."""

from pathlib import Path

from pipeline import sql
from pipeline.ingest.formats.source import CUT_SHORT, Opening, Source
from pipeline.ingest.formats.unpacking import lacks_last_line_end, numbered_lines

FHIR_COLUMNS = ("fhir_subject", "fhir_time", "fhir_code", "fhir_value", "fhir_unit")


def is_json(path: Path, opening: Opening) -> bool:
    first = next((line.strip() for _, line in numbered_lines(path, opening) if line.strip()), "")
    return first in ("{", "[") or first.startswith(('{"', '{ "', "[{"))


def open_fhir(path: Path, opening: Opening) -> Source:
    numbered, results = opening.new_file(), opening.new_file()
    with numbered.open("w", encoding="utf-8") as output:
        output.writelines(f"{number}\x1f{line}\n" for number, line in numbered_lines(path, opening) if line.strip())
    sql.create_table(opening.db, "fhir_resources", "ingest/fhir_resources", path=sql.exact_path(numbered))
    if not sql.scalar(opening.db, "SELECT count(*) FROM fhir_resources WHERE resource.resourceType = 'Observation'"):
        raise opening.error(
            "it is JSON, but not FHIR Observation resources, one a line (NDJSON). Export it so, or as CSV."
        )
    sql.execute(
        opening.db,
        f"COPY ({sql.query_text('ingest/fhir_results')}) TO $path (FORMAT parquet)",
        path=str(results),
    )
    rejects = opening.db.execute(
        "SELECT line, 'is not a FHIR resource in JSON' FROM fhir_resources "
        "WHERE resource.resourceType IS NULL ORDER BY line"
    ).fetchall()
    last = sql.scalar(opening.db, "SELECT max(line) FROM fhir_resources")
    if rejects and rejects[-1][0] == last and lacks_last_line_end(path):
        rejects[-1] = (last, CUT_SHORT)
    opening.db.execute("DROP TABLE fhir_resources")
    cells = ", ".join(f"{name} AS c{index}" for index, name in enumerate(FHIR_COLUMNS))
    relation = f"SELECT line - file_row_number AS line_shift, {cells} FROM {sql.parquet_scan([results])}"
    return Source(opening.name, FHIR_COLUMNS, relation, rejects=rejects)
