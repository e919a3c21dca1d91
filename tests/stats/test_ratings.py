"""One rating for each hospital: its bases, its fallback and its cautions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline import profile
from pipeline.stats.models.division import fit_division, observed_rate
from pipeline.stats.models.saved import SavedModel, export_model
from pipeline.stats.rating import intervals
from tests.running import rsmr
from tests.stats import cohorts

TABLES = ("hospital_ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes")
SPREAD = [(f"{number:02}", "a", 300, deaths) for number, deaths in enumerate([12, 22, 26, 28, 30, 31, 33, 35, 40, 56])]


def patients(cells):
    """From (hospital, division, patients, deaths)."""
    rows = [
        (hospital, division, int(row < deaths)) for hospital, division, size, deaths in cells for row in range(size)
    ]
    return pd.DataFrame(rows, columns=["hospital", "division", "died"])


def rated(cells, draws=300, interval="joint", **options):
    settings = {"intervals": {"draws": draws, "method": interval}}
    columns = {"outcome": "died", "hospital": "hospital", "division": "division"}
    return profile(patients(cells), **columns, settings=settings, **options)


def row(table, hospital):
    return table.set_index("hospital_id").loc[hospital]


def by_limits(table, rate):
    return np.select([table["upper"] < rate, table["lower"] > rate], ["better", "worse"], "no_different").tolist()


@pytest.mark.parametrize(
    ("basis", "interval", "source", "rate"),
    [
        ("joint", "joint", "hospital_rsmr_joint", "rsmr"),
        ("rsmr", "joint", "hospital_rsmr", "rsmr"),
        ("rsmr", "delta", "hospital_rsmr", "rsmr"),
        ("observed_expected", "joint", "hospital_outcomes", "adjusted_rate"),
    ],
)
def test_rate_limits_and_category_come_from_one_basis(basis, interval, source, rate):
    result = rated(SPREAD, interval=interval, rating=basis)
    ratings, table = result.hospital_ratings, getattr(result, source).rename(columns={rate: "rate"})
    columns = ["hospital_id", "rate", "lower", "upper", "category"]
    pd.testing.assert_frame_equal(ratings[columns], table[columns])
    assert set(ratings["basis"]) == {basis} and set(ratings["basis_note"]) == {""}
    assert ratings["category"].tolist() == by_limits(ratings, 313 / 3000)
    assert ratings["category"].iloc[-1] == ("no_different" if interval == "delta" else "worse")
    assert ratings["comparator_rate"].tolist() == pytest.approx([313 / 3000] * 10)


def test_by_default_the_sources_rate_has_the_joint_limits_stretched_to_hold_it():
    # Each division alone tells little, so the source's rates stay near the average.
    deaths = [4, 9, 10, 10, 10, 10, 11, 11, 12, 17]
    cells = [(f"{n:02}", name, 100, count) for n, count in enumerate(deaths) for name in "abcdef"]
    result, as_source = rated(cells), rated(cells, rating="rsmr").hospital_ratings
    source, joint = result.hospital_rsmr, result.hospital_rsmr_joint
    assert (source["rsmr"] < joint["lower"]).any()
    assert source["lower"].equals(np.minimum(joint["lower"], source["rsmr"]))
    assert source["upper"].equals(np.maximum(joint["upper"], source["rsmr"]))
    assert source["category"].equals(result.hospital_ratings["category"])
    assert as_source["category"].tolist() == by_limits(as_source, 0.104)


@pytest.mark.parametrize("basis", ["joint", "rsmr"])
def test_an_unmixed_sampler_gives_way_to_the_exact_test(basis):
    result = rated(SPREAD, draws=20, rating=basis)
    ratings, source = result.hospital_ratings, result.hospital_rsmr
    assert set(ratings["basis"]) == {"observed_expected"}
    assert "has not mixed" in ratings["basis_note"][0] and ratings["basis_note"][0] in result.notes
    assert ratings["category"].equals(result.hospital_outcomes["category"])
    assert source["category"].equals(ratings["category"]) and source[["lower", "upper"]].isna().all(axis=None)


def test_without_a_hierarchical_model_the_exact_test_rates():
    result = rated([("01", "a", 400, 2), ("02", "a", 50, 7)])
    assert "was skipped" in result.hospital_ratings["basis_note"][0]
    assert result.hospital_ratings["category"].tolist() == ["better", "worse"]
    assert result.hospital_rsmr["category"].tolist() == ["better", "worse"]


@pytest.mark.parametrize(
    ("basis", "interval", "found"), [("joint", "joint", "observed_expected"), ("rsmr", "delta", "rsmr")]
)
def test_with_too_many_divisions_the_joint_model_gives_no_figure(monkeypatch, tmp_path, basis, interval, found):
    monkeypatch.setattr(intervals, "MAX_JOINT_DIVISIONS", 1)
    result = rated([*SPREAD, *((name, "b", *counts) for name, _, *counts in SPREAD)], 100, interval, rating=basis)
    assert set(result.hospital_ratings["basis"]) == {found} and result.hospital_ratings["rate"].notna().all()
    assert any("too many divisions" in note for note in result.notes) and result.division_correlations.empty
    assert result.hospital_rsmr_joint[["rsmr", "lower", "upper", "prob_worse", "rank"]].isna().all(axis=None)
    assert '"correlations":' not in result.to_report(tmp_path).read_text(encoding="utf-8")


def fit_of(cells):
    return fit_division(
        patients(cells), division="a", outcome="died", hospital="hospital", covariates=[], method="rspl"
    )


def ratings_of(fit, saved=None):
    return cohorts.rates(fit, 300, saved).tables["hospital_ratings"]


@pytest.mark.parametrize(
    ("slow", "basis", "cautioned"),
    [
        (["tau[a]", "smr[small]"], "joint", []),
        (["smr[007]"], "joint", ["007"]),
        (["smr[007]", "smr[008]"], "observed_expected", []),
    ],
)
def test_mixing_is_judged_by_the_rated_hospitals_rates(monkeypatch, slow, basis, cautioned):
    def joint_model(*arguments, real=intervals.joint_model):
        joint = real(*arguments)
        return joint._replace(diagnostics=joint.diagnostics.assign(is_mixed=~joint.diagnostics["parameter"].isin(slow)))

    monkeypatch.setattr(intervals, "joint_model", joint_model)
    fit = fit_of([*((f"{number:03}", "a", 30, 2 + number % 3) for number in range(100)), ("small", "a", 5, 1)])
    ratings = ratings_of(fit)
    assert set(ratings["basis"]) == {basis}
    assert ratings["hospital_id"][ratings["caution"].str.contains("sampler")].tolist() == cautioned


def test_a_saved_model_decides_the_comparator_and_whether_its_joint_model_holds():
    fit = fit_of(SPREAD)
    national = cohorts.rates(fit, 300).national
    saved, unmixed = (
        SavedModel.parse(export_model(fit, observed_rate(fit), national | change, {}), "model")
        for change in ({}, {"has_mixed": False})
    )
    own = replace(fit, **{name: getattr(fit, name).query("hospital_id == '09'") for name in ("smrs", "risks")})
    own = replace(own, slopes=fit.slopes[:0])
    columns = ["basis", "category", "is_against_typical"]
    assert ratings_of(own, saved)[columns].values.tolist() == [["joint", "worse", False]]
    assert ratings_of(own, unmixed)[columns].values.tolist() == [["observed_expected", "worse", False]]


@pytest.mark.parametrize("deaths", [0, 150])
def test_the_minimum_counts_scored_patients(deaths):
    result = rated([*SPREAD, ("x", "a", 8, 7), ("x", "alone", 1992, deaths), ("09", "none die", 300, 0)])
    for name in TABLES:
        assert row(getattr(result, name), "x")[["volume", "scored", "category"]].tolist() == [2000, 8, "too_few_cases"]
    assert "too few of its patients" in row(result.hospital_ratings, "x")["caution"]
    assert "Many of its patients" in row(result.hospital_ratings, "09")["caution"]
    assert not result.hospital_ratings["caution"].str.contains(r"\d").any()


def test_a_rating_against_the_exact_test_says_why():
    # Three times the deaths where few die, and fewer where many do: 220 against about 270.
    others = [
        cell
        for n in range(12)
        for cell in ((f"{n:02}", "low", 2000, 28 + 2 * n), (f"{n:02}", "high", 600, 200 + 30 * (n % 4)))
    ]
    result = rated([*others, ("x", "low", 2000, 100), ("x", "high", 600, 120)])
    rating = row(result.hospital_ratings, "x")
    assert (rating["category"], row(result.hospital_outcomes, "x")["category"]) == ("worse", "better")
    assert "fewer deaths" in rating["caution"] and "weighs its divisions" in rating["caution"]


def test_an_approximate_interval_that_differs_from_the_exact_test_says_so():
    # At a risk of 2%, 3 or more of 40 die with probability 0.046, though 3 is 2.5 standard errors above 0.8.
    ratings = rated([("01", "a", 40, 3), ("02", "a", 4960, 97)], rating="observed_expected").hospital_ratings
    assert ratings["lower"][0] > 0.02 and ratings["category"][0] == "no_different"
    assert ratings["caution"].str.contains("exact test decides").tolist() == [True, False]


def test_large_hospitals_that_differ_make_the_comparator_the_typical_hospital():
    cells = [*((f"s{n:02}", "a", 200, 10 + n % 5) for n in range(20)), *((f"l{n}", "a", 4000, 480) for n in range(3))]
    result = rated(cells)
    ratings = result.hospital_ratings
    gap = np.average(ratings["rate"], weights=ratings["volume"]) / (1680 / 16000) - 1
    assert gap > 0.2 and ratings["is_against_typical"].all()
    assert any(f"average {gap:.0%} above the overall rate" in note for note in result.notes)
    assert not rated(cells, rating="observed_expected").hospital_ratings["is_against_typical"].any()


def test_like_hospitals_get_no_caution_and_no_note_that_divisions_move_together():
    random = np.random.default_rng(0)
    result = rated([(f"{n:02}", name, 100, random.binomial(100, 0.1)) for n in range(30) for name in "abcd"])
    assert set(result.hospital_ratings["caution"]) == {""}
    assert not any("move together" in note or "typical" in note for note in result.notes)


@pytest.mark.slow
def test_the_demo_flags_every_hospital_whose_deaths_are_far_beyond_chance(tmp_path):
    rsmr("demo", "--data", tmp_path / "demo")
    ratings, outcomes, source, trends = (
        pd.read_parquet(tmp_path / "demo/warehouse" / name).astype({"year": int}).set_index(["year", "hospital_id"])
        for name in ("hospital_ratings", "hospital_outcomes", "hospital_rsmr", "hospital_trends")
    )
    decisive = outcomes.query("p_value < 1e-3")["category"]
    assert len(decisive) and ratings["category"][decisive.index].equals(decisive)
    assert set(ratings["basis"]) == {"joint"}
    assert ratings["category"].to_dict() == source["category"].to_dict() == trends["category"].to_dict()
    change = pd.read_parquet(tmp_path / "demo/truth_changes.parquet").iloc[0]
    alarms = pd.read_parquet(tmp_path / "demo/warehouse/hospital_alarms").query("direction == 'worsening'")
    assert (alarms.loc[alarms["hospital_id"] == change["hospital_id"], "date"] > change["date"]).any()
