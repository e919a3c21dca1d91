"""One indicator's cells as rates: by county, state and overall, whole and by age, sex and race."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.area.models import RiskModel
from pipeline.stats.areas import Sums, area_rates, signal_variance

_AGE_BANDS = ["0-4", "5-9", "10-14", "15-17", *["18-39"] * 4, *["40-64"] * 5, *["65-74"] * 2, *["75+"] * 3]
STRATA = {
    "sex": ["male", "female"],
    "age": _AGE_BANDS,
    "race": ["white", "black", "hispanic", "asian_pacific_islander", "american_indian", "other"],
}
"""The stratum of each place along the cells' axes."""


def tabulate(
    counties: np.ndarray, cases: np.ndarray, at_risk: np.ndarray, model: RiskModel, level: float
) -> tuple[pd.DataFrame, pd.DataFrame, RiskModel]:
    """The rates of whole areas, those of strata, and the model with its signal variance.

    The counts are by county, sex, age group and race, and the counties are in order.
    """
    risks = model.risks[..., None]
    cells = np.stack([cases, at_risk, at_risk * risks, at_risk * risks * (1 - risks)])
    areas, sums = _by_area(counties, cells.sum(axis=(2, 3, 4)))
    signal = model.signal_variance
    if signal is None:
        own = area_rates(Sums(*sums[:, : len(counties)]), model.reference_rate, np.nan, level)
        signal = signal_variance(own["adjusted_rate"], own["std_error"])
    whole = pd.DataFrame(areas | area_rates(Sums(*sums), model.reference_rate, signal, level))
    return whole, _strata(counties, cells, level), replace(model, signal_variance=signal)


def _by_area(counties: np.ndarray, sums: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Adds the states and the total to sums by county. They leave out a county that the model has no risk for."""
    has_risk = np.isfinite(Sums(*sums).expected)
    counted = np.where(has_risk | ~has_risk.any(), sums, 0)
    states, starts = np.unique([county[:-3] for county in counties], return_index=True)
    levels = ["county"] * len(counties) + ["state"] * len(states) + ["overall"]
    areas = {"level": np.array(levels), "area": np.array([*counties, *states, "all"])}
    return areas, np.hstack([sums, np.add.reduceat(counted, starts, axis=1), counted.sum(axis=1, keepdims=True)])


def _strata(counties: np.ndarray, cells: np.ndarray, level: float) -> pd.DataFrame:
    parts = []
    for axis, (by, labels) in enumerate(STRATA.items(), start=2):
        along = cells.sum(axis=tuple({2, 3, 4} - {axis}))
        for label in dict.fromkeys(labels):
            areas, sums = _by_area(counties, along[..., np.equal(labels, label)].sum(axis=2))
            rates = area_rates(Sums(*sums), 1, np.nan, level)
            ratio, margin = rates["unclipped_rate"], rates["margin"]
            rates |= {"oe_ratio": ratio, "lower": np.maximum(ratio - margin, 0), "upper": ratio + margin}
            parts.append(
                areas | rates | {"stratified_by": np.full(len(ratio), by), "stratum": np.full(len(ratio), label)}
            )
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({name: values[columns["population"] > 0] for name, values in columns.items()})
