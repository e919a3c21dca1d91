"""What the measure makes of each diagnosis and procedure code in a year's claims."""

from collections.abc import Mapping
from pathlib import Path

from pipeline import sql
from pipeline.reference.tables import load_rules, shipped


def map_codes(db: sql.Connection, files: Mapping[str, Path]) -> None:
    """Load the rules, and map `seen_diagnoses` and `seen_procedures` to `diagnosis_map` and `procedure_map`."""
    load_rules(db, files)
    sql.create_table(db, "diagnosis_categories", "reference/diagnosis_categories")
    sql.create_table(db, "diagnosis_map", "reference/diagnosis_map")
    has_own_codes = files["major_procedures"] != shipped("major_procedures")
    sql.create_table(db, "procedure_map", "reference/procedure_map", has_own_codes=has_own_codes)
