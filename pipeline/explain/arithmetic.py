"""The packet's sheets that lead from a hospital's stays to its rating."""

import math
from collections.abc import Iterator, Sequence

from pipeline import sql
from pipeline.explain.lookup import Row, own_rows, rows
from pipeline.explain.rating import WHY_BASES_DIFFER, Standing
from pipeline.explain.workbook import COUNT, DECIMAL, PERCENT, PROSE, Field, Figure, Sheet
from pipeline.report.content import BASES
from pipeline.report.models import division_label
from pipeline.stats.matrix_kernels import MAX_LOG_ODDS

INTERCEPT = "Intercept"

Step = tuple[str, Figure | str | None, str]
"""A name, its value if it has one for the whole hospital, and how it is found."""

_STATUSES = {
    "no_hospital_variance": "Hospitals do not differ in this division, so every SMR is 1.",
    "not_estimable": "This division has no model with hospital effects, so it is left out of the SMR.",
}
_STAY_STEPS: tuple[Step, ...] = (
    (
        "Log odds",
        None,
        "For each index stay: its division's intercept, plus the coefficient of its diagnosis term, plus each other "
        f"risk factor times its coefficient. The sum is kept between -{MAX_LOG_ODDS:g} and {MAX_LOG_ODDS:g}.",
    ),
    ("Expected risk", None, "1 / (1 + exp(-log odds)): the stay's risk at an average hospital."),
    (
        "Hospital effect",
        None,
        "For each division: the one number for which effect = variance between hospitals x (deaths - predicted "
        "deaths). It is above 0 where more patients died than expected.",
    ),
    ("Predicted risk", None, "1 / (1 + exp(-(log odds + hospital effect))): the stay's risk at this hospital."),
    ("Division's SMR", None, "The sum of its stays' predicted risks, over the sum of their expected risks."),
)
_PLAIN_RISK = (
    "For each index stay: as its expected risk, but with the plain coefficients, which come from a model without "
    "hospital effects. In a division that has none, it is the division's observed rate."
)
_RATE_SOURCES = {
    "joint": "The posterior median of the RSMR in the joint model, where a hospital's divisions inform each other. "
    "It is sampled, with quantities from all hospitals, so this packet cannot repeat it. It rests on the same "
    "deaths and log odds as the RSMR above.",
    "rsmr": "The RSMR above.",
    "observed_expected": "The rate by observed over expected above.",
}


def divisions(db: sql.Connection, standing: Standing) -> Sheet:
    models = {row["division"]: row for row in rows(db, "FROM division_models")}
    smrs = {row["division"]: row for row in own_rows(db, "division_smrs", standing.hospital_id)}
    scored = sum(row["volume"] for row in smrs.values())
    lines = []
    for counts in own_rows(db, "division_outcomes", standing.hospital_id):
        name = counts["division"]
        line = {key: counts[key] for key in ("volume", "observed")} | {"plain": counts["expected"]}
        if cell := smrs.get(name):
            weight = cell["volume"] / scored
            line |= cell | {"tau2": models[name]["tau2"], "weight": weight, "share": weight * math.log(cell["smr"])}
        lines.append(line | {"division": division_label(name), "note": _STATUSES.get(models[name]["status"])})
    fields = (
        Field("Division", "division"),
        Field("Stays", "volume", COUNT),
        Field("Deaths", "observed", COUNT),
        Field("Variance between hospitals", "tau2", DECIMAL),
        Field("Hospital effect", "effect", DECIMAL),
        Field("Predicted deaths", "predicted", DECIMAL),
        Field("Expected deaths", "expected", DECIMAL),
        Field("SMR", "smr", DECIMAL),
        Field("Weight", "weight", PERCENT),
        Field("Weight x ln(SMR)", "share", DECIMAL),
        Field("Plain expected deaths", "plain", DECIMAL),
        Field("Note", "note"),
    )
    return Sheet("Divisions", fields, lines)


def rating(standing: Standing, by_division: Sheet) -> Sheet:
    steps = [*_STAY_STEPS, *_rsmr_steps(standing, by_division.rows), *_ratio_steps(standing), *_verdict_steps(standing)]
    fields = (Field("Step", "step"), Field("Value", "value"), Field("How it is found", "how", PROSE))
    return Sheet("Rating", fields, [{"step": step, "value": value, "how": how} for step, value, how in steps])


def _rsmr_steps(standing: Standing, by_division: Sequence[Row]) -> Iterator[Step]:
    score, facts = standing.rsmr, standing.manifest["facts"]
    modelled = sum(row["volume"] for row in by_division if "smr" in row)
    whose = "the saved model's year" if facts["is_scored_against_reference"] else "all hospitals"
    yield "Index stays", Figure(score["volume"], COUNT), "The rows of the sheet Index stays."
    yield "Stays with an SMR", Figure(modelled, COUNT), "A division's weight is its share of these."
    yield "Hospital's SMR", Figure(score["smr"], DECIMAL), "exp(the sum over divisions of weight x ln(SMR))."
    yield "Overall rate", Figure(facts["national_rate"], PERCENT), f"Deaths over index stays in {whose}."
    yield (
        "RSMR",
        Figure(score["rsmr"], PERCENT),
        "The risk-standardized mortality rate by CMS's formula: the hospital's SMR x the overall rate. "
        "At 100% or more it is left out.",
    )


def _ratio_steps(standing: Standing) -> Iterator[Step]:
    outcomes = standing.outcomes
    side = "more" if outcomes["observed"] > outcomes["expected"] else "fewer"
    yield "Plain risk", None, _PLAIN_RISK
    yield "Deaths", Figure(outcomes["observed"], COUNT), "The sum of Died."
    yield "Plain expected deaths", Figure(outcomes["expected"], DECIMAL), "The sum of the plain risks."
    yield (
        "Reference rate",
        Figure(outcomes["reference_rate"], PERCENT),
        "The overall rate, unless the publisher chose another.",
    )
    yield (
        "Rate by observed over expected",
        Figure(outcomes["adjusted_rate"], PERCENT),
        "The reference rate x deaths / plain expected deaths.",
    )
    yield (
        "Exact p-value",
        Figure(outcomes["p_value"], "General"),
        f"The chance of this many deaths or {side}, if each patient dies with the plain risk (Poisson-binomial).",
    )


def _verdict_steps(standing: Standing) -> Iterator[Step]:
    rating, settings = standing.rating, standing.manifest["settings"]
    basis, least = rating["basis"], settings["report"]["min_cases"]
    if basis == "observed_expected":
        limits = f"Of the {standing.interval}, by the {standing.outcomes['limits_method']} method."
        rule = f"Better or worse if the exact p-value is under {settings['outcomes']['significance']:g}."
    else:
        method = "joint" if basis == "joint" else standing.rsmr["interval_method"]
        limits = f"Of the {standing.interval}, by the {method} method, which needs more than this packet holds."
        rule = "Better if the upper limit is below the overall rate, and worse if the lower limit is above it."
    yield "Basis", BASES[basis], "What the rating rests on."
    yield "Patients scored", Figure(rating["scored"], COUNT), f"With fewer than {least:,}, there are too few to rate."
    yield "Rate", Figure(rating["rate"], PERCENT), _RATE_SOURCES[basis]
    yield "Lower limit", Figure(rating["lower"], PERCENT), limits
    yield "Upper limit", Figure(rating["upper"], PERCENT), "Of the same interval."
    yield "Rating", standing.verdict, rule
    for other, result in standing.other_bases():
        yield f"Other basis: {other}", None, f"{result}. This is not the rating."
    yield "Why bases differ", None, WHY_BASES_DIFFER


def worked_example(stays: Sequence[Row], terms: Sequence[Row], by_division: Sheet) -> list[Sheet]:
    """The first stay that has an SMR, if any does."""
    stay = next((stay for stay in stays if stay["predicted_risk"] is not None), None)
    if stay is None:
        return []
    lines: list[Row] = [{"term": "Claim", "value": stay["claim_id"]}, {"term": "Division", "value": stay["division"]}]
    for term in terms:
        factor, level = term["factor"], term["level"]
        if term["division"] == stay["division"] and level in (None, stay.get(factor)):
            value = 1 if level or factor == INTERCEPT else stay[factor]
            lines.append(term | {"term": level or factor, "value": value, "result": value * term["estimate"]})
    effect = next(row["effect"] for row in by_division.rows if row["division"] == stay["division"])
    lines += [
        {"term": "Log odds: the sum of the above", "result": stay["linear_predictor"]},
        {"term": "Expected risk", "result": Figure(stay["expected_risk"], PERCENT)},
        {"term": "Hospital effect", "result": effect},
        {"term": "Predicted risk", "result": Figure(stay["predicted_risk"], PERCENT)},
    ]
    fields = (
        Field("Term", "term"),
        Field("This stay", "value"),
        Field("Coefficient", "estimate", DECIMAL),
        Field("Result", "result", DECIMAL),
    )
    return [Sheet("Worked example", fields, lines)]
