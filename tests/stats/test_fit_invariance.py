"""What must not change a fit: row order, threads, units, storage types and labels."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pipeline import fit_hierarchical
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, METHODS, ROLES

FRAME = cohorts.patients(rows=800, hospitals=15)


def fitted(frame, method="laplace", covariates=COVARIATES):
    return fit_hierarchical(frame, covariates=covariates, method=method, **ROLES)


@pytest.mark.parametrize("method", METHODS)
def test_thread_count_changes_no_bit(monkeypatch, method):
    frame = cohorts.patients(rows=80_000, hospitals=200)
    fits = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        fits.append(cohorts.fit(frame, method=method))
    for name, table in vars(fits[0]).items():
        assert_frame_equal(table, getattr(fits[1], name), check_exact=True)


def test_fits_may_overlap_in_time():
    frame = cohorts.patients(rows=60_000, hospitals=100)
    with ThreadPoolExecutor(3) as pool:
        together = [fit.tau2 for fit in pool.map(fitted, [frame] * 3)]
    assert together == [fitted(frame).tau2] * 3


@given(st.integers(0, 1000), st.sampled_from(METHODS))
def test_row_and_covariate_order_change_only_rounding(seed, method):
    shuffled = FRAME.sample(frac=1, random_state=seed)
    covariates = np.random.default_rng(seed).permutation(COVARIATES).tolist()
    first, second = cohorts.fit(FRAME, method=method), cohorts.fit(shuffled, covariates, method)
    assert_frame_equal(first.smrs, second.smrs, rtol=1e-9)
    assert_allclose(first.risks["risk"][shuffled.index], second.risks["risk"], rtol=1e-9)


@given(st.sampled_from([1e-8, 1e-2, -3, 1e9]), st.sampled_from([0, -75, 1e6]), st.sampled_from(METHODS))
def test_a_covariates_unit_changes_only_its_coefficient(factor, shift, method):
    first, second = fitted(FRAME, method), fitted(FRAME.assign(age=(FRAME["age"] + shift) * factor), method)
    assert_frame_equal(first.hospital_effects, second.hospital_effects, rtol=1e-7)
    assert second.coefficients["estimate"][1] * factor == pytest.approx(first.coefficients["estimate"][1])


@pytest.mark.parametrize("method", METHODS)
def test_counting_survivors_mirrors_the_model(method):
    first, second = fitted(FRAME, method), fitted(FRAME.assign(died=1 - FRAME["died"]), method)
    assert second.tau2 == pytest.approx(first.tau2)
    assert_allclose(second.coefficients["estimate"], -first.coefficients["estimate"], atol=1e-7)


@pytest.mark.parametrize(
    "stored",
    [
        FRAME.convert_dtypes(),
        FRAME.convert_dtypes(dtype_backend="pyarrow"),
        FRAME.astype(object),
        FRAME.astype({"frail": bool, "died": bool, "hospital": "category"}),
        FRAME.astype({"frail": "float32", "died": float, "ward": pd.CategoricalDtype(list("zcba"))}),
        FRAME.assign(died=FRAME["died"].map({1: " Yes", 0: "no"})),
        FRAME.assign(died=FRAME["died"].map({1: "Died", 0: "ALIVE"})).set_axis([7] * len(FRAME)),
        pd.concat([FRAME, FRAME]).sort_index(kind="stable")[::2],
    ],
)
def test_storage_types_change_nothing(stored):
    first, second = fitted(FRAME), fitted(stored)
    assert_frame_equal(first.coefficients, second.coefficients, rtol=1e-10)
    assert_frame_equal(first.hospital_effects, second.hospital_effects, rtol=1e-10)


def test_the_reference_level_changes_terms_but_no_hospitals_result():
    first, second = cohorts.fit(FRAME), cohorts.fit(FRAME, reference_levels={"ward": "c"})
    assert second.coefficients["term"].tolist() == ["intercept", "age", "frail", "ward[a]", "ward[b]"]
    assert_frame_equal(first.smrs, second.smrs, rtol=1e-6)
