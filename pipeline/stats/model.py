"""Both models of one division, with a status and the notes that explain it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit

from pipeline.stats.design import Design
from pipeline.stats.solver import NotEstimableError, Solution, solve_hierarchical, solve_logistic
from pipeline.wording import listed

MIN_EVENTS_PER_TERM = 5
OVERFITTED = "per term: likely overfitted."
"""Ends the note of such a model, in saved models of every release."""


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
        return np.full(len(matrix.died), matrix.deaths.sum() / max(len(matrix.died), 1))

    def separated_terms(self) -> list[str]:
        """Terms that only the ridge holds finite: far less certain than their spread explains."""
        if self.patient is None:
            return []
        variances = self.patient.covariance.diagonal()
        is_separated = (variances > 1e3) & (variances > 1e3 * np.linalg.inv(self.design.gram).diagonal())
        return [term.name for term, flag in zip(self.design.estimated, is_separated, strict=True) if flag]

    def note(self) -> str:
        """What a reader of the estimates should know; empty if nothing."""
        if self.patient is None:
            return f"Not estimable: {self.failure}. Each patient's risk is the division's observed rate."
        notes = [f"Not estimable: {self.failure}."] if self.failure else []
        if self.status == "no_hospital_variance":
            notes.append(
                "Taken together, hospitals differ no more than chance allows, so every SMR of the division is 1."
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
    """Never raises for what the data hold: a model that cannot be fitted says why."""
    model = fit_patients(design, patient_tolerance)
    if model.patient is None:
        return model
    try:
        return replace(model, hierarchical=solve_hierarchical(design.matrix, method, model.patient.beta))
    except NotEstimableError as error:
        return replace(model, failure=str(error))


def coefficient_table(names: Sequence[str], estimates: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    errors = np.sqrt(covariance.diagonal())
    return pd.DataFrame({"term": pd.array(names, dtype="str"), "estimate": estimates, "std_error": errors})
