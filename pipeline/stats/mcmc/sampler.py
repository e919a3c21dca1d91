"""From the division models' frames to draws: four chains on a thread pool, run longer until they mix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from pipeline.progress import progress
from pipeline.stats.compiled import await_compilers, compile_ahead, in_threads, kernel
from pipeline.stats.mcmc.covariance_steps import (
    degrees_of_freedom,
    draw_intercepts,
    draw_precision,
    stretch_part,
    update_scales,
)
from pipeline.stats.mcmc.diagnostics import diagnose
from pipeline.stats.mcmc.effect_steps import move_anchors, update_division, update_hospitals
from pipeline.stats.mcmc.offset_steps import switch_group, update_outliers, update_slopes
from pipeline.stats.mcmc.state import NODES, Cells, Chain, look_up, tabulate
from pipeline.stats.models.division import DivisionFit
from pipeline.stats.variables import factorize, grouped

# Few enough to leave ordinary hospitals' intervals alone. Without any, a lone outlier is pulled back to the rest.
OUTLIER_SHARE = 0.005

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

# How strongly successive sweeps' proposals are correlated with the present position. Negative values
# overshoot, which hurries the slow directions; the cautious one gets away from where the quadratic curves
# fit badly.
PERSISTENCE = (-0.5, -0.5, -0.5, 0.7)
# With more, the effects pin a stretch down and it gains little, so ever fewer sweeps try one.
FEW_HOSPITALS = 500
# With more, a few outliers hardly change Σ, so ever fewer sweeps try them as a group.
VERY_FEW_HOSPITALS = 50


class Problem(NamedTuple):
    """The data, their labels, and the division models' estimates, from which the chains start."""

    cells: Cells
    divisions: list[str]
    hospitals: list[str]
    effects: np.ndarray
    variances: np.ndarray

    def alone(self, division: int) -> "Problem":
        """One division as the source has it: the hospitals with patients in it, fixed slopes, and no outliers."""
        row, present = slice(division, division + 1), np.flatnonzero(self.cells.weights[division])
        cells = Cells(
            self.cells.tables[row].take(present, axis=2),
            self.cells.deaths[row].take(present, axis=1),
            np.ones((1, len(present))),
            loadings=np.empty((0, len(present))),
            centres=np.empty(0),
            first_directions=np.zeros(2, np.int64),
            outlier_share=0.0,
        )
        hospitals = [self.hospitals[hospital] for hospital in present]
        effects = self.effects[row].take(present, axis=1)
        return Problem(cells, self.divisions[row], hospitals, effects, self.variances[row])


def build_problem(divisions: list[str], fit: DivisionFit) -> Problem:
    """The problem over `divisions`, for the hospitals with patients in any of them."""
    models, smrs, risks = fit.models, fit.smrs, fit.risks
    names = pd.Index(divisions, dtype="str")
    division = _positions(risks["division"], names)
    cell_division = _positions(smrs["division"], names)
    smrs, cell_division = smrs[cell_division >= 0], cell_division[cell_division >= 0]
    cell_hospital, hospital_ids = factorize(smrs["hospital_id"])
    hospitals = pd.Index(hospital_ids, dtype="str")
    hospital = _positions(risks["hospital_id"], hospitals)
    log_odds, died = risks["linear_predictor"].to_numpy(dtype=float), risks["died"].to_numpy()
    is_modelled = ~np.isnan(log_odds)

    shape = (len(names), len(hospitals))
    tables = np.empty((len(names), NODES, len(hospitals), 3))
    deaths, volumes, effects = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    for code in range(len(names)):
        rows = np.flatnonzero((division == code) & is_modelled)
        groups = grouped(log_odds[rows], hospital[rows], len(hospitals))
        tables[code], volumes[code] = tabulate(groups), groups.sizes
        deaths[code] = np.bincount(hospital[rows], died[rows], len(hospitals))
    effects[cell_division, cell_hospital] = smrs["effect"]
    variances = pd.Series(models["tau2"].to_numpy(dtype=float), models["division"].astype("str"))
    cells = Cells(
        tables, deaths, volumes / volumes.sum(axis=0), *_directions(fit.slopes, names, hospitals), OUTLIER_SHARE
    )
    return Problem(cells, divisions, hospital_ids, effects, variances.reindex(names, fill_value=0).to_numpy())


def _directions(
    slopes: pd.DataFrame, names: pd.Index, hospitals: pd.Index
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The `loadings`, `centres` and `first_directions` of `Cells`."""
    slopes = slopes[slopes["division"].isin(names) & slopes["hospital_id"].isin(hospitals)]
    division, number = _positions(slopes["division"], names), slopes["direction"].to_numpy(dtype=np.int64)
    counts = np.zeros(len(names), np.int64)
    np.maximum.at(counts, division, number)
    firsts = np.concatenate([[0], np.cumsum(counts)])
    loadings, centres = np.zeros((firsts[-1], len(hospitals))), np.zeros(firsts[-1])
    direction = firsts[division] + number - 1
    loadings[direction, _positions(slopes["hospital_id"], hospitals)] = slopes["shift"]
    centres[direction] = slopes["centre"]
    return loadings, centres, firsts


def _positions(labels: pd.Series, names: pd.Index) -> np.ndarray:
    """Each label's position in `names`, or -1."""
    codes, distinct = factorize(labels)
    return names.get_indexer(distinct)[codes]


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
    await_compilers()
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
        stretch = (array[number, first : first + STRETCH] for array in kept)
        collect(problem.cells, chains[number], WARM_UP * (first == 0), spacing, is_held, generators[number], *stretch)

    for doubling in range(doublings + 1):
        filled = _thin(kept) if doubling else 0
        for first in progress(range(filled, draws, STRETCH), "Sampling hospital effects"):
            in_threads(partial(run, first=first, spacing=2**doubling), range(CHAINS))
        posterior = _summarize(problem, kept, not is_held, checks_hospitals)
        if posterior.diagnostics["is_mixed"].all():
            break
    return posterior


def prepare_sampler() -> None:
    """For the start of a command. After installing, the sampler then compiles while the files are read and fitted."""
    compile_ahead(collect, _sample_one_patient)


def _sample_one_patient() -> None:
    table, one = tabulate(grouped(np.zeros(1), np.zeros(1, int), 1)), np.ones((1, 1))
    cells = Cells(table[None], one, one, np.empty((0, 1)), np.empty(0), np.zeros(2, np.int64), 0.0)
    problem = Problem(cells, ["all"], ["one"], one, np.ones(1))
    sample(problem, 20, [0], held=None, checks_hospitals=False, doublings=0)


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


@numba.njit(inline="always")
def _advance(cells: Cells, chain: Chain, sweeps: int, is_tuning: bool, is_held: bool, rng: np.random.Generator) -> None:
    """With `is_held`, the intercepts, slopes and Σ stay as they are."""
    divisions, hospitals = chain.effects.shape
    for sweep in range(sweeps):
        tuning = 0.0
        if is_tuning:
            tuning = 2.0 / math.sqrt(sweep + 4.0)
            move_anchors(cells, chain, 3.0 * sweep / (sweep + 3.0) ** 2)
        persistence = PERSISTENCE[rng.integers(0, len(PERSISTENCE))]
        update_hospitals(cells, chain, persistence, rng)
        if cells.outlier_share > 0:
            update_outliers(cells, chain, tuning, rng)
        if is_held:
            continue
        update_scales(chain, rng)
        for division in range(divisions):
            update_division(cells, chain, division, persistence, tuning, rng)
            if cells.first_directions[division] < cells.first_directions[division + 1]:
                update_slopes(cells, chain, division, persistence, rng)
        update_scales(chain, rng)
        if divisions > 1 and rng.random() * hospitals < FEW_HOSPITALS:
            stretch_part(cells, chain, tuning, rng)
        if cells.outlier_share > 0 and rng.random() * hospitals < VERY_FEW_HOSPITALS:
            switch_group(cells, chain, rng)
        draw_precision(chain, rng)
        draw_intercepts(chain, rng)


@kernel
def collect(
    cells: Cells,
    chain: Chain,
    warm_up: int,
    spacing: int,
    is_held: bool,
    rng: np.random.Generator,
    log_smrs: np.ndarray,
    intercepts: np.ndarray,
    precisions: np.ndarray,
) -> None:
    """Fill the three arrays, whose first axis is the draw, from every `spacing`-th sweep after those of `warm_up`.

    It is the sampler's one entry, and calls the sweep in one place, since each would compile all the updates again.
    """
    divisions, hospitals = chain.effects.shape
    for draw in range(-1, len(log_smrs)):
        _advance(cells, chain, warm_up if draw < 0 else spacing, draw < 0, is_held, rng)
        if draw < 0:
            continue
        for hospital in range(hospitals):
            log_smrs[draw, hospital] = 0.0
        for division in range(divisions):
            table, intercept = cells.tables[division], chain.intercepts[division]
            for hospital in range(hospitals):
                if cells.weights[division, hospital] > 0:
                    base = intercept + chain.offsets[division, hospital]
                    predicted = look_up(table, hospital, base + chain.effects[division, hospital])[1]
                    expected = look_up(table, hospital, base - chain.excesses[hospital])[1]
                    log_smrs[draw, hospital] += cells.weights[division, hospital] * math.log(predicted / expected)
            intercepts[draw, division] = intercept
            for other in range(divisions):
                precisions[draw, division, other] = chain.precision[division, other]
