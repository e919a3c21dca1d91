"""The yearly enrolment files and the hospice claims, in the CCW layout."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.simulate import days, runs
from pipeline.simulate.days import NO_DAY, Span
from pipeline.simulate.output import coded, dates
from pipeline.simulate.timelines import NEVER

# Connecticut's eight counties, in rough proportion to their people.
COUNTIES = {
    "09001": 0.26,
    "09003": 0.25,
    "09005": 0.05,
    "09007": 0.05,
    "09009": 0.24,
    "09011": 0.08,
    "09013": 0.04,
    "09015": 0.03,
}
_RACES = {1: 0.82, 2: 0.09, 3: 0.01, 4: 0.025, 5: 0.05, 6: 0.005}
_HOSPICE = "561501"
_HOSPICE_DAYS = 90
_HOSPICE_CLAIM_IDS = 5 * 10**12


def enrolment_rows(
    rng: np.random.Generator, patients: pd.DataFrame, claims: pd.DataFrame, span: Span
) -> Iterator[tuple[int, pa.Table]]:
    """For each calendar year, the patients with a month of Part A. A death is in the file of its year."""
    last = claims[runs.ends(claims["patient"].to_numpy())]
    death, count = last["death"].to_numpy(), len(last)
    people = patients.iloc[last["patient"]].assign(
        patient_id=last["patient_id"].to_numpy(),
        death=death,
        last_month=np.where(death == NO_DAY, NEVER, days.MONTH[np.maximum(death, last["end"])]),
        sex=1 + (rng.random(count) < 0.55),
        race=rng.choice(list(_RACES), count, p=list(_RACES.values())),
        county=rng.choice(len(COUNTIES), count, p=list(COUNTIES.values())),
    )
    for year in span.calendar_years:
        is_enrolled = (people["part_a_from"] < 12 * (year + 1)) & (people["last_month"] >= 12 * year)
        yield year, _year_rows(people[is_enrolled], year)


def _year_rows(people: pd.DataFrame, year: int) -> pa.Table:
    months = 12 * year + np.arange(12)[:, None]
    has_part_a = (people["part_a_from"].to_numpy() <= months) & (months <= people["last_month"].to_numpy())
    has_hmo = has_part_a & (months < people["fee_for_service_from"].to_numpy())
    return pa.table(
        {
            "BENE_ID": people["patient_id"].to_numpy(),
            "BENE_ENROLLMT_REF_YR": pa.repeat(str(year), len(people)),
            "BENE_BIRTH_DT": dates(people["birth"]),
            "BENE_DEATH_DT": dates(np.where(days.YEAR[people["death"]] == year, people["death"], NO_DAY)),
            "SEX_IDENT_CD": people["sex"].to_numpy(),
            "BENE_RACE_CD": people["race"].to_numpy(),
            "STATE_CNTY_FIPS_CD_01": coded(people["county"], COUNTIES),
            "BENE_HI_CVRAGE_TOT_MONS": has_part_a.sum(axis=0),
            "BENE_HMO_CVRAGE_TOT_MONS": has_hmo.sum(axis=0),
            **{f"MDCR_ENTLMT_BUYIN_IND_{n:02d}": coded(has, "03") for n, has in enumerate(has_part_a, 1)},
            **{f"HMO_IND_{n:02d}": coded(has, "0C") for n, has in enumerate(has_hmo, 1)},
        }
    )


def hospice_rows(claims: pd.DataFrame, span: Span) -> Iterator[tuple[int, pa.Table]]:
    """One claim for each spell of hospice care, by the calendar year in which it ends."""
    spells = claims[(claims["hospice_start"] != NO_DAY) & ~claims["is_later"]]
    start, death = spells["hospice_start"].to_numpy(), spells["death"].to_numpy()
    end = np.where(death == NO_DAY, start + _HOSPICE_DAYS, death).clip(start, span.last_day)
    rows = pa.table(
        {
            "BENE_ID": spells["patient_id"].to_numpy(),
            "CLM_ID": spells["claim_id"].to_numpy() + _HOSPICE_CLAIM_IDS,
            "NCH_CLM_TYPE_CD": pa.repeat("50", len(spells)),
            "CLM_FROM_DT": dates(start),
            "CLM_THRU_DT": dates(end),
            "PRVDR_NUM": pa.repeat(_HOSPICE, len(spells)),
            "CLM_HOSPC_START_DT_ID": dates(start),
        }
    )
    for year in span.calendar_years:
        yield year, rows.filter(days.YEAR[end] == year)
