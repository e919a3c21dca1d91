"""The rate tables of all area indicators, and the rates that are withheld, each with its reason."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.area import denominators
from pipeline.area.denominators import AREA_COUNTIES, AREA_DENOMINATORS, MOST_MISSED, PROJECTED, Counties, states_of
from pipeline.area.discharges import AtRisk
from pipeline.area.events import AREA_EVENTS, COUNTY, INDICATOR, Indicators
from pipeline.area.indicators import AND, COMPOSITES, CROSSED, INDICATORS, STRATA, Indicator
from pipeline.area.library import read_library
from pipeline.area.regions import AREA_REGIONS, read_regions
from pipeline.area.risk_adjustment import Models, tabulate
from pipeline.area.sums import KEY, area_sums, covered_regions
from pipeline.engine.step import StepContext
from pipeline.ingest.tables import RAW_CLAIMS
from pipeline.notes import Note
from pipeline.population.pieces import CELLS
from pipeline.schema import Column, Table
from pipeline.wording import listed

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

_PLACE = ["level", "area", "stratified_by", "stratum"]
_RACELESS = "Over a tenth of the area's cases have no race, so the rate would be too low. Fill in the race."
_NOT_OTHER = "Over a tenth of the cases that would count as other have no race. Fill in the race."


class _Year:
    """What the rates of all indicators are made from."""

    def __init__(self, context: StepContext) -> None:
        self.library = read_library(context.workspace)
        self.counties = context.frame(AREA_COUNTIES).set_index("county_fips")
        self.regions = read_regions(context, self.counties.index)
        self.people = _cells(context.frame(AREA_DENOMINATORS), "population", self.counties.index)
        self.events = context.db.sql(sql.query_text("area/event_cells")).df()
        self._gaps = context.db.table("coverage_gaps").df()

    def gaps(self, indicator: Indicator) -> pd.DataFrame:
        return self._gaps[self._gaps["is_adult"] == (indicator.module != "PDI")]

    def is_rated(self, indicator: Indicator) -> np.ndarray:
        return ~self.counties.index.isin(self.gaps(indicator)["area"])


def rate_areas(context: StepContext) -> None:
    year = _Year(context)
    unextracted = _unextracted(context, year)
    indicators = pd.DataFrame([_listing(context, year, one, unextracted) for one in INDICATORS.values()])
    context.write_frame(AREA_INDICATORS, indicators.astype({"reason": "str", "caution": "str"}))
    rated = indicators[indicators["is_available"] & (indicators["unit"] == "area")]
    found = [_rates(context, year, INDICATORS[code]) for code in rated["indicator"]]
    labels = indicators.set_index("indicator")[["calendar_year", "denominator", "caution"]].astype({"caution": "str"})
    for at, table in enumerate(RATE_TABLES):
        if found:
            rows = pd.concat([frames[at] for frames in found], keys=rated["indicator"]).reset_index("indicator")
            context.write_frame(table, rows.join(labels, on="indicator"))
        else:
            context.write_empty(table)
    context.write_frame(AREA_REGIONS, year.regions.reset_index())
    _note_regions(context, year.regions, rated["indicator"])
    _note_gaps(context, indicators)
    _note_withheld(context)


def _rates(context: StepContext, year: _Year, indicator: Indicator) -> tuple[pd.DataFrame, ...]:
    """The indicator's rows of each of `RATE_TABLES`."""
    found, is_medicare = context.result(Indicators), context.result(AtRisk).is_medicare
    counties, gaps, is_rated = year.counties, year.gaps(indicator), year.is_rated(indicator)
    names, events = counties.index[is_rated], year.events[year.events["indicator"] == indicator.id]
    cases, races = _cells(events, "cases", names), _race_counts(events, names)
    is_census = indicator.counts_people and not is_medicare
    if indicator.counts_people:
        is_pooled = (_lacks_race(races)[names] & is_census) | bool(found.race_gap)
        at_risk = _at_risk(year.people[is_rated] * indicator.shares()[..., None], cases, is_pooled.to_numpy())
    else:
        at_risk = _cells(events, "discharges", names)
    models = Models(year.library, context.settings.area, found.icd_version, names, is_medicare)
    release = found.availability[indicator.id].list_versions[0]
    model = models.choose(indicator, release, cases.sum(axis=3), at_risk.sum(axis=3))
    level, cross_counties = context.settings.intervals.level, context.settings.area.cross_counties
    whole, strata, model = tabulate(names.to_numpy(), cases, at_risk, model, level, cross_counties)
    sums = area_sums(names, cases, at_risk, model, covered_regions(year.regions, counties["population"], names))
    projected = names[counties["is_projected"][is_rated] & indicator.counts_people]
    areas = {area for county in projected for area in (county, county[:-3], "all")}
    unrated = gaps[gaps["level"] != "all"]
    whole, strata = (
        rows.assign(is_projected=rows["area"].isin(areas))[~rows["area"].isin(unrated["area"])]
        for rows in (whole, strata)
    )
    is_region = sums["level"] == "region"
    is_projected = sums["area"].isin(areas).mask(is_region, sums["area"].isin(year.regions.reindex(projected)))
    sums = sums.assign(is_projected=is_projected)[is_region | ~sums["area"].isin(unrated["area"])]
    crossed, strata = strata[(is_crossed := strata["stratified_by"].isin(CROSSED))], strata[~is_crossed]
    reasons = _stratum_reasons(strata, gaps, races, is_census)
    if found.race_gap:
        reasons[strata["stratified_by"] == "race"] = f"{found.race_gap}."
    seen = states_of(counties.index[counties["adult_discharges"] + counties["child_discharges"] > 0])
    is_seen = unrated["area"].isin(seen) | unrated["area"].str[:-3].isin(seen)
    withheld = [unrated[is_seen & (unrated["status"] != "other_state")], strata.assign(reason=reasons)[reasons.notna()]]
    return (
        whole[whole["level"] == "county"].assign(county_fips=list(names)),
        whole[whole["level"] != "county"],
        strata[reasons.isna()],
        _within(crossed, strata[reasons.notna()]),
        sums,
        pd.concat(withheld)[[*_PLACE, "reason"]].astype("str"),
        pd.DataFrame([vars(model) | {"model": model.name, "risks": None}]),
    )


def _within(crossed: pd.DataFrame, withheld: pd.DataFrame) -> pd.DataFrame:
    """The crossed strata that are part of no withheld one. No two kinds of stratum share a label."""
    barred = withheld["area"] + AND + withheld["stratum"]
    parts = crossed["stratum"].str.partition(AND).reindex(columns=[0, 2]).astype("str")
    return crossed[~np.any([(crossed["area"] + AND + parts[at]).isin(barred) for at in parts], axis=0)]


def _note_regions(context: StepContext, regions: pd.Series, indicators: pd.Series) -> None:
    rated = context.frame(AREA_SUMS, KEY).query("level == 'region'").groupby("area").size()
    if short := [name for name in sorted(set(regions)) if rated.get(name, 0) < len(indicators)]:
        template = (
            "Some or all rates are withheld for the regions {}: over a tenth of their people live in counties without "
            "rates, or one of their counties has no population. Add the claims or Census files of those counties."
        )
        context.notes.append(Note(template, listed(short)))


def _at_risk(people: np.ndarray, cases: np.ndarray, is_pooled: np.ndarray) -> np.ndarray:
    """AHRQ counts a cell's cases as its people if they are more. Where race is unknown, cells are not by race."""
    pooled = people.copy()
    pooled[..., -1] += np.maximum(cases.sum(axis=3) - people.sum(axis=3), 0)
    return np.where(is_pooled[:, None, None, None], pooled, np.maximum(people, cases))


def _unextracted(context: StepContext, year: _Year) -> set[str]:
    """The indicators whose conditions an extract of other conditions leaves out, and their composites."""
    if not denominators.is_extract(context.db.table("discharge_cells").df()):
        return set()
    expected = {}
    for indicator in (indicator for indicator in INDICATORS.values() if indicator.counts_people):
        if releases := context.result(Indicators).availability[indicator.id].list_versions:
            model = year.library.models.get((releases[0], indicator.id))
            at_risk = year.people[year.is_rated(indicator)].sum(axis=(0, 3)) * indicator.shares()
            expected[indicator.id] = at_risk.sum() * ((model and model.rate) or 0)
    cases = year.events.groupby("indicator")["cases"].sum().reindex(list(expected), fill_value=0)
    absent = set(denominators.absent_conditions(cases, pd.Series(expected, dtype=float)))
    return absent | {composite for composite, parts in COMPOSITES.items() if absent.intersection(parts)}


def _listing(context: StepContext, year: _Year, indicator: Indicator, unextracted: set[str]) -> dict[str, Any]:
    known, gaps = context.result(Indicators).availability[indicator.id], year.gaps(indicator)
    reason, cautions, is_area = known.reason, list(known.cautions), indicator.at_risk != "hospital"
    rated = year.counties[year.is_rated(indicator)]
    if is_area and not reason:
        absent, is_nobody_left = _absent_people(indicator, gaps)
        lacking = f"The claims hold next to no discharges of some residents ({', '.join(absent)})"
        if rated.empty:
            ages = "children" if indicator.module == "PDI" else "adults"
            reason = context.result(Counties).no_counties or f"The claims do not cover the {ages} of any county."
        elif is_nobody_left:
            reason = f"{lacking}. Add their claims."
        elif indicator.id in unextracted:
            reason = "The claims are an extract that leaves out conditions that it counts. Add the other claims."
        elif absent and indicator.counts_people:
            cautions.append(f"{lacking}, who still count as at risk.")
    return {
        "indicator": indicator.id,
        "calendar_year": context.year,
        "name": indicator.name,
        "unit": "area" if is_area else "hospital",
        "per": 100_000 if indicator.counts_people else 1_000,
        "denominator": context.result(AtRisk).denominator if indicator.counts_people else "discharges",
        "is_available": not reason,
        "reason": reason,
        "caution": None if reason else " ".join(cautions) or None,
        "cautions": [] if reason else cautions,
        "is_projected": bool(indicator.counts_people and rated["is_projected"].any() and not reason),
        "list_version": ", ".join(known.list_versions) or None,
        "rule_version": ", ".join(known.rule_versions) or None,
    }


def _cells(rows: pd.DataFrame, column: str, counties: pd.Index) -> np.ndarray:
    """A column as an array by county, sex, age group and race."""
    county = counties.get_indexer(rows["county_fips"])
    rows, cells = rows[county >= 0], np.zeros((len(counties), *CELLS))
    places = (county[county >= 0], *(rows[name].to_numpy(int) - 1 for name in ("sex", "age_group", "race")))
    np.add.at(cells, places, rows[column].to_numpy(float))
    return cells


def _note_gaps(context: StepContext, indicators: pd.DataFrame) -> None:
    if (indicators["list_version"] == "demo").any():
        context.notes.append("The code lists are the demo's own, not AHRQ's.")
    if absent := list(indicators.loc[~indicators["is_available"], "indicator"]):
        context.notes.append(Note("Not available: {}. area_indicators gives each one's reason.", listed(absent)))
    cautioned = defaultdict(list)
    for code, cautions in zip(indicators["indicator"], indicators["cautions"], strict=True):
        for caution in cautions:
            cautioned[caution].append(code)
    context.notes += [Note("Warning for {}: {}", ", ".join(codes), caution) for caution, codes in cautioned.items()]
    if indicators["is_projected"].any():
        template = "Area rates of calendar {} divide by a projected population: no Census file has that year."
        context.notes.append(Note(template, str(context.year)))
    if reason := context.result(Counties).no_counties:
        context.notes.append(Note("No county is rated. {}", reason))
    for (model, note), rows in context.frame(AREA_MODELS).dropna(subset="note").groupby(["model", "note"]):
        how = {"fitted": "Adjusted by a model fitted to these counties", "none": "Observed rates only"}
        adjustment = how.get(model, f"Adjusted by release {model}")
        context.notes.append(Note("{}: {}. {}", adjustment, listed(rows["indicator"]), note))


def _note_withheld(context: StepContext) -> None:
    """Counties without people or discharges have notes of their own."""
    withheld = context.frame(AREA_WITHHELD)
    counties = context.frame(AREA_COUNTIES).query("status in ('no_population', 'no_discharges')")
    withheld = withheld[~withheld["area"].isin(counties["county_fips"])]
    what = withheld["stratified_by"].where(withheld["stratified_by"] != "all", withheld["level"])
    for (kind, reason), rows in withheld.groupby([what, "reason"]):
        if kind in STRATA:
            note = Note("Some rates by {} are withheld; area_withheld lists them. {}", kind, reason)
        else:
            note = Note("Rates are withheld for {} {}. {}", kind, listed(sorted(set(rows["area"]))), reason)
        context.notes.append(note)


def _absent_people(indicator: Indicator, gaps: pd.DataFrame) -> tuple[list[str], bool]:
    """Those of its sexes and age bands that the claims lack, and whether that leaves nobody at risk."""
    absent, shares = set(gaps["stratum"]), indicator.shares()
    own = [dict.fromkeys(np.array(STRATA[by])[shares.any(axis=axis)].tolist()) for by, axis in (("sex", 1), ("age", 0))]
    is_nobody_left = any(set(labels) <= absent for labels in own)
    return [label for labels in own for label in labels if label in absent], is_nobody_left


def _race_counts(events: pd.DataFrame, counties: pd.Index) -> pd.DataFrame:
    """By county, state and `all`: the `cases`, the `raceless_cases`, and the `others` that those are among."""
    events = events.assign(others=events["cases"].where(events["race"] == len(STRATA["race"]), 0))
    counts = events.groupby("county_fips")[["cases", "raceless_cases", "others"]].sum().reindex(counties, fill_value=0)
    return pd.concat([counts, counts.groupby(states_of(counties)).sum(), counts.sum().to_frame("all").T])


def _lacks_race(counts: pd.DataFrame) -> pd.Series:
    """Cases without a race are too many, and more than the standard error of all the cases."""
    raceless = counts["raceless_cases"]
    return (raceless > MOST_MISSED * counts["cases"]) & (raceless**2 >= counts["cases"])


def _stratum_reasons(strata: pd.DataFrame, gaps: pd.DataFrame, counts: pd.DataFrame, is_census: bool) -> pd.Series:
    """Why each row is withheld, if it is. Enrollees and discharges of unknown race are missing on both sides alike."""
    is_race, own = strata["stratified_by"] == "race", counts.loc[strata["area"]].set_axis(strata.index)
    reasons = strata["stratum"].map(gaps[gaps["level"] == "all"].set_index("stratum")["reason"]).astype(object)
    is_mixed = (strata["stratum"] == "other") & (own["raceless_cases"] > MOST_MISSED * own["others"])
    return reasons.mask(is_mixed, _NOT_OTHER).mask(is_race & _lacks_race(own) & is_census, _RACELESS)
