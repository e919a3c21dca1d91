"""Small counts, against a reader who solves the totals or regresses deaths on everything that is shown."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.linalg import null_space, orth
from scipy.special import expit

from pipeline import profile
from pipeline.report.care_compare import care_compare_files
from pipeline.report.content import Content, Measure, add_mortality
from pipeline.report.suppression import is_small, protect_list, protect_table, with_totals
from pipeline.settings import Settings
from tests.stats.cohorts import STROKE_COVARIATES, stroke

FIGURES = ["rsmr", "lower", "upper"]


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=st.integers(0, 60)))
def test_no_sum_of_rows_and_columns_gives_a_withheld_count(cells):
    counts = with_totals(cells)
    withheld = protect_table(counts, is_small(counts, 10), 10)
    assert withheld[is_small(counts, 10)].all()
    units = np.eye(cells.size, dtype=int).reshape(-1, *cells.shape)
    sums = np.array([with_totals(unit).ravel() for unit in units]).T
    freedom = null_space(sums[(~withheld | (counts == 0)).ravel()])
    assert (np.abs(sums[withheld.ravel()] @ freedom).sum(axis=1) > 1e-9).all()


def test_knowing_how_covers_are_chosen_seldom_leaves_one_possible_count():
    def view(cells):
        counts = np.append(cells, cells.sum())
        return np.where(protect_list(counts, is_small(counts, 10), 10), -1, counts)

    random, pinned = np.random.default_rng(0), 0
    for _ in range(300):
        cells = np.append(random.integers(1, 11), random.integers(11, 60, 40))
        seen = view(cells)
        shift = np.where(seen[:-1] < 0, -1, 0)
        shift[0] = 1
        pinned += not any((view(cells + step * shift) == seen).all() for step in (-1, 1))
    assert pinned <= 3


def simulated(divisions, tau2, strength):
    random = np.random.default_rng(0)
    hospital = np.repeat(np.arange(400), random.lognormal(np.log(70), 0.7, 400).astype(int) + 5)
    division = random.integers(divisions, size=len(hospital))
    illness = random.normal(size=len(hospital)) + 0.2 * random.normal(size=400)[hospital]
    effects = np.sqrt(tau2 / 2) * (random.normal(size=(400, 1)) + random.normal(size=(400, divisions)))
    died = random.random(len(hospital)) < expit(-2.6 + strength * illness + effects[hospital, division])
    frame = pd.DataFrame({"hospital": hospital, "division": division, "illness": illness, "died": died})
    return profile(frame, outcome="died", hospital="hospital", covariates=["illness"], division="division")


def content_of(result, limit=10):
    content = Content("", limit, 0.95, Measure("", "", "", ""))
    add_mortality(content, result.to_dict(), Settings(report={"suppress_up_to": limit}), None)
    return content


def shown(result, limit=10):
    return content_of(result, limit).frames["hospitals"].set_index("hospital_id")


def found(clues, true):
    """The share of small counts found by a quadratic regression that was trained on all the other true counts."""
    clues = [np.ones(len(true)), *clues]
    terms = np.nan_to_num([first * second for at, first in enumerate(clues) for second in clues[at:]]).T
    basis = orth(terms / np.abs(terms).max(axis=0).clip(1e-9), rcond=1e-9)
    guess = true - sm.OLS(true, basis).fit().get_influence().resid_press
    return (guess.round() == true)[true > 0].mean()


def hits(figures, deaths):
    rows = figures[figures["rsmr"].notna() & figures["volume"].notna() & (deaths <= 10)]
    clues = [rows["volume"] / 100]
    for prefix in ("", "joint_"):
        rate, lower, upper = (rows[prefix + name] for name in FIGURES)
        clues += [np.log(rate), (rate / (upper - rate)) ** 2, (rate / (rate - lower)) ** 2]
    return found(clues, deaths[rows.index])


def assert_protected(result):
    """Returns the share of counts that the same reader finds without suppression."""
    deaths = result.hospital_rsmr.set_index("hospital_id")["observed"]
    public, exact = shown(result), shown(result, limit=0)
    rated = public["category"] != "too_few_cases"
    assert public.loc[rated, "rsmr"].equals(exact.loc[rated, "rsmr"])
    assert public.loc[deaths <= 10, ["observed", "expected", "prob_worse", "rank_lower"]].isna().all(axis=None)
    for prefix in ("", "joint_"):
        own, true = (table.loc[rated, [prefix + name for name in FIGURES]].dropna() for table in (public, exact))
        change = (own - true.loc[own.index]).set_axis(FIGURES, axis=1)
        assert change.eval("rsmr == 0 and lower <= 0 and upper >= 0").all()
        assert (change[~public.loc[own.index, prefix + "is_widened"]] == 0).all(axis=None)
    assert not public.loc[public["observed"].notna(), ["is_widened", "joint_is_widened"]].any(axis=None)
    assert hits(public, deaths) < 0.5
    return hits(exact[rated], deaths[rated])


@pytest.mark.parametrize(("divisions", "tau2"), [(1, 0.1), (1, 0.5), (2, 0.3), (4, 0.3), (6, 0.3)])
def test_rates_and_limits_do_not_give_the_deaths(divisions, tau2):
    unprotected = assert_protected(simulated(divisions, tau2, strength=1.2))
    assert unprotected > (0.6 if divisions < 5 else 0.4)


def test_nor_in_the_stroke_trial(shared):
    result = profile(stroke(shared), outcome="died", hospital="hospital", covariates=STROKE_COVARIATES)
    assert assert_protected(result) > 0.6


def test_where_case_mix_hides_nothing_the_rates_are_withheld():
    result = simulated(1, 0.1, strength=0.1)
    public, deaths = shown(result), result.hospital_rsmr.set_index("hospital_id")["observed"]
    assert public.loc[deaths <= 10, ["rsmr", "joint_rsmr", "lower", "joint_lower"]].isna().all(axis=None)
    assert public.loc[deaths.between(11, 100) & (public["volume"] >= 25), ["rsmr", "joint_rsmr"]].notna().all(axis=None)


def test_a_widened_interval_keeps_its_side_of_the_national_rate():
    result = simulated(1, 0.5, strength=1.2)
    national = round(result.division_models["deaths"].sum() / result.division_models["volume"].sum(), 3)
    widened = shown(result).query("joint_is_widened")
    worse, better = (widened[widened["joint_category"] == name] for name in ("worse", "better"))
    assert len(worse) and (worse["joint_lower"] >= national).all()
    assert len(better) and (better["joint_upper"] <= national).all()


@pytest.mark.parametrize("strength", [1.2, 0.1])
def test_a_divisions_ratio_is_rounded_until_it_does_not_give_the_deaths(strength):
    result = simulated(4, 0.5, strength)
    key = ["hospital_id", "division"]
    cells = content_of(result).frames["divisions"].dropna(subset="division").set_index(key)
    true = result.division_smrs.set_index(key).loc[cells.index].query("observed <= 10")
    cells, stays = cells.loc[true.index], result.hospital_rsmr.set_index("hospital_id")["volume"]
    assert len(cells) > 100 and cells["lower"].le(true["smr"]).all() and cells["upper"].ge(true["smr"]).all()
    volume = stays[true.index.get_level_values(0)].to_numpy() / 100
    assert found([volume, np.log(cells["smr"]), cells["push"]], true["observed"]) < 0.5
    assert strength > 1 or found([volume, np.log(true["smr"])], true["observed"]) > 0.6


def test_a_cover_looks_like_the_count_that_it_covers():
    deaths, random = np.array([1, 11, 25, 30, 18, 40, 22, 35]), np.random.default_rng(0)
    hospital = np.repeat(np.arange(8), 200)
    died = (np.arange(200) < deaths[:, None]).ravel()
    frame = pd.DataFrame({"hospital": hospital, "died": died, "illness": random.normal(died + hospital % 3)})
    public = shown(profile(frame, outcome="died", hospital="hospital", covariates=["illness"]))
    hidden = public[public["observed"].isna()]
    assert list(hidden.index) == ["0", "1"]
    assert hidden.isna().nunique().max() == hidden[["is_widened", "joint_is_widened", "withheld"]].nunique().max() == 1


def test_care_compare_gives_no_widened_limit_as_if_it_were_exact():
    result = simulated(1, 0.1, strength=1.2)
    content, exact = content_of(result), result.hospital_rsmr
    rows, is_widened = (
        care_compare_files(content)["care_compare_hospital.csv"],
        content.frames["hospitals"]["is_widened"],
    )
    assert is_widened.any() and (rows.loc[is_widened, "Score"] != "Not Available").all()
    assert set(rows.loc[is_widened, "Lower Estimate"] + ", " + rows.loc[is_widened, "Footnote"]) == {"Not Available, 1"}
    plain = rows["Footnote"] == ""
    np.testing.assert_allclose(
        rows.loc[plain, "Higher Estimate"].astype(float), 100 * exact.loc[plain, "upper"], atol=0.05
    )
