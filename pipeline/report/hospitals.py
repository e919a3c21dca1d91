"""What the report shows of each hospital, overall and by division."""

import numpy as np
import pandas as pd

from pipeline.report.counts import Counts
from pipeline.report.drivers import division_contributions
from pipeline.report.rates import Rates, Tables
from pipeline.settings.report import ReportSettings
from pipeline.stats.rates import normal_quantile

_FUNNEL_LEVEL = 0.998


def hospital_figures(tables: Tables, counts: Counts, rates: Rates) -> pd.DataFrame:
    """One row per hospital. Whatever is a function of its deaths and expected deaths goes with the deaths."""
    table = rates.hospitals.join(counts.hospitals)
    has_rate, has_deaths = table["rsmr"].notna(), table["observed"].notna()
    joint = tables["hospital_rsmr_joint"].set_index("hospital_id")
    outcomes = tables["hospital_outcomes"].set_index("hospital_id")
    with_rate = {
        **{f"joint_{name}": joint[name].round(rates.decimals) for name in ("rsmr", "lower", "upper")},
        "joint_category": joint["category"],
        "prob_worse": joint["prob_worse"].round(2),
        "rank_lower": joint["rank_lower"],
        "rank_upper": joint["rank_upper"],
    }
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
    return (
        table.join(pd.DataFrame(with_rate).where(has_rate, axis=0))
        .join(pd.DataFrame(with_deaths).where(has_deaths, axis=0))
        .sort_index()
        .reset_index()
    )


def division_figures(
    tables: Tables, counts: Counts, rates: Rates, settings: ReportSettings, level: float
) -> pd.DataFrame:
    """One row per rated hospital and division large enough to name; the rest share a row without a division.

    An SMR and its interval would give the deaths. So where those are withheld, the SMR and its push are
    rounded coarsely, and the interval is that of a division without data, which is wider than the true one.
    """
    cells = division_contributions(tables["division_smrs"]).set_index(["hospital_id", "division"])
    shown = counts.cells.reindex(cells.index)
    is_exact = shown["observed"].notna()
    tau2 = tables["division_models"].set_index("division")["tau2"]
    prior = np.sqrt(tau2.reindex(cells.index, level="division"))
    # The log SMR moves by Σp(1-p) / Σp per unit of effect, and Σp(1-p) is reliability / variance.
    own = (cells["reliability"] / np.sqrt(cells["effect_variance"]) / cells["predicted"]).fillna(0)
    smr = cells["smr"].where(is_exact, ((cells["smr"] * 20).round() / 20).clip(lower=0.05))
    margin = np.exp(normal_quantile(level) * own.where(is_exact, prior))
    push = np.expm1(cells["contribution"])
    expected = tables["division_outcomes"].set_index(["hospital_id", "division"])["expected"]
    table = shown.assign(
        expected=expected.reindex(cells.index).where(is_exact).round(1),
        smr=smr.round(2),
        lower=(smr / margin).round(2),
        upper=(smr * margin).round(2),
        push=push.round(3).where(is_exact, push.round(2)),
    )
    # Well above the limit, so that leaving a division unnamed does not say that its stays are few.
    least = settings.suppress_up_to and max(settings.min_cases, 2 * settings.suppress_up_to + 2)
    is_named = is_exact | (cells["volume"] >= least)
    rest = cells["contribution"][~is_named].groupby("hospital_id").sum()
    rest = np.expm1(rest).round(2).rename("push")
    table = pd.concat([table[is_named].reset_index(), rest[rest != 0].reset_index()])
    is_rated = table["hospital_id"].isin(rates.hospitals["rsmr"].dropna().index)
    # Rows go by name: the order of the exact pushes would undo their rounding.
    return table[is_rated].sort_values(["hospital_id", "division"], ignore_index=True)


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
