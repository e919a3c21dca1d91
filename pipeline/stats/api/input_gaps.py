"""The gaps that a user's table of patients can have."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.stats.api.input_table import Patients
from pipeline.stats.api.roles import Roles
from pipeline.stats.support.gaps import (
    LEAST_ROWS,
    Gap,
    ImpossibleRate,
    LostStays,
    NoDeaths,
    OddValues,
    RareFlag,
    Stays,
    UnknownValues,
    placeholders,
)
from pipeline.stats.support.handovers import Handover, with_undecided
from pipeline.stats.support.judging import Criteria, judge, withheld
from pipeline.stats.support.shares import CHANCE, WIDEST_EXCESS, deviate

_LEFT_OUT = (
    "Its rows are left out for an unknown outcome or an empty cell more often than is usual, or more often for "
    "patients who died. Complete the rows that the table rejects lists."
)
_FILLED = "Its patients, or those who died, unusually often have no value of: {}. Fill in those values."
_IF_RIGHT = "If they are right, add hospital_coding to [input] accept."
_OTHER_UNIT = "Its values lie far outside the other hospitals' range in: {}. Check their unit. " + _IF_RIGHT
_OWN_LEVELS = "It uses values that other hospitals do not, in: {}. Code them as the others do. " + _IF_RIGHT
_RARE_FLAG = "It hardly ever records what other hospitals do, in: {}. Check those values. " + _IF_RIGHT
_NO_DEATHS = "Deaths seem to be missing from its rows. Check how it records the outcome."
# A covariate with more different numbers than this is a quantity, and no score or flag.
_QUANTITY = 20
# Sicker patients can put this share of a hospital's values beyond the usual range.
_SICKER = 0.25
_OWN_SHARE = 0.98


def supported_patients(
    patients: Patients, roles: Roles, covariates: Sequence[str], criteria: Criteria, undecided: Sequence[Handover] = ()
) -> tuple[Patients, pd.DataFrame]:
    """The patients of the hospitals that can be rated, and the table hospital_gaps."""
    frame = patients.frame
    terms = frame[list(dict.fromkeys([*filter(None, [roles.division, roles.offset]), *covariates]))]
    stays = Stays.of(
        frame[roles.hospital],
        frame[roles.outcome],
        terms.take,
        division=roles.division,
        without_stays=patients.left_out.index,
    )
    if "hospital_values" not in criteria.accept:
        for name, is_filled in patients.is_filled.items():
            _refuse_mostly_empty(name, is_filled.to_numpy(), stays)
    gaps = judge(stays, list(_gaps(patients, stays, roles.covariates)), criteria).gaps
    gaps = with_undecided(gaps, undecided, stays)
    unrated = withheld(gaps)
    if frame[roles.hospital].isin(unrated["hospital_id"]).all():
        raise InputError(f"No hospital's rows can support a rating. Of the first: {unrated['caution'][0]}")
    return patients.without(roles, unrated["hospital_id"]), gaps


def _gaps(patients: Patients, stays: Stays, covariates: Sequence[str]) -> Iterator[Gap]:
    kept = pd.DataFrame({"died": stays.sums(stays.died), "survived": stays.sums(~stays.died)}, stays.hospitals)
    records = kept.assign(unknown=0).add(patients.left_out, fill_value=0)
    yield LostStays("hospital_exclusions", "rows", _LEFT_OUT, patients.left_out, records)
    none = np.zeros(len(stays.codes), bool)
    for name, is_filled in patients.is_filled.items():
        yield UnknownValues("hospital_values", name, _FILLED, [name], is_filled.to_numpy())
    for name in covariates:
        yield from _covariate_gaps(name, patients.frame[name].mask(patients.is_filled.get(name, none)), stays)
    yield ImpossibleRate()
    yield NoDeaths("hospital_deaths", "throughout", _NO_DEATHS)


def _covariate_gaps(name: str, column: pd.Series, stays: Stays) -> Iterator[Gap]:
    """`column` is empty where it was filled in."""
    codes, levels = pd.factorize(column, sort=True)
    if variables.is_numeric(column) and len(levels) > _QUANTITY:
        values = variables.numbers(column)
        yield placeholders("hospital_values", name, [name], stays, values)
        is_apart = _is_out_of_range(values, stays)
        yield OddValues("hospital_coding", name, _OTHER_UNIT, [name], is_apart, codes >= 0, _SICKER, is_marked=True)
    elif len(levels) > 1:
        is_own = _is_own_level(codes, levels, stays)
        yield OddValues("hospital_coding", name, _OWN_LEVELS, [name], is_own, codes >= 0, is_marked=True)
    if len(levels) == 2:
        is_set = codes == np.bincount(codes[codes >= 0]).argmin()
        # A hospital's empty cells are another gap.
        yield RareFlag(
            "hospital_coding", name, _RARE_FLAG, [name], np.where(codes < 0, is_set[codes >= 0].mean(), is_set)
        )


def _is_out_of_range(values: np.ndarray, stays: Stays) -> np.ndarray:
    """Beyond the median hospital's range by half its width, or under a fifth of its lower end."""
    by_hospital = pd.Series(values).groupby(stays.codes)
    is_large = by_hospital.count() >= LEAST_ROWS
    low, high = (by_hospital.quantile(end)[is_large].median() for end in (0.01, 0.99))
    margin = (high - low) / 2
    return np.asarray((values > high + margin) | (values < (max(low - margin, low / 5) if low > 0 else low - margin)))


def _is_own_level(codes: np.ndarray, levels: pd.Index, stays: Stays) -> np.ndarray:
    """A level that hardly any other hospital uses, or a rarer spelling of another. Its term would absorb the effect."""
    counts = pd.Series(stays.codes[codes >= 0]).groupby(codes[codes >= 0]).value_counts().groupby(level=0)
    total = counts.sum()
    spelling = levels.astype(str).str.casefold().str.replace(r"[\s_]", "", regex=True).to_numpy()
    is_own = (counts.max() >= _OWN_SHARE * total) & (total >= LEAST_ROWS)
    rows = np.isin(codes, total.index[is_own | (total < total.groupby(spelling).transform("max"))])
    # With levels of its own and without the commonest, as in 1 and 2 for 0 and 1, all its codes mean something else.
    is_recoded = (stays.sums(rows) > 0) & (stays.sums(codes == total.idxmax()) == 0)
    return np.asarray(rows | (is_recoded[stays.codes] & (codes >= 0)))


def _refuse_mostly_empty(name: str, is_filled: np.ndarray, stays: Stays) -> None:
    """Adjusting some hospitals for a covariate, and most not, compares none of them fairly."""
    count, total = stays.sums(is_filled), stays.sums(1)
    usual = np.median(count[total > 0] / total[total > 0]) - WIDEST_EXCESS
    if usual > 0 and (deviate(count, total, np.array(usual)) < ndtri(CHANCE)).any():
        raise InputError(
            f"Column {name!r} is empty far more often at most hospitals than at some, so it cannot adjust them alike. "
            "Fill it in, or leave it out of the covariates."
        )
