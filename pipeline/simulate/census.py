"""Simulated Census files in the Bureau's layouts, and the demo's own code lists."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.simulate.raw_files import COUNTIES

_RACE_SHARES = {"NHWA": 0.64, "NHBA": 0.11, "H": 0.17, "NHAA": 0.05, "NHNA": 0.002, "NHIA": 0.008, "NHTOM": 0.02}
_AGE_SHARES = np.array([56, 59, 63, 66, 66, 65, 66, 64, 61, 60, 65, 68, 66, 55, 45, 31, 21, 23]) / 1000
_SEXES = ("MALE", "FEMALE")
_DEMO_PEOPLE = 3_600_000
_DEMO_VINTAGE = 2021
"""The last with Connecticut's counties. The demo's later years are projected."""


def write_demo_area_files(root: Path, seed: int) -> None:
    sizes = {int(county): share * _DEMO_PEOPLE for county, share in COUNTIES.items()}
    write_census_vintage(root / "raw" / "census", sizes, _DEMO_VINTAGE, seed, "Simulated")
    lists = files("pipeline.simulate") / "tables" / "demo_only_code_sets.csv"
    (root / "raw" / "ahrq" / lists.name).write_bytes(lists.read_bytes())


def write_census_vintage(
    folder: Path, sizes: Mapping[int, float], vintage: int, seed: int, state: str = "Example"
) -> None:
    """A county file and a state file of a vintage from 2011 on. `sizes` gives each county's people.

    The `state` called Simulated marks the demo's files.
    """
    rng = np.random.default_rng([seed, vintage])
    base, april_codes = (2010, 2) if vintage <= 2020 else (2020, 1)
    years = np.array([base] * april_codes + list(range(base, vintage + 1)))
    counties = np.array(list(sizes))
    totals = np.array(list(sizes.values()))[:, None] * (1 + 0.003 * (years - 2020))
    cells = _AGE_SHARES[:, None, None] * np.array(list(_RACE_SHARES.values()))[:, None] * np.array([0.49, 0.51])
    counts = rng.poisson(totals[:, :, None, None, None] * cells)
    folder.mkdir(parents=True, exist_ok=True)
    _county_table(counties, counts, state).to_csv(folder / f"cc-est{vintage}-alldata.csv", index=False)
    by_state = _state_table(counties, counts[:, april_codes:], years[april_codes:], state)
    by_state.to_csv(folder / f"sc-est{vintage}-agesex-civ.csv", index=False)


def _county_table(counties: np.ndarray, counts: np.ndarray, state: str) -> pd.DataFrame:
    """`counts` is by county, YEAR code, age group, race and sex."""
    counts = np.concatenate([counts.sum(axis=2, keepdims=True), counts], axis=2)
    county, code, group = np.indices(counts.shape[:3]).reshape(3, -1)
    rows = counts.reshape(-1, len(_RACE_SHARES), 2)
    return pd.DataFrame(
        {
            "SUMLEV": "050",
            "STATE": np.char.zfill((counties // 1000).astype(str), 2)[county],
            "COUNTY": np.char.zfill((counties % 1000).astype(str), 3)[county],
            "STNAME": state,
            "CTYNAME": f"{state} County",
            "YEAR": code + 1,
            "AGEGRP": group,
            "TOT_POP": rows.sum(axis=(1, 2)),
            **{f"TOT_{name}": rows[:, :, sex].sum(axis=1) for sex, name in enumerate(_SEXES)},
            **{
                f"{race}_{name}": rows[:, at, sex]
                for at, race in enumerate(_RACE_SHARES)
                for sex, name in enumerate(_SEXES)
            },
        }
    )


def _state_table(counties: np.ndarray, counts: np.ndarray, years: np.ndarray, name: str) -> pd.DataFrame:
    tables = []
    for state in np.unique(counties // 1000):
        groups = counts[counties // 1000 == state].sum(axis=(0, 3))
        single = np.concatenate([np.repeat(groups[:, :-1] // 5, 5, axis=1), groups[:, -1:]], axis=1)
        for sex, by_age in enumerate([single.sum(axis=2), single[..., 0], single[..., 1]]):
            estimates = {f"POPEST{year}_CIV": [*own, own.sum()] for year, own in zip(years, by_age, strict=True)}
            keys = {"SUMLEV": "040", "STATE": state, "NAME": name, "SEX": sex, "AGE": [*range(86), 999]}
            tables.append(pd.DataFrame(keys | estimates))
    return pd.concat(tables)
