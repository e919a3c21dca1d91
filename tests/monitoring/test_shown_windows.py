"""No sum or difference of the windows that a page shows gives a small count."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from pipeline.report.monitoring import AnnualYear, Monitoring, shown_windows
from pipeline.settings.analysis import ReportSettings

QUARTERS, HOSPITALS, LIMIT = pd.period_range("2022Q3", periods=8, freq="Q"), 150, 10
SETS = np.array(list(product((0, 1), repeat=8)))[1:]
YEARS = np.kron(np.eye(2), np.ones(4))


def pages(events, quarters=8, patients=100, **further):
    """The hospitals' windows and those of all together, each with `is_shown`. Events of -1 stand for no patient."""
    cells = pd.MultiIndex.from_product([map(str, range(len(events))), QUARTERS], names=["hospital_id", "quarter"])
    counts = pd.DataFrame({"observed": events.ravel(), "volume": patients}, cells).reset_index()
    counts = counts[(counts["quarter"] <= QUARTERS[quarters - 1]) & (counts["observed"] >= 0)]
    windows = pd.concat(
        counts[counts["quarter"].between(last - back, last)]
        .groupby("hospital_id", as_index=False)[["observed", "volume"]]
        .sum()
        .assign(period_start=(last - back).start_time, period_end=last.end_time.normalize(), category="no_different")
        for last, back in product(QUARTERS[:quarters], (0, 3))
        if last - back >= QUARTERS[0]
    )
    overall = windows.groupby(["period_start", "period_end"], as_index=False)[["observed", "volume"]].sum()
    tables = {"hospital_periods": windows, "overall_periods": overall}
    days = QUARTERS[0].start_time.date(), QUARTERS[quarters - 1].end_time.date()
    further["twins"] = [change(counts) for change in further.get("twins", ())]
    shown = shown_windows(Monitoring("", [], tables, counts, *days, [], **further), ReportSettings())
    return windows.assign(is_shown=shown[0]), overall.assign(is_shown=shown[1])


def page(events, **options):
    return pages(events, **options)[0]


def rows_of(windows):
    starts = QUARTERS.start_time.to_numpy()
    shown = windows[windows["is_shown"]]
    return (starts >= shown[["period_start"]].to_numpy()) & (starts <= shown[["period_end"]].to_numpy())


def is_derivable(known, wanted):
    """By linear algebra, which the program does not use."""
    known = np.vstack([np.zeros(wanted.shape[-1]), known])
    return np.abs(wanted - wanted @ np.linalg.pinv(known) @ known).max(axis=-1) < 1e-9


@pytest.fixture(scope="module")
def events():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.uniform(1, 20, (HOSPITALS, 1)), (HOSPITALS, 8))
    return np.where(np.arange(HOSPITALS)[:, None] % 5, counts, 100 - counts)


def test_no_small_count_follows_from_the_windows_and_the_annual_totals(events):
    secret = [str(number) for number in range(0, HOSPITALS, 3)]
    windows = page(events, years=[AnnualYear(QUARTERS[0]), AnnualYear(QUARTERS[4], secret)])
    for name, own in windows.groupby("hospital_id"):
        counts = np.array([events[int(name)], 100 - events[int(name)]]).T
        known = np.vstack([rows_of(own), YEARS[(YEARS @ counts > LIMIT).all(axis=1)]])
        assert (SETS[is_derivable(known, SETS)] @ counts > LIMIT).all(), name
        assert not (name in secret and is_derivable(rows_of(own), YEARS[1]))
    is_small = np.minimum(windows["observed"], windows["volume"] - windows["observed"]) <= LIMIT
    assert 0.6 < windows["is_shown"][~is_small].mean() < 1


def test_a_later_page_shows_what_an_earlier_one_did_and_no_more(events):
    earlier, later = page(events, quarters=6), page(events)
    assert earlier["is_shown"].tolist() == later["is_shown"][: len(earlier)].tolist()


@pytest.mark.parametrize("means", [[8, 9, 1], [14, 16, 12], [40, 13, 11], [25, 6, 6], [14, 1, 1]])
@pytest.mark.parametrize("seed", [0, 3])
def test_no_small_count_follows_from_the_hospitals_windows_and_those_of_all_together(means, seed):
    events = np.random.default_rng(seed).poisson(np.array(means)[:, None], (3, 8))
    windows, overall = pages(events)
    own = [np.kron(np.eye(3)[int(name)], rows_of(rows)) for name, rows in windows.groupby("hospital_id")]
    known = np.vstack([*own, np.kron(np.ones(3), rows_of(overall))])
    wanted = np.kron(np.array(list(product((0, 1), repeat=3)))[1:], SETS)
    assert (wanted[is_derivable(known, wanted)] @ events.ravel() > LIMIT).all()
    assert overall["is_shown"].any() and windows["is_shown"].any()


def test_an_empty_quarter_does_not_let_two_rolling_years_give_a_small_one():
    windows = page(np.array([[20, -1, 4, 4, 4, 3, 9, 9], [900] * 8, [900] * 8]), patients=5000)
    known = np.vstack([rows_of(windows.query("hospital_id == '0'")), np.eye(8)[1]])
    assert len(known) > 2 and not is_derivable(known, np.eye(8)[2:]).any()


def test_a_small_hospital_does_not_hide_a_total_too_large_to_tell_its_count():
    windows, overall = pages(np.repeat([[600], [700], [2]], 8, axis=1), patients=5000)
    assert overall["is_shown"].all() and (windows["is_shown"] == (windows["hospital_id"] != "2")).all()


@pytest.mark.parametrize(("quarters", "hidden"), [(5, []), (6, ["0"]), (7, ["0"])])
def test_the_newest_quarter_waits_only_where_the_rest_of_its_year_could_be_small(quarters, hidden):
    years = [AnnualYear(QUARTERS[0]), AnnualYear(QUARTERS[4])]
    windows = page(np.repeat([[14], [40]], 8, axis=1), quarters=quarters, years=years)
    newest = windows[windows["period_start"] == QUARTERS[quarters - 1].start_time]
    assert [*newest.loc[~newest["is_shown"], "hospital_id"]] == hidden


def test_a_hospital_whose_patients_are_nearly_another_measures_shows_no_ratio():
    def twin(counts):
        return counts.assign(observed=counts["observed"] + counts["hospital_id"].map({"0": 0, "1": 2, "2": 20}))

    windows = page(np.full((3, 8), 40), twins=[twin])
    assert (windows["is_shown"] == (windows["hospital_id"] != "1")).all()
