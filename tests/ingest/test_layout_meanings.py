"""What each layout's own names and codes mean, on a few invented rows."""

from datetime import date

import duckdb
import pytest

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats.source import Source
from pipeline.ingest.layouts.matching import CompanionFile, recognise
from pipeline.ingest.scanning import scan
from pipeline.ingest.values import words
from pipeline.ingest.values.reading import BLANK, UNREADABLE, Reading
from pipeline.ingest.window import open_claims
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace


class Opened:
    """The raw views of 2019, from files given as lines. It stands in for a step's context."""

    def __init__(self, root, given=None, **files):
        (root / "raw/claims").mkdir(parents=True)
        for name, lines in files.items():
            (root / f"raw/claims/{name}.csv").write_text("\n".join(lines) + "\n")
        self.workspace, self.notes = Workspace.open(root, Settings(input=given or {})), []
        self.settings, self.db = self.workspace.settings, duckdb.connect().execute(sql.query_text("macros"))
        self.tables = [table for file in scan(self.workspace) for table in file.tables]
        self.support = open_claims(self, date(2019, 1, 1), date(2019, 12, 31))

    def depend_on(self, *sections):
        pass

    def rows(self, query):
        return self.db.sql(f"{query} ORDER BY ALL").fetchall()

    def claims(self, column):
        return dict(self.rows(f"SELECT claim_id, {column} FROM raw_claims"))


def layout_of(header):
    return recognise(Source("a.csv", tuple(header.split()), ""), []).layout.name


def test_medpars_short_names_and_its_critical_access_hospitals(tmp_path):
    header = "MEDPARID,PRVDRNUM,SSLSSNF,SPCLUNIT,BENE_ID,ADMSNDT,DSCHRGDT,DSTNTNCD,DEATHDT,AGE_CNT,DGNSCD1,PRCDRCD1"
    kinds = ["short,330001,S,", "critical,331305,L,", "long,332004,L,", "nursing,330001,N,", "unit,330001,S,T"]
    data = Opened(tmp_path, a=[header, *(f"{kind},p,20190204,20190208,20,20190208,81,I214,02703ZZ" for kind in kinds)])
    assert {claim for claim, is_acute in data.claims("is_acute_hospital").items() if is_acute} == {"short", "critical"}
    assert data.rows("SELECT DISTINCT age, discharge_status, procedures FROM raw_claims") == [(81, "20", ["02703ZZ"])]
    assert data.rows("SELECT death_date FROM raw_patients") == [(date(2019, 2, 8),)]


def test_ccw_claims_of_other_care_are_passed_over(tmp_path):
    header = "CLM_ID,NCH_CLM_TYPE_CD,BENE_ID,PRVDR_NUM,CLM_ADMSN_DT,CLM_THRU_DT,PRNCPAL_DGNS_CD"
    kinds = ["inpatient,60", "unstated,", "advantage,64", "home,10", "swing,30", "outpatient,40"]
    data = Opened(tmp_path, a=[header, *(f"{kind},{kind[:2]},330001,20190204,20190208,I214" for kind in kinds)])
    assert set(data.claims("1")) == {"inpatient", "unstated", "advantage"}
    assert data.tables[0].passed_over == 2
    assert not data.support.has_ages and not data.support.has_procedures


@pytest.mark.parametrize(
    ("part_a", "hmo", "county", "cells"),
    [
        ("BENE_MDCR_ENTLMT_BUYIN_IND_", "BENE_HMO_IND_", "STATE_CODE,BENE_COUNTY_CD,STATE_CD", "33,420,NY"),
        ("BUYIN", "HMOIND", "STATE_CD,CNTY_CD", "33,420"),
    ],
)
def test_the_beneficiary_files_other_names(tmp_path, part_a, hmo, county, cells):
    months = ",".join(f"{name}{month:02}" for name in (part_a, hmo) for month in range(1, 13))
    row = f"p,2019,19380101,,{cells},{','.join('3' * 12 + 'CC' + '0' * 10)}"
    data = Opened(tmp_path, a=[f"BENE_ID,RFRNC_YR,BENE_DOB,DEATH_DT,{county},{months}", row])
    assert data.rows("SELECT part_a_months, hmo_months, county_ssa FROM raw_enrolment") == [(4095, 3, "33420")]
    assert not data.tables[0].notes


TUVA = "claim_id,person_id,bill_type_code,paid_date,drg_code_type,drg_code,claim_type,claim_start_date,claim_end_date"
TUVA += ",facility_npi,diagnosis_code_1"
BILL = "institutional,2019-02-04,2019-02-08,1234567893,I214"


def test_tuvas_versions_and_groupers(tmp_path):
    data = Opened(tmp_path, a=[TUVA, f"ms,p,0111,2019-03-01,MS-DRG,280,{BILL}", f"apr,q,117,,apr-drg,190,{BILL}"])
    assert data.rows("SELECT claim_id, drg, frequency_code, processed_date FROM parsed_claims") == [
        ("apr", None, "7", None),
        ("ms", 280, "1", date(2019, 3, 1)),
    ]


def test_a_voided_hospice_bill_is_no_span(tmp_path):
    bills = {
        "plain": ["a,811,"],
        "voided": ["b,811,2019-03-01", "b,818,"],
        "voided_apart": ["c,811,", "d,818,"],
        "only_a_void": ["e,828,"],
        "billed_again": ["f,811,", "f,818,", "g,811,"],
        "billed_again_apart": ["h,811,", "i,818,", "j,811,"],
        "billed_later": ["k,818,2019-03-01", "k,811,2019-04-01"],
        "replaced": ["l,817,"],
    }
    rows = [f"{bill[0]},{patient}{bill[1:]},,,{BILL}" for patient, own in bills.items() for bill in own]
    rows.append(f"l,replaced,811,,,,{BILL.replace('02-04', '01-04')}")
    found = Opened(tmp_path, a=[TUVA, *rows]).rows("SELECT patient_id, month(start_date) FROM raw_hospice")
    assert found == [(name, 2) for name in ("billed_again", "billed_again_apart", "billed_later", "plain", "replaced")]


def test_only_medicares_cover_is_part_a(tmp_path):
    header = "person_id,payer_type,hospice_flag,enrollment_start_date,enrollment_end_date,birth_date,death_date"
    spans = ["a,commercial,0,2019-01-01,2019-10-31", "a,Medicare,1,2019-11-01,2019-12-31"]
    spans += [f"{who},0,2019-01-01,2019-03-31" for who in ("b,Medicare Advantage", "c,medicaid", "d,")]
    rows = [*(f"{span},1940-01-01," for span in spans), "e,Acme,0,2019-01-01,2019-03-31,1940-01-01,2019-03-31"]
    data = Opened(tmp_path, a=[header, *rows])
    found = data.rows("SELECT patient_id, part_a_count, hmo_count FROM raw_enrolment")
    assert found == [("a", 2, 0), ("b", 3, 3), ("c", 0, 0), ("d", 3, 0), ("e", 0, 0)]
    assert data.rows("SELECT patient_id FROM raw_patients WHERE death_date IS NOT NULL") == [("e",)]
    assert data.rows("SELECT patient_id, start_date FROM raw_hospice") == [("a", date(2019, 11, 1))]
    assert data.tables[0].rejected == 1 and data.support.has_unstated_payers and data.support.has_hospice


CONDITIONS = "visit_occurrence_id,condition_source_value,condition_status_concept_id"


def omop(root, visits, to="discharged_to_concept_id", **more):
    """Each visit gives its identifier, patient, concept, care site and destination."""
    header = f"visit_occurrence_id,person_id,visit_concept_id,care_site_id,{to},visit_start_date,visit_end_date"
    rows = [visit if "2019" in visit else f"{visit},2019-02-04,2019-02-08" for visit in visits]
    conditions = [CONDITIONS, *(f"{visit.split(',')[0]},I21.4,32902" for visit in visits)]
    return Opened(root, **{"visits": [header, *rows], "conditions": conditions, **more})


def test_omops_destinations_and_deaths_in_hospital(tmp_path):
    visits = ["home,1,9201,1,0", "ub04,2,8717,1,32218", "pcornet,3,581379,1,44814694", "table,4,262,1,0"]
    visits += ["later,5,9201,1,0", "local,6,9201,1,2000000001", "blank,7,9201,1,", "advice,8,9201,1,32216"]
    visits += ["sent,9,9201,1,0", "received,9,9201,2,0,2019-02-08,2019-02-08", "clinic,10,9202,1,0"]
    data = omop(tmp_path, visits, death=["person_id,death_date", "4,2019-02-08", "5,2019-02-09", "9,2019-02-08"])
    assert data.claims("discharge_status") == {
        **dict.fromkeys(("ub04", "pcornet", "table", "received"), "20"),
        **dict.fromkeys(("home", "later", "sent"), "00"),
        **{"local": "70", "blank": "00", "advice": "07"},
    }


def test_omop_without_a_death_table_never_presumes_survival(tmp_path):
    assert not omop(tmp_path / "a", ["1,1,9201,1,0"]).support.has_hospital_outcome
    earlier = omop(tmp_path / "b", ["1,1,9201,1,0", "2,2,9201,1,4216643"], "discharge_to_concept_id")
    assert earlier.claims("discharge_status") == {"1": None, "2": "20"} and earlier.support.has_hospital_outcome
    with pytest.raises(InputError, match="concept of 1 stay is unknown"):
        omop(tmp_path / "c", ["1,1,9201,1,2000000001"])


def test_omops_diagnoses_wherever_they_are_filed(tmp_path):
    data = omop(
        tmp_path,
        ["1,1,9201,1,0", "2,2,9201,1,0"],
        conditions=[CONDITIONS, "1,A41.9,32901", "1,J18.9,32902", "2,I50.9,32901", "2,E11.9,32908"],
        observation=["visit_occurrence_id,observation_source_value", "1,Z66", "1,J1100", "1,smoker", ",Z99.2"],
        procedure=["visit_occurrence_id,procedure_source_value", "2,Z51.5", "2,02703ZZ", "2,B2111ZZ"],
    )
    assert data.claims("(principal_diagnosis, secondary_diagnoses, procedures)") == {
        "1": ("J189", ["A419", "Z66"], []),
        "2": ("I509", ["E119", "Z515"], ["02703ZZ", "B2111ZZ"]),
    }


def test_omop_needs_a_care_site_only_if_some_visit_has_one(tmp_path):
    none = omop(tmp_path / "none", ["1,1,9201,,0", "2,2,9201,0,0"])
    assert none.claims("hospital_id") == {"1": "OMOP", "2": "OMOP"} and not none.support.names_hospitals
    some = omop(tmp_path / "some", ["1,1,9201,10,0", "2,2,9201,0,0"])
    assert some.claims("invalid_reason") == {"1": None, "2": "care_site_id is blank"}
    header = "visit_occurrence_id,person_id,visit_concept_id,visit_start_date,visit_end_date"
    with pytest.raises(InputError, match="name no hospital, while others do"):
        omop(tmp_path / "mixed", ["1,1,9201,10,0"], more=[header, "2,2,9201,2019-02-04,2019-02-08"])


@pytest.mark.parametrize(
    ("columns", "cells", "hospital"),
    [
        ("KEY,HOSPID,FEMALE,DISPUNIFORM", "1,42001,1,20", "42001"),
        ("KEY,FEMALE,DIED", "1,1,1", "HCUP"),
        ("PROCESS,DSHOSPID,SEX,DISP", "1,A7,2,20", "A7"),
    ],
)
def test_hcups_core_files_by_state_and_year(tmp_path, columns, cells, hospital):
    data = Opened(tmp_path, a=[f"{columns},YEAR,DQTR,I10_DX1,PSTCO_GEO,TRAN_IN", f"{cells},2019,2,I214,42059,1"])
    found = data.claims("(hospital_id, sex, discharge_status, county_fips, admission_source)")
    assert found == {"1": (hospital, 2, "20", "42059", "2")}


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("BENE_ID CLM_ID CLM_THRU_DT CLM_LINE_NUM REV_CNTR", "revenue centre"),
        (
            "BENE_ID CLM_ID PRVDR_NUM CLM_THRU_DT CLM_OP_PRVDR_PMT_AMT",
            "outpatient claims, but the header lacks PRNCPAL",
        ),
        ("BENE_ID CLM_ID CARR_NUM CLM_THRU_DT PRNCPAL_DGNS_CD DMERC_LINE_SUPPLR_TYPE_CD", "equipment"),
        ("AHAID DSHOSPID HOSPID HOSPST YEAR", "AHAL"),
        ("KEY CHG1 CHG2", "CHGS"),
        ("drug_exposure_id person_id visit_occurrence_id", "drug_exposure"),
    ],
)
def test_a_deliverys_other_files_are_known(header, name):
    with pytest.raises(CompanionFile, match=name):
        layout_of(header)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("BENE_ID CLM_ID PRVDR_NUM CLM_THRU_DT PRNCPAL_DGNS_CD REV_CNTR", "lacks CLM_ADMSN_DT"),
        ("KEY YEAR LOS I10_DX1 FEMALE DSHOSPID CHG1", "lacks DQTR"),
        ("KEY YEAR DQTR DX1 HOSPID DISP", "lacks SEX"),
        ("BENE_ID ENC_JOIN_KEY ORG_NPI CLM_ADMSN_DT", "Medicare Advantage encounter"),
        ("BENE_ID MSIS_ID CLM_ID ADMSN_DT", "TAF"),
        ("DSYSRTKY CLAIMNO PROVIDER ADMSN_DT", "limited data set"),
        ("KEY_NRD HOSP_NRD YEAR DQTR I10_DX1", "NRD"),
        ("KEY_NIS HOSP_NIS YEAR DQTR I10_DX1", "NIS"),
        ("subject_id hadm_id itemid charttime valuenum", "labevents"),
        ("lab_result_id person_id result", "lab_result"),
    ],
)
def test_a_refusal_says_what_the_file_is(header, words):
    with pytest.raises(InputError, match=words):
        layout_of(header)


def test_race_in_words():
    groups = {
        1: ["W", "White, not Hispanic or Latino", "Non-Hispanic White", "Caucasian"],
        2: ["B", "Black/African American", "2.0"],
        3: ["Hispanic or Latino", "White Hispanic"],
        4: ["Asian/Pacific Islander", "Native Hawaiian or Other Pacific Islander"],
        5: ["American Indian or Alaska Native"],
        6: ["Other Race", "Multi-racial", "White; Asian"],
    }
    assert {group: {words.race(text) for text in texts} for group, texts in groups.items()} == {
        group: {Reading(group)} for group in groups
    }
    assert {words.race(text) for text in ("0", "Unknown", "Patient declined")} == {BLANK}
    assert {words.race(text) for text in ("A", "9", "Non-white", "Not Hispanic")} == {UNREADABLE}


def test_a_word_is_no_point_of_origin():
    assert list(map(words.short_code, ["04", "f", "Transfer"])) == [Reading("4"), Reading("F"), UNREADABLE]


def test_unrecognised_codes_are_named_unless_they_could_be_people(tmp_path):
    rows = [f"{n},1940-01-01,,2019-01-01,2019-12-31,{'AI' if n else 'Jo Smith'},name {n // 11}" for n in range(143)]
    header = "person_id,birth_date,death_date,enrollment_start_date,enrollment_end_date,race,gender"
    notes = " ".join(Opened(tmp_path, a=[header, *rows]).tables[0].notes)
    assert '"AI" (142), rarer values (1)' in notes and "143 values of gender" in notes
    assert "Smith" not in notes and "name 1" not in notes
