"""What the report shows of each hospital's strata: rounded, and withheld where it tells a small count."""

import pandas as pd

from pipeline.report.hospital_figures import Rates
from pipeline.settings.analysis import ReportSettings
from pipeline.stats.suppression import Counts, public_levels

_KEY = ["hospital_id", "stratum", "level"]


def strata_figures(
    strata: pd.DataFrame, counts: Counts, rates: Rates, settings: ReportSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """One row per hospital, stratum and level; and their ledger. A level shows a rate only if its hospital does.

    The levels whose stays are withheld share one empty row without a name, since a name tells of at least one stay.
    """
    limit, strata = settings.suppress_up_to, strata.reset_index(drop=True)
    levels = [public_levels(rows, counts, limit) for _, rows in strata.groupby("stratum")]
    shown, ledger = map(pd.concat, zip(*levels, strict=True))
    table = strata[_KEY].join(shown)
    has_deaths = table["observed"].notna()
    has_rate = (
        table["hospital_id"].map(rates.bases["observed_expected"]["rate"]).notna()
        & (table["volume"] >= (settings.min_cases if limit else 0))
        & (has_deaths | (settings.suppression == "counts"))
        & (strata["adjusted_rate"] < 1)
    )
    figures = strata[["adjusted_rate", "lower", "upper"]].where(has_rate, axis=0).round(rates.decimals)
    table = table.join(figures).assign(
        level=table["level"].where(table["volume"].notna()), expected=strata["expected"].where(has_deaths).round(1)
    )
    is_rated = table["hospital_id"].map(rates.hospitals["category"]) != "not_rated"
    return table[is_rated].drop_duplicates(_KEY).sort_values(_KEY, ignore_index=True), ledger
