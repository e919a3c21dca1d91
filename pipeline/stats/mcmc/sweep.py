"""Running a chain: its warm-up, and the draws that are kept."""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.covariance_step import draw_intercepts, draw_precision
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.division_step import update_division
from pipeline.stats.mcmc.hospital_step import move_anchors, update_hospitals
from pipeline.stats.mcmc.prior import update_scales
from pipeline.stats.mcmc.state import Cells, Chain
from pipeline.stats.mcmc.stretch_step import stretch_part

# How strongly successive sweeps' proposals are correlated with the present position. Negative values
# overshoot, which hurries the slow directions; the cautious one gets away from where the quadratic curves
# fit badly.
PERSISTENCE = (-0.5, -0.5, -0.5, 0.7)
# With more, the effects pin a stretch down and it gains little, so ever fewer sweeps try one.
FEW_HOSPITALS = 500


@kernel
def advance(
    cells: Cells, chain: Chain, first: int, sweeps: int, warm_up: int, is_held: bool, rng: np.random.Generator
) -> None:
    """Make `sweeps` sweeps, numbered from `first`. Those numbered below `warm_up` tune the proposals.

    With `is_held`, the intercepts and Σ stay as they are.
    """
    divisions, hospitals = chain.effects.shape
    for sweep in range(first, first + sweeps):
        tuning = 0.0
        if sweep < warm_up:
            tuning = 2.0 / math.sqrt(sweep + 4.0)
            move_anchors(cells, chain, 3.0 * sweep / (sweep + 3.0) ** 2)
        persistence = PERSISTENCE[rng.integers(0, len(PERSISTENCE))]
        update_hospitals(cells, chain, persistence, rng)
        if is_held:
            continue
        update_scales(chain, rng)
        for division in range(divisions):
            update_division(cells, chain, division, persistence, tuning, rng)
        update_scales(chain, rng)
        if divisions > 1 and rng.random() * hospitals < FEW_HOSPITALS:
            stretch_part(cells, chain, tuning, rng)
        draw_precision(chain, rng)
        draw_intercepts(chain, rng)


@kernel
def collect(
    cells: Cells,
    chain: Chain,
    spacing: int,
    is_held: bool,
    rng: np.random.Generator,
    log_smrs: np.ndarray,
    intercepts: np.ndarray,
    precisions: np.ndarray,
) -> None:
    """Fill the three arrays, whose first axis is the draw, from every `spacing`-th sweep."""
    divisions, hospitals = chain.effects.shape
    for draw in range(len(log_smrs)):
        advance(cells, chain, np.int64(0), spacing, np.int64(0), is_held, rng)
        for hospital in range(hospitals):
            log_smrs[draw, hospital] = 0.0
        for division in range(divisions):
            table, intercept = cells.tables[division], chain.intercepts[division]
            for hospital in range(hospitals):
                if cells.weights[division, hospital] > 0:
                    predicted = look_up(table, hospital, intercept + chain.effects[division, hospital])[1]
                    expected = look_up(table, hospital, intercept)[1]
                    log_smrs[draw, hospital] += cells.weights[division, hospital] * math.log(predicted / expected)
            intercepts[draw, division] = intercept
            for other in range(divisions):
                precisions[draw, division, other] = chain.precision[division, other]
