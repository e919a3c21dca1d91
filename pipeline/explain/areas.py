"""Which indicators count a discharge, how a county's rate was reached, and which areas are high."""

from collections.abc import Iterator

import pandas as pd

from pipeline import sql
from pipeline.area.comparisons import AREA_COMPARISONS, FEW_EXPECTED
from pipeline.area.events import AREA_DISPOSITIONS, AREA_EVENTS, AREA_EXCLUSIONS
from pipeline.area.indicators import COMPOSITES, INDICATORS, RELEASES
from pipeline.errors import DamagedError, InputError
from pipeline.explain.answers import Row, explain_claim, measure_line, rows
from pipeline.ingest.values import words
from pipeline.population.county_names import county_name, find_counties
from pipeline.report.area.figures import AT_RISK, TRENDS, VERDICTS, model_words, release_words
from pipeline.settings import MORTALITY
from pipeline.warehouse import published
from pipeline.warehouse.published import table_key
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted, listed, suggestion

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
_COUNTY_TABLES = ["area_comparisons", "area_trends", "area_counties", "area_withheld", "area_indicators", "area_models"]
_MOST_AREAS, _MOST_IN_BRIEF = 25, 3


def _has(workspace: Workspace, table: str, year: int) -> bool:
    manifest = published.manifest(workspace, "area", year)
    return bool(manifest and table_key(table, year) in manifest["outputs"])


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
        if not _has(workspace, AREA_DISPOSITIONS.name, year):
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
    if not _has(workspace, AREA_DISPOSITIONS.name, year):
        return []
    tables = [table.name for table in (AREA_DISPOSITIONS, AREA_EVENTS, AREA_EXCLUSIONS)]
    with published.database(workspace, [*tables, *_COUNTY_TABLES, "area_rates"], year) as db:
        query = "FROM area_dispositions WHERE $id IN (claim_id, split_part(claim_id, '@', 1)) ORDER BY ALL"
        return [line for claim in rows(db, query, id=claim_id) for line in _discharge_lines(db, claim, year)]


def _discharge_lines(db: sql.Connection, claim: Row, year: int) -> Iterator[str]:
    county, fate = claim["county_fips"], claim["fate"]
    shown = {name: "unknown" if value is None else value for name, value in claim.items()}
    yield "Claim {claim_id} ({source_file}, line {source_row}), in the area rates of calendar ".format_map(shown) + str(
        year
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


@published.retried
def explain_county(workspace: Workspace, year: int, text: str, indicator: str | None) -> list[str]:
    """Every indicator in a line, and one of them step by step."""
    if not _has(workspace, AREA_COMPARISONS.name, year):
        raise InputError(
            f"{workspace.root}: the area rates of {year} are not published. Run `rsmr area --year {year}`."
        )
    if indicator and (indicator := indicator.upper()) not in (codes := [*filter(_is_of_areas, INDICATORS)]):
        raise InputError(f"--indicator: there is no area indicator {indicator}. {suggestion(indicator, codes)}")
    with published.database(workspace, _COUNTY_TABLES, year) as db:
        manifest = published.manifest(workspace, "area", year) or {}
        county = _county(db, text, year)
        code, own = county["county_fips"], "level = 'county' AND area = $code"
        rates = rows(
            db,
            "SELECT c.*, i.name AS title, per, denominator, caution, signal_variance, trend, annual_change, p_value, "
            "t.first_year AS trend_from FROM area_comparisons AS c JOIN area_indicators AS i USING (indicator) JOIN "
            "area_models USING (indicator) LEFT JOIN area_trends AS t USING (level, area, indicator) "
            f"WHERE {own} ORDER BY indicator, years",
            code=code,
        )
        gaps = rows(
            db, f"SELECT DISTINCT reason FROM area_withheld WHERE {own} AND stratum = 'all' ORDER BY 1", code=code
        )
        absent = rows(db, "FROM area_indicators WHERE indicator = $code AND NOT is_available", code=indicator or "")
    simulated = " (simulated data)" * published.is_simulated(workspace, manifest)
    lines = [
        f"{county_name(code)} ({code}), calendar {year}{simulated}. No small count is withheld here.",
        f"  Its residents had {counted(county['adult_discharges'], 'discharge')} as adults, and "
        f"{county['child_discharges']:,} as children.",
        *(
            f"  No rates{' for some indicators' * bool(rates)}: {gap['reason']}"
            for gap in gaps or [county]
            if gap["reason"]
        ),
        *(f"  {indicator} is not available. {row['reason']}" for row in absent),
    ]
    single = [row for row in rates if row["years"] == 1]
    if single and not indicator:
        indicator = next((row["indicator"] for row in single if row["indicator"] == "PQI90"), single[0]["indicator"])
        lines += ["", *_summary_lines(single), f"Below is {indicator}, step by step. --indicator chooses another."]
    level = f"{100 * manifest['settings']['intervals']['level']:g}%"
    return [*lines, *(line for row in rates if row["indicator"] == indicator for line in ("", *_steps(row, level)))]


def _is_of_areas(code: str) -> bool:
    return INDICATORS[code].at_risk != "hospital"


def _county(db: sql.Connection, text: str, year: int) -> Row:
    counties = {row["county_fips"]: row for row in rows(db, "FROM area_counties")}
    stated = str(words.county(text).value or text)
    states = {code[:2] for code, row in counties.items() if row["status"] == "rated"} or {c[:2] for c in counties}
    code = text if text in counties else find_counties([stated], sorted(states))[stated]
    if isinstance(code, ValueError):
        raise InputError(f"--county: {text} {code}")
    if code not in counties:
        raise InputError(f"--county: {county_name(code)} has neither discharges nor people in the files of {year}.")
    return counties[code]


def _scaled(row: Row, name: str) -> str:
    return "none" if row[name] is None else f"{row[name] * row['per']:,.{1 if row[name] * row['per'] >= 10 else 2}f}"


def _summary_lines(rates: list[Row]) -> Iterator[str]:
    yield f"  {'indicator':<52}{'cases':>8}{'observed':>10}{'adjusted':>10}{'state':>10}  against the state"
    for row in rates:
        figures = "".join(f"{_scaled(row, name):>10}" for name in ("observed_rate", "adjusted_rate", "state_rate"))
        verdict = VERDICTS.get(row["versus_state"], "none").lower()
        yield f"  {row['indicator']} {row['title']:<46}{row['observed']:>8,}{figures}  {verdict}"
    per_thousand = [row["indicator"] for row in rates if row["per"] == 1000]
    yield "Rates are per 100,000" + f", but per 1,000 discharges for {listed(per_thousand)}" * bool(per_thousand) + "."


def _steps(row: Row, level: str) -> Iterator[str]:
    indicator, rate = (
        INDICATORS[row["indicator"]],
        {name: _scaled(row, name) for name in row if name.endswith(("rate", "lower", "upper"))},
    )
    period = f"{row['first_year']} to " * (row["years"] > 1) + str(row["calendar_year"])
    yield f"{indicator.id} {row['title']}, {period}, ages {indicator.age_words}. Rates are per {row['per']:,}."
    yield f"  Release: {release_words(row['list_version'])}. Risk model: {model_words(row['model'])}."
    at_risk = (
        AT_RISK[row["denominator"]]
        + " (projected)" * row["is_projected"]
        + ", added over the years" * (row["years"] > 1)
    )
    cases = counted(row["observed"], "case")
    yield f"  Observed rate {rate['observed_rate']} = {cases} / {row['population']:,.0f} {at_risk}."
    if row["adjusted_rate"] is not None:
        whose = "all rated counties'" if "fitted" in row["model"] else "AHRQ's"
        yield f"  Expected cases {row['expected']:,.2f} = the model's risks, added over those at risk."
        yield (
            f"  Risk-adjusted rate {rate['adjusted_rate']} = {whose} reference rate {rate['reference_rate']} x "
            f"{row['observed']:,} / {row['expected']:,.2f}."
        )
        decides = (
            f"Under {FEW_EXPECTED} cases are expected, so the exact one decides"
            if row["expected"] < FEW_EXPECTED
            else "A difference must lie beyond both"
        )
        yield (
            f"  {level} intervals: AHRQ's {rate['lower']} to {rate['upper']}; exact {rate['exact_lower']} to "
            f"{rate['exact_upper']}. {decides}."
        )
    elif row["exact_lower"] is not None:
        yield f"  Its exact {level} interval: {rate['exact_lower']} to {rate['exact_upper']}."
    for whom, name in (("its state's rate", "state"), ("the reference rate", "reference")):
        if verdict := row[f"versus_{name}"]:
            yield f"  Against {whom} of {rate[f'{name}_rate']}: {VERDICTS[verdict].lower()}."
    if row["smoothed_rate"] is not None:
        weight = row["reliability"]
        yield (
            f"  Smoothed rate {rate['smoothed_rate']} = reliability {weight:.3f} x {rate['adjusted_rate']} + "
            f"{1 - weight:.3f} x {rate['reference_rate']}."
        )
    if row["standardized_rate"] is not None:
        yield (
            f"  Standardized rate {rate['standardized_rate']} ({rate['standardized_lower']} to "
            f"{rate['standardized_upper']}) = its rates by age, weighted as the US population of 2000."
        )
    if row["trend"] and row["years"] == 1:
        change = "" if row["annual_change"] is None else f"{row['annual_change']:+.1%} a year at equal ages, "
        yield f"  Since {row['trend_from']}: {TRENDS[row['trend']].lower()} ({change}p = {row['p_value']:.2g})."
    yield from ["  Break: these years differ in release or method."] * row["has_break"]
    yield from [f"  Caution: {row['caution']}"] * bool(row["caution"])


def higher_areas(workspace: Workspace, year: int, is_brief: bool) -> Iterator[str]:
    """Against their state, or the reference rate if no state has a rate. Each with how many times that its rate is."""
    rates = published.frame(workspace, AREA_COMPARISONS.name, year).query("level != 'state'")
    for first, span in sorted(rates.groupby("first_year"), key=lambda group: -group[0]):
        against = "state" if span["versus_state"].notna().any() else "reference"
        whom = "their state" if against == "state" else "the reference rate"
        period, verdicts = f"{first}-" * (first < year) + str(year), span[f"versus_{against}"]
        higher = span.assign(ratio=span["adjusted_rate"].fillna(span["observed_rate"]) / span[f"{against}_rate"])
        higher = higher[verdicts == "higher"].sort_values(["ratio", "name"], ascending=[False, True])
        if verdicts.isna().all():
            yield f"In {period}, no county has a rate to be compared with."
        elif higher.empty:
            yield f"In {period}, no county is higher than {whom.replace('their', 'its')} on any indicator."
        elif is_brief:
            first_few = higher.drop_duplicates("name")
            named = "; ".join(f"{row.name} ({row.indicator})" for row in first_few.head(_MOST_IN_BRIEF).itertuples())
            more = f"; and {len(first_few) - _MOST_IN_BRIEF:,} more" * (len(first_few) > _MOST_IN_BRIEF)
            yield f"Higher than {whom}: {named}{more}."
        else:
            share = f"{len(higher):,} of {counted(verdicts.count(), 'comparison')}; a few may be chance"
            yield f"Higher than {whom} in {period}, and by how many times ({share}):"
            yield from _higher_lines(higher)
        if is_brief:
            return


def _higher_lines(higher: pd.DataFrame) -> Iterator[str]:
    for level, own in higher.groupby("level"):
        areas = sorted(own.groupby("name", sort=False), key=lambda group: -len(group[1]))
        for name, found in areas[:_MOST_AREAS]:
            named = (
                f"{INDICATORS[row.indicator].name} ({row.indicator}) {row.ratio:.2f}" for row in found.itertuples()
            )
            yield f"  {name}{' (region)' * (level == 'region')}: {'; '.join(named)}"
        if len(areas) > _MOST_AREAS:
            yield f"  And {len(areas) - _MOST_AREAS:,} more, in the report and in area_comparisons."
