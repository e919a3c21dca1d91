"""No sum or difference of the windows that a page shows gives a small count."""

from datetime import date
from itertools import product

import numpy as np
import pandas as pd
import pytest

from pipeline.report.monitoring import AnnualYear, Monitoring, shown_windows
from pipeline.settings.analysis import ReportSettings

QUARTERS, HOSPITALS, LIMIT = pd.period_range("2022Q3", periods=8, freq="Q"), 150, 10
SETS = np.array(list(product((0, 1), repeat=8)))[1:]
YEARS = np.kron(np.eye(2), np.ones(4))


def page(events, quarters=8, years=()):
    cells = pd.MultiIndex.from_product([map(str, range(HOSPITALS)), QUARTERS], names=["hospital_id", "quarter"])
    counts = pd.DataFrame({"observed": events.ravel(), "volume": 100}, cells).reset_index()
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
    monitoring = Monitoring("", [], tables, counts, date(2024, 6, 30), [], years=years)
    return windows.assign(is_shown=shown_windows(monitoring, ReportSettings())[0])


def rows_of(windows):
    starts = QUARTERS.start_time.to_numpy()
    shown = windows[windows["is_shown"]]
    return (starts >= shown[["period_start"]].to_numpy()) & (starts <= shown[["period_end"]].to_numpy())


def is_derivable(known, wanted):
    """By linear algebra, which the program does not use."""
    known = np.vstack([np.zeros(8), known])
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
