"""Stays and deaths by hospital and division, with their totals, as they may be shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.settings.report import ReportSettings
from pipeline.stats.suppression import is_small, protect_table, with_totals


@dataclass(frozen=True)
class Counts:
    """Each has `volume` and `observed`, NaN where withheld."""

    cells: pd.DataFrame
    """By hospital_id and division."""
    hospitals: pd.DataFrame
    divisions: pd.DataFrame
    total: pd.Series
    hides_stays: pd.Series
    """By hospital_id and division: the cells whose stays are small, or cover for such a cell."""


def has_few_events(volume: np.ndarray, deaths: np.ndarray, limit: int) -> np.ndarray:
    """Too few deaths or survivors. None counts as few, so that a withheld count has no known floor."""
    return (limit > 0) & (np.minimum(deaths, volume - deaths) <= limit)


def public_counts(division_outcomes: pd.DataFrame, settings: ReportSettings) -> Counts:
    """Protect stays, deaths and survivors, each as one table, since the report shows all of their totals."""
    cells, limit = division_outcomes.set_index(["hospital_id", "division"]), settings.suppress_up_to
    grid = cells["volume"].unstack(fill_value=0)
    volume = with_totals(grid.to_numpy(np.int64))
    deaths = with_totals(cells["observed"].unstack(fill_value=0).to_numpy(np.int64))

    # Stays are covered where the deaths are withheld anyway, and deaths at small hospitals and divisions.
    hides_volume = protect_table(volume, is_small(volume, limit), limit, np.where(deaths > limit, 100, 1))
    public = np.where(hides_volume, 0, volume) + 1.0
    sizes = np.outer(public[:, -1], public[-1])
    hides_deaths = hides_volume | has_few_events(volume, deaths, limit)
    while True:
        widened = protect_table(volume - deaths, protect_table(deaths, hides_deaths, limit, sizes), limit, sizes)
        if (widened == hides_deaths).all():
            break
        hides_deaths = widened
    rows = grid.index.get_indexer(division_outcomes["hospital_id"])
    columns = grid.columns.get_indexer(division_outcomes["division"])
    hides_stays = pd.Series(hides_volume[rows, columns], cells.index)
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
        hospitals=pd.DataFrame(part(slice(-1), -1), index=grid.index),
        divisions=pd.DataFrame(part(-1, slice(-1)), index=grid.columns),
        total=pd.Series(part(-1, -1)),
        hides_stays=hides_stays,
    )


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
