"""What the report shows of each hospital's divisions."""

import numpy as np
import pandas as pd

from pipeline.report.drivers import division_contributions
from pipeline.report.rates import Rates, Tables
from pipeline.settings.report import ReportSettings
from pipeline.stats.counts import Counts
from pipeline.stats.rates import normal_quantile
from pipeline.stats.suppression import is_small


def division_figures(
    tables: Tables, counts: Counts, rates: Rates, settings: ReportSettings, level: float
) -> pd.DataFrame:
    """One row per division of each hospital that shows a rate.

    An SMR would give the deaths. So where strict suppression withholds those, the divisions share one row
    without a name. If their deaths are few even together, the hospital has no rows: its rate less the named
    divisions would tell them.
    """
    cells = division_contributions(tables["division_smrs"]).set_index(["hospital_id", "division"])
    shown = counts.cells.reindex(cells.index)
    is_named = shown["observed"].notna() | (settings.suppression == "counts")
    rest = cells[~is_named].groupby("hospital_id")[["volume", "observed", "contribution"]].sum()
    is_telling = is_small(np.minimum(rest["observed"], rest["volume"] - rest["observed"]), settings.suppress_up_to)

    # The log SMR moves by Σp(1-p) / Σp per unit of effect, and Σp(1-p) is reliability / variance.
    error = (cells["reliability"] / np.sqrt(cells["effect_variance"]) / cells["predicted"]).fillna(0)
    margin = np.exp(normal_quantile(level) * error)
    expected = tables["division_outcomes"].set_index(["hospital_id", "division"])["expected"]
    named = shown.assign(
        expected=expected.reindex(cells.index).where(shown["observed"].notna()).round(1),
        smr=cells["smr"].round(2),
        lower=(cells["smr"] / margin).round(2),
        upper=(cells["smr"] * margin).round(2),
        push=np.expm1(cells["contribution"]).round(3),
    )[is_named].reset_index()
    pooled = np.expm1(rest["contribution"]).round(2).rename("push").reset_index()
    hospitals = rates.hospitals["rate"].dropna().index.intersection(named["hospital_id"])
    table = pd.concat([named, pooled])
    table = table[table["hospital_id"].isin(hospitals.difference(rest.index[is_telling]))]
    return table.sort_values(["hospital_id", "division"], ignore_index=True)
