"""Which version of a claim or of a date of death counts. Each answer was worked out from docs/versions.md."""

from collections import defaultdict
from contextlib import contextmanager
from datetime import date

import pandas as pd
import pytest

from pipeline import sql
from pipeline.explain.answers import explain_claim, open_year
from pipeline.ingest import window
from pipeline.warehouse import published
from tests.measures.cases import COHORT_STEPS, YEAR, A, B, C, Cases
from tests.running import Result

MAIN, RESENT, FIXED, REFIXED = "inpatient", "resent", "a_corrected", "a_corrected_again"
cases, EXPECTED = Cases(), defaultdict(list)
claim_files, death_files = defaultdict(list), defaultdict(list)


def bill(name, disposition, *dates, file=MAIN, stored=None, **claim):
    """Keywords in upper case are columns of the file. Without a disposition, the bill is of another year."""
    columns = {key: claim.pop(key) for key in list(claim) if key.isupper()}
    cases.claim(name, *dates, **claim)
    claim_files[file].append(cases.claims[-1] | columns)
    if disposition:
        EXPECTED[name.partition(".")[0]].append((stored or name, disposition))


def death(patient, day, file="beneficiaries_more", year=2020, **columns):
    person = {"BENE_ID": patient, "BENE_ENROLLMT_REF_YR": year, "BENE_BIRTH_DT": "", "BENE_DEATH_DT": day}
    death_files[file].append(person | columns)


EARLY, LATE, LATEST = ({"NCH_WKLY_PROC_DT": f"2020-{month}-01"} for month in ("08", "09", "10"))
VOID, REPLACES = {"CLM_FREQ_CD": "8"}, {"CLM_FREQ_CD": "7"}
SEPSIS, DEMENTIA, BYPASS = "A419", {"F0390": "Y"}, {"021009W": "2020-03-06"}

# Voids and replacements under identifiers of their own.
bill("void.1", "voided")
bill("void.2", "voided", **VOID)
bill("lone_void", "voided", **VOID, dx="")
bill("lone_replacement", "included", **REPLACES)
bill("new_diagnosis.1", "replaced", **LATE)
bill("new_diagnosis.2", "included", dx=SEPSIS, **REPLACES, **EARLY)
bill("wrong_site.1", "voided")
bill("wrong_site.2", "voided", **VOID)
bill("wrong_site.3", "included", at=B)
bill("new_site.1", "replaced")
bill("new_site.2", "included", at=B, **REPLACES)
bill("replaced_then_void.1", "voided")
bill("replaced_then_void.2", "voided", dx=SEPSIS, **REPLACES)
bill("replaced_then_void.3", "voided", dx=SEPSIS, **VOID)
bill("reversed.1", "voided", **EARLY)
bill("reversed.2", "voided", **VOID, **LATE)
bill("reversed.3", "included", dx=SEPSIS, **REPLACES, **LATE)
bill("rebilled_later.1", "voided", **EARLY)
bill("rebilled_later.2", "voided", **VOID, **LATE)
bill("rebilled_later.3", "included", **LATEST)
bill("rebilled.1", "included", dx=SEPSIS)
bill("rebilled.2", "voided", **VOID)
bill("rebilled.3", "voided")
bill("void_of_which.1", "ambiguous_version", dx=SEPSIS)
bill("void_of_which.2", "voided", dx="I639", **VOID)
bill("void_of_which.3", "ambiguous_version")
bill("twice_replaced.1", "replaced", "2020-03-01", "2020-03-04", **EARLY)
bill("twice_replaced.2", "included", dx=SEPSIS, **REPLACES, **LATEST)
bill("twice_replaced.3", "replaced", dx="I639", **REPLACES, **LATE)
bill("next_stay.1", "left_against_advice", "2020-03-01", "2020-03-05", status="07")
bill("next_stay.2", "included", "2020-03-05", dx=SEPSIS, **REPLACES)
bill("interim.1", "included", "2020-01-01", "2020-01-31", status="30", **REPLACES)
bill("interim.2", "merged", "2020-01-01", "2020-02-10", CLM_FREQ_CD="4")

# The flag, then the date, then the setting.
bill("flag.1", "replaced", FINAL_ACTION="N", CLM_GRP_ID="g", **LATE)
bill("flag.2", "included", "2020-04-01", FINAL_ACTION="F", CLM_GRP_ID="g", **EARLY)
bill("not_final", "voided", FINAL_ACTION="N")
bill("date", "left_against_advice", status="07", **LATE)
bill("date", "replaced", file=FIXED, **EARLY)
bill("setting", "replaced", other=DEMENTIA)
bill("setting", "replaced", file=FIXED, status="07")
bill("setting", "included", file=REFIXED)
bill("unchanged", "duplicate")
bill("unchanged", "included", file=FIXED)
bill("fewer_lines", "replaced", SEGMENT=1)
bill("fewer_lines", None, SEGMENT=2, other={"C787": "Y"})
bill("fewer_lines", "included", SEGMENT=1, file=FIXED)
bill("paid_in_parts", "metastatic_cancer", SEGMENT=1, other={"C787": "Y"}, **EARLY)
bill("paid_in_parts", None, SEGMENT=2, **LATE)
bill("part_again", "metastatic_cancer", SEGMENT=1)
bill("part_again", None, SEGMENT=2, other={"C787": "Y"})
bill("part_again", "duplicate", SEGMENT=1, file=RESENT)
bill("moved", "replaced")
bill("moved", None, "2021-03-01", file="far_corrected")
bill("other_order", "included", other={"F0390": "Y", "I10": "Y"}, CLM_PMT_AMT="1")
bill("other_order", "duplicate", other={"I10": "Y", "F0390": "Y"}, CLM_PMT_AMT="2", file=RESENT)
bill("unusable_copy", "included")
bill("unusable_copy", "invalid", at="", file=RESENT)


def disputed(name, *dates, second, **claim):
    bill(name, "ambiguous_version", *dates, **claim)
    bill(name, "ambiguous_version", *dates, file=RESENT, **(claim | second))


# What an ambiguous claim does to its patient's other stays.
disputed("sender.1", status="02", second={"dx": SEPSIS})
bill("sender.2", "transfer_in", "2020-03-05", at=B)
bill("sender_or_not.1", "ambiguous_version", "2020-03-01", "2020-03-02")
bill("sender_or_not.1", "ambiguous_version", "2020-03-01", "2020-03-05", file=RESENT)
bill("sender_or_not.2", "ambiguous_version", "2020-03-05", at=B)
bill("receiver.1", "included", status="02")
disputed("receiver.2", "2020-03-05", at=B, second={"dx": SEPSIS})
bill("operated_or_not.1", "ambiguous_version", status="02")
disputed("operated_or_not.2", "2020-03-05", at=B, second={"procedures": BYPASS})
bill("operated_beyond.1", "included", "2020-02-26", "2020-03-01", status="02")
disputed("operated_beyond.2", at=B, status="02", second={"dx": SEPSIS})
bill("operated_beyond.3", "transfer_in", "2020-03-05", at=C, procedures=BYPASS)
bill("first_bill.1", "ambiguous_version", status="30")
disputed("first_bill.2", "2020-03-06", second={"status": "07"})
disputed("history.1", "2019-12-01", other=DEMENTIA, second={"other": DEMENTIA | {"E43": "Y"}})
bill("history.2", "included")

# One identifier, three patients.
for patient, admitted in (("ann", "2020-03-01"), ("bob", "2020-03-01"), ("cy", "2020-05-01")):
    bill(patient, "included", admitted, CLM_ID="shared", stored=f"shared@{patient}")
for claim, patient, moment, rate in (
    ("shared", "ann", "2020-03-01 11:00", 71),
    ("shared", "", "2020-03-01 10:30", 99),
    ("shared", "", "2020-05-01 10:30", 73),
    ("new_diagnosis.1", "", "2020-03-01 10:30", 74),
):
    cases.results.append((patient, claim, f"{moment[:10]} 10:00", moment, "8867-4", rate, "/min"))

# Dates of death, for stays from 1 to 5 March. Day 30 is 31 March.
VERIFIED, UNVERIFIED = ({"file": "switched", "VALID_DEATH_DT_SW": switch} for switch in ("V", ""))
for patient, disposition, first, second in (
    ("either", "ambiguous_version", {"day": "2020-03-20"}, {"day": "2020-04-20"}),
    ("before_or_after", "ambiguous_version", {"day": "2020-03-02"}, {"day": "2020-03-20"}),
    ("both_within", "included", {"day": "2020-03-20"}, {"day": "2020-03-21"}),
    ("later_year", "included", {"day": "2020-03-20"}, {"day": "2020-04-20", "year": 2021}),
    ("verified", "included", {"day": "2020-04-20", **VERIFIED}, {"day": "2020-03-20", "year": 2021}),
    ("set_right", "included", {"day": "2020-04-20", **VERIFIED}, {"day": "2020-03-20", "file": "b_corrected"}),
    ("taken_back", "included", {"day": "2020-03-20"}, {"day": "", "file": "b_corrected"}),
    ("year_before", "included", {"day": "2020-03-20"}, {"day": "", "year": 2019, "file": "b_corrected"}),
):
    bill(patient, disposition)
    death(patient, **first)
    death(patient, **second)
bill("month_only", "included", "2020-02-25", "2020-03-02", status="20")
death("month_only", "2020-03-31", **UNVERIFIED)
bill("straddles", "included", "2020-02-25", "2020-03-02")
death("straddles", "2020-03-31", **UNVERIFIED)
bill("expired_41", "included", status="41")
bill("undated.1", "included", status="02")
bill("undated.2", "transfer_in", "2020-03-05", at=B, status="20")


def run(root, **settings):
    return Result(root, YEAR, COHORT_STEPS, cohort={"min_diagnosis_patients": 0}, input=settings)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    root = cases.write(tmp_path_factory.mktemp("versions"))
    for name, rows in (claim_files | death_files).items():
        pd.DataFrame(rows, dtype=object).to_csv(root / f"raw/claims/{name}.csv", index=False)
    return run(root, corrections=["*_corrected*", "*_again.csv", "*.typo"])


@pytest.fixture(scope="module")
def dispositions(year):
    return year["claim_dispositions"].set_index("patient_id")[["claim_id", "disposition"]]


@pytest.mark.parametrize("patient", EXPECTED)
def test_dispositions(dispositions, patient):
    assert sorted(dispositions.loc[[patient]].itertuples(index=False, name=None)) == sorted(EXPECTED[patient])


def test_the_version_that_stands_gives_the_stay(year):
    stays = year["stays"].set_index("claim_id")
    assert stays.loc["setting", "risk_groups"] == stays.loc["lone_replacement", "risk_groups"]
    files = year["claim_dispositions"].query("disposition == 'included'").set_index("claim_id")["source_file"]
    assert files["setting"].endswith(f"{REFIXED}.csv")


def test_only_what_ambiguous_versions_agree_on_reaches_other_stays(year):
    factors = year["risk_factors"].set_index("claim_id")
    flags = factors.loc["history.2", year["risk_prevalence"]["risk_group"]]
    assert sorted(flags.index[flags == 1]) == ["dementia", "pneumonia"]
    assert factors.loc["operated_beyond.1", "division"] == "surgical_cardiothoracic"


def test_who_died(year):
    died = set(year["cohort"].query("died == 1")["patient_id"])
    assert died == {"both_within", "set_right", "year_before", "month_only", "expired_41", "undated"}
    assert "unverified date of death: 1." in year.notes


def test_clinical_results_find_their_stays(year):
    rates = year["clinical_values"].set_index("claim_id")["heart_rate"].to_dict()
    assert rates == {"shared@ann": 71, "shared@cy": 73, "new_diagnosis.2": 74}


def test_a_correction_outside_the_window_makes_the_year_stale(year):
    assert "raw/claims/far_corrected.csv" in window.claim_sources(year.workspace, date(2018, 1, 1), date(2020, 9, 30))
    assert "no file's name fits *.typo" in year.notes


def test_a_file_with_version_columns_is_read_for_the_month_beside_its_own(year):
    def reads_main(first):
        return f"raw/claims/{MAIN}.csv" in window.claim_sources(year.workspace, first, date(2020, 12, 31))

    assert reads_main(date(2020, 6, 1))  # Its last discharge is in May.
    assert not reads_main(date(2020, 8, 1))


@pytest.mark.parametrize(
    ("claim", "phrases"),
    [
        ("new_diagnosis.1", ["A replacement bill", "The version that stands: claim new_diagnosis.2"]),
        ("date", ["Another version was processed later", "Another version, replaced: claim date"]),
        ("moved", ["[input] corrections ranks higher", "outside the year"]),
        ("sender_or_not.2", ["which of these versions is right: claim sender_or_not.1"]),
        ("either", ["from 2020-03-20 to 2020-04-20"]),
        ("shared", ["Claim shared@ann", "Claim shared@bob", "Claim shared@cy"]),
    ],
)
def test_explain_names_the_rule_and_the_other_version(year, monkeypatch, claim, phrases):
    @contextmanager
    def without_models(workspace, _):
        with published.database(workspace, [table.name for step in COHORT_STEPS for table in step.tables], YEAR) as db:
            db.execute("CREATE VIEW patient_risks AS SELECT claim_id, 0.5 AS risk FROM cohort")
            yield db

    monkeypatch.setattr("pipeline.explain.answers.open_year", without_models)
    told = "\n".join(explain_claim(year.workspace, YEAR, claim))
    assert [phrase for phrase in phrases if phrase not in told] == []


def test_a_packet_leaves_blank_a_claim_that_was_corrected_to_another_hospital(year):
    fates = year["claim_dispositions"]
    own = fates[fates["hospital_id"] == A].query("disposition != 'included'")
    with open_year(year.workspace, YEAR) as db:
        found = db.sql(sql.query_text("explain/packet_claims"), params={"hospitals": [A], "draws_yearly": True}).df()
    assert sorted(found["disposition"]) == sorted(own["disposition"])
    assert set(own["patient_id"]) - set(found["patient_id"]) == {"wrong_site", "new_site"}
    assert found["claim_id"].isna().sum() == 3
    assert found.set_index("claim_id").at["new_diagnosis.1", "set_aside_by"] == "frequency"


def folder(root, **files):
    (root / "raw/claims").mkdir(parents=True)
    for name, lines in files.items():
        (root / f"raw/claims/{name}.csv").write_text("\n".join(lines) + "\n")
    return root


def test_tuva_death_flags_voided_hospice_and_corrected_enrolment(tmp_path):
    bills = [
        f"{claim},institutional,{claim.partition('.')[0]},{start},{end},01,{bill_type},1234567893,J189"
        for claim, start, end, bill_type in (
            ("flagged.1", "2020-01-01", "2020-01-05", "111"),
            ("flagged.2", "2020-03-01", "2020-03-05", "111"),
            ("unflagged", "2020-03-01", "2020-03-05", "111"),
            ("shortened", "2020-03-01", "2020-03-05", "111"),
            ("hospice", "2020-03-01", "2020-03-05", "111"),
            ("hospice.h", "2020-02-01", "2020-02-20", "811"),
            ("no_hospice", "2020-03-01", "2020-03-05", "111"),
            ("no_hospice.h", "2020-02-01", "2020-02-20", "811"),
            ("no_hospice.v", "2020-02-01", "2020-02-20", "818"),
        )
    ]
    people = "person_id,birth_date,death_date,death_flag,enrollment_start_date,enrollment_end_date"
    flags = {"flagged": 1, "unflagged": 1, "shortened": 0, "hospice": 0, "no_hospice": 0}
    root = folder(
        tmp_path,
        medical_claim=[
            "claim_id,claim_type,person_id,claim_start_date,claim_end_date,discharge_disposition_code,"
            "bill_type_code,facility_npi,diagnosis_code_1",
            *bills,
        ],
        eligibility=[people, *(f"{name},1940-01-01,,{flag},2018-01-01,2020-12-31" for name, flag in flags.items())],
        fixes=[
            people,
            "unflagged,1940-01-01,,0,2018-01-01,2020-12-31",
            "shortened,1940-01-01,,0,2018-01-01,2020-01-31",
        ],
    )
    found = run(root, corrections=["fixes.csv"])["claim_dispositions"].set_index("claim_id")["disposition"]
    assert found.to_dict() == {
        "flagged.1": "included",
        "flagged.2": "vital_status",
        "unflagged": "included",
        "shortened": "not_enrolled",
        "hospice": "hospice",
        "no_hospice": "included",
    }


def test_tables_of_codes_are_corrected_and_never_shared_between_patients(tmp_path):
    codes = "hadm_id,seq_num,icd_code,icd_version"
    stays = (("a", 1), ("b", 2), ("c", 2))
    root = folder(
        tmp_path,
        admissions=[
            "subject_id,hadm_id,admittime,dischtime,hospital_expire_flag",
            *(f"{patient},{claim},2020-03-01,2020-03-05,0" for patient, claim in stays),
        ],
        patients=["subject_id,anchor_age,anchor_year,dod", *(f"{patient},80,2020," for patient, _ in stays)],
        diagnoses=[codes, "1,1,A419,10", "1,2,C787,10", "2,1,J189,10", "2,1,I639,10"],
        fixes=[codes, "1,1,J189,10"],
    )
    year = run(root, corrections=["fixes.csv"])
    found = year["claim_dispositions"].set_index("patient_id")["disposition"].to_dict()
    assert found == {"a": "included", "b": "ambiguous_version", "c": "ambiguous_version"}
    assert year["cohort"]["division"].tolist() == ["nonsurgical_pulmonary"]
