"""Real Census files, against the expected table and the Bureau's own totals."""

import gzip

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.population.build import build_population
from pipeline.population.projection import population_frame
from pipeline.settings.analysis import PopulationSettings
from pipeline.simulate.census import write_census_vintage
from tests.running import SUBJECTS, Result, link, rsmr

KEY = ["county_fips", "sex", "age_group", "race", "year"]


def build(folder, years, **settings):
    population, notes = build_population(folder, years, PopulationSettings(**settings))
    return population_frame(population), "\n".join(notes)


def some(root, shared, *patterns):
    files = [file for pattern in patterns for file in (shared / "data/census/other").glob(pattern)]
    return link(root, "census", *files) / "raw/census"


@pytest.fixture(scope="module")
def connecticut(tmp_path_factory, shared):
    out = tmp_path_factory.mktemp("connecticut")
    census = shared / "data/census/connecticut"
    rsmr("population", "--census", census, "--years", "2000-2013", "--estimates-through", 2011, "--out", out)
    return out


def test_connecticut_matches_cell_for_cell(connecticut, shared):
    expected = pd.read_csv(shared / "expected/connecticut_population.csv", dtype={"county_fips": str})
    found = pd.read_csv(connecticut / "population.csv", dtype={"county_fips": str})
    pd.testing.assert_frame_equal(found.drop(columns="projected"), expected)
    assert (found["projected"] == (found["year"] > 2011)).all()
    pd.testing.assert_frame_equal(pd.read_parquet(connecticut / "population.parquet"), found, check_dtype=False)


def test_the_assets_give_the_same_year(tmp_path, shared, connecticut):
    link(tmp_path, "census", *(shared / "data/census/connecticut").iterdir())
    whole = pd.read_parquet(connecticut / "population.parquet")
    for year in (2005, 2013):
        found = Result(tmp_path, year, SUBJECTS["population"], population={"estimates_through": 2011})["population"]
        pd.testing.assert_frame_equal(found, whole[whole["year"] == year].reset_index(drop=True))


def test_county_totals_are_the_census_totals_in_every_estimated_year(shared):
    folder = shared / "data/census/connecticut"
    early = pd.read_csv(folder / "co-est00int-alldata-09.csv").query("AGEGRP == 99 and YEAR not in (1, 12)")
    late = pd.read_csv(folder / "cc-est2016-alldata-09.csv").query("AGEGRP == 0 and YEAR >= 4")
    stated = pd.concat([early, late]).sort_values("COUNTY", kind="stable")["TOT_POP"]
    found = build(folder, range(2000, 2017))[0].groupby(["county_fips", "year"])["population"].sum()
    assert found.tolist() == stated.tolist()


def test_the_fixed_width_file_has_the_sources_columns(connecticut):
    lines = next(connecticut.glob("POP*T13.txt")).read_text().splitlines()
    table = pd.read_parquet(connecticut / "population.parquet").set_index(KEY)["population"]
    assert (len(lines), {len(line) for line in lines}) == (8 * 216, {150})
    for line in lines[::37]:
        cell = (line[:5], int(line[6]), int(line[8:10]), int(line[11]))
        assert [int(line[12 + 7 * (year - 1995) :][:7]) for year in range(2000, 2014)] == table[cell].tolist()


@pytest.mark.parametrize("pattern", ["POP*T13.txt", "*Population_File*"])
def test_both_of_ahrqs_layouts_read_back(tmp_path, connecticut, pattern):
    found, _ = build(link(tmp_path, "census", *connecticut.glob(pattern)) / "raw/census", range(2000, 2014))
    assert found["population"].tolist() == pd.read_parquet(connecticut / "population.parquet")["population"].tolist()


def test_every_other_file_reads(tmp_path, shared):
    files = list((shared / "data/census/other").iterdir())
    out = rsmr("check", "--data", link(tmp_path, "census", *files)).out
    assert [file.name for file in files if f"raw/census/{file.name}: " not in out] == []


def test_the_newer_of_two_vintages_is_used(tmp_path, shared):
    found, notes = build(some(tmp_path, shared, "CC-EST201*", "sc-est2019*"), range(2011, 2012))
    assert found["population"].sum() == 3_065_389
    assert "2012" in notes and "2015" in notes


def test_the_nineties_races_and_a_stand_in_share(tmp_path, shared):
    found, notes = build(some(tmp_path, shared, "STCH*", "sc-est2019*"), range(1999, 2000))
    races = found[found["county_fips"].str.startswith("40")].groupby("race")["population"].sum()
    assert (races[4], races[5], races[6], races.sum()) == (50_594, 297_723, 0, 3_437_147)
    assert "2010" in notes


def test_a_college_town_gets_its_own_count_of_ages_15_to_17(tmp_path, shared):
    folder = some(tmp_path, shared, "*2024*")
    teens = {}
    for split in ("county", "state"):
        found, _ = build(folder, range(2024, 2025), age_split=split)
        assert found["population"].sum() == 13_078_751
        teens[split] = found.query("county_fips == '42027' and age_group == 4")["population"].sum()
    assert teens["county"] == 4_686
    assert teens["state"] == pytest.approx(9_307, abs=6)


def test_a_missing_state_file_is_named(tmp_path, shared):
    with pytest.raises(InputError, match=r"IA.*sc-est"):
        build(some(tmp_path, shared, "CC-EST2015*"), range(2011, 2012))


def test_county_totals_alone_are_refused(tmp_path, shared):
    with pytest.raises(InputError, match="alldata"):
        build(some(tmp_path, shared, "co-est2024*"), range(2024, 2025))


def test_a_gap_in_years_is_filled_from_the_least_squares_line(tmp_path):
    for vintage in (2014, 2023):
        write_census_vintage(tmp_path, {42001: 500_000}, vintage, seed=0)
    found, notes = build(tmp_path, range(2010, 2024))
    cell = found.query("sex == 1 and age_group == 9 and race == 1").set_index("year")
    assert cell.index[cell["projected"]].tolist() == [2015, 2016, 2017, 2018, 2019]
    known = cell.loc[~cell["projected"], "population"]
    assert cell.at[2017, "population"] == round(np.polyval(np.polyfit(known.index, known, 1), 2017))
    assert "2015-2019" in notes


def test_a_defunct_county_stays_zero_and_a_renamed_one_is_one_county(tmp_path):
    write_census_vintage(tmp_path, {51515: 6_000, 51019: 68_000, 46113: 14_000}, 2012, seed=0)
    write_census_vintage(tmp_path, {51019: 80_000, 46102: 14_000}, 2021, seed=0)
    totals = build(tmp_path, range(2010, 2024))[0].groupby(["county_fips", "year"])["population"].sum()
    assert totals["51515", 2012] > 0 and totals["51515"].loc[2020:].eq(0).all()
    assert "46113" not in totals and totals["46102"].gt(13_000).all()
    assert totals["51019", 2023] == pytest.approx(80_000, rel=0.05)


def test_a_cut_file_is_refused(tmp_path, shared):
    folder = some(tmp_path, shared, "sc-est2019*")
    lines = gzip.decompress((shared / "data/census/other/CC-EST2015-ALLDATA-19.csv.gz").read_bytes()).splitlines(True)
    (folder / "cc-est2015-alldata-19.csv").write_bytes(b"".join(lines[:-5]))
    with pytest.raises(InputError, match=r"cc-est2015-alldata-19\.csv"):
        build(folder, range(2011, 2012))


def test_comparing_two_methods(tmp_path, shared, connecticut):
    census, older = shared / "data/census/connecticut", tmp_path / "v4.4"
    rsmr("population", "--census", census, "--years", "2009", "--age-by-race", "uniform", "--out", older)
    told = rsmr("compare", older, next(connecticut.glob("POP*T13.txt")), "--out", tmp_path, "--county", "9001", "09015")
    first = pd.read_parquet(older / "population.parquet")["population"].to_numpy()
    second = pd.read_parquet(connecticut / "population.parquet").query("year == 2009")["population"].to_numpy()
    assert pd.read_csv(tmp_path / "cell_differences.csv")["difference"].tolist() == (second - first).tolist()
    counties = pd.read_csv(tmp_path / "county_differences.csv").query("year == 2009")
    assert counties["cells_beyond_10_pct"].sum() == (abs(second - first) > 0.1 * first).sum() > 0
    assert (counties["difference"] == 0).all()
    differs, is_large = abs(second - first) > 0.1 * first, np.maximum(first, second) >= 20
    lines, largest = told.out.splitlines(), (abs(second - first) * differs).argmax()
    assert "(+0, +0.00%)" in lines[0] and "differ by over 1%: 0 of 8" in lines[1]
    at = lines.index(next(line for line in lines if f"{(differs & is_large).sum():,} of {is_large.sum():,}" in line))
    assert f"{first[largest]:,} to {second[largest]:,}" in lines[at + 1]
    assert f"matter little: {(differs & ~is_large).sum():,}." in lines[at + 6]
    assert (tmp_path / "comparison.png").read_bytes().startswith(b"\x89PNG")
