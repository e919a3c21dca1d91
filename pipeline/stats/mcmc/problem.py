"""From the division models' frames to the sampler's arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.stats.division import DivisionFit
from pipeline.stats.groups import grouped, sorted_codes
from pipeline.stats.mcmc.curves import NODES, tabulate
from pipeline.stats.mcmc.state import Cells

# Few enough to leave ordinary hospitals' intervals alone. Without any, a lone outlier is pulled back to the rest.
OUTLIER_SHARE = 0.005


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
    cell_hospital, hospitals = sorted_codes(smrs["hospital_id"])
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
    return Problem(cells, divisions, list(hospitals), effects, variances.reindex(names, fill_value=0).to_numpy())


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
    codes, distinct = sorted_codes(labels)
    return names.get_indexer(distinct)[codes]
