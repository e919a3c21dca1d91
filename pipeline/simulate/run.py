"""A simulation from start to end, in batches of patients so that memory stays bounded."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.simulate import days, folder
from pipeline.simulate.beneficiaries import enrolment_rows, hospice_rows
from pipeline.simulate.clinical import result_rows
from pipeline.simulate.days import Span
from pipeline.simulate.deaths import draw_deaths
from pipeline.simulate.hospitals import MOST_HOSPITALS, Hospitals, draw_hospitals
from pipeline.simulate.inpatient import bill, claim_rows, truth_rows
from pipeline.simulate.model import Model, true_model
from pipeline.simulate.output import append, append_by_year
from pipeline.simulate.population import Batch, draw_batch

_YEARS = range(2000, 2100)
_CLAIMS = range(100, 10**9 + 1)
_BATCH_CLAIMS = 100_000
_FIRST_PATIENT_ID, _FIRST_CLAIM_ID = 10**9, 10**11
_RESENT_SHARE = 0.002


@dataclass(frozen=True)
class Simulation:
    hospitals: int
    claims: int
    """In all files, look-back and follow-up included."""


def simulate(
    root: Path | str,
    *,
    claims: int,
    years: int | Iterable[int],
    hospitals: int | None = None,
    seed: int = 0,
    correlation: float = 0.5,
    clinical: bool = True,
    amplify: bool = False,
) -> Simulation:
    """Write about `claims` raw claims for each mortality year into the data folder `root`, with the truth.

    `correlation` is that of a hospital's effects in any two divisions. Without `clinical` there are no clinical
    files, and death depends on the claims alone. `amplify` departs from the published figures so that a small
    sample shows something in every division: it evens out their sizes and doubles the hospital effects.
    """
    span = _span(years)
    hospitals = min(max(claims // 2200, 30), 4500) if hospitals is None else hospitals
    _check("claims", claims, _CLAIMS[0], _CLAIMS[-1])
    _check("hospitals", hospitals, 2, MOST_HOSPITALS)
    _check("correlation", correlation, 0, 1)
    _check("seed", seed, 0, 2**63 - 1)
    with folder.replacing_simulation(Path(root)) as out:
        model = true_model(clinical, amplify)
        places = draw_hospitals(np.random.default_rng([seed, 0]), hospitals, model.tau2, correlation)
        places.directory.to_csv(out / folder.HOSPITALS, index=False, lineterminator="\n")
        places.truth().to_parquet(out / folder.TRUTH)
        model.truth().to_parquet(out / folder.TRUE_COEFFICIENTS)
        wanted = claims * (span.last_year - span.first_year + 1)
        return Simulation(hospitals, _write_batches(out, wanted, span, model, places, seed))


def _span(years: int | Iterable[int]) -> Span:
    listed = [years] if isinstance(years, int) else sorted(set(years))
    if not listed or listed[-1] - listed[0] >= len(listed):
        raise InputError("years must follow one another without a gap, such as 2022-2024.")
    for year in listed:
        _check("years", year, _YEARS[0], _YEARS[-1])
    return Span(listed[0], listed[-1])


def _check(name: str, value: float, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} cannot be {value}. Give a number from {lowest} to {highest}.")


def _write_batches(out: Path, wanted: int, span: Span, model: Model, places: Hospitals, seed: int) -> int:
    sizes = [min(_BATCH_CLAIMS, wanted - done) for done in range(0, wanted, _BATCH_CLAIMS)]
    patients = claims = resent = 0
    truth_file = None
    for number, size in enumerate(progress(sizes, "Simulating"), start=1):
        rng = np.random.default_rng([seed, number])
        batch, billed = _draw_claims(rng, size, span, model, places)
        billed["patient_id"] = _FIRST_PATIENT_ID + patients + billed["patient"]
        billed["claim_id"] = _FIRST_CLAIM_ID + claims + np.arange(len(billed))
        copies = _write_raw_files(rng, out / "raw", batch, billed, span, places)
        for rows in (billed, copies):
            truth = truth_rows(rows[span.holds(rows["end"])])
            truth_file = truth_file or pq.ParquetWriter(
                out / folder.TRUE_CLAIMS, truth.schema, store_schema=False
            )
            truth_file.write_table(truth)
        patients, claims, resent = patients + len(batch.patients), claims + len(billed), resent + len(copies)
    assert truth_file is not None
    truth_file.close()
    return claims + resent


def _draw_claims(
    rng: np.random.Generator, wanted: int, span: Span, model: Model, places: Hospitals
) -> tuple[Batch, pd.DataFrame]:
    """All claims of as many patients as it takes to have `wanted` in the span's years."""
    # A patient has a little under two claims, in those years or in the three and a quarter around them.
    candidates = int(wanted * 0.56 * (1 + 3.25 / (span.last_year - span.first_year + 1))) + 200
    while True:
        batch = draw_batch(rng, candidates, span, places.shares, model.shares, model.is_hybrid)
        claims = bill(draw_deaths(rng, batch.stays, model.log_odds(batch, places.effects)))
        counts = np.bincount(claims["patient"], span.holds(claims["end"]))
        if counts.sum() >= wanted:
            is_kept = (counts > 0) & (np.cumsum(counts) - counts < wanted)
            return batch, claims[is_kept[claims["patient"]]]
        candidates += candidates // 4


def _write_raw_files(
    rng: np.random.Generator, raw: Path, batch: Batch, claims: pd.DataFrame, span: Span, places: Hospitals
) -> pd.DataFrame:
    """Files go by calendar year, as CCW's do. Returns the claims that were delivered a second time."""
    rows = claim_rows(rng, claims, batch.secondary, list(places.directory["hospital_id"]))
    years = days.YEAR[claims["end"]]
    is_resent = (rng.random(len(claims)) < _RESENT_SHARE) & ~claims["lacks_hospital"].to_numpy()
    append_by_year(raw / "claims" / "inpatient", years, rows)
    append_by_year(raw / "claims" / "inpatient_resent", years[is_resent], rows.filter(is_resent))
    append_by_year(raw / "claims" / "hospice", *hospice_rows(claims, span))
    for year, enrolled in enrolment_rows(rng, batch.patients, claims, span):
        append(raw / "claims" / "beneficiary", year, enrolled)
    if batch.first_values is not None:
        is_reported = claims["is_acute"] & ~claims["is_later"] & claims["age"].between(65, 94)
        reported = claims[is_reported & span.holds(claims["discharge"])]
        for year, group in reported.groupby(days.YEAR[reported["admission"]]):
            append(
                raw / "clinical" / "results", year, result_rows(rng, group, batch.first_values[group.index])
            )
    copies = claims[is_resent]
    copies.loc[:, "disposition"] = "duplicate"
    return copies
