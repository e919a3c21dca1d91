"""The steps of a data folder, which follow from its measures."""

from collections.abc import Collection, Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path

from pipeline.area import steps as area
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.events import DEATH
from pipeline.ingest.scanning import scan
from pipeline.ingest.selection import CLAIM_KINDS, Selection
from pipeline.ingest.tables import RAW_FILES, REJECTS
from pipeline.linking.diagnoses import diagnoses_of
from pipeline.linking.period import Period, Timing
from pipeline.linking.stays import linking_of
from pipeline.measures.declaration import ONE_DIVISION, as_set, event_of, prefix_of, timing_of
from pipeline.measures.rates import HOSPITAL_RATINGS
from pipeline.measures.steps import measure_steps
from pipeline.measures.trends import TREND_TABLES
from pipeline.monitoring.steps import is_monitoring, monitored_measure, monitoring_steps, subject_of
from pipeline.population import steps as population
from pipeline.population.pieces import FIRST_YEAR
from pipeline.settings import MORTALITY, Settings
from pipeline.settings.file import read_settings
from pipeline.warehouse.published import is_linking, subject_years, withdrawn
from pipeline.warehouse.views import View, write_views
from pipeline.warehouse.workspace import Workspace

OTHER_SUBJECTS = {"population": population.STEPS, "area": area.STEPS}
Subjects = dict[str, tuple[Step, ...]]
"""The steps that are published together, by subject. Those of linking are among every measure's."""


def subjects(root: Path, measures: Iterable[str] = ()) -> Subjects:
    """Hospital-wide mortality is always among the `measures`, and so is the monitoring that is on."""
    monitoring = []
    with suppress(InputError):
        monitoring = monitoring_of(read_settings(root))
    return {name: steps_of(root, name) for name in dict.fromkeys((MORTALITY, *measures, *monitoring, *OTHER_SUBJECTS))}


def monitoring_of(settings: Settings, measures: Collection[str] = ()) -> list[str]:
    """The subjects that monitor these measures, or all."""
    return [subject_of(name) for name in settings.monitored_ids if name in measures or not measures]


def steps_of(root: Path, subject: str, settings: Settings | None = None) -> tuple[Step, ...]:
    """A measure whose declaration is broken gets steps too. The first says what is wrong, and so it fails alone."""
    if subject in OTHER_SUBJECTS:
        return OTHER_SUBJECTS[subject]
    if is_monitoring(subject):
        return monitoring_steps(monitored_measure(subject), steps_of)
    if is_linking(subject):
        timing = Timing.of(subject)
        return (linking_of(timing), *[diagnoses_of(timing)] * (subject == timing.history_subject))
    try:
        measure = as_set(root, subject, settings or read_settings(root))
    except InputError:
        return measure_steps(subject, (ONE_DIVISION,), Timing(), False, DEATH)
    divisions = tuple(dict.fromkeys(measure.divisions.values()))
    return measure_steps(subject, divisions, timing_of(measure), bool(measure.model.history), event_of(measure))


def empty_years(workspace: Workspace, years: Iterable[int], names: Collection[str]) -> list[int]:
    """Those in which the subjects have nothing to work on, nor an earlier result. It needs no step to tell."""
    months = Selection.of(scan(workspace), date.min, date.max, CLAIM_KINDS).by_month("claims")
    measures = {*measures_among(names), *map(monitored_measure, filter(is_monitoring, names))}
    timings = {Timing.of(steps_of(workspace.root, name)[0].subject) for name in measures}
    if "area" in names and workspace.raw_files("ahrq"):
        timings.add(Timing(last_month=12))
    used = {Period.of(month, own).year + later for own in timings for month in months for later in range(own.years)}
    used |= {year for _, year in (*subject_years(workspace), *withdrawn(workspace))}
    is_projected = "population" in names and bool(workspace.raw_files("census"))
    return [year for year in years if year not in used and not (is_projected and year >= FIRST_YEAR)]


def measures_among(names: Iterable[str]) -> list[str]:
    return [name for name in names if not (name in OTHER_SUBJECTS or is_linking(name) or is_monitoring(name))]


def every_step(found: Subjects) -> list[Step]:
    return list(dict.fromkeys(step for steps in found.values() for step in steps))


def views(found: Subjects) -> list[View]:
    """Every stored table."""
    yearly = [View(table, step.prefix) for step in every_step(found) for table in step.tables]
    trends = [View(table, prefix_of(name), False) for name in measures_among(found) for table in TREND_TABLES]
    return [*yearly, *(View(table, is_yearly=False) for table in (RAW_FILES, REJECTS)), *trends]


def refresh_views(workspace: Workspace) -> tuple[str, int]:
    """A measure keeps its views while it has a published year, whether switched on or not."""
    found = subjects(workspace.root, [name for name, _ in subject_years(workspace)])
    return write_views(workspace, views(found), HOSPITAL_RATINGS)


def published_measures(workspace: Workspace) -> list[str]:
    return measures_among(sorted({name for name, _ in subject_years(workspace)}))
