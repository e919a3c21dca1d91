"""`pipeline.fit_hierarchical`: one hierarchical logistic model on a DataFrame."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.settings.analysis import Method
from pipeline.stats.api.input_table import Roles
from pipeline.stats.compiled import serial_blas
from pipeline.stats.models.design import build_design
from pipeline.stats.models.division import division_smrs
from pipeline.stats.models.fitting import coefficient_table, fit_model
from pipeline.stats.models.likelihood import LIKELIHOODS
from pipeline.stats.models.solver import START_TOLERANCE


@dataclass(frozen=True)
class HierarchicalFit:
    """logit P(event) = μ + βZ + u, with a hospital effect u ~ N(0, τ²)."""

    method: str
    status: str
    """converged, no_hospital_variance (τ² is 0) or not_estimable (τ² is 0 and the tables are empty)."""
    note: str
    """The status's cause, and dropped or separated terms; empty if there is nothing to say."""
    tau2: float
    tau2_se: float | None
    """None unless converged."""
    coefficients: pd.DataFrame = field(repr=False)
    """term, estimate, std_error."""
    covariance: pd.DataFrame = field(repr=False)
    """Of the coefficients, with terms as index and columns."""
    hospital_effects: pd.DataFrame = field(repr=False)
    """hospital_id, volume, observed, predicted, expected, smr, effect, effect_variance, reliability."""


@serial_blas()
def fit_hierarchical(
    frame: pd.DataFrame,
    *,
    outcome: str,
    hospital: str,
    covariates: Sequence[str] = (),
    method: Method = "rspl",
) -> HierarchicalFit:
    """Fit a logistic model with a random intercept per hospital to one row per patient.

    `outcome` holds 1/0, booleans or yes/no. Text and categorical covariates get a term per level, against
    the first level in sorted order. `method` is rspl, laplace or quadrature.

    Missing values and unknown columns raise an InputError. Data that determine no model give the status
    not_estimable, and a warning.
    """
    if method not in LIKELIHOODS:
        raise InputError(f"There is no method {method!r}. Use one of {', '.join(LIKELIHOODS)}.")
    roles = Roles(outcome, hospital, covariates).checked(frame)
    design = build_design(frame, outcome=outcome, hospital=hospital, covariates=roles.covariates)
    model = fit_model(design, method, START_TOLERANCE)
    solution, matrix = model.hierarchical, design.matrix
    if solution is None:
        warnings.warn(f"The model is not estimable: {model.failure}.", stacklevel=3)
    names, estimates, covariance = model.estimates(solution)
    log_odds = matrix.log_odds(solution.beta) if solution else None
    return HierarchicalFit(
        method,
        model.status,
        model.note(),
        model.tau2,
        solution.tau2_se if solution and np.isfinite(solution.tau2_se) else None,
        coefficient_table(names, estimates, covariance),
        pd.DataFrame(covariance, names, names),
        division_smrs(design.hospital_ids, matrix.bounds, matrix.died, log_odds, model.tau2),
    )
