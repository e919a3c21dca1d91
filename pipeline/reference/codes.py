"""What the measure makes of each diagnosis and procedure code in a year's claims."""

from collections.abc import Mapping
from pathlib import Path

from pipeline.reference.tables import load_rules, shipped
from pipeline.warehouse import sql


def map_codes(db: sql.Connection, files: Mapping[str, Path]) -> bool:
    """Load the rules, and map `seen_diagnoses` and `seen_procedures` to `diagnosis_map` and `procedure_map`.

    Returns whether the stand-ins were used: a user's own `diagnosis_cc` turns them off.
    """
    uses_standins = files["diagnosis_cc"] == shipped("diagnosis_cc")
    load_rules(db, files)
    sql.create_table(db, "diagnosis_categories", "reference/diagnosis_categories")
    sql.create_table(db, "diagnosis_map", "reference/diagnosis_map", uses_standins=uses_standins)
    sql.create_table(db, "procedure_map", "reference/procedure_map")
    return uses_standins
