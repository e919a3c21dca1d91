"""Which hospitals of a table are withheld, and that the others do not notice."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks import degrading
from benchmarks import support as study
from pipeline import profile
from pipeline.errors import InputError
from pipeline.stats.api.input_gaps import supported_patients
from pipeline.stats.api.input_table import usable_patients
from pipeline.stats.api.roles import Roles
from pipeline.stats.support.shares import Norm, Shares, compare, public_norms
from tests.stats import cohorts

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROLES = Roles("died", "hospital", cohorts.COVARIATES)


def state():
    return cohorts.patients(rows=6000, hospitals=12, tau2=0.02).astype({"died": float, "frail": float})


def unrated(frame, missing="fill", accept=()):
    patients = usable_patients(frame, ROLES, missing, 0.05)
    gaps = supported_patients(patients, ROLES, ROLES.covariates, replace(study.CRITERIA, accept=accept))[1]
    return sorted(set(gaps.loc[gaps["is_withheld"], "hospital_id"]))


def test_a_withheld_hospital_leaves_the_others_as_if_it_were_absent():
    frame = state()
    is_own = frame["hospital"] == "003"
    frame.loc[is_own, "age"] += 15
    frame.loc[is_own, "frail"] = np.nan
    frame.loc[frame.index % 25 == 0, "age"] = np.nan
    options = {**cohorts.ROLES, "covariates": cohorts.COVARIATES, "settings": {"intervals": {"draws": 100}}}
    result, without = profile(frame, **options), profile(frame[~is_own], **options)
    for name in ("hospital_ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes", "division_smrs"):
        others = getattr(result, name).query("hospital_id != '003'").reset_index(drop=True)
        pd.testing.assert_frame_equal(others, getattr(without, name), check_dtype=False)
    own = result.hospital_ratings.set_index("hospital_id").loc["003"]
    assert (own["category"], own["volume"]) == ("not_rated", is_own.sum()) and "no value of: frail." in own["caution"]
    assert sorted([*result.patient_risks["row"], *result.rejects["row"]]) == list(range(1, len(frame) + 1))


@pytest.mark.parametrize(
    ("column", "whose", "share", "missing", "is_withheld"),
    [
        ("died", None, 0.5, "fill", True),
        ("died", None, 1, "fill", True),
        ("died", 1, 0.3, "fill", True),
        ("died", None, 0.004, "fill", False),
        ("frail", None, 0.9, "fill", True),
        ("frail", None, 0.1, "fill", False),
        ("ward", 1, 0.6, "fill", True),
        ("ward", 1, 0.6, "drop", True),
        ("ward", None, 0.03, "drop", False),
    ],
)
def test_a_gap_withholds_by_its_size_and_by_outcome(column, whose, share, missing, is_withheld):
    frame = state()
    own = frame[(frame["hospital"] == "003") & (whose is None or frame["died"] == whose)]
    frame.loc[own.sample(frac=share, random_state=0).index, column] = np.nan
    assert unrated(frame, missing) == ["003"] * is_withheld


def test_a_hospital_that_fills_in_its_own_values_is_withheld():
    frame = state()
    frame["died"] = frame["died"].mask((frame["age"] > 85) & (frame.index % 2 == 0), 1)
    is_own = frame["hospital"] == "003"
    assert unrated(frame.assign(age=frame["age"].mask(is_own, 75))) == ["003"]
    assert unrated(frame.assign(age=frame["age"].mask(is_own, (frame["age"] / 5).round() * 5))) == []


MISCODED = {
    "another unit": ("severity", lambda values: 32 + 1.8 * values),
    "a smaller unit": ("severity", lambda values: values / 88.4),
    "1 and 2 for 0 and 1": ("shock", lambda values: values + 1),
    "never recorded": ("shock", lambda values: 0 * values),
    "capitals": ("ward", lambda values: values.str.upper()),
    "one word for all": ("ward", lambda values: "other"),
    "outcome reversed": ("died", lambda values: 1 - values),
}


def largest_hospital():
    frame = degrading.patient_table(2, hospitals=12).assign(severity=lambda rows: 37 + rows["severity"])
    return frame, frame["hospital"].mode()[0]


def withheld_from(frame):
    patients = usable_patients(frame, degrading.ROLES, "fill", 0.05)
    gaps = supported_patients(patients, degrading.ROLES, degrading.ROLES.covariates, study.CRITERIA)[1]
    return set(gaps.loc[gaps["is_withheld"], "hospital_id"])


@pytest.mark.parametrize("kind", MISCODED)
def test_a_hospital_that_codes_a_column_its_own_way_is_withheld_alone(kind):
    (frame, hospital), (column, recode) = largest_hospital(), MISCODED[kind]
    assert not withheld_from(frame)
    frame[column] = frame[column].mask(frame["hospital"] == hospital, recode(frame[column]))
    assert withheld_from(frame) == {hospital}


@pytest.mark.parametrize("shift", [-2, 2])
def test_much_sicker_or_healthier_patients_are_no_other_unit(shift):
    frame, hospital = largest_hospital()
    frame["severity"] += shift * (frame["hospital"] == hospital)
    assert not withheld_from(frame)


def test_a_gap_does_not_become_usual_by_being_common():
    frame = largest_hospital()[0]
    frame["severity"] = frame["severity"].mask(frame["hospital"] < "009")
    with pytest.raises(InputError, match="'severity' is empty far more often at most hospitals"):
        withheld_from(frame)
    lacking = np.array([500.0] * 16 + [10.0] * 4)
    found = compare(Shares(lacking, np.full(20, 500.0), fallback=Norm(-4.6, 0.01)), None)
    assert found.is_unusual.tolist() == (lacking == 500).tolist()


def test_a_gap_that_all_hospitals_share_withholds_none():
    frame = state()
    assert unrated(frame.assign(frail=frame["frail"].mask(frame.index % 2 == 0))) == []


def test_many_hospitals_with_one_gap_do_not_hide_each_other():
    frame, hit = state(), ["000", "002", "004", "006", "008"]
    assert unrated(frame.assign(frail=frame["frail"].mask(frame["hospital"].isin(hit)))) == hit


def test_no_deaths_at_all_is_a_gap_unless_it_is_accepted():
    frame = state()
    frame.loc[frame["hospital"] == "003", "died"] = 0
    assert unrated(frame) == ["003"] and unrated(frame, accept=["hospital_deaths"]) == []


def test_a_table_without_a_usable_hospital_is_refused():
    frame = state().query("hospital < '003'")
    lacking = {"frail": "000", "age": "001", "ward": "002"}
    frame = frame.assign(**{name: frame[name].mask(frame["hospital"] == own) for name, own in lacking.items()})
    with pytest.raises(InputError, match="No hospital's rows can support a rating"):
        unrated(frame)


def test_a_saved_norm_judges_one_hospital_and_tells_no_small_count():
    total = np.full(20, 500.0)
    fitted = {str(rejects): compare(Shares(np.arange(20.0) < rejects, total), None).norm for rejects in (0, 1, 7, 10)}
    norms = public_norms(json.loads(json.dumps(fitted)), 10)
    assert list(norms) == list(fitted)
    (norm,) = set(norms.values())
    assert 11 / 2 < 10_000 * expit(norm.log_odds) < 11 * 2
    assert [compare(Shares(np.array([count]), total[:1]), norm).is_unusual[0] for count in (2, 9)] == [False, True]


def test_the_stroke_trial_keeps_every_hospital(shared):
    roles = Roles("died", "hospital", cohorts.STROKE_COVARIATES, "syndrome")
    patients = usable_patients(cohorts.stroke(shared), roles, "fill", 0.05)
    assert not supported_patients(patients, roles, roles.covariates, study.CRITERIA)[1]["is_withheld"].any()


def test_ordinary_gaps_withhold_under_one_hospital_in_a_hundred():
    withheld, hospitals = np.sum([study.withheld_from_table(seed) for seed in range(15)], axis=0)
    assert withheld < 0.01 * hospitals


def assert_holds(trials):
    rows = pd.concat(trials)
    assert rows[rows["fate"] == "wrong"].empty, rows[rows["fate"] == "wrong"].to_string()
    assert (rows.loc[rows["damage"] == "", "fate"] == "not_rated").mean() < 0.01


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_a_degraded_hospital_of_a_table_is_withheld_or_keeps_its_verdict(seed):
    assert_holds(study.table_trials(seed, 20 if seed else 5))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_degraded_hospital_of_a_year_is_withheld_or_keeps_its_verdict(seed):
    assert_holds(study.claim_trials(seed, 11))
