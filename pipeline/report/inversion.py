"""Trying to work small counts of deaths back from rounded rates, as a reader of the report could.

A hospital's effect is its variance between hospitals times its deaths less its predicted deaths. So a rate
gives the deaths to anyone who knows how many were expected. Case mix usually hides that number, but not if
the covariates are weak or deaths very rare.
"""

import numpy as np
import pandas as pd
from scipy.special import logit

from pipeline.report.suppression import is_small

_TOLERATED_HITS = 0.4
"""A reader's guess must be wrong more often than right, with a margin for a better guesser."""
_FEWEST_TRIALS = 5


def is_invertible(clues: pd.DataFrame, limit: int) -> bool:
    """`clues` has the true `observed`, and what a reader has: `volume`, `smr`, `variance` and `average_risk`."""
    clues = clues[clues["variance"] > 0]
    if not limit or clues.empty:
        return False
    events = np.minimum(clues["observed"], clues["volume"] - clues["observed"])
    events = events[events > 0]
    tried = clues.loc[events.nsmallest(max(is_small(events, limit).sum(), _FEWEST_TRIALS)).index]
    if len(tried) < _FEWEST_TRIALS:  # Too few to show that it fails.
        return True
    risk = (tried["average_risk"] * tried["smr"]).clip(1e-9, 1 - 1e-9)
    guess = tried["volume"] * risk + (logit(risk) - logit(tried["average_risk"])) / tried["variance"]
    return bool((guess.round() == tried["observed"]).mean() > _TOLERATED_HITS)
