"""The gaps that a user's table of patients can have."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.settings import Settings
from pipeline.stats import columns
from pipeline.stats.patients import Patients, Roles
from pipeline.stats.support.gaps import Gap, LostStays, NoDeaths, UnknownValues, placeholders
from pipeline.stats.support.judging import judge, withheld
from pipeline.stats.support.stays import Stays

_LEFT_OUT = (
    "Its rows are left out for an unknown outcome or an empty cell more often than is usual, or more often for "
    "patients who died. Complete the rows that the table rejects lists."
)
_FILLED = "Its patients, or those who died, unusually often have no value of: {}. Fill in those values."
_NO_DEATHS = "Deaths seem to be missing from its rows. Check how it records the outcome."
# A covariate with more different numbers than this is a quantity, and no score or flag.
_QUANTITY = 20


def supported_patients(
    patients: Patients, roles: Roles, covariates: Sequence[str], settings: Settings
) -> tuple[Patients, pd.DataFrame]:
    """The patients of the hospitals that can be rated, and the table hospital_gaps."""
    frame = patients.frame
    terms = frame[list(dict.fromkeys([*filter(None, [roles.division]), *covariates]))]
    stays = Stays.of(
        frame[roles.hospital],
        frame[roles.outcome],
        terms.take,
        division=roles.division,
        without_stays=patients.left_out.index,
    )
    gaps = judge(stays, list(_gaps(patients, stays, roles.covariates)), settings).gaps
    unrated = withheld(gaps)
    if frame[roles.hospital].isin(unrated["hospital_id"]).all():
        raise InputError(f"No hospital's rows can support a rating. Of the first: {unrated['caution'][0]}")
    return patients.without(roles, unrated["hospital_id"]), gaps


def _gaps(patients: Patients, stays: Stays, covariates: Sequence[str]) -> Iterator[Gap]:
    kept = pd.DataFrame({"died": stays.sums(stays.died), "survived": stays.sums(~stays.died)}, stays.hospitals)
    records = kept.assign(unknown=0).add(patients.left_out, fill_value=0)
    yield LostStays("hospital_exclusions", "rows", _LEFT_OUT, patients.left_out, records)
    for name, is_filled in patients.is_filled.items():
        yield UnknownValues("hospital_values", name, _FILLED, [name], is_filled.to_numpy())
    for name in covariates:
        if columns.is_numeric(column := patients.frame[name]) and column.nunique() > _QUANTITY:
            values = np.where(patients.is_filled.get(name, False), np.nan, columns.numbers(column))
            yield placeholders("hospital_values", name, [name], stays, values)
    yield NoDeaths("hospital_deaths", "throughout", _NO_DEATHS)
