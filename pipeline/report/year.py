"""The content of a year's report, from the published tables."""

import pandas as pd

from pipeline.errors import NoDataError
from pipeline.measures.hospitals import published_ratings
from pipeline.measures.period import covered_dates, year_words
from pipeline.report.areas import AREA_TABLES, area_figures, unrated_areas
from pipeline.report.content import BASES, COHORT_TABLES, HOSPITAL_TABLES, Content, Measure, add_mortality
from pipeline.report.directory import FILE_NAME, read_hospitals
from pipeline.report.hospitals import VERDICTS
from pipeline.report.rates import RATE_TABLES, Rates, public_rates
from pipeline.settings import Settings
from pipeline.settings.report import ReportSettings
from pipeline.stats.counts import public_counts
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest, writing_year
from pipeline.warehouse.workspace import Workspace

_TABLES = {"mortality": (*HOSPITAL_TABLES, *COHORT_TABLES), "area": AREA_TABLES}
REPORTED_SUBJECTS = tuple(_TABLES)


def year_content(workspace: Workspace, year: int) -> Content:
    with writing_year(workspace, year):
        manifests = {subject: found for subject in _TABLES if (found := published.manifest(workspace, subject, year))}
        tables = {name: published.frame(workspace, name, year) for subject in manifests for name in _TABLES[subject]}
        if "mortality" in manifests:
            tables["hospital_ratings"] = published_ratings(workspace, year)
        # A year that was published in format 1 may lack the table.
        if any(key.startswith("area_withheld/") for key in manifests.get("area", {}).get("outputs", ())):
            tables["area_withheld"] = published.frame(workspace, "area_withheld", year)
    if not manifests:
        raise NoDataError(f"Neither hospital nor area rates are published for {year}, so there is no report.")
    settings = _as_published(workspace.settings, next(iter(manifests.values())))
    content = Content(f"Area indicators, {year}", settings.report.suppress_up_to, settings.intervals.level)
    if mortality := manifests.get("mortality"):
        content.measure = _measure(mortality, year)
        content.title = f"Hospital-wide {content.measure.outcome}, {year_words(year, mortality['facts'])}"
        hospital_file = workspace.root / FILE_NAME
        listed = read_hospitals(hospital_file, settings.input) if hospital_file.is_file() else None
        add_mortality(content, tables, settings, listed)
        if content.nation:
            content.nation["is_scored_against_reference"] = mortality["facts"]["is_scored_against_reference"]
            _add_trend(content, workspace, year, mortality)
    content.title = settings.report.title.strip() or content.title
    if any(published.is_simulated(workspace, manifest) for manifest in manifests.values()):
        content.is_simulated = True
        content.title += " (simulated data)"
    if "area" in manifests:
        indicators = tables["area_indicators"]
        content.area_year = year
        content.frames["indicators"] = indicators[indicators["unit"] == "area"].drop(columns="unit")
        content.frames["areas"] = area_figures(tables, content.suppress_up_to)
        if "area_withheld" in tables and len(unrated := unrated_areas(tables["area_withheld"])):
            content.frames["unrated_areas"] = unrated
    for manifest in manifests.values():
        content.add_notes(manifest["notes"])
        content.add_findings(findings := manifest.get("findings", []))
        # Only the names: what a check found may be a small count.
        failed = {name: None for name, result in manifest["checks"].items() if result != "passed"}
        content.failed_checks += [name for name in failed if name not in {finding["check"] for finding in findings}]
    return content


def _as_published(settings: Settings, manifest: Manifest) -> Settings:
    """The settings that the tables were made with, and today's suppression and words."""
    used = manifest["settings"]
    intervals = settings.intervals.model_copy(update=used.get("intervals"))
    min_cases = used.get("report", {}).get("min_cases", settings.report.min_cases)
    report = settings.report.model_copy(update={"min_cases": min_cases})
    return settings.model_copy(update={"intervals": intervals, "report": report})


def _measure(manifest: Manifest, year: int) -> Measure:
    facts = manifest["facts"]
    kind = "Hybrid" if facts["measure"] == "hybrid" else "Claims-Only"
    is_in_hospital = facts["outcome"] == "in_hospital"
    return Measure(
        code=f"{kind.replace('-', '_')}_HWM{'_In_Hospital' if is_in_hospital else ''}",
        name=f"{kind} Hospital-Wide All-Cause Risk Standardized {'In-Hospital ' * is_in_hospital}Mortality Rate",
        outcome="in-hospital mortality" if is_in_hospital else "30-day mortality",
        reference="national",
        period=covered_dates(year, facts),
    )


def _add_trend(content: Content, workspace: Workspace, own_year: int, own: Manifest) -> None:
    """Each year's ratings as that year's own report shows them, if it has the same outcome."""
    hospitals, basis = content.frames["hospitals"], content.nation["basis"]
    years = [_trend_rows(hospitals, own_year, own, basis, content.nation["rate"])]
    for year in published.years(workspace, "mortality"):
        if year == own_year:
            continue
        manifest = published.manifest(workspace, "mortality", year) or own
        facts = manifest["facts"]
        if facts["outcome"] != own["facts"]["outcome"]:
            content.notes.append(f"Trends leave out {year}, which measures {_measure(manifest, year).outcome}.")
            continue
        if published.is_simulated(workspace, manifest) != published.is_simulated(workspace, own):
            content.notes.append(f"Trends leave out {year}, since simulated and real results are never mixed.")
            continue
        rates = _year_rates(workspace, year, _as_published(workspace.settings, manifest).report)
        if rates is None:
            continue
        if facts["measure"] != own["facts"]["measure"]:
            content.notes.append(f"In trends, {year} is the {facts['measure'].replace('_', '-')} measure.")
        if rates.basis != basis:
            content.notes.append(f"In trends, {year} is rated by another method: {BASES[rates.basis]}.")
        if (words := year_words(year, facts)) != str(year):
            content.notes.append(f"Trends include {words}.")
        years.append(_trend_rows(rates.hospitals.reset_index(), year, manifest, rates.basis, rates.comparator))
    if len(years) > 1:
        trend = pd.concat(years)
        content.frames["trend"] = with_breaks(trend[trend["hospital_id"].isin(hospitals["hospital_id"])])


def with_breaks(trend: pd.DataFrame) -> pd.DataFrame:
    """In order, and with `is_break` on each row that is not comparable with the hospital's row before."""
    trend = trend.sort_values(["hospital_id", "year"], ignore_index=True)
    kinds = trend[["measure", "basis", "is_partial"]]
    return trend.assign(is_break=trend["hospital_id"].duplicated() & kinds.ne(kinds.shift()).any(axis=1))


def _year_rates(workspace: Workspace, year: int, settings: ReportSettings) -> Rates | None:
    ratings = published_ratings(workspace, year)
    if ratings.empty:
        return None
    tables = {"hospital_ratings": ratings, **{name: published.frame(workspace, name, year) for name in RATE_TABLES}}
    return public_rates(tables, public_counts(tables["division_outcomes"], settings), settings)


def _trend_rows(hospitals: pd.DataFrame, year: int, manifest: Manifest, basis: str, comparator: float) -> pd.DataFrame:
    shown = hospitals[["hospital_id", "rate", "lower", "upper", "category", "remark"]]
    return shown[shown["rate"].notna() & shown["category"].isin(VERDICTS)].assign(
        year=year,
        national_rate=comparator,
        measure=manifest["facts"]["measure"],
        basis=basis,
        is_partial=year_words(year, manifest["facts"]) != str(year),
    )
