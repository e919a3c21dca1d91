"""What each sheet of a hospital's packet holds: its stays and claims, and the steps from those to its rating."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pipeline import sql
from pipeline.events import Event
from pipeline.explain.answers import SET_ASIDE_BY, Row, Standing, rows
from pipeline.explain.packet_rows import HospitalRows, YearRows
from pipeline.measures.clinical import CLINICAL_VALUES
from pipeline.measures.declaration import has_divisions, is_readmission
from pipeline.measures.results import Summary
from pipeline.quality.findings import CHECKS
from pipeline.report.content import BASES
from pipeline.report.measure_words import (
    SHARED_DIAGNOSES,
    TERM_LABELS,
    candidate_words,
    counted_words,
    keep_words,
)
from pipeline.report.model_figures import division_label
from pipeline.stats.models.matrix import MAX_LOG_ODDS
from pipeline.wording import span_words

COUNT, DATE, DECIMAL, PERCENT, PROSE = "#,##0", "yyyy-mm-dd", "0.0000", "0.00%", "prose"

RECEIPT = "Receipt"
_INTERCEPT = "Intercept"

_STATUSES = {
    "no_hospital_variance": "Hospitals do not differ in this division, so every SMR is 1.",
    "not_estimable": "This division has no model with hospital effects, so it is left out of the SMR.",
}

_OLDEST = 150


class Field(NamedTuple):
    """A column: its heading, its key in the rows, and Excel's number format or PROSE."""

    heading: str
    key: str
    shape: str = "General"


class Figure(NamedTuple):
    """A cell with a number format of its own."""

    value: float | None
    shape: str


@dataclass(frozen=True)
class Sheet:
    title: str
    fields: Sequence[Field]
    rows: Sequence[Row]


Step = tuple[str, Figure | str | None, str]
"""A name, its value if it has one for the whole hospital, and how it is found."""

_ELEMENTS = {column.name: column.description.partition(":")[0] for column in CLINICAL_VALUES.columns[1:]}
_DIAGNOSIS = "Diagnosis term"
_CLAIM_FIELDS = (
    Field("Claim", "claim_id"),
    Field("Patient", "patient_id"),
    Field("Admitted", "admission_date", DATE),
    Field("Discharged", "discharge_date", DATE),
    Field("Principal diagnosis", "principal_diagnosis"),
)
_RISK_FIELDS = (
    Field("Log odds", "linear_predictor", DECIMAL),
    Field("Expected risk", "expected_risk", PERCENT),
    Field("Predicted risk", "predicted_risk", PERCENT),
    Field("Plain risk", "patient_risk", PERCENT),
)
_DIED = Field("Died", "died")
_STAY_FIELDS = (
    *_CLAIM_FIELDS,
    Field("Diagnosis category", "diagnosis_label"),
    Field("Division", "division"),
    _DIED,
    Field("Date of death", "death_date", DATE),
    *_RISK_FIELDS,
)
_FILLED = Field("Missing, so the median is used", "filled")
_ROLES = {
    "separated": "Nearly all patients with this died, or nearly none did, so the estimate is extreme.",
    "reference": "The level that the others are compared with.",
    "constant": "Left out: it is the same for all the model's patients.",
    "collinear": "Left out: other terms say the same.",
    "unseen": "The saved model has no such patients, so they count as its reference level.",
}
_NEXT_FIELDS = (
    Field("Next admission", "next_date", DATE),
    Field("Its hospital", "next_place"),
    Field("Its verdict", "next_verdict"),
)
_OPERATION = Field("Follow-up counts from", "start_date", DATE)


def term_headings(db: sql.Connection, summary: Summary) -> dict[str, str]:
    """Each covariate in words, and no two alike."""
    covariates = summary.covariates
    labels = {**TERM_LABELS, "diagnosis": _DIAGNOSIS, **_ELEMENTS}
    for element, label in _ELEMENTS.items():
        if (excess := f"{element}_above_knot") in covariates:
            query = f"SELECT max({element} - {excess}) FILTER ({excess} > 0) FROM risk_factors"
            knot = sql.scalar(db, query)
            labels[excess] = f"{label}: amount above {'its knot' if knot is None else format(knot, 'g')}"
    groups = {row["risk_group"]: row["label"] for row in rows(db, "FROM risk_prevalence")}
    own = {name: groups.get(name, name) for name in covariates if name in groups or name not in labels}
    fixed = [label for name, label in labels.items() if name not in own]
    fixed += [*(word for field in (*_STAY_FIELDS, *_NEXT_FIELDS, _OPERATION, _FILLED) for word in field), _INTERCEPT]
    uses = Counter([*fixed, *own.values()])
    labels |= {name: label if uses[label] == 1 else f"{label} ({name})" for name, label in own.items()}
    return {name: labels[name] for name in covariates}


def packet_sheets(
    year: YearRows, own: HospitalRows, headings: dict[str, str], said: Sequence[tuple[str, str]], receipt: Sheet | None
) -> list[Sheet]:
    """`said` is what the sheet About says beside the hospital's identifier: its name, the stamp and any footnotes."""
    standing = own.standing
    sheets = [*(_stay_sheets(year, own, headings) if standing.rating else []), *_claim_sheets(year, own)]
    sheets = [receipt, *sheets] if receipt else sheets
    if not standing.has_divisions:
        sheets = [replace(sheet, fields=[one for one in sheet.fields if one.key != "division"]) for sheet in sheets]
    guide, event = _guide(standing.summary), standing.summary.event
    about = [*_about(standing, said), *((sheet.title, event.worded(guide[sheet.title])) for sheet in sheets)]
    sheets = [_worded(sheet, event) for sheet in sheets]
    return [about_sheet(about), *sheets]


def about_sheet(lines: Sequence[tuple[str, object]]) -> Sheet:
    fields = (Field("About", "topic"), Field("This packet", "text", PROSE))
    return Sheet("About", fields, [{"topic": topic, "text": text} for topic, text in lines])


def _worded(sheet: Sheet, event: Event) -> Sheet:
    """A heading that is its own key is a term's name, and may be the user's."""
    if not event.phrases or sheet.title == RECEIPT:
        return sheet
    fields = [
        one if one.heading == one.key else one._replace(heading=event.worded(one.heading)) for one in sheet.fields
    ]
    keys = {"Rating": ("step", "value", "how"), "Divisions": ("note",), "Coefficients": ("note",)}.get(sheet.title, ())
    texts = ({key: event.worded(row[key]) for key in keys if isinstance(row[key], str)} for row in sheet.rows)
    return Sheet(sheet.title, fields, [row | own for row, own in zip(sheet.rows, texts, strict=True)])


def _guide(summary: Summary) -> dict[str, str]:
    """What each sheet holds."""
    measure, covariates = summary.declaration, summary.covariates
    outside = f", or on any {' or '.join(summary.history)} claim," * bool(summary.history)
    stays = {
        f"The stays that count, least expected deaths first. {keep_words(measure)}.": True,
        f"A comorbidity is 1 if it was coded on this stay, or on a stay at any hospital{outside} in the 12 months "
        "before; a possible complication of this stay counts only if present on admission.": (
            "risk_groups" in measure.model.terms
        ),
        "AHRQ's Elixhauser comorbidities come from this stay's secondary diagnoses alone; some count only if present "
        "on admission.": "elixhauser" in measure.model.terms,
        "The NIH Stroke Scale is 0 where none was coded.": "nihss" in covariates,
        "Clinical values are the first ones, after any cap.": bool(summary.fill_values),
        "Surgery after a transfer can put a stay in a surgical division.": has_divisions(measure),
    }
    claims = f" It takes {candidates}." if (candidates := candidate_words(measure)) else ""
    return {
        RECEIPT: "Which of the hospital's records have changed since a release, and what that did to its result.",
        "Rating": "Each step from the stays to the rating.",
        "Divisions": "The stays' risks added up by service line, and each one's standardized mortality ratio (SMR).",
        "Index stays": " ".join(sentence for sentence, is_so in stays.items() if is_so),
        "Worked example": "One stay's risk, term by term.",
        "Coefficients": "The terms of the models that these stays use.",
        "Excluded claims": "The hospital's other claims that the measure takes in, with the rule that removes each."
        + claims,
        "Claims by rule": "How many claims each rule removes. A row that could not be read at all is in neither sheet.",
    }


def _about(standing: Standing, said: Sequence[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    summary = standing.summary
    outcome = "Readmitted is 1 for an" if is_readmission(summary.declaration) else "Died is 1 for a"
    yield "Hospital", standing.hospital_id
    yield from said
    yield "Year", summary.year_words
    yield "Discharges", span_words(summary.period_start, summary.period_end)
    yield (
        "Measure",
        f"{standing.measure}. {outcome} {counted_words(summary)}.",
    )
    yield "How official", summary.provenance
    yield "Result", f"{standing.verdict[0].upper()}{standing.verdict[1:]}."
    if standing.has_rate:
        yield "Rate", standing.rate
    elif standing.has_ratio:
        yield "Same-hospital estimate", f"The excess readmission ratio is {standing.rsmr['smr']:.4f}."
    yield from (("Caution", caution) for caution in standing.cautions())
    # A warning's own message may name other hospitals, and count their patients.
    for check in dict(standing.warnings()):
        yield "Warning", f"The year's data failed the check {check}, which asks that this hold: {CHECKS[check]}"
    if failed := standing.failed_checks():
        yield "Warning", f"These checks of the year's models failed: {', '.join(failed)}."
    yield "Confidential", "This file holds patients' data, and no count in it is suppressed. Do not publish it."
    yield "Status", "Computed with rsmr-pipeline. These are not the official results of CMS."
    yield "Numbers", "Cells hold values, not formulas. They show a few digits and keep them all."


def _stay_sheets(year: YearRows, own: HospitalRows, headings: dict[str, str]) -> list[Sheet]:
    standing, stays = own.standing, own.stays
    covariates, declared = standing.summary.covariates, standing.summary.declaration
    levels = {level: f"{row['label']} (CCS {level})" for level, row in year.diagnoses.items()}
    levels |= {name: words.capitalize() for name, words in SHARED_DIAGNOSES.items()}
    factors, stay_fields = [stay["factors"] for stay in stays if stay["factors"]], list(_STAY_FIELDS)
    if is_readmission(declared):
        at = stay_fields.index(_DIED) + 1
        stay_fields[at : at + 1] = _NEXT_FIELDS
    if declared.outcome.start != "admission":
        stay_fields.insert(stay_fields.index(_DIED), _OPERATION)
    elements, labels = (
        [name for name in covariates if name in _ELEMENTS],
        {name: division_label(name) for name in year.models},
    )
    for stay in stays:
        measured = stay.pop("measured")
        if values := stay.pop("factors"):
            stay |= zip(headings.values(), map(values.__getitem__, headings), strict=True)
            stay |= {_DIAGNOSIS: levels[values["diagnosis"]]} if "diagnosis" in covariates else {}
        stay |= {
            "claim_id": stay["delivered_id"],
            "division": labels.get(stay["division"]) or division_label(stay["division"]),
            "filled": "; ".join(headings[name] for name in elements if measured.get(name) is None),
        }
    if not factors:
        lacking = [Field("Clinical values that are missing", _FILLED.key)] * bool(elements)
        return [Sheet("Index stays", [*stay_fields[: -len(_RISK_FIELDS)], *lacking], stays)]
    fields = [field for field in stay_fields if standing.has_ratio or field.key != "predicted_risk"]
    fields += [Field(heading, heading) for heading in headings.values()] + [_FILLED] * bool(elements)

    categories = [name for name in covariates if isinstance(factors[0][name], str)]
    terms = [
        term
        | {
            "division": labels[term["division"]],
            "factor": headings.get(term["covariate"], _INTERCEPT),
            "level": levels[term["level"]] if term["covariate"] == "diagnosis" else term["level"],
            "note": _ROLES.get(term["role"]),
        }
        for term in _used_terms(year, factors, covariates, categories)
    ]
    coefficient_fields = (
        Field("Division", "division"),
        Field("Risk factor", "factor"),
        *[Field(_DIAGNOSIS if categories == ["diagnosis"] else "Level", "level")] * bool(categories),
        Field("Coefficient", "estimate", DECIMAL),
        Field("Standard error", "std_error", DECIMAL),
        Field("Plain coefficient", "patient_estimate", DECIMAL),
        Field("Note", "note"),
    )
    sheets = [Sheet("Index stays", fields, stays), Sheet("Coefficients", coefficient_fields, terms)]
    if not standing.has_ratio:
        return sheets
    divisions = _division_sheet(year, own)
    example = _worked_example(stays, terms, divisions.rows, standing.has_divisions)
    return [_rating_sheet(standing, divisions), *[divisions] * standing.has_divisions, sheets[0], *example, sheets[1]]


def _used_terms(year: YearRows, factors: list[Row], covariates: list[str], categories: list[str]) -> Iterator[Row]:
    """A category's other levels are not needed, and could rest on a few patients of other hospitals."""
    order = {name: at for at, name in enumerate(covariates)}
    used = {(own["division"], name, own[name]) for own in factors for name in categories}
    for division in sorted({own["division"] for own in factors} & year.terms.keys()):
        known = {(term["covariate"], term["level"]): term for term in year.terms[division]}
        terms = [term for (name, level), term in known.items() if level is None and name not in categories]
        estimate = None if year.terms[division][0]["estimate"] is None else 0
        unseen = {
            "division": division,
            "role": "unseen",
            "estimate": estimate,
            "std_error": None,
            "patient_estimate": 0,
        }
        for _, name, level in (one for one in used if one[0] == division):
            terms.append(
                known.get((name, level), known.get((name, None), unseen)) | {"covariate": name, "level": level}
            )
        yield from sorted(terms, key=lambda term: (order.get(term["covariate"], -1), term["level"] or ""))


def _claim_sheets(year: YearRows, own: HospitalRows) -> list[Sheet]:
    standing, claims = own.standing, own.claims
    for claim in claims:
        claim["detail"] = _detail(claim, standing.manifest["settings"]["cohort"])
    rules = [rule | {"own": standing.claims.get(rule["disposition"], 0)} for rule in year.rules]
    reason = (Field("Rule", "disposition"), Field("Reason", "description", PROSE))
    return [
        Sheet("Excluded claims", (*_CLAIM_FIELDS, *reason, Field("Detail", "detail", PROSE)), claims),
        Sheet("Claims by rule", (*reason, Field("Claims", "own", COUNT), Field("Not applied, as", "note")), rules),
    ]


def _detail(claim: Row, cohort: Row) -> str | None:
    """Nothing here names another hospital, or gives a claim or date of one."""
    match claim["disposition"]:
        case _ if claim["is_elsewhere"]:
            return "Another version of the claim is another hospital's, so the patient and the stay are not shown."
        case "voided" | "replaced" if claim["set_aside_by"] == "corrections":
            return "Another version came in a file of corrections."
        case "voided" | "replaced":
            return SET_ASIDE_BY.get(claim["set_aside_by"])
        case "invalid":
            return f"{claim['invalid_reason']}."
        case "merged" if claim["stay_claim_id"]:
            return f"The stay is claim {claim['stay_claim_id']}."
        case "not_selected" if claim["drawn_claim_id"]:
            return f"The stay drawn is claim {claim['drawn_claim_id']}."
        case "not_first" if claim["drawn_claim_id"]:
            return f"The first stay is claim {claim['drawn_claim_id']}."
        case "age":
            age = "unknown" if claim["age"] is None else claim["age"]
            upper = "and over" if cohort["max_age"] > _OLDEST else f"to {cohort['max_age']}"
            return f"Age {age}; the range is {cohort['min_age']} {upper}."
    return None


def _division_sheet(year: YearRows, own: HospitalRows) -> Sheet:
    models, smrs = year.models, {row["division"]: row for row in own.smrs}
    scored = sum(row["volume"] for row in smrs.values())
    lines = []
    for counts in own.outcomes:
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


def _rating_sheet(standing: Standing, by_division: Sheet) -> Sheet:
    steps = [*_stay_steps(standing, by_division.rows), *_rsmr_steps(standing, by_division.rows)]
    if standing.has_rate:
        steps += [*_ratio_steps(standing), *_verdict_steps(standing)]
    fields = (Field("Step", "step"), Field("Value", "value"), Field("How it is found", "how", PROSE))
    return Sheet("Rating", fields, [{"step": step, "value": value, "how": how} for step, value, how in steps])


def _stay_steps(standing: Standing, by_division: Sequence[Row]) -> Iterator[Step]:
    """With one model, its figures stand here, and there is no sheet of divisions."""
    own, whose = ({}, "its division's") if standing.has_divisions else (by_division[0], "the")
    yield (
        "Log odds",
        None,
        f"For each index stay: {whose} intercept, plus the coefficient of its level of any "
        "category, plus each other risk factor times its coefficient. The sum is kept between "
        f"-{MAX_LOG_ODDS:g} and {MAX_LOG_ODDS:g}.",
    )
    yield "Expected risk", None, "1 / (1 + exp(-log odds)): the stay's risk at an average hospital."
    if own:
        yield "Variance between hospitals", Figure(own.get("tau2"), DECIMAL), "From the model of all hospitals."
    yield (
        "Hospital effect",
        Figure(own.get("effect"), DECIMAL),
        f"{'The' if own else 'For each division: the'} one number for which effect = variance between hospitals x "
        "(deaths - predicted deaths). It is above 0 where more patients died than expected.",
    )
    yield "Predicted risk", None, "1 / (1 + exp(-(log odds + hospital effect))): the stay's risk at this hospital."
    if own:
        yield "Predicted deaths", Figure(own.get("predicted"), DECIMAL), "The sum of the predicted risks."
        yield "Expected deaths", Figure(own.get("expected"), DECIMAL), "The sum of the expected risks."
    else:
        yield "Division's SMR", None, "The sum of its stays' predicted risks, over the sum of their expected risks."


def _rsmr_steps(standing: Standing, by_division: Sequence[Row]) -> Iterator[Step]:
    score, summary = standing.rsmr, standing.summary
    modelled = sum(row["volume"] for row in by_division if "smr" in row)
    whose = "the saved model's year" if summary.is_scored_against_reference else "all hospitals"
    yield "Index stays", Figure(score["volume"], COUNT), "The rows of the sheet Index stays."
    ratio = "The standardized mortality ratio: predicted deaths / expected deaths."
    if standing.has_divisions:
        yield "Stays with an SMR", Figure(modelled, COUNT), "A division's weight is its share of these."
        ratio = "exp(the sum over divisions of weight x ln(SMR))."
    yield (
        "Hospital's SMR" + f", a {summary.kind_words}" * summary.is_same_hospital,
        Figure(score["smr"], DECIMAL),
        ratio,
    )
    if not standing.has_rate:
        return
    yield "Overall rate", Figure(summary.national_rate, PERCENT), f"Deaths over index stays in {whose}."
    yield (
        "RSMR",
        Figure(score["rsmr"], PERCENT),
        "The risk-standardized mortality rate by CMS's formula: the hospital's SMR x the overall rate. "
        "At 100% or more it is left out.",
    )


def _ratio_steps(standing: Standing) -> Iterator[Step]:
    outcomes = standing.outcomes
    side = "more" if outcomes["observed"] > outcomes["expected"] else "fewer"
    without = (
        "In a division that has none, it is the division's" if standing.has_divisions else "If there is none, it is the"
    )
    yield (
        "Plain risk",
        None,
        "For each index stay: as its expected risk, but with the plain coefficients, which come from a model without "
        f"hospital effects. {without} observed rate.",
    )
    yield "Deaths", Figure(outcomes["observed"], COUNT), "The sum of Died."
    yield "Plain expected deaths", Figure(outcomes["expected"], DECIMAL), "The sum of the plain risks."
    reference, rate = (Figure(outcomes[name], PERCENT) for name in ("reference_rate", "adjusted_rate"))
    yield "Reference rate", reference, "The overall rate, unless the publisher chose another."
    yield "Rate by observed over expected", rate, "The reference rate x deaths / plain expected deaths."
    chance = f"The chance of this many deaths or {side}, if each patient dies with the plain risk (Poisson-binomial)."
    yield "Exact p-value", Figure(outcomes["p_value"], "General"), chance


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
    joint = ", where a hospital's divisions inform each other" * standing.has_divisions
    sources = {
        "joint": f"The posterior median of the RSMR in the joint model{joint}. It is sampled, with quantities from all "
        "hospitals, so this packet cannot repeat it. It rests on the same deaths and log odds as the RSMR above.",
        "rsmr": "The RSMR above.",
        "observed_expected": "The rate by observed over expected above.",
    }
    yield "Basis", BASES[basis], "What the rating rests on."
    yield (
        f"{standing.unit.capitalize()}s scored",
        Figure(rating["scored"], COUNT),
        f"With fewer than {least:,}, there are too few to rate.",
    )
    yield "Rate", Figure(rating["rate"], PERCENT), sources[basis]
    yield "Lower limit", Figure(rating["lower"], PERCENT), limits
    yield "Upper limit", Figure(rating["upper"], PERCENT), "Of the same interval."
    yield "Rating", standing.verdict, rule
    for other, result in standing.other_bases():
        yield f"Other basis: {other}", None, f"{result}. This is not the rating."
    yield "Why bases differ", None, standing.why_bases_differ


def _worked_example(
    stays: Sequence[Row], terms: Sequence[Row], by_division: Sequence[Row], names_division: bool
) -> list[Sheet]:
    """The first stay that has an SMR, if any does."""
    stay = next((stay for stay in stays if stay["predicted_risk"] is not None), None)
    if stay is None:
        return []
    lines: list[Row] = [{"term": "Claim", "value": stay["claim_id"]}]
    lines += [{"term": "Division", "value": stay["division"]}] * names_division
    for term in terms:
        factor, level = term["factor"], term["level"]
        if term["division"] == stay["division"] and level in (None, stay.get(factor)):
            value = 1 if level is not None or factor == _INTERCEPT else stay[factor]
            name = factor if level is None else level if factor == _DIAGNOSIS else f"{factor}: {level}"
            lines.append(term | {"term": name, "value": value, "result": value * term["estimate"]})
    effect = next(row["effect"] for row in by_division if row["division"] == stay["division"])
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
