"""The gate's checks by name, and how a step records what they found."""

from collections.abc import Iterable
from dataclasses import asdict, replace

import pandas as pd
from scipy.special import bdtrc

from pipeline.errors import InputError
from pipeline.notes import joined
from pipeline.warehouse.schema import Table
from pipeline.warehouse.step import Check, Finding, StepContext
from pipeline.wording import suggestion

CHECKS = {
    "cut_files": "No file ends in the middle of a row.",
    "ambiguous_versions": "Few claims have versions that differ with nothing to order them.",
    "mismatched_identifiers": "Identifiers are written alike in every file.",
    "unmatched_patients": "Claims find their patient and that year's enrolment.",
    "overused_identifiers": "No patient identifier is on more claims than a person can have.",
    "thin_months": "No month is empty or far below its neighbours.",
    "claims_stop_early": "The claims do not stop within a month while deaths go on.",
    "part_of_year": "The claims cover the whole year.",
    "short_look_back": "Claims and enrolment cover the 12 months before the year.",
    "short_follow_up": "Deaths are known through every stay's day 30.",
    "missing_deaths": "Deaths are there in every month, and dated where a claim says that the patient died.",
    "impossible_deaths": "Patients do not die before their birth or admission.",
    "repeated_death_date": "No one date of death stands for many.",
    "hospice_gaps": "Hospice care begins in every month.",
    "exclusion_shares": "No rule removes an implausible share of the claims, in the year or in some months.",
    "implausible_mortality": "The cohort has deaths, and not implausibly many.",
    "coding_gaps": "Comorbidities, present-on-admission flags and surgery are coded in every month.",
    "clinical_gaps": "Clinical values reach the stays of every month.",
    "year_has_not_drifted": "Stays, hospitals, mortality and exclusions are near the last published year's.",
    "hospital_volume": "No hospital's claims are missing for some months.",
    "hospital_poa": "No hospital reports present-on-admission flags far less often than the rest.",
    "hospital_coding": "No hospital codes far more or fewer comorbidities than the rest.",
}

CHANCE = 1e-5
"""A difference counts only if chance would give it less often than this, so that small data raise no alarm."""


def checks(*names: str) -> tuple[Check, ...]:
    return tuple(Check(name, CHECKS[name]) for name in names)


def exceeds(count: int, total: int, limit: float) -> bool:
    """Whether `count` of `total` is above the share `limit` beyond chance."""
    return count > 0 and bool(bdtrc(count - 1, max(count, total), limit) < CHANCE)


def record(context: StepContext, table: Table, findings: Iterable[Finding], earlier: Iterable[Finding] = ()) -> None:
    """Write the table, with the findings of an `earlier` step in front. An error left in it stops the year."""
    accepted = context.settings.input.accept
    if unknown := [name for name in accepted if name not in CHECKS]:
        raise InputError(f"rsmr.toml, [input] accept: there is no check {unknown[0]}. {suggestion(unknown[0], CHECKS)}")
    context.findings += [_as_accepted(finding) if finding.check in accepted else finding for finding in findings]
    rows = pd.DataFrame(map(asdict, [*earlier, *context.findings]), columns=table.names)
    context.write_frame(table, rows.astype({"count": "Int64", "share": float}))


def _as_accepted(finding: Finding) -> Finding:
    if finding.severity != "error":
        return finding
    return replace(finding, severity="warning", message=joined(" ", [finding.message, "Accepted in rsmr.toml."]))
