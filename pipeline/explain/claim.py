"""Why a claim is in or out."""

from collections.abc import Iterator

from pipeline.errors import InputError
from pipeline.explain.lookup import Row, open_year, rows
from pipeline.mortality.period import OUTCOME_NAMES, Period
from pipeline.mortality.rules import DISPOSITIONS
from pipeline.warehouse import published, sql
from pipeline.warehouse.tables.cohort import CLAIM_DISPOSITIONS, CLINICAL_VALUES
from pipeline.warehouse.workspace import Workspace

_STAY = (
    "Stay: {admission_date} to {discharge_date}, discharge status {discharge_status}, age {age}, "
    "principal diagnosis {principal_diagnosis} (CCS {principal_ccs}), division {division}."
)
_EVIDENCE = {
    "invalid": "{invalid_reason}.",
    "hospital_type": "Hospital {hospital_id} is of another type.",
    "merged": "The stay is claim {stay_claim_id}; explain that one to see what became of it.",
    "not_enrolled": "The enrolment table lacks a month of Part A, or has Medicare Advantage, for this patient.",
    "transfer_in": "The chain of transfers began with claim {episode_claim_id}.",
    "hospice": "Hospice care began on {hospice_date}.",
    "vital_status": "Date of death: {death_date}.",
    "not_selected": "The stay drawn for this patient is claim {drawn_claim_id}.",
    "rare_diagnosis": "The threshold is [cohort] min_diagnosis_patients, or a reference model's categories.",
}


def explain_claim(workspace: Workspace, year: int, claim_id: str) -> list[str]:
    with open_year(workspace, year) as db:
        deliveries = rows(db, sql.query_text("explain/claim"), claim_id=claim_id)
        lines = [line for delivery in deliveries for line in _delivery_lines(db, year, delivery)]
    if not lines:
        raise InputError(_not_found(workspace, year, claim_id))
    return lines


def _delivery_lines(db: sql.Connection, year: int, delivery: Row) -> Iterator[str]:
    disposition = delivery["disposition"]
    shown = {name: "unknown" if value is None else value for name, value in delivery.items()}
    yield "Claim {claim_id} of hospital {hospital_id} ({source_file}, line {source_row})".format_map(shown)
    yield f"  {'IN' if disposition == 'included' else 'OUT of'} the {year} cohort: {disposition}."
    yield f"  {DISPOSITIONS[disposition]}. {_EVIDENCE.get(disposition, '').format_map(shown)}".rstrip()
    if delivery["division"] is not None and disposition not in ("invalid", "duplicate"):
        yield f"  {_STAY.format_map(shown)}"
    if disposition == "included":
        yield from _risk_lines(db, delivery)


def _risk_lines(db: sql.Connection, stay: Row) -> Iterator[str]:
    (factors,) = rows(db, "FROM risk_factors WHERE claim_id = $claim_id", claim_id=stay["claim_id"])
    groups = [group["label"] for group in rows(db, "FROM risk_prevalence") if factors[group["risk_group"]]]
    yield f"  Comorbidities: {'; '.join(sorted(groups)) or 'none'}."
    measured = rows(db, "FROM clinical_values WHERE claim_id = $claim_id", claim_id=stay["claim_id"])
    values = [
        f"{name} {factors[name]:.4g}{'' if measured and measured[0][name] is not None else ' (filled)'}"
        for name in CLINICAL_VALUES.names[1:]
        if name in factors
    ]
    if values:
        yield f"  Clinical values: {', '.join(values)}."
    outcome = OUTCOME_NAMES[sql.scalar(db, "SELECT outcome FROM cohort LIMIT 1")]
    yield f"  Predicted {outcome}: {stay['risk']:.1%}. The patient {'died' if stay['died'] else 'survived'}."


def _not_found(workspace: Workspace, year: int, claim_id: str) -> str:
    period = Period(year)
    missing = f"No claim with this identifier was discharged from {period.start} to {period.end}."
    for other in published.years(workspace, "mortality"):
        with published.database(workspace, [CLAIM_DISPOSITIONS.name], other) as db:
            if rows(db, "SELECT 1 FROM claim_dispositions WHERE claim_id = $claim_id", claim_id=claim_id):
                return f"{missing} It belongs to another year: use --year {other}."
    return f"{missing} Check its leading zeros, and the rejects table for rows that could not be read."
