"""Observed over expected: against exact arithmetic, and the tables that two states publish."""

from decimal import Decimal, localcontext
from math import comb

import numpy as np
import pandas as pd
import pytest

from pipeline.settings import Settings
from pipeline.stats.rating.outcomes import hospital_outcomes
from pipeline.stats.standardization import adjusted_rate


def outcomes(risks, deaths, **chosen):
    frame = pd.DataFrame({"division": "all", "hospital_id": "a", "risk": risks, "died": np.arange(len(risks)) < deaths})
    return hospital_outcomes(frame, Settings(outcomes=chosen).outcomes, level=0.95, min_cases=25)[
        "hospital_outcomes"
    ].iloc[0]


def exact_mass(groups, most):
    """P(0..most deaths) among groups of equal risk, in 60-digit decimals with no subtraction."""
    mass = [Decimal(1)]
    for count, risk in groups:
        p = Decimal(risk)
        own = [comb(count, k) * p**k * (1 - p) ** (count - k) for k in range(min(count, most) + 1)]
        mass = [
            sum(mass[i] * own[total - i] for i in range(max(0, total - len(own) + 1), min(total, len(mass) - 1) + 1))
            for total in range(min(most, len(mass) + len(own) - 2) + 1)
        ]
    return mass


LARGE = [(30_000, 0.004), (19_900, 0.023), (100, 0.6)]


@pytest.mark.parametrize(
    ("groups", "deaths", "smallest"),
    [
        (LARGE, 20, 1e-240),
        (LARGE, 600, 1),
        (LARGE, 680, 1),
        (LARGE, 1660, 1e-245),
        ([(90, 0.001), (9, 0.3)], 93, 1e-245),
    ],
)
def test_exact_p_values_keep_six_digits(groups, deaths, smallest):
    risks = np.random.default_rng(0).permutation(np.concatenate([np.full(*group) for group in groups]))
    with localcontext(prec=60):
        if deaths > risks.sum():
            expected = sum(exact_mass(groups, deaths + 400)[deaths:])
        else:
            expected = sum(exact_mass(groups, deaths))
    assert expected < smallest
    assert outcomes(risks, deaths)["p_value"] == pytest.approx(float(expected), rel=1e-7, abs=0)


def test_a_users_reference_rate_and_benchmark():
    row = outcomes(np.full(400, 0.1), 60, reference_rate=0.2, benchmark=0.4)
    assert (row["adjusted_rate"], row["std_error"]) == pytest.approx((0.3, 0.2 * 6 / 40))
    assert (row["category"], row["benchmark_comparison"]) == ("worse", "lower")
    assert row["observed_rate_upper"] == pytest.approx(0.15 + 1.96 * 0.02)


def reproduced(table, limits):
    """Rows whose printed limits are within rounding of what the printed inputs allow."""
    ends = []
    for step in (-0.005, 0.005):
        expected = table["cases"] * np.maximum(table["expected"] - step, 1e-9) / 100
        # Scaled down, so that no limit meets the cap at 100%.
        found = adjusted_rate(
            table["deaths"], expected, 0, table["cases"], (table["state"] + step) / 1e12, limits=limits
        )
        ends.append(np.column_stack([found.lower, found.upper]) * 1e12)
    printed = table[["lower", "upper"]].to_numpy()
    return ((np.minimum(ends[0], 100) - 0.005 <= printed) & (printed <= ends[1] + 0.005)).all(axis=1).sum()


def numeric(table, **positions):
    columns = {name: table.iloc[:, at].str.replace(",", "") for name, at in positions.items()}
    return pd.DataFrame(columns).apply(pd.to_numeric, errors="coerce")


def test_poisson_limits_reproduce_californias_table(shared):
    table = pd.read_csv(shared / "data/published/california_cabg.csv", dtype=str)
    table = numeric(table, state=8, cases=10, deaths=11, expected=13, lower=15, upper=16).dropna()
    assert len(table) == reproduced(table, "poisson") == 1452
    assert reproduced(table, "byar") < 1000


def test_byar_limits_reproduce_new_yorks_table(shared):
    text = pd.read_csv(shared / "data/published/new_york_cardiac.csv", dtype=str)
    table = numeric(text, facility=0, cases=6, deaths=7, rate=8, expected=9, lower=11, upper=12)
    statewide = table["rate"].where(table["facility"] == 0)
    table = table.assign(state=statewide.groupby([text.iloc[:, 4], text.iloc[:, 5]]).transform("max")).dropna()
    assert len(table) == reproduced(table, "byar") == 2757
