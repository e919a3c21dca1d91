"""Writing all-payer discharges in AHRQ's input layout, with a population to go with them."""

import pandas as pd

from pipeline.simulate.census import write_census_vintage
from tests.running import SUBJECTS, Result, link

COUNTY, OTHER_COUNTY = "09001", "09003"
PEOPLE = {COUNTY: 12_000, OTHER_COUNTY: 6_000, "09005": 900, "09997": 2_000}
STEPS = (*SUBJECTS["population"], *SUBJECTS["area"])


def discharge(key, dx, *secondary, pr=(), **fields):
    row = {"KEY": key, "HOSPID": "1", "AGE": 70, "SEX": 2, "RACE": 1, "PSTCO": COUNTY, "DISP": 1, "DQTR": 4}
    row |= {"DRG": 194, "MDC": 4, "ATYPE": 1, "ASOURCE": 1, "PointOfOriginUB04": 1, "AGEDAY": ""}
    row |= {f"DX{slot}": code for slot, code in enumerate([dx, *secondary], start=1)}
    return row | {f"PR{slot}": code for slot, code in enumerate(pr, start=1)} | fields


def write(root, rows, year):
    """Adds discharges that count in nothing, so that every quarter, age, sex, race and county of `rows` is covered."""
    other, counties = "7802" if year < 2016 else "R55", sorted({row["PSTCO"] for row in rows} & set(PEOPLE))
    fill = [
        discharge(f"fill{county}-{n}", other, PSTCO=county, DQTR=n % 4 + 1, AGE=n % 89, SEX=n // 4 % 2 + 1)
        | {"RACE": [1, 1, 1, 1, 1, 1, 2, 3, 3, 4, 5, 6, 1][n % 13]}
        for county in counties
        for n in range(max(PEOPLE[county] // 10, 4 * len(rows)))
    ]
    (root / "raw" / "claims").mkdir(parents=True, exist_ok=True)
    pd.DataFrame([*rows, *fill]).assign(YEAR=year).to_csv(root / "raw/claims/discharges.csv", index=False)


def rate(root, shared, rows, year=2012, **area):
    write(root, rows, year)
    if not (root / "raw" / "census").exists():
        write_census_vintage(
            root / "raw" / "census", {int(code): PEOPLE[code] for code in sorted(PEOPLE)[:3]}, 2019, seed=0
        )
        link(root, "ahrq", *(shared / "data" / "ahrq").iterdir())
    return Result(root, year, STEPS, area=area)
