"""A simulation from start to end, in batches so that memory stays bounded, touching nothing of the user's."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock
from pyarrow import csv

from pipeline.errors import InputError
from pipeline.progress import progress
from pipeline.settings.file import read_settings
from pipeline.simulate.batch import Batch, draw_batch
from pipeline.simulate.condition_model import ConditionModel, true_conditions
from pipeline.simulate.conditions import plant_conditions
from pipeline.simulate.days import Span
from pipeline.simulate.model import MOST_HOSPITALS, Hospitals, Model, draw_deaths, draw_hospitals, true_model
from pipeline.simulate.raw_files import bill, condition_truth_rows, file_rows, readmission_truth_rows, truth_rows
from pipeline.simulate.readmissions import ReturnModel
from pipeline.threads import map_ahead
from pipeline.warehouse import published
from pipeline.warehouse.files import atomic, file_hash, visible_files
from pipeline.warehouse.outputs import ignore_in_git, refuse_foreign
from pipeline.warehouse.simulated import HOSPITALS, RECORD, recorded_hashes
from pipeline.warehouse.workspace import Workspace

BATCH_CLAIMS = 100_000
_BATCH_IDS = 10 * BATCH_CLAIMS
_FIRST_PATIENT_ID, _FIRST_CLAIM_ID = 10**9, 10**11
_RESENT_SHARE = 0.002

TRUTH = "truth.parquet"
TRUE_COEFFICIENTS, TRUE_CLAIMS = "truth_coefficients.parquet", "truth_claims.parquet"
CONDITION_TRUTH = "truth_conditions.parquet"
CONDITION_COEFFICIENTS, CONDITION_CLAIMS = "truth_condition_coefficients.parquet", "truth_condition_claims.parquet"
READMISSION_CLAIMS = "truth_readmission_claims.parquet"
_TRUTHS = (
    TRUTH,
    TRUE_COEFFICIENTS,
    TRUE_CLAIMS,
    CONDITION_TRUTH,
    CONDITION_COEFFICIENTS,
    CONDITION_CLAIMS,
    READMISSION_CLAIMS,
)


@dataclass(frozen=True)
class Simulation:
    hospitals: int
    claims: int
    """In all files, look-back and follow-up included."""


@dataclass(frozen=True)
class Plan:
    span: Span
    model: Model
    conditions: ConditionModel | None
    hospitals: Hospitals
    seed: int
    returns: ReturnModel | None = None


@dataclass(frozen=True)
class Delivery:
    files: dict[str, tuple[bytes, pa.Buffer]]
    """The CSV header and lines, by path under raw/. There is no file without rows."""
    truths: dict[str, pa.Table]
    """By file name."""
    claims: int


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
    conditions: bool = True,
    condition_share: float | None = None,
    readmissions: bool = False,
) -> Simulation:
    """Write about `claims` raw claims for each mortality year into the data folder `root`, with the truth.

    `correlation` is that of a hospital's effects in any two divisions. Without `clinical` there are no
    clinical files, and death depends on the claims alone. `amplify` departs from the published figures so
    that a small sample shows something in every division: it evens out their deaths and doubles the
    hospital effects.

    With `conditions`, a stay for one of the six dies by that condition's model, so hospital-wide mortality's
    truth is exact only without them. `condition_share` gives them that share of the stays, in equal parts.

    With `readmissions`, patients return for planned surgery, and unplanned by a model with hospital effects.
    """
    span = _span(years)
    hospitals = min(max(claims // 2200, 30), 4500) if hospitals is None else hospitals
    _check("claims", claims, 100, 10**9)
    _check("hospitals", hospitals, 2, MOST_HOSPITALS)
    _check("correlation", correlation, 0, 1)
    _check("seed", seed, 0, 2**63 - 1)
    if condition_share is not None:
        _check("condition_share", condition_share, 0, 1)
    with replacing_simulation(Path(root)) as out:
        model = true_model(clinical, amplify)
        planted = true_conditions(span, clinical, amplify, condition_share) if conditions else None
        variances = model.tau2, planted.tau2 if planted else np.empty(0)
        places = draw_hospitals(np.random.default_rng([seed, 0]), hospitals, *variances, correlation)
        places.directory.to_csv(out / HOSPITALS, index=False, lineterminator="\n")
        places.truth().to_parquet(out / TRUTH)
        model.truth().to_parquet(out / TRUE_COEFFICIENTS)
        if planted:
            places.condition_truth().to_parquet(out / CONDITION_TRUTH)
            planted.truth().to_parquet(out / CONDITION_COEFFICIENTS)
        rng = np.random.default_rng([seed, 0, 1])
        returns = ReturnModel.draw(rng, hospitals, correlation, amplify) if readmissions else None
        written = _write_batches(out, Plan(span, model, planted, places, seed, returns), claims * len(span.years))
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
    claims, truth_files = 0, {}
    with ExitStack() as stack:
        for delivery in progress(deliveries, "Simulating", len(sizes)):
            for name, (header, lines) in delivery.files.items():
                (path := out / "raw" / name).parent.mkdir(parents=True, exist_ok=True)
                with path.open("ab") as file:
                    file.writelines([lines] if file.tell() else [header, lines])
            for name, rows in delivery.truths.items():
                if name not in truth_files:
                    writer = pq.ParquetWriter(out / name, rows.schema, store_schema=False)
                    truth_files[name] = stack.enter_context(writer)
                truth_files[name].write_table(rows)
            claims += delivery.claims
    return claims


def deliver(plan: Plan, number: int, wanted: int) -> Delivery:
    """Batch `number`, counted from 1, with `wanted` claims in the span's years. Independent of other batches."""
    rng = np.random.default_rng([plan.seed, number])
    batch, claims = _draw_claims(rng, plan, wanted)
    claims = claims.assign(
        patient_id=_FIRST_PATIENT_ID + number * _BATCH_IDS + claims["patient"],
        claim_id=_FIRST_CLAIM_ID + number * _BATCH_IDS + np.arange(len(claims)),
        is_resent=(rng.random(len(claims)) < _RESENT_SHARE) & ~claims["lacks_hospital"],
    )
    tables = file_rows(rng, batch, claims, plan.span, plan.hospitals)
    files = {f"{stem}_{year}.csv": _csv(rows) for stem, year, rows in tables if len(rows)}
    copies = claims[claims["is_resent"]]
    copies.loc[:, copies.filter(like="disposition").columns] = "duplicate"
    in_years = [rows[plan.span.holds(rows["end"])] for rows in (claims, copies)]
    truths = {TRUE_CLAIMS: pa.concat_tables(map(truth_rows, in_years))}
    if plan.conditions:
        truths[CONDITION_CLAIMS] = condition_truth_rows(pd.concat(in_years))
    if plan.returns:
        truths[READMISSION_CLAIMS] = readmission_truth_rows(in_years[0])
    return Delivery(files, truths, len(claims) + len(copies))


def _draw_claims(rng: np.random.Generator, plan: Plan, wanted: int) -> tuple[Batch, pd.DataFrame]:
    """All claims of as many patients as it takes."""
    span, model, hospitals, conditions = plan.span, plan.model, plan.hospitals, plan.conditions
    shares = conditions.shares if conditions else None
    courses = plan.returns.draw_courses if plan.returns else None
    # A patient has about two claims, in the span's years or in the three and a quarter around them.
    candidates = int(wanted * 0.52 * (1 + 3.25 / len(span.years))) + 200
    while True:
        batch = draw_batch(rng, candidates, span, hospitals.shares, model.shares, model.is_hybrid, shares, courses)
        log_odds = model.log_odds(batch, hospitals.effects)
        if conditions:
            batch = plant_conditions(rng, batch)
            log_odds = conditions.log_odds(batch.stays, hospitals.condition_effects, log_odds)
        claims = bill(draw_deaths(rng, batch.stays, log_odds))
        counts = np.bincount(claims["patient"], span.holds(claims["end"]))
        if counts.sum() >= wanted:
            is_kept = (counts > 0) & (np.cumsum(counts) - counts < wanted)
            return batch, claims[is_kept[claims["patient"]]]
        candidates += candidates // 4


def _csv(rows: pa.Table) -> tuple[bytes, pa.Buffer]:
    sink = pa.BufferOutputStream()
    csv.write_csv(rows, sink, csv.WriteOptions(include_header=False, quoting_style="none", batch_size=4096))
    return ",".join(rows.column_names).encode() + b"\n", sink.getvalue()


@contextmanager
def replacing_simulation(root: Path) -> Iterator[Path]:
    """Yield an empty folder, whose files then take the place of the last simulation's."""
    check_folder(root)
    ignore_in_git(root / ".locks")
    staging = root / ".simulating"
    with FileLock(root / ".locks" / "simulate.lock"):
        shutil.rmtree(staging, ignore_errors=True)
        staging.mkdir()
        try:
            yield staging
            _replace(root, staging)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def check_folder(root: Path) -> None:
    """Refuse a folder with claims or results that the simulator did not make just as they are."""
    if root.exists() and not root.is_dir():
        raise InputError(f"{root}: this is a file. Give a folder for --data.")
    if not root.exists():
        return
    _earlier_files(root)
    workspace, known = Workspace.open(root, read_settings(root)), recorded_hashes(root)
    for manifest in published.manifests(workspace):
        claims = {sha256 for name, sha256 in manifest["inputs"].items() if name.startswith("raw/claims/")}
        if not known or not claims <= known:
            raise InputError(
                f"{workspace.storage.location()}: {manifest['subject']} year {manifest['year']} is published here, "
                "from files that the simulator has no record of writing. Give another folder with --data."
            )


def _earlier_files(root: Path) -> list[Path]:
    """The last simulation's. Any other file there stops it, since simulated data never join real ones."""
    files = [*visible_files(root / "raw" / "claims"), *visible_files(root / "raw" / "clinical")]
    files += [root / name for name in (HOSPITALS, *_TRUTHS) if (root / name).exists()]
    refuse_foreign(root, [file.relative_to(root).as_posix() for file in files], "simulate", recorded_hashes(root))
    return files


def _replace(root: Path, staging: Path) -> None:
    """Both sets are on record before any file moves, so a simulation stopped here can be run again."""
    old, new = _earlier_files(root), visible_files(staging)
    with atomic(root / RECORD) as partial:
        partial.write_text("\n".join(sorted({*recorded_hashes(root), *map(file_hash, new)})), encoding="ascii")
    ignore_in_git(root / "raw")
    ignore_in_git(root, _TRUTHS)
    for file in old:
        file.unlink()
    for file in new:
        target = root / file.relative_to(staging)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(file, target)
