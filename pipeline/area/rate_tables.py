"""The tables that the step area_rates writes."""

from dataclasses import replace

from pipeline.area.denominators import AREA_COUNTIES, AREA_DENOMINATORS, PROJECTED
from pipeline.area.events import AREA_EVENTS, COUNTY, INDICATOR
from pipeline.area.indicators import CROSSED
from pipeline.area.sums import KEY
from pipeline.ingest.tables import RAW_CLAIMS
from pipeline.schema import Column, Table

_DENOMINATOR = Column(
    "denominator",
    "VARCHAR",
    "What is at risk: census_population, part_a_enrolment, part_a_fee_for_service or discharges.",
    is_label=True,
)
_FIELDS = RAW_CLAIMS.sources(
    *("secondary_diagnoses", "poa_flags", "procedures", "drg", "admission_source", "point_of_origin"),
    *("discharge_status", "age_days"),
)
"""Those that files may lack."""
CALENDAR_YEAR = Column(
    "calendar_year", "SMALLINT", "The discharges are those of 1 January to 31 December.", is_label=True
)
CAUTION = Column(
    "caution",
    "VARCHAR",
    "What could not be excluded or adjusted for, for want of data; else NULL.",
    ("ahrq_files.code_sets", *_FIELDS),
)
_INDICATOR = replace(INDICATOR, is_label=True)
_COVERAGE = AREA_COUNTIES.sources("status", "adult_discharges", "child_discharges")
_LABELS = (CALENDAR_YEAR, PROJECTED.made_from("area_counties.is_projected"), CAUTION)
_AREA = (
    Column("level", "VARCHAR", "county, state or overall.", is_label=True),
    Column("area", "VARCHAR", "The county's or state's code, or all.", sources=("area_counties.county_fips",)),
)
_CASES = ("area_events.is_case",)
_PEOPLE = ("area_denominators.population", "area_events.indicator", *_CASES)
"""Discharges are at risk of some indicators, and a cell's cases count as its people if they are more."""
_MODEL = (
    *_PEOPLE,
    *AREA_DENOMINATORS.sources("sex", "age_group"),
    *AREA_EVENTS.sources("sex", "age_group"),
    *("ahrq_files.models", "ahrq_files.poverty_deciles"),
)
_RELEASE = ("ahrq_files.code_sets", "raw_claims.icd_version")
_AVAILABILITY = (*_RELEASE, *_FIELDS, *_COVERAGE, *_CASES)
_COUNTS = (
    _DENOMINATOR,
    Column("observed", "BIGINT", "Discharges in the numerator.", _CASES),
    Column("population", "DOUBLE", "People, years of enrolment or discharges at risk.", _PEOPLE),
    Column("expected", "DOUBLE", "Cases that the risk model expects; NULL without a model.", _MODEL),
    Column("observed_rate", "DOUBLE", "Observed over population.", _PEOPLE),
    Column("expected_rate", "DOUBLE", "The model's rate for these ages and sexes.", _MODEL),
)
_RATES = (
    *_COUNTS,
    Column("adjusted_rate", "DOUBLE", "The reference rate times observed over expected.", _MODEL),
    Column("std_error", "DOUBLE", "Of the adjusted rate, by AHRQ's formula.", _MODEL),
    Column("lower", "DOUBLE", "Lower limit of the adjusted rate.", _MODEL),
    Column("upper", "DOUBLE", "Upper limit of the adjusted rate.", _MODEL),
    Column("reliability", "DOUBLE", "Signal variance over signal plus noise variance.", _MODEL),
    Column("smoothed_rate", "DOUBLE", "The adjusted rate, shrunk toward the reference rate.", _MODEL),
    Column("smoothed_std_error", "DOUBLE", "Of the smoothed rate.", _MODEL),
    *_LABELS,
)


AREA_INDICATORS = Table(
    "area_indicators",
    "One row per indicator: whether it is available, and from which of AHRQ's lists.",
    key=("indicator",),
    columns=(
        _INDICATOR,
        Column("name", "VARCHAR", "What it measures.", is_label=True),
        Column("unit", "VARCHAR", "area, or hospital for IQI 15-20.", is_label=True),
        Column("per", "INTEGER", "AHRQ shows the rate per this many.", is_label=True),
        _DENOMINATOR,
        Column("is_available", "BOOLEAN", "It could be computed.", _AVAILABILITY),
        Column("reason", "VARCHAR", "Why not, and what to do; NULL if it is available.", _AVAILABILITY),
        Column("list_version", "VARCHAR", "The release of the code lists in raw/ahrq; demo for the demo's.", _RELEASE),
        Column(
            "rule_version",
            "VARCHAR",
            "The release whose rules were applied to those lists.",
            ("raw_claims.icd_version",),
        ),
        *_LABELS,
    ),
    example="SELECT indicator, reason FROM area_indicators WHERE NOT is_available",
)

AREA_RATES = Table(
    "area_rates",
    "One row per county and available indicator. Rates are proportions.",
    key=("county_fips", "indicator"),
    columns=(COUNTY.made_from("area_counties.county_fips"), _INDICATOR, *_RATES),
    example="SELECT county_fips, 100000 * smoothed_rate AS per_100000 FROM area_rates WHERE indicator = 'PQI08'",
)

AREA_SUMMARY_RATES = Table(
    "area_summary_rates",
    "One row per indicator and state that the claims cover, and one for all rated counties together.",
    key=("level", "area", "indicator"),
    columns=(*_AREA, _INDICATOR, *_RATES),
    example="SELECT indicator, observed_rate, adjusted_rate FROM area_summary_rates WHERE level = 'overall'",
)

AREA_STRATUM_RATES = Table(
    "area_stratum_rates",
    "One row per area, indicator and age band, sex or race.",
    key=("level", "area", "indicator", "stratified_by", "stratum"),
    columns=(
        *_AREA,
        _INDICATOR,
        Column("stratified_by", "VARCHAR", "age, sex or race.", is_label=True),
        Column("stratum", "VARCHAR", "As 65-74, female or hispanic.", is_label=True),
        *_COUNTS,
        Column("oe_ratio", "DOUBLE", "Observed over expected: AHRQ's adjusted figure for a stratum.", _MODEL),
        Column("std_error", "DOUBLE", "Of the ratio.", _MODEL),
        Column("lower", "DOUBLE", "Lower limit of the ratio.", _MODEL),
        Column("upper", "DOUBLE", "Upper limit of the ratio.", _MODEL),
        *_LABELS,
    ),
    example="SELECT indicator, stratum, oe_ratio FROM area_stratum_rates "
    "WHERE level = 'overall' AND stratified_by = 'race'",
)

AREA_CROSSED_RATES = replace(
    AREA_STRATUM_RATES,
    name="area_crossed_rates",
    description="One row per state, indicator and pair of strata that both have a rate; with [area] cross_counties, "
    "per county too.",
    columns=(
        *AREA_STRATUM_RATES.columns[:3],
        Column("stratified_by", "VARCHAR", f"{', '.join(CROSSED)}.".capitalize(), is_label=True),
        Column("stratum", "VARCHAR", "As black, 65-74.", is_label=True),
        *AREA_STRATUM_RATES.columns[5:],
    ),
    example="SELECT area, stratum, observed_rate FROM area_crossed_rates WHERE stratified_by = 'race by age'",
)

AREA_SUMS = Table(
    "area_sums",
    "One row per available indicator and rated county, region or state, and one for all: the sums behind its rates, "
    "which can be added over areas and years.",
    key=tuple(KEY),
    columns=(
        Column("level", "VARCHAR", "county, region, state or overall.", is_label=True),
        replace(_AREA[1], description="The county's or state's code, the region's name, or all."),
        _INDICATOR,
        *_COUNTS[1:4],
        Column("variance", "DOUBLE", "Of the cases under the risk model: the sum of p(1 - p).", _MODEL),
        Column("cases_by_age", "INTEGER[]", "The cases in each of the population's 18 age groups.", _MODEL),
        Column("people_by_age", "DOUBLE[]", "Those at risk in each.", _PEOPLE),
        _LABELS[1],
    ),
    example="SELECT indicator, sum(observed) AS cases FROM area_sums WHERE level = 'overall' GROUP BY ALL",
)

AREA_WITHHELD = Table(
    "area_withheld",
    "One row per available indicator and county, state or stratum that gets no rate, in the states that have a "
    "discharge.",
    key=("level", "area", "indicator", "stratified_by", "stratum"),
    columns=(
        *_AREA,
        _INDICATOR,
        Column("stratified_by", "VARCHAR", "age, sex or race; all for the whole area.", is_label=True),
        Column("stratum", "VARCHAR", "As 65-74, female or hispanic; all for the whole area.", is_label=True),
        Column(
            "reason",
            "VARCHAR",
            "Why, and what to do.",
            (*_COVERAGE, "area_counties.reason", *AREA_EVENTS.sources("race", "has_race", "is_case")),
        ),
    ),
    example="SELECT level, reason, count(DISTINCT area) AS areas FROM area_withheld GROUP BY ALL",
)

AREA_MODELS = Table(
    "area_models",
    "One row per available area indicator: the risk model behind its expected rates.",
    key=("indicator",),
    columns=(
        _INDICATOR,
        Column(
            "model",
            "VARCHAR",
            "AHRQ's release, as v2024 or v2024-ses; fitted; or none.",
            (*_RELEASE, "ahrq_files.models", "ahrq_files.poverty_deciles"),
        ),
        Column("reference_rate", "DOUBLE", "Scales observed over expected.", (*_PEOPLE, "ahrq_files.models")),
        Column("signal_variance", "DOUBLE", "Variance of true rates between counties.", _MODEL),
        Column(
            "note",
            "VARCHAR",
            "Why AHRQ's coefficients were not used, or not for every county.",
            (*_RELEASE, "ahrq_files.models", "ahrq_files.poverty_deciles"),
        ),
    ),
    example="FROM area_models",
)


RATE_TABLES = (
    AREA_RATES,
    AREA_SUMMARY_RATES,
    AREA_STRATUM_RATES,
    AREA_CROSSED_RATES,
    AREA_SUMS,
    AREA_WITHHELD,
    AREA_MODELS,
)
