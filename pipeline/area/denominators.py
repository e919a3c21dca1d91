"""Who is at risk in each county, and which counties are rated."""

from pipeline.notes import Count, Note, Other
from pipeline.population.counties import CONNECTICUT_COUNTIES, fips
from pipeline.warehouse import sql
from pipeline.warehouse.step import StepContext
from pipeline.warehouse.tables.area import AREA_COUNTIES, AREA_DENOMINATORS
from pipeline.wording import listed


def count_at_risk(context: StepContext) -> None:
    settings, is_medicare = context.settings.area, context.facts["is_medicare"]
    if is_medicare:
        context.facts["denominator"] = "part_a_enrolment" if settings.include_hmo else "part_a_fee_for_service"
        context.write_select(AREA_DENOMINATORS, "SELECT *, false AS is_projected FROM enrolled_cells")
        context.notes.append(
            "Medicare claims cover enrolled people only, so rates are per year of Part A enrolment, "
            f"{'with' if settings.include_hmo else 'without'} Medicare Advantage members."
        )
    elif "population" in context.upstream:
        context.facts["denominator"] = "census_population"
        context.write_select(
            AREA_DENOMINATORS, "SELECT *, projected AS is_projected FROM population WHERE population > 0"
        )
    else:
        context.facts["denominator"] = "census_population"
        context.write_empty(AREA_DENOMINATORS)
    context.write_query(AREA_COUNTIES, "area/area_counties", states=list(settings.states))
    context.facts["no_counties"] = _why_none_is_rated(context)
    _note_unrated(context)


def _why_none_is_rated(context: StepContext) -> str | None:
    db, year = context.db, context.year
    if sql.scalar(db, "SELECT count(*) FROM area_counties WHERE status = 'rated'"):
        return None
    if not sql.scalar(db, "SELECT count(*) FROM area_denominators"):
        if context.facts["is_medicare"]:
            return f"No enrolment file gives Part A months and counties for {year}. Add one to raw/claims."
        return f"There is no population for {year}. Add Census files, or AHRQ's population file, to raw/census."
    if not sql.scalar(db, "SELECT count(*) FROM county_discharges"):
        return "The claims do not give the patient's county of residence. Add that column."
    return "No county has both discharges and people. See area_counties, and check [area] states."


def _note_unrated(context: StepContext) -> None:
    counties = context.frame(AREA_COUNTIES)
    unpeopled = counties[counties["status"] == "no_population"]
    names = set(unpeopled["county_fips"])
    if names and counties["population"].sum():
        remedy = "Add their states' Census files, or name the states to rate in [area] states."
        if any(name.startswith("SSA-") for name in names):
            remedy = "Add an SSA-to-FIPS crosswalk to raw/census."
        elif names & set(map(fips, CONNECTICUT_COUNTIES)) and counties["county_fips"].eq("09110").any():
            remedy = (
                "From 2020 the Census files give Connecticut's planning regions, not its counties. Give the claims "
                "those regions, or set [population] estimates_through = 2019."
            )
        discharges = int(unpeopled["adult_discharges"].sum() + unpeopled["child_discharges"].sum())
        context.notes.append(
            Note(
                "Counties with discharges but no population get no rates: {} ({}). {}",
                listed(sorted(names)),
                Count(discharges, "discharge"),
                remedy,
            )
        )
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
