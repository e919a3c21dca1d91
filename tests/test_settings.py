import re

import pytest

from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.settings.file import read_settings, template
from tests.running import rsmr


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
