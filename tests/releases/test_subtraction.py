"""Reports on nearly the same patients, subtracted as a reader would."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

from pipeline.report.hospital_figures import excess_ratios
from pipeline.settings import Settings
from pipeline.stats.rating.strata import hospital_strata
from pipeline.stats.suppression import public_counts, public_levels, with_totals

REPORT = Settings(report={"suppression": "counts"}).report


def rows_of(deaths, survivors):
    cells = pd.DataFrame({"observed": deaths.ravel(), "volume": (deaths + survivors).ravel()})
    hospital, division = np.indices(deaths.shape).reshape(2, -1).astype(str)
    return cells.assign(hospital_id=hospital, division=division)


def is_shown(counts, name):
    cells = counts.cells[name].unstack().assign(total=counts.hospitals[name])
    return pd.notna(np.vstack([cells, [*counts.divisions[name], counts.total[name]]])).ravel()


@pytest.mark.parametrize("seed", [*range(8), 13])
def test_no_sum_over_both_reports_gives_a_small_difference_or_count(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(2, 7), random.integers(1, 4)
    before = random.integers(1, [[[60]], [[400]]], (2, *shape))
    is_changed = random.random(shape) < 0.3
    after = before + is_changed * random.choice([0, 1, 2, 30, 60], before.shape)
    first = public_counts(rows_of(*before), REPORT)
    second = public_counts(rows_of(*after), REPORT, first.ledger.assign(source="preview"))
    sums = np.array([with_totals(unit.reshape(shape)).ravel() for unit in np.eye(is_changed.size)]).T
    earlier, later = (np.hstack([sums * (at == side) for at in (0, 1)]) for side in (0, 1))
    is_same = with_totals((before != after).any(axis=0).astype(int)).ravel() == 0
    for name, part in (("volume", lambda counts: counts.sum(axis=0)), ("observed", lambda counts: counts[0])):
        # The reader knows all that either report shows, and which cells did not change.
        known = np.vstack([earlier[is_shown(first, name)], later[is_shown(second, name)], (later - earlier)[is_same]])
        old, new = (with_totals(part(counts)).ravel() for counts in (before, after))
        secrets = [(later - earlier)[(new > old) & (new - old <= 10)], earlier[old <= 10], later[new <= 10]]
        if name == "observed":  # That none of a few new patients died is their outcome too.
            secrets.append((later - earlier)[(new == old) & ~is_same])
        assert (np.abs(np.vstack(secrets) @ null_space(known)).sum(axis=1) > 1e-9).all()


def test_large_changes_and_unchanged_hospitals_are_shown():
    before = np.array([[[30], [40], [50]], [[259], [300], [400]]])
    ledger = public_counts(rows_of(*before), REPORT).ledger.assign(source="preview")
    for change, shown in (((1, 0), [np.nan, 40, 50]), ((20, 100), [50, 40, 50]), ((0, 0), [30, 40, 50])):
        after = before.copy()
        after[:, 0, 0] += change
        np.testing.assert_array_equal(public_counts(rows_of(*after), REPORT, ledger).hospitals["observed"], shown)


def test_no_excess_ratio_is_shown_once_the_total_of_readmissions_has_moved_by_a_few():
    before, strict = np.array([[[30], [40], [50]], [[259], [300], [400]]]), Settings().report
    ledger = public_counts(rows_of(*before), strict).ledger.assign(source="preview")
    scores = pd.DataFrame({"hospital_id": [*"012"], "smr": [0.98765, 1.00012, 1.12341], "rsmr_rate": 0.1})
    tables = {"hospital_rsmr": scores, "division_models": pd.DataFrame({"division": ["0"]})}
    for change, shown in (((1, 0), np.nan), ((0, 1), np.nan), ((20, 100), 1.1234), ((0, 0), 1.1234)):
        after = before.copy()
        after[:, 0, 0] += change
        counts = public_counts(rows_of(*after), strict, ledger)
        np.testing.assert_equal(excess_ratios(tables, scores, counts, strict, is_estimate=False)[2], shown)


def test_joined_hospitals_cannot_be_added_up_and_subtracted():
    before, after = np.array([[[30], [40], [50]], [[259], [300], [400]]]), np.array([[[30], [91]], [[259], [700]]])
    ledger = public_counts(rows_of(*before), REPORT).ledger.assign(source="preview")
    ledger["family"] = ledger["hospital_id"].map({"1": "1", "2": "1"})
    np.testing.assert_array_equal(public_counts(rows_of(*after), REPORT, ledger).hospitals["volume"], [289, np.nan])


def test_a_join_does_not_give_away_a_campus_that_was_withheld():
    """Hospital 2's deaths cover the 3 of hospital 0, and would be the joined result less hospital 1's earlier one."""
    before = np.array([[[3], [60], [20], [70]], [[259], [700], [100], [800]]])
    first = public_counts(rows_of(*before), REPORT)
    assert first.hospitals["observed"].isna().tolist() == [True, False, True, False]
    ledger = first.ledger.assign(source="preview", family=first.ledger["hospital_id"].map({"1": "1", "2": "1"}))
    joined = rows_of(*before).replace({"hospital_id": {"2": "1"}}).groupby(["hospital_id", "division"], as_index=False)
    assert np.isnan(public_counts(joined.sum(), REPORT, ledger).hospitals.loc["1", "observed"])


def test_a_stratum_that_nearly_is_another_is_withheld():
    random = np.random.default_rng(0)
    risks = pd.DataFrame(
        {"hospital_id": np.repeat(["a", "b", "c"], 1000), "died": random.random(3000) < 0.3, "risk": 0.3}
    )
    strata = pd.DataFrame({"dual": random.random(3000) < 0.5, "sex": random.random(3000) < 0.5})
    strata["medicaid"] = strata["dual"] ^ (risks.index == 0)
    outcomes = risks.groupby("hospital_id", as_index=False)["died"].agg(volume="size", observed="sum")
    table = hospital_strata(
        risks, strata, outcomes.assign(reference_rate=0.3, category=""), level=0.95, limits="normal"
    )
    counts = public_counts(outcomes.assign(division="all"), REPORT)
    shown = pd.concat(public_levels(rows, counts, 10)[0] for _, rows in table.groupby("stratum"))
    withheld = table[shown.isna().any(axis=1).sort_index()]
    assert {*withheld["stratum"]} == {"medicaid"} and (withheld["hospital_id"] == "a").sum() == 2
