"""Exporting a national fit, and scoring one hospital against it."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.special import expit

from pipeline.errors import InputError
from pipeline.stats.models.division import DivisionFit, observed_rate
from pipeline.stats.models.saved import SavedModel, export_model, score_division, with_scaled_odds
from pipeline.stats.rating.intervals import hospital_scores
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, METHODS, ROLES


def nation():
    """Two ordinary divisions, and one for each way in which a fit can fall short."""
    frame = cohorts.patients(rows=2000, hospitals=20).assign(hospital=lambda rows: "site" + rows["hospital"])
    frame.loc[frame.index[(frame["died"] == 0) & (frame["hospital"] == "site003")][:9], "ward"] = "separated"
    others = [
        frame.head(60).assign(division="no deaths", died=0),
        frame.head(200).assign(division="one hospital", hospital="site003"),
        *(frame.head(90).assign(division="no variance", hospital=name) for name in ("site003", "site004")),
    ]
    frame = pd.concat([frame, *others], ignore_index=True)
    return frame.assign(months=frame["age"] * 12, state="CT")


NATION = nation()


def exported(fit):
    value = export_model(fit, observed_rate(fit), {"divisions": []}, {"fill_values": {"sodium": 139.0}})
    return json.loads(json.dumps(value, allow_nan=False))


def scored(saved, frame):
    groups = frame.groupby("division")
    return DivisionFit.concat(score_division(saved, rows, division=name, **ROLES) for name, rows in groups)


@pytest.fixture(scope="module")
def value():
    return exported(cohorts.fit_divisions(NATION))


@pytest.mark.parametrize("method", METHODS)
def test_a_hospital_alone_gets_its_results_from_the_national_run(method):
    fit = cohorts.fit_divisions(NATION, [*COVARIATES, "months", "state"], method)
    assert set(fit.models["status"]) == {"converged", "no_hospital_variance", "not_estimable"}
    assert set(fit.terms["role"]) == {"estimated", "separated", "reference", "constant", "collinear"}
    saved = SavedModel.parse(exported(fit), "model.json")
    for name in ("site003", "site011"):
        own = scored(saved, NATION[NATION["hospital"] == name])
        pairs = [(own.smrs, fit.smrs), (own.risks, fit.risks)]
        for found, national in [*pairs, (hospital_scores(own, saved.national_rate), hospital_scores(fit))]:
            assert_frame_equal(found, national[national["hospital_id"] == name].reset_index(drop=True), rtol=1e-9)


def test_the_file_holds_no_hospital_and_does_not_depend_on_the_tables_order(value):
    fit = cohorts.fit_divisions(NATION)
    shuffled = DivisionFit(*(table.sample(frac=1, random_state=0) for table in vars(fit).values()))
    assert json.dumps(exported(shuffled)) == json.dumps(value)
    assert "site0" not in json.dumps(value)
    saved = SavedModel.parse(value, "model.json")
    assert saved.risk_factors == {"fill_values": {"sodium": 139.0}}
    assert saved.division_rates == pytest.approx(NATION.groupby("division")["died"].mean().to_dict())


def test_a_rare_term_keeps_its_coefficient_and_loses_the_variance_that_tells_its_deaths(value):
    fit = cohorts.fit_divisions(NATION)
    safe = json.loads(json.dumps(export_model(fit, observed_rate(fit), {}, {}, ["no deaths"], 10), allow_nan=False))
    before, after = (
        scored(SavedModel.parse(model, ""), NATION.query("division == 'heart'")) for model in (value, safe)
    )
    assert_frame_equal(after.smrs, before.smrs)
    errors = [model.coefficients.set_index("term")["std_error"] for model in (before, after)]
    assert errors[1].isna()["ward[separated]"] and errors[1]["age"] == errors[0]["age"]
    assert (errors[1].drop("intercept").dropna() < 10**-0.5).all()


def test_a_risk_can_be_worked_out_from_the_file_alone(value):
    heart = value["divisions"]["heart"]
    terms = [term for term in heart["terms"] if term["role"] in ("estimated", "separated")]
    slopes = {
        (term["covariate"], term["level"]): x for term, x in zip(terms, heart["patient"]["coefficients"], strict=True)
    }
    stay = NATION.head(1).assign(division="heart", age=80, frail=0, ward="c")
    risk = expit(slopes["intercept", None] + 80 * slopes["age", None] + slopes["ward", "c"])
    assert scored(SavedModel.parse(value, ""), stay).risks["risk"][0] == pytest.approx(risk)


def test_an_unseen_level_counts_as_the_reference_and_is_reported(value):
    saved, heart = SavedModel.parse(value, ""), NATION.query("division == 'heart'")
    renamed = scored(saved, heart.replace({"ward": {"a": "new"}}))
    assert_frame_equal(renamed.smrs, scored(saved, heart).smrs)
    assert "never saw" in renamed.models["note"][0] and "ward" in renamed.models["note"][0]
    assert "never saw" not in scored(saved, heart).models["note"][0]


def test_an_unknown_or_empty_division_is_scored_without_a_crash(value):
    saved = SavedModel.parse(value, "")
    unknown = scored(saved, NATION.head(5).assign(division="new"))
    assert unknown.models["status"][0] == "not_estimable"
    assert (unknown.risks["risk"] == saved.national_rate).all()
    empty = score_division(saved, NATION.head(0), division="heart", **ROLES)
    assert empty.smrs.empty and empty.models["tau2"][0] == value["divisions"]["heart"]["tau2"]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (NATION.drop(columns="age"), "needs 'age'"),
        (NATION.assign(age="old"), "text here"),
        (NATION.assign(age=np.nan), "'age' is empty"),
    ],
)
def test_stays_that_do_not_fit_the_model_are_refused(value, frame, message):
    with pytest.raises(InputError, match=message):
        scored(SavedModel.parse(value, ""), frame)


@pytest.mark.parametrize(
    ("path", "replacement", "message"),
    [
        (["format_version"], 2, "format 2.*Upgrade"),
        (["format_version"], "1", "not a saved model"),
        (["national_rate"], 12.5, "at national_rate"),
        (["divisions"], {}, "at divisions"),
        (["divisions", "heart", "tau2"], -1, "at divisions.heart.tau2"),
        (["divisions", "heart", "hierarchical"], None, "exactly when"),
        (["divisions", "heart", "patient", "coefficients"], [1.0], "do not match"),
        (["divisions", "heart", "patient", "coefficients", 0], float("nan"), "finite"),
        (["divisions", "heart", "patient", "covariance", 0, 0], -1, "negative variance"),
    ],
)
def test_a_damaged_or_later_file_is_refused_with_the_place(value, path, replacement, message):
    part = damaged = copy.deepcopy(value)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = replacement
    with pytest.raises(InputError, match=f"^model.json.*{message}"):
        SavedModel.parse(damaged, "model.json")


def test_scaled_odds_are_those_of_a_model_with_another_intercept(value):
    moved = copy.deepcopy(value)
    for division in moved["divisions"].values():
        for model in filter(None, (division["hierarchical"], division["patient"])):
            model["coefficients"][0] += np.log(1.5)
    found = with_scaled_odds(scored(SavedModel.parse(value, "model.json"), NATION), 1.5)
    expected = scored(SavedModel.parse(moved, "model.json"), NATION)
    assert_frame_equal(found.smrs, expected.smrs, check_like=True, rtol=1e-6)
    has_model = expected.risks["linear_predictor"].notna()
    assert_frame_equal(found.risks[has_model], expected.risks[has_model])
