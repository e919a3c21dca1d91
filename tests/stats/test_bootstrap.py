"""The hospital bootstrap."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit

from pipeline.stats.rating.bootstrap import _STREAM
from tests.stats import cohorts
from tests.stats.cohorts import COVARIATES

FRAME = cohorts.patients(rows=1600, hospitals=12, tau2=0.5)


def limits(frame=FRAME, rounds=20, **options):
    return cohorts.bootstrap(dict(list(frame.groupby("division"))), COVARIATES, 0.2, bootstrap_rounds=rounds, **options)


def round_by_the_book(frame, number):
    """CMS's steps on plain frames, with cold fits, and the same random numbers."""
    random, names = np.random.default_rng([0, _STREAM, number]), np.unique(frame["hospital"])
    drawn = names[random.integers(len(names), size=len(names))]
    copies = [frame[frame["hospital"] == name].assign(hospital=f"{name}/{at}") for at, name in enumerate(drawn)]
    cells = []
    for _, rows in pd.concat(copies).groupby("division"):
        fit, noise = cohorts.fit(rows), dict(zip(names, random.standard_normal(len(names)), strict=True))
        for cell in fit.smrs.itertuples():
            name = cell.hospital_id.partition("/")[0]
            log_odds = fit.risks["linear_predictor"][fit.risks["hospital_id"] == cell.hospital_id]
            effect = cell.effect + np.sqrt(cell.effect_variance) * noise[name]
            cells.append((name, cell.volume, cell.volume * np.log(expit(log_odds + effect).sum() / cell.expected)))
    sums = pd.DataFrame(cells, columns=["name", "volume", "log_smr"]).groupby("name").sum()
    return sums["log_smr"] / sums["volume"]


def test_limits_equal_the_steps_done_one_by_one():
    draws = pd.DataFrame([round_by_the_book(FRAME, number) for number in range(20)]).sort_index(axis=1)
    found = limits(level=0.8)
    assert found["hospital_id"].tolist() == draws.columns.tolist()
    assert found["rounds"].tolist() == draws.count().tolist()
    assert_allclose(found[["lower", "upper"]].T, 0.2 * np.exp(draws.quantile([0.1, 0.9])), rtol=1e-5)


def test_only_the_seed_changes_the_result_and_tasks_are_small():
    def elsewhere_and_backwards(function, items):
        assert len(items) > 1 and all(len(pickle.dumps(item)) < 100 for item in items)
        shipped = pickle.loads(pickle.dumps(function))
        return [shipped(item) for item in reversed(items)]

    here = limits(rounds=45)
    assert_frame_equal(limits(rounds=45, mapper=elsewhere_and_backwards), here, check_exact=True)
    assert (limits(rounds=45, seed=1)["lower"] != here["lower"]).all()


def test_failed_refits_are_counted_and_left_out():
    rare = FRAME.head(300).assign(division="rare")
    rare["died"] = (rare["hospital"] == "000") & (rare.groupby("hospital").cumcount() > 0)
    found = limits(pd.concat([FRAME, rare]))
    undrawn = 20 - found["rounds"][0]
    assert undrawn > 0
    assert found.attrs["notes"][0].startswith(f"{undrawn} of the bootstrap's 60 division refits")
    assert (found["lower"] < found["upper"]).all()


@pytest.mark.parametrize("frame", [FRAME.assign(died=0), FRAME.head(0)])
def test_without_a_model_there_are_no_limits(frame):
    assert limits(frame).to_dict("list") == {"hospital_id": [], "lower": [], "upper": [], "rounds": []}
