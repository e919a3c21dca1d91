"""Hospitals whose claims are unlike the others'."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from pipeline.notes import Note, Other
from pipeline.quality.findings import CHANCE
from pipeline.quality.series import spans
from pipeline.warehouse.step import Finding
from pipeline.wording import listed

_SHORT_MONTHS = 0.25
_TIMES = 2
_LEAST_HOSPITALS = 3


def short_months(counts: pd.DataFrame) -> Iterator[Finding]:
    """`counts` has the `claims` of each `hospital_id` and `month`."""
    if counts["hospital_id"].nunique() >= _LEAST_HOSPITALS:
        yield from _named(
            "hospital_volume",
            _has_short_months(counts.pivot_table("claims", "hospital_id", "month", "sum", fill_value=0)),
            "few or no claims in some months. Unless it opened, closed or changed its identifier, claims are missing",
        )


def unusual_coding(counts: pd.DataFrame) -> Iterator[Finding]:
    """`counts` has each `hospital_id`'s `claims`, those with `poa`, and their `comorbidities`."""
    totals = counts.groupby("hospital_id")[["claims", "poa", "comorbidities"]].sum()
    if len(totals) < _LEAST_HOSPITALS:
        return
    claims = totals["claims"]
    poa, depth = totals["poa"] / claims, totals["comorbidities"] / claims
    yield from _named(
        "hospital_poa",
        (poa < poa.median() / _TIMES) & (bdtr(totals["poa"], claims, min(poa.median(), 0.9)) < CHANCE),
        "under half the usual share of present-on-admission flags, so patients there look healthier than they are",
    )
    # Comorbidities cluster in patients, so their count varies about twice as much as a Poisson count.
    deviations = (depth - depth.median()).abs() * np.sqrt(claims / (2 * depth.median() or np.inf))
    yield from _named(
        "hospital_coding",
        ~depth.between(depth.median() / _TIMES, depth.median() * _TIMES) & (deviations > -ndtri(CHANCE)),
        "under half or over twice the usual number of comorbidities on a claim, which moves expected deaths",
    )


def _named(check: str, is_unusual: pd.Series, words: str) -> Iterator[Finding]:
    if names := sorted(is_unusual.index[is_unusual]):
        message = Note("At {} ({}) there are {}.", Other(len(names), "hospital"), listed(names), words)
        yield Finding(check, "warning", message, count=len(names), share=len(names) / len(is_unusual))


def _has_short_months(table: pd.DataFrame) -> pd.Series:
    """Beside the way in which all hospitals' claims are spread over the months."""
    counts = table.to_numpy(np.int64)
    totals, weights = counts.sum(axis=1), counts.sum(axis=0) / counts.sum()
    is_short = np.zeros(len(table), bool)
    for span in spans(len(weights)):
        inside, weight = counts[:, span].sum(axis=1), min(weights[span].sum(), 1)
        is_low = inside * (1 - weight) < _SHORT_MONTHS * (totals - inside) * weight
        # Thousands of hospitals are tested, and a patient's claims come in clusters.
        is_short[is_low] |= bdtr(inside[is_low], totals[is_low], weight) < CHANCE**2
    return pd.Series(is_short, table.index)
