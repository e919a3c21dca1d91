"""Observed over expected by stratum, against sums by hand and the table hospital_outcomes."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

from pipeline import profile
from pipeline.errors import InputError
from pipeline.stats.rating.strata import hospital_strata
from tests.running import rsmr
from tests.stats.cohorts import COVARIATES, ROLES, patients

RISKS = pd.DataFrame({"hospital_id": list("AAAAB"), "died": [1, 0, 1, 0, 1], "risk": [0.5, 0.3, 0.2, 0.2, 0.4]})
OUTCOMES = pd.DataFrame({"hospital_id": ["B", "A"], "reference_rate": 0.1, "category": ["not_rated", "worse"]})


@pytest.mark.parametrize("payer", [[1.0, 1.0, np.nan, np.nan, 2.0], ["1", "1 ", " ", None, "2"]])
def test_a_case_worked_by_hand(payer):
    table = hospital_strata(RISKS, pd.DataFrame({"payer": payer}), OUTCOMES, level=0.95, limits="normal")
    assert table.iloc[:, :5].to_numpy().tolist() == [
        ["A", "payer", "1", 2, 1],
        ["A", "payer", "unknown", 2, 1],
        ["B", "payer", "2", 1, 1],
    ]
    # The upper limits stop where both patients die.
    np.testing.assert_allclose(table.iloc[:, 5:9], [[0.8, 0.125, 0, 0.25], [0.4, 0.25, 0, 0.5], [0.4, *[np.nan] * 3]])


def test_profile_splits_the_hospitals_own_figures():
    frame = patients(hospitals=6).assign(everyone="yes", payer=lambda rows: np.where(rows["age"] > 75, 1, 2))
    frame.loc[:99, "frail"], frame.loc[7, "died"] = np.nan, np.nan
    options = {"division": "division", "limits": "poisson", "level": 0.9, "reference_rate": 0.3}
    options |= {"strata": ["everyone", "frail", "payer"], "missing_value": {"payer": 2}}
    with pytest.warns(UserWarning, match="is missing"):
        result = profile(frame.set_axis(frame.index[::-1]), covariates=COVARIATES, **ROLES, **options)
    table = result.hospital_strata.iloc[:, :9].set_index(["stratum", "hospital_id", "level"]).sort_index()
    np.testing.assert_allclose(table.loc["everyone"], result.hospital_outcomes[table.columns], rtol=1e-12)

    rows = frame.assign(risk=result.patient_risks.set_index("row")["risk"].rename(lambda row: row - 1)).drop(7)
    for name, levels in {"frail": {0: "0", 1: "1"}, "payer": {1: "1"}}.items():
        sums = rows.groupby(["hospital", rows[name].map(levels).fillna("unknown")])[["died", "risk"]].sum()
        assert list(sums.index) == list(table.loc[name].index)
        np.testing.assert_allclose(table.loc[name, "adjusted_rate"], 0.3 * sums["died"] / sums["risk"])
        upper = 0.3 * chi2.ppf(0.95, 2 * sums["died"] + 2) / 2 / sums["risk"]
        np.testing.assert_allclose(table.loc[name, "upper"], upper.clip(upper=1))


@pytest.mark.parametrize(
    ("name", "message"),
    [("age", "'age' has .* at most 25"), ("wards", "no column 'wards'"), ("died", "twice"), ("division", "twice")],
)
def test_a_column_that_is_no_stratum_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        profile(patients(), covariates=COVARIATES, division="division", strata=[name], **ROLES)


def test_the_command_shows_strata_and_keeps_a_numeric_covariate_numeric(tmp_path):
    frame = patients(hospitals=4).assign(payer=lambda rows: np.where(rows["age"] > 75, "=1+1", ""))
    frame.to_csv(tmp_path / "patients.csv", index=False)
    columns = ("--hospital", "hospital", "--outcome", "died", "--covariates", "age,frail", "--strata", "frail,payer")
    rsmr("profile", tmp_path / "patients.csv", *columns, "--out", tmp_path)
    assert list(pd.read_csv(tmp_path / "coefficients.csv")["term"]) == ["intercept", "age", "frail"]
    sheet = pd.read_excel(tmp_path / "report/results.xlsx", "Hospital strata", dtype={"Hospital ID": str})
    shown = sheet[sheet["Stratum"] == "payer"].set_index(["Hospital ID", "Level"])["Stays"]
    assert shown.to_dict() == frame.replace("", "unknown").groupby(["hospital", "payer"]).size().to_dict()
