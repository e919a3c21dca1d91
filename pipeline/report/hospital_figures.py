"""What the report shows of each hospital, whole and by division: rounded, and withheld where it tells a small count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.settings.analysis import ReportSettings
from pipeline.stats.rating import cautions
from pipeline.stats.standardization import normal_quantile
from pipeline.stats.suppression import Counts, has_few_events, is_small, public_scored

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

_STRETCHED = "The limits are stretched to hold this rate. The category is the joint model's."
_ROUNDED = "A limit rounds to the rate that it is compared with. The category comes from the unrounded figures."

_FUNNEL_LEVEL = 0.998
_RANK_DRAWS = 1000
VERDICTS = ["better", "no_different", "worse"]


@dataclass(frozen=True)
class Rates:
    hospitals: pd.DataFrame
    """The rating, by hospital_id: rate, lower, upper, category, remark, borderline, caution, and in
    `withheld` why the figures are missing: not_rated, too_few_cases, no_model, few_deaths or override."""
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
    factor of 2. Hospitals whose deaths are a complementary suppression are treated alike, or they would stand out.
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
    # Beside another report, a rate that is rounded to less than a small count would give the withheld difference.
    is_telling = counts.hides_change and volume <= limit * 10**decimals
    hides_national = bool(is_own_rate and (has_few_events(volume, deaths, limit) or is_telling))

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
        shown["remark"] = _interval_remarks(shown, name, scales.get(name, national), comparator, decimals)

    rating = bases[basis].assign(
        borderline=ratings["borderline"].astype("boolean").mask(is_hidden),
        caution=_public_cautions(ratings, is_guarded, settings.min_cases),
        withheld=reason,
    )
    rating["remark"] = rating["remark"].mask(
        [said in caution for said, caution in rating[["remark", "caution"]].values], ""
    )
    return Rates(rating, bases, basis, np.nan if hides_national else round(comparator, decimals), decimals)


def has_joint_failed(tables: Tables) -> bool:
    """It was skipped or has not mixed, so its tables are not to be shown."""
    has_fallen_back = (tables["hospital_ratings"]["basis_note"] != "").any()
    is_skipped = (tables["hospital_rsmr_joint"]["category"] == "not_rated").all()
    return bool(has_fallen_back or is_skipped or (tables["hospital_rsmr"]["interval_method"] == "unmixed").any())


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


def _interval_remarks(shown: pd.DataFrame, basis: str, scale: float, comparator: float, decimals: int) -> pd.Series:
    """Why an interval as shown does not bear out its category; empty where it does.

    `scale` is the rate that this basis compares with, and `comparator` the one that the report shows.
    """
    line, has_limits = round(scale, decimals), shown["lower"].notna()
    is_better, is_worse = shown["category"] == "better", shown["category"] == "worse"
    touches = (is_worse & (shown["lower"] == line)) | (is_better & (shown["upper"] == line))
    crosses = (is_worse & (shown["lower"] < line)) | (is_better & (shown["upper"] > line))
    remarks = pd.Series(np.where(crosses, _STRETCHED, ""), shown.index, dtype="str")
    if basis == "observed_expected":
        remarks = cautions.approximate_limits(shown.assign(comparator_rate=line)).where(has_limits, "")
    remarks = remarks.mask(touches, _ROUNDED)
    if line == round(comparator, decimals):
        return remarks
    other = pd.Series(f"This method compares with a rate of {line:.{decimals - 2}%}.", shown.index, dtype="str")
    return cautions.joined(other.where(shown["rate"].notna(), ""), remarks)


def _public_cautions(ratings: pd.DataFrame, is_guarded: pd.Series, min_cases: int) -> pd.Series:
    """A guarded hospital keeps only the cautions that say nothing of its deaths: the exact test's would."""
    rows, stored = ratings.reset_index(), ratings["caution"].fillna("")
    harmless = zip(cautions.unscored(rows, min_cases), cautions.unsettled(rows, rows["hospital_id"]), strict=True)
    kept = [
        " ".join(text for text in texts if text and text in caution)
        for caution, texts in zip(stored, harmless, strict=True)
    ]
    return stored.mask(is_guarded & (ratings["category"] != "not_rated"), pd.Series(kept, ratings.index))


def hospital_figures(tables: Tables, counts: Counts, rates: Rates, level: float) -> pd.DataFrame:
    """One row per hospital. Whatever is a function of its deaths and expected deaths goes with the deaths."""
    table = rates.hospitals.join(counts.hospitals)
    ratings, joint, outcomes = (
        tables[name].set_index("hospital_id")
        for name in ("hospital_ratings", "hospital_rsmr_joint", "hospital_outcomes")
    )
    has_rate = {basis: figures["rate"].notna() for basis, figures in rates.bases.items()}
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
            prob_worse=joint["prob_worse"].round(2).where(has_rate["joint"]),
            oe_ratio=outcomes["oe_ratio"].round(2).where(is_shown | has_rate["observed_expected"]),
        )
        .join([figures.add_prefix(f"{basis}_") for basis, figures in rates.bases.items()])
        .join(ranks.where(has_rate[rates.basis], axis=0))
        .join(pd.DataFrame(with_deaths).where(is_shown, axis=0))
        .sort_index()
        .reset_index()
    )


def excess_ratios(
    tables: Tables, figures: pd.DataFrame, counts: Counts, settings: ReportSettings, is_estimate: bool
) -> pd.Series:
    """CMS's ratio, where the rate that it gives is shown. An estimate has no rate, and is withheld as one would be.

    After a refit, the ratios' last digits together tell how the total of readmissions changed, even in two decimals.
    """
    is_shown = figures["rsmr_rate"].notna() & (settings.suppression == "counts" or not counts.hides_change)
    if is_estimate:
        is_shown = figures["volume"].notna() & (figures["observed"].notna() | (settings.suppression == "counts"))
    ratios = figures["hospital_id"].map(tables["hospital_rsmr"].set_index("hospital_id")["smr"])
    return ratios.where(is_shown).round(ratio_decimals(tables, settings))


def ratio_decimals(tables: Tables, settings: ReportSettings) -> int:
    """CMS's four, unless the ratio stands for counts that are withheld: then no more than the rate has."""
    is_beside_counts = settings.suppression == "strict" and len(tables["division_models"]) == 1
    return 4 if is_beside_counts or not settings.suppress_up_to else 2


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
    inner, outer = (normal_quantile(each) * deviation for each in (level, _FUNNEL_LEVEL))
    return pd.DataFrame({"expected": expected, "inner": inner, "outer": outer}).round(3)


def significant(values: pd.Series, digits: int) -> pd.Series:
    return values.astype(float).map(lambda value: float(f"{value:.{digits}g}"))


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


def division_contributions(division_smrs: pd.DataFrame) -> pd.DataFrame:
    """`division_smrs` with two more columns, each hospital's strongest push first.

    `weight` is the division's share of the hospital's scored stays. `contribution` is the weight times the
    log of the division's SMR: a hospital's contributions add up to its log SMR, and exp(contribution) is the
    factor by which the division moves its RSMR. Nothing is suppressed here.
    """
    weight = division_smrs["volume"] / division_smrs.groupby("hospital_id")["volume"].transform("sum")
    table = division_smrs.assign(weight=weight, contribution=weight * np.log(division_smrs["smr"]))
    return table.sort_values(
        ["hospital_id", "contribution", "division"],
        key=lambda column: -column.abs() if column.name == "contribution" else column,
        ignore_index=True,
    )
