"""What the report shows of each hospital's divisions."""

import numpy as np
import pandas as pd

from pipeline.report.counts import Counts
from pipeline.report.drivers import division_contributions
from pipeline.report.inversion import is_invertible
from pipeline.report.rates import Rates, Tables
from pipeline.settings.report import ReportSettings
from pipeline.stats.rates import normal_quantile

_STEPS = (1.05, 1.25, 1.5, 2.0)
"""An SMR without its deaths is rounded to a power of one of these."""


def division_figures(
    tables: Tables, counts: Counts, rates: Rates, settings: ReportSettings, level: float
) -> pd.DataFrame:
    """One row per rated hospital and division large enough to name; the rest share a row without a division.

    An SMR and its interval would give the deaths. So where strict suppression withholds those, the SMR and its
    push are rounded until they do not, and the interval is that of a division without data, which is wider than
    the true one. The row then `is_coarsened`. If no rounding will do, such divisions are left out.
    """
    cells = division_contributions(tables["division_smrs"]).set_index(["hospital_id", "division"])
    shown = counts.cells.reindex(cells.index)
    is_exact = shown["observed"].notna() | (settings.suppression == "counts")
    # Well above the limit, so that leaving a division unnamed does not say that its stays are few.
    least = settings.suppress_up_to and max(settings.min_cases, 2 * settings.suppress_up_to + 2)
    is_named = is_exact | (cells["volume"] >= least)
    rest = cells["contribution"][~is_named].groupby("hospital_id").sum()
    step = _safe_step(_clues(tables, cells[is_named & ~is_exact]), settings.suppress_up_to)
    if step is None:
        step, is_named, rest = _STEPS[-1], is_exact, rest[:0]

    tau2 = tables["division_models"].set_index("division")["tau2"]
    prior = np.sqrt(tau2.reindex(cells.index, level="division"))
    # The log SMR moves by Σp(1-p) / Σp per unit of effect, and Σp(1-p) is reliability / variance.
    own = (cells["reliability"] / np.sqrt(cells["effect_variance"]) / cells["predicted"]).fillna(0)
    smr = cells["smr"].where(is_exact, _rounded(cells["smr"], step))
    z = normal_quantile(level)
    margin = np.exp(z * own).where(is_exact, np.exp(z * prior) * step ** (0.5 * (prior > 0)))
    push = np.expm1(cells["weight"] * np.log(smr))
    expected = tables["division_outcomes"].set_index(["hospital_id", "division"])["expected"]
    table = shown.assign(
        expected=expected.reindex(cells.index).where(shown["observed"].notna()).round(1),
        smr=smr.round(2),
        lower=(smr / margin).round(2),
        upper=(smr * margin).round(2),
        push=push.round(3).where(is_exact, push.round(2)),
        is_coarsened=~is_exact,
    )
    rest = np.expm1(rest).round(2).rename("push")
    table = pd.concat([table[is_named].reset_index(), rest[rest != 0].reset_index().assign(is_coarsened=True)])
    is_rated = table["hospital_id"].isin(rates.hospitals["rate"].dropna().index)
    # Rows go by name: the order of the exact pushes would undo their rounding.
    return table[is_rated].sort_values(["hospital_id", "division"], ignore_index=True)


def _rounded(smr: pd.Series, step: float) -> pd.Series:
    return step ** (np.log(smr) / np.log(step)).round()


def _safe_step(clues: pd.DataFrame, limit: int) -> float | None:
    return next(
        (step for step in _STEPS if not is_invertible(clues.assign(smr=_rounded(clues["smr"], step)), limit)), None
    )


def _clues(tables: Tables, cells: pd.DataFrame) -> pd.DataFrame:
    """A reader who lacks a division's stays takes its national share of the hospital's."""
    models = tables["division_models"].set_index("division")
    totals = tables["division_smrs"].groupby("division")[["expected", "volume"]].sum()
    hospitals, divisions = (cells.index.get_level_values(name) for name in ("hospital_id", "division"))
    stays = tables["hospital_rsmr"].set_index("hospital_id")["volume"][hospitals].to_numpy()
    return cells.assign(
        volume=stays * (models["volume"] / models["volume"].sum())[divisions].to_numpy(),
        variance=models["tau2"][divisions].to_numpy(),
        average_risk=(totals["expected"] / totals["volume"])[divisions].to_numpy(),
    )
