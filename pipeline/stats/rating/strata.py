"""Observed over expected deaths within each hospital, by the levels of columns such as payer."""

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.settings.analysis import Limits
from pipeline.stats.standardization import adjusted_rate
from pipeline.stats.variables import as_text, factorize, grouped

MAX_LEVELS = 25
UNKNOWN = "unknown"
STRATA_TYPES = {
    **dict.fromkeys(("hospital_id", "stratum", "level"), "str"),
    **dict.fromkeys(("volume", "observed"), "int64"),
    **dict.fromkeys(("expected", "adjusted_rate", "lower", "upper"), "float64"),
    **dict.fromkeys(("overlap_stays", "overlap_events"), "Int64"),
}
# Two columns overlap if a pair of their levels has under this share of the stays that chance would give it.
_OVERLAP_SHARE, _LEAST_EXPECTED = 0.25, 5


def stratum_levels(column: pd.Series) -> pd.Series:
    """Each row's level as text, `unknown` where it is missing or blank. Too many levels raise an InputError."""
    codes, values = pd.factorize(column)
    names = as_text(pd.Series(values)).str.strip().replace("", UNKNOWN)
    if (count := names[names != UNKNOWN].nunique()) > MAX_LEVELS:
        raise InputError(
            f"Column '{column.name}' has {count:,} different values, and a stratum may have at most {MAX_LEVELS}. "
            "Group them, or leave it out of the strata."
        )
    return pd.Series(pd.array([*names, UNKNOWN], dtype="str").take(codes), column.index, name=column.name)


def hospital_strata(
    risks: pd.DataFrame, strata: pd.DataFrame, outcomes: pd.DataFrame, *, level: float, limits: Limits
) -> pd.DataFrame:
    """The table hospital_strata: a row for each hospital, column of `strata` and level that has stays.

    `risks` has hospital_id, died and risk, and `strata` the same stays in the same order. `outcomes` is the table
    hospital_outcomes. Its reference rate scales every level, so that a hospital's adjusted rate is the mean of its
    levels', weighted by their expected deaths. A hospital that is not_rated there keeps its counts and has no rates.
    """
    tables = [pd.DataFrame(columns=list(STRATA_TYPES)).astype(STRATA_TYPES)]
    earlier = [risks["division"]] if "division" in risks else []
    for name, column in strata.items():
        levels = stratum_levels(column)
        sums = _sums(risks, levels).join(_overlaps(risks, levels, earlier), on="hospital_id")
        earlier.append(levels)
        own = outcomes.set_index("hospital_id").loc[sums["hospital_id"]]
        scale = own["reference_rate"].mask(own["category"] == "not_rated")
        observed, expected, variance, volume = (sums[key] for key in ("observed", "expected", "variance", "volume"))
        rate, _, lower, upper = adjusted_rate(observed, expected, variance, volume, scale, level=level, limits=limits)
        tables.append(sums.assign(stratum=name, adjusted_rate=rate, lower=lower, upper=upper))
    table = pd.concat(tables)[list(STRATA_TYPES)].astype(STRATA_TYPES)
    return table.sort_values(["hospital_id", "stratum", "level"], ignore_index=True)


def _overlaps(risks: pd.DataFrame, levels: pd.Series, others: list[pd.Series]) -> pd.DataFrame:
    """By hospital: the least stays, and deaths or survivors, that a level shares with one of an overlapping column.

    Where the levels of two columns nearly coincide or nest, subtracting them gives those counts.
    """
    cells = [pd.DataFrame({"size": [], "sum": []}, pd.Index([], dtype="str"))]
    for other in others:
        keys = [column.to_numpy() for column in (risks["hospital_id"], levels, other)]
        own = risks["died"].astype(np.int64).groupby(keys).agg(["size", "sum"])
        pairs = own["size"].groupby(level=[1, 2]).sum().unstack(fill_value=0).to_numpy()
        expected = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
        if ((pairs < _OVERLAP_SHARE * expected) & (expected >= _LEAST_EXPECTED)).any():
            cells.append(own.droplevel([1, 2]))
    stays, deaths = (pd.concat(cells)[name] for name in ("size", "sum"))
    counts = {"overlap_stays": stays, "overlap_events": np.minimum(deaths, stays - deaths)}
    return pd.DataFrame(counts).groupby(level=0).min()


def _sums(risks: pd.DataFrame, levels: pd.Series) -> pd.DataFrame:
    (hospital, hospitals), (level, names) = factorize(risks["hospital_id"]), factorize(levels)
    cell, size = hospital.astype(np.int64) * len(names) + level, len(hospitals) * len(names)
    groups = grouped(risks["risk"].to_numpy(float), cell, size)
    owner = np.repeat(np.arange(size), groups.sizes)
    sums = {
        "volume": groups.sizes,
        "observed": np.bincount(cell, risks["died"].to_numpy(float), size),
        "expected": np.bincount(owner, groups.values, size),
        "variance": np.bincount(owner, groups.values * (1 - groups.values), size),
    }
    cells = pd.MultiIndex.from_product([hospitals, names], names=["hospital_id", "level"])
    return pd.DataFrame(sums, cells)[groups.sizes > 0].reset_index()
