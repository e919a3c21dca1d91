"""`pipeline.fit_hierarchical`: one hierarchical logistic model on a table."""

import warnings
from collections.abc import Sequence

from pipeline.errors import InputError
from pipeline.settings.analysis import Method
from pipeline.stats import variables
from pipeline.stats.api.fit_result import HierarchicalFit
from pipeline.stats.api.frames import Table, as_frame
from pipeline.stats.api.roles import Roles
from pipeline.stats.compiled import serial_blas
from pipeline.stats.formula.terms import Terms
from pipeline.stats.models.fitting import fit_model
from pipeline.stats.models.likelihood import LIKELIHOODS
from pipeline.stats.models.solver import START_TOLERANCE


def fit_hierarchical(
    frame: Table,
    *,
    formula: str | None = None,
    outcome: str | None = None,
    hospital: str | None = None,
    covariates: Sequence[str] = (),
    trials: str | None = None,
    offset: str | None = None,
    method: Method = "rspl",
) -> HierarchicalFit:
    """Fit a logistic model with a random intercept per hospital to a pandas or Polars frame, or an Arrow table.

    Give a `formula`, such as "died ~ age * sex + bs(systolic_bp, df=4) + (1 | hospital)", or name the columns.
    `outcome` holds 1/0, booleans or yes/no; or a count of events, where `trials` holds each row's patients.
    `offset` holds log odds. Text and categorical covariates get a term per level, against the first level in sorted
    order. `method` is rspl, laplace or quadrature; only the last two have a likelihood.

    Missing values and unknown columns raise an InputError. Data that determine no model give the status
    not_estimable, and a warning.
    """
    if method not in LIKELIHOODS:
        raise InputError(f"There is no method {method!r}. Use one of {', '.join(LIKELIHOODS)}.")
    frame = as_frame(frame)
    roles = Roles.of(formula, covariates, outcome=outcome, hospital=hospital, trials=trials, offset=offset)
    roles = roles.checked(frame)
    index, patients = frame.index, None
    frame = frame.set_axis(variables.row_numbers(index))
    if roles.counts:
        frame[roles.outcome], patients = roles.event_counts(frame)
        if not (is_used := patients > 0).all():
            frame, patients, index = frame[is_used], patients[is_used], index[is_used]
    with serial_blas():
        terms, rows = Terms.learn(roles.model, frame, patients)
        model = fit_model(terms.design(rows, roles.outcome, roles.hospital, patients), method, START_TOLERANCE)
        if model.hierarchical is None:
            warnings.warn(f"The model is not estimable: {model.failure}.", stacklevel=2)
        return HierarchicalFit.of(model, method, terms, index)
