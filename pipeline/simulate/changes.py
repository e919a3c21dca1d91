"""A change in one hospital's odds of death from a given day on, for monitoring to find."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.simulate import days
from pipeline.simulate.model import Hospitals
from pipeline.wording import listed, span_words

LARGEST = "largest"


@dataclass(frozen=True)
class Change:
    hospital_id: str
    """Or `largest`."""
    date: date
    """It holds for admissions from this day on."""
    odds_ratio: float = 2.0


def true_changes(changes: Sequence[Change], hospitals: Hospitals, span: days.Span) -> pd.DataFrame:
    """The truth: hospital_id, date and odds_ratio."""
    names, rows = hospitals.directory["hospital_id"], []
    first, last = date(span.first_year - 1, 7, 1), date(span.last_year, 6, 30)
    for change in changes:
        name = names[hospitals.shares.argmax()] if change.hospital_id == LARGEST else change.hospital_id
        if name not in names.to_numpy():
            raise InputError(f"change: there is no hospital {name}. Give {LARGEST}, or one of {listed(names)}.")
        if not first <= change.date <= last:
            raise InputError(f"change: {change.date} is not simulated. Give a day from {span_words(first, last)}.")
        if not 0 < change.odds_ratio < math.inf:
            raise InputError(f"change: the odds ratio cannot be {change.odds_ratio}. Give a number above 0.")
        rows.append((name, change.date, float(change.odds_ratio)))
    return pd.DataFrame(rows, columns=["hospital_id", "date", "odds_ratio"])


def added_log_odds(truth: pd.DataFrame, hospitals: Hospitals, stays: pd.DataFrame) -> np.ndarray:
    added, places = np.zeros(len(stays)), pd.Index(hospitals.directory["hospital_id"])
    for name, day, odds_ratio in truth.itertuples(index=False):
        is_changed = (stays["hospital"] == places.get_loc(name)) & (
            stays["admission"] >= days.day(*day.timetuple()[:3])
        )
        added[is_changed] += np.log(odds_ratio)
    return added
