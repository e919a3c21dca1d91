"""Formulas, offsets, grouped rows and the fit's methods against lme4's answers, which lme4/answers.R made."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from pipeline import fit_hierarchical

FOLDER = Path(__file__).parent / "lme4"
ANSWERS = json.loads((FOLDER / "answers.json").read_text())
PATIENTS, GROUPS, NEW = (
    pd.read_csv(FOLDER / f"{name}.csv", dtype={"hospital": str}) for name in ("patients", "groups", "new")
)
CLOSE = {"rtol": 0, "atol": 1e-3}


@cache
def fitted(case, method="laplace"):
    frame = GROUPS if case.startswith("grouped") else PATIENTS
    return fit_hierarchical(frame, formula=ANSWERS[method][case]["formula"], method=method)


@pytest.mark.filterwarnings("ignore:Some values lie beyond")
@pytest.mark.parametrize(
    ("method", "case"), [(name, case) for name in ("laplace", "quadrature") for case in ANSWERS[name]]
)
def test_the_same_formula_gives_lme4s_fit(method, case):
    fit, answer = fitted(case, method), ANSWERS[method][case]
    assert_allclose(fit.tau2, answer["tau2"], **CLOSE)
    assert_allclose(fit.params, answer["estimate"], **CLOSE)
    assert_allclose(fit.bse, answer["std_error"], rtol=5e-3)
    assert_allclose(fit.hospital_effects["effect"], answer["effect"], **CLOSE)
    assert_allclose(fit.hospital_effects["std_error"], answer["effect_error"], **CLOSE)
    assert_allclose(fit.predict(NEW), answer["predicted"], **CLOSE)
    assert_allclose(fit.predict(NEW.drop(columns="hospital"), hospital_effects=False), answer["average"], **CLOSE)
    # Under quadrature, lme4 leaves out the saturated model's likelihood.
    is_partial = method == "quadrature" and case.startswith("grouped")
    saturated = binom.logpmf(GROUPS["died"], GROUPS["size"], GROUPS["died"] / GROUPS["size"]).sum() * is_partial
    assert_allclose(fit.loglik - saturated, answer["loglik"], **CLOSE)
    assert_allclose(np.array([fit.aic, fit.bic]) + 2 * saturated, [answer["aic"], answer["bic"]], **CLOSE)


def test_terms_keep_their_released_names():
    assert list(fitted("interaction").params.index) == [
        *("intercept", "age", "sex[M]", "ward[b]", "ward[c]", "age:sex[M]", "sex[M]:ward[b]", "sex[M]:ward[c]")
    ]
    assert list(fitted("reference").params.index[-2:]) == ["ward[a]", "ward[c]"]
    assert list(fitted("spline").params.index[3:]) == [f"bs(bp, df=4)[{at}]" for at in (1, 2, 3, 4)]


def test_keywords_give_what_the_formula_does():
    named = {"outcome": "died", "hospital": "hospital", "covariates": ["ward"], "trials": "size", "offset": "known"}
    fit, answer = fit_hierarchical(GROUPS, method="laplace", **named), ANSWERS["laplace"]["grouped_offset"]
    assert_allclose([*fit.params, fit.loglik], [*answer["estimate"], answer["loglik"]], **CLOSE)
    assert_allclose(fit.predict(NEW), answer["predicted"], **CLOSE)


def test_likelihood_ratio_tests_equal_anovas():
    small, large = fitted("plain"), fitted("interaction")
    assert_allclose(large.compare_lr_test(small), ANSWERS["likelihood_ratio"], rtol=1e-4)
    assert small.compare_lr_test(large) == large.compare_lr_test(small)
    assert_allclose(small.variance_lr_test().statistic, ANSWERS["variance_ratio"], **CLOSE)
