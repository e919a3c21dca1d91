"""Keeping the monitoring pages of a data folder in step with what is published."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from pipeline.engine.record import READING_KEYS, code_hash, setting_values
from pipeline.errors import DamagedError
from pipeline.measures.declaration import event_of, prefix_of
from pipeline.measures.results import IN_HOSPITAL, declaration_of, outcome_words
from pipeline.monitoring.schemas import CUSUM, MONITORED_STAYS, Monitored
from pipeline.monitoring.steps import MONITORING, TABLES, is_monitoring, monitored_measure, subject_of
from pipeline.report.content import SIMULATED
from pipeline.report.directory import FILE_NAME, listed_hospitals
from pipeline.report.footnotes import OVERRIDES, Override, of_known_hospitals, read_overrides
from pipeline.report.monitoring import FILES, PAGE, AnnualYear, Monitoring, write_monitoring_page
from pipeline.report.subtraction import near_measures, possibly_near
from pipeline.settings import Settings
from pipeline.settings.analysis import MonitorSettings, ReportSettings
from pipeline.stats.suppression import is_small, public_counts
from pipeline.warehouse import outputs, published, renaming
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.outputs import LEDGER, REPORTS, UNSUPPRESSED
from pipeline.warehouse.published import Manifest
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import span_words

_COMMAND = "run"
_FEW_A_YEAR = 3
"""Small counts. After a year with more events, the next will hardly have a small count."""
_QUARTERS = (
    "SELECT hospital_id, date_trunc('quarter', discharge_date)::TIMESTAMP AS quarter, count(*) AS volume, "
    "sum(observed)::BIGINT AS observed FROM monitored_stays GROUP BY ALL"
)


def monitoring_page(workspace: Workspace, measure_id: str, year: int) -> Path:
    """That in the folder which the settings ask for."""
    return (
        _folder(workspace, REPORTS if workspace.settings.report.suppress_up_to else UNSUPPRESSED, measure_id, year)
        / PAGE
    )


def monitoring_link(workspace: Workspace, measure_id: str, year: int) -> str:
    """From a year's report to that year's monitoring, or else to the next year's; empty if neither is published."""
    years = published.years(workspace, subject_of(measure_id))
    if year in years:
        return f"{MONITORING}/{PAGE}"
    return _link(measure_id, year + 1, f"{MONITORING}/{PAGE}", depth=0) if year + 1 in years else ""


def _link(measure_id: str, year: int, name: str, depth: int) -> str:
    prefix = prefix_of(measure_id)
    return "../" * (depth + 1 + bool(prefix)) + "/".join(filter(None, (str(year), prefix, name)))


def _folder(workspace: Workspace, top: str, measure_id: str, year: int) -> Path:
    return workspace.root / top / str(year) / prefix_of(measure_id) / MONITORING


def refresh_monitoring_pages(workspace: Workspace) -> None:
    """Write those that are missing or out of date, and remove those of withdrawn years.

    A page in the folder that the settings do not ask for is kept up to date too, so that the two never disagree.
    """
    for subject, year in published.withdrawn(workspace):
        for top in (REPORTS, UNSUPPRESSED) * is_monitoring(subject):
            _remove(workspace, _folder(workspace, top, monitored_measure(subject), year), year)
    asked = workspace.settings.report.suppress_up_to
    for subject, year in published.subject_years(workspace):
        for top in (REPORTS, UNSUPPRESSED) * is_monitoring(subject):
            folder = _folder(workspace, top, measure_id := monitored_measure(subject), year)
            if (top == REPORTS) == bool(asked) or (folder / LEDGER).is_file():
                # Damage stops only what reads it, and `rsmr verify` names it.
                with workspace.writing(f"monitoring-{year}"), suppress(DamagedError):
                    _refresh(replace(workspace, prefix=prefix_of(measure_id)), measure_id, year, folder, top == REPORTS)


def damaged_monitoring_files(workspace: Workspace) -> Iterator[tuple[Path, str, int]]:
    """Those of a page that was written and that are gone or changed, each with its subject and year."""
    for subject, year in published.subject_years(workspace):
        for top in (REPORTS, UNSUPPRESSED) * is_monitoring(subject):
            if ((folder := _folder(workspace, top, monitored_measure(subject), year)) / LEDGER).is_file():
                for file in (folder / name for name in FILES):
                    if not (file.is_file() and outputs.is_as_written(folder, file.name, _COMMAND)):
                        yield file, subject, year


def _remove(workspace: Workspace, folder: Path, year: int) -> None:
    if not (folder / LEDGER).is_file():
        return
    with workspace.writing(f"monitoring-{year}"):
        outputs.refuse_foreign(folder, FILES, _COMMAND)
        for name in (*FILES, LEDGER):
            renaming.replace(folder / name, None)
        with suppress(OSError):  # The first that is not empty stays.
            for place in (folder, *folder.parents[: len(folder.relative_to(workspace.root).parts) - 2]):
                place.rmdir()


def _refresh(workspace: Workspace, measure_id: str, year: int, folder: Path, is_shared: bool) -> None:
    found = (folder / PAGE).is_file() and re.search(
        rb'name="inputs" content="(\d+) (\w+)"', (folder / PAGE).read_bytes()
    )
    # With suppression off, a page for sharing keeps the limit that it had, and at least the default.
    kept = max(int(found[1]) if found else 0, ReportSettings().suppress_up_to)
    report = workspace.settings.report
    report = report.model_copy(update={"suppress_up_to": (report.suppress_up_to or kept) * is_shared})
    monitored, annual = _manifests(workspace, measure_id, year)
    others = published.years(workspace, subject_of(measure_id))
    names = workspace.hashes([file for name in (FILE_NAME, OVERRIDES) if (file := workspace.root / name).is_file()])
    near = [other for one in annual[-2:] for other in possibly_near(workspace, one)]
    near += filter(None, [published.intact_manifest(workspace, subject_of(other["subject"]), year) for other in near])
    reading = setting_values(workspace.settings, READING_KEYS)
    stamp = value_hash([monitored, annual, near, others, report.model_dump(), names, reading, code_hash()])
    if found and found[2].decode() == stamp and all((folder / name).is_file() for name in FILES):
        return

    settings = _as_monitored(workspace, monitored[-1], report)
    links = {f"Annual report, {one['year']}": _link(measure_id, one["year"], PAGE, 1) for one in annual[-1:]}
    links |= {
        f"Monitoring, {other}": _link(measure_id, other, f"{MONITORING}/{PAGE}", 1)
        for other in others
        if abs(other - year) == 1
    }
    content = _content(workspace, monitored, annual, settings)
    content = replace(content, links=links, stamp=f"{report.suppress_up_to} {stamp}")
    access = workspace.storage.access
    if not is_shared:
        access.close_tree(workspace.root / UNSUPPRESSED)
        outputs.ignore_in_git(workspace.root / UNSUPPRESSED)
    with outputs.replacing(folder, FILES, _COMMAND, private=None if is_shared else access) as staging:
        write_monitoring_page(content, staging, settings)


def write_released_page(workspace: Workspace, measure_id: str, year: int, folder: Path, releases: list[str]) -> None:
    """Into a release's `folder` for the measure. It could be subtracted from the earlier `releases`."""
    workspace = replace(workspace, prefix=prefix_of(measure_id))
    monitored, annual = _manifests(workspace, measure_id, year)
    settings = _as_monitored(workspace, monitored[-1], workspace.settings.report)
    links = {f"Annual report, {year}": f"../{PAGE}"} if (folder / PAGE).is_file() else {}
    content = replace(_content(workspace, monitored, annual, settings), beside=releases, links=links)
    write_monitoring_page(content, folder / MONITORING, settings)


def _manifests(workspace: Workspace, measure_id: str, year: int) -> Iterator[list[Manifest]]:
    """The monitored years up to that one, and then the rated ones."""
    for subject in (subject_of(measure_id), measure_id):
        yield [one for one in published.manifests(workspace, subject) if one["year"] <= year]


def _as_monitored(workspace: Workspace, manifest: Manifest, report: ReportSettings) -> Settings:
    used = manifest["settings"]
    return workspace.settings.model_copy(
        update={
            "report": report,
            "monitor": MonitorSettings(**used["monitor"]),
            "intervals": workspace.settings.intervals.model_copy(update={"level": used["intervals"]["level"]}),
        }
    )


@published.retried
def _content(workspace: Workspace, monitored: list[Manifest], annual: list[Manifest], settings: Settings) -> Monitoring:
    """Of the last of the `monitored` years."""
    manifest, limit = monitored[-1], settings.report.suppress_up_to
    year, facts = manifest["year"], Monitored(**manifest["facts"])
    with published.one_publication(workspace, year):
        unread = (MONITORED_STAYS, *[CUSUM] * bool(limit))
        tables = {table.name: published.frame(workspace, table.name, year) for table in TABLES if table not in unread}
        quarters = pd.concat(_quarters(workspace, one["year"]) for one in monitored)
    # Each quarter as the first page that held it counted it.
    quarters = quarters[quarters["year"] == quarters.groupby("quarter")["year"].transform("min")]
    is_simulated, declared = published.is_simulated(workspace, manifest), declaration_of(manifest)
    is_strict = limit and settings.report.suppression == "strict"
    is_changed = facts.outcome == IN_HOSPITAL and declared.outcome.place != "hospital"
    name = (
        f"Monitoring: {declared.name}{' (in hospital only)' * is_changed}, {year}{' (simulated data)' * is_simulated}"
    )
    return Monitoring(
        title=": ".join(filter(None, (settings.report.title.strip(), name))),
        about=about(manifest),
        tables=tables,
        quarters=quarters,
        start=year_start(manifest),
        through=facts.complete_through,
        notes=[*manifest["notes"], *[SIMULATED] * is_simulated],
        warnings=[finding["message"] for finding in manifest["findings"]],
        hospitals=listed_hospitals(workspace),
        overrides=_overrides(workspace, declared.id, year, {*tables["monitored_hospitals"]["hospital_id"]}),
        earlier=[published.frame(workspace, "hospital_periods", one["year"]) for one in monitored[:-1]],
        years=_annual_years(workspace, monitored, annual, quarters, settings.report) if is_strict else [],
        twins=_twins(workspace, annual, year) if is_strict else [],
    )


def _overrides(workspace: Workspace, measure_id: str, year: int, monitored: set[str]) -> list[Override]:
    """A hospital that is rated in some other measure need not be monitored in this one."""
    every = read_overrides(path := workspace.root / OVERRIDES, workspace.settings.input)
    own = [one for one in every if one.year == str(year) and one.measure in ("", measure_id)]
    return of_known_hospitals(path, own, monitored, lambda: [one.hospital_id for one in own])


def year_start(manifest: Manifest) -> date:
    return declaration_of(manifest).period(manifest["year"]).single_years[-1].start


def about(manifest: Manifest) -> list[str]:
    """What a monitored year counts, and against which baseline."""
    facts, declared = Monitored(**manifest["facts"]), declaration_of(manifest)
    span = span_words(year_start(manifest), facts.complete_through)
    base = f"the saved model of {facts.baseline_year}"
    if not facts.is_scored_against_reference:
        base = f"all hospitals' stays from {span_words(facts.first_day, facts.charts_start - timedelta(days=1))}"
    return [
        f"The outcome is {outcome_words(facts.outcome, event_of(declared))}, for discharges from {span}.",
        f"The baseline is {base}.",
        "Monitoring counts each stay that begins after the follow-up of the patient's last counted one, so its figures "
        "differ from the annual rating's. It is no rating, and no method of CMS's.",
    ]


def _quarters(workspace: Workspace, year: int) -> pd.DataFrame:
    with published.database(workspace, [MONITORED_STAYS.name], year) as db:
        counts = db.sql(_QUARTERS).df()
    return counts.assign(quarter=counts["quarter"].dt.to_period("Q"), year=year)


def _twins(workspace: Workspace, annual: list[Manifest], year: int) -> list[pd.DataFrame]:
    near = {other["subject"] for one in annual[-2:] for other in near_measures(workspace, one)}
    monitored = [name for name in sorted(near) if year in published.years(workspace, subject_of(name))]
    return [_quarters(replace(workspace, prefix=prefix_of(name)), year) for name in monitored]


def _annual_years(
    workspace: Workspace,
    monitored: list[Manifest],
    annual: list[Manifest],
    quarters: pd.DataFrame,
    report: ReportSettings,
) -> list[AnnualYear]:
    """A year's total stays secret where the annual report withholds it, or gives one that differs by a small count.

    A pooled total less some of its years gives another, so there a year with few events stays secret too.
    """
    declared, rated, limit = declaration_of(monitored[-1]), {one["year"]: one for one in annual}, report.suppress_up_to
    counts, years = quarters.eval("others = volume - observed").set_index("hospital_id"), []

    def totals(first: pd.Period, last: pd.Period) -> pd.DataFrame:
        rows = counts.loc[counts["quarter"].between(first, last), ["volume", "observed", "others"]]
        return rows.groupby("hospital_id").sum()

    for year in range(monitored[0]["year"] - 1, monitored[-1]["year"] + 1):
        *pooled, first = (pd.Period(one.start, "Q") for one in declared.period(year).single_years)
        secret: list[str] = []
        for start, most in [(first, _FEW_A_YEAR * limit), *((start, limit) for start in pooled)] * bool(pooled):
            fewest = totals(start, start + 3).min(axis=1)
            secret += [*fewest.index[fewest <= most]]
        if year in rated:
            outcomes = published.frame(workspace, "division_outcomes", year)
            theirs = outcomes.groupby("hospital_id")[["volume", "observed"]].sum().eval("others = volume - observed")
            gaps = (totals([*pooled, first][0], first + 3) - theirs).dropna().abs()
            secret += [*gaps.index[is_small(gaps, limit).any(axis=1)]]
            if near_measures(workspace, rated[year]):  # Then the annual report withholds more than small counts.
                secret += [*gaps.index[~gaps.any(axis=1)]]
            if len(outcomes):
                secret += [*public_counts(outcomes, report).hospitals.query("observed.isna()").index]
        years.append(AnnualYear(first, secret))
    return years
