"""The workbook from which a hospital checks its own result. docs/packet.md describes it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import pandas as pd

from pipeline import sql
from pipeline.explain import arithmetic
from pipeline.explain.claim import SET_ASIDE_BY
from pipeline.explain.lookup import Row, open_year, own_rows, rows
from pipeline.explain.private import private_file
from pipeline.explain.rating import Standing
from pipeline.explain.workbook import COUNT, DATE, DECIMAL, PERCENT, PROSE, Field, Sheet, write_workbook
from pipeline.measures.period import covered_dates
from pipeline.quality.findings import CHECKS
from pipeline.report.directory import FILE_NAME, directory_of, read_hospitals
from pipeline.report.models import division_label
from pipeline.warehouse.tables.cohort import CLINICAL_VALUES
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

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
_STAY_FIELDS = (
    *_CLAIM_FIELDS,
    Field("Diagnosis category", "diagnosis_label"),
    Field("Division", "division"),
    Field("Died", "died"),
    Field("Date of death", "death_date", DATE),
    *_RISK_FIELDS,
)
_FILLED = Field("Missing, so the median is used", "filled")
_ROLES = {
    "separated": "Nearly all patients with this died, or nearly none did, so the estimate is extreme.",
    "reference": "The diagnoses that the others are compared with.",
    "constant": "Left out: it is the same for all the division's patients.",
    "collinear": "Left out: other terms say the same.",
    "unseen": "The saved model has no such patients, so they count as its reference diagnoses.",
}
_OUTCOMES = {
    "30_day": "Died is 1 for a death in any place within 30 days of admission.",
    "in_hospital": "Died is 1 for a death in hospital, here or after a transfer.",
}
_GUIDE = (
    ("Rating", "Each step from the stays to the rating."),
    ("Divisions", "The stays' risks added up by service line, and each one's standardized mortality ratio (SMR)."),
    (
        "Index stays",
        "The stays that count, least expected deaths first. A patient with several stays has one drawn at random. "
        "A comorbidity is 1 if it was coded on this stay or on a stay at any hospital in the 12 months before; a "
        "possible complication of this stay counts only if present on admission. Clinical values are the first "
        "ones, after any cap. Surgery after a transfer can put a stay in a surgical division.",
    ),
    ("Worked example", "One stay's risk, term by term."),
    ("Coefficients", "The terms of the models that these stays use."),
    ("Excluded claims", "Every other claim of the hospital, with the first rule that removes it."),
    ("Claims by rule", "How many claims each rule removes. A row that could not be read at all is in neither sheet."),
)


def packet_path(folder: Path, year: int, hospital_id: str) -> Path:
    return folder / f"packet-{year}-{quote(hospital_id, safe='')}.xlsx"


def write_packet(workspace: Workspace, year: int, hospital_id: str, path: Path) -> None:
    with open_year(workspace, year) as db:
        db.execute(sql.query_text("claim_ids"))
        standing = Standing.read(workspace, db, year, hospital_id)
        sheets = [*(_stay_sheets(db, standing) if standing.rating else []), *_claim_sheets(db, standing)]
    titles = {sheet.title for sheet in sheets}
    about = [*_about(standing, _name(workspace, hospital_id)), *(entry for entry in _GUIDE if entry[0] in titles)]
    front = Sheet(
        "About",
        (Field("About", "topic"), Field("This packet", "text", PROSE)),
        [{"topic": topic, "text": text} for topic, text in about],
    )
    with private_file(workspace.root, path) as partial:
        write_workbook([front, *sheets], partial)


def _name(workspace: Workspace, hospital_id: str) -> str:
    file = workspace.root / FILE_NAME
    listed = read_hospitals(file, workspace.settings.input) if file.is_file() else None
    return str(directory_of(listed, pd.Series([hospital_id])).details["name"].fillna("")[0])


def _about(standing: Standing, name: str) -> Iterator[tuple[str, str]]:
    facts = standing.manifest["facts"]
    yield "Hospital", standing.hospital_id
    if name:
        yield "Name", name
    yield "Year", standing.period
    yield "Discharges", span_words(*covered_dates(standing.year, facts))
    yield "Measure", f"Hospital-wide {standing.measure}. {_OUTCOMES[facts['outcome']]}"
    yield "Result", f"{standing.verdict[0].upper()}{standing.verdict[1:]}."
    if standing.has_rate:
        yield "Rate", standing.rate
    yield from (("Caution", caution) for caution in standing.cautions())
    # A warning's own message may name other hospitals, and count their patients.
    for check in dict(standing.warnings()):
        yield "Warning", f"The year's data failed the check {check}, which asks that this hold: {CHECKS[check]}"
    if failed := standing.failed_checks():
        yield "Warning", f"These checks of the year's models failed: {', '.join(failed)}."
    yield "Confidential", "This file holds patients' data, and no count in it is suppressed. Do not publish it."
    yield "Status", "Computed with rsmr-pipeline. These are not the official results of CMS."
    yield "Numbers", "Cells hold values, not formulas. They show a few digits and keep them all."


def _stay_sheets(db: sql.Connection, standing: Standing) -> list[Sheet]:
    hospital_id, covariates = standing.hospital_id, standing.manifest["facts"]["covariates"]
    headings = _headings(db, covariates)
    diagnoses = {row["diagnosis"]: row["label"] for row in rows(db, "FROM diagnosis_terms")}
    levels = {level: f"{label} (CCS {level})" for level, label in diagnoses.items()}
    levels |= {"low_mortality": "Diagnoses with low mortality", "unmapped": "No known category"}

    stays = rows(db, sql.query_text("explain/packet_stays"), hospital_id=hospital_id)
    factors = {row["claim_id"]: row for row in own_rows(db, "risk_factors", hospital_id)}
    own_values = "FROM clinical_values WHERE claim_id IN (SELECT claim_id FROM cohort WHERE hospital_id = $id)"
    measured = {row["claim_id"]: row for row in rows(db, own_values, id=hospital_id)}
    elements = [name for name in covariates if name in _ELEMENTS]
    for stay in stays:
        values = measured.get(stay["claim_id"], {})
        if own := factors.get(stay["claim_id"]):
            stay |= {headings[name]: own[name] for name in covariates} | {_DIAGNOSIS: levels[own["diagnosis"]]}
        stay |= {
            "claim_id": stay["delivered_id"],
            "division": division_label(stay["division"]),
            "filled": "; ".join(headings[name] for name in elements if values.get(name) is None),
        }
    if not factors:
        lacking = [Field("Clinical values that are missing", _FILLED.key)] * bool(elements)
        return [Sheet("Index stays", [*_STAY_FIELDS[: -len(_RISK_FIELDS)], *lacking], stays)]
    fields = [field for field in _STAY_FIELDS if standing.has_rate or field.key != "predicted_risk"]
    fields += [Field(heading, heading) for heading in headings.values()] + [_FILLED] * bool(elements)

    terms = rows(db, sql.query_text("explain/packet_coefficients"), hospital_id=hospital_id, covariates=covariates)
    for term in terms:
        term |= {
            "division": division_label(term["division"]),
            "factor": headings.get(term["covariate"], arithmetic.INTERCEPT),
            "level": levels.get(term["level"]),
            "note": _ROLES.get(term["role"]),
        }
    coefficient_fields = (
        Field("Division", "division"),
        Field("Risk factor", "factor"),
        Field(_DIAGNOSIS, "level"),
        Field("Coefficient", "estimate", DECIMAL),
        Field("Standard error", "std_error", DECIMAL),
        Field("Plain coefficient", "patient_estimate", DECIMAL),
        Field("Note", "note"),
    )
    sheets = [Sheet("Index stays", fields, stays), Sheet("Coefficients", coefficient_fields, terms)]
    if not standing.has_rate:
        return sheets
    divisions = arithmetic.divisions(db, standing)
    example = arithmetic.worked_example(stays, terms, divisions)
    return [arithmetic.rating(standing, divisions), divisions, sheets[0], *example, sheets[1]]


def _headings(db: sql.Connection, covariates: list[str]) -> dict[str, str]:
    """Each covariate in words, and no two alike."""
    labels = {"age": "Age", "diagnosis": _DIAGNOSIS, **_ELEMENTS}
    for element, label in _ELEMENTS.items():
        if (excess := f"{element}_above_knot") in covariates:
            query = f"SELECT max({element} - {excess}) FILTER ({excess} > 0) FROM risk_factors"
            knot = sql.scalar(db, query)
            labels[excess] = f"{label}: amount above {'its knot' if knot is None else format(knot, 'g')}"
    groups = {row["risk_group"]: row["label"] for row in rows(db, "FROM risk_prevalence")}
    fixed = [*labels.values(), *(word for field in (*_STAY_FIELDS, _FILLED) for word in field), arithmetic.INTERCEPT]
    uses = Counter([*fixed, *groups.values()])
    labels |= {name: label if uses[label] == 1 else f"{label} ({name})" for name, label in groups.items()}
    return {name: labels[name] for name in covariates}


def _claim_sheets(db: sql.Connection, standing: Standing) -> list[Sheet]:
    claims = rows(db, sql.query_text("explain/packet_claims"), hospital_id=standing.hospital_id)
    for claim in claims:
        claim["detail"] = _detail(claim, standing.manifest["settings"]["cohort"])
    rules = rows(db, "FROM cohort_flow ORDER BY position")
    for rule in rules:
        rule["own"] = standing.claims.get(rule["disposition"], 0)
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
        case "age":
            age = "unknown" if claim["age"] is None else claim["age"]
            return f"Age {age}; the range is {cohort['min_age']} to {cohort['max_age']}."
    return None
