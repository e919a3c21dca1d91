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
from pipeline.report.content import Content, Measure, add_mortality
from pipeline.report.csv_files import care_compare_files
from pipeline.report.footnotes import Notices
from pipeline.report.hospital_figures import rank_ranges
from pipeline.settings import Settings
from pipeline.stats.suppression import is_small, protect_table, public_counts, with_totals
from tests.stats.cohorts import STROKE_COVARIATES, stroke

FIGURES = ["rate", "lower", "upper"]


@given(arrays(np.int64, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=st.integers(0, 60)))
def test_no_sum_of_rows_and_columns_gives_a_withheld_count(cells):
    counts = with_totals(cells)
    withheld = protect_table(counts, is_small(counts, 10), 10)
    assert withheld[is_small(counts, 10)].all()
    units = np.eye(cells.size, dtype=int).reshape(-1, *cells.shape)
    sums = np.array([with_totals(unit).ravel() for unit in units]).T
    freedom = null_space(sums[(~withheld | (counts == 0)).ravel()])
    assert (np.abs(sums[withheld.ravel()] @ freedom).sum(axis=1) > 1e-9).all()


@pytest.mark.parametrize("column", ["volume", "observed"])
@pytest.mark.parametrize("seed", range(5))
def test_knowing_how_covers_are_chosen_leaves_every_small_count_possible(column, seed):
    random = np.random.default_rng(seed)
    rows = pd.DataFrame({"hospital_id": np.arange(12), "division": "a", "volume": random.integers(200, 900, 12)})
    rows["observed"] = random.integers(21, 60, 12)
    rows.loc[5, "observed"] = 0
    rows.loc[5, column] = 1

    def view():
        return public_counts(rows, Settings().report).hospitals

    seen = view()
    (complement,) = seen.index[seen[column].isna()].drop(5)
    assert column == "volume" or complement == rows["volume"].drop(5).idxmin()
    for _ in range(9):
        rows.loc[[5, complement], column] += [1, -1]
        assert view().equals(seen)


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
    add_mortality(content, result.to_dict(), Settings(report={"suppress_up_to": limit, **report}), Notices())
    return content


def shown(result, limit=10, **report):
    return content_of(result, limit, **report).frames["hospitals"].set_index("hospital_id")


def found(published, true):
    """The share of small counts found by a quadratic regression that was trained on all the other true counts."""
    published = [np.ones(len(true)), *published]
    terms = np.nan_to_num([first * second for at, first in enumerate(published) for second in published[at:]]).T
    basis = orth(terms / np.abs(terms).max(axis=0).clip(1e-9), rcond=1e-9)
    guess = true - sm.OLS(true, basis).fit().get_influence().resid_press
    return (guess.round() == true)[true > 0].mean()


def assert_protected(result):
    """Returns how many times better than from the stays alone a reader guesses where the rates are shown."""
    deaths = result.hospital_ratings.set_index("hospital_id")["observed"]
    public, exact = shown(result), shown(result, limit=0)
    is_few, is_told = (deaths <= 10) & (public["category"] != "too_few_cases"), public["observed"].notna()
    assert public["category"].equals(exact["category"])
    assert public.loc[is_told, FIGURES].dropna().equals(exact.loc[is_told & (exact["volume"] >= 25), FIGURES])
    assert set(public[deaths <= 10].select_dtypes(["number", "boolean"]).dropna(axis=1, how="all")) == {
        "volume",
        "scored",
    }
    assert public.loc[deaths <= 10].filter(like="_category").count().gt(0).sum() == 1

    rows, true = exact[is_few], deaths[is_few]
    stays = [rows["volume"] / 100, np.log(rows["volume"])]
    alone = found(stays, true)
    side = (rows["category"] == "worse") * 1.0 - (rows["category"] == "better")
    with np.errstate(divide="ignore"):  # Nothing predicts the only hospital on its side.
        assert found([*stays, side], true) < alone + 0.04
    return found([*stays, np.log(rows["rate"])], true) / alone


@pytest.mark.parametrize("case", [(1, 0.1, 1.2), (1, 0.1, 1.2, "rsmr", "joint"), (4, 0.5, 1.2)])
def test_withheld_deaths_are_guessed_little_better_than_from_the_stays(case):
    assert assert_protected(simulated(*case)) > 1.5


def test_nor_in_the_stroke_trial(shared):
    assert (
        assert_protected(profile(stroke(shared), outcome="died", hospital="hospital", covariates=STROKE_COVARIATES))
        > 1.5
    )


def test_a_divisions_ratio_is_shown_only_beside_its_deaths():
    result, key = simulated(4, 0.5, 1.2), ["hospital_id", "division"]
    rows = content_of(result).frames["divisions"]
    named, true = rows.dropna(subset="division").set_index(key), result.division_smrs.set_index(key)
    assert len(named) > 10 and (named["observed"] > 10).all()
    np.testing.assert_allclose(named["smr"], true.loc[named.index, "smr"], atol=5e-3)
    pooled = rows[rows["division"].isna()].set_index("hospital_id")
    assert len(pooled) and list(pooled.dropna(axis=1, how="all")) == ["push"]
    assert (true["observed"].drop(named.index).groupby("hospital_id").sum()[pooled.index] > 10).all()


def test_a_cover_looks_like_the_count_that_it_covers():
    deaths, random = np.array([1, 11, 25, 30, 18, 40, 22, 35]), np.random.default_rng(0)
    hospital = np.repeat(np.arange(8), 200)
    died = (np.arange(200) < deaths[:, None]).ravel()
    frame = pd.DataFrame({"hospital": hospital, "died": died, "illness": random.normal(died + hospital % 3)})
    public = shown(profile(frame, outcome="died", hospital="hospital", covariates=["illness"]))
    hidden = public[public["observed"].isna()]
    assert list(hidden.index) == ["0", "1"]
    assert hidden.isna().nunique().max() == hidden["withheld"].nunique() == 1


def test_care_compare_gives_the_category_of_a_withheld_rate():
    result = simulated(1, 0.1, 1.2)
    rows, exact = care_compare_files(content_of(result))["care_compare_hospital.csv"], result.hospital_ratings
    few = rows[(exact["observed"] <= 10) & (exact["category"] == "no_different")]
    assert set(few["Compared to National"]) == {"No Different Than the National Rate"}
    assert set(few["Score"] + few["Lower Estimate"] + few["Footnote"]) == {"Not AvailableNot Available1"}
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
    assert public["caution"].equals(true["caution"])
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
        assert not cells[["volume", "observed"]].stack().between(1, 10).any()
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
