"""Counties by name or three digits, ethnicity beside race, and ages that are no plain number."""

import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.ingest.values import words
from pipeline.ingest.values.reading import Conventions, Mark
from pipeline.population.county_names import find_counties
from pipeline.simulate.census import write_census_vintage
from tests.area.discharges import STEPS
from tests.area.test_deliveries import deliver, stays
from tests.running import Result


@pytest.mark.parametrize(
    ("states", "counties"),
    [
        (["09"], {"3": "09003", "001": "09001", "NEW HAVEN": "09009", "Tolland Co.": "09013", "Capitol": "09110"}),
        (["24"], {"Baltimore": "24005", "Baltimore City": "24510", "Prince Georges": "24033", "Saint Mary's": "24037"}),
        (["24"], {"Baltimore": "24510", "Baltimore County": "24005"}),
        (["24"], {"Baltimore": "could be Baltimore County, MD or Baltimore city, MD"}),
        (["51"], {"James City": "51095", "City of Richmond": "51760", "Norfolk": "51710"}),
        (["35", "46"], {"Doña Ana": "35013", "Oglala Lakota": "46102", "113": "46102", "003": "could be"}),
        (["09", "25"], {"Middlesex": "could be", "Middlesex, CT": "09007", "Middlesex, Massachusetts": "25017"}),
        ([], {"Kent": "Set [area] states", "003": "Set [area] states", "00003, 44": "44003", "9003": "09003"}),
        (["09"], {"002": "is no county of Connecticut", "Kent, ZZ": "is no county of that state"}),
    ],
)
def test_a_county_is_found_or_refused(states, counties):
    stated = {text: words.county(text).value if "," not in text else text for text in counties}
    found = find_counties(stated.values(), states)
    assert {text: want in str(found[stated[text]]) for text, want in counties.items()} == dict.fromkeys(counties, True)


def test_ethnicity():
    meanings = {
        1: ["Hispanic or Latino", "Spanish/Hispanic", "Y", "1", "2135-2", "E1", "Yes, Puerto Rican"],
        0: [
            "Not Hispanic or Latino",
            "Non-Hispanic",
            "Not Span/Hispanic",
            "NonHispanic",
            "N",
            "0",
            "2186-5",
            "No, not of Hispanic origin",
        ],
        None: ["Unknown", "Patient declined", "2", "Multi-ethnic"],
    }
    assert {
        want: [text for text in texts if words.ethnicity(text).value == want] for want, texts in meanings.items()
    } == meanings
    assert Mark.UNREADABLE in words.ethnicity("2").marks


def test_ages():
    plain, banded = Conventions(), Conventions(has_age_bands=True)
    years = {"67": 67, "67.0": 67, "90+": 90, ">89": 90, "85 or Older": 85, "<1": 0, "67 years": 67, "old": None}
    assert {text: words.age(text, plain).value for text in years} == years
    bands = {"65-69": 65, "20 to 24": 18, "18–19": 18, "1-4": 0, "Under 5": 0, "90+": 85, "67": 65}
    assert {text: words.age(text, banded, is_band=True).value for text in bands} == bands
    assert all(words.age(text, banded).value is None for text in bands)
    assert all(Mark.WIDE_AGE_BAND in words.age(text, plain).marks for text in ("15-19", "18-44", "70 or Older", "<18"))


MAPPING = {"claim_id": "KEY", "discharge_year": "YEAR", "discharge_quarter": "DQTR", "age": "AGE", "sex": "SEX"}
MAPPING |= {"diagnoses": "DX{n}", "county_fips": "PSTCO", "state": "ST", "race": "RACE", "ethnicity": "ETH"}


def rated(root, rows, steps=STEPS, **area):
    deliver(root, core=pd.DataFrame(rows).fillna({"ST": "CT"}))
    write_census_vintage(root / "raw/census", {9001: 1_500}, 2019, seed=0)
    return Result(root, 2019, steps, area=area, input={"mappings": [{"columns": MAPPING}]})


def test_bands_give_the_rates_that_they_can(tmp_path):
    rows = stays("a", 24, "I110", AGE="70-74", PSTCO="Fairfield", ETH="Y") + stays(
        "b", 12, "I110", AGE="85+", PSTCO="1", ETH="N"
    )
    rows += stays("c", 12, "E1010", AGE="5-9", PSTCO="1") + stays("d", 20, "I110", AGE="70-74", PSTCO="1", ST="NY")
    result = rated(tmp_path, rows + stays("e", 20, "I110", AGE="70-74", PSTCO="", ST="Ohio"), states=["09"])
    cases = result["area_events"].query("indicator == 'PQI08' and county_fips == '09001'")
    assert cases.groupby(["age_group", "race"]).size().to_dict() == {(15, 3): 24, (18, 1): 12}
    assert result.facts["claim_account"] == {"used": 48, "out of state": 40}
    assert "no ages in single years" in result["area_indicators"].set_index("indicator").at["PDI15", "reason"]


@pytest.mark.parametrize(
    ("fields", "problem"),
    [
        (
            {"PSTCO": "Fairfeild", "ST": ""},
            'core.csv, line 2: the county "Fairfeild" is no county of Connecticut. Did you mean Fairfield',
        ),
        ({"AGE": "45-64", "ST": "CT"}, "core.csv, line 2: AGE has a band of ages that is wider"),
    ],
)
def test_what_cannot_be_placed_stops_the_run(tmp_path, fields, problem):
    with pytest.raises(InputError, match=problem):
        rated(tmp_path, stays("a", 24, "I110", ETH="N", **fields), STEPS[2:3], states=["09"])
