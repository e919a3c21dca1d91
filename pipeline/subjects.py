"""The steps of a data folder, which follow from its measures."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.area import steps as area
from pipeline.engine.step import Step
from pipeline.errors import InputError
from pipeline.events import DEATH
from pipeline.ingest.tables import RAW_FILES, REJECTS
from pipeline.linking.diagnoses import diagnoses_of
from pipeline.linking.period import Timing
from pipeline.linking.stays import linking_of
from pipeline.measures.declaration import ONE_DIVISION, as_set, event_of, prefix_of, timing_of
from pipeline.measures.rates import HOSPITAL_RATINGS
from pipeline.measures.steps import measure_steps
from pipeline.measures.trends import TREND_TABLES
from pipeline.population import steps as population
from pipeline.settings import MORTALITY, Settings
from pipeline.settings.file import read_settings
from pipeline.warehouse.published import is_linking, subject_years
from pipeline.warehouse.views import View, write_views
from pipeline.warehouse.workspace import Workspace

OTHER_SUBJECTS = {"population": population.STEPS, "area": area.STEPS}
Subjects = dict[str, tuple[Step, ...]]
"""The steps that are published together, by subject. Those of linking are among every measure's."""


def subjects(root: Path, measures: Iterable[str] = ()) -> Subjects:
    """Hospital-wide mortality is always among the `measures`."""
    return {name: steps_of(root, name) for name in dict.fromkeys((MORTALITY, *measures, *OTHER_SUBJECTS))}


def steps_of(root: Path, subject: str, settings: Settings | None = None) -> tuple[Step, ...]:
    """A measure whose declaration is broken gets steps too. The first says what is wrong, and so it fails alone."""
    if subject in OTHER_SUBJECTS:
        return OTHER_SUBJECTS[subject]
    if is_linking(subject):
        timing = Timing.of(subject)
        return (linking_of(timing), *[diagnoses_of(timing)] * (subject == timing.history_subject))
    try:
        measure = as_set(root, subject, settings or read_settings(root))
    except InputError:
        return measure_steps(subject, (ONE_DIVISION,), Timing(), False, DEATH)
    divisions = tuple(dict.fromkeys(measure.divisions.values()))
    return measure_steps(subject, divisions, timing_of(measure), bool(measure.model.history), event_of(measure))


def measures_among(names: Iterable[str]) -> list[str]:
    return [name for name in names if name not in OTHER_SUBJECTS and not is_linking(name)]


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
