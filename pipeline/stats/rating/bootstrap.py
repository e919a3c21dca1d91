"""CMS's bootstrap interval: resample hospitals, refit every division, and draw each hospital's effects."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.notes import Note, Other
from pipeline.progress import progress
from pipeline.settings.analysis import IntervalSettings, ModelSettings
from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import build_design
from pipeline.stats.models.division import expected_deaths
from pipeline.stats.models.fitting import all_but, supported_model
from pipeline.stats.models.likelihood import Modes
from pipeline.stats.models.matrix import Matrix
from pipeline.stats.models.solver import NotEstimableError, Solution, solve_hierarchical

_STREAM = 0xB007
"""Keeps these random numbers apart from the samplers', which share the seed."""
_ROWS_PER_TASK, _MAX_ROUNDS_PER_TASK = 10_000_000, 20

Draws = tuple[np.ndarray, int]
"""Log SMRs by round and hospital, NaN where a hospital was not drawn, and the number of failed refits."""
Mapper = Callable[[Callable[[range], Draws], list[range]], Iterable[Draws]]


@dataclass(frozen=True)
class Cohort:
    """Each division's stays, and how its models were fitted."""

    frames: Mapping[str, pd.DataFrame]
    outcome: str
    hospital: str
    covariates: Sequence[str]
    model: ModelSettings
    reference_levels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Division:
    matrix: Matrix
    start: Solution
    hospitals: np.ndarray
    """The place of each of its hospitals among all hospitals."""

    def log_smrs(self, times_drawn: np.ndarray, noise: np.ndarray, method: str) -> np.ndarray:
        """Refit, then give each hospital that was drawn the log SMR of one sampled effect."""
        sample = self.matrix.take(np.repeat(np.arange(len(times_drawn)), times_drawn))
        solution = solve_hierarchical(sample, method, self.start.beta, self.start.tau2)
        odds = np.exp(sample.log_odds(solution.beta))
        at = Modes(odds, sample.bounds, sample.deaths, solution.tau2, np.zeros(len(sample.deaths)))
        factors = np.exp(at.effects + np.sqrt(at.variance) * np.repeat(noise, times_drawn))
        predicted = expected_deaths(odds * np.repeat(factors, np.diff(sample.bounds)), sample.bounds)
        last_copies = np.cumsum(times_drawn)[times_drawn > 0] - 1
        return np.log(predicted / expected_deaths(odds, sample.bounds))[last_copies]


@dataclass(frozen=True)
class _Rounds:
    """Runs any rounds, in any process: each has random numbers of its own."""

    divisions: list[_Division]
    hospitals: int
    method: str
    seed: int

    def __call__(self, rounds: range) -> Draws:
        with serial_blas():
            log_smrs, failures = zip(*map(self._round, rounds), strict=True)
        return np.array(log_smrs, np.float32), sum(failures)

    def _round(self, number: int) -> Draws:
        random = np.random.default_rng([self.seed, _STREAM, number])
        drawn = np.bincount(random.integers(self.hospitals, size=self.hospitals), minlength=self.hospitals)
        totals, volumes, failures = np.zeros(self.hospitals), np.zeros(self.hospitals), 0
        for division in self.divisions:
            times = drawn[division.hospitals]
            try:
                log_smrs = division.log_smrs(times, random.standard_normal(len(times)), self.method)
            except NotEstimableError:
                failures += 1
                continue
            places, weights = division.hospitals[times > 0], np.diff(division.matrix.bounds)[times > 0]
            totals[places] += weights * log_smrs
            volumes[places] += weights
        return totals / np.where(volumes > 0, volumes, np.nan), failures


@serial_blas()
def bootstrap_limits(
    cohort: Cohort, national_rate: float, chosen: IntervalSettings, seed: int, mapper: Mapper = map
) -> pd.DataFrame:
    """Percentile limits of each RSMR: hospital_id, lower, upper, and `rounds`, the draws behind them.

    A division keeps its penalty, if it has one. `mapper` may run its items
    anywhere and return them in any order. `attrs["notes"]` of the result reports failed refits.
    """
    fitted, method = [], cohort.model.method
    encode = partial(build_design, outcome=cohort.outcome, hospital=cohort.hospital, covariates=cohort.covariates)
    for name in sorted(cohort.frames):
        design = encode(cohort.frames[name], reference_levels=cohort.reference_levels.get(name))
        model = supported_model(design, method, all_but(cohort.frames, name), cohort.model.events_per_term)
        if model.hierarchical:
            # A fresh copy has no cached blocks, which would travel to a worker as a second copy of the rows.
            fitted.append((replace(model.design.matrix), model.hierarchical, design.hospital_ids))
    hospital_ids = pd.Index(sorted({name for *_, names in fitted for name in names}), dtype="str")
    divisions = [_Division(matrix, start, hospital_ids.get_indexer(names)) for matrix, start, names in fitted]
    rounds = chosen.bootstrap_rounds
    work = _Rounds(divisions, len(hospital_ids), method, seed)
    log_smrs, failures = _run(work, rounds, mapper)
    limits = _limits(log_smrs, national_rate, chosen.level)
    limits.insert(0, "hospital_id", hospital_ids)
    note = Note(
        "{} of the bootstrap's {} division refits were not estimable. Each was left out of its round's scores.",
        Other(failures),
        Other(rounds * len(divisions)),
    )
    limits.attrs["notes"] = [note] if failures else []
    return limits


def _run(work: _Rounds, rounds: int, mapper: Mapper) -> Draws:
    if not work.divisions:
        return np.empty((rounds, 0)), 0
    rows = sum(len(division.matrix.died) for division in work.divisions)
    size = min(max(_ROWS_PER_TASK // rows, 1), _MAX_ROUNDS_PER_TASK)
    tasks = [range(start, min(start + size, rounds)) for start in range(0, rounds, size)]
    log_smrs, failures = zip(*progress(mapper(work, tasks), "Bootstrap", len(tasks)), strict=True)
    return np.concatenate(log_smrs), sum(failures)


def _limits(log_smrs: np.ndarray, national_rate: float, level: float) -> pd.DataFrame:
    """NaN for a hospital that no round scored."""
    draws = pd.DataFrame(log_smrs)
    tail = (1 - level) / 2
    lower, upper = np.minimum(np.exp(draws.quantile([tail, 1 - tail]).to_numpy(float)) * national_rate, 1)
    return pd.DataFrame({"lower": lower, "upper": upper, "rounds": draws.count().to_numpy()})
