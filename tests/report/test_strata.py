"""Strata in the report, against a reader who subtracts."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.linalg import null_space

from pipeline import profile
from pipeline.report.page import page_html
from pipeline.settings import Settings
from pipeline.stats.suppression import public_counts, public_levels
from tests.report.test_suppression import content_of

COUNTS = st.one_of(st.integers(0, 12), st.integers(11, 60))


@settings(max_examples=40, deadline=None)
@given(
    arrays(np.int64, st.tuples(st.integers(1, 5), st.integers(1, 4), st.just(2)), elements=COUNTS, fill=st.nothing())
)
def test_no_small_count_shows_or_follows_from_a_hospitals_totals(people):
    """The unknowns are each cell's deaths and survivors. The reader has every stay and death that is shown."""
    people[0, 0, 1] += 1
    index = pd.MultiIndex.from_product(map(range, people.shape[:2]), names=["hospital_id", "level"])
    cells = pd.DataFrame({"volume": people.sum(axis=2).ravel(), "observed": people[..., 0].ravel()}, index)
    cells = cells[cells["volume"] > 0].reset_index()
    totals = cells.groupby("hospital_id", as_index=False)[["volume", "observed"]].sum().assign(division="all")
    counts = public_counts(totals, Settings().report)
    shown = public_levels(cells.assign(stratum="payer"), counts, 10)[0]

    units = np.eye(people.size).reshape(*people.shape, -1)
    parts = [units[hospital, level] for hospital, level in cells[["hospital_id", "level"]].to_numpy()]
    parts += [*units[totals["hospital_id"]].sum(axis=1), units.sum(axis=(0, 1))]
    public = np.vstack([shown, counts.hospitals, counts.total])
    told = np.array([[part.sum(axis=0), part[0]] for part in parts])[~np.isnan(public)]
    freedom = null_space(np.vstack([told, np.zeros(people.size)]))

    hidden = shown.isna().groupby(cells["hospital_id"])
    for hospital, rows in hidden:
        parts += [units[hospital, cells["level"][rows.index[rows[name]]]].sum(axis=0) for name in rows]
    secrets = np.array([(*part, part.sum(axis=0)) for part in parts]).reshape(-1, people.size)
    true = secrets @ people.ravel()
    assert (np.abs(secrets[(true >= 1) & (true <= 10)] @ freedom).sum(axis=1) > 1e-9).all()
    assert people.min() <= 10 or shown.notna().all(axis=None)


@pytest.fixture(scope="module")
def result():
    """Stays and deaths by level. A has a rare level, and C and D have few deaths in one."""
    cells = {
        "A": {"a": (200, 40), "b": (200, 40), "c": (200, 40), "rare": (3, 1)},
        "B": {"a": (200, 40), "b": (200, 40), "c": (200, 40)},
        "C": {"a": (300, 60), "b": (100, 4), "c": (90, 30)},
        "D": {"a": (300, 60), "b": (100, 9), "c": (90, 30)},
        "E": {"a": (900, 200), "b": (900, 200), "c": (24, 12)},
    }
    rows = [
        (hospital, level, at < deaths, at % 7)
        for hospital, levels in cells.items()
        for level, (stays, deaths) in levels.items()
        for at in range(stays)
    ]
    frame = pd.DataFrame(rows, columns=["hospital", "payer", "died", "illness"])
    return profile(frame, outcome="died", hospital="hospital", covariates=["illness"], strata=["payer"])


@pytest.mark.parametrize("suppression", ["strict", "counts"])
def test_a_rate_goes_with_its_deaths_and_a_rare_level_has_no_name(result, suppression):
    rows, key = content_of(result, suppression=suppression).frames["strata"], ["hospital_id", "level"]
    assert "rare" not in set(rows["level"])
    assert rows[rows["level"].isna()].iloc[:, 2:].isna().all(axis=None)
    named, true = rows.dropna(subset="level").set_index(key), result.hospital_strata.set_index(key)
    assert named.loc[[("C", "b"), ("C", "c")], ["observed", "expected"]].isna().all(axis=None)
    has_rate = (named["volume"] >= 25) & (named["observed"].notna() | (suppression == "counts"))
    for name in ("adjusted_rate", "lower", "upper"):
        np.testing.assert_allclose(named[name], true.loc[named.index, name].where(has_rate), atol=5e-4)
    assert has_rate["C", "a"] and not has_rate["E", "c"]


def test_without_suppression_every_level_shows(result):
    rows = content_of(result, limit=0).frames["strata"]
    pd.testing.assert_frame_equal(
        rows[list(result.hospital_strata)], result.hospital_strata, check_dtype=False, atol=0.05
    )


@pytest.mark.system
def test_a_hospitals_page_has_its_strata(page, result, tmp_path):
    (file := tmp_path / "index.html").write_text(page_html(content_of(result), []), encoding="utf-8")
    page.goto(f"{file.as_uri()}#hospital=C")
    page.locator("#strata").wait_for()
    rows = [text.split("\t") for text in page.locator("#strata tbody tr").all_inner_texts()]
    assert [[row[at].strip() for at in (1, 4, 5)] for row in rows] == [
        ["a", "300", "60"],
        ["b", "100", "withheld"],
        ["c", "90", "withheld"],
    ]
