"""New rows of which a fitted model says nothing, so that their risk would be a guess."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pipeline.stats import variables
from pipeline.stats.models.design import Design, Term
from pipeline.stats.models.saved import log_odds_of

_ALIAS_TOLERANCE = 0.01
"""In standard deviations of the term."""


def unseen_levels(design: Design, rows: pd.DataFrame) -> Iterator[tuple[str, np.ndarray]]:
    """By covariate, the rows with a level that was not fitted."""
    known: dict[str, list[str]] = {}
    for term in design.terms:
        if term.level is not None:
            known.setdefault(term.covariate, []).append(term.level)
    for name, levels in known.items():
        codes, labels = variables.factorize(rows[name])
        yield name, ~pd.Index(labels).isin(levels)[codes]


def needing_dropped_terms(design: Design, rows: pd.DataFrame) -> Iterator[tuple[Term, np.ndarray]]:
    """By term that was dropped as constant or collinear, the rows in which it is not so."""
    aliases = iter(design.aliases)
    for term in design.terms:
        if term.role == "collinear":
            mix = np.append(-design.unscaling() @ next(aliases), 1 / term.scale)
            mix[0] -= term.center / term.scale
            yield term, np.abs(log_odds_of(rows, [*design.estimated, term], mix)) > _ALIAS_TOLERANCE
        elif term.role == "constant" and term.level is None and len(rows):
            yield term, ~np.isclose(variables.numbers(rows[term.covariate]), term.center, rtol=1e-6, atol=0)
