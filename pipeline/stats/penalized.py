"""The model that a division's deaths can support: the one asked for, one with penalized terms, or none.

An event is a death, or a survivor where those are fewer. The penalty is a normal prior on the slopes. It is centred on
the other divisions' slopes, because shrinking toward zero would adjust too little for a hospital's sicker patients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pipeline.stats import columns
from pipeline.stats.design import Design, Term, build_design
from pipeline.stats.matrix import Penalty
from pipeline.stats.model import Model, fit_model, fit_patients
from pipeline.stats.solver import START_TOLERANCE

Others = Callable[[], pd.DataFrame]
"""Gives the other divisions' stays, indexed by division. It is called only if they are needed."""

EVENTS_PER_TERM = 10
# Counted over all divisions.
EVENTS_PER_PENALIZED_TERM = 3
# Prior standard deviations of a log odds ratio, for a flag or for two standard deviations of a number: where nothing is
# known of it, and around the other divisions' value.
UNKNOWN_SD, BORROWED_SD = 1.0, 0.2
# That of a factor on all borrowed slopes together, since risk factors count for more in some divisions.
FACTOR_SD = 0.3
# Of an exponential prior on τ². CMS's published values are 0.06 to 0.26.
TAU2_RATE = 2.0

TOO_FEW = "there are too few deaths or survivors for the model's terms"


def supported_model(
    frame: pd.DataFrame,
    *,
    outcome: str,
    hospital: str,
    covariates: Sequence[str],
    method: str,
    reference_levels: Mapping[str, str] | None = None,
    others: Others = pd.DataFrame,
    events_per_term: int = EVENTS_PER_TERM,
) -> Model:
    """Both models, without a penalty if there are `events_per_term` events for each coefficient."""
    roles = {"outcome": outcome, "hospital": hospital}
    design = build_design(frame, **roles, covariates=covariates, reference_levels=reference_levels)
    events, terms = design.matrix.events, len(design.estimated)
    if not events or events >= events_per_term * terms:
        return fit_model(design, method)
    if events < events_per_term:
        return replace(fit_patients(design) if terms == 1 else Model(design, None, None), failure=TOO_FEW)
    stays = others()
    deaths = np.count_nonzero(columns.outcomes(stays[outcome])) if len(stays) else 0
    if events + min(deaths, len(stays) - deaths) < EVENTS_PER_PENALIZED_TERM * terms:
        return Model(design, None, None, TOO_FEW)
    return fit_model(_with_penalty(design, _pooled_model(design, stays, outcome, hospital)), method)


def all_but(frames: Mapping[str, pd.DataFrame], division: str) -> Others:
    others = {name: frames[name] for name in sorted(frames) if name != division}
    return partial(pd.concat, others) if others else pd.DataFrame


def _pooled_model(design: Design, others: pd.DataFrame, outcome: str, hospital: str) -> Model | None:
    """One set of slopes for the other divisions, each with its own intercept."""
    if others.empty:
        return None
    levels: dict[str, set[str | None]] = {}
    for term in design.terms[1:]:
        levels.setdefault(term.covariate, set()).add(term.level)
    stays = others[[outcome, hospital, *levels]]
    # A covariate with other levels there, such as the principal diagnosis, is another covariate.
    shared = [name for name, own in levels.items() if own == {None} or own == set(columns.factorize(stays[name])[1])]
    stratum = " ".join(map(str, stays))  # Unlike any column's name.
    stays[stratum] = pd.Categorical(others.index.get_level_values(0))
    references = {term.covariate: term.level for term in design.terms if term.role == "reference" and term.level}
    pooled = build_design(
        stays, outcome=outcome, hospital=hospital, covariates=[stratum, *shared], reference_levels=references
    )
    return fit_model(_with_penalty(pooled, None), "rspl", START_TOLERANCE)


def _with_penalty(design: Design, pooled: Model | None) -> Design:
    slopes = design.estimated[1:]
    mean, covariance = np.zeros(len(slopes)), UNKNOWN_SD**2 * _unit_covariance(slopes)
    if pooled is not None:
        names, estimates, errors = pooled.estimates(pooled.hierarchical or pooled.patient)
        own = [at for at, term in enumerate(slopes) if term.name in names]
        theirs = [names.index(slopes[at].name) for at in own]
        scales = np.array([slopes[at].scale for at in own])
        mean[own] = estimates[theirs] * scales
        covariance[own] = covariance[:, own] = 0
        covariance[np.ix_(own, own)] = (
            errors[np.ix_(theirs, theirs)] * np.outer(scales, scales)
            + BORROWED_SD**2 * _unit_covariance([slopes[at] for at in own])
            + FACTOR_SD**2 * np.outer(mean[own], mean[own])
        )
    penalty = Penalty(np.pad(mean, (1, 0)), np.pad(np.linalg.inv(covariance), (1, 0)), TAU2_RATE)
    return replace(design, matrix=replace(design.matrix, penalty=penalty))


def _unit_covariance(slopes: Sequence[Term]) -> np.ndarray:
    """Any two levels of a covariate differ as a flag's do, so that the choice of a reference changes nothing."""
    covariates = np.array([term.covariate for term in slopes])
    spreads = np.array([1.0 if (term.center, term.scale) == (0, 1) else 0.5 for term in slopes])
    return (np.eye(len(slopes)) + (covariates[:, None] == covariates)) / 2 * np.outer(spreads, spreads)
