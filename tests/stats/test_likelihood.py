"""The sparse products against dense ones, and each likelihood's derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import log_expit
from scipy.stats import norm

from pipeline.stats.models.design import build_design
from pipeline.stats.models.likelihood import LIKELIHOODS, RIDGE
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, METHODS, ROLES

BETA = np.array([-1.5, 0.2, 0.6, 0.3, -0.4])


@given(st.integers(0, 18), st.integers(0, 18), st.lists(st.integers(2, 19), max_size=3), st.integers(0, 99))
def test_products_equal_those_of_the_dense_matrix(numbers, flags, levels, seed):
    random, rows = np.random.default_rng(seed), 300
    values = {f"x{index}": random.normal(5, 3, rows) for index in range(numbers)}
    values |= {f"flag{index}": random.binomial(1, 0.3, rows) for index in range(flags)}
    values |= {f"text{index}": random.integers(count, size=rows).astype(str) for index, count in enumerate(levels)}
    frame = pd.DataFrame({"hospital": np.sort(random.integers(9, size=rows)), "died": 0, **values})
    design = build_design(frame, covariates=random.permutation(list(values)).tolist(), **ROLES)
    dense = np.ones((rows, len(design.estimated)))
    for index, term in enumerate(design.estimated[1:], 1):
        column = frame[term.covariate]
        dense[:, index] = column == term.level if term.level else (column - term.center) / term.scale
    matrix, weights, beta = design.matrix, random.random(rows), random.normal(0, 0.2, dense.shape[1])
    assert_allclose(matrix.log_odds(beta), dense @ beta, atol=1e-10)
    assert_allclose(design.gram, dense.T @ dense, atol=1e-9)
    assert_allclose(matrix.gram(weights), dense.T * weights @ dense, atol=1e-9)
    by_hospital = pd.DataFrame(dense * weights[:, None]).groupby(frame["hospital"]).sum()
    assert_allclose(matrix.hospital_sums(weights), by_hospital, atol=1e-10)


@pytest.fixture(scope="module")
def matrix():
    return build_design(cohorts.patients(rows=400, hospitals=12), covariates=COVARIATES, **ROLES).matrix


def evaluate(method, matrix, parameters):
    return LIKELIHOODS[method](matrix, parameters[:-1], parameters[-1], np.zeros(len(matrix.deaths)))


def differences(function, at):
    return np.array([(function(at + step) - function(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))])


@pytest.mark.parametrize("tau2", [0.01, 0.4, 2.0])
@pytest.mark.parametrize("method", METHODS)
def test_derivatives_equal_central_differences(matrix, method, tau2):
    at = np.append(BETA, tau2)
    point = evaluate(method, matrix, at)
    slopes = differences(lambda moved: evaluate(method, matrix, moved).value, at)
    bends = differences(lambda moved: evaluate(method, matrix, moved).gradient, at)
    assert_allclose(point.gradient, slopes[:-1], atol=1e-5)
    # Quadrature's second derivatives rest on a projection, so they hold to 0.1% and not exactly.
    tolerance = 1e-3 if method == "quadrature" else 1e-6
    assert_allclose(point.information, -bends[:-1], rtol=tolerance, atol=1e-5)
    assert_allclose(point.cross, bends[-1], rtol=tolerance, atol=1e-5)
    if method != "rspl":  # Its equation for τ² is the derivative of no fixed objective.
        score_slopes = differences(lambda moved: evaluate(method, matrix, moved).score, at)
        assert point.score == pytest.approx(slopes[-1], abs=1e-4)
        assert point.curvature == pytest.approx(-score_slopes[-1], rel=tolerance)


def test_quadrature_equals_numerical_integration(matrix):
    signs, log_odds = 2.0 * matrix.died - 1, matrix.log_odds(BETA)

    def likelihood(rows):
        def density(effect):
            return np.exp(log_expit(signs[rows] * (log_odds[rows] + effect)).sum()) * norm.pdf(effect, 0, 0.8)

        return quad(density, -6, 6, epsabs=0, epsrel=1e-11)[0]

    total = sum(np.log(likelihood(rows)) for rows in np.split(np.arange(400), matrix.bounds[1:-1]))
    found = evaluate("quadrature", matrix, np.append(BETA, 0.64)).value + RIDGE * BETA @ BETA / 2
    assert found == pytest.approx(total, abs=1e-8)
