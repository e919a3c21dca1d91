"""Writing all-payer discharges in AHRQ's input layout, with a population to go with them."""

import pandas as pd

from pipeline.operations.subjects import SUBJECTS
from pipeline.simulate.census import write_census_vintage
from tests.running import Result, link

COUNTY, OTHER_COUNTY = "09001", "09003"
STEPS = (*SUBJECTS["population"], *SUBJECTS["area"])


def discharge(key, dx, *secondary, pr=(), **fields):
    row = {"KEY": key, "HOSPID": "1", "AGE": 70, "SEX": 2, "RACE": 1, "PSTCO": COUNTY, "DISP": 1, "DQTR": 4}
    row |= {"DRG": 194, "MDC": 4, "ATYPE": 1, "ASOURCE": 1, "PointOfOriginUB04": 1, "AGEDAY": ""}
    row |= {f"DX{slot}": code for slot, code in enumerate([dx, *secondary], start=1)}
    return row | {f"PR{slot}": code for slot, code in enumerate(pr, start=1)} | fields


def write(root, rows, year):
    """Adds discharges that count in nothing, so that every quarter and both modules are covered."""
    other = "7802" if year < 2016 else "R55"
    fill = [
        discharge(f"fill{n}", other, DQTR=n % 4 + 1, RACE="", AGE=[10, 50][n // 4 % 2])
        for n in range(4 * len(rows) + 8)
    ]
    (root / "raw" / "claims").mkdir(parents=True, exist_ok=True)
    pd.DataFrame([*rows, *fill]).assign(YEAR=year).to_csv(root / "raw/claims/discharges.csv", index=False)


def rate(root, shared, rows, year=2012, **area):
    write(root, rows, year)
    if not (root / "raw" / "census").exists():
        write_census_vintage(root / "raw" / "census", {9001: 60_000, 9003: 30_000, 9005: 9_000}, 2019, seed=0)
        link(root, "ahrq", *(shared / "data" / "ahrq").iterdir())
    return Result(root, year, STEPS, area=area)
