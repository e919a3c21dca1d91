"""Small counts, against a reader who solves the totals or regresses deaths on everything that is shown."""

from functools import cache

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
from pipeline.report.hospitals import rank_ranges
from pipeline.report.suppression import is_small, protect_list, protect_table, with_totals
from pipeline.settings import Settings
from tests.stats.cohorts import STROKE_COVARIATES, stroke

FIGURES = ["rate", "lower", "upper"]
WITH_DEATHS = ["observed", "expected", "prob_worse", "oe_ratio", "observed_expected_rate", "observed_expected_category"]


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


@cache
def simulated(divisions, tau2, strength, rating="joint", method="delta"):
    """Delta limits beside the joint ones give a reader the most to work with."""
    random = np.random.default_rng(0)
    hospital = np.repeat(np.arange(400), random.lognormal(np.log(70), 0.7, 400).astype(int) + 5)
    division = random.integers(divisions, size=len(hospital))
    illness = random.normal(size=len(hospital)) + 0.2 * random.normal(size=400)[hospital]
    effects = np.sqrt(tau2 / 2) * (random.normal(size=(400, 1)) + random.normal(size=(400, divisions)))
    died = random.random(len(hospital)) < expit(-2.6 + strength * illness + effects[hospital, division])
    frame = pd.DataFrame({"hospital": hospital, "division": division, "illness": illness, "died": died})
    options = {"division": "division", "rating": rating, "settings": {"intervals": {"method": method}}}
    return profile(frame, outcome="died", hospital="hospital", covariates=["illness"], **options)


def content_of(result, limit=10, **report):
    content = Content("", limit, 0.95, Measure("", "", "", ""))
    add_mortality(content, result.to_dict(), Settings(report={"suppress_up_to": limit, **report}), None)
    return content


def shown(result, limit=10, **report):
    return content_of(result, limit, **report).frames["hospitals"].set_index("hospital_id")


def found(clues, true):
    """The share of small counts found by a quadratic regression that was trained on all the other true counts."""
    clues = [np.ones(len(true)), *clues]
    terms = np.nan_to_num([first * second for at, first in enumerate(clues) for second in clues[at:]]).T
    basis = orth(terms / np.abs(terms).max(axis=0).clip(1e-9), rcond=1e-9)
    guess = true - sm.OLS(true, basis).fit().get_influence().resid_press
    return (guess.round() == true)[true > 0].mean()


def hits(figures, deaths):
    rows = figures[figures["rate"].notna() & figures["volume"].notna() & (deaths <= 10)]
    clues = [rows["volume"] / 100]
    for prefix in ("rsmr_", "joint_"):
        rate, lower, upper = (rows[prefix + name] for name in FIGURES)
        clues += [np.log(rate), (rate / (upper - rate)) ** 2, (rate / (rate - lower)) ** 2]
    return found(clues, deaths[rows.index])


def assert_protected(result):
    """Returns the share of counts that the same reader finds without suppression."""
    deaths = result.hospital_rsmr.set_index("hospital_id")["observed"]
    public, exact = shown(result), shown(result, limit=0)
    rated = public["category"] != "too_few_cases"
    assert public.loc[rated, ["rate", "category"]].equals(exact.loc[rated, ["rate", "category"]])
    assert public.loc[deaths <= 10, WITH_DEATHS].isna().all(axis=None)
    assert public.loc[public["is_widened"], ["rank_lower", "borderline"]].isna().all(axis=None)
    for prefix in ("rsmr_", "joint_"):
        own, true = (table.loc[rated, [prefix + name for name in FIGURES]].dropna() for table in (public, exact))
        change = (own - true.loc[own.index]).set_axis(FIGURES, axis=1)
        assert change.eval("rate == 0 and lower <= 0 and upper >= 0").all()
        assert (change[~public.loc[own.index, prefix + "is_widened"]] == 0).all(axis=None)
    assert not public.loc[public["observed"].notna(), ["is_widened", "joint_is_widened"]].any(axis=None)
    assert hits(public, deaths) < 0.5
    return hits(exact[rated], deaths[rated])


@pytest.mark.parametrize(
    ("divisions", "tau2", "basis"), [(1, 0.1, ()), (1, 0.5, ()), (2, 0.3, ("rsmr",)), (4, 0.3, ()), (6, 0.3, ())]
)
def test_rates_and_limits_do_not_give_the_deaths(divisions, tau2, basis):
    unprotected = assert_protected(simulated(divisions, tau2, 1.2, *basis))
    assert unprotected > (0.6 if divisions < 5 else 0.4)


def test_nor_do_joint_limits_around_the_sources_rate():
    result = simulated(1, 0.1, 1.2, "rsmr", "joint")
    assert assert_protected(result) > 0.5
    widened = shown(result).query("joint_is_widened")
    assert len(widened) > 100 and widened["is_widened"].all()
    assert (
        widened[["lower", "upper"]].to_numpy().tolist() == widened[["joint_lower", "joint_upper"]].to_numpy().tolist()
    )


def test_nor_in_the_stroke_trial(shared):
    options = {"covariates": STROKE_COVARIATES, "settings": {"intervals": {"method": "delta"}}}
    result = profile(stroke(shared), outcome="died", hospital="hospital", **options)
    assert assert_protected(result) > 0.6


def test_where_case_mix_hides_nothing_the_rates_are_withheld():
    result = simulated(1, 0.1, 0.1)
    public, deaths = shown(result), result.hospital_rsmr.set_index("hospital_id")["observed"]
    assert public.loc[deaths <= 10, ["rate", "lower", "rsmr_rate", "joint_rate", "joint_lower"]].isna().all(axis=None)
    assert public.loc[deaths.between(11, 100) & (public["volume"] >= 25), ["rate", "rsmr_rate"]].notna().all(axis=None)


def test_a_widened_interval_keeps_its_side_of_the_national_rate():
    result = simulated(1, 0.5, 1.2)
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
    assert cells["is_coarsened"].all()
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
    result = simulated(1, 0.1, 1.2)
    content, exact = content_of(result), result.hospital_ratings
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


def test_observed_over_expected_gives_a_verdict_and_no_rate_without_the_deaths():
    result = simulated(1, 0.1, 1.2, "observed_expected")
    public, true = shown(result), result.hospital_outcomes.set_index("hospital_id")
    assert public["category"].equals(true["category"])
    figures = public.filter(regex="rate|lower|upper|ratio|p_value|prob|borderline|^(joint|rsmr)_category")
    assert figures[true["observed"] <= 10].isna().all(axis=None)
    assert (public.loc[true["observed"] <= 10, ["caution", "remark"]] == "").all(axis=None)
    told = public.dropna(subset=["observed", "rate"])
    np.testing.assert_allclose(told["rate"], true.loc[told.index, "adjusted_rate"], atol=5e-4)


@pytest.mark.parametrize("case", [(1, 0.1, 1.2, "observed_expected"), (1, 0.1, 1.2, "rsmr", "joint"), (4, 0.5, 1.2)])
def test_counts_mode_shows_exact_rates_and_marks_what_does_not_bear_out_its_category(case):
    result = simulated(*case)
    content, true = content_of(result, suppression="counts"), result.hospital_ratings.set_index("hospital_id")
    public = content.frames["hospitals"].set_index("hospital_id").query("category != 'too_few_cases'")
    true = true.loc[public.index]
    np.testing.assert_allclose(public[FIGURES], true[FIGURES], atol=5e-4)
    assert public["caution"].equals(true["caution"]) and not public.filter(like="is_widened").any(axis=None)
    few = public.loc[true["observed"] <= 10, ["observed", "observed_rate", "expected"]]
    assert len(few) > 100 and few.isna().all(axis=None)
    assert content.nation["funnel_left_out"] == content.frames["hospitals"]["observed"].isna().sum()

    line, marked = content.nation["rate"], 0
    for basis in ("joint", "rsmr", "observed_expected"):
        seen = np.select(
            [public[f"{basis}_lower"] > line, public[f"{basis}_upper"] < line], ["worse", "better"], "no_different"
        )
        differs = seen != public[f"{basis}_category"]
        assert differs.equals(public[f"{basis}_remark"] != "")
        marked += differs.sum()
    assert marked
    if "divisions" in content.frames:
        cells = content.frames["divisions"].merge(
            result.division_smrs, on=["hospital_id", "division"], suffixes=("", "_true")
        )
        np.testing.assert_allclose(cells["smr"], cells["smr_true"], atol=5e-3)
        assert not cells["is_coarsened"].any() and not cells[["volume", "observed"]].stack().between(1, 10).any()
        assert cells.loc[cells["observed"].isna(), "expected"].isna().all()


def test_ranks_are_among_rated_hospitals():
    content = content_of(simulated(1, 0.5, 1.2), limit=0)
    public = content.frames["hospitals"]
    is_rated = public["volume"] >= 25
    assert content.nation["rated"] == is_rated.sum() == public["rank_upper"].max() < 400
    assert public["rank_lower"].notna().equals(is_rated)
    apart = pd.DataFrame({"rate": [0.3, 0.1, 0.11], "lower": [0.29, 0.08, 0.09], "upper": [0.31, 0.12, 0.13]})
    assert rank_ranges(apart, 0.95).to_numpy().tolist() == [[3, 3], [1, 2], [1, 2]]


@pytest.mark.parametrize("suppression", ["strict", "counts"])
def test_scored_stays_give_away_no_small_count(suppression):
    """The division `idle` has no deaths, so no model. E's scored stays less those in `a` would leave 4."""
    stays = {"A": (100, 100, 0), "B": (100, 100, 6), "C": (5, 3, 300), "D": (100, 100, 400), "E": (100, 4, 15)}
    stays |= {"F": (100, 100, 0), "G": (100, 100, 500), "H": (12, 13, 12)}
    rows = [
        (name, division, division != "idle" and at % 3 == 0, at % 7)
        for name, sizes in stays.items()
        for division, size in zip(("a", "b", "idle"), sizes, strict=True)
        for at in range(size)
    ]
    frame = pd.DataFrame(rows, columns=["hospital", "division", "died", "illness"])
    result = profile(frame, outcome="died", hospital="hospital", covariates=["illness"], division="division")
    public = shown(result, suppression=suppression)
    assert public.loc[["B", "C", "E"], "scored"].isna().all() and public.loc["C", "category"] == "too_few_cases"
    assert public.loc[["F", "G"], ["volume", "scored"]].to_numpy().tolist() == [[200, 200], [700, 200]]
