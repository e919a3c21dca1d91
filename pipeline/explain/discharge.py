"""Which indicators count a discharge, and which exclusion removed it from the others."""

from collections.abc import Iterator

from pipeline import sql
from pipeline.area.events import AREA_DISPOSITIONS, AREA_EVENTS, AREA_EXCLUSIONS
from pipeline.area.indicators import COMPOSITES, INDICATORS, RELEASES
from pipeline.errors import DamagedError, InputError
from pipeline.explain.answers import Row, explain_claim, measure_line, rows
from pipeline.population.county_names import county_name
from pipeline.schema import Table
from pipeline.settings import MORTALITY
from pipeline.warehouse import published
from pipeline.warehouse.published import table_key
from pipeline.warehouse.workspace import Workspace

_FATES = {
    "invalid": "it is invalid; the table rejects says why",
    "duplicate": "it repeats a claim that another row stands for",
    "voided": "the claim was cancelled",
    "replaced": "a later version replaces it",
    "ambiguous_version": "its versions differ, and nothing orders them",
    "not acute care": "it is not of an acute hospital",
    "still a patient": "it is an interim bill",
    "no age or sex": "it lacks the patient's age or sex",
    "not enrolled": "the patient had no Part A in that month",
    "in Medicare Advantage": "months in Medicare Advantage are not in the denominator",
    "no county": "it has no county of residence",
    "out of state": "the patient lives in another state",
}


def explain_claim_and_discharge(workspace: Workspace, year: int, claim_id: str) -> list[str]:
    """Hospital-wide mortality's year ends in June, and that of area rates in December. Either may have the claim."""
    areas = [] if workspace.prefix else _explain_discharge(workspace, year, claim_id)
    try:
        lines = [*explain_claim(workspace, year, claim_id), measure_line(workspace, year)]
    except DamagedError:
        raise
    except InputError as absence:
        if areas:
            return areas
        if workspace.prefix or year not in published.years(workspace, "area"):
            raise
        if not has_area_table(workspace, AREA_DISPOSITIONS, year):
            raise InputError(f"{absence} To explain its area rates, run `rsmr area --year {year}`.") from None
        others = (
            other for other in published.years(workspace, "area") if _explain_discharge(workspace, other, claim_id)
        )
        hint = next((f"It is in the area rates of --year {other}." for other in others), "")
        if year in published.years(workspace, MORTALITY):
            raise InputError(f"{absence} {hint}".rstrip()) from None
        missing = f"No claim with this identifier was discharged in calendar {year}."
        raise InputError(f"{missing} {hint or 'Check its leading zeros, and the table rejects.'}") from None
    areas = areas or ([] if workspace.prefix else _explain_discharge(workspace, year - 1, claim_id))
    return [*lines, *[""] * bool(areas), *areas]


@published.retried
def _explain_discharge(workspace: Workspace, year: int, claim_id: str) -> list[str]:
    """Nothing if the calendar year's area rates have no such claim."""
    if not has_area_table(workspace, AREA_DISPOSITIONS, year):
        return []
    tables = [table.name for table in (AREA_DISPOSITIONS, AREA_EVENTS, AREA_EXCLUSIONS)]
    with published.database(workspace, [*tables, "area_indicators", "area_rates"], year) as db:
        query = "FROM area_dispositions WHERE $id IN (claim_id, split_part(claim_id, '@', 1)) ORDER BY ALL"
        return [line for claim in rows(db, query, id=claim_id) for line in _discharge_lines(db, claim, year)]


def _discharge_lines(db: sql.Connection, claim: Row, year: int) -> Iterator[str]:
    county, fate = claim["county_fips"], claim["fate"]
    shown = {name: "unknown" if value is None else value for name, value in claim.items()}
    yield (
        "Claim {claim_id} ({source_file}, line {source_row})".format_map(shown)
        + f", in the area rates of calendar {year}"
    )
    yield "  Discharged {discharge_date}, age {age}, principal diagnosis {principal_diagnosis}".format_map(shown) + (
        f", resident of {county_name(county)}." if county else "."
    )
    if fate != "used":
        yield f"  It counts in no area indicator ({fate}): {_FATES[fate]}."
    place = {name: claim[name] for name in ("source_file", "source_row")}
    own = "WHERE source_file = $source_file AND source_row = $source_row ORDER BY indicator"
    listing = {row["indicator"]: row for row in rows(db, "FROM area_indicators")}
    rated = {row["indicator"] for row in rows(db, "FROM area_rates WHERE county_fips = $county", county=county or "")}
    events, exclusions = (rows(db, f"FROM {table} {own}", **place) for table in ("area_events", "area_exclusions"))
    for found in (*events, *exclusions):
        indicator = INDICATORS[found["indicator"]]
        title, is_area = f"{indicator.id} {indicator.name}", indicator.at_risk != "hospital"
        if is_area and fate != "used":
            continue
        if "exclusion" in found:
            yield f"  EXCLUDED from {title}, for {found['exclusion']}."
        elif not listing[indicator.id]["is_available"]:
            yield f"  It meets the rule of {title}, which is not available. {listing[indicator.id]['reason']}"
        elif is_area and indicator.id not in rated:
            yield f"  It meets the rule of {title}, but its county has no such rate. `--county {county}` says why."
        else:
            part = "" if indicator.counts_people else ", as a case" if found["is_case"] else ", in the denominator only"
            yield f"  COUNTS in {title}{part}."
    if fate == "used":
        rule = RELEASES[claim["icd_version"]]
        available = [row for row in listing.values() if row["is_available"]]
        if not any(rule in row["rule_version"] for row in available):
            yield f"  No indicator is available for its ICD-{claim['icd_version']} codes."
        else:
            other = " other" * bool(events or exclusions)
            is_excluded = any(row["indicator"] in parts for row in exclusions for parts in COMPOSITES.values())
            composites = " A composite counts only what one of its parts does." * is_excluded
            yield f"  Its codes are those of no{other} available indicator.{composites}"


def has_area_table(workspace: Workspace, table: Table, year: int) -> bool:
    manifest = published.manifest(workspace, "area", year)
    return bool(manifest and table_key(table.name, year) in manifest["outputs"])
