"""A simulation from start to end, in batches of patients so that memory stays bounded."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.simulate import folder
from pipeline.simulate.days import Span
from pipeline.simulate.delivery import BATCH_CLAIMS, Plan, deliver
from pipeline.simulate.hospitals import MOST_HOSPITALS, draw_hospitals
from pipeline.simulate.model import true_model
from pipeline.threads import map_ahead
from pipeline.warehouse.simulated import HOSPITALS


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

    `correlation` is that of a hospital's effects in any two divisions. Without `clinical` there are no
    clinical files, and death depends on the claims alone. `amplify` departs from the published figures so
    that a small sample shows something in every division: it evens out their deaths and doubles the
    hospital effects.
    """
    span = _span(years)
    hospitals = min(max(claims // 2200, 30), 4500) if hospitals is None else hospitals
    _check("claims", claims, 100, 10**9)
    _check("hospitals", hospitals, 2, MOST_HOSPITALS)
    _check("correlation", correlation, 0, 1)
    _check("seed", seed, 0, 2**63 - 1)
    with folder.replacing_simulation(Path(root)) as out:
        model = true_model(clinical, amplify)
        places = draw_hospitals(np.random.default_rng([seed, 0]), hospitals, model.tau2, correlation)
        places.directory.to_csv(out / HOSPITALS, index=False, lineterminator="\n")
        places.truth().to_parquet(out / folder.TRUTH)
        model.truth().to_parquet(out / folder.TRUE_COEFFICIENTS)
        written = _write_batches(out, Plan(span, model, places, seed), claims * len(span.years))
    return Simulation(hospitals, written)


def _span(years: int | Iterable[int]) -> Span:
    listed = [years] if isinstance(years, int) else sorted(set(years))
    if not listed or listed[-1] - listed[0] >= len(listed):
        raise InputError("years must follow one another without a gap, such as 2022-2024.")
    for year in listed:
        _check("years", year, 2000, 2099)
    return Span(listed[0], listed[-1])


def _check(name: str, value: float, lowest: int, highest: int) -> None:
    if not lowest <= value <= highest:
        raise InputError(f"{name} cannot be {value}. Give a number from {lowest} to {highest}.")


def _write_batches(out: Path, plan: Plan, wanted: int) -> int:
    """Returns the number of claims written."""
    sizes = [min(BATCH_CLAIMS, wanted - done) for done in range(0, wanted, BATCH_CLAIMS)]
    deliveries = map_ahead(lambda batch: deliver(plan, *batch), enumerate(sizes, start=1), os.cpu_count() or 1)
    claims, truth_file = 0, None
    with ExitStack() as stack:
        for delivery in progress(deliveries, "Simulating", len(sizes)):
            for name, text in delivery.files.items():
                text.append_to(out / "raw" / name)
            truth_file = truth_file or stack.enter_context(
                pq.ParquetWriter(out / folder.TRUE_CLAIMS, delivery.truth.schema, store_schema=False)
            )
            truth_file.write_table(delivery.truth)
            claims += delivery.claims
    return claims
