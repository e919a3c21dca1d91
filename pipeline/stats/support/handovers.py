"""Hospitals whose stays stop as another's start, as when one is given a new identifier."""

from collections.abc import Iterable
from datetime import date, timedelta

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import xlogy

from pipeline.stats.support.judging import GAP_TYPES

CHECK = "hospital_identity"
NEAR = timedelta(weeks=9)
"""How far apart the one's end and the other's start may seem, where stays are few or bills are late."""
# A hospital is silent while it has under this share of its usual stays, and chance would do so under once in 100,000.
_SILENT, _LEAST_LOG_RATIO = 0.05, 11.5
_LIKE_VOLUME = 2


class Handover(BaseModel):
    old: str
    new: str
    day: date
    """About when."""
    has_like_volume: bool
    shares_patients: bool = False
    shares_place: bool = False

    @property
    def evidence(self) -> str:
        """Why the two seem to be one hospital; empty if they do not."""
        if self.shares_patients:
            return "they share patients"
        return "they have the same place and a like volume" * (self.shares_place and self.has_like_volume)


def handovers(weekly: pd.DataFrame, start: date) -> list[Handover]:
    """`weekly` has hospital_id, week (0 begins on `start`) and stays."""
    table = weekly.pivot_table("stays", "hospital_id", "week", "sum", fill_value=0)
    if min(table.shape) < 2:
        return []
    counts, weeks = table.to_numpy(float), table.columns.to_numpy()
    stops, starts = _falls_silent(counts), _falls_silent(counts[:, ::-1])
    found = []
    for old, (end, old_size) in stops.items():
        for new, (beginning, new_size) in starts.items():
            last, first = (start + timedelta(weeks=int(week)) for week in (weeks[end], weeks[::-1][beginning] + 1))
            if old != new and abs(first - last) <= NEAR:
                is_like = bool(1 / _LIKE_VOLUME <= old_size / new_size <= _LIKE_VOLUME)
                found.append(Handover(old=table.index[old], new=table.index[new], day=first, has_like_volume=is_like))
    return found


def _falls_silent(counts: np.ndarray) -> dict[int, tuple[int, float]]:
    """For each such row: its first silent column, and its share of all stays until then."""
    everyone = counts.sum(axis=0).cumsum()
    share, totals = everyone[:-1] / everyone[-1], counts.sum(axis=1, keepdims=True)
    before = counts.cumsum(axis=1)[:, :-1]
    after = totals - before
    ratios = xlogy(before, before / (totals * share)) + xlogy(after, after / (totals * (1 - share)))
    ratios *= after / (1 - share) <= _SILENT * before / share
    best = ratios.argmax(axis=1)
    silent = np.flatnonzero(ratios.max(axis=1) > _LEAST_LOG_RATIO)
    return {int(row): (best[row] + 1, before[row, best[row]] / everyone[best[row]]) for row in silent}


def with_undecided(gaps: pd.DataFrame, undecided: Iterable[Handover], counts: pd.DataFrame) -> pd.DataFrame:
    """The table hospital_gaps, withholding both of each pair. `counts` has volume and observed by hospital."""
    cautions: dict[str, str] = {}
    for one in undecided:
        caution = (
            f"The stays of {one.old} stop about {one.day:%B %Y}, as those of {one.new} start, and {one.evidence}. "
            f"If they are one hospital, give {one.old} the reported_as {one.new} in hospitals.csv. If they are two, "
            "give there the day on which the one closed, in `to`, or the other opened, in `from`."
        )
        cautions = dict.fromkeys((one.old, one.new), caution) | cautions
    rows = counts.loc[counts.index.intersection([*cautions])].rename_axis("hospital_id").reset_index()
    if rows.empty:
        return gaps
    # No bound is known on how far the other's stays would move it.
    rows = rows.assign(check=CHECK, shift=np.inf, is_withheld=True, caution=rows["hospital_id"].map(cautions))
    # The months that each lacks are the other's.
    kept = gaps[~(gaps["hospital_id"].isin(cautions) & (gaps["check"] == "hospital_volume"))]
    table = pd.concat([kept, rows[[*GAP_TYPES]]]).astype(GAP_TYPES)
    return table.sort_values(["hospital_id", "check"], ignore_index=True)
