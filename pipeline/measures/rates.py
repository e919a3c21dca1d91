"""From the divisions' results to each hospital's rates."""

from dataclasses import replace
from functools import partial

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext
from pipeline.ingest.tables import HOSPITAL_ID
from pipeline.measures.declaration import event_of, measure_of
from pipeline.measures.gaps import HOSPITAL_GAPS
from pipeline.measures.models import DIVISION_SMRS, division_stays, labelled, labels, reference_levels, stored_fit
from pipeline.measures.reference_model import reference_model, withhold
from pipeline.measures.results import SAME_HOSPITAL_WORDS, Coverage, National, Summary, Terms, Totals
from pipeline.schema import Column, Table
from pipeline.stats.rating.bootstrap import Cohort
from pipeline.stats.rating.rates import Rates, RatingOptions, hospital_rates, unrated
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest, table_key
from pipeline.warehouse.workspace import Workspace

DIVISION = Column("division", "VARCHAR", "The service-line division.")

_SMRS = ("division_smrs.smr", "division_smrs.volume")
_DIED = ("patient_risks.died",)
_RISK = ("patient_risks.risk",)
_LIKELIHOOD = (*_DIED, "patient_risks.linear_predictor", "slope_directions.shift", "slope_directions.centre")
_BOTH = (*_DIED, *_RISK)
_NATIONAL = ("division_models.deaths", "division_models.volume")
_JOINT = (*_LIKELIHOOD, *_NATIONAL)
_ANY_BASIS = (*_JOINT, *_SMRS, *_RISK)
_WITHHELD = "hospital_gaps.is_withheld"
_HOSPITAL = HOSPITAL_ID.made_from("patient_risks.hospital_id", "hospital_gaps.hospital_id")

_COUNTS = (
    Column("volume", "BIGINT", "Index stays.", ("patient_risks.hospital_id", "hospital_gaps.volume")),
    Column(
        "scored",
        "BIGINT",
        "Those in divisions whose model could be fitted. They alone count toward the minimum of cases.",
        ("patient_risks.division", "division_models.status"),
    ),
    Column("observed", "BIGINT", "Deaths.", (*_DIED, "hospital_gaps.observed")),
)
_CATEGORY = Column(
    "category",
    "VARCHAR",
    "better or worse where the whole interval is on one side of the national rate; otherwise no_different, "
    "or too_few_cases. not_rated, with NULL figures, if its data cannot support a result.",
    (*_JOINT, _WITHHELD),
)


HOSPITAL_RATINGS = Table(
    "hospital_ratings",
    "One row per hospital: its published rating. The report, the exports and the terminal all speak from it.",
    key=("hospital_id",),
    columns=(
        _HOSPITAL,
        Column("basis", "VARCHAR", "joint, rsmr or observed_expected; the same for all hospitals.", _LIKELIHOOD),
        *_COUNTS,
        Column("rate", "DOUBLE", "The risk-adjusted mortality rate on that basis.", _ANY_BASIS),
        Column("lower", "DOUBLE", "Its lower limit.", _ANY_BASIS),
        Column("upper", "DOUBLE", "Its upper limit.", _ANY_BASIS),
        Column(
            "category",
            "VARCHAR",
            "better or worse where the whole interval is on one side of comparator_rate, or under observed_expected "
            "by the exact test; otherwise no_different, too_few_cases, or not_rated with NULL figures.",
            (*_ANY_BASIS, _WITHHELD),
        ),
        Column("borderline", "BOOLEAN", "Another seed for the sampler could change the category.", (*_JOINT, *_SMRS)),
        Column(
            "caution",
            "VARCHAR",
            "What a reader of this rating should know, or empty.",
            (*_ANY_BASIS, "hospital_gaps.caution"),
        ),
        Column("comparator_rate", "DOUBLE", "The rate that hospitals are compared with.", _NATIONAL),
        Column(
            "is_against_typical",
            "BOOLEAN",
            "The rates average over 5% away from comparator_rate, which then stands for the typical hospital.",
            (*_JOINT, *_SMRS),
        ),
        Column("basis_note", "VARCHAR", "Why the basis is not the one that was asked for, or empty.", _LIKELIHOOD),
    ),
    example="SELECT hospital_id, rate, lower, upper, caution FROM hospital_ratings WHERE category = 'worse'",
)

HOSPITAL_RSMR = Table(
    "hospital_rsmr",
    "One row per hospital: its risk-standardized mortality rate, by the source's formula.",
    key=("hospital_id",),
    columns=(
        _HOSPITAL,
        *_COUNTS,
        Column("smr", "DOUBLE", "The volume-weighted geometric mean of its divisions' SMRs.", _SMRS),
        Column("rsmr", "DOUBLE", "The SMR times the national observed rate.", (*_SMRS, *_NATIONAL)),
        Column(
            "reliability",
            "DOUBLE",
            "How much of the score is the hospital's own signal, from 0 to 1.",
            ("division_smrs.reliability", "division_smrs.volume", "division_models.tau2"),
        ),
        Column("lower", "DOUBLE", "Lower limit of the RSMR.", (*_SMRS, *_JOINT)),
        Column("upper", "DOUBLE", "Upper limit of the RSMR.", (*_SMRS, *_JOINT)),
        _CATEGORY.made_from(*_ANY_BASIS, _WITHHELD),
        Column(
            "interval_method",
            "VARCHAR",
            "joint (that model's category, and its limits stretched to hold rsmr), delta or bootstrap. none if no "
            "stay is scored. unmixed if the joint model is not to be relied on: then there are no limits, and "
            "the category is that of hospital_ratings.",
            (*_LIKELIHOOD, "division_models.status"),
        ),
    ),
    example="SELECT hospital_id, rsmr, lower, upper FROM hospital_rsmr WHERE category = 'worse' ORDER BY rsmr DESC",
)

HOSPITAL_RSMR_JOINT = Table(
    "hospital_rsmr_joint",
    "One row per hospital: its RSMR from the model in which a hospital's divisions are correlated.",
    key=("hospital_id",),
    columns=(
        _HOSPITAL,
        *_COUNTS,
        Column("smr", "DOUBLE", "Posterior median of the hospital-wide SMR.", _LIKELIHOOD),
        Column("rsmr", "DOUBLE", "The SMR times the national observed rate.", _JOINT),
        Column("lower", "DOUBLE", "Lower limit of the RSMR's equal-tailed posterior interval.", _JOINT),
        Column("upper", "DOUBLE", "Upper limit of that interval.", _JOINT),
        _CATEGORY,
        Column("prob_worse", "DOUBLE", "Posterior probability that the SMR is above 1.", _LIKELIHOOD),
        Column("rank", "BIGINT", "Posterior median rank among all hospitals; 1 is the lowest RSMR.", _LIKELIHOOD),
        Column("rank_lower", "BIGINT", "The best rank within the interval.", _LIKELIHOOD),
        Column("rank_upper", "BIGINT", "The worst rank within the interval.", _LIKELIHOOD),
        Column(
            "borderline",
            "BOOLEAN",
            "A limit is so near the national rate that the sampler's own randomness could change the category.",
            _LIKELIHOOD,
        ),
    ),
    example="SELECT hospital_id, rsmr, rank_lower, rank_upper FROM hospital_rsmr_joint WHERE prob_worse > 0.99",
)

_MEASURES = (
    *_COUNTS,
    Column("expected", "DOUBLE", "Expected deaths: the sum of the patients' risks.", _RISK),
    Column("observed_rate", "DOUBLE", "Deaths over stays.", _DIED),
    Column("expected_rate", "DOUBLE", "Expected deaths over stays.", _RISK),
    Column("oe_ratio", "DOUBLE", "Observed over expected deaths; NULL if none are expected.", _BOTH),
    Column(
        "reference_rate",
        "DOUBLE",
        "The observed rate of all hospitals, unless a setting gives one.",
        (*_DIED, *_NATIONAL),
    ),
    Column("adjusted_rate", "DOUBLE", "The reference rate times oe_ratio.", (*_BOTH, *_NATIONAL)),
    Column("std_error", "DOUBLE", "Standard error of the adjusted rate.", (*_BOTH, *_NATIONAL)),
    Column("lower", "DOUBLE", "Lower limit of the adjusted rate.", (*_BOTH, *_NATIONAL)),
    Column("upper", "DOUBLE", "Upper limit of the adjusted rate, at most 1.", (*_BOTH, *_NATIONAL)),
    Column("limits_method", "VARCHAR", "How those limits were found: normal, poisson or byar.", is_label=True),
    Column(
        "p_value",
        "DOUBLE",
        "Exact chance of this many deaths or more if there are more than expected, else of this many or fewer.",
        _BOTH,
    ),
    Column("fdr_p_value", "DOUBLE", "The doubled p-value, Benjamini-Hochberg adjusted over hospitals.", _BOTH),
    Column(
        "category",
        "VARCHAR",
        "better, no_different or worse by the p-value; too_few_cases or not_rated.",
        (*_BOTH, _WITHHELD),
    ),
    Column("observed_rate_lower", "DOUBLE", "Lower limit of the observed rate.", _DIED),
    Column("observed_rate_upper", "DOUBLE", "Upper limit of the observed rate.", _DIED),
    Column(
        "benchmark",
        "DOUBLE",
        "The rate tested against: the reference rate, unless a setting gives one.",
        (*_DIED, *_NATIONAL),
    ),
    Column(
        "benchmark_comparison",
        "VARCHAR",
        "lower or higher where the adjusted rate's whole interval is on that side; otherwise no_different.",
        (*_BOTH, *_NATIONAL),
    ),
)


def _without_withheld(column: Column) -> Column:
    return column.made_from(*(source for source in column.sources if not source.startswith("hospital_gaps.")))


HOSPITAL_OUTCOMES = Table(
    "hospital_outcomes",
    "One row per hospital: observed against expected deaths, as California's OSHPD and AHRQ measure them.",
    key=("hospital_id",),
    columns=(_HOSPITAL, *_MEASURES),
    example="SELECT hospital_id, observed, expected, p_value FROM hospital_outcomes WHERE fdr_p_value < 0.05",
)

DIVISION_OUTCOMES = Table(
    "division_outcomes",
    "One row per hospital and division: the measures of hospital_outcomes, each division on its own.",
    key=("hospital_id", "division"),
    columns=(
        HOSPITAL_ID.made_from("patient_risks.hospital_id"),
        DIVISION.made_from("patient_risks.division"),
        *map(_without_withheld, _MEASURES),
    ),
    example="SELECT division, count(*) AS hospitals FROM division_outcomes WHERE category = 'worse' GROUP BY ALL",
)

DIVISION_CORRELATIONS = Table(
    "division_correlations",
    "One row per ordered pair of divisions: how a hospital's effects in them go together, in the joint model.",
    key=("division", "other_division"),
    columns=(
        DIVISION.made_from("division_models.division"),
        Column("other_division", "VARCHAR", "The pair's second division.", ("division_models.division",)),
        Column("correlation", "DOUBLE", "Posterior mean correlation.", _LIKELIHOOD),
        Column("lower", "DOUBLE", "Lower limit of its equal-tailed posterior interval.", _LIKELIHOOD),
        Column("upper", "DOUBLE", "Upper limit of that interval.", _LIKELIHOOD),
        Column("covariance", "DOUBLE", "The correlation times both posterior median τ.", _LIKELIHOOD),
    ),
    example="SELECT * FROM division_correlations WHERE division < other_division ORDER BY correlation DESC",
)

SAMPLER_DIAGNOSTICS = Table(
    "sampler_diagnostics",
    "One row per sampled quantity: whether the sampler's four chains mixed.",
    key=("model", "parameter"),
    columns=(
        Column("model", "VARCHAR", "delta (each division on its own) or joint.", is_label=True),
        Column(
            "parameter",
            "VARCHAR",
            "intercept[division], tau[division], correlation[division, division] or smr[hospital].",
            ("division_models.division", "division_smrs.hospital_id"),
        ),
        Column("r_hat", "DOUBLE", "Rank-normalized split R-hat; near 1 when the chains agree.", _LIKELIHOOD),
        Column("effective_size", "DOUBLE", "Independent draws that the chains are worth.", _LIKELIHOOD),
        Column("is_mixed", "BOOLEAN", "R-hat is at most 1.05 and the effective size at least 100.", _LIKELIHOOD),
    ),
    example="SELECT model, max(r_hat), min(effective_size) FROM sampler_diagnostics GROUP BY model",
)

_RATINGS = (HOSPITAL_RSMR, HOSPITAL_RATINGS, HOSPITAL_RSMR_JOINT, DIVISION_CORRELATIONS, SAMPLER_DIAGNOSTICS)
RATE_TABLES = tuple(map(labelled, (*_RATINGS, HOSPITAL_OUTCOMES, DIVISION_OUTCOMES)))


def rate_hospitals(context: StepContext) -> None:
    fit, reference, chosen = stored_fit(context), reference_model(context), context.settings
    saved, is_same_hospital = reference.saved if reference else None, context.result(Coverage).is_same_hospital
    if saved and is_same_hospital:  # No interval is sampled.
        saved = saved.model_copy(update={"intervals": {"divisions": [], "joint": {}}})
    rates_of = partial(
        hospital_rates,
        gaps=context.frame(HOSPITAL_GAPS),
        options=RatingOptions(
            chosen.intervals, chosen.outcomes, chosen.report.rating, chosen.report.min_cases, chosen.seed
        ),
        cohort=partial(_cohort, context),
        mapper=context.map,
        saved=saved,
    )
    rates = _as_estimates(rates_of(fit)) if is_same_hospital else rates_of(fit)
    frames = withhold(context, rates.tables, fit, rates_of) if reference else rates.tables
    worded = event_of(measure_of(context)).worded
    for table in RATE_TABLES:
        frame = frames[table.name]
        texts = {
            name: frame[name].map(worded, na_action="ignore") for name in ("caution", "basis_note") if name in frame
        }
        context.write_frame(table, frame.assign(**texts, **labels(context)))
    context.notes += map(worded, rates.notes)
    totals = Totals(
        national_rate=rates.national_rate,
        is_scored_against_reference=reference is not None,
        has_joint_result=rates.has_joint_result,
        index_stays=len(fit.risks),
        deaths=int(fit.models["deaths"].sum()),
        hospitals=fit.risks["hospital_id"].nunique(),
    )
    context.give(totals, National(intervals=rates.national))


def _as_estimates(rates: Rates) -> Rates:
    """A hospital keeps its ratio in hospital_rsmr, and has no rate, limits or verdict."""
    scores, tables = rates.tables["hospital_rsmr"], dict(rates.tables)
    estimated = scores["hospital_id"][scores["category"] != "not_rated"]
    for name, table in rates.tables.items():
        if "category" in table:
            tables[name] = unrated(table, table["hospital_id"].isin(estimated).to_numpy(), SAME_HOSPITAL_WORDS)
    tables["hospital_rsmr"] = tables["hospital_rsmr"].assign(smr=scores["smr"], interval_method="none")
    tables["hospital_ratings"] = tables["hospital_ratings"].assign(basis="rsmr", basis_note="")
    return replace(rates, tables=tables, notes=[], has_joint_result=False)


def _cohort(context: StepContext) -> Cohort:
    divisions = dict.fromkeys(measure_of(context).divisions.values())
    frames = {division: division_stays(context, division) for division in divisions}
    levels = {division: reference_levels(context, division) for division in divisions}
    return Cohort(frames, "died", "hospital_id", context.result(Terms).covariates, context.settings.model, levels)


def poorly_mixed(context: StepContext) -> str | None:
    """Of the samplers behind the published limits."""
    methods = set(context.frame(HOSPITAL_RSMR, ["interval_method"])["interval_method"]) - {"none"}
    if methods and not context.result(Totals).has_joint_result:
        return "the joint model's rates mixed poorly; raise [intervals] draws"
    query = "SELECT count(*) FROM sampler_diagnostics WHERE model = 'delta' AND NOT is_mixed"
    if "delta" in methods and (unmixed := sql.scalar(context.db, query)):
        return f"{unmixed:,} sampled quantities of the delta interval mixed poorly; raise [intervals] draws"
    return None


def published_ratings(workspace: Workspace, manifest: Manifest) -> pd.DataFrame:
    """A published year's hospital_ratings. A year stored without that table keeps the verdicts of its hospital_rsmr."""
    table, year = labelled(HOSPITAL_RATINGS), manifest["year"]
    if table_key(table.name, year, workspace.prefix) in manifest["outputs"]:
        return published.frame(workspace, table.name, year)
    rates, summary = published.frame(workspace, HOSPITAL_RSMR.name, year), Summary.of(manifest)
    scored = published.frame(workspace, DIVISION_SMRS.name, year).groupby("hospital_id")["volume"].sum()
    return rates.assign(
        basis="rsmr",
        scored=scored.reindex(rates["hospital_id"], fill_value=0).to_numpy(),
        rate=rates["rsmr"],
        borderline=False,
        caution="",
        comparator_rate=summary.national_rate,
        is_against_typical=False,
        basis_note="",
        measure_id=summary.declaration.id,
        period_start=summary.period_start,
        period_end=summary.period_end,
    )[table.names]
