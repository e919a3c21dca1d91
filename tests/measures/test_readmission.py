"""Readmission: each rule of its specification in a case worked out from its words, on both sides of its boundary."""

from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import sql
from pipeline.errors import InputError
from pipeline.events import READMISSION
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.measures.declaration import read_measure
from pipeline.quality.cohort import implausible_rate
from pipeline.quality.findings import CHECKS
from pipeline.quality.readmissions import missing_readmissions
from pipeline.reference.tables import MEASURES_DIR
from pipeline.simulate import simulate
from tests.measures.cases import A, B, C, Cases
from tests.running import link, run_measure

YEAR = 2023
AMI, HF, PN, SEPSIS, KNEE_PAIN, CHEST = "I214", "I5023", "J189", "A419", "M1711", "I2510"
BYPASS, KNEE, OTHER_KNEE, HIP, STENT, KIDNEY = "021009W", "0SRC0J9", "0SRD0J9", "0SR90J9", "027034Z", "0TY00Z0"
MEASURES = ("hwr", "ami", "hf", "cabg", "tha_tka")
CLEAR, BACK = ("included", 0), ("included", 1)
ACCEPT = {"accept": [*CHECKS]}


class Worked(Cases):
    """Days count from an index stay's discharge, which is day 0."""

    def __init__(self, zero, **cases):
        super().__init__(**cases)
        self.zero, self.fates, self.verdicts = zero, {name: {} for name in MEASURES}, {}

    def day(self, number):
        return str(self.zero + timedelta(days=number))

    def stay(self, name, first=-4, last=None, done=(), **claim):
        last = first + 4 if last is None else last
        self.claim(name, self.day(first), self.day(last), procedures=dict.fromkeys(done, self.day(first)), **claim)

    def case(self, name, fate, *later, of="hwr", verdicts=None, **index):
        """Each of `later` is an admission's day, and its other facts."""
        self.stay(name, **index)
        for number, (first, facts) in enumerate(later, start=2):
            self.stay(f"{name}.{number}", first, **{"dx": SEPSIS} | facts)
        self.fates[of][name] = fate
        if verdicts:
            self.verdicts[name] = verdicts.split()


def outcomes(cases):
    elective = {"dx": KNEE_PAIN, "done": [KNEE]}
    cases.case("stays_home", CLEAR)
    cases.case("day_30", BACK, (30, {}))
    cases.case("day_31", CLEAR, (31, {}))
    cases.case("elsewhere", BACK, (2, {"at": B}))
    cases.case("planned_first", CLEAR, (5, elective), (20, {}), verdicts="planned not_first")
    cases.case("planned_later", BACK, (5, {}), (20, elective), verdicts="unplanned not_first")
    cases.case("acute", BACK, (5, {"dx": AMI, "done": [STENT]}))
    cases.case("not_acute", CLEAR, (5, {"dx": CHEST, "done": [STENT]}))
    cases.case("transplant", CLEAR, (5, {"done": [KIDNEY]}))
    cases.case("chemotherapy", CLEAR, (5, {"dx": "Z5111"}))
    cases.case("newer_code", BACK, (5, {"dx": "T40426A", "done": [STENT]}))
    cases.case("same_date", CLEAR, (5, {"last": 5}), (5, elective | {"at": B}), verdicts="planned not_first")
    cases.case("next_day", BACK, (1, {"dx": PN}))
    cases.case("same_day_other", BACK, (0, {}))
    cases.case("same_day_same", BACK, (0, {"dx": PN}), (34, {}))  # One stay, which ends on day 4.
    cases.case("interim", CLEAR, (1, {"dx": PN}), status="30")
    cases.case("rehab_status", BACK, (1, {}), (20, {}), status="62", verdicts="rehabilitation unplanned")
    cases.case("rehab_status_alone", CLEAR, (1, {}), status="62")
    cases.case("rehab_status_late", BACK, (2, {}), status="62")
    cases.case("rehab_unit", CLEAR, (10, {"revenue": "0118"}), verdicts="rehabilitation")
    cases.case("rehab_elsewhere", CLEAR, (0, {"at": B, "revenue": "0118"}), verdicts="rehabilitation")
    cases.case("rehab_sent", BACK, (1, {"at": B}), (20, {}), status="62", verdicts="rehabilitation unplanned")
    cases.case("psychiatric_sent", CLEAR, (0, {"at": B, "dx": "F209"}), status="65", verdicts="psychiatric")
    cases.case("own_unit", CLEAR, (0, {"dx": PN, "revenue": "0118"}), revenue="0120")
    for name, first, second, fate in (("to_ward", "0118", "0120", BACK), ("to_unit", "0120", "0118", CLEAR)):
        cases.case(name, fate, (10, {"revenue": first}))
        cases.claims[-1]["NCH_WKLY_PROC_DT"] = cases.day(30)
        cases.claims.append(cases.claims[-1] | {"REV_CNTR": second, "NCH_WKLY_PROC_DT": cases.day(60)})
    cases.case("ward", BACK, (10, {"revenue": "0120"}))
    cases.case("rehab_hospital", CLEAR, (10, {"at": "073025"}))
    cases.case("psychiatric", CLEAR, (1, {"dx": "F209"}), status="65", verdicts="psychiatric")
    cases.case("psychiatric_late", BACK, (2, {"dx": "F209"}), status="65")
    cases.case("psychiatric_from_home", BACK, (1, {"dx": "F209"}))
    cases.case("covid_back", BACK, (5, {"dx": "U071"}))
    cases.case("unreadable", "unknown_readmission", (5, {"at": ""}))
    cases.case("unreadable_later", BACK, (5, {}), (20, {"at": ""}))
    cases.case("unfinished", "unknown_readmission", status="30")
    cases.patient("dies_at_home", died=cases.day(10), no_part_a=["2023-04"])
    cases.case("dies_at_home", CLEAR)
    cases.case("twice", BACK, (10, {}), (40, {}))
    cases.fates["hwr"] |= {"twice.2": BACK, "twice.3": CLEAR, "next_day.2": CLEAR, "same_day_same.2": "merged"}
    cases.fates["hwr"] |= {"interim.2": "merged", "rehab_unit.2": "rehabilitation_unit"}


def index_stays(cases):
    cases.case("chain", "transferred_on", (0, {"at": B, "other": {"E43": "Y"}}), (5, {"at": C}), (39, {}))
    cases.fates["hwr"] |= {"chain.2": "transferred_on", "chain.3": BACK}
    cases.case("overlapping", "transferred_on", (-1, {"at": B}))
    cases.case("nesting", BACK, (-15, {"at": B, "last": -14}), (21, {}), first=-19, last=0)
    cases.fates["hwr"]["nesting.2"] = "transferred_on"
    cases.case("sent_nowhere", CLEAR, status="02")
    cases.case("dies", "died_in_hospital", status="20")
    cases.case("leaves", "left_against_advice", status="07")
    cases.case("cancer_centre", "excluded_hospital", at="050146")
    for name, fate, traits in (
        ("aged_64", "age", {"born": "1958-03-12"}),
        ("aged_65", CLEAR, {"born": "1958-03-11"}),
        ("aged_105", CLEAR, {"born": "1918-01-01"}),
        ("gap_before", "not_enrolled", {"no_part_a": ["2022-03"]}),
        ("gap_after", "not_enrolled", {"hmo": ["2023-04"]}),
        ("gap_later", CLEAR, {"no_part_a": ["2023-05"]}),
        ("part_a_only", CLEAR, {"no_part_b": ["2022-12"]}),
    ):
        cases.patient(name, **traits)
        cases.case(name, fate)
    cases.case("psychosis", "psychiatric", dx="F209", done=[KNEE])
    cases.case("prosthesis", "rehabilitation", dx="Z449", done=[KNEE])
    cases.case("cancer", "medical_cancer", dx="C189")
    cases.case("cancer_surgery", CLEAR, dx="C189", done=["0DTF0ZZ"])
    cases.case("obstetric", "unlisted_diagnosis", dx="O80")
    for name, dx in {"aspiration": "J690", "hypertensive": "I110", "stroke": "I639", "angina": CHEST}.items():
        cases.case(name, CLEAR, dx=dx)


def conditions(cases):
    failure = {"of": "hf", "dx": HF}
    cases.case("spaced", BACK, (30, {"dx": HF}), (36, {"dx": HF}), **failure)
    cases.case("spaced_31", CLEAR, (31, {"dx": HF}), **failure)
    cases.case("bundled", "same_day_return", (0, {"dx": "I110"}), **failure)
    cases.case("arrives", "transferred_on", (0, {"dx": HF, "at": B}), dx=SEPSIS)
    cases.case("failing_in_rehab", "rehabilitation_unit", revenue="0118", **failure)
    cases.case("pump", "lvad_or_transplant", done=["02HA0QZ"], **failure)
    cases.patient("no_b", no_part_b=["2022-12"])
    cases.case("no_b", "no_part_b", **failure)
    cases.case("covid_index", "covid", other={"U071": "Y"}, **failure)
    cases.case("covid_return", CLEAR, (5, {"other": {"U071": "Y"}}), **failure)
    cases.case("covid_caught", BACK, (5, {"other": {"U071": "N"}}), **failure)
    cases.fates["hf"] |= {"spaced.2": "within_follow_up", "spaced.3": CLEAR, "spaced_31.2": CLEAR}
    cases.fates["hf"] |= {"bundled.2": CLEAR, "arrives.2": CLEAR}
    cases.case("same_day_ami", "short_live_stay", of="ami", dx=AMI, first=0, last=0)
    cases.case("overnight_ami", CLEAR, of="ami", dx=AMI, first=-1, last=0)

    bypass = {"of": "cabg", "dx": CHEST, "done": [BYPASS]}
    cases.case("moved", BACK, (1, {"at": B, "last": 10}), (40, {}), **bypass)
    cases.case("moved_31", CLEAR, (1, {"at": B, "last": 10}), (41, {}), **bypass)
    cases.case("moved_early", BACK, (-1, {"at": B, "last": 10}), (40, {}), **bypass)
    cases.case("rehabilitated", CLEAR, (1, {"at": B, "last": 10, "revenue": "0118"}), (40, {}), **bypass)
    cases.case("moved_dies", "died_in_hospital", (1, {"at": B, "status": "20"}), **bypass)
    cases.case("moved_leaves", "left_against_advice", (1, {"at": B, "status": "07"}), **bypass)
    cases.case("moved_long", "unfollowed", (1, {"at": B, "last": 158}), **bypass)  # Until 20 August.
    cases.case("redone", CLEAR, (60, {"dx": CHEST, "done": [BYPASS]}), **bypass)
    cases.case("stented", BACK, (5, {"dx": CHEST, "done": [STENT]}), **bypass)  # After a bypass, none is planned.
    cases.fates["cabg"]["redone.2"] = "not_first"

    joint = {"of": "tha_tka", "dx": KNEE_PAIN}
    cases.case("knee", CLEAR, done=[KNEE], **joint)
    cases.case("both_knees", CLEAR, done=[KNEE, OTHER_KNEE], **joint)
    cases.case("hip", CLEAR, done=[HIP], **joint)
    cases.case("three", "over_two_joints", done=[KNEE, OTHER_KNEE, HIP], **joint)
    cases.case("broken", "fracture", done=[HIP], other={"S72001A": "Y"}, **joint)
    cases.case("breaks", CLEAR, done=[HIP], other={"S72001A": "N"}, **joint)
    cases.case("joint_sent", "transferred_on", (1, {"at": B, "dx": KNEE_PAIN, "done": [HIP]}), done=[KNEE], **joint)
    cases.case("second_joint", CLEAR, (60, {"dx": KNEE_PAIN, "done": [OTHER_KNEE]}), done=[HIP], **joint)
    cases.fates["tha_tka"]["joint_sent.2"] = "transfer_in"


def fill_months(cases, year):
    """So that the claims cover the year and its follow-up."""
    for at, day in enumerate(pd.date_range(f"{year - 1}-07-05", f"{year}-08-31", freq="2D")):
        cases.claim(f"filler{at}", str(day.date()), dx="N390" if year > 2015 else "5990")


def run(root, name, year=YEAR, through="risk_factors", **cohort):
    own = {"years": 1, "cohort": cohort}
    return run_measure(root, f"readmission_{name}", year, through, input=ACCEPT, measures={f"readmission_{name}": own})


def fates(result):
    dispositions = result["claim_dispositions"].dropna(subset="claim_id").set_index("claim_id")["disposition"]
    outcomes = result["cohort"].set_index("claim_id")["died"]
    return {name: (fate, outcomes[name]) if fate == "included" else fate for name, fate in dispositions.items()}


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    cases = Worked(date(YEAR, 3, 15), enrolled=range(YEAR - 2, YEAR + 1))
    for add in (outcomes, index_stays, conditions):
        add(cases)
    fill_months(cases, YEAR)
    root = cases.write(tmp_path_factory.mktemp("readmission"))
    return cases, {name: run(root, name, exclude_covid=name == "hf") for name in MEASURES}


@pytest.mark.parametrize("name", MEASURES)
def test_each_case_has_its_fate(worked, name):
    cases, results = worked
    found = fates(results[name])
    assert {claim: found.get(claim) for claim in cases.fates[name]} == cases.fates[name]


def test_each_later_admission_has_its_verdict(worked):
    cases, results = worked
    verdicts = results["hwr"]["later_admissions"].groupby("claim_id")["verdict"].agg(list)
    assert verdicts[[*cases.verdicts]].to_dict() == cases.verdicts


def test_cohorts_and_risk_factors(worked):
    _, results = worked
    factors = results["hwr"]["risk_factors"].set_index("claim_id")
    assert factors["division"][["cancer_surgery", "aspiration", "hypertensive", "stroke", "angina"]].tolist() == [
        *("surgery", "cardiorespiratory", "medicine", "neurology", "cardiovascular")
    ]
    assert factors["malnutrition"][["chain.3", "stays_home"]].tolist() == [1, 0]
    joints = results["tha_tka"]["risk_factors"].set_index("claim_id")[["hip_procedure", "two_procedures"]]
    assert joints.loc[["knee", "both_knees", "hip", "second_joint.2"]].to_numpy().tolist() == [
        *([0, 0], [0, 1], [1, 0], [0, 0])
    ]


def test_mortality_still_merges_across_a_night(worked):
    _, results = worked
    stays = pd.read_parquet(results["hwr"].workspace.root / f"warehouse/linked_stays/year={YEAR}").set_index("claim_id")
    assert stays["claim_count"]["next_day"] == 2


def test_the_outcome_is_stored_under_its_own_name(worked):
    _, results = worked
    for table in ("cohort", "risk_factors"):
        stored = pd.read_parquet(results["hf"].workspace.root / f"warehouse/measures/readmission_hf/{table}")
        assert "died" not in stored
        assert stored["readmitted"].sum() == results["hf"][table]["died"].sum() > 0


def test_icd_9(tmp_path):
    cases = Worked(date(2012, 3, 15), enrolled=range(2010, 2013))
    pneumonia, sepsis = {"dx": "486"}, {"dx": "0389"}
    cases.case("acute", BACK, (5, {"dx": "41071", "done": ["0066"]}), **pneumonia)
    cases.case("planned", CLEAR, (5, {"dx": "71516", "done": ["8154"]}), (20, sepsis), **pneumonia)
    cases.case("rehabilitation", BACK, (10, {"dx": "V5789"}), (20, sepsis), **pneumonia)
    cases.case("status_62", BACK, (1, sepsis), status="62", **pneumonia)
    cases.case("psychiatric", CLEAR, (1, {"dx": "29590"}), status="65", **pneumonia)
    fill_months(cases, 2012)
    found = fates(run(cases.write(tmp_path), "hwr", 2012, "cohort"))
    assert {claim: found[claim] for claim in cases.fates["hwr"]} == cases.fates["hwr"]


def test_stays_that_the_claims_do_not_follow_are_left_out(tmp_path):
    cases = Worked(date(YEAR, 5, 17), enrolled=range(YEAR - 2, YEAR + 1))
    cases.case("followed", CLEAR)
    cases.case("unfollowed", "unfollowed", (9, {}), first=-3)
    fill_months(cases, YEAR)
    cases.claims = [claim for claim in cases.claims if claim["CLM_THRU_DT"] < f"{YEAR}-07"]
    result = run(cases.write(tmp_path), "hwr", through="cohort")
    assert {claim: fates(result)[claim] for claim in cases.fates["hwr"]} == cases.fates["hwr"]
    assert result.facts["period_end"] == f"{YEAR}-05-17"
    assert "the claims end on 30 June 2023" in result.notes


@pytest.mark.parametrize(("stopping", "end"), [(1, "08-31"), (2, "06-30")])
def test_the_claims_end_when_those_of_many_hospitals_do(stopping, end):
    with sql.connect() as db:
        db.execute(
            "CREATE TABLE linked_claims AS SELECT hospital_id, DATE '2023-04-01' + day::INT // 2 AS discharge_date "
            f"FROM range(30) AS _(hospital_id), range(306) AS __(day) WHERE day < 182 OR hospital_id >= {stopping}"
        )
        found = sql.row(db, "quality/stopped_hospitals", day=date(YEAR, 6, 30), share=0.05)
    assert found == (date.fromisoformat(f"{YEAR}-{end}"),)


def test_status_62_shows_a_rehabilitation_hospital_where_no_type_does(tmp_path):
    cases = Worked(date(YEAR, 3, 15), enrolled=range(YEAR - 2, YEAR + 1))
    cases.case("sent", BACK, (0, {"at": "073025", "last": 12}), (20, {}), status="62")
    cases.case("in_a_unit", CLEAR, (10, {}))
    cases.fates["hwr"] |= {"sent.2": "rehabilitation_unit", "in_a_unit.2": "rehabilitation_unit"}
    fill_months(cases, YEAR)
    line = {"BENE_ID": "in_a_unit", "CLM_ID": "in_a_unit.2", "NCH_CLM_TYPE_CD": 60, "CLM_THRU_DT": cases.day(14)}
    lines = pd.DataFrame([line | {"CLM_LINE_NUM": 1, "REV_CNTR": "0118"}])
    lines.to_csv(cases.write(tmp_path) / "raw/claims/revenue.csv", index=False)
    untyped = {"input": ACCEPT, "cohort": {"skip_rules": ["hospital_type"]}}
    result = run_measure(tmp_path, "readmission_hwr", YEAR, "cohort", **untyped)
    assert {claim: fates(result)[claim] for claim in cases.fates["hwr"]} == cases.fates["hwr"]
    assert "Some or all months' claims have no revenue centres" in result.notes


@pytest.mark.parametrize(
    ("patient", "told"),
    [(lambda at: f"p{at}", "have a second stay"), (lambda at: f"p{at % 3}-{at // 6}", "at more than one hospital")],
)
def test_the_gate_refuses_identifiers_that_follow_no_one(tmp_path, patient, told):
    cases = Cases(enrolled=range(YEAR - 2, YEAR + 1))
    for at in range(1500):
        admitted = date(YEAR - 1, 7, 1) + timedelta(days=at // 6 % 170 + 185 * (at // 3 % 2))
        cases.claim(f"{patient(at)}.{at}", str(admitted), at=(A, B, C)[at % 3])
    accepted = {"accept": [name for name in CHECKS if name != "unfollowed_patients"]}
    with pytest.raises(InputError, match=f"unfollowed_patients: raw/claims/inpatient.csv: only 0 of .* {told}"):
        run_measure(cases.write(tmp_path), "readmission_hwr", YEAR, "cohort", input=accepted)


def test_the_gate_finds_readmissions_that_are_missing_or_too_many():
    months = pd.DataFrame({"stays": 1000, "readmissions": 150}, pd.period_range("2022-07", periods=12, freq="M"))
    files = Selection.of([], date(2022, 7, 1), date(2023, 6, 30), CLAIM_KINDS)
    assert not [*missing_readmissions(months, files), *implausible_rate(1000, 220, READMISSION)]
    months.loc["2022-12", "readmissions"] = 70
    found = [*missing_readmissions(months, files), *implausible_rate(1000, 700, READMISSION)]
    assert [finding.check for finding in found] == ["missing_readmissions", "implausible_readmissions"]
    assert "70 readmissions follow the index stays of December 2022" in found[0].message


def test_a_hospital_whose_patients_cannot_be_followed_is_withheld(tmp_path):
    simulate(tmp_path, claims=9000, years=YEAR, hospitals=6, clinical=False, readmissions=True)
    claims = {file: pd.read_csv(file, dtype=str) for file in tmp_path.glob("raw/claims/inpatient*")}
    largest = pd.concat(claims.values())["PRVDR_NUM"].mode()[0]
    for file in tmp_path.glob("raw/claims/*"):
        file.unlink()
    for file, rows in claims.items():
        patients = rows["BENE_ID"].mask(rows["PRVDR_NUM"] == largest, "own" + rows["CLM_ID"])
        rows.assign(BENE_ID=patients, DOB_DT="19400101").to_csv(file, index=False)
    gaps = run(tmp_path, "hwr", through="hospital_gaps")["hospital_gaps"]
    assert {*gaps.query("check == 'hospital_readmissions'")["hospital_id"]} == {largest}


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 40), st.integers(0, 9)), max_size=30))
def test_stays_are_spaced_as_a_plain_loop_spaces_them(steps):
    rows, kept, clock, ends = [], set(), dict.fromkeys(range(3), 0), {}
    for at, (patient, wait, length) in enumerate(steps):
        admitted = clock[patient] + wait
        clock[patient] = admitted + length
        rows.append((f"{at:02}", patient, admitted, clock[patient]))
        if patient not in ends or admitted > ends[patient] + 30:
            kept.add(f"{at:02}")
            ends[patient] = clock[patient]
    with sql.connect() as db:
        db.execute("CREATE TABLE stays (claim_id TEXT, patient_id INT, admission_day INT, start_day INT)")
        for row in rows:
            db.execute("INSERT INTO stays VALUES (?, ?, ?, ?)", row)
        db.execute("CREATE VIEW judged_claims AS SELECT *, 1 division, 1 diagnosis_category, NULL exclusion FROM stays")
        sql.set_variables(db, days=30)
        assert {row[0] for row in sql.rows(db, "measures/spaced_stays")} == kept


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ('from = "discharge"', 'from = "admission"', 'Set from = "discharge"'),
        ('"left_against_advice"', '"vital_status"', "vital_status is for a measure of death"),
        ('transfers = "last"', 'transfers = "first"', "gives the outcome to a stay that a rule removes"),
    ],
)
def test_a_declaration_must_fit_its_event(tmp_path, old, new, told):
    (tmp_path / "measure.toml").write_text((MEASURES_DIR / "readmission_hf/measure.toml").read_text().replace(old, new))
    with pytest.raises(InputError, match=told):
        read_measure(tmp_path)


@pytest.mark.slow
def test_hospital_wide_on_desynpuf(shared, tmp_path):
    files = sorted((shared / "data/claims/desynpuf").glob("*.zip"))
    result = run_measure(link(tmp_path, "claims", *files), "readmission_hwr", 2009, "")
    raw = pd.concat(pd.read_csv(file, dtype=str) for file in files if "inpatient" in file.name.lower())
    raw = raw.drop_duplicates("CLM_ID").assign(
        admitted=lambda rows: pd.to_datetime(rows["CLM_ADMSN_DT"]),
        discharged=lambda rows: pd.to_datetime(rows["NCH_BENE_DSCHRG_DT"]),
    )
    of_year = raw["CLM_ID"][raw["discharged"].between("2008-07-01", "2009-06-30")]
    assert sorted(result["claim_dispositions"]["claim_id"]) == sorted(of_year)

    cohort = result["cohort"].assign(left=lambda rows: pd.to_datetime(rows["discharge_date"]))
    pairs = cohort.merge(raw, left_on="patient_id", right_on="DESYNPUF_ID").query("claim_id != CLM_ID")
    returned = set(pairs["claim_id"][(pairs["admitted"] - pairs["left"]).dt.days.between(0, 30)])
    readmitted = set(cohort["claim_id"][cohort["died"] == 1])
    assert readmitted <= returned
    assert 0.7 * len(returned) < len(readmitted) < len(returned)
