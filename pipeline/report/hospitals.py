"""What the report shows of each hospital as a whole."""

import numpy as np
import pandas as pd

from pipeline.report.rates import Rates, Tables
from pipeline.stats.counts import Counts, public_scored
from pipeline.stats.rates import normal_quantile

_FUNNEL_LEVEL = 0.998
_RANK_DRAWS = 1000
VERDICTS = ["better", "no_different", "worse"]


def hospital_figures(tables: Tables, counts: Counts, rates: Rates, level: float) -> pd.DataFrame:
    """One row per hospital. Whatever is a function of its deaths and expected deaths goes with the deaths."""
    table = rates.hospitals.join(counts.hospitals)
    ratings, joint, outcomes = (
        tables[name].set_index("hospital_id")
        for name in ("hospital_ratings", "hospital_rsmr_joint", "hospital_outcomes")
    )

    def has_rate(basis: str) -> pd.Series:
        return rates.bases[basis]["rate"].notna()

    ranks = rank_ranges(ratings[table["category"].isin(VERDICTS)], level)
    with_deaths = {
        "expected": outcomes["expected"].round(1),
        "observed_rate": outcomes["observed_rate"].round(rates.decimals),
        "p_value": significant(outcomes["p_value"], 2),
        "reliability": tables["hospital_rsmr"].set_index("hospital_id")["reliability"].round(2),
    }
    is_shown = table["observed"].notna() & (table["withheld"] != "not_rated")
    return (
        table.assign(
            scored=public_scored(ratings, tables["division_smrs"], counts),
            prob_worse=joint["prob_worse"].round(2).where(has_rate("joint")),
            oe_ratio=outcomes["oe_ratio"].round(2).where(is_shown | has_rate("observed_expected")),
        )
        .join([figures.add_prefix(f"{basis}_") for basis, figures in rates.bases.items()])
        .join(ranks.where(has_rate(rates.basis), axis=0))
        .join(pd.DataFrame(with_deaths).where(is_shown, axis=0))
        .sort_index()
        .reset_index()
    )


def rank_ranges(rated: pd.DataFrame, level: float) -> pd.DataFrame:
    """Each hospital's likely places among these, from draws of every rate within its interval. 1 is the lowest."""
    rated = rated[["rate", "lower", "upper"]].dropna().sort_index()
    rate, lower, upper = rated.to_numpy(dtype=float).T
    steps = np.random.default_rng(0).standard_normal((_RANK_DRAWS, len(rated))) / normal_quantile(level)
    draws = rate + steps * np.where(steps < 0, rate - lower, upper - rate)
    ranks = np.empty(draws.shape, np.int32)
    np.put_along_axis(ranks, draws.argsort(axis=1), np.arange(1, len(rated) + 1), axis=1)
    ends = np.quantile(ranks, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
    return pd.DataFrame(ends.T, rated.index, ["rank_lower", "rank_upper"], dtype=float)


def in_funnel(figures: pd.DataFrame) -> pd.DataFrame:
    return figures.dropna(subset=["oe_ratio", "expected"])


def funnel_limits(outcomes: pd.DataFrame, figures: pd.DataFrame, level: float) -> pd.DataFrame:
    """How far observed over expected strays by chance, by AHRQ's variance for the average mix of patients."""
    plotted = outcomes[outcomes["hospital_id"].isin(in_funnel(figures)["hospital_id"])]
    if plotted.empty or not plotted["reference_rate"].all():
        return pd.DataFrame(columns=["expected", "inner", "outer"])
    variance = (plotted["std_error"] * plotted["expected"] / plotted["reference_rate"]) ** 2
    expected = np.geomspace(plotted["expected"].min() * 0.9, plotted["expected"].max() * 1.1, 60)
    deviation = np.sqrt(variance.sum() / plotted["expected"].sum() / expected)
    margins = {
        "inner": normal_quantile(level) * deviation,
        "outer": normal_quantile(_FUNNEL_LEVEL) * deviation,
    }
    return pd.DataFrame({"expected": expected, **margins}).round(3)


def significant(values: pd.Series, digits: int) -> pd.Series:
    return values.astype(float).map(lambda value: float(f"{value:.{digits}g}"))
