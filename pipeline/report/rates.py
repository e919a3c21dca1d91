"""Each hospital's rate on each basis: rounded, and widened or withheld where it would tell a small count."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.report.counts import Counts, has_few_events
from pipeline.report.inversion import is_invertible
from pipeline.report.remarks import interval_remarks, public_cautions
from pipeline.report.suppression import is_small
from pipeline.settings.report import ReportSettings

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
_SMALLEST_CROWD, _MARGIN_STEP = 5, 1.25
"""A margin that fewer hospitals share is nearly one's own, so it is also rounded up to a power of the step."""
_MASKING_DIVISIONS = 5
"""With its stays spread as if evenly over so many divisions, a hospital's unknown mix of them sets the width
of its delta or bootstrap interval. The joint interval follows its expected deaths whatever the mix."""


@dataclass(frozen=True)
class Rates:
    hospitals: pd.DataFrame
    """The rating, by hospital_id: rate, lower, upper, is_widened, category, remark, borderline, caution, and in
    `withheld` why the figures are missing: not_rated, too_few_cases, no_model or few_deaths."""
    bases: dict[str, pd.DataFrame]
    """The first six of those on each basis."""
    basis: str
    comparator: float
    """The rate that the rating compares with. NaN if it would tell a small count."""
    decimals: int
    """Of a proportion."""


def public_rates(tables: Tables, counts: Counts, settings: ReportSettings) -> Rates:
    """Hospitals whose deaths only cover for another's are treated like those with few, or they would stand out."""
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
    is_guarded = is_secret & (settings.suppression == "strict")
    volume, deaths = ratings["volume"].sum(), ratings["observed"].sum()
    hides_national = bool(np.isclose(national, deaths / volume, rtol=1e-9) and has_few_events(volume, deaths, limit))

    telling = _telling(tables, exact, ~is_unrated, national, decimals, limit)
    is_hidden = {name: (is_secret & hides_national) | (is_guarded & tells) for name, tells in telling.items()}
    reason = np.select(
        [category == "not_rated", ratings["scored"] == 0, is_unrated, is_hidden[basis]],
        ["not_rated", "no_model", "too_few_cases", "few_deaths"],
        "",
    )
    is_shown = {name: (reason == "") & ~is_hidden[name] & exact[name]["rate"].notna() for name in exact}
    is_concentrated = _effective_divisions(tables["division_smrs"]).reindex(ratings.index) < _MASKING_DIVISIONS
    has_joint_limits = scores["interval_method"] == "joint"
    crowds = {
        "joint": is_concentrated[is_guarded],
        "rsmr": is_concentrated[is_guarded & is_concentrated & ~has_joint_limits],
        "observed_expected": is_concentrated[:0],
    }
    bases = {name: _shown(exact[name], is_shown[name], crowds[name], national, decimals) for name in exact}
    bases["rsmr"] = _with_joint_limits(bases["rsmr"], bases["joint"], has_joint_limits & is_shown["rsmr"])
    scales = {"observed_expected": float(exact["observed_expected"]["reference_rate"].iloc[0])}
    for name, shown in bases.items():
        shown["category"] = category if name == basis else exact[name]["category"].where(is_shown[name])
        shown["remark"] = interval_remarks(shown, name, scales.get(name, national), comparator, decimals)

    rating = bases[basis].assign(
        # It would place the exact limit of a widened interval.
        borderline=ratings["borderline"].astype("boolean").mask(bases[basis]["is_widened"] | is_hidden[basis]),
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
        exact[basis] = table.assign(rate=table[rate].clip(upper=1))
    methods = exact["rsmr"]["interval_method"]
    exact["rsmr"]["rate"] = exact["rsmr"]["rate"].mask(methods == "none")
    exact["joint"]["rate"] = exact["joint"]["rate"].mask((methods == "none") | has_joint_failed(tables))
    # Without limits, it has only borrowed the rating's category.
    exact["rsmr"]["category"] = exact["rsmr"]["category"].mask(methods == "unmixed")
    exact[ratings["basis"].iloc[0]][_FIGURES] = ratings[_FIGURES]
    return exact


def _telling(
    tables: Tables, exact: Tables, is_rated: pd.Series, national: float, decimals: int, limit: int
) -> dict[str, bool]:
    """Whether each basis's rates would give small counts of deaths. Observed over expected always would."""
    cells, scores = tables["division_smrs"], exact["rsmr"]
    average_risk = cells["expected"].sum() / max(cells["volume"].sum(), 1)

    def tells(basis: str, variance: float) -> bool:
        smr = exact[basis]["rsmr"].round(decimals) / national
        return is_invertible(scores.assign(smr=smr, variance=variance, average_risk=average_risk)[is_rated], limit)

    own, joint = map(tells, ("rsmr", "joint"), _variances(tables))
    has_joint_limits = bool((scores["interval_method"] == "joint").any())
    return {"joint": own or joint, "rsmr": own or (joint and has_joint_limits), "observed_expected": True}


def _variances(tables: Tables) -> tuple[float, float]:
    """Of a typical hospital's mean effect: with independent divisions, and in the joint model."""
    models, pairs = tables["division_models"].set_index("division"), tables["division_correlations"]
    shares = models["volume"] / models["volume"].sum()
    joint = shares[pairs["division"]].to_numpy() * shares[pairs["other_division"]].to_numpy() @ pairs["covariance"]
    return float(shares**2 @ models["tau2"]), float(joint)


def _effective_divisions(cells: pd.DataFrame) -> pd.Series:
    volume = cells.set_index("hospital_id")["volume"].astype(float)
    return volume.groupby(level=0).sum() ** 2 / (volume**2).groupby(level=0).sum()


def _shown(
    scores: pd.DataFrame, is_shown: pd.Series, crowds: pd.Series, national: float, decimals: int
) -> pd.DataFrame:
    """`crowds` groups the hospitals whose intervals are to be widened."""
    figures = scores[_FIGURES].where(is_shown, axis=0)
    for _, crowd in figures.dropna().groupby(crowds):
        figures.loc[crowd.index] = _widened(crowd, national)
    return figures.round(decimals).assign(is_widened=figures["lower"].notna() & figures.index.isin(crowds.index))


def _with_joint_limits(rsmr: pd.DataFrame, joint: pd.DataFrame, rows: pd.Series) -> pd.DataFrame:
    """The joint limits as they are shown, stretched to hold the RSMR. The exact ones would undo their widening."""
    return rsmr.assign(
        lower=rsmr["lower"].mask(rows, np.minimum(joint["lower"], rsmr["rate"])),
        upper=rsmr["upper"].mask(rows, np.maximum(joint["upper"], rsmr["rate"])),
        is_widened=rsmr["is_widened"].mask(rows, joint["is_widened"]),
    )


def _widened(crowd: pd.DataFrame, national: float) -> pd.DataFrame:
    """Every hospital gets the widest margins that any of them has, as shares of the rate.

    Its own would give its expected deaths, and the rate would then give the deaths. An interval on one side of
    the national rate stays there, which tells no more than its category does.
    """
    rate, lower, upper = (crowd[name] for name in _FIGURES)
    margins = np.array([(1 - lower / rate).max(), (upper / rate - 1).max()]).clip(1e-9)
    if len(crowd) < _SMALLEST_CROWD:
        margins = _MARGIN_STEP ** np.ceil(np.log(margins) / np.log(_MARGIN_STEP))
    return crowd.assign(
        lower=(rate * (1 - margins[0])).clip(lower=national * (lower > national)),
        upper=(rate * (1 + margins[1])).clip(upper=np.where(upper < national, national, 1)),
    )
