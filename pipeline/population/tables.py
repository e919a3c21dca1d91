"""AHRQ's population file, and the Census counts behind it. Years are calendar years."""

from pipeline.schema import Column, Table

COUNTY_FIPS = Column("county_fips", "VARCHAR", "Five-digit FIPS code of the county.")
SEX = Column("sex", "TINYINT", "1 male, 2 female.")
AGE_GROUP = Column(
    "age_group",
    "TINYINT",
    "1 is 0-4, 2 is 5-9, 3 is 10-14, 4 is 15-17, 5 is 18-24, 6 is 25-29, ... 18 is 85+.",
)
RACE = Column(
    "race",
    "TINYINT",
    "1 White, 2 Black, 3 Hispanic of any race, 4 Asian or Pacific Islander, 5 American Indian, 6 other.",
)
_ESTIMATE_YEAR = Column("estimate_year", "SMALLINT", "The year of the estimate, which is for 1 July.")
_PEOPLE = Column("population", "INTEGER", "Residents on 1 July.")

CENSUS_ESTIMATES = Table(
    "census_estimates",
    "One row per county, sex, age group, race and estimate that the year is built from: "
    "the year's own estimate, or those that its projection is fitted to.",
    key=("estimate_year", "county_fips", "sex", "age_group", "race"),
    columns=(_ESTIMATE_YEAR, COUNTY_FIPS, SEX, AGE_GROUP, RACE, _PEOPLE),
    example="SELECT year, estimate_year, sum(population) AS people FROM census_estimates GROUP BY ALL",
)

CENSUS_SOURCES = Table(
    "census_sources",
    "One row per county and estimate in census_estimates: where its counts come from.",
    key=("estimate_year", "county_fips"),
    columns=(
        _ESTIMATE_YEAR,
        COUNTY_FIPS,
        Column("source_file", "VARCHAR", "The raw file."),
        Column("series", "VARCHAR", "The Census Bureau's series and vintage, or AHRQ's file."),
        Column("census_total", "BIGINT", "The file's own total for the county."),
        Column("age_split", "VARCHAR", "Whose share cut ages 15-24 at 18: county, state, state_18_24 or none."),
        Column("age_split_year", "SMALLINT", "The year of that share; another stands in where one is missing."),
    ),
    example="SELECT estimate_year, source_file, age_split, count(*) AS counties FROM census_sources GROUP BY ALL",
)

POPULATION = Table(
    "population",
    "One row per county, sex, age group, race and year.",
    key=("county_fips", "sex", "age_group", "race", "year"),
    columns=(
        COUNTY_FIPS,
        SEX,
        AGE_GROUP,
        RACE,
        Column("year", "SMALLINT", "Calendar year.", sources=("census_estimates.estimate_year",)),
        _PEOPLE,
        Column(
            "projected",
            "BOOLEAN",
            "Taken from a least-squares line, because no file has the year.",
            sources=("census_estimates.estimate_year",),
        ),
    ),
    example="SELECT county_fips, year, sum(population) AS adults FROM population WHERE age_group >= 5 GROUP BY ALL",
)
