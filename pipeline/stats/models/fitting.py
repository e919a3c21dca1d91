"""Both models of one division, as its deaths can support them: as asked for, with penalized terms, or not at all.

An event is a death, or a survivor where those are fewer. The penalty is a normal prior on the slopes. It is centred on
the other divisions' slopes, because shrinking toward zero would adjust too little for a hospital's sicker patients.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.stats import variables
from pipeline.stats.models.design import Design, Term, build_design
from pipeline.stats.models.matrix import Penalty
from pipeline.stats.models.solver import (
    START_TOLERANCE,
    NotEstimableError,
    Solution,
    solve_hierarchical,
    solve_logistic,
)
from pipeline.wording import listed

MIN_EVENTS_PER_TERM = 5
OVERFITTED = "per term: likely overfitted."
"""Ends the note of such a model, in saved models of every release."""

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

_VAGUE = 1e3
"""A variance that only the ridge holds finite is larger."""

TOO_FEW = "there are too few deaths or survivors for the model's terms"


@dataclass(frozen=True)
class Model:
    """Either solution is None where it could not be estimated."""

    design: Design
    patient: Solution | None
    hierarchical: Solution | None
    failure: str = ""

    @property
    def tau2(self) -> float:
        return self.hierarchical.tau2 if self.hierarchical else 0.0

    @property
    def status(self) -> str:
        if self.hierarchical is None:
            return "not_estimable"
        return "converged" if self.tau2 else "no_hospital_variance"

    def risks(self) -> np.ndarray:
        """Without hospital effects, in the matrix's order. Without a model, everyone's is the observed rate."""
        matrix = self.design.matrix
        if self.patient:
            return expit(matrix.log_odds(self.patient.beta))
        return np.full(len(matrix.died), matrix.rate)

    def separated_terms(self) -> list[str]:
        """Terms that only the ridge holds finite: far less certain than their spread explains."""
        if self.patient is None:
            return []
        variances = self.patient.covariance.diagonal()
        is_separated = (variances > _VAGUE) & (variances > _VAGUE * np.linalg.inv(self.design.gram).diagonal())
        return [term.name for term, flag in zip(self.design.estimated, is_separated, strict=True) if flag]

    def note(self) -> str:
        """What a reader of the estimates should know; empty if nothing."""
        if self.patient is None:
            return f"Not estimable: {self.failure}. Each patient's risk is the observed rate."
        notes = [f"Not estimable: {self.failure}."] if self.failure else []
        if self.status == "no_hospital_variance":
            notes.append(
                "Taken together, hospitals differ no more than chance allows, so every SMR of this model is 1."
            )
        terms = self.design.terms
        if constant := [term.covariate for term in terms if term.role == "constant"]:
            notes.append(f"Dropped as constant: {listed(constant)}.")
        if collinear := [term.name for term in terms if term.role == "collinear"]:
            notes.append(f"Dropped as collinear: {listed(collinear)}.")
        if separated := self.separated_terms():
            notes.append(
                f"Separation, so no finite estimate for: {listed(separated)}. "
                "The stays they predict perfectly have a risk next to 0 or 1."
            )
        matrix = self.design.matrix
        kind = "deaths" if matrix.events == matrix.deaths.sum() else "survivors"
        if matrix.penalty:
            notes.append(f"With few {kind} for its terms, the slopes and the variance between hospitals are penalized.")
        elif matrix.events < MIN_EVENTS_PER_TERM * (len(self.patient.beta) - 1):
            notes.append(f"Fewer than {MIN_EVENTS_PER_TERM} {kind} {OVERFITTED}")
        return " ".join(notes)

    def estimates(self, solution: Solution | None) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Term names, coefficients and their covariance, in the covariates' own units."""
        if solution is None:
            return [], np.empty(0), np.empty((0, 0))
        transform = self.design.unscaling()
        names = [term.name for term in self.design.estimated]
        return names, transform @ solution.beta, transform @ solution.covariance @ transform.T


def fit_patients(design: Design, tolerance: float = 0) -> Model:
    """The model without hospital effects alone."""
    try:
        return Model(design, solve_logistic(design.matrix, design.gram, tolerance), None)
    except NotEstimableError as error:
        return Model(design, None, None, str(error))


def fit_model(design: Design, method: str, patient_tolerance: float = 0) -> Model:
    """Never raises for what the data hold: a model that cannot be fitted says why.

    With a `patient_tolerance` the first model is only a start, unless it has to stand in or to show separation.
    """
    model = fit_patients(design, patient_tolerance)
    if model.patient is None:
        return model
    try:
        model = replace(model, hierarchical=solve_hierarchical(design.matrix, method, model.patient.beta))
    except NotEstimableError as error:
        model = replace(model, failure=str(error))
    if patient_tolerance and (not model.hierarchical or model.hierarchical.covariance.diagonal().max() > _VAGUE):
        return fit_model(design, method)
    return model


def coefficient_table(names: Sequence[str], estimates: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    errors = np.sqrt(covariance.diagonal())
    return pd.DataFrame({"term": pd.array(names, dtype="str"), "estimate": estimates, "std_error": errors})


def supported_model(design: Design, method: str, others: Others, events_per_term: int) -> Model:
    """Both models, without a penalty if there are `events_per_term` events for each coefficient."""
    events, terms = design.matrix.events, len(design.estimated)
    if not events or events >= events_per_term * terms:
        return fit_model(design, method)
    if events < events_per_term:
        return replace(fit_patients(design) if terms == 1 else Model(design, None, None), failure=TOO_FEW)
    stays = others()
    deaths = np.count_nonzero(variables.outcomes(stays[design.outcome])) if len(stays) else 0
    if events + min(deaths, len(stays) - deaths) < EVENTS_PER_PENALIZED_TERM * terms:
        return Model(design, None, None, TOO_FEW)
    return fit_model(_with_penalty(design, _pooled_model(design, stays)), method)


def all_but(frames: Mapping[str, pd.DataFrame], division: str) -> Others:
    others = {name: frames[name] for name in sorted(frames) if name != division}
    return partial(pd.concat, others) if others else pd.DataFrame


def _pooled_model(design: Design, others: pd.DataFrame) -> Model | None:
    """One set of slopes for the other divisions, each with its own intercept."""
    if others.empty:
        return None
    outcome, hospital = design.outcome, design.hospital
    levels: dict[str, set[str | None]] = {}
    for term in design.terms[1:]:
        levels.setdefault(term.covariate, set()).add(term.level)
    stays = others[[outcome, hospital, *filter(None, [design.offset]), *levels]]
    # A covariate with other levels there, such as the principal diagnosis, is another covariate.
    shared = [name for name, own in levels.items() if own == {None} or own == set(variables.factorize(stays[name])[1])]
    stratum = " ".join(map(str, stays))  # Unlike any column's name.
    stays[stratum] = pd.Categorical(others.index.get_level_values(0))
    bases = {term.covariate: term.level for term in design.terms if term.role == "reference" and term.level}
    pooled = build_design(
        stays,
        outcome=outcome,
        hospital=hospital,
        covariates=[stratum, *shared],
        reference_levels=bases,
        offset=design.offset,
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
