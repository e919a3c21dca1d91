"""Cell suppression: which counts to withhold, so that a small one cannot be found by subtraction.

Small counts are the primary suppressions, and those withheld to protect them the complementary ones. Both look alike.
A report keeps a ledger of its counts and of which it withheld. Given the ledgers of reports on nearly the same
patients, the differences from those are protected as counts are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import csgraph, csr_array

from pipeline.settings.analysis import ReportSettings

TOTAL, DIVISIONS = "", "<divisions>"
_PLACE = ["hospital_id", "column"]
LEDGER_TYPES = {
    **dict.fromkeys(("table", "hospital_id", "column"), "str"),
    **dict.fromkeys(("volume", "observed"), "int64"),
    **dict.fromkeys(("hides_volume", "hides_observed"), "bool"),
}
"""`table` is `DIVISIONS` or a stratum, and `column` a division or level. Earlier ledgers also have `source`, and
may have `family`, which is equal for identifiers that were ever reported as one hospital."""


def is_small(counts: np.ndarray, limit: int) -> np.ndarray:
    return (counts >= 1) & (counts <= limit)


def is_rare_term(variances: np.ndarray, limit: int) -> np.ndarray:
    """Whether a coefficient could rest on a small count: d deaths, or d survivors, give a variance of at least 1/d."""
    return ~(variances * limit < 1)


def with_totals(cells: np.ndarray) -> np.ndarray:
    """A table with its row totals as a last column, and its column totals as a last row."""
    rows = np.column_stack([cells, cells.sum(axis=1)])
    return np.vstack([rows, rows.sum(axis=0)])


def is_disclosive(counts: np.ndarray, withheld: np.ndarray, limit: int) -> np.ndarray:
    """Along the last axis: whether the sum of the withheld counts would disclose them.

    It would if the sum is small or stands for one count, or if every count has to be 1, or the limit.
    """
    hidden = counts * withheld
    total, number = hidden.sum(axis=-1), np.count_nonzero(hidden, axis=-1)
    is_pinned = (total == number) | (np.count_nonzero(hidden == limit, axis=-1) == number)
    return (total > 0) & ((total <= limit) | (number == 1) | is_pinned)


def protect_list(counts: np.ndarray, withheld: np.ndarray, limit: int, costs: np.ndarray | None = None) -> np.ndarray:
    """`withheld`, with its complementary suppressions. The last count is the total of the rest.

    Each complement is the first count with the lowest `costs`, which must rest on public figures alone. One that was
    chosen for being low would be known to be low, and the total would then bound the count that it protects.
    """
    withheld = withheld.copy()
    while not withheld[-1] and is_disclosive(counts[:-1], withheld[:-1], limit):
        shown = np.flatnonzero(~withheld & (counts > 0))
        withheld[shown[0 if costs is None else costs[shown].argmin()]] = True
    return withheld


def protect_table(counts: np.ndarray, withheld: np.ndarray, limit: int, costs: np.ndarray | float = 1) -> np.ndarray:
    """The same for a table `with_totals`: no chain of sums along rows and columns gives a withheld count."""
    withheld = withheld.copy()
    costs = costs * with_totals(np.ones_like(counts[:-1, :-1], float))
    while True:
        before = withheld.sum()
        for lines, masks, own in ((counts, withheld, costs), (counts.T, withheld.T, costs.T)):
            for line in np.flatnonzero(is_disclosive(lines[:, :-1], masks[:, :-1], limit)):
                masks[line] = protect_list(lines[line], masks[line], limit, own[line])
        if withheld.sum() == before:
            exposed = next(_recoverable(withheld & (counts > 0)), None)
            if exposed is None:
                return withheld
            withheld[_cheapest_cycle(np.where(withheld, 1e-6, costs) * (counts > 0), *exposed)] = True


def _recoverable(unknown: np.ndarray) -> Iterator[tuple[int, int]]:
    """The unknown cells that the totals determine.

    Take rows and columns as nodes, and unknown cells as edges. Around a cycle, one could be added and taken
    away in turn with no total changing, so a cell is determined just if it is on no cycle.
    """
    edges = unknown.astype(float)
    shared = edges.T @ edges
    is_sole_link = ((edges @ (shared == 1)) * edges).any(axis=1) | (edges.sum(axis=1) == 1)
    for row in np.flatnonzero(is_sole_link):
        _, component = csgraph.connected_components(shared - np.outer(edges[row], edges[row]), directed=False)
        columns = np.flatnonzero(unknown[row])
        is_alone = np.bincount(component[columns])[component[columns]] == 1
        yield from ((int(row), int(column)) for column in columns[is_alone])


def _cheapest_cycle(loss: np.ndarray, row: int, column: int) -> tuple[list, list]:
    """The rows and columns of the cells that put this one on a cycle, at the least loss."""
    height, width = loss.shape
    loss[row, column] = 0
    rows, columns = np.nonzero(loss)
    graph = csr_array((loss[rows, columns], (rows, height + columns)), shape=(height + width,) * 2)
    _, previous = csgraph.dijkstra(graph, directed=False, indices=row, return_predecessors=True)
    steps, node = [], height + column
    while node != row:
        steps.append(sorted((node, previous[node])))
        node = previous[node]
    return [first for first, _ in steps], [second - height for _, second in steps]


def has_few_events(volume: np.ndarray, deaths: np.ndarray, limit: int) -> np.ndarray:
    """Too few deaths or survivors. None counts as few, so that a withheld count has no known floor."""
    return (limit > 0) & (np.minimum(deaths, volume - deaths) <= limit)


@dataclass(frozen=True)
class _Grid:
    """Stays and deaths by hospital and column, each `with_totals`."""

    name: str
    hospitals: pd.Index
    columns: pd.Index
    counts: np.ndarray

    @classmethod
    def of(cls, name: str, cells: pd.DataFrame, column: str) -> "_Grid":
        indexed = cells.set_index(["hospital_id", column])
        grids = [indexed[count].unstack(fill_value=0) for count in ("volume", "observed")]
        counts = np.array([with_totals(grid.to_numpy(np.int64)) for grid in grids])
        return cls(name, grids[0].index, grids[0].columns, counts)

    @property
    def places(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_product([[*self.hospitals, TOTAL], [*self.columns, TOTAL]], names=_PLACE)

    def ledger(self, hides_volume: np.ndarray, hides_deaths: np.ndarray) -> pd.DataFrame:
        values = (*self.counts, hides_volume, hides_deaths)
        rows = pd.DataFrame(dict(zip([*LEDGER_TYPES][3:], map(np.ravel, values), strict=True)), self.places)
        rows = rows[rows["volume"] > 0].reset_index()
        return rows.assign(table=self.name)[[*LEDGER_TYPES]].astype(LEDGER_TYPES)

    def differences(self, earlier: pd.DataFrame | None, limit: int) -> list["_Difference"]:
        if earlier is None or not limit:
            return []
        ledgers = earlier[earlier["table"] == self.name].groupby("source")
        kin = earlier.reindex(columns=["hospital_id", "family"]).dropna().drop_duplicates()
        return [_Difference.of(self, rows, dict(kin.to_numpy()), limit) for _, rows in ledgers]


@dataclass(frozen=True)
class _Difference:
    """From one other report. Each field has an entry for stays, and one for deaths."""

    primary: tuple[np.ndarray, np.ndarray]
    sizes: tuple[list[np.ndarray], list[np.ndarray]]
    """The sizes of the cells' changes, `with_totals`. A cell that has not changed is known, and protects no other."""
    net: tuple[list[np.ndarray], list[np.ndarray]]
    """Those of the net changes. They differ in the totals, where hospitals or columns have come or gone."""

    @classmethod
    def of(cls, grid: _Grid, ledger: pd.DataFrame, families: dict[str, str], limit: int) -> "_Difference":
        before, shape = ledger.set_index(_PLACE), grid.counts.shape[1:]

        def aligned(name: str) -> np.ndarray:
            return before[name].astype(np.int64).reindex(grid.places, fill_value=0).to_numpy().reshape(shape)

        change = grid.counts - [aligned("volume"), aligned("observed")]
        joint, was_hidden = change, np.array([aligned("hides_volume"), aligned("hides_observed")]) > 0
        if families:  # Joined or parted hospitals can be added up, and then subtracted.
            now = pd.DataFrame(grid.counts.reshape(2, -1).T, grid.places, ["volume", "observed"])
            now, old = (rows[[*now]].rename(index=families, level="hospital_id") for rows in (now, before))
            sums = pd.concat([now, -old]).groupby(_PLACE).sum()
            joint = sums.loc[now.index].to_numpy(np.int64).T.reshape(change.shape)
            hidden = before[["hides_volume", "hides_observed"]].astype(bool).rename(index=families, level="hospital_id")
            hidden = hidden.groupby(_PLACE).any().reindex(now.index, fill_value=False)
            was_hidden |= hidden.to_numpy().T.reshape(change.shape) & (change != joint).any(axis=0)

        def sizes(volume: np.ndarray, deaths: np.ndarray) -> list[np.ndarray]:
            """Of stays, deaths and survivors. A change without a death counts as one, as it must be protected too."""
            is_changed = (volume != 0) | (deaths != 0)
            return [np.abs(volume), *(np.maximum(np.abs(part), is_changed) for part in (deaths, volume - deaths))]

        net, kindred = sizes(*change), sizes(*joint)
        is_close = is_small(np.minimum(*net[1:]), limit) | (is_small(np.minimum(*kindred[1:]), limit) & (net[1] > 0))
        has_few = is_small(net[0], limit) | (is_small(kindred[0], limit) & (net[0] > 0))
        # What was withheld stays so, or it would give away the count that it protected.
        primary = has_few | was_hidden[0], is_close | was_hidden[1]
        gross = [with_totals(size[:-1, :-1]) for size in net]
        return cls(primary, (gross[:1], gross[1:]), (net[:1], net[1:]))

    def protect(self, part: int, withheld: np.ndarray, limit: int) -> np.ndarray:
        withheld = withheld | self.primary[part]
        for size in self.sizes[part]:
            withheld = protect_table(size, withheld, limit, 1)
        for size in self.net[part]:
            withheld[:, -1] = protect_list(size[:, -1], withheld[:, -1], limit)
            withheld[-1] = protect_list(size[-1], withheld[-1], limit)
        return withheld


def _protected(
    tables: Sequence[np.ndarray],
    withheld: np.ndarray,
    limit: int,
    costs: np.ndarray,
    differences: Sequence[_Difference],
    whole_rows: bool = False,
) -> np.ndarray:
    """`tables` are the stays alone, or deaths and survivors. With `whole_rows`, a row's total takes its cells along."""
    while True:
        before = withheld.sum()
        for difference in differences:
            withheld = difference.protect(len(tables) - 1, withheld, limit)
        withheld = withheld.copy()
        withheld[:-1] |= withheld[:-1, -1:] & whole_rows
        for table in tables:
            withheld = protect_table(table, withheld, limit, costs)
        if withheld.sum() == before:
            return withheld


@dataclass(frozen=True)
class Counts:
    """The first four have `volume` and `observed`, NaN where withheld."""

    cells: pd.DataFrame
    """By hospital_id and division."""
    hospitals: pd.DataFrame
    divisions: pd.DataFrame
    total: pd.Series
    hides_stays: pd.Series
    """By hospital_id and division: the cells whose stays are a primary or complementary suppression."""
    ledger: pd.DataFrame
    earlier: pd.DataFrame | None
    """The ledgers that it is protected against."""

    @property
    def hides_change(self) -> bool:
        """The total of deaths is withheld beside another report, which may give it."""
        return self.earlier is not None and bool(pd.isna(self.total["observed"]))


def public_counts(
    division_outcomes: pd.DataFrame, settings: ReportSettings, earlier: pd.DataFrame | None = None
) -> Counts:
    """Protect stays, deaths and survivors, each as one table, since the report shows all of their totals."""
    cells, limit = division_outcomes.set_index(["hospital_id", "division"]), settings.suppress_up_to
    grid = _Grid.of(DIVISIONS, division_outcomes, "division")
    (volume, deaths), differences = grid.counts, grid.differences(earlier, limit)

    # Complements: for stays, cells whose deaths are withheld anyway; for deaths, small hospitals and divisions.
    hides_volume = _protected([volume], is_small(volume, limit), limit, np.where(deaths > limit, 100, 1), differences)
    public = np.where(hides_volume, 0, volume) + 1.0
    primary, sizes = hides_volume | has_few_events(volume, deaths, limit), np.outer(public[:, -1], public[-1])
    hides_deaths = _protected([deaths, volume - deaths], primary, limit, sizes, differences)
    rows = grid.hospitals.get_indexer(division_outcomes["hospital_id"])
    columns = grid.columns.get_indexer(division_outcomes["division"])
    hides_stays, ledger = pd.Series(hides_volume[rows, columns], cells.index), grid.ledger(hides_volume, hides_deaths)
    if settings.suppression == "strict":
        # A division's stays at a hospital would give its expected deaths, and those its deaths.
        hides_volume[:-1, :-1] = hides_deaths[:-1, :-1]

    shown = {
        "volume": np.where(hides_volume, np.nan, volume),
        "observed": np.where(hides_deaths, np.nan, deaths),
    }

    def part(rows: object, columns: object) -> dict[str, np.ndarray]:
        return {name: table[rows, columns] for name, table in shown.items()}  # type: ignore[index]

    return Counts(
        cells=pd.DataFrame(part(rows, columns), index=cells.index),
        hospitals=pd.DataFrame(part(slice(-1), -1), index=grid.hospitals),
        divisions=pd.DataFrame(part(-1, slice(-1)), index=grid.columns),
        total=pd.Series(part(-1, -1)),
        hides_stays=hides_stays,
        ledger=ledger,
        earlier=earlier,
    )


def public_levels(cells: pd.DataFrame, counts: Counts, limit: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`volume` and `observed` of one stratum's rows of hospital_strata, NaN where withheld; and their ledger.

    `counts` has the totals as `public_counts` has settled them. So a hospital whose total is withheld, or
    would have to be, shows no level's count. The levels' totals are protected too, since a note may give them.
    """
    grid = _Grid.of(cells["stratum"].iloc[0], cells, "level")
    (volume, deaths), differences = grid.counts, grid.differences(counts.earlier, limit)
    is_total = np.ones(volume.shape, bool)
    is_total[:-1, :-1] = False
    overlaps = cells.reindex(columns=["hospital_id", "overlap_stays", "overlap_events"]).groupby("hospital_id").min()

    def protected(
        name: str, overlap: str, tables: list[np.ndarray], primary: np.ndarray, costs: np.ndarray
    ) -> np.ndarray:
        withheld = primary.copy()
        withheld[:-1, -1] |= counts.hospitals.loc[grid.hospitals, name].isna().to_numpy()
        withheld[:-1, :-1] |= (overlaps.loc[grid.hospitals, [overlap]].astype(float) <= limit).to_numpy() & (limit > 0)
        return _protected(tables, withheld, limit, np.where(is_total, costs.sum(), costs), differences, whole_rows=True)

    costs = np.where(deaths > limit, 100, 1)
    hides_volume = protected("volume", "overlap_stays", [volume], is_small(volume, limit), costs)
    primary, costs = hides_volume | has_few_events(volume, deaths, limit), np.where(hides_volume, 0, volume) + 1.0
    hides_deaths = protected("observed", "overlap_events", [deaths, volume - deaths], primary, costs)
    places = grid.hospitals.get_indexer(cells["hospital_id"]), grid.columns.get_indexer(cells["level"])
    shown = cells[["volume", "observed"]].mask(np.column_stack([hides_volume[places], hides_deaths[places]]))
    return shown.astype(float), grid.ledger(hides_volume, hides_deaths)


def public_scored(ratings: pd.DataFrame, division_smrs: pd.DataFrame, counts: Counts) -> pd.Series:
    """Each hospital's scored stays. Short of all or none, they split its row of the table in two.

    So one of the parts must be free of protected cells, and the scored part must not come down to one
    withheld cell, whose SMR is shown.
    """
    is_scored = counts.cells.index.isin(pd.MultiIndex.from_frame(division_smrs[["hospital_id", "division"]]))

    def number(cells: pd.Series) -> pd.Series:
        return cells.groupby("hospital_id").sum()

    is_free = (number(counts.hides_stays & is_scored) == 0) | (number(counts.hides_stays & ~is_scored) == 0)
    is_safe = is_free & (number(counts.cells["volume"].isna() & is_scored) != 1)
    is_whole = (ratings["scored"] == ratings["volume"]) | (ratings["scored"] == 0)
    return ratings["scored"].astype(float).where((is_whole | is_safe) & counts.hospitals["volume"].notna())
