"""The arrays of counts as the rows of their tables, in key order."""

import numpy as np
import pandas as pd

from pipeline.population.counties import fips
from pipeline.population.pieces import CELL_COUNT, CELLS
from pipeline.population.projection import Population


def population_frame(population: Population) -> pd.DataFrame:
    counties, years = len(population.counties), len(population.years)
    return cell_frame(population.counties, years).assign(
        year=np.tile(np.array(population.years, np.int16), counties * CELL_COUNT),
        population=population.counts.ravel(),
        projected=np.repeat(population.is_projected, CELL_COUNT, axis=0).ravel(),
    )


def cell_frame(counties: np.ndarray, repeats: int = 1) -> pd.DataFrame:
    """The county, sex, age group and race of each cell of these counties, each `repeats` times."""
    names, codes = np.unique(counties, return_inverse=True)
    county = pd.Categorical.from_codes(
        np.repeat(codes.astype(np.int16), CELL_COUNT * repeats), [fips(name) for name in names]
    )
    cells = np.indices(CELLS, np.int8).reshape(3, -1).repeat(repeats, axis=1) + 1
    sex, age_group, race = np.tile(cells, len(counties))
    return pd.DataFrame({"county_fips": county, "sex": sex, "age_group": age_group, "race": race}, copy=False)
