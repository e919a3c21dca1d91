"""Each step's own checks pass on sound tables, and fail on unsound ones."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.linking.period import Period
from pipeline.measures.declaration import read_measure
from pipeline.reference.tables import MEASURES_DIR, SERVICE_LINES
from tests.running import SUBJECTS
from tests.stats import cohorts

SETTINGS = SimpleNamespace(measure=read_measure(MEASURES_DIR / "mortality"))
CHECKS = {check.name: check for steps in SUBJECTS.values() for step in steps for check in step.checks}


def problem(check, result=None, **tables):
    with sql.connect() as db:
        for name, table in tables.items():
            db.register(name, pd.DataFrame(table))
        sql.set_variables(db, **Period(2020).bounds)
        context = SimpleNamespace(db=db, year=2020, settings=SETTINGS, result=lambda kind: result)
        context.frame = partial(StepContext.frame, context)
        return CHECKS[check].problem(context)


@pytest.mark.parametrize(
    ("patients", "expected"),
    [
        ("abc", None),
        ("abb", "3 claims are included, and the cohort has 3 stays, of which 2 may count"),
        ("ab", "3 claims are included, and the cohort has 2 stays, of which 2 may count"),
    ],
)
def test_one_stay_per_patient(patients, expected):
    flow = {"disposition": ["not_selected", "included"], "claims": [5, 3]}
    cohort = {"patient_id": list(patients), "discharge_date": pd.Timestamp("2020-03-01")}
    assert problem("one_stay_per_patient", cohort=cohort, cohort_flow=flow) == expected


def test_no_stay_is_lost():
    assert problem("no_stay_is_lost", cohort={"a": [1, 2]}, risk_factors={"a": [1, 2]}) is None
    assert "2 index stays are rated, and 1 " in problem(
        "no_stay_is_lost", cohort={"a": [1, 2]}, risk_factors={"a": [1]}
    )


CELLS = [10] * 216


@pytest.mark.parametrize(
    ("counties", "is_sound"),
    [
        pytest.param({"estimated": CELLS, "projected": [11] * 216}, True, id="sound"),
        pytest.param({"estimated": [11, *CELLS[1:]], "projected": CELLS}, False, id="a person too many"),
        pytest.param({"estimated": [20, *CELLS[2:]], "projected": CELLS}, False, id="a cell too few"),
        pytest.param({"estimated": [-1, 21, *CELLS[2:]], "projected": CELLS}, False, id="a negative cell"),
        pytest.param({"estimated": CELLS}, False, id="a lost county"),
        pytest.param({"estimated": CELLS, "projected": CELLS, "other": CELLS}, False, id="a county from nowhere"),
    ],
)
def test_population_totals_hold(counties, is_sound):
    sources = {"county_fips": ["estimated", "projected"], "estimate_year": [2020, 2019], "census_total": 2160}
    cells = [{"county_fips": county, "population": people} for county, own in counties.items() for people in own]
    found = problem("population_totals_hold", population=cells, census_sources=sources)
    assert found is None if is_sound else found.startswith("1 counties lack cells or do not add up")


@pytest.mark.parametrize(
    ("observed", "is_sound"),
    [({"PQI01": 2}, True), ({"PQI01": 1}, False), ({"PQI01": 3}, False), ({"PQI01": 2, "PQI03": 1}, False)],
)
def test_cases_add_up(observed, is_sound):
    found = problem(
        "cases_add_up",
        area_events={"indicator": "PQI01", "county_fips": list("aaabc"), "is_case": [True, True, False, True, True]},
        area_counties={"county_fips": list("abc"), "status": ["rated", "no_population", "rated"]},
        area_indicators={"indicator": ["PQI01", "PQI03"], "unit": "area", "is_available": True},
        area_withheld={"indicator": ["PQI01"], "area": "c", "stratified_by": "all"},
        area_rates={"indicator": list(observed), "county_fips": "a", "observed": list(observed.values())},
    )
    assert found is None if is_sound else found.startswith("the cases of 1 indicators differ")


def test_calibration_holds():
    frame = cohorts.patients(rows=5000, hospitals=5)
    score, chance = (frame["age"] - 75) / 8, np.random.default_rng(1).random(len(frame))

    def found(log_odds):
        fit = cohorts.fit(frame.assign(died=chance < expit(log_odds)), ["age"], division="heart")
        return problem("calibration_holds", calibration=fit.calibration.assign(measure="hybrid"))

    assert found(score - 2) is None
    assert found(score**2 - 3).startswith("deaths in other risk deciles than predicted: heart")


def test_each_division_converged():
    frame = cohorts.patients(rows=300, hospitals=5)
    sound, unsound, empty = (cohorts.fit(rows).models for rows in (frame, frame.assign(died=0), frame.head(0)))
    for division in SERVICE_LINES:
        assert problem(f"{division}_converged", division_models=unsound).startswith("Not estimable")
    for models in (sound, empty):
        assert problem(f"{division}_converged", division_models=models) is None


@pytest.mark.parametrize(
    ("method", "has_joint_result", "is_mixed", "told"),
    [
        ("joint", True, False, None),
        ("delta", True, True, None),
        ("delta", True, False, "1 sampled quantities of the delta interval mixed poorly"),
        ("delta", False, True, "the joint model's rates mixed poorly"),
    ],
)
def test_sampler_mixed(method, has_joint_result, is_mixed, told):
    found = problem(
        "sampler_mixed",
        SimpleNamespace(has_joint_result=has_joint_result),
        hospital_rsmr={"hospital_id": ["A"], "interval_method": [method]},
        sampler_diagnostics={"model": ["delta"], "is_mixed": [is_mixed]},
    )
    assert found == (told and f"{told}; raise [intervals] draws")
