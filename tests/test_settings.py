import ast
import re
from pathlib import Path

import pytest

from pipeline.errors import InputError
from pipeline.measures.rules import library
from pipeline.settings import Settings
from pipeline.settings.file import keys, read_settings, template
from pipeline.settings.input import ColumnMapping
from tests.running import rsmr

ROOT = Path(__file__).parents[1]
MAPPING = '[[input.mappings]]\ncolumns.claim_id = "C"\ncolumns.admission_date = "A"\ncolumns.discharge_date = "D"\n'


def read(root, text, encoding="utf-8"):
    (root / "rsmr.toml").write_bytes(text.encode(encoding))
    return read_settings(root)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_any_editors_file_reads(tmp_path, encoding):
    assert read(tmp_path, "# é\r\nseed = 3\r\n[cohort]\r\nmin_age = 18\r\n", encoding) == Settings(
        seed=3, cohort={"min_age": 18}
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[cohort]\nmin_diagnosis_patient = 5", r"line 2: .* Did you mean \[cohort\] min_diagnosis_patients\?"),
        ("min_cases = 5", r"Did you mean \[report\] min_cases\?"),
        ("[cohrt]\nmin_age = 5", r"Did you mean \[cohort\]\?"),
        ("[intervals]\nlevel = 95", r"line 2: \[intervals\] level"),
        ("[model]\nmethod = laplace", "not valid TOML.*line 2"),
        ("[intervals]\ndraws = 5000000000", r"line 2: \[intervals\] draws: .* less than or equal to 100000"),
        ("[engine]\nmemory_gb = inf", r"line 2: \[engine\] memory_gb"),
        ("[outcomes]\ndivision_benchmarks = { all = nan }", "division_benchmarks"),
        pytest.param("seed = " + "9" * 5000, "not valid TOML", id="5000 digits"),
        ('[input]\ntime_zone = "America/New York"', "line 2.*Did you mean America/New_York"),
        (MAPPING + 'codes.hospital_id = { A = "1" }', "number 1: it has codes for hospital_id, but no column"),
        (MAPPING + "has_cms_numbers = true", "number 1: has_cms_numbers has no effect"),
        (MAPPING + 'columns.poa = "P{n}"', "number 1: poa is read only beside diagnoses"),
        (MAPPING + 'columns.discharge_year = "Y"', "number 1: discharge_year is not read beside discharge_date"),
    ],
)
def test_a_mistake_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_template_states_the_defaults(tmp_path):
    assert read(tmp_path, re.sub(r"(?m)^# (\w+ = .+)", r"\1", template())) == Settings()


def test_init_keeps_a_users_settings(tmp_path):
    read(tmp_path, "seed = 7")
    rsmr("init", "--data", tmp_path)
    assert read_settings(tmp_path).seed == 7
    assert (tmp_path / "raw/claims").is_dir()


def numbers(schema, place=()):
    """Each number in a JSON schema, however deep, with its place."""
    if schema.get("type") in ("integer", "number"):
        yield place, schema
    for key, inner in schema.items():
        for part in inner if isinstance(inner, list) else [inner]:
            if isinstance(part, dict):
                yield from numbers(part, (*place, key))


def test_every_number_has_both_bounds():
    found = list(numbers(Settings.model_json_schema()))
    assert len(found) > 20
    for place, schema in found:
        assert "enum" in schema or {key.removeprefix("exclusive").lower() for key in schema} >= {
            "minimum",
            "maximum",
        }, place


def test_every_setting_is_read():
    """As an attribute of its table or of a variable that holds one, or as a parameter of SQL."""
    read = {
        (ast.unparse(node.value).rpartition(".")[2], node.attr)
        for path in (ROOT / "pipeline").rglob("*.py")
        if path.parent.name != "settings"
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
    }
    in_sql = {name for path in (ROOT / "sql").rglob("*.sql") for name in re.findall(r"\$(\w+)", path.read_text())}
    in_sql |= {rule.switch for rule in library().values()}
    declared = [(table, key) for table, key, _ in keys()] + [("mapping", key) for key in ColumnMapping.model_fields]
    assert [
        (table, key)
        for table, key in declared
        if not read & {(holder, key) for holder in (table, "settings", "chosen")} and key not in in_sql
    ] == []
