"""Each check of the gate fails on its fault, and none on sound files."""

import os
from datetime import date
from pathlib import Path

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.events import DEATH
from pipeline.quality.cohort import YearFigures, drift, implausible_rate
from pipeline.quality.findings import CHECKS, DATA_QUALITY
from pipeline.subjects import steps_of
from tests.quality.deliveries import Delivery
from tests.running import up_to


def where(column, value, rows):
    return lambda frame: frame.assign(**{column: frame[column].mask(rows(frame), value)})


def is_alive(people):
    return people["BENE_DEATH_DT"] == ""


def every(step):
    return lambda frame: frame.index % step == 0


def died_by(last):
    return where("BENE_DEATH_DT", "", lambda people: people["BENE_DEATH_DT"] > last)


def cut(delivery):
    (file,) = delivery.files("beneficiary_2021*")
    os.truncate(file, file.stat().st_size - 60)


def only_deaths_in_hospital(delivery, files="bene*"):
    claims = pd.concat(pd.read_csv(file, dtype=str) for file in delivery.files("inpatient*"))
    dead = claims.loc[claims["PTNT_DSCHRG_STUS_CD"] == "20", "BENE_ID"]
    delivery.edit(files, where("BENE_DEATH_DT", "", lambda people: ~people["BENE_ID"].isin(dead)))


def no_deaths_in_autumn(delivery):
    delivery.edit("inpatient*", lambda claims: claims.drop(columns="PTNT_DSCHRG_STUS_CD"))
    delivery.edit(
        "bene*", where("BENE_DEATH_DT", "", lambda rows: rows["BENE_DEATH_DT"].between("20220815", "20230115"))
    )


DELIVERY_FAULTS = {
    "cut": ("cut_files", "beneficiary_2021.csv: the file is cut off", cut),
    "hospice padded": (
        "mismatched_identifiers",
        "hospice_2023.csv",
        lambda d: d.edit("hospice_2023*", lambda rows: rows.assign(BENE_ID="0" + rows["BENE_ID"])),
    ),
    "look-back padded": (
        "mismatched_identifiers",
        "leading zeros",
        lambda d: d.edit("inpatient_2021*", lambda rows: rows.assign(BENE_ID="00" + rows["BENE_ID"])),
    ),
    "case": (
        "mismatched_identifiers",
        "but for case",
        lambda d: (
            d.edit("*", lambda rows: rows.assign(BENE_ID="P" + rows["BENE_ID"])),
            d.edit("hospice*", lambda rows: rows.assign(BENE_ID=rows["BENE_ID"].str.lower())),
        ),
    ),
    "enrolment short": (
        "unmatched_patients",
        "of 2021 find no enrolment row",
        lambda d: d.edit("beneficiary_2021*", lambda people: people.iloc[: len(people) * 9 // 10]),
    ),
    "one identifier": (
        "overused_identifiers",
        "share 1 patient identifier",
        lambda d: d.edit("inpatient_2022*", where("BENE_ID", "999999999", every(10))),
    ),
    "empty month": (
        "thin_months",
        "0 claims in November 2022",
        lambda d: d.keep_claims(lambda day: day.str[:6] != "202211"),
    ),
    "empty look-back": (
        "thin_months",
        "between January 2022 and March 2022",
        lambda d: d.keep_claims(lambda day: ~day.between("20220101", "20220331")),
    ),
    "half a file": (
        "thin_months",
        "inpatient_2023.csv: there are",
        lambda d: d.edit("inpatient_2023*", lambda claims: claims.iloc[: len(claims) * 6 // 10]),
    ),
    "mid-month": ("claims_stop_early", "12 May 2023", lambda d: d.keep_claims(lambda day: day <= "20230512")),
    "first claims": ("short_look_back", "as the enrolment files do", lambda d: d.drop("inpatient*2021*")),
    "enrolment year": ("short_look_back", "do not cover 2022", lambda d: d.drop("beneficiary_2022*")),
    "deaths end in June": ("short_follow_up", "June 2023 only", lambda d: d.edit("bene*", died_by("20230630"))),
    "no last year": ("short_follow_up", "31 December 2022 only", lambda d: d.drop("beneficiary_2023*")),
    "half of the dates": (
        "missing_deaths",
        "find no date of death",
        lambda d: d.edit("bene*", where("BENE_DEATH_DT", "", lambda rows: rows["BENE_ID"].str[-1] < "5")),
    ),
    "months without deaths": ("missing_deaths", "deaths follow the claims of", no_deaths_in_autumn),
    "early deaths": (
        "impossible_deaths",
        "begin after",
        lambda d: d.edit("bene*", where("BENE_DEATH_DT", "20000229", lambda rows: rows["BENE_ID"].str[-1] == "0")),
    ),
    "date of the extract": (
        "repeated_death_date",
        "30 June 2023",
        lambda d: d.edit("beneficiary_2023*", where("BENE_DEATH_DT", "20230630", is_alive)),
    ),
    "hospice of strangers": (
        "hospice_gaps",
        "no hospice care belongs",
        lambda d: d.edit("hospice*", lambda rows: rows.assign(BENE_ID="X" + rows["BENE_ID"])),
    ),
    "later deaths of one year": (
        "missing_deaths",
        "deaths after discharge follow",
        lambda d: only_deaths_in_hospital(d, "beneficiary_2023*"),
    ),
    "hospice": ("hospice_gaps", "June 2023", lambda d: d.drop("hospice_2023*")),
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """These faults are gross, and show in fewer claims than random damage needs."""
    return Delivery.simulated(tmp_path_factory.mktemp("delivery"), 3000).judge()


def test_a_whole_delivery_raises_no_alarm(whole):
    assert whole.found("error") == whole.found("warning") == {} and not whole.no_data
    assert (whole.facts["period_start"], whole.facts["period_end"]) == ("2022-07-01", "2023-06-30")


@pytest.mark.parametrize("fault", DELIVERY_FAULTS)
def test_a_damaged_delivery_is_stopped_before_linking(delivery, fault):
    check, words, damage = DELIVERY_FAULTS[fault]
    damage(delivery)
    assert words in delivery.judge(through="delivery_quality").found("error")[check]


@pytest.mark.parametrize("damage", [only_deaths_in_hospital, lambda d: d.edit("bene*", died_by(""))])
def test_no_deaths_after_discharge_make_in_hospital_mortality(delivery, damage):
    damage(delivery)
    assert (
        delivery.judge(through="delivery_quality").found("error") == {} and delivery.facts["outcome"] == "in_hospital"
    )
    assert "in-hospital mortality" in delivery.found("warning")["missing_deaths"]


def test_identifiers_that_differ_by_case_alone_can_be_two_patients(delivery):
    def spelt(rows):
        number = rows["BENE_ID"].astype(int)
        return rows.assign(BENE_ID=(number % 2).map({0: "mU", 1: "Mu"}) + (number // 2).astype(str))

    delivery.edit("*", spelt)
    assert delivery.judge(through="delivery_quality").found("error") == {}


@pytest.mark.parametrize(("year", "words"), [(2022, "look-back of 2023"), (2024, "follow-up of 2023")])
def test_a_year_delivered_for_its_neighbour_has_no_result(delivery, year, words):
    assert words in delivery.judge(year).no_data


def test_claims_and_deaths_that_end_together_leave_out_the_stays_not_followed(delivery, whole):
    delivery.drop("*_2023*")
    delivery.judge()
    assert delivery.found("error") == {} and set(delivery.found("warning")) == {"part_of_year", "short_follow_up"}
    assert delivery.facts["period_end"] == "2022-12-31"
    cohort = delivery.staged("cohort", "cohort")
    assert cohort["admission_date"].max() == date(2022, 12, 1)


def test_faults_that_show_in_the_cohort(delivery):
    hospitals = pd.read_csv(delivery.files("inpatient_2022*")[0], dtype=str)["PRVDR_NUM"].value_counts().index[:3]

    def damaged(claims):
        claims.loc[claims["CLM_THRU_DT"].str[:6] == "202302", "PTNT_DSCHRG_STUS_CD"] = "07"
        claims.loc[claims["PRVDR_NUM"] == hospitals[0], claims.filter(like="POA").columns] = ""
        claims.loc[claims["PRVDR_NUM"] == hospitals[1], claims.filter(regex=r"DGNS_CD([2-9]|\d\d)").columns] = ""
        claims.loc[claims["CLM_THRU_DT"].str[:6] == "202209", claims.filter(like="PRCDR").columns] = ""
        return claims[(claims["PRVDR_NUM"] != hospitals[2]) | (claims["CLM_THRU_DT"] < "20230301")]

    delivery.edit("inpatient*", damaged)
    resent = pd.read_csv(delivery.files("inpatient_2022*")[0], dtype=str).iloc[::30]
    resent.assign(PTNT_DSCHRG_STUS_CD="06").to_csv(delivery.root / "raw/claims/again.csv", index=False)
    errors, warnings = delivery.judge().found("error"), delivery.found("warning")
    assert "left_against_advice removes" in errors["exclusion_shares"] and "February 2023" in errors["exclusion_shares"]
    assert "September 2022 have 0% as many major procedures" in errors["coding_gaps"]
    assert "[input] corrections" in errors["ambiguous_versions"]
    for check, hospital in zip(("hospital_poa", "hospital_coding", "hospital_volume"), hospitals, strict=True):
        assert hospital in warnings[check] and "cannot support a rating" in warnings[check]


@pytest.mark.parametrize(
    ("deaths", "stays", "fails"), [(0, 299, False), (0, 300, True), (5, 5, False), (500, 1000, True)]
)
def test_implausible_mortality(deaths, stays, fails):
    assert [finding.severity for finding in implausible_rate(stays, deaths, DEATH)] == ["error"] * fails


@pytest.mark.parametrize("other_death", ["", "20220101"])
def test_files_without_any_death_have_no_result_and_a_year_that_alone_has_none_is_an_error(delivery, other_death):
    delivery.edit("bene*", lambda people: people.assign(BENE_DEATH_DT=""))
    delivery.edit("beneficiary_2022*", where("BENE_DEATH_DT", other_death, every(1000)))
    delivery.edit("inpatient*", lambda claims: claims.replace({"PTNT_DSCHRG_STUS_CD": {"20": "01"}}))
    delivery.judge()
    assert ("implausible_mortality" in delivery.found("error")) == bool(other_death)
    assert ("Check the dates of death" in (delivery.no_data or "")) != bool(other_death)


def test_deaths_in_hospital_that_one_file_lacks(delivery):
    delivery.edit("bene*", died_by(""))
    delivery.edit(
        "inpatient_2023*", where("PTNT_DSCHRG_STUS_CD", "01", lambda rows: rows["PTNT_DSCHRG_STUS_CD"] == "20")
    )
    assert "0 deaths in hospital follow" in delivery.judge(through="delivery_quality").found("error")["missing_deaths"]


def test_an_extract_by_date_of_admission_ends_with_its_month(delivery):
    delivery.edit("inpatient*", lambda claims: claims[claims["CLM_ADMSN_DT"] <= "20230331"])
    assert (
        delivery.judge(through="delivery_quality").found("error") == {} and delivery.facts["period_end"] == "2023-03-31"
    )


def test_clinical_values_that_miss_some_months(tmp_path):
    delivery = Delivery.simulated(tmp_path, 1500, clinical=True)
    assert delivery.judge().found("error") == {}
    for file in tmp_path.glob("raw/clinical/*2023*"):
        file.unlink()
    file = delivery.files("*_2022*")[-1]
    os.truncate(file, file.read_bytes().rindex(b",") - 3)
    errors = delivery.judge().found("error")
    assert "January 2023 and June 2023" in errors["clinical_gaps"] and "raw/clinical" in errors["cut_files"]


@pytest.mark.parametrize(
    ("change", "severity", "words"),
    [
        ({"stays": 9_000, "deaths": 660}, None, ""),
        ({"stays": 5_000, "deaths": 350, "end": date(2022, 12, 31)}, None, ""),
        ({"stays": 7_000, "deaths": 490}, "warning", "index stays went from 10,000"),
        ({"stays": 4_000, "deaths": 280}, "error", "index stays went from 10,000"),
        ({"stays": 4_000, "deaths": 280, "settings": {"min_age": 85}}, "warning", "index stays"),
        ({"deaths": 300}, "error", "mortality went from 7.0% to 3.0%"),
        ({"dispositions": {"not_enrolled": 6_000, "included": 9_000}}, "error", "not_enrolled went from 9%"),
        ({"labels": {"outcome": "in_hospital"}, "deaths": 200}, "warning", "from 30_day to in_hospital"),
    ],
)
def test_a_jump_against_the_last_published_year(change, severity, words):
    same = {"stays": 10_000, "deaths": 700, "hospitals": 20, "labels": {"outcome": "30_day"}, "settings": {}}
    same["dispositions"] = {"not_enrolled": 1_000, "included": 10_000}
    before = YearFigures(2022, date(2021, 7, 1), date(2022, 6, 30), **same)
    now = YearFigures(2023, date(2022, 7, 1), **{"end": date(2023, 6, 30), **same, **change})
    found = [(each.check, each.severity, words in each.message) for each in drift(before, now, {"not_enrolled": 0.7})]
    assert found == ([("year_has_not_drifted", severity, True)] if severity else [])


def test_an_unknown_check_cannot_be_accepted(delivery):
    with pytest.raises(InputError, match="Did you mean thin_months"):
        delivery.judge(input={"accept": ["thin_month"]})


def test_every_check_is_run_tested_and_in_the_manual(tmp_path):
    steps = [*up_to("cohort_quality"), *steps_of(tmp_path, "readmission_hwr")]
    assert {check.name for step in steps if step.part_of is DATA_QUALITY for check in step.checks} == set(CHECKS)
    manual = (Path(__file__).parents[2] / "docs/data-quality.md").read_text()
    tests = "".join(file.read_text() for file in Path(__file__).parents[1].rglob("test_*.py"))
    assert [name for name in CHECKS if f"`{name}`" not in manual or name not in tests] == []
