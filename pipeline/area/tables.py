"""AHRQ's area indicators and its in-hospital mortality indicators. Years are calendar years."""

from dataclasses import replace

from pipeline.ingest.tables import CLAIM_ID, HOSPITAL_ID
from pipeline.population.tables import AGE_GROUP, RACE, SEX
from pipeline.schema import Column, Table

_INDICATOR = Column("indicator", "VARCHAR", "AHRQ's indicator, as PQI01, PDI14, PSI21 or IQI26.")
_COUNTY = Column(
    "county_fips", "VARCHAR", "County of residence, as a FIPS code; SSA-nnnnn where no crosswalk converts it."
)
_DENOMINATOR = Column(
    "denominator",
    "VARCHAR",
    "What is at risk: census_population, part_a_enrolment, part_a_fee_for_service or discharges.",
)
_CALENDAR_YEAR = Column("calendar_year", "SMALLINT", "The discharges are those of 1 January to 31 December.")
_PROJECTED = Column(
    "is_projected",
    "BOOLEAN",
    "Some of the population is projected, because no Census file has the year.",
)
_CAUTION = Column("caution", "VARCHAR", "What could not be excluded or adjusted for, for want of data; else NULL.")
_LABELS = (_CALENDAR_YEAR, _PROJECTED, _CAUTION)
_AREA = (
    Column("level", "VARCHAR", "county, state or overall."),
    Column("area", "VARCHAR", "The county's or state's code, or all.", sources=("area_counties.county_fips",)),
)
_CASES = ("area_events.is_case",)
_PEOPLE = ("area_denominators.population",)
_BOTH = _CASES + _PEOPLE
_COUNTS = (
    _DENOMINATOR,
    Column("observed", "BIGINT", "Discharges in the numerator.", _CASES),
    Column("population", "DOUBLE", "People, years of enrolment or discharges at risk.", _PEOPLE),
    Column("expected", "DOUBLE", "Cases that the risk model expects; NULL without a model.", _PEOPLE),
    Column("observed_rate", "DOUBLE", "Observed over population.", _BOTH),
    Column("expected_rate", "DOUBLE", "The model's rate for these ages and sexes.", _PEOPLE),
)
_RATES = (
    *_COUNTS,
    Column("adjusted_rate", "DOUBLE", "The reference rate times observed over expected.", _BOTH),
    Column("std_error", "DOUBLE", "Of the adjusted rate, by AHRQ's formula.", _PEOPLE),
    Column("lower", "DOUBLE", "Lower limit of the adjusted rate.", _BOTH),
    Column("upper", "DOUBLE", "Upper limit of the adjusted rate.", _BOTH),
    Column("reliability", "DOUBLE", "Signal variance over signal plus noise variance.", _PEOPLE),
    Column("smoothed_rate", "DOUBLE", "The adjusted rate, shrunk toward the reference rate.", _BOTH),
    Column("smoothed_std_error", "DOUBLE", "Of the smoothed rate.", _PEOPLE),
    *_LABELS,
)

AREA_EVENTS = Table(
    "area_events",
    "One row per discharge and indicator that counts it, in the numerator or in a denominator of discharges.",
    key=("indicator", "source_file", "source_row"),
    is_patient_level=True,
    columns=(
        _INDICATOR,
        Column("source_file", "VARCHAR", "The raw file of the claim."),
        Column("source_row", "BIGINT", "Its line there."),
        CLAIM_ID,
        HOSPITAL_ID,
        _COUNTY,
        SEX,
        Column("age", "SMALLINT", "Years at admission."),
        AGE_GROUP,
        RACE,
        Column("principal_diagnosis", "VARCHAR", "Upper case, no dot."),
        Column("is_transfer_in", "BOOLEAN", "Came from another hospital or facility."),
        Column("is_case", "BOOLEAN", "In the numerator."),
        Column("is_from_hospital", "BOOLEAN", "Came from another acute hospital."),
        Column("has_race", "BOOLEAN", "The race is known; otherwise it reads 6."),
    ),
    example="SELECT indicator, count(*) FILTER (is_case) AS cases FROM area_events GROUP BY ALL",
)

AREA_DENOMINATORS = Table(
    "area_denominators",
    "One row per county, sex, age group and race with anyone at risk.",
    key=("county_fips", "sex", "age_group", "race"),
    columns=(
        _COUNTY,
        SEX,
        AGE_GROUP,
        RACE,
        Column("population", "DOUBLE", "Census residents, or years of Part A enrolment for Medicare claims."),
        replace(_PROJECTED, sources=("population.projected",)),
    ),
    example="SELECT county_fips, sum(population) AS at_risk FROM area_denominators GROUP BY ALL",
)

AREA_COUNTIES = Table(
    "area_counties",
    "One row per county with discharges or people, and whether it is rated.",
    key=("county_fips",),
    columns=(
        _COUNTY,
        Column("adult_discharges", "BIGINT", "Discharges of residents aged 18 or over, or obstetric."),
        Column("child_discharges", "BIGINT", "The other discharges of residents."),
        Column("population", "DOUBLE", "Of all ages."),
        Column("status", "VARCHAR", "rated, not_covered, no_population, no_discharges or other_state."),
        replace(_PROJECTED, sources=("population.projected",)),
        Column("reason", "VARCHAR", "Why it has no rates, and what to do; NULL if it has some."),
    ),
    example="FROM area_counties WHERE status = 'no_population'",
)

AREA_INDICATORS = Table(
    "area_indicators",
    "One row per indicator: whether it is available, and from which of AHRQ's lists.",
    key=("indicator",),
    columns=(
        _INDICATOR,
        Column("name", "VARCHAR", "What it measures."),
        Column("unit", "VARCHAR", "area, or hospital for IQI 15-20."),
        Column("per", "INTEGER", "AHRQ shows the rate per this many."),
        _DENOMINATOR,
        Column("is_available", "BOOLEAN", "It could be computed."),
        Column("reason", "VARCHAR", "Why not, and what to do; NULL if it is available."),
        Column("list_version", "VARCHAR", "The release of the code lists in raw/ahrq; demo for the demo's."),
        Column("rule_version", "VARCHAR", "The release whose rules were applied to those lists."),
        *_LABELS,
    ),
    example="SELECT indicator, reason FROM area_indicators WHERE NOT is_available",
)

AREA_RATES = Table(
    "area_rates",
    "One row per county and available indicator. Rates are proportions.",
    key=("county_fips", "indicator"),
    columns=(_COUNTY, _INDICATOR, *_RATES),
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
        Column("stratified_by", "VARCHAR", "age, sex or race."),
        Column("stratum", "VARCHAR", "As 65-74, female or hispanic."),
        *_COUNTS,
        Column("oe_ratio", "DOUBLE", "Observed over expected: AHRQ's adjusted figure for a stratum.", _BOTH),
        Column("std_error", "DOUBLE", "Of the ratio.", _PEOPLE),
        Column("lower", "DOUBLE", "Lower limit of the ratio.", _BOTH),
        Column("upper", "DOUBLE", "Upper limit of the ratio.", _BOTH),
        *_LABELS,
    ),
    example="SELECT indicator, stratum, oe_ratio FROM area_stratum_rates "
    "WHERE level = 'overall' AND stratified_by = 'race'",
)

AREA_WITHHELD = Table(
    "area_withheld",
    "One row per available indicator and county, state or stratum that gets no rate, in the states that have a "
    "discharge.",
    key=("level", "area", "indicator", "stratified_by", "stratum"),
    columns=(
        *_AREA,
        _INDICATOR,
        Column("stratified_by", "VARCHAR", "age, sex or race; all for the whole area."),
        Column("stratum", "VARCHAR", "As 65-74, female or hispanic; all for the whole area."),
        Column("reason", "VARCHAR", "Why, and what to do."),
    ),
    example="SELECT level, reason, count(DISTINCT area) AS areas FROM area_withheld GROUP BY ALL",
)

AREA_MODELS = Table(
    "area_models",
    "One row per available area indicator: the risk model behind its expected rates.",
    key=("indicator",),
    columns=(
        _INDICATOR,
        Column("model", "VARCHAR", "AHRQ's release, as v2024 or v2024-ses; fitted; or none."),
        Column("reference_rate", "DOUBLE", "Scales observed over expected.", _BOTH),
        Column("signal_variance", "DOUBLE", "Variance of true rates between counties.", _BOTH),
        Column("note", "VARCHAR", "Why AHRQ's coefficients were not used, or not for every county."),
    ),
    example="FROM area_models",
)

_DEATHS = ("area_events.is_case",)
_RISKS = (
    "area_events.age",
    "area_events.sex",
    "area_events.principal_diagnosis",
    "area_events.is_from_hospital",
)
IQI_HOSPITAL_OUTCOMES = Table(
    "iqi_hospital_outcomes",
    "One row per hospital and in-hospital mortality indicator, IQI 15-20, with hospital_outcomes' statistics.",
    key=("indicator", "hospital_id"),
    columns=(
        _INDICATOR,
        HOSPITAL_ID,
        Column("volume", "BIGINT", "Discharges in the denominator.", _DEATHS),
        Column("observed", "BIGINT", "Deaths in hospital.", _DEATHS),
        Column("expected", "DOUBLE", "Deaths expected by a model fitted to these discharges.", _RISKS),
        Column("observed_rate", "DOUBLE", "Observed over volume.", _DEATHS),
        Column("expected_rate", "DOUBLE", "Expected over volume.", _RISKS),
        Column("reference_rate", "DOUBLE", "The observed rate of all hospitals.", _DEATHS),
        Column("adjusted_rate", "DOUBLE", "The reference rate times observed over expected.", _DEATHS + _RISKS),
        Column("std_error", "DOUBLE", "Of the adjusted rate.", _RISKS),
        Column("lower", "DOUBLE", "Lower limit of the adjusted rate.", _DEATHS + _RISKS),
        Column("upper", "DOUBLE", "Upper limit of the adjusted rate.", _DEATHS + _RISKS),
        Column("p_value", "DOUBLE", "Exact one-sided probability of so extreme a count.", _DEATHS + _RISKS),
        Column("category", "VARCHAR", "better, no_different, worse or too_few_cases.", _DEATHS + _RISKS),
        _CALENDAR_YEAR,
        _CAUTION,
    ),
    example="SELECT indicator, category, count(*) AS hospitals FROM iqi_hospital_outcomes GROUP BY ALL",
)
