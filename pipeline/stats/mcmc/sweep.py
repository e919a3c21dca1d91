"""Running a chain: its warm-up, and the draws that are kept."""

import math

import numpy as np

from pipeline.stats.compiled import kernel
from pipeline.stats.mcmc.covariance_step import draw_intercepts, draw_precision
from pipeline.stats.mcmc.curves import look_up
from pipeline.stats.mcmc.division_step import update_division
from pipeline.stats.mcmc.group_step import switch_group
from pipeline.stats.mcmc.hospital_step import move_anchors, update_hospitals
from pipeline.stats.mcmc.outlier_step import update_outliers
from pipeline.stats.mcmc.prior import update_scales
from pipeline.stats.mcmc.slope_step import update_slopes
from pipeline.stats.mcmc.state import Cells, Chain
from pipeline.stats.mcmc.stretch_step import stretch_part

# How strongly successive sweeps' proposals are correlated with the present position. Negative values
# overshoot, which hurries the slow directions; the cautious one gets away from where the quadratic curves
# fit badly.
PERSISTENCE = (-0.5, -0.5, -0.5, 0.7)
# With more, the effects pin a stretch down and it gains little, so ever fewer sweeps try one.
FEW_HOSPITALS = 500
# With more, a few outliers hardly change Σ, so ever fewer sweeps try them as a group.
VERY_FEW_HOSPITALS = 50


@kernel
def advance(
    cells: Cells, chain: Chain, first: int, sweeps: int, warm_up: int, is_held: bool, rng: np.random.Generator
) -> None:
    """Make `sweeps` sweeps, numbered from `first`. Those numbered below `warm_up` tune the proposals.

    With `is_held`, the intercepts, slopes and Σ stay as they are.
    """
    divisions, hospitals = chain.effects.shape
    for sweep in range(first, first + sweeps):
        tuning = 0.0
        if sweep < warm_up:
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
                    base = intercept + chain.offsets[division, hospital]
                    predicted = look_up(table, hospital, base + chain.effects[division, hospital])[1]
                    expected = look_up(table, hospital, base - chain.excesses[hospital])[1]
                    log_smrs[draw, hospital] += cells.weights[division, hospital] * math.log(predicted / expected)
            intercepts[draw, division] = intercept
            for other in range(divisions):
                precisions[draw, division, other] = chain.precision[division, other]
