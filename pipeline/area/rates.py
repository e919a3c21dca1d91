"""The rate tables of all area indicators."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from pipeline.area.indicators import INDICATORS, Indicator
from pipeline.area.models import Models
from pipeline.area.reading import read_library
from pipeline.area.tabulation import tabulate
from pipeline.notes import Note
from pipeline.population.pieces import CELLS
from pipeline.warehouse import sql
from pipeline.warehouse.step import StepContext
from pipeline.warehouse.tables import area as tables
from pipeline.wording import listed

RATE_TABLES = (tables.AREA_RATES, tables.AREA_SUMMARY_RATES, tables.AREA_STRATUM_RATES, tables.AREA_MODELS)


def rate_areas(context: StepContext) -> None:
    counties = context.frame(tables.AREA_COUNTIES).query("status == 'rated'").set_index("county_fips")
    indicators = pd.DataFrame([_listing(context, indicator, counties) for indicator in INDICATORS.values()])
    context.write_frame(tables.AREA_INDICATORS, indicators.astype({"reason": "str", "caution": "str"}))
    rated = indicators[indicators["is_available"] & (indicators["unit"] == "area")]
    residents = context.frame(tables.AREA_DENOMINATORS)
    events = context.db.sql(sql.query_text("area/event_cells")).df()
    has_race = not context.facts["race_gap"]
    if not has_race:  # An unknown race is "other", so everyone must be.
        residents["race"] = events["race"] = CELLS[-1]
    people = _cells(residents, "population", counties.index)
    library, found = read_library(context.workspace), defaultdict(list)
    for row in rated.itertuples():
        indicator, own = INDICATORS[row.indicator], events[events["indicator"] == row.indicator]
        is_rated = _has_discharges(indicator, counties)
        names, cases = counties.index[is_rated], _cells(own, "cases", counties.index)[is_rated]
        if indicator.counts_people:
            at_risk = np.maximum(people[is_rated] * indicator.shares()[..., None], cases)
        else:
            at_risk = _cells(own, "discharges", names)
        models = Models(library, context.settings.area, context.facts["icd_version"], names)
        release = context.facts["availability"][indicator.id]["list_versions"][0]
        model = models.choose(indicator, release, cases.sum(axis=3), at_risk.sum(axis=3))
        whole, strata, model = tabulate(names.to_numpy(), cases, at_risk, model, context.settings.intervals.level)
        labels = {name: getattr(row, name) for name in ("indicator", "calendar_year", "denominator", "caution")}
        projected = names[counties["is_projected"][is_rated] & indicator.counts_people]
        areas = {area for county in projected for area in (county, county[:-3], "all")}
        whole, strata = (rows.assign(is_projected=rows["area"].isin(areas)) for rows in (whole, strata))
        found["area_rates"].append(whole[whole["level"] == "county"].assign(county_fips=list(names), **labels))
        found["area_summary_rates"].append(whole[whole["level"] != "county"].assign(**labels))
        is_known = (strata["stratified_by"] != "race") | has_race
        found["area_stratum_rates"].append(strata[is_known].assign(**labels))
        found["area_models"].append(pd.DataFrame([vars(model) | labels | {"model": model.name, "risks": None}]))
    for table in RATE_TABLES:
        if found:
            context.write_frame(table, pd.concat(found[table.name]).astype({"caution": "str"}))
        else:
            context.write_empty(table)
    _note_gaps(context, indicators)


def _has_discharges(indicator: Indicator, counties: pd.DataFrame) -> np.ndarray:
    """AHRQ leaves out a county with no discharge in the module's input."""
    return np.asarray(counties["child_discharges" if indicator.module == "PDI" else "adult_discharges"] > 0)


def _listing(context: StepContext, indicator: Indicator, counties: pd.DataFrame) -> dict[str, Any]:
    known = context.facts["availability"][indicator.id]
    reason, is_area = known["reason"], indicator.at_risk != "hospital"
    if is_area and not reason and not _has_discharges(indicator, counties).any():
        ages = "children" if indicator.module == "PDI" else "adults"
        reason = context.facts["no_counties"] or f"The claims hold no discharges of {ages} in the rated counties."
    is_projected = indicator.counts_people and counties["is_projected"][_has_discharges(indicator, counties)].any()
    return {
        "indicator": indicator.id,
        "calendar_year": context.year,
        "name": indicator.name,
        "unit": "area" if is_area else "hospital",
        "per": 100_000 if indicator.counts_people else 1_000,
        "denominator": context.facts["denominator"] if indicator.counts_people else "discharges",
        "is_available": not reason,
        "reason": reason,
        "caution": None if reason else " ".join(known["cautions"]) or None,
        "is_projected": bool(is_projected and not reason),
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
        context.notes.append("The code lists are the demo's own and are far too short for real claims.")
    if absent := list(indicators.loc[~indicators["is_available"], "indicator"]):
        context.notes.append(Note("Not available: {}. area_indicators gives each one's reason.", listed(absent)))
    cautioned = defaultdict(list)
    for code in indicators.loc[indicators["is_available"], "indicator"]:
        for caution in context.facts["availability"][code]["cautions"]:
            cautioned[caution].append(code)
    context.notes += [Note("Warning for {}: {}", ", ".join(codes), caution) for caution, codes in cautioned.items()]
    if indicators["is_projected"].any():
        context.notes.append(
            Note(
                "Area rates of calendar {} divide by a projected population: no Census file has that year.",
                str(context.year),
            )
        )
    if context.facts["race_gap"]:
        context.notes.append(Note("{}, so there are no rates by race.", context.facts["race_gap"]))
    if context.facts["no_counties"]:
        context.notes.append(Note("No county is rated. {}", context.facts["no_counties"]))
    for (model, note), rows in context.frame(tables.AREA_MODELS).dropna(subset="note").groupby(["model", "note"]):
        how = {"fitted": "Adjusted by a model fitted to these counties", "none": "Observed rates only"}
        context.notes.append(
            Note("{}: {}. {}", how.get(model, f"Adjusted by release {model}"), listed(rows["indicator"]), note)
        )
