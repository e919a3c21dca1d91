"""Hospitals whose claims are unlike the others'."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import bdtr

from pipeline.engine.step import Finding
from pipeline.notes import Note, Other
from pipeline.quality.findings import CHANCE
from pipeline.quality.series import spans
from pipeline.stats.support.judging import sentences
from pipeline.wording import listed

_SHORT_MONTHS = 0.25
_LEAST_HOSPITALS = 3


def gap_findings(gaps: pd.DataFrame, accepted: Sequence[str]) -> Iterator[Finding]:
    """`gaps` is the table hospital_gaps."""
    for check, is_serious, hospitals, message in sentences(gaps, accepted):
        yield Finding(check, "warning" if is_serious else "note", message, count=hospitals)


def short_months(counts: pd.DataFrame) -> Iterator[Finding]:
    """`counts` has the `claims` of each `hospital_id` and `month`."""
    missing = missing_in_months(counts.pivot_table("claims", "hospital_id", "month", "sum", fill_value=0))
    if names := sorted(missing.index[missing > 0]):
        message = Note(
            "At {} ({}) there are few or no claims in some months. Unless it opened, closed or changed its "
            "identifier, claims are missing.",
            Other(len(names), "hospital"),
            listed(names),
        )
        yield Finding("hospital_volume", "warning", message, count=len(names), share=len(names) / len(missing))


def missing_in_months(table: pd.DataFrame, among: pd.DataFrame | None = None) -> pd.Series:
    """How many each hospital lacks in its shortest run of months, for each one that it has.

    `table` has a row per hospital and a column per month. It is held against the way in which all hospitals' counts
    are spread over the months, or against the hospital's own stays `among` which they arose.
    """
    counts, missing = table.to_numpy(np.int64), np.zeros(len(table))
    if not counts.any() or (among is None and len(table) < _LEAST_HOSPITALS):
        return pd.Series(missing, table.index)
    totals = counts.sum(axis=1)
    weights = np.tile(counts.sum(axis=0), (len(table), 1)) if among is None else among.to_numpy()
    # Thousands of hospitals are tested, and a patient's claims come in clusters, which deaths do not.
    least = np.full(len(table), CHANCE**2 if among is None else CHANCE / 10)
    for span in spans(counts.shape[1]):
        inside, weight = counts[:, span].sum(axis=1), weights[:, span].sum(axis=1) / weights.sum(axis=1)
        low = np.flatnonzero(inside * (1 - weight) < _SHORT_MONTHS * (totals - inside) * weight)
        chance = bdtr(inside[low], totals[low], weight[low])
        short = low[chance < least[low]]
        least[low] = np.minimum(least[low], chance)
        missing[short] = (totals - inside)[short] / (1 - weight[short]) / totals[short] - 1
    return pd.Series(missing, table.index)
