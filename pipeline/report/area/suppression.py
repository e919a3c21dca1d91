"""Which area rates to withhold. Counties add up to regions and states, indicators to composites, strata to the
whole, and years to pooled years.

A year's rates are settled first, from that year alone, so that every report withholds the same ones. Its strata and
the pooled years then give way to them, and to the pooled years of earlier reports.
"""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pipeline.area.comparisons import OWN_CALIBRATION
from pipeline.area.indicators import AND, BY, COMPOSITES
from pipeline.area.regions import states_of_areas
from pipeline.report.area.linked_tables import LinkedTables, Sums

_AXES = ("place", "indicator", "part")
_ALL = "all"
_NESTED = [name for name, parts in COMPOSITES.items() if any({*own} < {*parts} for own in COMPOSITES.values())]
"""Composites of composites. Few stays are in two of those even in a state, and hiding that would cost their rates."""


def cells_of(rows: pd.DataFrame, part: pd.Series | str, indicators: pd.DataFrame, regions: pd.Series) -> pd.DataFrame:
    """A cell for each of `rows`, in order; then those of all counties, which a model fitted or scaled to them tells.

    `indicators` has `model` and `denominator`, and `part` names the rows' span or stratum.
    """
    rows = rows.reset_index(drop=True).assign(part=part if isinstance(part, str) else part.to_numpy())
    level, area, codes = rows["level"], rows["area"], rows["indicator"]
    is_county, sums = level == "county", rows.groupby("indicator")[["observed", "population"]].transform("sum")
    # A county that the poverty model has no risk for is in no total.
    has_model = rows["expected"].notna()
    is_added = has_model | (rows["population"] <= 2) | ~has_model.groupby(codes).transform("any")
    state = states_of_areas(rows, regions).where((level == "region") | (is_county & is_added))
    cells = pd.DataFrame(
        {
            "place": level + " " + area,
            "indicator": codes,
            "part": rows["part"],
            "region": ("region " + area.map(regions).astype("str")).where(is_county & is_added),
            "state": "state " + state,
            "is_top": (level == "state") | (is_county & is_added),
            "observed": rows["observed"].astype(float),
            "others": (rows["population"] - rows["observed"]).abs().round(),
            "cost": rows["expected"].fillna(rows["population"] * sums["observed"] / sums["population"]).fillna(0),
            "is_fitted": codes.isin(indicators.index[indicators["model"].str.contains(f"fitted|{OWN_CALIBRATION}")]),
            "counts_others": codes.isin(indicators.index[indicators["denominator"] == "discharges"]),
            "has_cases": sums["observed"] > 0,
            "has_others": sums["population"] > sums["observed"],
        }
    )
    cells["is_top"] &= _Grid(cells).find("place", cells["state"]) < 0
    added = dict.fromkeys(["observed", "others", "cost"], "sum") | dict.fromkeys(cells.columns[-4:], "any")
    overall = cells[cells["is_top"] & cells["is_fitted"]].groupby(["indicator", "part"], as_index=False).agg(added)
    return pd.concat([cells, overall.assign(place=_ALL, is_top=False)], ignore_index=True)


def settle_year(cells: pd.DataFrame, limit: int) -> pd.DataFrame:
    """`cells` with the column `is_withheld`."""
    return _Layer([], cells).settled(limit)


def settle_strata(cells: pd.DataFrame, wider: Sequence[pd.DataFrame], limit: int) -> pd.DataFrame:
    """Parts are named as `race=black` or `race by age=black, 65-74`. `wider` has the year, then any single strata."""
    layer, totals = _Layer(wider, cells), dict[tuple[str, str], dict[str, str]]()
    for part in cells["part"].unique():
        by, _, stratum = part.partition("=")
        for kind, label in zip(by.split(BY), stratum.split(AND), strict=True):
            totals.setdefault((by, kind), {})[part] = wider[0]["part"].iloc[0] if kind == by else f"{kind}={label}"
    sums = [layer.along("part", names) for names in totals.values()]
    return layer.settled(limit, sums, implied=sums)


def settle_pooled(cells: pd.DataFrame, settled: Sequence[pd.DataFrame], limit: int) -> pd.DataFrame:
    """Parts are named as `2021` or `2021-2023`. `settled` has all years, and the pooled years of earlier reports."""
    layer = _Layer(settled, cells)
    spans = [part.split("-") for part in layer.cells["part"].unique() if "-" in part]
    sums = [
        layer.along("part", {str(year): f"{first}-{last}" for year in range(int(first), int(last) + 1)})
        for first, last in spans
    ]
    # One whose years are all shown cannot be withheld.
    hidden = sum(np.bincount(totals, layer.is_withheld[parts], len(layer.cells)) for parts, totals in sums)
    layer.costs[hidden == 0] = np.inf
    return layer.settled(limit, sums)


class _Grid:
    """Finds cells by their place on the three axes."""

    def __init__(self, cells: pd.DataFrame) -> None:
        self.codes, self.labels = zip(*(pd.factorize(cells[axis]) for axis in _AXES), strict=True)
        # The last place on each axis is for labels that no cell has.
        self.numbers = np.full([len(labels) + 1 for labels in self.labels], -1, np.int32)
        self.numbers[self.codes] = np.arange(len(cells))

    def find(self, axis: str, labels: pd.Series | dict[str, str]) -> np.ndarray:
        """For each cell, the one with another label on this axis, or -1. `labels` is by cell, or by its own label."""
        codes, at = list(self.codes), _AXES.index(axis)
        if isinstance(labels, dict):
            own, wanted = codes[at], [labels.get(label, "") for label in self.labels[at]]
        else:
            own, wanted = pd.factorize(labels, use_na_sentinel=False)
        codes[at] = self.labels[at].get_indexer(wanted)[own]
        return self.numbers[tuple(codes)]


class _Layer:
    """New cells, after those that are settled."""

    def __init__(self, settled: Sequence[pd.DataFrame], new: pd.DataFrame) -> None:
        self.new, self.cells = new, pd.concat([*settled, new.assign(is_withheld=False)], ignore_index=True)
        self.grid, self.first = _Grid(self.cells), len(self.cells) - len(new)
        self.is_withheld = self.cells["is_withheld"].to_numpy(bool, copy=True)
        self.costs = np.append(np.full(self.first, np.inf), new["cost"])

    def along(self, axis: str, totals: dict[str, str]) -> Sums:
        return Sums.of(self.grid.find(axis, totals))

    def settled(self, limit: int, sums: Sequence[Sums] = (), implied: Sequence[Sums] = ()) -> pd.DataFrame:
        cells, new, withheld = self.cells, self.new, self.is_withheld
        if not limit or new.empty:
            return new.assign(is_withheld=False)
        # None counts as few, so that a withheld count has no known floor.
        has_few_cases = (new["observed"] <= limit) & new["has_cases"]
        withheld[self.first :] = has_few_cases | ((new["others"] <= limit) & (new["has_cases"] | new["has_others"]))
        # Strata tell nothing of a withheld whole, as they are withheld with it.
        suspects = np.arange(len(cells)) >= (self.first if implied else 0)
        overall = self.grid.find("place", dict.fromkeys(self.grid.labels[0], _ALL))
        implied = [*implied, Sums.of(np.where(cells["is_fitted"] & (cells["place"] != _ALL), overall, -1))]
        sums = [*sums, *self._geography(overall)]
        unions = self.along("indicator", _composites(self.grid.labels[1]))
        is_nested = cells["indicator"].isin(_NESTED).to_numpy()
        tables = [cells["observed"], *[cells["others"] * cells["counts_others"]] * bool(cells["counts_others"].any())]
        while True:
            before = withheld.sum()
            for counts in tables:
                linked = LinkedTables(counts.to_numpy(), sums, unions, is_nested, implied, self.costs, limit)
                withheld = linked.protect(withheld, suspects)
            if len(tables) == 1 or withheld.sum() == before:
                return new.assign(is_withheld=withheld[self.first :])

    def _geography(self, overall: np.ndarray) -> Iterator[Sums]:
        region, state = (self.grid.find("place", self.cells[name]) for name in ("region", "state"))
        is_region = self.cells["place"].str.startswith("region").to_numpy()
        if is_region.any():
            yield Sums.of(region)
            # A state is also its regions and its other counties.
            yield Sums.of(np.where((region >= 0) & (state[region] >= 0), -1, state))
        yield Sums.of(np.where(is_region, -1, state))
        yield Sums.of(np.where(self.cells["is_top"], overall, -1))


def _composites(indicators: Sequence[str]) -> dict[str, str]:
    """For each indicator, the smallest of these composites that holds it."""
    parts = {name: set(COMPOSITES.get(name, [name])) for name in indicators}
    largest_first = sorted(parts, key=lambda name: -len(parts[name]))
    return {name: whole for whole in largest_first for name in parts if parts[name] < parts[whole]}
