"""From the divisions' fits to each hospital's rates, and its one rating: rate, limits and category on one basis."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pipeline.notes import Note, Other
from pipeline.settings.analysis import Basis, IntervalSettings, OutcomeSettings
from pipeline.stats.models.division import DivisionFit, observed_rate
from pipeline.stats.models.saved import SavedModel
from pipeline.stats.rating import cautions
from pipeline.stats.rating.bootstrap import Cohort, Mapper, bootstrap_limits
from pipeline.stats.rating.intervals import BORDERLINE_ERRORS, IntervalResult, hospital_intervals
from pipeline.stats.rating.outcomes import comparable_divisions, hospital_outcomes
from pipeline.stats.standardization import categories
from pipeline.stats.support.gaps import CAPPED
from pipeline.stats.support.judging import withheld

# Rates that average further than this share from the overall rate are said to compare with the typical hospital.
TYPICAL_GAP = 0.05
# The Monte Carlo error of a limit is about this share of its margin, over the root of the draws or rounds.
_LIMIT_ERROR = {"delta": 0.7, "bootstrap": 1.4}
_FIGURES = (
    *("smr", "rsmr", "rate", "lower", "upper", "prob_worse", "rank", "rank_lower", "rank_upper"),
    *("oe_ratio", "adjusted_rate", "std_error", "p_value", "fdr_p_value", "benchmark_comparison"),
)


@dataclass(frozen=True)
class RatingOptions:
    """The settings that rates depend on."""

    intervals: IntervalSettings
    outcomes: OutcomeSettings
    rating: Basis
    min_cases: int
    seed: int


@dataclass(frozen=True)
class Rates:
    tables: dict[str, pd.DataFrame]
    """hospital_ratings, hospital_outcomes, division_outcomes, and those of `hospital_intervals`."""
    notes: list[str]
    national_rate: float
    national: dict[str, Any]
    """What a saved model keeps of the intervals, as JSON values."""
    has_joint_result: bool


def hospital_rates(
    fit: DivisionFit,
    gaps: pd.DataFrame,
    options: RatingOptions,
    *,
    cohort: Callable[[], Cohort] | None = None,
    mapper: Mapper = map,
    saved: SavedModel | None = None,
    own_risks: np.ndarray | None = None,
) -> Rates:
    """Every table of rates, from the fits of all divisions and the table hospital_gaps.

    `cohort` is called only for the bootstrap, whose rounds `mapper` runs. `saved` is the model that `fit` was
    scored against. `own_risks` replace those of `fit.risks` in observed over expected.
    """
    rate, min_cases = saved.national_rate if saved else observed_rate(fit), options.min_cases
    if own_risks is None:
        comparable = comparable_divisions(fit.models, fit.patient_coefficients)
        risks = fit.risks.assign(is_scored=fit.risks["division"].isin(comparable))
    else:
        risks = fit.risks.assign(risk=own_risks)
    outcomes = hospital_outcomes(
        risks,
        options.outcomes,
        level=options.intervals.level,
        min_cases=min_cases,
        national_rate=rate,
        division_rates=saved.division_rates if saved else None,
    )
    bootstrap, notes = None, []
    if options.intervals.method == "bootstrap" and saved:
        notes.append("The bootstrap refits the nation's models, so a reference model gets joint intervals.")
    elif options.intervals.method == "bootstrap":
        assert cohort is not None
        bootstrap = bootstrap_limits(cohort(), rate, options.intervals, options.seed, mapper)
    held = saved.intervals if saved else None
    intervals = hospital_intervals(
        fit, rate, options.intervals, seed=options.seed, min_cases=min_cases, bootstrap=bootstrap, saved=held
    )
    tables, more = hospital_ratings(intervals, outcomes["hospital_outcomes"], fit, rate, options)
    tables = _with_withheld(_without_false_rates(tables | outcomes), gaps, rate, options)
    return Rates(tables, notes + more, rate, intervals.national, not intervals.joint_failure)


def hospital_ratings(
    intervals: IntervalResult, outcomes: pd.DataFrame, fit: DivisionFit, national_rate: float, options: RatingOptions
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Rate the hospitals on the basis that the settings choose, or else by observed over expected.

    `outcomes` is the table hospital_outcomes. Where hospital_rsmr has no limits, it takes the rating's category.
    Returns hospital_ratings with the intervals' tables, and the notes of both.
    """
    rsmr, joint = intervals.tables["hospital_rsmr"], intervals.tables["hospital_rsmr_joint"]
    outcomes = outcomes.set_index("hospital_id").loc[rsmr["hospital_id"]].reset_index()
    basis, basis_note = options.rating, ""
    if intervals.joint_failure and (basis == "joint" or (basis == "rsmr" and rsmr["lower"].isna().any())):
        basis = "observed_expected"
        basis_note = Note("Hospitals are rated by observed over expected deaths, because {}", intervals.joint_failure)
    if len(outcomes) and not (outcomes["scored"].any() or rsmr["scored"].any()):
        basis_note = (
            f"No hospital is rated, because there are too few deaths or hospitals for any model. {cautions.MORE_DEATHS}"
        )

    if basis == "observed_expected":
        rated = outcomes.assign(
            rate=outcomes["adjusted_rate"], borderline=False, comparator_rate=outcomes["reference_rate"]
        )
        caution, gap = cautions.approximate_limits(rated), 0.0
    else:
        rated = joint if basis == "joint" else _by_own_limits(rsmr, joint, national_rate, options.intervals)
        rated = rated.assign(rate=rated["rsmr"], comparator_rate=national_rate)
        caution = cautions.against_exact_test(rated, outcomes, fit.smrs)
        if basis == "joint" or (rsmr["interval_method"] == "joint").any():
            caution = cautions.joined(caution, cautions.unsettled(rated, intervals.unsettled))
        gap = intervals.national.get("average_smr", {}).get(basis, 1.0) - 1
    is_typical = abs(gap) > TYPICAL_GAP
    ratings = rated[["hospital_id", "volume", "scored", "observed", "rate", "lower", "upper", "category"]].assign(
        borderline=rated["borderline"],
        caution=cautions.joined(cautions.unscored(rated, options.min_cases), caution),
        comparator_rate=rated["comparator_rate"],
        is_against_typical=is_typical,
        basis_note=str(basis_note),
    )
    ratings.insert(1, "basis", basis)
    category = rsmr["category"].mask(rsmr["lower"].isna() | (basis == "rsmr"), ratings["category"])
    notes = [basis_note, _typical_note(gap) if is_typical else "", *intervals.notes]
    tables = {"hospital_ratings": ratings, **intervals.tables, "hospital_rsmr": rsmr.assign(category=category)}
    if intervals.is_joint_skipped:
        tables["hospital_rsmr_joint"] = unrated(joint, np.ones(len(joint), bool), "")
    return tables, [note for note in notes if note]


def _without_false_rates(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """A rate at the cap of 100% is no estimate, nor is a rating's rate that has no scored patient behind it."""
    ratings = tables["hospital_ratings"]
    is_capped = ratings["rate"] >= 1
    capped = ratings["hospital_id"][is_capped & (ratings["category"] != "too_few_cases")]
    is_empty = is_capped | (ratings["scored"] == 0)
    blanked = {name: table for name, table in tables.items() if "category" in table}
    blanked["hospital_ratings"] = ratings.assign(**ratings[["rate", "lower", "upper"]].mask(is_empty, axis=0))
    for name in ("hospital_rsmr", "hospital_rsmr_joint"):
        blanked[name] = tables[name].assign(rsmr=tables[name]["rsmr"].mask(tables[name]["rsmr"] >= 1))
    return tables | {
        name: unrated(table, table["hospital_id"].isin(capped).to_numpy(), CAPPED) for name, table in blanked.items()
    }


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


def _with_withheld(
    tables: Mapping[str, pd.DataFrame], gaps: pd.DataFrame, overall_rate: float, options: RatingOptions
) -> dict[str, pd.DataFrame]:
    """Each table with a verdict for each hospital gains those that are withheld, with their counts and no figure."""
    result, chosen = dict(tables), options.outcomes
    added = withheld(gaps).assign(scored=0, category="not_rated", borderline=False, interval_method="none")
    # These columns are the same in all rows, also where no hospital is rated.
    reference_rate = chosen.reference_rate or overall_rate
    common = {
        "basis": options.rating,
        "comparator_rate": reference_rate if options.rating == "observed_expected" else overall_rate,
        "is_against_typical": False,
        "basis_note": "",
        "reference_rate": reference_rate,
        "benchmark": chosen.benchmark or reference_rate,
        "limits_method": chosen.limits,
    }
    for name, table in tables.items():
        if len(added) and "category" in table and "division" not in table:
            own = common | (table.iloc[0].filter(common).to_dict() if len(table) else {})
            table = table.astype({column: "Int64" for column in table.select_dtypes(int) if column not in added})
            rows = pd.concat([table, added.assign(**own).filter(table.columns)])
            result[name] = rows.sort_values("hospital_id", ignore_index=True)
    return result


def _by_own_limits(
    rsmr: pd.DataFrame, joint: pd.DataFrame, national_rate: float, chosen: IntervalSettings
) -> pd.DataFrame:
    """Joint limits that were stretched to hold the source's rate may no longer bear out the joint category."""
    has_too_few = rsmr["category"] == "too_few_cases"
    sizes = {"delta": chosen.draws, "bootstrap": chosen.bootstrap_rounds}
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
