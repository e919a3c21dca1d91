"""No withheld small count follows from what any number of reports show. The reader here solves for every count."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import null_space

from pipeline.report.area import suppression
from pipeline.report.area.linked_tables import LinkedTables, Sums

LIMIT = 10
COUNTIES = ["10001", "10003", "10005", "10007", "10009", "44001", "44003", "44005"]
REGIONS = pd.Series({"10001": "A", "10003": "A", "10005": "B", "10007": "Border", "44001": "Border"})
AREAS = {("county", code): [code] for code in COUNTIES}
AREAS |= {("state", state): [code for code in COUNTIES if code[:2] == state] for state in ("10", "44")}
AREAS |= {("region", name): list(own.index) for name, own in REGIONS.groupby(REGIONS)}
INDICATORS = {"PQI11": [0], "PQI12": [1], "PQI91": [0, 1]}
YEARS = range(2020, 2024)
STRATA = {
    "sex=male": ([0], [0, 1]),
    "sex=female": ([1], [0, 1]),
    "race=white": ([0, 1], [0]),
    "race=black": ([0, 1], [1]),
}
CROSSED = {
    f"race by sex={race}, {sex}": ([at], [of])
    for (at, sex), (of, race) in product(enumerate(["male", "female"]), enumerate(["white", "black"]))
}


def reports(atoms, model):
    """Each cell's weights on `atoms`, which are by county, indicator, year, sex and race; and if it is withheld."""
    weights, withheld, told = [], [], []
    indicators = pd.DataFrame({"model": model, "denominator": "census_population"}, list(INDICATORS))

    def settled(settle, parts, *wider):
        rows = []
        for ((level, area), counties), (code, own), (part, places) in product(
            AREAS.items(), INDICATORS.items(), parts.items()
        ):
            weight = np.zeros(atoms.shape)
            weight[np.ix_([*map(COUNTIES.index, counties)], own, *places)] = 1
            weights.append(weight.ravel())
            rows.append((level, area, code, part, weight.ravel() @ atoms.ravel(), 1e6, weight.sum()))
        rows = pd.DataFrame(rows, columns=["level", "area", "indicator", "part", "observed", "population", "expected"])
        cells = settle(suppression.cells_of(rows, rows["part"], indicators, REGIONS), *wider, LIMIT)
        withheld.extend(hidden := cells["is_withheld"][: len(rows)])
        # Under these models, any area's expected cases tell the cases of all counties.
        for _, own in rows.groupby(["indicator", "part"]) if model != "v2024" else ():
            of_states = own.index[own["level"] == "state"] - len(rows)
            told.extend([sum(weights[at] for at in of_states)] * (not hidden[own.index].all()))
        return cells

    earlier, everyone = [], ([0, 1], [0, 1])
    for at, year in enumerate(YEARS):
        earlier.append(whole := settled(suppression.settle_year, {str(year): ([at], *everyone)}))
        if at >= 2:
            span = {f"{year - 2}-{year}": ([at - 2, at - 1, at], *everyone)}
            earlier.append(settled(suppression.settle_pooled, span, earlier))
    single = settled(suppression.settle_strata, {name: ([at], *own) for name, own in STRATA.items()}, [whole])
    settled(suppression.settle_strata, {name: ([at], *own) for name, own in CROSSED.items()}, [whole, single])
    return np.array([*weights, *told]), np.array([*withheld, *[False] * len(told)])


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 60))])
def test_no_small_count_can_be_worked_out(seed):
    rng = np.random.default_rng(seed)
    means = rng.lognormal(1.5 + seed % 3 / 2, 1, (len(COUNTIES), 1, 1, 1, 1)) * np.array([1, 2])[:, None, None, None]
    atoms = rng.poisson(means * np.ones((len(YEARS), 2, 2)) * [1.5, 0.5])
    weights, withheld = reports(atoms, ["v2024", "fitted", "v2024-own"][(seed + seed // 3) % 3])
    counts = weights @ atoms.ravel()
    is_small = (counts >= 1) & (counts <= LIMIT)
    assert is_small.any() and withheld[is_small].all() and (~withheld).sum() > 0.25 * (counts > LIMIT).sum()
    freedom = np.abs(weights @ null_space(weights[~withheld])).max(axis=1)
    assert (freedom[is_small] > 1e-8).all()


def test_a_count_that_only_several_sums_give_away_is_protected():
    """Every row and column has two withheld cells, but the 3 is the one link between two blocks of them."""
    inner = np.array([[20, 30, 3, 40], [25, 35, 45, 50], [55, 60, 21, 22], [65, 70, 23, 24]])
    counts = np.r_[inner.ravel(), inner.sum(axis=1), inner.sum(axis=0)]
    sums = [Sums(np.arange(16), 16 + np.arange(16) // 4), Sums(np.arange(16), 20 + np.arange(16) % 4)]
    withheld, nothing = np.isin(np.arange(24), [0, 1, 2, 4, 5, 10, 11, 14, 15]), Sums.of(np.full(24, -1))
    tables = LinkedTables(counts, sums, nothing, np.zeros(24, bool), [], np.arange(24.0), LIMIT)
    added = np.flatnonzero(tables.protect(withheld, np.ones(24, bool)) & ~withheld)
    assert len(added) and {*added} <= {3, 6, 7, 8, 9, 12, 13}


def test_a_few_discharges_at_risk_are_protected_where_no_area_has_a_case():
    rows = pd.DataFrame({"area": ["44", *COUNTIES[-3:]], "population": [93, 3, 40, 50], "observed": 0})
    rows = rows.assign(level=["state", *["county"] * 3], indicator="PQI02", expected=rows["population"] / 3)
    indicators = pd.DataFrame({"model": "v5.0", "denominator": "discharges"}, ["PQI02"])
    cells = suppression.settle_year(suppression.cells_of(rows, "2012", indicators, REGIONS[:0]), LIMIT)
    assert cells["is_withheld"].tolist() == [False, True, True, False]
