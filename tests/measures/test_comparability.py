"""A saved model records what its files supported, and does not score files that support less."""

import json
import shutil

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.measures.comparability import Files, differences, losses
from tests.measures.cases import YEAR, A, B, Cases
from tests.running import Result

SETTINGS = {"cohort": {"min_diagnosis_patients": 0}, "intervals": {"draws": 20}}
COUNTS = {
    "poa": (950, 980),
    "secondary_diagnoses": (980, 1000),
    "look_back": (150, 1000),
    "deaths_after_discharge": (36, 80),
    "sodium": (900, 1000),
}
WHOLE = Files(
    counts=COUNTS,
    look_back_months=12,
    has_poa=True,
    has_procedures=True,
    claims_by_diagnoses=dict.fromkeys(range(25), 40),
    removed={"hospice": 0.02, "not_enrolled": 0.1},
)


def replace(files, **changes):
    return files.model_copy(update=changes)


def changed(**counts):
    return replace(WHOLE, counts=COUNTS | counts)


LESS = {
    "the flags": replace(changed(poa=(0, 3)), has_poa=False),
    "secondary diagnoses": changed(secondary_diagnoses=(100, 1000)),
    "12 months before": changed(look_back=(4, 1000)),
    "claims of the 12": replace(WHOLE, look_back_months=6),
    "deaths after discharge": changed(deaths_after_discharge=(2, 46)),
    "raw/clinical": changed(sodium=(1, 30)),
    "all diagnoses": replace(WHOLE, claims_by_diagnoses=dict.fromkeys(range(8), 40) | {8: 680}),
    "the procedures": replace(WHOLE, has_procedures=False),
    "hospice files": replace(WHOLE, removed={"not_enrolled": 0.1}),
}


@pytest.mark.parametrize(
    ("after", "loss"),
    [
        (WHOLE, ""),
        (changed(sodium=(700, 1000)), ""),
        (changed(sodium=(200, 1000)), "a value of sodium"),
        (LESS["the flags"], "present on admission"),
        (LESS["claims of the 12"], "from 12 months to 6"),
        (LESS["the procedures"], "procedures"),
    ],
)
def test_what_a_published_year_would_lose(after, loss):
    assert [loss in told for told in losses(WHOLE.public(10), after.public(10))] == [True] * bool(loss)


@pytest.mark.parametrize("remedy", LESS)
def test_files_that_support_less_differ(remedy):
    ((*_, change),) = differences(LESS[remedy], WHOLE.public(10))
    assert remedy in change


@pytest.mark.parametrize(
    "poorer", [changed(poa=(0, 980)), changed(look_back=(0, 1000)), LESS["hospice files"], LESS["the procedures"]]
)
def test_so_do_files_that_have_what_the_model_never_saw(poorer):
    assert len(list(differences(WHOLE, poorer.public(10)))) == 1


@pytest.mark.parametrize(
    "files",
    [
        WHOLE,
        changed(look_back=(50, 1000), secondary_diagnoses=(700, 1000), deaths_after_discharge=(20, 70)),
        changed(look_back=(0, 25), deaths_after_discharge=(0, 3), sodium=(15, 25)),
        replace(WHOLE, claims_by_diagnoses={0: 9, 3: 12, 7: 4}, look_back_months=10),
    ],
    ids=["the same", "other patients", "a small hospital", "few claims"],
)
def test_ordinary_files_do_not(files):
    assert list(differences(files, WHOLE.public(10))) == []


def test_the_record_tells_no_small_count():
    shares = changed(look_back=(7, 100), sodium=(96, 100)).public(10).shares
    assert "look_back" not in shares and shares["sodium"] == 1 and shares["deaths_after_discharge"] == 0.45


def state(hospitals):
    cases = Cases()
    for hospital in hospitals:
        for number in range(120):
            name, admitted = f"{hospital}_{number}", pd.Timestamp("2019-07-01") + pd.Timedelta(days=3 * number)
            death = admitted + pd.Timedelta(days=4 if number % 10 else 15)
            cases.patient(name, died="" if number % 5 else str(death.date()))
            status = "20" if number % 10 == 5 else "01"
            other = {"I5022": "Y"} if number % 3 else {}
            cases.claim(f"{name}.1", str(admitted.date()), at=hospital, status=status, other=other)
            if number % 2:
                cases.claim(f"{name}.0", str((admitted - pd.Timedelta(days=362)).date()), at=hospital)
    return cases


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    root = state([A, B]).write(tmp_path_factory.mktemp("state"))
    Result(root, YEAR, **SETTINGS)
    return shutil.copy(root / f"warehouse/exports/year={YEAR}/reference_model.json", root / "model.json")


@pytest.mark.parametrize("is_recorded", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_own_files_without_flags_and_look_back_are_refused_as_saved_model_support(model, tmp_path, is_recorded):
    saved = json.loads(model.read_text())
    assert saved["risk_factors"]["supported"]["look_back_months"] == 12
    if not is_recorded:
        del saved["risk_factors"]["supported"]
    (tmp_path / "model.json").write_text(json.dumps(saved))
    own = state([A])
    own.claims = [
        {column: value for column, value in claim.items() if "POA" not in column}
        for claim in own.claims
        if claim["CLM_ID"].endswith(".1")
    ]
    with pytest.raises(InputError, match=r"(?s)saved_model_support.*12 months before.*Add the flags"):
        Result(own.write(tmp_path), YEAR, **SETTINGS, reference_model="model.json")
