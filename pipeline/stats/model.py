"""Both models of one division, with a status and the notes that explain it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.stats.design import Design
from pipeline.stats.solver import NotEstimableError, Solution, solve_hierarchical, solve_logistic

MIN_EVENTS_PER_TERM = 5
_NAMES_IN_A_NOTE = 12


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
            notes.append("Hospitals differ no more than chance allows, so every SMR is 1.")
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
        deaths, slopes = int(self.design.matrix.deaths.sum()), len(self.patient.beta) - 1
        events, kind = min((deaths, "deaths"), (len(self.design.positions) - deaths, "survivors"))
        if events < MIN_EVENTS_PER_TERM * slopes:
            notes.append(f"Fewer than {MIN_EVENTS_PER_TERM} {kind} per term: likely overfitted.")
        return " ".join(notes)

    def estimates(self, solution: Solution | None) -> tuple[list[str], np.ndarray, np.ndarray]:
        """Term names, coefficients and their covariance, in the covariates' own units."""
        if solution is None:
            return [], np.empty(0), np.empty((0, 0))
        transform = self.design.unscaling()
        names = [term.name for term in self.design.estimated]
        return names, transform @ solution.beta, transform @ solution.covariance @ transform.T


def fit_model(design: Design, method: str, patient_tolerance: float = 0) -> Model:
    """Never raises for what the data hold: a model that cannot be fitted says why."""
    patient = None
    try:
        patient = solve_logistic(design.matrix, design.gram, patient_tolerance)
        return Model(design, patient, solve_hierarchical(design.matrix, method, patient.beta))
    except NotEstimableError as error:
        return Model(design, patient, None, str(error))


def coefficient_table(names: Sequence[str], estimates: np.ndarray, covariance: np.ndarray) -> pd.DataFrame:
    errors = np.sqrt(covariance.diagonal())
    return pd.DataFrame({"term": pd.array(names, dtype="str"), "estimate": estimates, "std_error": errors})


def listed(names: Sequence[str]) -> str:
    """Names for a sentence, cut short if there are many."""
    more = len(names) - _NAMES_IN_A_NOTE
    return ", ".join(names[:_NAMES_IN_A_NOTE]) + (f" and {more} more" if more > 0 else "")
