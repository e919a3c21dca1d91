"""Dates that stand for no date, times of day, and time zones."""

from datetime import UTC, date, datetime

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.ingest.scanning import scan
from pipeline.ingest.values.dates import EPOCH, read_date
from pipeline.ingest.values.reading import UNREADABLE, Conventions, Mark
from pipeline.settings import Settings
from pipeline.warehouse.workspace import Workspace

CLAIM = {"BENE_ID": "p", "PRVDR_NUM": "010001", "CLM_ADMSN_DT": "2019-06-03", "CLM_THRU_DT": "2019-06-07"}
CLAIM |= {"PRNCPAL_DGNS_CD": "J189"}


def parse(root, frame, writer="to_csv", **settings):
    """One file's stored rows by kind, and its notes."""
    (root / "raw/claims").mkdir(parents=True, exist_ok=True)
    suffix = {"to_csv": "csv", "to_parquet": "parquet", "to_excel": "xlsx"}[writer]
    getattr(frame, writer)(root / f"raw/claims/a.{suffix}", index=False)
    workspace = Workspace.open(root, Settings(input=settings))
    (table,) = scan(workspace)[0].tables
    rows = {kind: pd.read_parquet(workspace.storage.fetch(key)) for kind, key in table.parts.items()}
    return rows, "\n".join(table.notes)


def claims(*rows):
    return pd.DataFrame([CLAIM | {"CLM_ID": f"c{n}"} | row for n, row in enumerate(rows)])


def patients(births, deaths):
    return pd.DataFrame({"BENE_ID": range(len(births)), "BENE_BIRTH_DT": births, "BENE_DEATH_DT": deaths})


def test_every_spelling_of_a_placeholder_is_no_date():
    spellings = (
        "1900-01-01 19000101 01/01/1900 01JAN1900 1/0/1900 1899-12-30 0001-01-01 00010101 1753-01-01 1960-01-01 "
        "1970-01-01 7777-07-07 31DEC9999 9999-12-31 12/31/9999 31.12.9999 12319999 99991231 2999-12-31 3000-01-01 "
        "2099-12-31 4712-12-31 0 0.0 00000000 0000-00-00 99999 99999999 9999-99-99 -9 infinity 00:00:00 "
        "-21914 2936547 2958465 253717919999"  # 1900-01-01 in SAS; 9999-12-31 in SAS, Excel and SAS's seconds
    )
    readings = {text: read_date(text, Conventions()) for text in spellings.split()}
    assert [text for text, (day, marks) in readings.items() if day is not None or Mark.PLACEHOLDER not in marks] == []


def test_a_real_or_mistyped_date_is_never_taken_for_a_placeholder():
    for day in (date(2100, 1, 1), date(2199, 12, 31), date(2000, 1, 1), date(2019, 11, 11)):
        assert read_date(day.isoformat(), Conventions()).value == (day - EPOCH).days
    for day in (date(1900, 1, 1), date(1960, 1, 1), date(1969, 12, 31), date(1950, 11, 11)):
        assert read_date(f"{day:%m%d%Y}", Conventions(), is_birth=True).value == (day - EPOCH).days
    for text in ("3019-12-31", "0219-01-01", "12/31/202", "20190230", "2019-06-00", "201906"):
        assert read_date(text, Conventions()) == UNREADABLE, text


@pytest.mark.parametrize("writer", ["to_csv", "to_parquet", "to_excel"])
def test_the_living_have_no_date_of_death_in_any_format(tmp_path, writer):
    deaths = [datetime(2019, 6, 13), datetime(1900, 1, 1), datetime(9999, 12, 31, 23, 59, 59), datetime(1960, 1, 1)]
    rows, notes = parse(tmp_path, patients([datetime(1960, 1, 1)] * 4, deaths), writer)
    assert rows["patients"]["death_date"].tolist() == [date(2019, 6, 13), None, None, None]
    assert set(rows["patients"]["birth_date"]) == {date(1960, 1, 1)}
    assert "3 values of BENE_DEATH_DT as placeholders" in notes


@pytest.mark.parametrize(("other", "expected"), [("-3652", date(1960, 1, 1)), ("19500101", None)])
def test_a_birth_on_day_zero_is_real_only_among_day_counts(tmp_path, other, expected):
    rows, _ = parse(tmp_path, patients([other, "0"], ["0", "0"]))
    assert rows["patients"]["birth_date"].tolist() == [date(1950, 1, 1), expected]
    assert rows["patients"]["death_date"].isna().all()


def test_a_placeholder_falls_back_as_a_blank_does_or_is_named(tmp_path):
    frame = claims({"NCH_BENE_DSCHRG_DT": "0001-01-01"}, {"CLM_ADMSN_DT": "9999-12-31"})
    rows, _ = parse(tmp_path, frame)
    assert rows["claims"]["discharge_date"].tolist() == [date(2019, 6, 7)] * 2
    (reason,) = rows["rejects"]["reason"]
    assert reason.startswith("CLM_ADMSN_DT is a placeholder")


def test_cover_is_open_at_a_placeholder_unless_both_ends_are_long_ago(tmp_path):
    starts, ends = (
        ["2018-01-01", "2018-01-01", "1753-01-01", "1900-01-01"],
        ["2999-12-31", "1900-01-01", "2019-12-31", "1900-01-01"],
    )
    frame = pd.DataFrame({"person_id": list("abcd"), "birth_date": "1940-01-01"})
    rows, _ = parse(tmp_path, frame.assign(enrollment_start_date=starts, enrollment_end_date=ends))
    assert rows["patients"]["start_date"].tolist() == [date(2018, 1, 1), date(2018, 1, 1), date(1900, 1, 1), None]
    assert rows["patients"]["end_date"].tolist() == [None, None, date(2019, 12, 31), None]


def test_a_time_of_day_is_read_in_every_spelling(tmp_path):
    spellings = ["20190603093000", "201906030930", "20190603093000.000-0400", "20190603T093000", "6/3/2019 9:30 AM"]
    spellings += ["2019-06-03 09:30 PST", "03JUN2019:09:30:00", "2019-06-03T09:30:00.123456-04:00"]
    spellings += [str(21703 + 9.5 / 24), str(21703 * 86400 + 34200)]  # 21,703 days from 1960
    rows, _ = parse(tmp_path, claims(*({"CLM_ADMSN_DT": text} for text in spellings)), date_order="month_first")
    assert rows["claims"]["admitted_at"].tolist() == [datetime(2019, 6, 3, 9, 30)] * len(spellings)


@pytest.mark.parametrize("zone", ["Z", "+00:00", " UTC"])
def test_a_time_in_utc_asks_for_the_zone(tmp_path, zone):
    with pytest.raises(InputError, match=r"line 2.*CLM_ADMSN_DT are in UTC.*time_zone"):
        parse(tmp_path, claims({"CLM_ADMSN_DT": f"2019-06-04T02:00:00{zone}"}))


def test_zoned_times_go_to_the_hospitals_clock_and_dates_stay(tmp_path):
    admissions = ["2019-06-04T02:00:00Z", "2019-06-04T00:00:00Z", "2019-01-04T07:30:00+05:30", "2019-06-04 02:00"]
    dates = {"CLM_THRU_DT": datetime(2019, 6, 7, tzinfo=UTC).isoformat()}
    frame = claims(*({"CLM_ADMSN_DT": text} | dates for text in admissions))
    rows, _ = parse(tmp_path, frame, time_zone="America/Los_Angeles")
    local = [datetime(2019, 6, 3, 19), datetime(2019, 6, 3, 17), datetime(2019, 1, 3, 18), datetime(2019, 6, 4, 2)]
    assert rows["claims"]["admitted_at"].tolist() == local
    assert rows["claims"]["admission_date"].tolist() == [moment.date() for moment in local]
    assert set(rows["claims"]["discharge_date"]) == {date(2019, 6, 7)}
