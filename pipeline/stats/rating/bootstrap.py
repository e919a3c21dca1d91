"""CMS's bootstrap interval: resample hospitals, refit every division, and draw each hospital's effects.

In a division of many hospitals, `one_step` stands in for the refit.
"""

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
from pipeline.stats.rating.one_step import OneStep

_STREAM = 0xB007
"""Keeps these random numbers apart from the samplers', which share the seed."""
_ROWS_PER_TASK, _MAX_ROUNDS_PER_TASK = 10_000_000, 20
# Beyond these, the step's limits can be 3% of their width from a refit's (benchmarks/bootstrap.py).
LEAST_HOSPITALS, LEAST_EVENTS_PER_TERM, MOST_LEVERAGE = 100, 25, 0.05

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
    offset: str | None = None


@dataclass(frozen=True)
class _Division:
    matrix: Matrix
    start: Solution
    hospitals: np.ndarray
    """The place of each of its hospitals among all hospitals."""
    one_step: OneStep | None

    def log_smrs(self, times_drawn: np.ndarray, noise: np.ndarray, method: str) -> np.ndarray:
        """Refit, then give each hospital that was drawn the log SMR of one sampled effect."""
        if self.one_step and (log_smrs := self.one_step.log_smrs(times_drawn, noise)) is not None:
            return log_smrs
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
            own = np.flatnonzero(times > 0)
            places, weights = division.hospitals[own], np.diff(division.matrix.bounds)[own]
            totals[places] += weights * log_smrs
            volumes[places] += weights
        with np.errstate(invalid="ignore"):
            return totals / volumes, failures


def accurate_step(matrix: Matrix, fit: Solution, method: str) -> OneStep | None:
    """None where the division has to be refitted."""
    has_few_events = matrix.penalty or matrix.events < LEAST_EVENTS_PER_TERM * len(fit.beta)
    if method != "rspl" or has_few_events or len(matrix.deaths) < LEAST_HOSPITALS:
        return None
    step = OneStep.of(matrix, fit)
    return step if step.leverage.max() <= MOST_LEVERAGE else None


@serial_blas()
def bootstrap_limits(
    cohort: Cohort,
    national_rate: float,
    chosen: IntervalSettings,
    seed: int,
    mapper: Mapper = map,
    shortcut: Callable[[Matrix, Solution, str], OneStep | None] = accurate_step,
) -> pd.DataFrame:
    """Percentile limits of each RSMR: hospital_id, lower, upper, and `rounds`, the draws behind them.

    A division keeps its penalty, if it has one. `mapper` may run its items anywhere and return them in any order.
    `shortcut` decides which divisions are refitted, and changes no random number.
    `attrs["notes"]` of the result reports failed refits.
    """
    fitted, method = [], cohort.model.method
    encode = partial(build_design, outcome=cohort.outcome, hospital=cohort.hospital, covariates=cohort.covariates)
    for name in sorted(cohort.frames):
        design = encode(cohort.frames[name], reference_levels=cohort.reference_levels.get(name), offset=cohort.offset)
        model = supported_model(design, method, all_but(cohort.frames, name), cohort.model.events_per_term)
        if model.hierarchical:
            step = shortcut(model.design.matrix, model.hierarchical, method)
            # A fresh copy has no cached blocks, which would travel to a worker as a second copy of the rows.
            fitted.append((replace(model.design.matrix), model.hierarchical, step, design.hospital_ids))
    hospital_ids = pd.Index(sorted({name for *_, names in fitted for name in names}), dtype="str")
    divisions = [
        _Division(matrix, start, hospital_ids.get_indexer(names), step) for matrix, start, step, names in fitted
    ]
    rounds = chosen.bootstrap_rounds
    work = _Rounds(divisions, len(hospital_ids), method, seed)
    log_smrs, failures = _run(work, rounds, mapper)
    limits = _limits(log_smrs, national_rate, chosen.level)
    limits.insert(0, "hospital_id", hospital_ids)
    note = Note(
        "{} of the bootstrap's {} refits were not estimable. Each was left out of its round's scores.",
        Other(failures),
        Other(rounds * len(divisions)),
    )
    limits.attrs["notes"] = [note] if failures else []
    return limits


def _run(work: _Rounds, rounds: int, mapper: Mapper) -> Draws:
    if not work.divisions:
        return np.empty((rounds, 0)), 0
    rows = sum(len(division.hospitals if division.one_step else division.matrix.died) for division in work.divisions)
    size = min(max(_ROWS_PER_TASK // rows, 1), _MAX_ROUNDS_PER_TASK)
    tasks = [range(start, min(start + size, rounds)) for start in range(0, rounds, size)]
    log_smrs, failures = zip(*progress(mapper(work, tasks), "Bootstrap", len(tasks)), strict=True)
    return np.concatenate(log_smrs), sum(failures)


def _limits(log_smrs: np.ndarray, national_rate: float, level: float) -> pd.DataFrame:
    """NaN for a hospital that no round scored."""
    draws = log_smrs.T.copy()
    draws.sort()  # NaN last
    counts = np.count_nonzero(~np.isnan(draws), axis=1)
    places = np.outer(np.maximum(counts - 1, 0), [(1 - level) / 2, (1 + level) / 2])
    below, above = (np.take_along_axis(draws, end(places).astype(int), 1).astype(float) for end in (np.floor, np.ceil))
    lower, upper = np.minimum(np.exp(below + places % 1 * (above - below)) * national_rate, 1).T
    return pd.DataFrame({"lower": lower, "upper": upper, "rounds": counts})
