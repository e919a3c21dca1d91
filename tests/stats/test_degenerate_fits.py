"""Data that determine little or nothing end in a stated status, and bad columns in a plain message."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pipeline import InputError, fit_hierarchical
from pipeline.stats.rating.intervals import hospital_scores
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, METHODS, ROLES

FRAME = cohorts.patients(rows=600, hospitals=12)


def assert_all_finite(fit):
    tables = {**vars(fit), "scores": hospital_scores(fit)}
    if fit.models["status"][0] != "converged":
        tables["models"] = fit.models.drop(columns="tau2_se")
    if fit.models["status"][0] == "not_estimable":
        tables["risks"] = fit.risks.drop(columns="linear_predictor")
    for name, table in tables.items():
        assert np.isfinite(table.select_dtypes("number")).all(axis=None), name


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (FRAME.head(0), "there are no stays"),
        (FRAME.head(1).assign(died=1), "every patient died"),
        (FRAME.assign(died=0), "there are no deaths"),
        (FRAME.assign(hospital="only"), "there is only one hospital"),
        (FRAME.assign(hospital=range(600)), "no hospital has both deaths and survivors"),
        (FRAME.assign(died=FRAME["hospital"] < "004"), "no hospital has both deaths and survivors"),
        (FRAME.assign(died=FRAME["age"] > 80), "complete separation"),
        (FRAME.assign(died=FRAME["frail"]), "complete separation"),
    ],
)
def test_no_model_says_why(frame, cause, method):
    fit = cohorts.fit(frame, method=method)
    assert fit.models["status"][0] == "not_estimable"
    assert cause in fit.models["note"][0]
    assert fit.smrs.empty and fit.coefficients.empty and len(fit.risks) == len(frame)
    assert_all_finite(fit)


def test_the_public_function_warns_when_there_is_no_model():
    with pytest.warns(UserWarning, match="no stays"):
        fit = fit_hierarchical(FRAME.head(0), covariates=COVARIATES, **ROLES)
    assert (fit.status, fit.tau2, fit.tau2_se, len(fit.hospital_effects)) == ("not_estimable", 0, None, 0)


@pytest.mark.parametrize("method", METHODS)
def test_identical_hospitals_have_no_variance_and_the_ordinary_coefficients(method):
    fit = cohorts.fit(pd.concat(FRAME.head(150).assign(hospital=name) for name in "ABCDE"), method=method)
    assert fit.models.loc[0, ["status", "tau2", "median_odds_ratio"]].tolist() == [
        "no_hospital_variance",
        0,
        1,
    ]
    assert (fit.smrs["smr"] == 1).all()
    assert_allclose(fit.coefficients["estimate"], fit.patient_coefficients["estimate"], atol=1e-7)
    assert_all_finite(fit)


@pytest.mark.parametrize("method", METHODS)
def test_a_level_without_deaths_is_named_and_leaves_the_rest_as_if_it_were_absent(method):
    safe = FRAME.head(25).assign(ward="z", died=0)
    fit = cohorts.fit(pd.concat([FRAME, safe]), method=method)
    without = cohorts.fit(FRAME, method=method)
    assert fit.terms.query("role == 'separated'")["term"].tolist() == ["ward[z]"]
    assert "Separation" in fit.models["note"][0]
    assert_allclose(fit.coefficients["estimate"][:-1], without.coefficients["estimate"], atol=1e-4)
    assert_allclose(fit.smrs["smr"], without.smrs["smr"], rtol=1e-4)
    assert_all_finite(fit)


@pytest.mark.parametrize("method", METHODS)
def test_constant_and_collinear_terms_are_dropped_and_named(method):
    frame = FRAME.assign(year=2024, state="CT", months=12 * FRAME["age"] + 3, is_a=FRAME["ward"] == "a")
    fit = cohorts.fit(frame, [*COVARIATES, "year", "state", "months", "is_a"], method)
    assert fit.models["note"][0] == "Dropped as constant: year, state. Dropped as collinear: months, is_a."
    pd.testing.assert_frame_equal(fit.coefficients, cohorts.fit(FRAME, method=method).coefficients, atol=1e-8)


@settings(max_examples=6 * settings().max_examples)
@given(
    st.lists(
        st.tuples(
            st.sampled_from("ABCD"),
            st.booleans(),
            st.sampled_from([0, 1, 2, 2.5, -40, 1e4]),
            st.booleans(),
            st.sampled_from("abc"),
        ),
        max_size=30,
    ),
    st.sampled_from(METHODS),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_any_small_table_ends_in_a_status_with_finite_numbers(rows, method):
    fit = cohorts.fit(pd.DataFrame(rows, columns=["hospital", "died", *COVARIATES]), method=method)
    assert fit.models["status"][0] == "converged" or fit.models["note"][0]
    assert_all_finite(fit)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"age": FRAME["age"].mask(FRAME.index == 4)}, {}, "'age' is empty or infinite in 1 of 600 .* row 5"),
        ({"frail": FRAME["frail"].astype("Int8").mask(FRAME.index == 99)}, {}, "'frail' is empty.* row 100"),
        ({"age": FRAME["age"].mask(FRAME.index == 4, np.inf)}, {}, "'age' is empty or infinite"),
        ({"age": FRAME["age"] * 1e200}, {}, "Change its unit"),
        ({"ward": FRAME["ward"].mask(FRAME.index > 597)}, {}, "'ward' is empty in 2 of 600"),
        ({"hospital": FRAME["hospital"].mask(FRAME.index == 0)}, {}, "'hospital' is empty"),
        ({"died": FRAME["died"] + 1}, {}, "'died' is not 1/0"),
        ({"age": pd.Timestamp("2020-01-01")}, {}, "'age' holds dates"),
        ({"age": [70, "old"] * 300}, {}, "both numbers and text"),
        ({"ward[b]": FRAME["age"]}, {"covariates": ["ward", "ward[b]"]}, "Two model terms"),
        ({}, {"covariates": ["agee"]}, "no column 'agee'. Did you mean 'age'"),
        ({}, {"covariates": ["age", "died"]}, "'died' is named twice"),
        ({"intercept": 1}, {"covariates": ["intercept"]}, "Every model has"),
        ({}, {"method": "pql"}, "rspl, laplace, quadrature"),
    ],
)
def test_bad_columns_are_refused_by_name(changes, options, message):
    with pytest.raises(InputError, match=message):
        fit_hierarchical(FRAME.assign(**changes), **ROLES, **{"covariates": COVARIATES, **options})


def test_a_message_never_quotes_the_index_which_may_identify_patients():
    frame = FRAME.assign(age=np.nan).set_axis(pd.RangeIndex(987_000, 987_600, name="patient"))
    with pytest.raises(InputError, match="first in row 1\\."):
        fit_hierarchical(frame, covariates=["age"], **ROLES)


def test_levels_and_terms_have_limits():
    frame = cohorts.patients(rows=1001).assign(code=[f"c{number}" for number in range(1001)])
    with pytest.raises(InputError, match=r"1,001 different values.*at most 1,000"):
        cohorts.fit(frame, ["code"])
    with pytest.raises(InputError, match="2,001 model terms, and the limit is 1,500"):
        cohorts.fit(frame.head(1000).assign(other=frame["code"]), ["code", "other"])
