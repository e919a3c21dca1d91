"""Two years of a small state's discharges, written as a state writes them. The code lists are invented."""

import numpy as np
import pandas as pd

from pipeline.settings.file import read_settings
from pipeline.simulate.census import write_census_vintage
from tests.area.discharges import STEPS
from tests.area.test_deliveries import deliver
from tests.running import Result

YEARS = (2018, 2019)
PEOPLE = {44001: 700, 44003: 30_000, 44005: 20_000, 44007: 60_000, 44009: 900, 44997: 9_000}
"""The last has neither name nor shape, and the one before it no discharges."""
NAMES = {44001: "Bristol", 44003: "KENT COUNTY", 44005: "005", 44007: "Providence, RI", 44997: "44997"}
HIGH, NORTH = "44003", ["44003", "44007"]
SCRIPT = "=<b>Isle</b></script>"
SETTINGS = """\
[engine]
threads = 1
[area]
states = ["44"]
regions = "regions.csv"
pooled_years = 2
cross_counties = true
[[input.mappings]]
[input.mappings.columns]
claim_id = "Id"
discharge_date = "Left"
length_of_stay = "Days"
age = "Age"
sex = "Sex"
race = "Race"
ethnicity = "Ethnicity"
county_fips = "County"
diagnoses = "DX{n}"
procedures = "PR{n}"
point_of_origin = "Origin"
"""


def discharges(year):
    """The columns in lower case are the truth, which the pipeline does not read."""
    rng, parts = np.random.default_rng(year), []
    for county, name in NAMES.items():
        count = PEOPLE[county] // 10
        mix = np.array([0.06 * (1 + (str(county) == HIGH)) * (1 + 0.3 * (year - YEARS[0])), 0.02, 0.01])
        parts.append(
            pd.DataFrame(
                {
                    "County": name,
                    "true_county": str(county),
                    "DX1": rng.choice(["I110", "E1010", "Z998", "R55"], count, p=[*mix, 1 - mix.sum()]),
                }
            )
        )
    rows = pd.concat(parts, ignore_index=True)
    count, ages = len(rows), (100 * rng.random(len(rows)) ** 0.6).astype(int)
    return rows.assign(
        Id=[f"{year}-{n}" for n in range(count)],
        Left=pd.Timestamp(year, 1, 1) + pd.to_timedelta(rng.integers(0, 365, count), "D"),
        Days=2,
        Age=np.where(ages >= 90, "90+", ages.astype(str)),
        true_age=ages,
        Sex=rng.choice(["M", "F"], count),
        Race=rng.choice(
            ["White", "Black", "Asian", "American Indian", "Other"], count, p=[0.7, 0.17, 0.07, 0.03, 0.03]
        ),
        Ethnicity=rng.choice(["Hispanic", "Not Hispanic or Latino"], count, p=[0.17, 0.83]),
        DX2="I10",
        PR1=rng.choice(["", "0210093"], count, p=[0.95, 0.05]),
        Origin=rng.choice(["1", "4"], count, p=[0.95, 0.05]),
    )


def heart_failures(year):
    return discharges(year).query("DX1 == 'I110' and true_age >= 18 and PR1 == '' and Origin == '1'")


def write_state(root):
    deliver(root, **{f"state{year}": discharges(year) for year in YEARS})
    write_census_vintage(root / "raw/census", PEOPLE, YEARS[-1], seed=0)
    (root / "regions.csv").write_bytes(
        f"county_fips,region\nKent,North\n44007,\uff2eORTH.\n005,{SCRIPT}\n44009,Empty\n".encode()
    )
    (root / "rsmr.toml").write_text(SETTINGS)
    return root


def run(root, year):
    return Result(root, year, STEPS, **read_settings(root).model_dump())
