"""Who is at risk in each county, and which counties, states and strata get no rates."""

from collections.abc import Iterator

import pandas as pd

from pipeline import sql
from pipeline.area import coverage
from pipeline.area.tables import AREA_COUNTIES, AREA_DENOMINATORS
from pipeline.engine.step import StepContext
from pipeline.notes import Count, Note, Other
from pipeline.population.counties import CONNECTICUT_COUNTIES, COUNTY_COUNTS, fips
from pipeline.warehouse.simulated import has_simulated_claims
from pipeline.wording import listed

_FIRST_ADULT_GROUP = 5
_YEARS_AHEAD = 2
"""AHRQ's own file projects this far, and never backward."""
_LEAST_OF_COUNTIES = 0.8
_GAP_COLUMNS = ["level", "area", "stratified_by", "stratum", "status", "reason"]

_OTHER_STATE = "It is not in [area] states."
_NO_DISCHARGES = "The claims hold no discharge of its {}, and AHRQ leaves such a county out."
_TOO_FEW = (
    "The claims hold far too few discharges of its {} to cover them. Add the claims of the other hospitals that "
    "they use."
)
_LOST = (
    "Over a tenth of its residents' discharges lack a county, age or sex, or are rejected, so its rates would be too "
    "low. Correct those claims."
)
_PATIENTS_ONLY = (
    "So many people in the enrolment file have a stay that it is a list of patients, not of the people at risk. "
    "Add the whole enrolment file."
)
_PLANS_ONLY = "The claims hold few stays but those in Medicare Advantage. Add the fee-for-service claims."
_PART_OF_STATE = "The claims do not cover the state: over a tenth of its {} live in counties without rates."
_PART_OF_CENSUS = "The Census files hold only some of the state's counties. Add the whole file."
_ABSENT = {
    "sex": "The claims hold next to no discharges of this sex.",
    "age": "The claims hold next to no discharges of these ages.",
    "race": "The claims hardly ever name some race that many residents have. Check how race is coded.",
}


def count_at_risk(context: StepContext) -> None:
    db, distant = context.db, []
    if context.facts["is_medicare"]:
        context.write_select(AREA_DENOMINATORS, "SELECT *, false AS is_projected FROM enrolled_cells")
    elif "population" in context.upstream:
        years = {"first": context.year - _YEARS_AHEAD, "last": context.year}
        distant = [county for (county,) in sql.rows(db, "area/distant_counties", **years)]
        context.write_select(
            AREA_DENOMINATORS,
            "SELECT *, projected AS is_projected FROM population "
            "WHERE population > 0 AND county_fips NOT IN (SELECT unnest($distant::VARCHAR[]))",
            distant=distant,
        )
    else:
        context.write_empty(AREA_DENOMINATORS)
    people, stays = context.frame(AREA_DENOMINATORS), db.table("discharge_cells").df()
    counties = pd.Index(sorted({*people["county_fips"], *stays["county_fips"]}), dtype="str")
    barred = _barred(context, counties, counties.isin(people["county_fips"]), counties.isin(distant))
    gaps = [
        (is_adult, *gap)
        for is_adult in (True, False)
        for gap in _gaps(
            people[(people["age_group"] >= _FIRST_ADULT_GROUP) == is_adult],
            stays[stays["is_adult"] == is_adult],
            barred,
            is_adult,
            context.facts["is_medicare"],
        )
    ]
    kinds = {"is_adult": bool, **dict.fromkeys(_GAP_COLUMNS, "str")}
    db.register("coverage_gaps", pd.DataFrame(gaps, columns=list(kinds)).astype(kinds))
    sql.keep_as_parquet(db, "coverage_gaps", context.folder)
    context.write_query(AREA_COUNTIES, "area/area_counties")
    context.facts["no_counties"] = _why_none_is_rated(context)
    context.facts["uncovered_counties"] = sql.scalar(
        db, "SELECT count(*) FROM area_counties WHERE status = 'not_covered'"
    )
    _note_unrated(context)


def _barred(context: StepContext, counties: pd.Index, has_people: pd.Series, is_distant: pd.Series) -> pd.DataFrame:
    """By county, the `status` and `reason` that leave it without any rate; missing for the others."""
    db, states = context.db, context.settings.area.states
    lost = db.table("lost_discharges").df().set_index("county_fips").reindex(counties, fill_value=0)
    is_listed = coverage.patients_only(db.table("enrolled_cells").df()).reindex(counties, fill_value=False)
    # The simulator draws patients only, and its people are all that there are.
    is_listed &= bool(is_listed.any()) and not has_simulated_claims(context.workspace.root)
    causes = [
        (~counties.str[:2].isin(states) & bool(states), "other_state", _OTHER_STATE),
        (is_distant, "no_population", _why_distant(context.year)),
        (~has_people, "no_population", _why_unpeopled(context, counties[~has_people], counties[has_people])),
        (is_listed, "not_covered", _PATIENTS_ONLY),
        (has_people & context.facts["lacks_service_stays"], "not_covered", _PLANS_ONLY),
        (coverage.is_above(lost["lost"], lost["discharges"], coverage.MOST_MISSED), "not_covered", _LOST),
    ]
    barred = pd.DataFrame(None, counties, ["status", "reason"], dtype=object)
    for is_so, status, reason in reversed(causes):
        barred.loc[is_so, "status"], barred.loc[is_so, "reason"] = status, reason
    return barred


def _gaps(
    people: pd.DataFrame, stays: pd.DataFrame, barred: pd.DataFrame, is_adult: bool, is_medicare: bool
) -> Iterator[tuple[str, ...]]:
    """Rows of `_GAP_COLUMNS`, for adults or for children. A stratum's holds in every area."""
    whom, unrated = "adults" if is_adult else "children", barred.dropna()
    yield from (("county", county, "all", "all", *cause) for county, *cause in unrated.itertuples())
    sizes = people.groupby("county_fips")["population"].sum().reindex(barred.index, fill_value=0)
    people, stays = (rows[~rows["county_fips"].isin(unrated.index)] for rows in (people, stays))
    is_short = coverage.uncovered_counties(people, stays, is_adult).reindex(barred.index, fill_value=False)
    # An enrollee without a stay is known to be at risk. A resident without one may be outside the files.
    is_idle = ~barred.index.isin(stays["county_fips"]) & barred["status"].isna()
    if is_medicare and len(stays):
        is_idle &= sizes == 0
    for county in barred.index[is_idle]:
        yield "county", county, "all", "all", "no_discharges", _NO_DISCHARGES.format(whom)
    for county in barred.index[is_short & ~is_idle]:
        yield "county", county, "all", "all", "not_covered", _TOO_FEW.format(whom)

    state = coverage.states_of(barred.index)
    missed = coverage.share_of_state(is_short | barred["status"].notna(), sizes).groupby(state).first()
    for code, count in (barred["status"] != "no_population").groupby(state).sum().items():
        if not missed[code] <= coverage.MOST_MISSED:
            yield "state", code, "all", "all", "not_covered", _PART_OF_STATE.format(whom)
        elif not is_medicare and count < _LEAST_OF_COUNTIES * COUNTY_COUNTS.get(code, 0):
            yield "state", code, "all", "all", "no_population", _PART_OF_CENSUS

    rated = barred.index[~is_short & ~is_idle]
    for by, label in coverage.absent_strata(*(rows[rows["county_fips"].isin(rated)] for rows in (people, stays))):
        yield "all", "all", by, label, "not_covered", _ABSENT[by]


def _why_distant(year: int) -> str:
    if year >= 2010:
        vintage = "2020" if year < 2020 else f"{year} or later"
        wanted = f"cc-estYYYY-alldata and sc-estYYYY-agesex-civ of vintage {vintage}"
    else:
        wanted = "co-est00int-alldata and st-est00int-agesex" if year >= 2000 else f"STCH-icen{year}.txt"
    return (
        f"No Census file has {year} or one of the two years before it, and a projection from other years is too far "
        f"off. Add {wanted} to raw/census."
    )


def _why_unpeopled(context: StepContext, counties: pd.Index, others: pd.Index) -> str:
    year = context.year
    if context.facts["is_medicare"]:
        return f"No enrolment file gives Part A months and counties for {year}. Add one to raw/claims."
    if others.empty:
        return f"There is no population for {year}. Add Census files, or AHRQ's population file, to raw/census."
    remedy = "Add its state's Census files."
    if counties.str.startswith("SSA-").any():
        remedy = "Add an SSA-to-FIPS crosswalk to raw/census."
    elif counties.isin(map(fips, CONNECTICUT_COUNTIES)).any() and "09110" in others:
        remedy = (
            "From vintage 2022 the Census files give Connecticut's planning regions, not its counties. Give the "
            "claims those regions, or use vintage 2021, which serves until 2023."
        )
    return f"raw/census has no population for the county. {remedy}"


def _why_none_is_rated(context: StepContext) -> str | None:
    counties = context.frame(AREA_COUNTIES)
    if (counties["status"] == "rated").any():
        return None
    discharges = counties["adult_discharges"] + counties["child_discharges"]
    if discharges.any():
        named = discharges[counties["status"] != "other_state"].groupby(counties["reason"]).sum()
        return str(named.idxmax()) if named.any() else "No discharge is of a resident of [area] states. Correct it."
    if context.facts["is_medicare"]:
        return _why_unpeopled(context, counties.index, counties.index)
    return "The claims do not give the patient's county of residence. Add that column."


def _note_unrated(context: StepContext) -> None:
    counties = context.frame(AREA_COUNTIES)
    unpeopled = counties[counties["status"] == "no_population"]
    if not context.facts["no_counties"]:
        for reason, rows in unpeopled.groupby("reason"):
            discharges = Count(rows["adult_discharges"].sum() + rows["child_discharges"].sum(), "discharge")
            template = "Counties with discharges but no population get no rates: {} ({}). {}"
            context.notes.append(Note(template, listed(rows["county_fips"]), discharges, reason))
    if idle := int((counties["status"] == "no_discharges").sum()):
        context.notes.append(
            Note(
                "{} of {} counties have no discharge and are left out, as AHRQ does.", Other(idle), Other(len(counties))
            )
        )
    if counties["county_fips"].str.startswith("SSA-").any() and context.facts["is_medicare"]:
        context.notes.append(
            "Some counties are named by their SSA codes. An SSA crosswalk in raw/census converts them."
        )
