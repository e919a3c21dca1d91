import pytest

from pipeline.bundled import REFERENCE_DIR
from pipeline.errors import InputError
from pipeline.reference.tables import read_rule, rule_files, shipped


@pytest.mark.parametrize("name", ["diagnosis_ccs", "diagnosis_cc", "procedure_ccs"])
def test_a_shipped_map_passes_the_checks_that_it_is_spared(tmp_path, name):
    (tmp_path / "own.csv.gz").symlink_to(shipped(name))
    assert read_rule(name, tmp_path / "own.csv.gz").rows.equals(read_rule(name, shipped(name)).rows)


def test_every_shipped_table_has_its_source_named():
    sources = (REFERENCE_DIR / "README.md").read_text()
    assert [file.name for file in REFERENCE_DIR.glob("*.csv*") if file.name not in sources] == []


def test_a_misnamed_rule_table_gets_the_nearest_name(tmp_path):
    (tmp_path / "rules").mkdir()
    (tmp_path / "rules/hwm_icd_list.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean hwm_icd_lists\.csv"):
        rule_files(tmp_path, 2020)
