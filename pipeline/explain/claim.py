"""Why a claim is in or out."""

from collections.abc import Iterator

from pipeline import sql
from pipeline.errors import InputError
from pipeline.explain.lookup import Row, open_year, rows
from pipeline.measures.period import OUTCOME_NAMES, Period
from pipeline.measures.rules import DISPOSITIONS
from pipeline.warehouse import published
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
SET_ASIDE_BY = {
    "void": "A bill of frequency 8 cancels a claim, and counts as none itself.",
    "final_action": "It is not flagged as the final action.",
    "frequency": "A replacement bill takes the place of the original.",
    "processed_date": "Another version was processed later.",
    "corrections": "Another version is in a file that [input] corrections ranks higher.",
}


def explain_claim(workspace: Workspace, year: int, claim_id: str) -> list[str]:
    with open_year(workspace, year) as db:
        db.execute(sql.query_text("claim_ids"))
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
    (claim,) = rows(
        db,
        "FROM claims WHERE source_file = $file AND source_row = $row",
        file=delivery["source_file"],
        row=delivery["source_row"],
    )
    # A year that the first release published lacks the columns on versions.
    if "version_group" in claim:
        yield from _version_lines(db, claim, delivery)
    if delivery["division"] is not None and not (
        claim["invalid_reason"] or claim.get("set_aside", claim["is_duplicate"])
    ):
        yield f"  {_STAY.format_map(shown)}"
    if disposition == "included" and delivery["risk"] is None:
        yield "  Its hospital is not rated, so the stay is in no model and no rate. Explain the hospital to see why."
    elif disposition == "included":
        yield from _risk_lines(db, delivery)


def _version_lines(db: sql.Connection, claim: Row, delivery: Row) -> Iterator[str]:
    """Why a version was set aside, and where the others are."""
    if claim["set_aside_by"]:
        yield f"  {SET_ASIDE_BY[claim['set_aside_by']]}"
    own = rows(db, "FROM claims WHERE patient_id = $id ORDER BY source_file, source_row", id=claim["patient_id"])
    others = [row for row in own if row["version_group"] and row["version_group"] == claim["version_group"]]
    others = [row for row in others if row != claim]
    for other in others:
        fate = f"Another version, {other['set_aside']}" if other["set_aside"] else "The version that stands"
        yield f"  {fate}: {_named(other)}."
    if claim["set_aside"] == "replaced" and not others:
        yield "  The version that stands was discharged outside the year, its look-back and its follow-up."
    if claim["set_aside"] is None and delivery["disposition"] == "ambiguous_version":
        if delivery["is_unsettled"]:
            rivals = "; ".join(_named(row) for row in own if row["set_aside"] == "ambiguous_version")
            yield f"  The stay depends on which of these versions is right: {rivals}."
        else:
            yield "  The dates of death run from {death_date} to {latest_death_date}.".format_map(delivery)
    if delivery["disposition"] == "ambiguous_version":
        yield "  Name the file that corrects the others in [input] corrections."


def _named(claim: Row) -> str:
    return "claim {claim_id} ({source_file}, line {source_row}), discharged {discharge_date}".format_map(claim)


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
            db.execute(sql.query_text("claim_ids"))
            if rows(
                db, "FROM claim_dispositions WHERE $id IN (claim_id, delivered_id(claim_id, patient_id))", id=claim_id
            ):
                return f"{missing} It belongs to another year: use --year {other}."
    return f"{missing} Check its leading zeros, and the rejects table for rows that could not be read."
