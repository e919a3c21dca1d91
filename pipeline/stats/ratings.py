"""Each hospital's one published rating: its rate, interval and category, all on one basis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.notes import Note, Other
from pipeline.settings import Settings
from pipeline.stats import cautions
from pipeline.stats.division import DivisionFit
from pipeline.stats.intervals import IntervalResult
from pipeline.stats.joint import BORDERLINE_ERRORS
from pipeline.stats.rates import categories

# Rates that average further than this share from the overall rate are said to compare with the typical hospital.
TYPICAL_GAP = 0.05
# The Monte Carlo error of a limit is about this share of its margin, over the root of the draws or rounds.
_LIMIT_ERROR = {"delta": 0.7, "bootstrap": 1.4}
_FIGURES = (
    *("smr", "rsmr", "rate", "lower", "upper", "prob_worse", "rank", "rank_lower", "rank_upper"),
    *("oe_ratio", "adjusted_rate", "std_error", "p_value", "fdr_p_value", "benchmark_comparison"),
)


@dataclass(frozen=True)
class Ratings:
    """What `hospital_ratings` finds."""

    tables: dict[str, pd.DataFrame]
    """hospital_ratings, and the tables of the intervals in their final form."""
    notes: list[str]
    """Those of the intervals too."""


def hospital_ratings(
    intervals: IntervalResult, outcomes: pd.DataFrame, fit: DivisionFit, national_rate: float, settings: Settings
) -> Ratings:
    """Rate the hospitals on the basis that the settings choose, or else by observed over expected.

    `outcomes` is the table hospital_outcomes. Where hospital_rsmr has no limits, it takes the rating's category.
    """
    rsmr, joint = intervals.tables["hospital_rsmr"], intervals.tables["hospital_rsmr_joint"]
    outcomes = outcomes.set_index("hospital_id").loc[rsmr["hospital_id"]].reset_index()
    basis, basis_note = settings.report.rating, ""
    if intervals.joint_failure and (basis == "joint" or (basis == "rsmr" and rsmr["lower"].isna().any())):
        basis = "observed_expected"
        basis_note = Note("Hospitals are rated by observed over expected deaths, because {}", intervals.joint_failure)
    if len(outcomes) and not (outcomes["scored"].any() or rsmr["scored"].any()):
        basis_note = (
            "No hospital is rated, because no division has the deaths and hospitals that its model needs. "
            f"{cautions.MORE_DEATHS}"
        )

    if basis == "observed_expected":
        rated = outcomes.assign(
            rate=outcomes["adjusted_rate"], borderline=False, comparator_rate=outcomes["reference_rate"]
        )
        caution, gap = cautions.approximate_limits(rated), 0.0
    else:
        rated = joint if basis == "joint" else _by_own_limits(rsmr, joint, national_rate, settings)
        rated = rated.assign(rate=rated["rsmr"], comparator_rate=national_rate)
        caution = cautions.against_exact_test(rated, outcomes, fit.smrs)
        if basis == "joint" or (rsmr["interval_method"] == "joint").any():
            caution = cautions.joined(caution, cautions.unsettled(rated, intervals.unsettled))
        gap = intervals.reference.get("average_smr", {}).get(basis, 1.0) - 1
    is_typical = abs(gap) > TYPICAL_GAP
    ratings = rated[["hospital_id", "volume", "scored", "observed", "rate", "lower", "upper", "category"]].assign(
        borderline=rated["borderline"],
        caution=cautions.joined(cautions.unscored(rated, settings.report.min_cases), caution),
        comparator_rate=rated["comparator_rate"],
        is_against_typical=is_typical,
        basis_note=str(basis_note),
    )
    ratings.insert(1, "basis", basis)
    category = rsmr["category"].mask(rsmr["lower"].isna() | (basis == "rsmr"), ratings["category"])
    notes = [basis_note, _typical_note(gap) if is_typical else "", *intervals.notes]
    tables = {"hospital_ratings": ratings, **intervals.tables, "hospital_rsmr": rsmr.assign(category=category)}
    return Ratings(_without_false_rates(tables), [note for note in notes if note])


def _without_false_rates(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A rate at the cap of 100% is no estimate, nor is a rating's rate that has no scored patient behind it."""
    ratings = tables["hospital_ratings"]
    is_capped = ratings["rate"] >= 1
    is_unrated = (is_capped & (ratings["category"] != "too_few_cases")).to_numpy()
    is_empty = is_capped | (ratings["scored"] == 0)
    blanked = {"hospital_ratings": ratings.assign(**ratings[["rate", "lower", "upper"]].mask(is_empty, axis=0))}
    for name in ("hospital_rsmr", "hospital_rsmr_joint"):
        blanked[name] = tables[name].assign(rsmr=tables[name]["rsmr"].mask(tables[name]["rsmr"] >= 1))
    return tables | {name: unrated(table, is_unrated, cautions.CAPPED) for name, table in blanked.items()}


def unrated(table: pd.DataFrame, rows: np.ndarray, caution: str) -> pd.DataFrame:
    """The table with not_rated, and no figures, in these rows."""
    if not rows.any():
        return table
    figures = table.filter(_FIGURES)
    figures = figures.astype(dict.fromkeys(figures.select_dtypes(int), "Int64"))
    blanked = {name: figures[name].mask(rows) for name in figures}
    if "borderline" in table:
        blanked["borderline"] = table["borderline"] & ~rows
    if "caution" in table:
        blanked["caution"] = table["caution"].mask(rows, caution)
    return table.assign(**blanked, category=table["category"].mask(rows, "not_rated"))


def _by_own_limits(rsmr: pd.DataFrame, joint: pd.DataFrame, national_rate: float, settings: Settings) -> pd.DataFrame:
    """Joint limits that were stretched to hold the source's rate may no longer bear out the joint category."""
    has_too_few = rsmr["category"] == "too_few_cases"
    sizes = {"delta": settings.intervals.draws, "bootstrap": settings.intervals.bootstrap_rounds}
    error = rsmr["interval_method"].map({name: share / np.sqrt(sizes[name]) for name, share in _LIMIT_ERROR.items()})
    nearest = np.minimum((rsmr["lower"] - national_rate).abs(), (rsmr["upper"] - national_rate).abs())
    is_near = nearest < BORDERLINE_ERRORS * error.astype(float) * (rsmr["upper"] - rsmr["lower"]) / 2
    return rsmr.assign(
        category=categories(rsmr["upper"] < national_rate, rsmr["lower"] > national_rate, has_too_few),
        borderline=joint["borderline"].where(rsmr["interval_method"] == "joint", is_near & ~has_too_few),
    )


def _typical_note(gap: float) -> str:
    side = "above" if gap > 0 else "below"
    return Note(
        "Hospitals are compared with the typical hospital. Taken over all patients, their rates average {}% {} the "
        "overall rate, as happens when large hospitals differ from small ones or hospitals differ widely. "
        "Read a rate against the typical hospital's, and not as a share of patients who die.",
        Other(round(100 * abs(gap))),
        side,
    )
