"""The files without a delimiter, and keys that come twice, from invented counts."""

import numpy as np
import pandas as pd
import pytest

from pipeline import sql
from pipeline.errors import InputError
from pipeline.population.census_folder import read_file
from pipeline.population.comparison import compare_builds
from pipeline.population.pieces import CELLS
from pipeline.settings.input import InputSettings

KEYS = [f"09001 {sex + 1} {age + 1:2} {race + 1}" for sex, age, race in np.ndindex(CELLS)]
FIXED = [f"{key}{n:7}{1_000_000 + n:7}" for n, key in enumerate(KEYS)]
HEADED = ["FIPSTCO SEX AGE RACE POP_1995 POP_1996", *(f"{key} {n} {1_000_000 + n}" for n, key in enumerate(KEYS))]


def read(folder, lines, encoding="ascii", end="\n"):
    (folder / "people.txt").write_bytes(end.join(lines).encode(encoding))
    with sql.ordered_connection() as db:
        return read_file(db, folder / "people.txt", "people.txt", InputSettings())


@pytest.mark.parametrize("lines", [FIXED, HEADED])
@pytest.mark.parametrize(("encoding", "end"), [("ascii", "\r"), ("utf-8-sig", "\n\n"), ("utf-16", " \r\n")])
def test_any_editors_copy_reads_the_same(tmp_path, lines, encoding, end):
    found = {piece.year: piece.values.ravel().tolist() for piece in read(tmp_path, ["", *lines], encoding, end)}
    assert found == {1995: list(range(216)), 1996: list(range(1_000_000, 1_000_216))}


@pytest.mark.parametrize("lines", [FIXED, HEADED])
@pytest.mark.parametrize("ending", ["", "  12.50", "    -12", "  1 2 3"])
def test_a_damaged_line_is_named(tmp_path, lines, ending):
    with pytest.raises(InputError, match=r"people\.txt, line 101: expected 6 whole numbers"):
        read(tmp_path, [*lines[:100], lines[100][:-7] + ending, *lines[101:]])


def test_a_code_whose_own_county_is_blank_does_not_go_to_a_namesake(tmp_path):
    rows = [
        "21020,Baltimore,,Baltimore",
        "21020,Baltimore,24510,Baltimore City",
        "21030,Balto City,24510,Baltimore City",
    ]
    (piece,) = read(tmp_path, ["ssa_code,countyname_rate,fipscounty,countyname_fips", *rows])
    assert (piece.areas.tolist(), piece.values.tolist()) == ([21030], [24510])


def test_two_columns_for_one_year_are_refused(tmp_path):
    with pytest.raises(InputError, match="POPESTIMATE2020 and POPEST2020_CIV both give 2020"):
        read(tmp_path, ["STATE,SEX,AGE,POPESTIMATE2020,POPEST2020_CIV", "9,1,15,100,90"])


def test_a_build_with_a_cell_twice_is_not_compared(tmp_path):
    cell = {"county_fips": "09001", "sex": 1, "age_group": 1, "race": 1, "year": 2020}
    pd.DataFrame([cell | {"population": people} for people in (5, 6)]).to_csv(file := tmp_path / "a.csv", index=False)
    with pytest.raises(InputError, match="county 09001 has a cell twice in 2020"):
        compare_builds(file, file, tmp_path, None, [])
