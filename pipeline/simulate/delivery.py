"""One batch's part of every raw file. Batches are independent, so threads can make them side by side."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.simulate import days
from pipeline.simulate.beneficiaries import enrolment_rows, hospice_rows
from pipeline.simulate.clinical import result_rows
from pipeline.simulate.days import Span
from pipeline.simulate.deaths import draw_deaths
from pipeline.simulate.hospitals import Hospitals
from pipeline.simulate.inpatient import bill, claim_rows, truth_rows
from pipeline.simulate.model import Model
from pipeline.simulate.output import CsvText, csv_text
from pipeline.simulate.population import Batch, draw_batch

BATCH_CLAIMS = 100_000
_BATCH_IDS = 10 * BATCH_CLAIMS
_FIRST_PATIENT_ID, _FIRST_CLAIM_ID = 10**9, 10**11
_RESENT_SHARE = 0.002


@dataclass(frozen=True)
class Plan:
    span: Span
    model: Model
    hospitals: Hospitals
    seed: int


@dataclass(frozen=True)
class Delivery:
    files: dict[str, CsvText]
    """By path under raw/."""
    truth: pa.Table
    claims: int


def deliver(plan: Plan, number: int, wanted: int) -> Delivery:
    """Batch `number`, counted from 1, with `wanted` claims in the span's years."""
    rng = np.random.default_rng([plan.seed, number])
    batch, claims = _draw_claims(rng, plan, wanted)
    claims = claims.assign(
        patient_id=_FIRST_PATIENT_ID + number * _BATCH_IDS + claims["patient"],
        claim_id=_FIRST_CLAIM_ID + number * _BATCH_IDS + np.arange(len(claims)),
        is_resent=(rng.random(len(claims)) < _RESENT_SHARE) & ~claims["lacks_hospital"],
    )
    files = {f"{stem}_{year}.csv": csv_text(rows) for stem, year, rows in _tables(rng, plan, batch, claims)}
    copies = claims[claims["is_resent"]]
    copies.loc[:, "disposition"] = "duplicate"
    truth = [truth_rows(rows[plan.span.holds(rows["end"])]) for rows in (claims, copies)]
    return Delivery(files, pa.concat_tables(truth), len(claims) + len(copies))


def _draw_claims(rng: np.random.Generator, plan: Plan, wanted: int) -> tuple[Batch, pd.DataFrame]:
    """All claims of as many patients as it takes."""
    span, model = plan.span, plan.model
    # A patient has about two claims, in the span's years or in the three and a quarter around them.
    candidates = int(wanted * 0.52 * (1 + 3.25 / len(span.years))) + 200
    while True:
        batch = draw_batch(rng, candidates, span, plan.hospitals.shares, model.shares, model.is_hybrid)
        claims = bill(draw_deaths(rng, batch.stays, model.log_odds(batch, plan.hospitals.effects)))
        counts = np.bincount(claims["patient"], span.holds(claims["end"]))
        if counts.sum() >= wanted:
            is_kept = (counts > 0) & (np.cumsum(counts) - counts < wanted)
            return batch, claims[is_kept[claims["patient"]]]
        candidates += candidates // 4


def _tables(
    rng: np.random.Generator, plan: Plan, batch: Batch, claims: pd.DataFrame
) -> Iterator[tuple[str, int, pa.Table]]:
    """Each kind of file by calendar year, as CCW delivers them."""
    hospital_ids = list(plan.hospitals.directory["hospital_id"])
    for year, group in claims.groupby(days.YEAR[claims["end"]]):
        rows = claim_rows(rng, group, batch.secondary, hospital_ids)
        yield "claims/inpatient", year, rows
        yield "claims/inpatient_resent", year, rows.take(np.flatnonzero(group["is_resent"]))
    for year, rows in hospice_rows(claims, plan.span):
        yield "claims/hospice", year, rows
    for year, rows in enrolment_rows(rng, batch.patients, claims, plan.span):
        yield "claims/beneficiary", year, rows
    if batch.first_values is not None:
        is_reported = claims["is_acute"] & ~claims["is_later"] & claims["age"].between(65, 94)
        reported = claims[is_reported & plan.span.holds(claims["discharge"])]
        for year, group in reported.groupby(days.YEAR[reported["admission"]]):
            yield "clinical/results", year, result_rows(rng, group, batch.first_values[group.index])
