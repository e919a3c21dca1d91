"""One year in which each of many hospitals has a gap of its own, through every table and view."""

import json
import shutil
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from benchmarks.support import CRITERIA
from pipeline.explain.answers import explain_claim
from pipeline.report.writing import write_year_report
from pipeline.report.year_content import year_content
from pipeline.stats.support.gaps import LostStays, MissingDeaths, Stays
from pipeline.stats.support.judging import judge
from tests.measures.cases import YEAR, Cases
from tests.packets import packet_of
from tests.running import Result, up_to

STAYS, SHOCK, METASTASIS = 260, "R570", "C787"
CAUSES = {
    "deaths rejected": "Correct the rows that the table rejects lists",
    "all rejected": "Correct the rows that the table rejects lists",
    "deaths excluded": "beyond what is usual, as: metastatic_cancer",
    "contradictory deaths": "unknown or contradictory",
    "no later deaths": "(after discharge",
    "no deaths": "(throughout",
    "claims stop": "few or no claims in some months",
    "no values": "no usable value of: sodium",
    "impossible values": "no usable value of: sodium",
    "one value": "one and the same value of: sodium",
    "no flags": "present-on-admission flag",
    "no comorbidities": "far fewer or far more comorbidities",
    "unknown codes": "not known codes",
}
SOUND = ("a few rejects", "a few values", "sicker", "many young", *(f"plain {n}" for n in range(12)))
HOSPITALS = {name: f"0700{number:02}" for number, name in enumerate([*CAUSES, *SOUND], start=1)}
UNRATED = [HOSPITALS[name] for name in CAUSES]


def write_year(root, names=HOSPITALS):
    """Returns the undamaged stays. Each hospital's are the same whichever others are written."""
    cases, stays = Cases(), []
    for name in names:
        rng = np.random.default_rng(int(HOSPITALS[name]))
        for number in range(STAYS):
            admitted, has_shock = date(YEAR - 1, 7, 1) + timedelta(int(rng.integers(360))), rng.random() < 0.3
            has_shock |= name == "sicker" and rng.random() < 0.5
            sodium = round(rng.normal(137, 5))
            died = rng.random() < expit(-2 + 1.5 * has_shock + 0.15 * (137 - sodium))
            stay = {"claim_id": f"{name.replace(' ', '_')}_{number}", "died": died, "sodium": sodium}
            stays.append({**stay, "hospital_id": HOSPITALS[name]})
            _add(cases, name, number, admitted, has_shock, is_in_hospital=died and rng.random() < 0.5, **stay)
    cases.write(root)
    return pd.DataFrame(stays)


def _add(cases, name, number, admitted, has_shock, is_in_hospital, claim_id, died, sodium):
    if (name == "claims stop" and admitted.year == YEAR) or (name == "no deaths" and died):
        return
    death = admitted + timedelta(4 if is_in_hospital else 20)
    if name == "contradictory deaths" and number % 12 == 0:
        died, death = True, admitted - timedelta(9)
    is_known = died and (is_in_hospital or name != "no later deaths")
    is_young = name == "many young" and number % 2
    cases.patient(claim_id, "1970-01-01" if is_young else "1939-07-01", str(death) if is_known else "")
    other = {"ZZZ9" if name == "unknown codes" else SHOCK: "Y"} if has_shock and name != "no comorbidities" else {}
    other |= {METASTASIS: "Y"} if number % 40 == 0 or (name == "deaths excluded" and died and number % 3) else {}
    is_rejected = {"deaths rejected": died and number % 2, "all rejected": True, "a few rejects": number in (1, 2)}
    principal = {"dx": ""} if is_rejected.get(name) else {}
    status = "20" if is_in_hospital else "01"
    cases.claim(claim_id, str(admitted), at=HOSPITALS[name], status=status, other=other, **principal)
    if name == "no flags":
        cases.claims[-1] |= {column: "" for column in cases.claims[-1] if "POA" in column}
    if name != "no values" and not (name == "a few values" and number % 12 == 0):
        value = {"impossible values": 1000 * sodium, "one value": 140}.get(name, sodium)
        cases.result(claim_id, f"{admitted} 11:00", "2951-2", value, "mmol/L", f"{admitted} 10:00")


def run(root, *through, **settings):
    settings |= {"input": {"max_reject_share": 1}, "cohort": {"min_diagnosis_patients": 0}}
    return Result(root, YEAR, *through, intervals={"draws": 100}, **settings)


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    root = tmp_path_factory.mktemp("gaps")
    return root, write_year(root)


@pytest.fixture(scope="module")
def year(truth):
    return run(truth[0])


@pytest.mark.parametrize("name", CAUSES)
def test_each_gap_withholds_its_hospital_and_says_why(year, name):
    rating = year["hospital_ratings"].set_index("hospital_id").loc[HOSPITALS[name]]
    assert rating["category"] == "not_rated" and CAUSES[name] in rating["caution"]
    assert not any(character.isdigit() for character in rating["caution"])


def test_each_kind_of_gap_is_a_warning_that_names_its_hospitals(year):
    warnings = year["data_quality"].query("severity == 'warning'").groupby("check")["message"].sum()
    checks = {"hospital_exclusions": "deaths rejected", "hospital_deaths": "no deaths", "hospital_values": "no values"}
    assert [check for check, name in checks.items() if HOSPITALS[name] not in warnings[check]] == []


def test_small_gaps_and_other_patients_do_not(year):
    ratings = year["hospital_ratings"].set_index("hospital_id").drop(UNRATED)
    assert len(ratings) == len(SOUND) and set(ratings["category"]) == {"no_different"}


def test_good_care_is_not_taken_for_excluded_deaths():
    """Every hospital has 30 deaths among its excluded patients, but the last has 90. The first saves most others."""
    deaths, lost = np.array([25, *[100] * 18, 40]), np.array([*[30] * 19, 90])
    names = [f"{number:02}" for number in range(20)]
    died = pd.Series((np.arange(1000) < deaths[:, None]).ravel())
    stays = Stays.of(pd.Series(np.repeat(names, 1000)), died, pd.DataFrame(index=died.index).take)
    excluded = pd.DataFrame({"died": lost, "survived": 30, "unknown": 0}, names)
    records = excluded + np.c_[deaths, 1000 - deaths, 0 * deaths]
    gap = LostStays("hospital_exclusions", "hospice", "", excluded, records, is_fault=False)
    assert judge(stays, [gap], CRITERIA).gaps.query("is_withheld")["hospital_id"].tolist() == ["19"]


def test_undated_deaths_in_hospital_show_that_a_small_hospital_lost_its_later_ones():
    """The last two date none of their deaths in hospital. Only the last also has none afterwards."""
    inside, later = np.array([*[10] * 18, 6, 6]), np.array([*[10] * 18, 6, 0])
    names = [f"{number:02}" for number in range(20)]
    died = pd.Series((np.arange(200) < (inside + later)[:, None]).ravel())
    stays = Stays.of(pd.Series(np.repeat(names, 200)), died, pd.DataFrame(index=died.index).take)
    split = pd.DataFrame({"kind": later, "others": inside, "hints": inside * (inside == 6)}, names)
    for deaths, withheld in ((split, ["19"]), (split.assign(hints=0), [])):
        gaps = judge(stays, [MissingDeaths("hospital_deaths", "after discharge", "", deaths)], CRITERIA).gaps
        assert gaps.query("is_withheld")["hospital_id"].tolist() == withheld


def test_no_table_has_a_figure_of_theirs(year):
    for name in ("hospital_ratings", "hospital_rsmr", "hospital_rsmr_joint", "hospital_outcomes"):
        rows = year[name].set_index("hospital_id").loc[UNRATED]
        figures = rows.select_dtypes("number").drop(columns=["volume", "scored", "observed"])
        figures = figures.drop(columns=["comparator_rate", "reference_rate", "benchmark"], errors="ignore")
        assert set(rows["category"]) == {"not_rated"} and figures.isna().all(axis=None), name
    for name in ("risk_factors", "patient_risks", "division_smrs", "division_outcomes"):
        assert not year[name]["hospital_id"].isin(UNRATED).any(), name


def test_their_stays_are_accounted_for_and_in_no_rate_or_median(year, truth):
    stays, cohort = truth[1].set_index("claim_id"), year["cohort"]
    sound = stays.loc[cohort["claim_id"]].query("hospital_id not in @UNRATED")
    assert year.facts["national_rate"] == pytest.approx(sound["died"].mean())
    assert year.facts["fill_values"] == {
        "sodium": sound["sodium"].reindex(year["clinical_values"]["claim_id"]).median()
    }
    assert year["hospital_ratings"]["volume"].sum() == len(cohort)
    flow = year_content(year.workspace, YEAR).frames["flow"].set_index("step")["claims"]
    assert (flow["not_rated"], flow["included"]) == (len(cohort) - len(sound), len(sound))


def test_the_report_the_packet_and_explain_give_the_cause(year, tmp_path):
    hospital, content = HOSPITALS["no values"], year_content(year.workspace, YEAR)
    shown = content.frames["hospitals"].set_index("hospital_id").loc[hospital]
    assert CAUSES["no values"] in shown["caution"] and shown[["rate", "observed", "expected"]].isna().all()
    assert any(hospital in warning for warning in content.warnings)
    sheets, told = packet_of(year.workspace.root, YEAR, hospital, tmp_path)
    assert "Rating: not rated" in told and CAUSES["no values"] in told
    assert len(sheets["Index stays"]) + len(sheets["Excluded claims"]) == STAYS
    assert set(sheets["Index stays"]["Clinical values that are missing"]) == {"Sodium, mmol/L"}
    assert "not rated" in explain_claim(year.workspace, YEAR, "no_values_1")[-1]


@pytest.mark.parametrize(
    "name",
    [
        "deaths rejected",
        *(pytest.param(n, marks=pytest.mark.slow) for n in ("deaths excluded", "sicker")),
    ],
)
def test_one_hospital_is_judged_by_a_saved_models_figures(year, tmp_path, name):
    saved = shutil.copy(next(year.workspace.root.glob("warehouse/exports/*/reference_model.json")), tmp_path)
    write_year(tmp_path / "own", [name])
    own = run(tmp_path / "own", reference_model=saved)
    (rating,) = own["hospital_ratings"].itertuples()
    assert rating.category == ("not_rated" if name in CAUSES else "no_different")
    assert CAUSES.get(name, "") in rating.caution and rating.comparator_rate == year.facts["national_rate"]
    assert year_content(own.workspace, YEAR).nation["categories"][rating.category] == 1
    assert write_year_report(own.workspace, YEAR).is_file()


def test_the_saved_figures_name_no_hospital(year):
    saved = json.loads(next(year.workspace.root.glob("warehouse/exports/*/reference_model.json")).read_text())
    norms = saved["risk_factors"]["norms"]
    assert expit(norms["hospital_coding/depth/fewer"][0]) > 0.9 and "0700" not in "".join(norms)


@pytest.mark.slow
def test_an_unfinished_stay_has_no_outcome_in_hospital(tmp_path):
    write_year(tmp_path, SOUND[4:])
    people, claims = (tmp_path / f"raw/claims/{name}.csv" for name in ("beneficiaries", "inpatient"))
    pd.read_csv(people, dtype=str).assign(BENE_DEATH_DT="").to_csv(people, index=False)
    rows = pd.read_csv(claims, dtype=str)
    is_unfinished = (rows["PRVDR_NUM"] == HOSPITALS["plain 0"]) & (rows.index % 2 == 1)
    rows.loc[is_unfinished, "PTNT_DSCHRG_STUS_CD"] = "30"
    sending = rows[~is_unfinished & (rows["PTNT_DSCHRG_STUS_CD"] == "01") & rows["ICD_DGNS_CD3"].isna()].iloc[[-1]]
    day = sending["CLM_THRU_DT"]
    onward = sending.assign(CLM_ID="onward", PRVDR_NUM=HOSPITALS["plain 1"], CLM_ADMSN_DT=day, PTNT_DSCHRG_STUS_CD="30")
    pd.concat([rows, onward]).to_csv(claims, index=False)
    result = run(tmp_path, up_to("cohort_quality"))
    left = result["claim_dispositions"].query("disposition == 'vital_status'")["claim_id"]
    assert set(left) == {*rows.loc[is_unfinished, "CLM_ID"], *sending["CLM_ID"]}
    assert result["hospital_gaps"].query("is_withheld")["hospital_id"].unique().tolist() == [HOSPITALS["plain 0"]]
