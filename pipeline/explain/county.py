"""How a county's rates were reached."""

from collections.abc import Iterator

from pipeline import sql
from pipeline.area.comparisons import AREA_COMPARISONS, FEW_EXPECTED
from pipeline.area.indicators import INDICATORS
from pipeline.errors import InputError
from pipeline.explain.answers import Row, rows
from pipeline.explain.discharge import has_area_table
from pipeline.ingest.values import words
from pipeline.population.county_names import county_name, find_counties
from pipeline.report.area.words import AT_RISK, TRENDS, VERDICTS, model_words, release_words
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import counted, listed, suggestion

_COUNTY_TABLES = ["area_comparisons", "area_trends", "area_counties", "area_withheld", "area_indicators", "area_models"]


@published.retried
def explain_county(workspace: Workspace, year: int, text: str, indicator: str | None) -> list[str]:
    """Every indicator in a line, and one of them step by step."""
    if not has_area_table(workspace, AREA_COMPARISONS, year):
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
    for row in sorted(rates, key=lambda row: [*INDICATORS].index(row["indicator"])):
        figures = "".join(f"{_scaled(row, name):>10}" for name in ("observed_rate", "adjusted_rate", "state_rate"))
        verdict = VERDICTS.get(row["versus_state"], "none").lower()
        yield f"  {row['indicator']} {row['title']:<46}{row['observed']:>8,}{figures}  {verdict}"
    per_thousand = [row["indicator"] for row in rates if row["per"] == 1000]
    yield "Rates are per 100,000" + f", but per 1,000 discharges for {listed(per_thousand)}" * bool(per_thousand) + "."


def _steps(row: Row, level: str) -> Iterator[str]:
    indicator = INDICATORS[row["indicator"]]
    rate = {name: _scaled(row, name) for name in row if name.endswith(("rate", "lower", "upper"))}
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
        if row["expected"] < FEW_EXPECTED:
            decides = f"Under {FEW_EXPECTED} cases are expected, so the exact one decides"
        elif row["limits"] == "exact":
            decides = (
                "AHRQ's is too narrow in a state above the reference rate, so against the state the exact one decides"
            )
        else:
            decides = "AHRQ's decides"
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
