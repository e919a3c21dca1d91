"""Outpatient and carrier claims, on a few invented rows."""

from datetime import date

import pytest

from pipeline.errors import InputError
from pipeline.ingest.support import HistorySupport
from pipeline.ingest.window import claim_sources, history_sources, open_history
from tests.ingest.test_layout_meanings import Opened

YEAR = date(2019, 1, 1), date(2019, 12, 31)
DAY = "20190204,20190204"
STAYS = ["BENE_ID,CLM_ID,PRVDR_NUM,CLM_ADMSN_DT,CLM_THRU_DT,PRNCPAL_DGNS_CD", "p,s,70001,20190304,20190308,I214"]
TUVA = "claim_id,claim_line_number,person_id,data_source,claim_type,bill_type_code,paid_date,revenue_center_code"
TUVA += ",diagnosis_code_1,procedure_code_1,facility_npi,claim_start_date,claim_end_date"
WHERE = "1234567893,2019-02-04,2019-02-05"


def history(root, given=None, **files):
    data = Opened(root, given, **files)
    data.history = open_history(data, *YEAR)
    return data


def test_ccws_files_as_they_are_delivered_apart(tmp_path):
    data = history(
        tmp_path,
        stays=STAYS,
        base=[
            "BENE_ID,CLM_ID,FROM_DT,THRU_DT,PROVIDER,NOPAY_CD,PRVDRPMT,PRNCPAL_DGNS_CD,ICD_DGNS_CD1,ICD_DGNS_CD2,ICD_PRCDR_CD1",
            "p,ed,20190204,20190205,70001,,1,i63.9,I639,E119,0W9G3ZZ",
            f"p,clinic,{DAY},7000t1, ,1,4280,,,",
            f"p,unpaid,{DAY},70001,N,0,C61,,,",
            "p,before,20181231,20190102,70001,,1,C50,,,",
        ],
        revenue=[
            "BENE_ID,CLM_ID,THRU_DT,CLM_TYPE,REV_CNTR",
            *("p,ed,20190205,40,0300", "p,ed,20190205,40,459", "p,clinic,20190204,40,0460", "p,s,20190308,60,0450"),
        ],
        carrier=[
            "BENE_ID,CLM_ID,CLM_FROM_DT,CLM_THRU_DT,CARR_CLM_PMT_DNL_CD,CARR_CLM_ENTRY_CD,PRNCPAL_DGNS_CD",
            *(f"p,paid,{DAY},1,1,J449", f"p,denied,{DAY},0,1,C64", f"p,credit,{DAY},1,3,C65"),
        ],
        lines=[
            "BENE_ID,CLM_ID,NCH_CLM_TYPE_CD,LINE_1ST_EXPNS_DT,CLM_THRU_DT,LINE_ICD_DGNS_CD",
            *(f"p,paid,71,{DAY},N183", f"p,denied,71,{DAY},C64", f"p,equipment,82,{DAY},Z993"),
        ],
    )
    day, next_day = date(2019, 2, 4), date(2019, 2, 5)
    assert data.rows("FROM raw_history") == [
        ("p", day, day, "carrier", None, False, 10, ["J449"], []),
        ("p", day, day, "carrier", None, False, 10, ["N183"], []),
        ("p", day, day, "outpatient", "7000T1", False, 9, ["4280"], []),
        ("p", day, next_day, "outpatient", "070001", True, 10, ["I639", "E119"], ["0W9G3ZZ"]),
    ]
    assert data.history == HistorySupport(("outpatient", "carrier"), True)
    assert "Rows of outpatient and carrier claims that do not count: 3 denied, 1 voided." in data.notes
    assert data.claims("hospital_id") == {"s": "070001"}
    assert [*claim_sources(data.workspace, *YEAR)] == ["raw/claims/stays.csv"]
    assert len(history_sources(data.workspace, *YEAR)) == 4
    assert not history_sources(data.workspace, date(2020, 1, 1), date(2020, 12, 31))
    assert [(table.kind, table.rows, table.passed_over) for table in data.tables] == [
        *(("history", 4, 0), ("history", 3, 0), ("history", 3, 1), ("revenue", 4, 0), ("claims", 1, 0))
    ]


def test_desynpufs_claims(tmp_path):
    start = "DESYNPUF_ID,CLM_ID,CLM_FROM_DT,CLM_THRU_DT,ICD9_DGNS_CD_1"
    data = history(
        tmp_path,
        a=[f"{start},PRVDR_NUM,NCH_BENE_PTB_DDCTBL_AMT", f"p,1,{DAY},E8889,0502NA,0", "p,1,,,4019,0502NA,0"],
        b=[
            f"{start},LINE_PRCSG_IND_CD_1,LINE_PRCSG_IND_CD_2,LINE_ICD9_DGNS_CD_1,LINE_ICD9_DGNS_CD_2",
            *(f"p,2,{DAY},4280,C,A,4280,496", f"p,3,{DAY},185,C,,185,", f"p,4,{DAY},,,,XX000,25000"),
        ],
    )
    assert data.rows("SELECT setting, hospital_id, is_emergency, icd_version, diagnoses FROM raw_history") == [
        ("carrier", None, False, 9, ["25000"]),
        ("carrier", None, False, 9, ["4280", "496"]),
        ("outpatient", "0502NA", None, 9, ["E8889"]),
    ]
    assert data.tables[0].rejected == 1 and not data.history.has_emergency_visits


@pytest.mark.parametrize(("sources", "patients"), [("a", ["b:p", "p"]), ("ab", ["a:p", "b:p"])])
def test_tuvas_other_rows_leave_its_stays_alone(tmp_path, sources, patients):
    rows = [f"s,1,p,{source},institutional,111,,0450,389,,{WHERE}" for source in sources]
    others = [
        f"o,{line},p,a,institutional,131,,{cells},{WHERE}" for line, cells in ((1, "981,,"), (2, "300,38.9,99284"))
    ]
    others += [f"c,1,p,b,professional,,,,428.0,,{WHERE}", f"n,1,p,a,institutional,211,,,185,,{WHERE}"]
    others += ["undated,1,p,a,professional,,,,185,,,,"]
    alone, data = Opened(tmp_path / "alone", a=[TUVA, *rows]), history(tmp_path, a=[TUVA, *rows, *others])
    assert data.rows("FROM raw_claims") == alone.rows("FROM raw_claims") and data.support == alone.support
    assert [patient for (patient,) in data.rows("SELECT DISTINCT patient_id FROM raw_history")] == patients
    assert data.rows("SELECT setting, hospital_id, is_emergency, diagnoses, procedures FROM raw_history") == [
        ("carrier", None, False, ["4280"], []),
        ("outpatient", "1234567893", True, [], []),
        ("outpatient", "1234567893", True, ["0389"], []),
    ]
    assert (data.tables[0].passed_over, data.tables[0].rejected) == (1, 1)


def test_only_the_version_of_a_bill_that_stands_is_history(tmp_path):
    bills = {
        "voided": ["a,131,,C01", "a,138,,C01"],
        "voided_apart": ["a,131,,C01", "b,138,,C01", "c,131,,I10"],
        "billed_again": ["a,131,,I10", "a,138,,I10", "b,131,,I10"],
        "billed_later": ["a,138,2019-03-01,C01", "a,131,2019-04-01,I10"],
        "replaced": ["a,131,,C01", "a,137,,I10"],
        "replaced_twice": ["a,137,2019-03-01,C01", "a,137,2019-04-01,I10"],
        "reversed": ["a,131,2019-03-01,C01", "a,138,2019-04-01,C01", "a,137,2019-04-01,I10"],
        "corrected": ["a,131,,C01"],
    }

    def row(patient, bill):
        claim, bill_type, paid, code = bill.split(",")
        return f"{claim},1,{patient},,institutional,{bill_type},{paid},,{code},,{WHERE}"

    rows = [row(patient, bill) for patient, own in bills.items() for bill in own]
    data = history(tmp_path, {"corrections": ["b.csv"]}, a=[TUVA, *rows], b=[TUVA, row("corrected", "a,131,,I10")])
    assert data.rows("SELECT patient_id, diagnoses FROM raw_history") == [
        (patient, ["I10"]) for patient in sorted(bills.keys() - {"voided"})
    ]
    assert not claim_sources(data.workspace, *YEAR)


def test_an_extract_of_several_claim_types_is_told_apart(tmp_path):
    header = "BENE_ID,CLM_ID,NCH_CLM_TYPE_CD,PRVDR_NUM,CLM_THRU_DT,PRNCPAL_DGNS_CD,CLM_ADMSN_DT"
    rows = ["p,s,60,070001,20190308,I214,20190304", *(f"p,{kind},{kind},070001,20190204,I10," for kind in (40, 72, 20))]
    data = history(tmp_path, a=[header, *rows])
    assert [*data.claims("1")] == ["s"]
    assert data.rows("SELECT setting, hospital_id FROM raw_history") == [("carrier", None), ("outpatient", "070001")]
    with pytest.raises(InputError, match="marks an inpatient or hospice claim, but the header lacks CLM_ADMSN_DT"):
        Opened(tmp_path / "faulty", a=[line.rpartition(",")[0] for line in (header, rows[0])])
