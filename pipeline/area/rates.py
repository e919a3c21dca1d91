"""The rate tables of all area indicators."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline import sql
from pipeline.area import tables
from pipeline.area.coverage import absent_conditions, is_extract, states_of
from pipeline.area.indicators import COMPOSITES, INDICATORS, Indicator
from pipeline.area.library import Library
from pipeline.area.models import Models
from pipeline.area.reading import read_library
from pipeline.area.tabulation import STRATA, tabulate
from pipeline.area.withholding import PLACE, absent_people, lacks_race, race_counts, stratum_reasons
from pipeline.engine.step import StepContext
from pipeline.notes import Note
from pipeline.population.pieces import CELLS
from pipeline.wording import listed

RATE_TABLES = (
    tables.AREA_RATES,
    tables.AREA_SUMMARY_RATES,
    tables.AREA_STRATUM_RATES,
    tables.AREA_WITHHELD,
    tables.AREA_MODELS,
)


def rate_areas(context: StepContext) -> None:
    counties = context.frame(tables.AREA_COUNTIES).set_index("county_fips")
    gaps = context.db.table("coverage_gaps").df()
    events = context.db.sql(sql.query_text("area/event_cells")).df()
    people = _cells(context.frame(tables.AREA_DENOMINATORS), "population", counties.index)
    library, found = read_library(context.workspace), defaultdict(list)
    unextracted = _unextracted(context, library, counties.index, people, events, gaps)
    indicators = pd.DataFrame([_listing(context, one, counties, gaps, unextracted) for one in INDICATORS.values()])
    context.write_frame(tables.AREA_INDICATORS, indicators.astype({"reason": "str", "caution": "str"}))
    rated = indicators[indicators["is_available"] & (indicators["unit"] == "area")]
    for indicator in map(INDICATORS.__getitem__, rated["indicator"]):
        own = events[events["indicator"] == indicator.id]
        frames = _rates(context, library, indicator, counties, people, own, _gaps_of(indicator, gaps))
        for table, frame in zip(RATE_TABLES, frames, strict=True):
            found[table.name].append(frame)
    labels = indicators.set_index("indicator")[["calendar_year", "denominator", "caution"]].astype({"caution": "str"})
    for table in RATE_TABLES:
        if found:
            rows = pd.concat(found[table.name], keys=rated["indicator"]).reset_index("indicator")
            context.write_frame(table, rows.join(labels, on="indicator"))
        else:
            context.write_empty(table)
    _note_gaps(context, indicators)
    _note_withheld(context)


def _rates(
    context: StepContext,
    library: Library,
    indicator: Indicator,
    counties: pd.DataFrame,
    people: np.ndarray,
    events: pd.DataFrame,
    gaps: pd.DataFrame,
) -> tuple[pd.DataFrame, ...]:
    """The indicator's rows of each of `RATE_TABLES`."""
    facts, is_rated = context.facts, ~counties.index.isin(gaps["area"])
    names = counties.index[is_rated]
    cases, races = _cells(events, "cases", names), race_counts(events, names)
    is_census = indicator.counts_people and not facts["is_medicare"]
    if indicator.counts_people:
        is_pooled = (lacks_race(races)[names] & is_census) | bool(facts["race_gap"])
        at_risk = _at_risk(people[is_rated] * indicator.shares()[..., None], cases, is_pooled.to_numpy())
    else:
        at_risk = _cells(events, "discharges", names)
    models = Models(library, context.settings.area, facts["icd_version"], names, facts["is_medicare"])
    release = facts["availability"][indicator.id]["list_versions"][0]
    model = models.choose(indicator, release, cases.sum(axis=3), at_risk.sum(axis=3))
    whole, strata, model = tabulate(names.to_numpy(), cases, at_risk, model, context.settings.intervals.level)
    projected = names[counties["is_projected"][is_rated] & indicator.counts_people]
    areas = {area for county in projected for area in (county, county[:-3], "all")}
    unrated = gaps[gaps["level"] != "all"]
    whole, strata = (
        rows.assign(is_projected=rows["area"].isin(areas))[~rows["area"].isin(unrated["area"])]
        for rows in (whole, strata)
    )
    reasons = stratum_reasons(strata, gaps, races, is_census)
    if facts["race_gap"]:
        reasons[strata["stratified_by"] == "race"] = f"{facts['race_gap']}."
    seen = states_of(counties.index[counties["adult_discharges"] + counties["child_discharges"] > 0])
    is_seen = unrated["area"].isin(seen) | unrated["area"].str[:-3].isin(seen)
    withheld = [unrated[is_seen & (unrated["status"] != "other_state")], strata.assign(reason=reasons)[reasons.notna()]]
    return (
        whole[whole["level"] == "county"].assign(county_fips=list(names)),
        whole[whole["level"] != "county"],
        strata[reasons.isna()],
        pd.concat(withheld)[[*PLACE, "reason"]].astype("str"),
        pd.DataFrame([vars(model) | {"model": model.name, "risks": None}]),
    )


def _at_risk(people: np.ndarray, cases: np.ndarray, is_pooled: np.ndarray) -> np.ndarray:
    """AHRQ counts a cell's cases as its people if they are more. Where race is unknown, cells are not by race."""
    pooled = people.copy()
    pooled[..., -1] += np.maximum(cases.sum(axis=3) - people.sum(axis=3), 0)
    return np.where(is_pooled[:, None, None, None], pooled, np.maximum(people, cases))


def _gaps_of(indicator: Indicator, gaps: pd.DataFrame) -> pd.DataFrame:
    return gaps[gaps["is_adult"] == (indicator.module != "PDI")]


def _unextracted(
    context: StepContext,
    library: Library,
    counties: pd.Index,
    people: np.ndarray,
    events: pd.DataFrame,
    gaps: pd.DataFrame,
) -> set[str]:
    """The indicators whose conditions an extract of other conditions leaves out, and their composites."""
    if not is_extract(context.db.table("discharge_cells").df()):
        return set()
    expected = {}
    for indicator in (indicator for indicator in INDICATORS.values() if indicator.counts_people):
        if releases := context.facts["availability"][indicator.id]["list_versions"]:
            model = library.models.get((releases[0], indicator.id))
            at_risk = people[~counties.isin(_gaps_of(indicator, gaps)["area"])].sum(axis=(0, 3)) * indicator.shares()
            expected[indicator.id] = at_risk.sum() * ((model and model.rate) or 0)
    cases = events.groupby("indicator")["cases"].sum().reindex(list(expected), fill_value=0)
    absent = set(absent_conditions(cases, pd.Series(expected, dtype=float)))
    return absent | {composite for composite, parts in COMPOSITES.items() if absent.intersection(parts)}


def _listing(
    context: StepContext, indicator: Indicator, counties: pd.DataFrame, gaps: pd.DataFrame, unextracted: set[str]
) -> dict[str, Any]:
    known, gaps = context.facts["availability"][indicator.id], _gaps_of(indicator, gaps)
    reason, cautions, is_area = known["reason"], list(known["cautions"]), indicator.at_risk != "hospital"
    rated = counties[~counties.index.isin(gaps["area"])]
    if is_area and not reason:
        absent, is_nobody_left = absent_people(indicator, gaps)
        lacking = f"The claims hold next to no discharges of some residents ({', '.join(absent)})"
        if rated.empty:
            ages = "children" if indicator.module == "PDI" else "adults"
            reason = context.facts["no_counties"] or f"The claims do not cover the {ages} of any county."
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
        "denominator": context.facts["denominator"] if indicator.counts_people else "discharges",
        "is_available": not reason,
        "reason": reason,
        "caution": None if reason else " ".join(cautions) or None,
        "cautions": [] if reason else cautions,
        "is_projected": bool(indicator.counts_people and rated["is_projected"].any() and not reason),
        "list_version": ", ".join(known["list_versions"]) or None,
        "rule_version": ", ".join(known["rule_versions"]) or None,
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
        context.notes.append(
            Note(
                "Area rates of calendar {} divide by a projected population: no Census file has that year.",
                str(context.year),
            )
        )
    if context.facts["no_counties"]:
        context.notes.append(Note("No county is rated. {}", context.facts["no_counties"]))
    for (model, note), rows in context.frame(tables.AREA_MODELS).dropna(subset="note").groupby(["model", "note"]):
        how = {"fitted": "Adjusted by a model fitted to these counties", "none": "Observed rates only"}
        context.notes.append(
            Note("{}: {}. {}", how.get(model, f"Adjusted by release {model}"), listed(rows["indicator"]), note)
        )


def _note_withheld(context: StepContext) -> None:
    """Counties without people or discharges have notes of their own."""
    withheld = context.frame(tables.AREA_WITHHELD)
    counties = context.frame(tables.AREA_COUNTIES).query("status in ('no_population', 'no_discharges')")
    withheld = withheld[~withheld["area"].isin(counties["county_fips"])]
    what = withheld["stratified_by"].where(withheld["stratified_by"] != "all", withheld["level"])
    for (kind, reason), rows in withheld.groupby([what, "reason"]):
        if kind in STRATA:
            note = Note("Some rates by {} are withheld; area_withheld lists them. {}", kind, reason)
        else:
            note = Note("Rates are withheld for {} {}. {}", kind, listed(sorted(set(rows["area"]))), reason)
        context.notes.append(note)
