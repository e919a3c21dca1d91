"""A table's result depends on its patients' values alone: not on its index, row order, types or format."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal

from pipeline import profile
from tests.running import rsmr
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES, ROLES

pytestmark = pytest.mark.filterwarnings("ignore:.* is missing in")

INDEXES = {
    "default": lambda random, rows: pd.RangeIndex(rows),
    "shuffled": lambda random, rows: pd.Index(random.permutation(rows)),
    "repeated": lambda random, rows: pd.Index(random.integers(9, size=rows), name="row"),
    "text": lambda random, rows: pd.Index([f"p{number}" for number in random.permutation(rows)]),
    "multi": lambda random, rows: pd.MultiIndex.from_arrays(random.integers(5, size=(2, rows)), names=["age", "line"]),
    "lines": lambda random, rows: pd.Index(3 * random.permutation(rows), name="line"),
    "a column's name": lambda random, rows: pd.Index(random.permutation(rows), name="division"),
}
FORMATS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "txt": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", na_rep="NA"),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.fillna({"ward": ""}).to_stata(path, write_index=False),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame.fillna({"ward": ""}), str(path)),
}
ABOUT_ROWS = ("patient_risks", "missing_values", "rejects")


def profiled(frame, **model):
    settings = {"intervals": {"draws": 20}, "model": model}
    return profile(frame, covariates=COVARIATES, division="division", settings=settings, **ROLES).to_dict()


@pytest.fixture(scope="module")
def table():
    """With empty cells; the same filled by hand; and the result of that."""
    random = np.random.default_rng(0)
    gaps = cohorts.patients(rows=300, hospitals=6, tau2=1)
    for name in COVARIATES:
        gaps[name] = gaps[name].mask(random.random(len(gaps)) < 0.15)
    filled = gaps.fillna({"age": gaps["age"].median(), "frail": 0, "ward": "(missing)"}).astype({"frail": int})
    return gaps, filled, profiled(filled)


def assert_same(found, expected, order):
    for name in expected.keys() - ABOUT_ROWS:
        assert_frame_equal(found[name], expected[name], check_exact=True, obj=name)
    assert found["patient_risks"]["risk"].tolist() == expected["patient_risks"]["risk"].take(order).tolist()


def test_the_filled_table_gives_statsmodels_risks(table):
    filled = table[1]
    expected = profiled(filled, events_per_term=0)
    risks = [
        smf.logit("died ~ age + frail + ward", rows).fit(disp=0).predict(rows) for _, rows in filled.groupby("division")
    ]
    np.testing.assert_allclose(expected["patient_risks"]["risk"], pd.concat(risks).sort_index(), atol=1e-6)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(INDEXES)))
def test_any_index_order_and_types_give_the_filled_tables_result(table, seed, kind):
    gaps, _, expected = table
    random = np.random.default_rng(seed)
    order, index = random.permutation(len(gaps)), INDEXES[kind](random, len(gaps))
    types = {
        "age": ["float64", "Float64", "object"],
        "frail": ["float32", "Int8", "boolean"],
        "ward": ["str", "object", "category"],
        "died": ["bool", "float64", "str"],
    }
    frame = gaps.take(order).astype({name: own[(seed + at) % 3] for at, (name, own) in enumerate(types.items())})
    frame = frame.set_axis(index)
    before = frame.copy()
    assert_same(profiled(frame), expected, order[np.argsort(index)] if kind == "lines" else order)
    assert_frame_equal(frame, before)


@pytest.mark.parametrize(("seed", "suffix"), list(enumerate(FORMATS)))
def test_any_format_and_order_give_the_filled_tables_result(tmp_path, table, seed, suffix):
    gaps, _, expected = table
    order = np.random.default_rng(seed).permutation(len(gaps))
    file, settings = tmp_path / f"patients.{suffix}", tmp_path / "rsmr.toml"
    FORMATS[suffix](gaps.take(order), file)
    settings.write_text("[intervals]\ndraws = 20\n")
    roles = ("--hospital", "hospital", "--outcome", "died", "--division", "division")
    rsmr("profile", file, *roles, "--covariates", ",".join(COVARIATES), "--settings", settings, "--out", tmp_path)
    assert_same({name: pd.read_parquet(tmp_path / f"{name}.parquet") for name in expected}, expected, order)
