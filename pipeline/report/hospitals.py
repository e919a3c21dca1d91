"""What the report shows of each hospital as a whole."""

import numpy as np
import pandas as pd

from pipeline.report.counts import Counts
from pipeline.report.rates import Rates, Tables
from pipeline.stats.rates import normal_quantile

_FUNNEL_LEVEL = 0.998


def hospital_figures(tables: Tables, counts: Counts, rates: Rates) -> pd.DataFrame:
    """One row per hospital. Whatever is a function of its deaths and expected deaths goes with the deaths."""
    table = rates.hospitals.join(counts.hospitals)
    joint = tables["hospital_rsmr_joint"].set_index("hospital_id")
    outcomes = tables["hospital_outcomes"].set_index("hospital_id")
    # These would undo the widening of the joint interval.
    with_width = joint[["prob_worse", "rank_lower", "rank_upper"]].round(2)
    has_width = rates.joint["rsmr"].notna() & ~rates.joint["is_widened"]
    with_deaths = {
        "expected": outcomes["expected"].round(1),
        "observed_rate": outcomes["observed_rate"].round(rates.decimals),
        "oe_ratio": outcomes["oe_ratio"].round(2),
        "adjusted_rate": outcomes["adjusted_rate"].round(rates.decimals),
        **{f"adjusted_{name}": outcomes[name].round(rates.decimals) for name in ("lower", "upper")},
        "adjusted_category": outcomes["category"],
        "p_value": significant(outcomes["p_value"], 2),
        "reliability": tables["hospital_rsmr"].set_index("hospital_id")["reliability"].round(2),
    }
    is_shown = table["observed"].notna() & (table["withheld"] != "not_rated")
    return (
        table.join(rates.joint.add_prefix("joint_"))
        .join(with_width.where(has_width, axis=0))
        .join(pd.DataFrame(with_deaths).where(is_shown, axis=0))
        .sort_index()
        .reset_index()
    )


def funnel_limits(outcomes: pd.DataFrame, figures: pd.DataFrame, level: float) -> pd.DataFrame:
    """How far observed over expected strays by chance, by AHRQ's variance for the average mix of patients."""
    plotted = outcomes[outcomes["hospital_id"].isin(figures.dropna(subset="oe_ratio")["hospital_id"])]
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
