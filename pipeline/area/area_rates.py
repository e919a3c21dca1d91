"""The rates of all area indicators, and the rates that are withheld, each with its reason."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.area import denominators
from pipeline.area.denominators import AREA_COUNTIES, AREA_DENOMINATORS, MOST_MISSED, Counties, states_of
from pipeline.area.discharges import AtRisk
from pipeline.area.events import Indicators
from pipeline.area.indicators import AND, COMPOSITES, CROSSED, INDICATORS, STRATA, Indicator
from pipeline.area.library import read_library
from pipeline.area.rate_tables import AREA_INDICATORS, AREA_MODELS, AREA_SUMS, AREA_WITHHELD, RATE_TABLES
from pipeline.area.regions import AREA_REGIONS, read_regions
from pipeline.area.risk_adjustment import Models, tabulate
from pipeline.area.sums import KEY, area_sums, covered_regions
from pipeline.engine.step import StepContext
from pipeline.notes import Note
from pipeline.population.pieces import CELLS
from pipeline.wording import listed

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
