"""Stays and deaths by hospital and division, with their totals, as they may be shown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.report.suppression import is_small, protect_table, with_totals


@dataclass(frozen=True)
class Counts:
    """Each has `volume` and `observed`, NaN where withheld."""

    cells: pd.DataFrame
    """By hospital_id and division."""
    hospitals: pd.DataFrame
    divisions: pd.DataFrame
    total: pd.Series


def has_few_events(volume: np.ndarray, deaths: np.ndarray, limit: int) -> np.ndarray:
    """Too few deaths or survivors. None counts as few, so that a withheld count has no known floor."""
    return (limit > 0) & (np.minimum(deaths, volume - deaths) <= limit)


def public_counts(division_outcomes: pd.DataFrame, limit: int) -> Counts:
    """Protect stays, deaths and survivors, each as one table, since the report shows all of their totals."""
    cells = division_outcomes.set_index(["hospital_id", "division"])
    grid = cells["volume"].unstack(fill_value=0)
    volume = with_totals(grid.to_numpy(np.int64))
    deaths = with_totals(cells["observed"].unstack(fill_value=0).to_numpy(np.int64))

    hides_volume = protect_table(volume, is_small(volume, limit), limit)
    hides_deaths = hides_volume | has_few_events(volume, deaths, limit)
    while True:
        widened = protect_table(volume - deaths, protect_table(deaths, hides_deaths, limit), limit)
        if (widened == hides_deaths).all():
            break
        hides_deaths = widened
    # A division's stays at a hospital would give its expected deaths, and those its deaths.
    hides_volume[:-1, :-1] = hides_deaths[:-1, :-1]

    shown = {
        "volume": np.where(hides_volume, np.nan, volume),
        "observed": np.where(hides_deaths, np.nan, deaths),
    }

    def part(rows: object, columns: object) -> dict[str, np.ndarray]:
        return {name: table[rows, columns] for name, table in shown.items()}  # type: ignore[index]

    rows = grid.index.get_indexer(division_outcomes["hospital_id"])
    columns = grid.columns.get_indexer(division_outcomes["division"])
    return Counts(
        cells=pd.DataFrame(part(rows, columns), index=cells.index),
        hospitals=pd.DataFrame(part(slice(-1), -1), index=grid.index),
        divisions=pd.DataFrame(part(-1, slice(-1)), index=grid.columns),
        total=pd.Series(part(-1, -1)),
    )
