"""The gate's checks by name, and how steps record what they found."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from functools import partial

import pandas as pd
from scipy.special import bdtrc

from pipeline.engine.step import NOTES, Check, Finding, Severity, Step, StepContext
from pipeline.errors import InputError
from pipeline.notes import Count, Note, about, joined
from pipeline.schema import QUERIED, Column, Table
from pipeline.wording import suggestion

DATA_QUALITY = Table(
    "data_quality",
    "One row per finding about the year's files, and per note of its steps. A year with an error is not published.",
    key=(),
    columns=(
        Column("check", "VARCHAR", "Its name in docs/data-quality.md, or the step that wrote the note.", is_label=True),
        Column("severity", "VARCHAR", "note, warning or error.", (QUERIED,)),
        Column("file", "VARCHAR", "The raw file most concerned; NULL if there is none.", ("raw_files.source_file",)),
        Column(
            "count",
            "BIGINT",
            "How many claims, patients or hospitals it concerns, as the message says; NULL for a step's note.",
            (QUERIED,),
        ),
        Column("share", "DOUBLE", "Their share, as a proportion.", (QUERIED,)),
        Column("message", "VARCHAR", "The cause, and any remedy.", (QUERIED,)),
    ),
    example="SELECT year, severity, message FROM data_quality WHERE severity <> 'note'",
)

AREA_DATA_QUALITY = replace(
    DATA_QUALITY,
    name="area_data_quality",
    description="One row per finding about the calendar year's files, and per note of its steps. "
    "A year with an error gets no area rates.",
    example="SELECT year, severity, message FROM area_data_quality",
)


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
    "short_follow_up": "The outcome is known through every stay's follow-up.",
    "unfollowed_patients": "Identifiers follow a patient from stay to stay, and from hospital to hospital.",
    "missing_readmissions": "Readmissions are there in every month.",
    "implausible_readmissions": "The cohort has readmissions, and not implausibly many.",
    "missing_deaths": "Deaths are there in every month, and dated where a claim says that the patient died.",
    "impossible_deaths": "Patients do not die before their birth or admission.",
    "repeated_death_date": "No one date of death stands for many.",
    "hospice_gaps": "Hospice care begins in every month.",
    "history_gaps": "Outpatient and carrier claims cover every month of the period and its look-back.",
    "exclusion_shares": "No rule removes an implausible share of the claims, in the year or in some months.",
    "implausible_mortality": "The cohort has deaths, and not implausibly many.",
    "coding_gaps": "Comorbidities, present-on-admission flags and surgery are coded in every month.",
    "clinical_gaps": "Clinical values reach the stays of every month.",
    "saved_model_support": "The files support what the saved model's files supported.",
    "year_has_not_drifted": "Stays, hospitals, mortality and exclusions are near the last published year's.",
    "hospital_volume": "No hospital's claims are missing for some months.",
    "hospital_exclusions": "No hospital loses unusually many claims, or deaths, to rejects and exclusions.",
    "hospital_deaths": "No hospital's deaths are missing.",
    "hospital_readmissions": "No hospital's readmissions are missing.",
    "hospital_values": "No hospital lacks risk factors' values far more often than the rest.",
    "hospital_poa": "No hospital reports present-on-admission flags far less often than the rest.",
    "hospital_coding": "No hospital has unusually many unknown codes, or far more or fewer comorbidities.",
}

CHANCE = 1e-5
"""A difference counts only if chance would give it less often than this, so that small data raise no alarm."""


def checks(*names: str) -> tuple[Check, ...]:
    return tuple(Check(name, CHECKS[name]) for name in names)


def exceeds(count: int, total: int, limit: float) -> bool:
    """Whether `count` of `total` is above the share `limit` beyond chance."""
    return count > 0 and bool(bdtrc(count - 1, max(count, total), limit) < CHANCE)


def in_file(
    check: str,
    file: str | None,
    problem: Note,
    count: float | None = None,
    of: float | None = None,
    severity: Severity = "error",
) -> Finding:
    """A finding under the name of the file most concerned, if any is. Its share is `count` over `of`."""
    message = about(file or "raw/claims", problem)
    if count is None:
        return Finding(check, severity, message, file)
    return Finding(check, severity, message, file, round(count), count / of if of else None)


def out_of(count: int, total: int, noun: str) -> Note:
    """`3 of 120 claims`."""
    return Note("{} of {}", Count(count, of=total), Count(total, noun))


def record(context: StepContext, table: Table, findings: Iterable[Finding]) -> None:
    """Write the step's part of the table. An error left in it stops the year."""
    accepted = context.settings.input.accept
    if unknown := [name for name in accepted if name not in CHECKS]:
        raise InputError(f"rsmr.toml, [input] accept: there is no check {unknown[0]}. {suggestion(unknown[0], CHECKS)}")
    context.findings += [_as_accepted(finding) if finding.check in accepted else finding for finding in findings]
    _write(context, table, context.findings)


def gathering_step(table: Table, steps: Sequence[Step], optional: Sequence[Step] = ()) -> Step:
    """A subject's last step. It writes the whole table: the gate's findings, then the notes of all `steps`."""
    return Step(
        table.name,
        steps[-1].subject,
        partial(_gather, table),
        tables=(table,),
        reads={step: (NOTES, table) if step.part_of is table else (NOTES,) for step in (*steps, *optional)},
        optional=tuple(optional),
        preview=f'SELECT "check", severity, message FROM {table.name}',
        group=next(step.group for step in steps if step.part_of is table),
    )


def _gather(table: Table, context: StepContext) -> None:
    findings = [Finding(**row) for row in context.db.table(table.name).to_arrow_table().to_pylist()]
    notes: dict[str, Finding] = {}
    for step, own in context.upstream_notes.items():
        for note in own:
            notes.setdefault(note, Finding(step, "note", note))
    _write(context, table, [*findings, *notes.values()])


def _write(context: StepContext, table: Table, findings: Iterable[Finding]) -> None:
    rows = pd.DataFrame(map(asdict, findings), columns=table.names)
    context.write_frame(table, rows.astype({"count": "Int64", "share": float}))


def _as_accepted(finding: Finding) -> Finding:
    if finding.severity != "error":
        return finding
    return replace(finding, severity="warning", message=joined(" ", [finding.message, "Accepted in rsmr.toml."]))
