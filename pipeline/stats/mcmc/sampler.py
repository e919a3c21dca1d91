"""Four chains on a thread pool, run longer until they mix."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.progress import progress
from pipeline.stats.compiled import in_threads
from pipeline.stats.mcmc.diagnostics import diagnose
from pipeline.stats.mcmc.prior import degrees_of_freedom
from pipeline.stats.mcmc.problem import Problem
from pipeline.stats.mcmc.state import Chain
from pipeline.stats.mcmc.sweep import advance, collect

CHAINS = 4
WARM_UP = 100
# Draws between returns from compiled code, when the progress bar moves and an interrupt is heard.
STRETCH = 250
# A quantity has mixed within these limits. Chains that fall short are run twice as long, up to DOUBLINGS times.
LARGEST_R_HAT = 1.05
SMALLEST_EFFECTIVE_SIZE = 100
DOUBLINGS = 3
# Among few hospitals, chains pass only rarely between "two are outliers" and "all differ widely". Sweeps are cheap
# there, so the joint model may double more often, up to this many cells a draw: about half a minute of CPU.
MOST_DOUBLINGS, MOST_CELLS = 6, 100_000


class Population(NamedTuple):
    """What all hospitals share: the changes to the fitted intercepts, and Σ."""

    intercepts: np.ndarray
    covariance: np.ndarray


class Draws(NamedTuple):
    """Arrays whose first two axes are the chain and the draw."""

    log_smrs: np.ndarray
    intercepts: np.ndarray
    precisions: np.ndarray


@dataclass(frozen=True)
class Posterior:
    """The pooled draws, with the draw as first axis."""

    log_smrs: np.ndarray
    """Each hospital's volume-weighted mean of its divisions' log SMRs."""
    intercepts: np.ndarray
    sds: np.ndarray
    correlations: np.ndarray
    diagnostics: pd.DataFrame
    """parameter, r_hat, effective_size and is_mixed."""

    def population(self) -> Population:
        """A central value. Standard deviations have long tails when data are few, hence their median."""
        sds = np.median(self.sds, axis=0)
        return Population(self.intercepts.mean(axis=0), self.correlations.mean(axis=0) * np.outer(sds, sds))


def affordable_doublings(problem: Problem, draws: int) -> int:
    """More than DOUBLINGS for a small problem, unless the draws are too few to show that it has mixed."""
    if draws < SMALLEST_EFFECTIVE_SIZE:
        return DOUBLINGS
    # A division's own updates cost about as much as 50 of its cells.
    cells = len(problem.divisions) * (len(problem.hospitals) + 50)
    return int(np.clip(np.log2(MOST_CELLS / cells), DOUBLINGS, MOST_DOUBLINGS))


def sample(
    problem: Problem,
    draws: int,
    seed: Sequence[int],
    *,
    held: Population | None,
    checks_hospitals: bool,
    doublings: int = DOUBLINGS,
) -> Posterior:
    """Keep `draws` draws from each chain. With `held`, only the hospitals' effects are sampled.

    Mixing is judged on whatever is sampled of the population and, with `checks_hospitals`, on every SMR.
    """
    generators = [np.random.default_rng([*seed, number]) for number in range(CHAINS)]
    chains = [_start(problem, held, rng) for rng in generators]
    divisions, hospitals = problem.effects.shape
    kept = Draws(
        np.empty((CHAINS, draws, hospitals), np.float32),
        np.empty((CHAINS, draws, divisions)),
        np.empty((CHAINS, draws, divisions, divisions)),
    )
    is_held = held is not None

    def run(number: int, first: int, spacing: int) -> None:
        if first == 0:
            advance(problem.cells, chains[number], 0, WARM_UP, WARM_UP, is_held, generators[number])
        stretch = (array[number, first : first + STRETCH] for array in kept)
        collect(problem.cells, chains[number], spacing, is_held, generators[number], *stretch)

    for doubling in range(doublings + 1):
        filled = _thin(kept) if doubling else 0
        for first in progress(range(filled, draws, STRETCH), "Sampling hospital effects"):
            in_threads(partial(run, first=first, spacing=2**doubling), range(CHAINS))
        posterior = _summarize(problem, kept, not is_held, checks_hospitals)
        if posterior.diagnostics["is_mixed"].all():
            break
    return posterior


def _start(problem: Problem, held: Population | None, rng: np.random.Generator) -> Chain:
    """Chains start far enough apart in spread and correlation for R-hat to notice if they stay apart."""
    divisions = len(problem.divisions)
    if held is None:
        sds = np.sqrt(problem.variances + 0.01) * np.exp(rng.uniform(-0.7, 0.7, divisions))
        correlation = np.full((divisions, divisions), rng.uniform(0, 0.8))
        np.fill_diagonal(correlation, 1)
        held = Population(np.zeros(divisions), correlation * np.outer(sds, sds))
    return Chain(
        effects=problem.effects.copy(),
        intercepts=held.intercepts.copy(),
        precision=np.ascontiguousarray(np.linalg.inv(held.covariance)),
        scales=degrees_of_freedom(divisions) * held.covariance,
        slopes=np.zeros(len(problem.cells.centres)),
        excesses=np.zeros(len(problem.hospitals)),
        offsets=np.zeros(problem.effects.shape),
        anchors=problem.effects.copy(),
        pulls=np.empty(problem.effects.shape),
        curvatures=np.empty(problem.effects.shape),
        step_sizes=np.full((divisions + 1, 2), 0.3),
        trial_rates=np.ones(len(problem.hospitals)),
    )


def _thin(kept: Draws) -> int:
    """Move every second draw to the front, and say how many those are."""
    count = kept.log_smrs.shape[1] // 2
    for array in kept:
        array[:, :count] = array[:, -2 * count + 1 :: 2]
    return count


def _summarize(problem: Problem, kept: Draws, checks_population: bool, checks_hospitals: bool) -> Posterior:
    covariances = np.linalg.inv(kept.precisions)
    sds = np.sqrt(np.diagonal(covariances, axis1=2, axis2=3))
    correlations = covariances / (sds[..., :, None] * sds[..., None, :])
    names = problem.divisions
    rows, columns = np.triu_indices(len(names), 1)
    checked: list[tuple[list[str], np.ndarray]] = []
    if checks_population:
        pairs = [f"correlation[{names[row]}, {names[column]}]" for row, column in zip(rows, columns, strict=True)]
        checked.append(([f"intercept[{name}]" for name in names], kept.intercepts))
        checked.append(([f"tau[{name}]" for name in names], sds))
        checked.append((pairs, correlations[..., rows, columns]))
    if checks_hospitals:
        checked.append(([f"smr[{hospital}]" for hospital in problem.hospitals], kept.log_smrs))
    r_hat, size = np.concatenate([np.empty((2, 0)), *(diagnose(draws) for _, draws in checked)], axis=1)
    diagnostics = pd.DataFrame(
        {
            "parameter": pd.array([label for labels, _ in checked for label in labels], dtype="str"),
            "r_hat": r_hat,
            "effective_size": size,
            "is_mixed": (r_hat <= LARGEST_R_HAT) & (size >= SMALLEST_EFFECTIVE_SIZE),
        }
    )
    log_smrs, intercepts, sds, correlations = (
        array.reshape(-1, *array.shape[2:]) for array in (kept.log_smrs, kept.intercepts, sds, correlations)
    )
    return Posterior(log_smrs, intercepts, sds, correlations, diagnostics)
