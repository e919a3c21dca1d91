"""Each hospital's rate on each basis: rounded, and withheld where it would tell a small count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.report.remarks import interval_remarks, public_cautions
from pipeline.settings.report import ReportSettings
from pipeline.stats.counts import Counts, has_few_events
from pipeline.stats.suppression import is_small

Tables = Mapping[str, pd.DataFrame]
RATE_TABLES = (
    "hospital_rsmr",
    "hospital_rsmr_joint",
    "hospital_outcomes",
    "division_outcomes",
    "division_models",
    "division_smrs",
    "division_correlations",
)
"""What `public_counts` and `public_rates` read, beside hospital_ratings."""

_SOURCES = {
    "joint": ("hospital_rsmr_joint", "rsmr"),
    "rsmr": ("hospital_rsmr", "rsmr"),
    "observed_expected": ("hospital_outcomes", "adjusted_rate"),
}
_FIGURES = ["rate", "lower", "upper"]


@dataclass(frozen=True)
class Rates:
    hospitals: pd.DataFrame
    """The rating, by hospital_id: rate, lower, upper, category, remark, borderline, caution, and in
    `withheld` why the figures are missing: not_rated, too_few_cases, no_model or few_deaths."""
    bases: dict[str, pd.DataFrame]
    """The first five of those on each basis."""
    basis: str
    comparator: float
    """The rate that the rating compares with. NaN if it would tell a small count."""
    decimals: int
    """Of a proportion."""


def public_rates(tables: Tables, counts: Counts, settings: ReportSettings) -> Rates:
    """Strict suppression shows a rate only beside its deaths.

    A rate and the stays give a small count twice as often as the stays alone, until the rate is rounded to a
    factor of 2. Hospitals whose deaths only cover for another's are treated alike, or they would stand out.
    """
    ratings, limit = tables["hospital_ratings"].set_index("hospital_id"), settings.suppress_up_to
    basis, comparator = ratings["basis"].iloc[0], float(ratings["comparator_rate"].iloc[0])
    exact = _exact_figures(tables, ratings)
    scores = exact["rsmr"]
    # A rate that is capped at 1 gives less.
    national = float((scores["rsmr"] / scores["smr"]).fillna(0).max()) or comparator
    decimals = 3 if comparator >= 0.01 else 4
    has_few_stays = is_small(ratings["volume"], limit) | is_small(ratings["scored"], limit)
    category = ratings["category"].mask(has_few_stays & (ratings["category"] != "not_rated"), "too_few_cases")
    is_unrated = (category == "not_rated") | ((category == "too_few_cases") & (limit > 0))
    is_secret = counts.hospitals["observed"].reindex(ratings.index).isna()
    scored = tables["division_smrs"].groupby("hospital_id")[["volume", "observed"]].sum().reindex(ratings.index)
    is_guarded = is_secret | has_few_events(scored["volume"], scored["observed"], limit)
    is_guarded &= settings.suppression == "strict"
    volume, deaths = tables["division_models"][["volume", "deaths"]].sum()
    is_own_rate = volume and np.isclose(national, deaths / volume, rtol=1e-9)
    hides_national = bool(is_own_rate and has_few_events(volume, deaths, limit))

    is_hidden = is_guarded | (is_secret & hides_national)
    reason = np.select(
        [category == "not_rated", ratings["scored"] == 0, is_unrated, is_hidden],
        ["not_rated", "no_model", "too_few_cases", "few_deaths"],
        "",
    )
    is_shown = {name: (reason == "") & exact[name]["rate"].notna() for name in exact}
    bases = {name: exact[name][_FIGURES].where(is_shown[name], axis=0).round(decimals) for name in exact}
    scales = {"observed_expected": float(exact["observed_expected"]["reference_rate"].iloc[0])}
    for name, shown in bases.items():
        shown["category"] = category if name == basis else exact[name]["category"].where(is_shown[name])
        shown["remark"] = interval_remarks(shown, name, scales.get(name, national), comparator, decimals)

    rating = bases[basis].assign(
        borderline=ratings["borderline"].astype("boolean").mask(is_hidden),
        caution=public_cautions(ratings, is_guarded, settings.min_cases),
        withheld=reason,
    )
    rating["remark"] = rating["remark"].mask(
        [said in caution for said, caution in rating[["remark", "caution"]].values], ""
    )
    return Rates(rating, bases, basis, np.nan if hides_national else round(comparator, decimals), decimals)


def has_joint_failed(tables: Tables) -> bool:
    """It was skipped or has not mixed, so its tables are not to be shown."""
    has_fallen_back = (tables["hospital_ratings"]["basis_note"] != "").any()
    return bool(has_fallen_back or (tables["hospital_rsmr"]["interval_method"] == "unmixed").any())


def _exact_figures(tables: Tables, ratings: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each basis's table with a column `rate`, NaN where it gives none. The rating's figures are its own."""
    exact = {}
    for basis, (name, rate) in _SOURCES.items():
        table = tables[name].set_index("hospital_id").loc[ratings.index]
        exact[basis] = table.assign(rate=table[rate].where(table[rate] < 1))
    methods = exact["rsmr"]["interval_method"]
    exact["rsmr"]["rate"] = exact["rsmr"]["rate"].mask(methods == "none")
    exact["joint"]["rate"] = exact["joint"]["rate"].mask((methods == "none") | has_joint_failed(tables))
    # Without limits, it has only borrowed the rating's category.
    exact["rsmr"]["category"] = exact["rsmr"]["category"].mask(methods == "unmixed")
    exact[ratings["basis"].iloc[0]][_FIGURES] = ratings[_FIGURES]
    return exact
