"""What the report shows of the area indicators."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pipeline.area.indicators import COMPOSITES
from pipeline.report.hospital_figures import Tables, significant
from pipeline.stats.suppression import is_small, protect_list, protect_table

AREA_TABLES = ("area_indicators", "area_rates", "area_summary_rates")
ALL_COUNTIES = "all"

_RATES = ["observed_rate", "adjusted_rate", "lower", "upper", "smoothed_rate"]
_LABELS = ["calendar_year", "is_projected", "caution"]


def area_figures(tables: Tables, limit: int) -> pd.DataFrame:
    """One row per indicator and county, and one for all counties. Rates are withheld with their count."""
    summary = tables["area_summary_rates"]
    overall = summary[summary["level"] == "overall"].assign(county_fips=ALL_COUNTIES)
    rates = pd.concat([tables["area_rates"], overall]).set_index(["indicator", "county_fips"]).sort_index()
    figures = pd.DataFrame({"observed": rates["observed"], **{name: significant(rates[name], 3) for name in _RATES}})
    if limit and len(tables["area_rates"]):
        withheld = _withheld(rates, limit).T.stack().reindex(figures.index)
        figures = figures.mask(withheld, axis=0)
    # Tables that were published in format 1 may lack the labels.
    return figures.join(rates.filter(_LABELS)).reset_index()


def unrated_areas(withheld: pd.DataFrame) -> pd.DataFrame:
    """One row per county or state without rates, and reason. `withheld` is the table area_withheld."""
    whole = withheld[withheld["stratified_by"] == "all"]
    return whole[["level", "area", "reason"]].drop_duplicates().sort_values(["level", "area"], ascending=[False, True])


def _withheld(rates: pd.DataFrame, limit: int) -> pd.DataFrame:
    """Counties, with their total last, by indicators."""
    order = [*rates.index.unique("county_fips").drop(ALL_COUNTIES), ALL_COUNTIES]
    cases = rates["observed"].unstack("indicator", fill_value=0).loc[order].astype(np.int64)
    at_risk = rates["population"].fillna(0).unstack("indicator", fill_value=0).loc[order]
    others = (at_risk - cases).round().abs().astype(np.int64)
    withheld = ((cases <= limit) | (others <= limit)) & (cases.iloc[-1] > 0)
    composites = {name: set(parts) & set(cases) for name, parts in COMPOSITES.items() if name in cases}

    # Composites and their differences give the county's total of each family: the indicators that are in
    # the same composites. So a family is a table with totals both ways.
    families = defaultdict(list)
    for name in cases:
        if memberships := tuple(composite for composite, parts in composites.items() if name in parts):
            families[memberships].append(name)
    for memberships, names in families.items():
        total = cases[names].sum(axis=1)
        primary = np.column_stack([withheld[names], (total <= limit) & (total.iloc[-1] > 0)])
        protected = protect_table(np.column_stack([cases[names], total]), primary, limit)
        withheld[names] = protected[:, :-1]
        for composite in memberships:
            withheld[composite] |= protected[:, -1]
    for composite, parts in composites.items():
        # A discharge in two of the parts counts once, and the children's composites start at a later age.
        withheld[composite] |= is_small((cases[list(parts)].sum(axis=1) - cases[composite]).abs(), limit)

    for name in cases:
        for counts in (cases[name], others[name], cases[name]):
            withheld[name] = protect_list(counts.to_numpy(), withheld[name].to_numpy(), limit)
    return withheld
