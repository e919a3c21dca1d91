"""A mapping's codes, words for missing, and the column that a note names."""

from datetime import date

import pandas as pd
import pytest

from pipeline.errors import InputError
from tests.ingest.test_dates import claims, parse

COLUMNS = {"claim_id": "Stay", "patient_id": "Who", "hospital_id": "Site", "admission_date": "In"}
COLUMNS |= {"discharge_date": "Out", "discharge_status": "Went", "diagnoses": "Dx{n}"}
STAY = {"Stay": "s", "Who": "p", "Site": "A", "In": "2019-06-03", "Out": "2019-06-07", "Went": "01", "Dx1": "J189"}


def mapped(root, rows, **codes):
    frame = pd.DataFrame([STAY | {"Stay": f"s{n}"} | row for n, row in enumerate(rows)])
    return parse(root, frame, mappings=[{"columns": COLUMNS, "codes": codes}])


def test_codes_apply_to_every_sort_of_field(tmp_path):
    rows, _ = mapped(
        tmp_path,
        [
            {"Site": "North", "Who": "old", "Out": "2001-01-01 00:00:00", "Went": "", "Dx1": "flu", "Dx2": "chf"},
            {"Site": "NA", "Out": "2019-06-08 10:00:00", "Went": "None"},
        ],
        hospital_id={"north": "070001", "NA": "NA"},
        patient_id={"old": "new"},
        discharge_date={"2001-01-01 00:00:00": "2019-06-09"},
        discharge_status={"": "01", "None": "07"},
        diagnoses={"flu": "J111", "chf": "I509"},
    )
    stays = rows["claims"]
    assert stays[["hospital_id", "patient_id", "discharge_date", "discharge_status"]].to_numpy().tolist() == [
        ["070001", "new", date(2019, 6, 9), "01"],
        ["NA", "p", date(2019, 6, 8), "07"],
    ]
    assert (stays["principal_diagnosis"][0], *stays["secondary_diagnoses"][0]) == ("J111", "I509")


def test_a_built_in_layout_never_stands_in_for_a_mapping_that_fits_no_file(tmp_path):
    columns = {"claim_id": "CLM_ID", "admission_date": "CLM_ADMSN_DT", "discharge_date": "CLM_TRHU_DT"}
    with pytest.raises(InputError, match=r"number 1: no file has all of its columns.*a\.csv would be read as CCW"):
        parse(tmp_path, claims({}), mappings=[{"columns": columns}])


def test_an_identifier_that_reads_as_missing_is_told(tmp_path):
    rows, notes = mapped(tmp_path, [{}, {"Site": "NA"}, {"Site": "null"}, {"Site": ""}])
    assert "2 values of Site as missing" in notes
    assert [reason.split(",")[0] for reason in rows["rejects"]["reason"]] == [
        *["Site is a word for a missing value"] * 2,
        "Site is blank",
    ]


def test_notes_and_rejects_name_the_column_of_the_bad_cell(tmp_path):
    slots = {"ICD_PRCDR_CD1": "0DJ08ZZ", "PRCDR_DT1": "2019-06-04", "ICD_PRCDR_CD3": "#REF!", "PRCDR_DT3": "soon"}
    rows, notes = parse(tmp_path, claims(slots, {"NCH_BENE_DSCHRG_DT": "", "CLM_THRU_DT": "later"}))
    assert "1 value of ICD_PRCDR_CD3, first on line 2" in notes
    assert "1 value of PRCDR_DT3, first on line 2" in notes
    assert rows["rejects"]["reason"].tolist() == ["CLM_THRU_DT is not a date"]
