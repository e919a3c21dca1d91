"""`profile` does not guess what a value means, and raises no alarm on ordinary columns."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from pipeline import InputError, profile
from pipeline.stats.api.input_table import Meanings
from pipeline.stats.api.roles import Roles
from tests.running import rsmr

ROWS = 3000
RANDOM = np.random.default_rng(5)
ROW, RISK = np.arange(ROWS), RANDOM.normal(size=ROWS)
DIED = RANDOM.random(ROWS) < expit(RISK - 2)
FRAME = pd.DataFrame({"site": ROW % 6, "died": DIED * 1, "x": RISK.round(2)})
AT_ONE, FEW = ROW % 6 == 0, ROW % 97 == 0
RANK = pd.Series(RISK).rank(pct=True).to_numpy()


def read(frame, outcome="died", hospital="site", covariates=("x",), **meanings):
    roles = Roles(outcome, hospital, covariates).checked(frame)
    return Meanings.checked(roles, **meanings).applied(frame, roles)[0]


def by_risk(*values):
    """The first value goes to the patients at least risk."""
    return np.array(values)[np.ceil(RANK * len(values)).astype(int) - 1]


@pytest.mark.parametrize(
    ("event", "other", "alive"),
    [
        ("Expired", "Expired - in facility", "Home"),
        ("Expired", "DECEASED", "Home"),
        ("Expired", "Exipred", "Home"),
        ("Died", "Did not survive", "Did not die"),
        ("Yes", "Y", "No"),
        (20, 41, 1),
        ("Verstorben", "Tod", "Entlassen"),
        (2, 3, 1),
    ],
)
def test_a_second_spelling_of_the_event_stops_until_it_is_named(event, other, alive):
    frame = FRAME.assign(died=np.where(DIED, np.where(AT_ONE, other, event), alive))
    with pytest.raises(InputError, match=f"'{other}' .* Add --event .* or --survived"):
        read(frame, event=event)
    assert read(frame, event=[event, other])["died"].tolist() == DIED.tolist()
    assert read(frame, event=event, survived=other)["died"].tolist() == (DIED & ~AT_ONE).tolist()


@pytest.mark.parametrize("word", ["Not recorded", "UNKNOWN", "?", "99 - Unknown/not documented", "Lost to follow-up"])
@pytest.mark.parametrize(("values", "event"), [(("Expired", "Home"), "expired"), (("1", "0"), None)])
def test_an_outcome_that_reads_as_unknown_is_missing(word, values, event):
    found = read(FRAME.assign(died=np.where(FEW, word, np.where(DIED, *values))), event=event)["died"]
    np.testing.assert_array_equal(found.astype(float), np.where(FEW, np.nan, DIED))


@pytest.mark.parametrize(("event", "doubtful", "alive"), [(1, 9, 0), (20, 30, 1), ("Died", "Other/unknown", "Home")])
def test_an_outcome_that_may_be_unknown_stops(event, doubtful, alive):
    frame = FRAME.assign(died=np.where(FEW, doubtful, np.where(DIED, event, alive)))
    with pytest.raises(InputError, match=f"--missing-value died={doubtful}"):
        read(frame, event=event)
    assert read(frame, event=event, missing_value={"died": doubtful})["died"].isna().tolist() == FEW.tolist()


def test_ways_of_leaving_alive_are_survival():
    ways = ["Not expired", "Discharged alive, destination unknown", "Hospice - Home", "Another Type Not Listed", "AMA"]
    frame = FRAME.assign(died=np.where(DIED, "Expired", np.resize(ways, ROWS)))
    assert read(frame, event="Expired")["died"].tolist() == DIED.tolist()


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("x", by_risk(193, 291, 871)),
        ("x", by_risk(3, 1, 5, 2, 6, 4)),
        ("MS-DRG", RANDOM.integers(1, 999, ROWS)),
        ("admissionType", ROW % 4),
    ],
)
def test_codes_are_not_taken_for_quantities(name, column):
    frame = FRAME.assign(**{name: column})
    with pytest.raises(InputError, match=r"seems to hold codes.*--categorical.*--continuous"):
        read(frame, covariates=[name])
    assert read(frame, covariates=[name], continuous=[name])[name].tolist() == column.tolist()


@pytest.mark.parametrize(
    ("column", "sentinel", "rows"),
    [
        (RISK, 999, ROW == 5),
        (RISK, -99, FEW),
        (RISK, 999.9, ROW % 2 == 0),
        (RANDOM.integers(18, 91, ROWS), 99, FEW),
        (by_risk(0, 1, 2, 3, 4), 9, FEW),
        (RANDOM.poisson(1, ROWS), -1, FEW),
        (RANDOM.lognormal(6, 1, ROWS).round(), 999, ROW % 20 == 0),
    ],
)
def test_a_sentinel_is_not_taken_for_a_quantity(column, sentinel, rows):
    frame = FRAME.assign(x=np.where(rows, sentinel, column))
    with pytest.raises(InputError, match=f"--missing-value x={sentinel} .*--continuous x"):
        read(frame)
    assert read(frame, missing_value={"x": sentinel})["x"].isna().equals(frame["x"] == sentinel)


ORDINARY = {
    "age": RANDOM.integers(18, 100, ROWS),
    "age_at_diagnosis": np.minimum(RANDOM.normal(80, 12, ROWS).round(), 99),
    "saturation": np.minimum(RANDOM.normal(96, 3, ROWS).round(), 99),
    "stay": np.append(RANDOM.lognormal(1.2, 0.9, ROWS - 1).round(), 99),
    "charges": np.append(RANDOM.lognormal(8, 1.3, ROWS - 2).round(), [999, 99999]),
    "pressure": (RANDOM.normal(14, 2.5, ROWS).round() * 10),
    "dose": RANDOM.choice([0, 125, 250, 1000], ROWS),
    "beds": np.array([112, 243, 318, 467, 731, 854])[ROW % 6],
    "u_shaped": by_risk(4, 5, 3, 6, 2, 7, 1),
    "injury": by_risk(1, 4, 9, 16, 25, 75),
    "sedation": RANDOM.integers(-5, 5, ROWS),
    "trend": by_risk(-1, 0, 1),
    "year": RANDOM.choice([2008, 2013, 2019], ROWS),
    "Severity Code": by_risk(1, 2, 3, 4),
    "n_dx": RANDOM.poisson(2, ROWS),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_ordinary_values_and_scores_stay_as_they_are(name):
    assert read(FRAME.assign(**ORDINARY), covariates=[name])[name].tolist() == ORDINARY[name].tolist()


def test_real_tables_raise_no_alarm(shared):
    stroke, surgery = (pd.read_csv(shared / f"data/{name}.csv") for name in ("stroke", "cardiac_surgery"))
    assert read(stroke, "died", "hospital", ["age", "systolic_bp", "alert", "delay_hours"]).equals(stroke)
    assert read(surgery, "died", "surgeon", ["parsonnet"]).equals(surgery)
    sparcs = pd.read_csv(shared / "data/claims/sparcs/sparcs_2016_sample.csv.gz")
    roles = "Patient Disposition", "Facility Id"
    quantities = ["Length of Stay", "APR Severity of Illness Code", "Birth Weight"]
    assert read(sparcs, *roles, quantities, event="Expired")[roles[0]].sum() == sparcs[roles[0]].eq("Expired").sum()
    with pytest.raises(InputError, match="codes"):
        read(sparcs, *roles, ["APR DRG Code"], event="Expired")


def test_the_flags_and_keywords_give_the_clean_tables_result(tmp_path):
    clean = FRAME.assign(died=FRAME["died"].mask(FEW), x=FRAME["x"].mask(ROW % 89 == 1), kind_code=ROW % 5)
    words = np.where(FEW, "Not recorded", np.where(DIED, np.where(AT_ONE, "Died, in theatre", "Died"), "Home"))
    table = clean.assign(died=words, x=clean["x"].fillna(999))
    table.to_csv(tmp_path / "a.csv", index=False)
    command = ["profile", tmp_path / "a.csv", "--hospital", "site", "--outcome", "died", "--out", tmp_path / "out"]
    command += ["--covariates", "x,kind_code", "--event", "Died"]
    for flag in (["--event", "Died, in theatre"], ["--missing-value", "x=999"], ["--continuous", "kind_code"]):
        assert flag[0] in rsmr(*command, status=2).err
        command += flag
    assert "Took Not recorded in 31 rows of died as missing" in rsmr(*command).out
    roles = {"outcome": "died", "hospital": "site", "covariates": ["x", "kind_code"], "continuous": ["kind_code"]}
    with pytest.warns(UserWarning, match="is missing"):
        right = profile(clean, **roles).hospital_outcomes
        found = profile(table, **roles, event=["Died", "Died, in theatre"], missing_value={"x": 999}).hospital_outcomes
    pd.testing.assert_frame_equal(found, right)
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "out/hospital_outcomes.parquet")["expected"], right["expected"]
    )
