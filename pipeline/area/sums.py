"""What every rate of a county, region or state is made from. Sums add up over counties and years; rates do not."""

import numpy as np
import pandas as pd

from pipeline.area.denominators import MOST_MISSED
from pipeline.area.risk_adjustment import RiskModel, by_area, cell_sums, counted_in_totals
from pipeline.ingest.values.words import AGE_GROUP_STARTS
from pipeline.stats.standardization import Sums

KEY = ["level", "area", "indicator"]
BY_AGE = ("cases_by_age", "people_by_age")


def area_sums(
    counties: pd.Index, cases: np.ndarray, at_risk: np.ndarray, model: RiskModel, regions: pd.Series
) -> pd.DataFrame:
    """A row per county, state and region, and one for all. The counts are by county, sex, age group and race."""
    cells = cell_sums(cases.sum(axis=3), at_risk.sum(axis=3), model.risks).sum(axis=2)
    sums = np.vstack([cells.sum(axis=2), cells[0].T, cells[1].T])
    areas, found = by_area(counties.to_numpy(), sums)
    by_region = pd.DataFrame(counted_in_totals(sums).T, counties).groupby(regions).sum(skipna=False)
    rows, width = np.vstack([found.T, by_region.to_numpy()]), len(Sums._fields)
    ages = np.split(rows[:, width:], [len(AGE_GROUP_STARTS)], axis=1)
    return pd.DataFrame(
        {
            "level": [*areas["level"], *["region"] * len(by_region)],
            "area": [*areas["area"], *by_region.index],
            **Sums(*rows[:, :width].T)._asdict(),
            **{name: list(counts) for name, counts in zip(BY_AGE, ages, strict=True)},
        }
    )


def covered_regions(regions: pd.Series, population: pd.Series, rated: pd.Index) -> pd.Series:
    """Of `regions`, the counties of those that meet a state's bar. A county without people could be of any size."""
    sizes = population.where(population > 0).reindex(regions.index)
    missed = sizes.mask(sizes.index.isin(rated), 0).groupby(regions).transform("sum", skipna=False)
    return regions[missed <= MOST_MISSED * sizes.groupby(regions).transform("sum")]
