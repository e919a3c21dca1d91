"""Each format gives the rows that were written into it, or a refusal that names the cause."""

import bz2
import csv
import gzip
import io
import lzma
import os
import zipfile
from datetime import UTC, date, datetime
from hashlib import sha256
from pathlib import Path
from unittest import mock

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipeline import sql
from pipeline.errors import InputError
from pipeline.ingest.formats import delimited
from pipeline.ingest.formats.source import Opening
from pipeline.ingest.scanning import scan
from pipeline.ingest.user_table import load_text
from pipeline.ingest.window import claim_sources
from pipeline.settings import Settings
from pipeline.settings.input import InputSettings
from pipeline.warehouse.files import visible_files
from pipeline.warehouse.workspace import Workspace

HEADER = "BENE_ID,CLM_ID,PRVDR_NUM,CLM_ADMSN_DT,CLM_THRU_DT,PTNT_DSCHRG_STUS_CD,PRNCPAL_DGNS_CD"
ROWS = [f"p{n},c{n},070001,2019030{n},2019031{n},01,I214" for n in range(1, 5)]
CLAIMS = "\n".join([HEADER, *ROWS]) + "\n"
FIXED = "".join(row.replace(",", "") + "\n" for row in ROWS)
POSITIONS = "name,start,width\n" + "".join(
    f"{name},{start},{width}\n"
    for name, start, width in zip(HEADER.split(","), (1, 3, 5, 11, 19, 27, 29), (2, 2, 6, 8, 8, 2, 4), strict=True)
)


def deliver(root, files, **settings):
    """The tables of a data folder with these files under raw/claims."""
    (root / "raw/claims").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (root / "raw/claims" / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return [table for file in scan(Workspace.open(root, Settings(input=settings))) for table in file.tables]


def stored(root, table, column):
    return pq.read_table(root / "warehouse" / table.parts[table.kind])[column].to_pylist()


def cells(tmp_path, content, *columns):
    """These columns of a file, as `rsmr profile` is given them."""
    (tmp_path / "table").write_bytes(content)
    with sql.connect() as db:
        table = load_text(db, tmp_path / "table", "cells", expected=columns)
        rows = db.sql(f"SELECT {', '.join(map(table.column, columns))} FROM cells ORDER BY line").fetchall()
    return rows if len(columns) > 1 else [row[0] for row in rows]


def written(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(merged=(), **sheets):
    book = openpyxl.Workbook()
    for title, text in sheets.items():
        sheet = book.create_sheet(title)
        for line in text.splitlines():
            sheet.append(line.split(","))
    for area in merged:
        sheet.merge_cells(area)
    return written(book.save)


def zipped(members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


def statistical(tmp_path, kind, table, **options):
    getattr(pyreadstat, f"write_{kind}")(table, str(tmp_path / "written"), **options)
    return (tmp_path / "written").read_bytes()


def claims_table():
    return pd.read_csv(io.StringIO(CLAIMS), dtype=str)


@pytest.mark.parametrize(
    ("content", "is_cut", "rejected"),
    [
        (CLAIMS[:-12], True, 1),
        (CLAIMS[:-12] + "\0" * 500, True, 1),
        (CLAIMS[:-12].encode("utf-16"), True, 1),
        (CLAIMS.replace("I214", '"I214"')[:-3], True, 1),
        (CLAIMS[:-1], False, 0),
        (CLAIMS.replace("I214", '"I214"').replace("\n", "\n\n", 1)[:-1], False, 0),
        (CLAIMS[:-12] + "\n", False, 1),
        (FIXED[:-6], True, 1),
        (FIXED[:-1], False, 0),
        (FIXED.replace("I214", "I10", 1)[:-5] + "I10", False, 0),
    ],
    ids=range(10),
)
def test_a_file_that_ends_within_a_row_is_marked_as_cut(tmp_path, content, is_cut, rejected):
    (table,) = deliver(tmp_path, {"stays.txt": content} | ({"stays.csv": POSITIONS} if content[:2] == "p1" else {}))
    assert (table.is_cut, table.rows, table.rejected) == (is_cut, 4, rejected)


def test_fhir_that_ends_within_a_resource_is_marked_as_cut(tmp_path):
    line = (
        '{"resourceType": "Observation", "subject": {"reference": "Patient/p1"}, "status": "final", '
        '"code": {"coding": [{"system": "http://loinc.org", "code": "8867-4"}]}, '
        '"effectiveDateTime": "2019-03-01T10:00:00-05:00", "valueQuantity": {"value": 80, "unit": "/min"}}\n'
    )
    tables = deliver(tmp_path, {"cut.ndjson": (line * 2)[:-9], "whole.ndjson": (line * 2)[:-1]})
    assert [table.is_cut for table in tables] == [True, False]


PACKED = {
    "gzip": lambda _: gzip.compress(CLAIMS.encode()),
    "bzip2 at level 1": lambda _: bz2.compress(CLAIMS.encode(), 1),
    "xz": lambda _: lzma.compress(CLAIMS.encode()),
    "zip": lambda _: zipped({"a.csv": CLAIMS}),
    "parquet": lambda _: written(claims_table().to_parquet),
    "xlsx": lambda _: workbook(stays=CLAIMS),
    "xpt": lambda folder: statistical(folder, "xport", claims_table()),
    "dta": lambda folder: statistical(folder, "dta", claims_table()),
}


@pytest.mark.parametrize("kind", PACKED)
def test_a_binary_file_reads_whatever_its_name_and_is_refused_when_cut(tmp_path, kind):
    content = PACKED[kind](tmp_path)
    assert cells(tmp_path, content, "CLM_ID") == ["c1", "c2", "c3", "c4"]
    for lost in (80, 101):  # a transport file is made of 80-byte records
        with pytest.raises(InputError, match=r"table: .*cut short"):
            cells(tmp_path, content[:-lost], "CLM_ID")


def test_text_that_a_browser_unpacked_reads_under_its_old_name(tmp_path):
    assert deliver(tmp_path, {"stays.csv.gz": CLAIMS})[0].rows == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_accents_survive_each_encoding(tmp_path, encoding):
    names = ["Peña", "Hôpital", "St. Mary’s"]
    content = "id,name\r\n" + "".join(f"{n},{name}\r\n" for n, name in enumerate(names))
    assert cells(tmp_path, content.encode(encoding), "name") == names


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_first_accent_on_the_last_byte_of_a_megabyte_reads(tmp_path, encoding):
    start = "id,name\n" + f"1,{'x' * 997}\n" * 1048 + "2,"
    name = "x" * (2**20 - 1 - len(start)) + "é"
    assert cells(tmp_path, f"{start}{name}\n".encode(encoding), "name")[-1] == name


def test_zero_bytes_are_padding_beside_a_word_and_damage_within_one(tmp_path):
    assert cells(tmp_path, CLAIMS.replace("c2", "c2\0").encode(), "CLM_ID") == ["c1", "c2", "c3", "c4"]
    with pytest.raises(InputError, match=r"line 4: zero bytes"):
        cells(tmp_path, CLAIMS.replace("20190303", "2019\x00303").encode(), "CLM_ID")


def test_a_header_may_follow_100_rows_and_a_later_one_is_told_the_limit(tmp_path):
    assert len(cells(tmp_path, ("A title\n" * 100 + CLAIMS).encode(), "CLM_ID", "BENE_ID")) == 4
    for content in ("A title\n" * 101 + CLAIMS).encode(), workbook(stays="A title\n" * 101 + CLAIMS):
        with pytest.raises(InputError, match=r"line 102: .*limit is 100 rows"):
            cells(tmp_path, content, "CLM_ID", "BENE_ID")


def test_qrda_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"a\.xml: it is a QRDA"):
        deliver(tmp_path, {"a.xml": '<?xml version="1.0"?>\n<ClinicalDocument xmlns="urn:hl7-org:v3"/>\n'})


def test_linked_folders_are_read_once_and_loops_end(tmp_path):
    claims, elsewhere = tmp_path / "raw/claims", tmp_path / "elsewhere"
    for folder in (claims / "own", elsewhere):
        folder.mkdir(parents=True)
        (folder / "stays.csv").write_text(CLAIMS)
    links = {"again": claims / "own", "far": elsewhere, "far2": elsewhere, "own/up": claims, "top": tmp_path}
    for name, target in links.items():
        (claims / name).symlink_to(target)
    (tmp_path / "raw/clinical").symlink_to(claims)
    assert [table.name for table in deliver(tmp_path, {})] == ["raw/claims/far/stays.csv", "raw/claims/own/stays.csv"]


@pytest.mark.parametrize("target", ["unmounted", "link"])
def test_a_broken_link_stops_the_run(tmp_path, target):
    deliver(tmp_path, {"stays.csv": CLAIMS})
    (tmp_path / "raw/claims/link").symlink_to(target)
    with pytest.raises(InputError, match="claims/link: the link leads nowhere"):
        deliver(tmp_path, {})


def test_an_unreadable_folder_stops_the_run(tmp_path, monkeypatch):
    (tmp_path / "locked").mkdir(mode=0)
    if os.access(tmp_path / "locked", os.R_OK):  # root reads everything
        listing = Path.iterdir

        def refusing(path):
            if path.name == "locked":
                raise PermissionError
            return listing(path)

        monkeypatch.setattr(Path, "iterdir", refusing)
    with pytest.raises(InputError, match="locked: you may not read"):
        visible_files(tmp_path)


PEOPLE = "BENE_ID,BENE_ENROLLMT_REF_YR,BENE_BIRTH_DT,BENE_DEATH_DT,BENE_HI_CVRAGE_TOT_MONS\np1,2019,19400101,20190320,3"


def test_every_sheet_with_a_known_layout_is_read_unless_ignored(tmp_path):
    book = {"a.xlsx": workbook(about="Made by hand\nAGE,in years", stays=CLAIMS, people=PEOPLE)}
    about, stays, people = deliver(tmp_path, book)
    assert (about.name, about.notes) == ("raw/claims/a.xlsx/about", ["The sheet has no known layout."])
    assert (stays.rows, stored(tmp_path, people, "death_date")) == (4, [date(2019, 3, 20)])
    assert [table.kind for table in deliver(tmp_path, {}, ignore=["people"])] == ["other", "claims"]
    assert len(deliver(tmp_path, {})) == 3


@pytest.mark.parametrize("more", [CLAIMS.replace("PRVDR_NUM", "Site,Ward"), "\n".join(ROWS)], ids=["near", "headless"])
def test_a_sheet_of_rows_that_cannot_be_read_is_not_passed_over(tmp_path, more):
    with pytest.raises(InputError, match=r"a\.xlsx/more: "):
        deliver(tmp_path, {"a.xlsx": workbook(stays=CLAIMS, more=more)})


def test_a_companion_file_is_passed_over_with_its_note(tmp_path):
    codes = "BENE_ID,CLM_ID,NCH_CLM_TYPE_CD,RLT_COND_CD_SEQ,CLM_RLT_COND_CD\np1,c1,60,01,C1\n"
    companion, _ = deliver(tmp_path, {"conditions.csv": codes, "stays.csv": CLAIMS})
    assert (companion.rows, companion.passed_over, companion.parts) == (1, 1, {})
    assert "condition" in pd.read_parquet(tmp_path / "warehouse/raw_files")["notes"][0]


def test_a_cell_merged_down_a_column_stands_in_each_row(tmp_path):
    book = workbook(merged=["A1:B1", "A3:A4"], stays="Title\nsite,died\nA,0\n,1\nB,0\n,1")
    assert cells(tmp_path, book, "site", "died") == [("A", "0"), ("A", "1"), ("B", "0"), (None, "1")]


def test_odd_styles_are_no_obstacle_and_number_formats_still_count(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["site", "day"])
    book.active.append([70001, date(2019, 3, 1)])
    book.active["A2"].number_format = "000000"
    with zipfile.ZipFile(io.BytesIO(written(book.save))) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts["xl/styles.xml"] = parts["xl/styles.xml"].replace(b"</fills>", b"<fill/></fills>")
    assert cells(tmp_path, zipped(parts), "site", "day") == [("070001", "2019-03-01 00:00:00")]


@pytest.mark.parametrize(
    ("kind", "shown_as", "count", "text"),
    [
        ("xport", "DATE9.", 366, "1961-01-01"),
        ("xport", "YYMMDDN8.", -1, "1959-12-31"),
        ("xport", "DATETIME20.", 90_000, "1960-01-02 01:00:00"),
        ("xport", "DTDATE9.", 90_000, "1960-01-02 01:00:00"),
        ("xport", "TIME8.", 3660, "01:01:00"),
        ("xport", "DOLLAR8.", 366, "366"),
        ("dta", "%tdnn/dd/CCYY", 366, "1961-01-01"),
        ("dta", "%tc", 90_000_000, "1960-01-02 01:00:00"),
        ("dta", "%td", 1.9e12, "1900000000000"),
    ],
)
def test_sas_and_stata_dates_become_iso_text(tmp_path, kind, shown_as, count, text):
    table = pd.DataFrame({"id": ["a", "b"], "at": [count, None]})
    content = statistical(tmp_path, kind, table, variable_format={"at": shown_as})
    assert cells(tmp_path, content, "at") == [text, None]


def test_a_transport_file_of_two_data_sets_is_refused_by_their_names(tmp_path):
    one, two = (statistical(tmp_path, "xport", claims_table(), table_name=name) for name in ("ONE", "TWO"))
    with pytest.raises(InputError, match=r"2 data sets \(ONE, TWO\)"):
        cells(tmp_path, one + two[240:], "CLM_ID")


@pytest.mark.parametrize(
    ("zone", "unit", "text"),
    [
        ("America/Los_Angeles", "us", "2019-06-03 19:00:00"),
        ("America/New_York", "ns", "2019-06-03 22:00:00"),
        ("-03:30", "ms", "2019-06-03 22:30:00"),
        ("UTC", "us", "2019-06-04 02:00:00Z"),
    ],
)
def test_a_parquet_timestamp_reads_as_the_clock_in_its_zone(tmp_path, zone, unit, text):
    table = pa.table({"at": pa.array([datetime(2019, 6, 4, 2, tzinfo=UTC)], pa.timestamp(unit, zone))})
    assert cells(tmp_path, written(lambda file: pq.write_table(table, file)), "at") == [text]


def test_a_stata_table_reads_by_its_labels_and_namesakes_stay_apart(tmp_path):
    table = pd.DataFrame({"site": [1, 2, 3, 4], "status": [0, 1, 1, None]})
    labels = {"site": {1: "Mercy", 2: "Mercy", 3: "O'Hare"}, "status": {0: "Died", 1: "Alive"}}
    content = statistical(tmp_path, "dta", table, variable_value_labels=labels)
    expected = [("Mercy (1)", "Died"), ("Mercy (2)", "Alive"), ("O'Hare", "Alive"), ("4", None)]
    assert cells(tmp_path, content, "site", "status") == expected
    with pytest.raises(InputError, match="cut short"):
        cells(tmp_path, content[: content.index(b"Alive")], "site", "status")


@pytest.mark.parametrize(
    ("column", "labels", "field", "meant"),
    [
        ("DISPUNIFORM", {1: "Routine", 20: "Died in hospital"}, "discharge_status", ["01", "20"]),
        ("DISPUNIFORM", {1: "01", 2: "20"}, "discharge_status", ["01", "20"]),
        ("DIED", {0: "Did not die", 1: "Died"}, "discharge_status", ["00", "20"]),
        ("DIED", {1: "No", 2: "Yes"}, "discharge_status", ["00", "20"]),
        ("DIED", {0: "Died", 1: "Went home"}, "discharge_status", None),
        ("FEMALE", {0: "Male", 1: "Female"}, "sex", [1, 2]),
        ("DSHOSPID", {1: "H17", 2: "H40"}, "hospital_id", ["H17", "H40"]),
        ("DSHOSPID", {17: "Mercy", 40: "County"}, "hospital_id", ["17", "40"]),
        ("I10_DX1", {1: "I214", 2: "J189"}, "principal_diagnosis", ["I214", "J189"]),
        ("ATYPE", {1: "Emergency", 2: "Urgent"}, "admission_type", ["1", "2"]),
    ],
)
def test_claims_in_stata_mean_their_codes_unless_the_labels_say_otherwise(tmp_path, column, labels, field, meant):
    table = pd.DataFrame({"KEY": [1, 2], "DSHOSPID": "A", "YEAR": 2019, "DQTR": 1, "LOS": 2, "I10_DX1": "I214"})
    table = table.assign(**{"FEMALE": 0, column: list(labels)})
    file = {"core.dta": statistical(tmp_path, "dta", table, variable_value_labels={column: labels})}
    if meant is None:
        with pytest.raises(InputError, match=f"labels of {column} contradict"):
            deliver(tmp_path, file)
    else:
        assert stored(tmp_path, deliver(tmp_path, file)[0], field) == meant


def test_the_lines_that_a_load_program_skips_are_no_rows(tmp_path):
    places = (line.split(",") for line in POSITIONS.split()[1:])
    program = "data a; infile 'x' firstobs = 3;\ninput " + " ".join(f"@{at} {n} ${w}." for n, at, w in places) + ";"
    notice = "Use, copying, sale, and so on, are limited.\nSee the agreement of 2019.\n"
    (table,) = deliver(tmp_path, {"core.sas": program, "core.txt": notice + FIXED})
    assert (table.rejected, stored(tmp_path, table, "source_row")) == (0, [3, 4, 5, 6])
    assert deliver(tmp_path, {"core.txt": CLAIMS})[0].rows == 4
    with pytest.raises(InputError, match=r"core\.txt, line 1: .*FIRSTOBS"):
        deliver(tmp_path, {"core.txt": FIXED})


def test_a_position_file_is_a_source_of_the_year(tmp_path):
    for positions, code in ((POSITIONS.replace("BENE_ID,1,2", "BENE_ID,1,1"), "p"), (POSITIONS, "p1")):
        (table,) = deliver(tmp_path, {"stays.dat": FIXED, "stays.csv": positions})
        assert stored(tmp_path, table, "patient_id")[0] == code
        assert claim_sources(Workspace.open(tmp_path, Settings()), date(2019, 1, 1), date(2019, 12, 31)) == {
            "raw/claims/stays.dat": sha256(FIXED.encode()).hexdigest(),
            "raw/claims/stays.csv": sha256(positions.encode()).hexdigest(),
        }


def test_a_position_table_may_quote_its_separator(tmp_path):
    positions = "".join(f'"What, exactly",{line}\n' for line in POSITIONS.split())
    assert deliver(tmp_path, {"stays.dat": FIXED, "stays.csv": positions})[0].rows == 4


def test_a_position_table_may_have_a_title_another_separator_and_floats(tmp_path):
    positions = "Layout of the stays\n\n" + POSITIONS.replace(",", ";").replace(";2\n", ";2.0\n")
    assert deliver(tmp_path, {"stays.dat": FIXED, "stays.csv": positions})[0].rows == 4


@pytest.mark.parametrize("skipped", [0, 20], ids=["page header", "compressed values"])
def test_a_parquet_file_with_a_damaged_page_is_refused_by_name(tmp_path, skipped):
    table = pd.read_csv(io.StringIO(CLAIMS), dtype=str)
    content = bytearray(written(lambda file: table.to_parquet(file, compression="zstd")))
    start = pq.read_metadata(io.BytesIO(content)).row_group(0).column(1).dictionary_page_offset + skipped
    content[start : start + 12] = b"\xff" * 12
    with pytest.raises(InputError, match=r"raw/claims/stays\.parquet: the Parquet file is damaged"):
        deliver(tmp_path, {"stays.parquet": content})
    with pytest.raises(InputError, match="table: the Parquet file is damaged"):
        cells(tmp_path, content, "CLM_ID")


@given(
    rows=st.lists(st.lists(st.text('a, ";é\\#', max_size=3), min_size=3, max_size=3), min_size=1, max_size=6),
    ending=st.sampled_from(["\n", "\r\n", ",\n"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    has_last_end=st.booleans(),
)
def test_batches_of_text_hold_the_cells_that_were_written(tmp_path_factory, rows, ending, quoting, has_last_end):
    csv.writer(text := io.StringIO(), lineterminator="\n", quoting=quoting).writerows(rows)
    content = f"x,y,z\n{text.getvalue()}".replace("\n", ending)
    path = tmp_path_factory.getbasetemp() / "batches.csv"
    path.write_bytes((content if has_last_end else content.rstrip("\r\n")).encode())
    with sql.connect() as db, mock.patch.object(delimited, "_BATCH_BYTES", 9):
        source = delimited.open_delimited(path, Opening(db, "", InputSettings(), path.parent, {*"xyz"}.__contains__))
        found = [row for batch, _ in source.batches(db, ["c0", "c2"]) for row in batch.to_pylist()]
    assert found == [{"c0": first or None, "c2": last or None} for first, _, last in rows]
