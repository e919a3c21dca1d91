"""A number out of range ends in a plain message, on the command line and in Python."""

import pytest

from pipeline import InputError, profile
from pipeline.cli import main
from tests.stats import cohorts

HUGE = 10**30
PROFILE = "profile patients.csv --hospital hospital --outcome died --covariates age --out out"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run --year 9999", "not a year from 1850 to 2299"),
        ("run --year 0000-2020", "not a year from 1850 to 2299"),
        ("compare a b --out out --year 0", "not a year"),
        ("population --census . --out ../out --years 2020 --fit-from 0", "not a year"),
        (f"population --census . --out ../out --years 2020 --estimates-through {HUGE}", "not a year"),
        (f"simulate --years 2020 --claims {HUGE}", "claims cannot be"),
        ("simulate --years 2020 --claims 100 --seed -1", "seed cannot be"),
        ("simulate --years 2020 --claims 100 --hospitals 1", "hospitals cannot be"),
        ("simulate --years 2020 --claims 100 --correlation nan", "correlation cannot be"),
        (f"{PROFILE} --level 0.9999999999999999", "level cannot be"),
        (f"{PROFILE} --bootstrap {HUGE}", "bootstrap cannot be"),
        (f"{PROFILE} --min-cases -1", "min_cases cannot be"),
    ],
)
def test_commands(tmp_path, monkeypatch, capsys, command, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "patients.csv").touch()
    with pytest.raises(SystemExit) as ended:
        raise SystemExit(main(command.split()))
    assert ended.value.code == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [{"seed": -1}, {"bootstrap": HUGE}, {"benchmark": float("nan")}, {"settings": {"intervals": {"draws": 5 * 10**9}}}],
)
def test_python(options):
    with pytest.raises(InputError, match="cannot be"):
        profile(cohorts.patients(rows=10), **cohorts.ROLES, **options)
