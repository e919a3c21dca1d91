"""Hospitals whose claims are unlike the others'."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import bdtr, ndtri

from pipeline.quality.findings import CHANCE
from pipeline.quality.series import spans
from pipeline.warehouse.step import Finding
from pipeline.wording import counted, listed

_SHORT_MONTHS = 0.25
_TIMES = 2
_LEAST_HOSPITALS = 3


def unusual_hospitals(counts: pd.DataFrame) -> Iterator[Finding]:
    """`counts` has a row per `hospital_id` and `month`, with its `claims`, those with `poa`, and `comorbidities`."""
    totals = counts.drop(columns="month").groupby("hospital_id").sum()
    if len(totals) < _LEAST_HOSPITALS:
        return
    claims = totals["claims"]
    poa, depth = totals["poa"] / claims, totals["comorbidities"] / claims
    # Comorbidities cluster in patients, so their count varies about twice as much as a Poisson count.
    deviations = (depth - depth.median()).abs() * np.sqrt(claims / (2 * depth.median() or np.inf))
    found = {
        "hospital_volume": (
            _has_short_months(counts.pivot_table("claims", "hospital_id", "month", "sum", fill_value=0)),
            "few or no claims in some months. Unless it opened, closed or changed its identifier, claims are missing",
        ),
        "hospital_poa": (
            (poa < poa.median() / _TIMES) & (bdtr(totals["poa"], claims, min(poa.median(), 0.9)) < CHANCE),
            "under half the usual share of present-on-admission flags, so patients there look healthier than they are",
        ),
        "hospital_coding": (
            ~depth.between(depth.median() / _TIMES, depth.median() * _TIMES) & (deviations > -ndtri(CHANCE)),
            "under half or over twice the usual number of comorbidities on a claim, which moves expected deaths",
        ),
    }
    for check, (is_unusual, words) in found.items():
        if names := sorted(is_unusual.index[is_unusual]):
            message = f"At {counted(len(names), 'hospital')} ({listed(names)}) there are {words}."
            yield Finding(check, "warning", message, count=len(names), share=len(names) / len(totals))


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
