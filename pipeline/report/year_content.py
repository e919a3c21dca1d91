"""A report's content from a measure's published year, with its trend over the earlier ones."""

from dataclasses import replace

import pandas as pd

from pipeline.errors import NoDataError
from pipeline.ingest.identity import Identities
from pipeline.measures.declaration import prefix_of
from pipeline.measures.rates import published_ratings
from pipeline.measures.results import IN_HOSPITAL, Summary
from pipeline.measures.trends import cohort_of
from pipeline.report import subtraction
from pipeline.report.content import COHORT_TABLES, HOSPITAL_TABLES, Content, Measure, add_mortality
from pipeline.report.footnotes import Notices, without_results, year_notices, year_overrides
from pipeline.report.hospital_figures import (
    RATE_TABLES,
    VERDICTS,
    Rates,
    Tables,
    public_rates,
)
from pipeline.report.measure_words import (
    candidate_words,
    keep_words,
    kind_words,
    outcome_sentence,
    overlap_words,
    whole_word,
)
from pipeline.report.subtraction import EARLIER
from pipeline.settings import MORTALITY, Settings
from pipeline.stats.suppression import public_counts
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.swaps import writing_year
from pipeline.warehouse.workspace import Workspace


def reported_subjects(measure_id: str) -> tuple[str, ...]:
    """The year's front page, which is hospital-wide mortality's, links to the report of area rates."""
    return (MORTALITY, "area") if measure_id == MORTALITY else (measure_id,)


def year_content(
    workspace: Workspace, year: int, measure_id: str = MORTALITY, released: pd.DataFrame | None = None
) -> Content:
    """For a release, `released` has the ledgers of the year's earlier ones."""
    workspace = replace(workspace, prefix=prefix_of(measure_id))
    with writing_year(workspace, year):
        manifest = published.manifest(workspace, measure_id, year)
        areas = published.manifest(workspace, "area", year) if measure_id == MORTALITY else None
        tables = _year_tables(workspace, manifest, released) if manifest else {}
    if not (source := manifest or areas):
        raise NoDataError(f"Neither hospital nor area rates are published for {year}, so there is no report.")
    settings = _as_published(workspace.settings, source)
    content = Content(f"Results, {year}", settings.report.suppress_up_to, settings.intervals.level)
    content.has_area_report = bool(areas)
    if manifest:
        summary = Summary.of(manifest)
        content.measure, content.title = _measure(summary), f"{summary.name}, {summary.year_words}"
        content.title += f": {summary.kind_words}" * summary.is_same_hospital
        rated = {*tables["hospital_ratings"]["hospital_id"]}
        add_mortality(content, tables, settings, year_notices(workspace, summary, rated))
        if content.nation:
            content.nation["is_scored_against_reference"] = summary.is_scored_against_reference
            _add_trend(content, workspace, manifest)
        if candidates := candidate_words(summary.declaration):
            content.notes.append(f"The raw claims counted here are those of {candidates}.")
        content.add_manifest(manifest)
    if title := settings.report.title.strip():
        content.title = f"{title}: {content.title}" if workspace.prefix else title
    if published.is_simulated(workspace, source):
        content.is_simulated = True
        content.title += " (simulated data)"
    return content


def _year_tables(workspace: Workspace, manifest: Manifest, released: pd.DataFrame | None = None) -> Tables:
    year = manifest["year"]
    tables = {name: published.frame(workspace, name, year) for name in (*HOSPITAL_TABLES, *COHORT_TABLES)}
    tables["hospital_ratings"] = published_ratings(workspace, manifest)
    if published.table_key("hospital_strata", year, workspace.prefix) in manifest["outputs"]:
        tables["hospital_strata"] = published.frame(workspace, "hospital_strata", year)
    return tables | _earlier_ledgers(workspace, manifest, released)


def _earlier_ledgers(
    workspace: Workspace, manifest: Manifest, released: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    """The table `EARLIER`, if there are any: those given, and those of senior measures with nearly this cohort."""
    ledgers, limit = [] if released is None else [released], workspace.settings.report.suppress_up_to
    for other in subtraction.near_measures(workspace, manifest) if limit else ():
        content, own = Content("", limit, workspace.settings.intervals.level), prefix_of(other["subject"])
        add_mortality(content, _year_tables(replace(workspace, prefix=own), other), workspace.settings, Notices())
        content.add_manifest(other)
        ledger = pd.concat(content.ledgers).assign(source=f"the report of {other['subject']}")
        ledgers.append(ledger if subtraction.is_like_sized(manifest, other) else subtraction.of_nested(ledger))
    return {EARLIER: pd.concat(ledgers, ignore_index=True)} if ledgers else {}


def _as_published(settings: Settings, manifest: Manifest) -> Settings:
    """The settings that the tables were made with, and today's suppression and words."""
    used = manifest["settings"]
    intervals = settings.intervals.model_copy(update=used.get("intervals"))
    min_cases = used.get("report", {}).get("min_cases", settings.report.min_cases)
    report = settings.report.model_copy(update={"min_cases": min_cases})
    return settings.model_copy(update={"intervals": intervals, "report": report})


def _measure(summary: Summary) -> Measure:
    declared = summary.declaration
    code, name = declared.code, declared.formal_name or summary.name
    if summary.outcome == IN_HOSPITAL and declared.outcome.place != "hospital":
        code += "_In_Hospital"
        can_rename = declared.formal_name and "Mortality" in name
        name = name.replace("Mortality", "In-Hospital Mortality") if can_rename else summary.name
    if summary.is_same_hospital:
        name += f" ({summary.kind_words})"
    elif kind_words(summary):
        kind = "Hybrid" if summary.measure == "hybrid" else "Claims-Only"
        code, name = f"{kind.replace('-', '_')}_{code}", f"{kind} {name}"
    return Measure(
        code,
        name,
        summary.outcome_words,
        whole_word(summary, ""),
        (summary.period_start, summary.period_end),
        summary.provenance,
        outcome_sentence(summary),
        is_further=bool(prefix_of(declared.id) or {*declared.overridden} - {"strata"}),
        draw=keep_words(declared) * (declared.cohort.keep == "one_per_year"),
        overlap=overlap_words(declared),
        may_be_hybrid="clinical" in declared.model.terms,
        event=summary.event,
        is_same_hospital=summary.is_same_hospital,
    )


def _add_trend(content: Content, workspace: Workspace, own_manifest: Manifest) -> None:
    """Each earlier year's ratings as that year's own report shows them, if it has the same outcome and cohort."""
    hospitals, basis, own = content.frames["hospitals"], content.nation["basis"], Summary.of(own_manifest)
    years = [_trend_rows(hospitals, own, basis, content.nation["rate"])]
    identities = Identities.stored(workspace.storage)
    for manifest in published.manifests(workspace, own.declaration.id):
        other, year = Summary.of(manifest), manifest["year"]
        if year >= own.year:
            continue
        if other.outcome != own.outcome:
            content.notes.append(f"Trends leave out {year}, which measures {other.outcome_words}.")
        elif cohort_of(manifest) != cohort_of(own_manifest):
            content.notes.append(f"Trends leave out {year}, which was run with another cohort or model.")
        elif published.is_simulated(workspace, manifest) != published.is_simulated(workspace, own_manifest):
            content.notes.append(f"Trends leave out {year}, since simulated and real results are never mixed.")
        elif rates := year_rates(workspace, manifest)[1]:
            if other.measure != own.measure:
                content.notes.append(f"In trends, {year} is the {other.kind_words}.")
            if rates.basis != basis:
                content.notes.append(f"In trends, {year} is rated by another method: {content.bases[rates.basis]}.")
            if _rule_files(manifest) != _rule_files(own_manifest):
                content.notes.append(f"In trends, {year} was made with other code lists, so its patients may differ.")
            if other.history != own.history:
                claims = " and ".join(("inpatient", *other.history))
                content.notes.append(f"In trends, the comorbidities of {year} come from {claims} claims.")
            if other.is_partial:
                content.notes.append(f"Trends include {other.year_words}.")
            rows = rates.hospitals.reset_index()
            rows["hospital_id"] = identities.successors(rows["hospital_id"], other.period_start, other.period_end)
            if rows["hospital_id"].isna().any():
                content.notes.append(
                    f"Trends leave out {year} for the hospitals that are now joined. Run {year} again."
                )
            years.append(_trend_rows(rows, other, rates.basis, rates.comparator))
    if len(years) > 1:
        trend = pd.concat(years)
        content.frames["trend"] = with_breaks(trend[trend["hospital_id"].isin(hospitals["hospital_id"])])


def _rule_files(manifest: Manifest) -> set[str]:
    """The hashes of the user's own."""
    inputs = manifest["inputs"].items()
    return {sha for name, sha in inputs if name.startswith(("rules/", "measures/")) and not name.endswith(".toml")}


def with_breaks(trend: pd.DataFrame) -> pd.DataFrame:
    """In order, and with `is_break` on each row that is not comparable with the hospital's row before."""
    trend = trend.sort_values(["hospital_id", "year"], ignore_index=True)
    kinds = trend[["measure", "basis", "is_partial"]]
    return trend.assign(is_break=trend["hospital_id"].duplicated() & kinds.ne(kinds.shift()).any(axis=1))


def year_rates(
    workspace: Workspace, manifest: Manifest, released: pd.DataFrame | None = None
) -> tuple[pd.DataFrame, Rates | None]:
    """A published year's exact ratings, and what its report shows of them if it has any."""
    year, settings = manifest["year"], _as_published(workspace.settings, manifest).report
    ratings = published_ratings(workspace, manifest)
    if ratings.empty:
        return ratings, None
    tables = {"hospital_ratings": ratings, **{name: published.frame(workspace, name, year) for name in RATE_TABLES}}
    earlier = _earlier_ledgers(workspace, manifest, released).get(EARLIER)
    rates = public_rates(tables, public_counts(tables["division_outcomes"], settings, earlier), settings)
    reasons = Notices(overrides=year_overrides(workspace, Summary.of(manifest), {*ratings["hospital_id"]})).withheld
    return ratings, replace(
        rates, hospitals=without_results(rates.hospitals, rates.hospitals.index.to_series().map(reasons))
    )


def _trend_rows(hospitals: pd.DataFrame, summary: Summary, basis: str, comparator: float) -> pd.DataFrame:
    shown = hospitals[["hospital_id", "rate", "lower", "upper", "category", "remark"]]
    return shown[shown["rate"].notna() & shown["category"].isin(VERDICTS)].assign(
        year=summary.year, national_rate=comparator, measure=summary.measure, basis=basis, is_partial=summary.is_partial
    )
