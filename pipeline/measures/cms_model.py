"""CMS's published readmission models, in the form of a saved model. They ship with the package."""

from functools import cache
from typing import Any

import pandas as pd

from pipeline.errors import InputError
from pipeline.paths import REFERENCE_DIR
from pipeline.stats.models.design import INTERCEPT
from pipeline.stats.models.saved import FORMAT_VERSION

CMS = "cms:"
FILES = REFERENCE_DIR / "hrrp_coefficients.csv", REFERENCE_DIR / "hrrp_national.csv"
FIRST_COVID_YEAR = 2023
_AGE_ORIGIN = 65
_TAU2 = {
    "derived": "is derived from CMS's example report",
    "interpolated": "is rough: it is interpolated between two years",
    "rough": "is rough: no example report gives it",
}


@cache
def _tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    coefficients, national = map(pd.read_csv, FILES)
    return coefficients, national.set_index(["fiscal_year", "measure"]).sort_index()


def is_cms(reference: str) -> bool:
    return reference.lower().startswith(CMS)


def fiscal_year(reference: str) -> int:
    years = _tables()[1].index.unique("fiscal_year")
    if (year := reference[len(CMS) :]) not in map(str, years):
        raise InputError(f"{reference}: no such model ships. Use one from {CMS}{min(years)} to {CMS}{max(years)}.")
    return int(year)


def model_words(year: int, name: str) -> str:
    tau2, status = _tables()[1].loc[(year, name), ["tau2", "tau2_status"]]
    return (
        f"The coefficients and national rate are CMS's, of fiscal year {year}. The variance between hospitals, "
        f"{tau2:.3f}, is not published, and {_TAU2[status]}."
    )


def derived_tau2(intercept: float) -> float | None:
    """That of the model with this average intercept, if one ships and its τ² is not rough."""
    coefficients, national = _tables()
    found = coefficients[
        (coefficients["variable"] == INTERCEPT) & ((coefficients["coefficient"] - intercept).abs() < 1e-9)
    ]
    derived = found.join(national, on=national.index.names).query("tau2_status == 'derived'")
    return next(iter(derived["tau2"]), None)


def cms_model(year: int, name: str, division: str) -> dict[str, Any]:
    """JSON values, without `risk_factors`. A variable that only other years have has a coefficient of 0.

    CMS publishes no covariances, and no model without hospital effects: its coefficients stand in for that one's.
    """
    table, national = _tables()[0].query("measure == @name"), _tables()[1].loc[(year, name)]
    values = table[table["fiscal_year"] == year].set_index("variable")["coefficient"]
    values = values.reindex(table["variable"].unique(), fill_value=0.0)
    values[INTERCEPT] -= _AGE_ORIGIN * values["age"]
    estimates = {"coefficients": values.tolist(), "covariance": [[None] * len(values)] * len(values)}
    model = {
        "method": "rspl",
        "status": "converged",
        "note": model_words(year, name),
        "observed_rate": float(national["national_rate"]),
        "tau2": float(national["tau2"]),
        "tau2_se": None,
        "terms": [{"covariate": term, "level": None, "role": "estimated"} for term in values.index],
        "hierarchical": estimates,
        "patient": estimates,
    }
    return {
        "format_version": FORMAT_VERSION,
        "national_rate": model["observed_rate"],
        "divisions": {division: model},
        "intervals": {},
    }
