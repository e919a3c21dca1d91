"""Quantities stay quantities, and a hospital keeps its identifier and finds its name."""

import numpy as np
import pandas as pd
import pytest

from pipeline import InputError, fit_hierarchical, profile
from pipeline.ingest.identity import read_hospital_file
from pipeline.ingest.user_table import read_table
from pipeline.report.directory import directory_of
from pipeline.settings.input import InputSettings
from tests.running import rsmr
from tests.stats import cohorts
from tests.stats.cohorts import ROLES

FRAME = cohorts.patients(rows=400, hospitals=4)
ROW = np.arange(len(FRAME))
YEARS = FRAME["age"].round().astype(int)
DAYS = pd.Series(pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW % 15, "D"))

NOT_CATEGORIES = {
    "one word": (YEARS.astype(str).mask(ROW == 7, "unknown"), "with text in 1 of 400 rows, first in row 8"),
    "a word and a gap": (YEARS.astype(object).mask(ROW == 7, "unknown").mask(ROW == 3), "with text in 1 of"),
    "special missing": (YEARS.astype(str).mask(ROW % 2 == 0, ".a"), "with text in 200 of"),
    "text": (YEARS.astype(str), "numbers as text"),
    "units": (FRAME["age"].astype(str) + " mmol/L", "numbers as text"),
    "clock": (YEARS.map("09:{:02}".format), "numbers as text"),
    "dates and a gap": (DAYS.mask(ROW == 3), "dates or times"),
    "durations": (DAYS - DAYS[0], "dates or times"),
    **{
        spelling: (DAYS.dt.strftime(spelling), "dates or times")
        for spelling in ("%Y-%m-%dT%H:%M:%SZ", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y:%H:%M", "%B %d, %Y")
    },
}


@pytest.mark.parametrize("function", [profile, fit_hierarchical])
@pytest.mark.parametrize(("column", "message"), NOT_CATEGORIES.values(), ids=NOT_CATEGORIES)
def test_quantities_and_dates_never_become_categories(function, column, message):
    with pytest.raises(InputError, match=f"Column 'x' holds .*{message}"):
        function(FRAME.assign(x=column), covariates=["x"], **ROLES)


@pytest.mark.parametrize(
    ("column", "levels"),
    [
        (pd.Series(ROW % 20).astype(str), 20),
        (pd.Series(ROW % 25).astype("category"), 25),
        (pd.Series(ROW % 25).map("{:03}".format), 25),
        (pd.Series(ROW % 25).map("I{}.9".format), 25),
        (pd.Series(ROW % 4).map(["1", "2", "3", "unknown"].__getitem__), 4),
    ],
)
def test_codes_stay_categories(column, levels):
    assert len(fit_hierarchical(FRAME.assign(x=column), covariates=["x"], **ROLES).coefficients) == levels


def command(folder, frame, *more, status=0):
    frame.to_csv(folder / "a.csv", index=False)
    roles = ("--hospital", "hospital", "--outcome", "died", "--covariates", "x")
    return rsmr("profile", folder / "a.csv", *roles, "--out", folder, *more, status=status)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (DAYS, "holds dates"),
        (YEARS.astype(str).mask(ROW == 7, "unknown"), "line 9: x is a column of numbers"),
        (YEARS.astype(str).mask(ROW % 2 == 1, "not done"), "with text in 200 of 400 rows, first in line 3"),
    ],
)
def test_the_command_refuses_them_too(tmp_path, column, message):
    assert message in command(tmp_path, FRAME.assign(x=column), status=2).err


def read(folder, cells, *, is_label, **options):
    pd.DataFrame({"x": cells, "other": 1}).to_csv(folder / "a.csv", index=False)
    roles = {"identifiers": ["x"], "values": []} if is_label else {"identifiers": [], "values": ["x"]}
    frame, notes = read_table(folder / "a.csv", settings=InputSettings(), **roles, **options)
    return [None if pd.isna(cell) else cell for cell in frame["x"]], "\n".join(notes)


def test_special_missing_values_are_missing(tmp_path):
    assert read(tmp_path, ["1.5", ".a", ".Z", "._", ".5"], is_label=False)[0] == [1.5, None, None, None, 0.5]


@pytest.mark.parametrize(
    ("cells", "expected", "note"),
    [
        (["NA", "NB", "NC"], ["NA", "NB", "NC"], "Took NA in 1 row of x as a code"),
        (["NA", "12", "13"], [None, "12", "13"], "as missing. To keep it, give --not-missing NA"),
        (["NULL", "EAST", "WEST"], [None, "EAST", "WEST"], "--not-missing NULL"),
        ([".a", "12"], [None, "12"], "--not-missing .a"),
        (["1,458", "1458", "563", "3,067.0"], ["1458", "1458", "563", "3067"], "separators from 2 values"),
        (["1\u202f458", "3'067"], ["1458", "3067"], "separators from 2 values"),
        (["410,428", "41,42"], ["410,428", "41,42"], ""),
    ],
)
def test_identifiers(tmp_path, cells, expected, note):
    found, notes = read(tmp_path, cells, is_label=True)
    assert found == expected and note in notes


def test_a_word_is_kept_and_numbers_are_codes_on_request(tmp_path):
    frame = FRAME.assign(hospital=FRAME["hospital"].replace("000", "N/A"), x=100 + ROW % 25)
    assert "--not-missing N/A" in command(tmp_path, frame, status=2).err
    (tmp_path / "names.csv").write_text("hospital_id,name\nN/A,North\n1,East\n")
    told = command(tmp_path, frame, "--not-missing", "N/A", "--categorical", "x", "--hospitals", tmp_path / "names.csv")
    assert "400 patients at 4 hospitals" in told.out and "does not list 2 of 4 hospitals" in told.out
    assert len(pd.read_parquet(tmp_path / "coefficients.parquet")) == 25


def test_names_are_found_whichever_side_has_the_leading_zeros(tmp_path):
    (tmp_path / "a.csv").write_text('hospital_id,name\n0001,A\n"1,458",B\n7,C\n08,D\n008,E\n9,F\n')
    listed = read_hospital_file(tmp_path / "a.csv", InputSettings())[0]
    found = directory_of(listed, pd.Series(["1458", "1", "007", "8", "09", "009"], index=[5, 5, 3, 2, 1, 0]))
    assert found.details["name"].fillna("").tolist() == ["B", "A", "C", "", "", ""]
    assert "does not list 3 of 6" in found.notes[-1]
