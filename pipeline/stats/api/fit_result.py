"""What `pipeline.fit_hierarchical` returns. statsmodels is imported where it is used, as that takes a second."""

import re
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import chdtrc, expit, gammaln, ndtr, ndtri

from pipeline.errors import InputError
from pipeline.stats import variables
from pipeline.stats.api.frames import Table, as_frame
from pipeline.stats.api.roles import require_columns
from pipeline.stats.compiled import serial_blas
from pipeline.stats.formula.terms import Terms
from pipeline.stats.models.design import INTERCEPT, Design
from pipeline.stats.models.division import division_smrs, median_odds_ratio
from pipeline.stats.models.fitting import Model, coefficient_table, fit_patients
from pipeline.stats.models.saved import log_odds_of
from pipeline.stats.models.solver import Solution
from pipeline.stats.models.unseen import needing_dropped_terms, unseen_levels
from pipeline.wording import listed

if TYPE_CHECKING:
    from statsmodels.iolib.summary2 import Summary
    from statsmodels.stats.contrast import ContrastResults

_METHODS = {"rspl": "residual pseudo-likelihood", "laplace": "Laplace", "quadrature": "adaptive quadrature"}
_NO_LIKELIHOOD = (
    "A fit by pseudo-likelihood (method='rspl') has no {}. Each such fit makes pseudo-data of its own, so its "
    "objective cannot be compared with another's. Fit with method='laplace' or 'quadrature', or use wald_test()."
)
_SPAN_TOLERANCE = 1e-5


class LikelihoodRatioTest(NamedTuple):
    statistic: float
    p_value: float
    df: int


@dataclass(frozen=True, eq=False)
class HierarchicalFit:
    """logit P(event) = offset + μ + βZ + u, with a hospital effect u ~ N(0, τ²). It holds the patients' values."""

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
    """hospital_id, volume, observed, predicted, expected, smr, effect, effect_variance, reliability, and std_error:
    that of the effect given the coefficients, which is lme4's condsd."""
    _model: Model = field(repr=False)
    _terms: Terms = field(repr=False)
    _index: pd.Index = field(repr=False)

    @classmethod
    def of(cls, model: Model, method: str, terms: Terms, index: pd.Index) -> Self:
        solution, design, matrix = model.hierarchical, model.design, model.design.matrix
        names, estimates, covariance = model.estimates(solution)
        log_odds = matrix.log_odds(solution.beta) if solution else None
        effects = division_smrs(design.hospital_ids, matrix.bounds, matrix.died, log_odds, model.tau2, matrix.trials)
        return cls(
            method,
            model.status,
            model.note(),
            model.tau2,
            solution.tau2_se if solution and np.isfinite(solution.tau2_se) else None,
            coefficient_table(names, estimates, covariance),
            pd.DataFrame(covariance, names, names),
            effects.assign(std_error=np.sqrt(effects["effect_variance"])),
            model,
            terms,
            index,
        )

    @property
    def params(self) -> pd.Series:
        return self.coefficients.set_index("term")["estimate"]

    @property
    def bse(self) -> pd.Series:
        return self.coefficients.set_index("term")["std_error"]

    @property
    def tvalues(self) -> pd.Series:
        """Wald's z. NaN for a separated term, which has no finite estimate."""
        return (self._finite_params / self.bse).rename("z")

    @property
    def pvalues(self) -> pd.Series:
        return (2 * ndtr(-self.tvalues.abs())).rename("p_value")

    @property
    def nobs(self) -> int:
        """Rows, whether or not they are grouped."""
        return len(self._index)

    @property
    def loglik(self) -> float:
        """With the binomial coefficients of grouped rows."""
        value, matrix = self._likelihood("log likelihood, AIC or BIC"), self._model.design.matrix
        if (trials := matrix.trials) is None:
            return value
        return value + float((gammaln(trials + 1) - gammaln(matrix.died + 1) - gammaln(trials - matrix.died + 1)).sum())

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * (len(self.coefficients) + 1)

    @property
    def bic(self) -> float:
        """By the number of rows, as lme4's."""
        return -2 * self.loglik + float(np.log(self.nobs)) * (len(self.coefficients) + 1)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald limits of the coefficients, in the columns 0 and 1, as in statsmodels."""
        if not 0 < alpha < 0.5:
            raise InputError(f"alpha is {alpha!r}. Give the share outside the limits, such as 0.05 for 95%.")
        margin = ndtri(1 - alpha / 2) * self.bse
        return pd.DataFrame({0: self._finite_params - margin, 1: self._finite_params + margin})

    def odds_ratios(self, alpha: float = 0.05, correction: str = "holm") -> pd.DataFrame:
        """By term, without the intercept: odds_ratio, lower, upper, p_value and adjusted_p_value.

        `correction` is any method of statsmodels' `multipletests`, such as holm, bonferroni or fdr_bh.
        """
        from statsmodels.stats.multitest import multipletests, multitest_alias

        if correction not in multitest_alias:
            raise InputError(f"There is no correction {correction!r}. Use holm, bonferroni, fdr_bh or the like.")
        logs = pd.concat([self._finite_params, self.conf_int(alpha)], axis=1).drop(INTERCEPT, errors="ignore")
        with np.errstate(over="ignore"):
            table = np.exp(logs).set_axis(["odds_ratio", "lower", "upper"], axis=1)
        tested = self.pvalues[table.index].dropna()
        adjusted = multipletests(tested, alpha, correction)[1] if len(tested) else []
        return table.assign(p_value=tested, adjusted_p_value=pd.Series(adjusted, tested.index, dtype=float))

    def summary(self, alpha: float = 0.05) -> "Summary":
        """Prints as text and shows as HTML; `as_text()`, `as_html()` and `as_latex()` give each."""
        from pipeline.stats.api.fit_summary import EscapedSummary

        design, summary = self._model.design, EscapedSummary()
        facts = {
            "Outcome:": str(design.outcome),
            "Method:": _METHODS[self.method],
            "Status:": self.status.replace("_", " "),
            **({} if design.matrix.trials is None else {"Rows:": f"{self.nobs:,}"}),
            "Patients:": f"{design.matrix.volumes.sum():,}",
            "Events:": f"{design.matrix.deaths.sum():,.0f}",
            "Hospitals:": f"{len(design.hospital_ids):,}",
        }
        if self._model.hierarchical:
            facts["Hospital variance:"] = f"{self.tau2:.4g}" + (f" (SE {self.tau2_se:.3g})" if self.tau2_se else "")
            facts["Median odds ratio:"] = f"{median_odds_ratio(self.tau2):.3f}"
        if self._model.hierarchical and self.method != "rspl":
            facts |= {"Log likelihood:": f"{self.loglik:.2f}", "AIC:": f"{self.aic:.2f}", "BIC:": f"{self.bic:.2f}"}
        summary.add_title("Hierarchical logistic regression")
        summary.add_dict(facts)
        if self._model.hierarchical:
            limits = self.conf_int(alpha).set_axis([f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"], axis=1)
            table = pd.DataFrame({"coef": self.params, "std err": self.bse}).join(limits).map("{:#.4g}".format)
            table.insert(2, "z", self.tvalues.map("{:.2f}".format))
            table.insert(3, "P>|z|", self.pvalues.map("{:.3f}".format))
            summary.add_df(table)
        for text in filter(None, [self.note, "The model has an offset." * bool(design.offset)]):
            summary.add_text(text)
        return summary

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())

    @serial_blas()
    def predict(self, new: Table | None = None, hospital_effects: bool = True) -> pd.Series:
        """One patient's probability for each row of `new`, with its index; without `new`, for the fitted rows.

        A hospital that the fit has not seen has an effect of 0, as all do with `hospital_effects=False`.
        A missing value, or a level or combination of values that the fit says nothing of, raises an InputError.
        """
        if not isinstance(hospital_effects, bool | np.bool_):
            raise InputError(f"hospital_effects is {hospital_effects!r}. Give True or False.")
        design, beta, effects = self._model.design, self._solution.beta, self.hospital_effects["effect"].to_numpy()
        if new is None:
            log_odds = (
                design.matrix.log_odds(beta) + np.repeat(effects, np.diff(design.matrix.bounds)) * hospital_effects
            )
            return pd.Series(expit(log_odds[design.positions]), self._index, name="probability")
        frame = as_frame(new)
        require_columns(frame, [*self._terms.formula.columns, *[design.hospital] * bool(hospital_effects)])
        rows = self._terms.added(frame).rename(columns=str)
        for name, is_unseen in (dict(unseen_levels(design, rows)) | self._terms.unseen(frame)).items():
            remedy = "Recode those rows, or fit the model to patients who include that level."
            variables.refuse(pd.Series(0, frame.index, name=name), is_unseen, "has a level that was not fitted", remedy)
        log_odds = log_odds_of(rows, design.estimated, self.params.to_numpy(), self._terms.offsets(rows))
        for term, is_apart in needing_dropped_terms(design, rows):
            problem = f"was dropped from the fit as {term.role}, but is not so"
            remedy = "Fit the model without it, or to patients who include such rows."
            variables.refuse(pd.Series(0, frame.index, name=term.name), is_apart, problem, remedy)
        if hospital_effects:
            log_odds += np.append(effects, 0)[_hospital_places(frame[design.hospital], design.hospital_ids)]
        for note in self._terms.beyond(frame):
            warnings.warn(note, stacklevel=3)
        return pd.Series(expit(log_odds), frame.index, name="probability")

    def t_test(self, contrasts: Any) -> "ContrastResults":
        """statsmodels' z test of each contrast: text such as "ward[b] - ward[c]", or rows of weights."""
        return self._statsmodels.t_test(self._constraints(contrasts), use_t=False)

    def wald_test(self, contrasts: Any) -> "ContrastResults":
        """statsmodels' chi-squared test that all the contrasts hold, given as for `t_test`."""
        return self._statsmodels.wald_test(self._constraints(contrasts), use_f=False, scalar=True)

    def wald_test_terms(self) -> pd.DataFrame:
        """By term of the formula, the test that all its coefficients are 0: statistic, df and p_value."""
        covariates = pd.Index([term.covariate for term in self._model.design.estimated])
        tests, _ = {}, self._solution
        for name, columns in self._terms.columns_of.items():
            if (is_own := covariates.isin([*map(str, columns)])).any():
                test = None if self._finite_params[is_own].hasnans else self.wald_test(np.eye(len(is_own))[is_own])
                statistic, p_value = (float(test.statistic), float(test.pvalue)) if test else (np.nan, np.nan)
                tests[name] = statistic, int(is_own.sum()), p_value
        return pd.DataFrame(tests.values(), pd.Index(tests, name="term"), ["statistic", "df", "p_value"])

    @serial_blas()
    def compare_lr_test(self, restricted: "HierarchicalFit") -> LikelihoodRatioTest:
        """The likelihood-ratio test of two fits to the same rows, one a special case of the other, in either order."""
        small, large = sorted((restricted, self), key=lambda fit: len(fit.coefficients))
        gain = large._likelihood("likelihood-ratio test") - small._likelihood("likelihood-ratio test")
        if small.method != large.method:
            raise InputError(f"One fit is by {small.method} and the other by {large.method}. Use one method for both.")
        if not _have_same_rows(small._model.design, large._model.design):
            raise InputError(
                "The fits are to different rows, outcomes or hospitals, so their likelihoods cannot be compared. "
                "Fit both to the same table."
            )
        df = len(large.coefficients) - len(small.coefficients)
        if not df or not _is_nested(small._model.design, large._model.design):
            raise InputError(
                "Neither model is a special case of the other with fewer terms, so the likelihood ratio has no known "
                "distribution. Compare their AIC or BIC."
            )
        return LikelihoodRatioTest(max(2 * gain, 0.0), float(chdtrc(df, max(2 * gain, 0))), df)

    @serial_blas()
    def variance_lr_test(self) -> LikelihoodRatioTest:
        """The test that hospitals do not differ. As τ² = 0 is a boundary, the chi-squared p-value is halved."""
        value, plain = self._likelihood("likelihood-ratio test"), fit_patients(self._model.design).patient
        if plain is None:
            raise InputError(
                "The model without hospital effects is not estimable, so there is nothing to test against."
            )
        statistic = max(2 * (value - plain.loglik), 0.0) if self.tau2 else 0.0
        return LikelihoodRatioTest(statistic, float(chdtrc(1, statistic) / 2) if statistic else 1.0, 1)

    @property
    def _solution(self) -> Solution:
        if self._model.hierarchical is None:
            raise InputError(f"The model is not estimable, as {self._model.failure}. Fit it to other rows or terms.")
        return self._model.hierarchical

    def _likelihood(self, use: str) -> float:
        if self.method == "rspl":
            raise InputError(_NO_LIKELIHOOD.format(use))
        return self._solution.loglik

    @cached_property
    def _finite_params(self) -> pd.Series:
        return self.params.mask(self.params.index.isin(self._model.separated_terms()))

    @property
    def _statsmodels(self) -> Any:
        from statsmodels.base.model import LikelihoodModelResults

        names = list(self.params.index)
        model = SimpleNamespace(data=SimpleNamespace(cov_names=names, param_names=names))
        results = LikelihoodModelResults(model, self.params.to_numpy(), self.covariance.to_numpy())
        results.df_resid = np.inf
        return results

    def _constraints(self, contrasts: Any) -> Any:
        """Terms' names may hold commas and signs, so they are swapped for plain ones before the text is parsed."""
        from formulaic.errors import FormulaicError
        from formulaic.utils.constraints import LinearConstraints

        names, _ = list(self.params.index), self._solution
        plain = {name: f"_term_{at}_" for at, name in enumerate(names)}
        if isinstance(contrasts, list) and all(isinstance(text, str) for text in contrasts):
            contrasts = ", ".join(contrasts)
        if isinstance(contrasts, str):
            pattern = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
            contrasts = re.sub(rf"(?<![\w.])(?:{pattern})(?!\w)", lambda found: plain[found[0]], contrasts)
        try:
            parsed = LinearConstraints.from_spec(contrasts, list(plain.values()))
        except (FormulaicError, KeyError, ValueError, RuntimeError, SyntaxError):
            raise InputError(
                f"The contrasts cannot be read. Give sums and multiples of the terms ({listed(names)}), or rows of "
                f"{len(names)} weights."
            ) from None
        if parsed.constraint_matrix[:, self._finite_params.isna()].any():
            raise InputError("A contrast holds a separated term, which has no finite estimate. Use compare_lr_test().")
        return parsed.constraint_matrix, parsed.constraint_values


def _hospital_places(column: pd.Series, known: list[str]) -> np.ndarray:
    """-1 for a hospital that is new. One that has only lost its leading zeros is not."""
    codes, labels = variables.factorize(column)
    places = pd.Index(known).get_indexer(labels)
    bare, known_bare = (pd.Index(ids, dtype="str").str.strip().str.lstrip("0") for ids in (labels, known))
    variables.refuse(
        column,
        ((places < 0) & bare.isin(known_bare))[codes],
        "differs from a fitted hospital's identifier only in leading zeros or spaces",
        "Store it as text, as it was for the fit.",
    )
    return np.asarray(places[codes])


def _have_same_rows(first: Design, second: Design) -> bool:
    def rows(design: Design) -> tuple[np.ndarray, ...]:
        matrix = design.matrix
        return design.positions, matrix.bounds, matrix.died, matrix.weighted(np.ones(len(matrix.died)))

    return all(map(np.array_equal, rows(first), rows(second)))


def _is_nested(small: Design, large: Design) -> bool:
    """Whether the large model's columns span the small one's, and the difference of their offsets.

    Names cannot tell: a straight line is a special case of a spline. One arbitrary mix of the columns stands for all.
    """
    inner, outer = (replace(design.matrix, known_log_odds=None) for design in (small, large))
    first, second = (0.0 if (known := each.matrix.known_log_odds) is None else known for each in (small, large))
    mix = inner.log_odds(np.random.default_rng(0).uniform(1, 2, len(small.gram)) * 1e-9)  # Far from the clipping.
    for values in (mix, np.zeros(len(mix)) + first - second):
        values = values / (np.abs(values).max() or 1)
        fitted = outer.log_odds(np.linalg.solve(large.gram, outer.total(outer.weighted(values))))
        if np.abs(values - fitted).max() > _SPAN_TOLERANCE:
            return False
    return True
