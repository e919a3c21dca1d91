"""Running a measure's own steps for monitoring, on one period that holds both the base year and the monitored one.

So a patient is followed across the year's end, and base and later stays are chosen alike. The steps' tables are working
files here: under their own names they would be a second cohort beside the measure's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Any, Self, TypeVar

import pyarrow.parquet as pq

from pipeline import sql
from pipeline.engine.step import Finding, Step, StepContext, names_of
from pipeline.errors import PublishError
from pipeline.linking.claims import PART_OF_YEAR
from pipeline.measures.declaration import is_readmission, measure_of, period_of
from pipeline.settings import OwnSettings, Settings
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace

T = TypeVar("T")
StepsOf = Callable[[Path, str, Settings], Sequence[Step]]
"""Gives a measure's steps under some settings."""

_LAST_STEP = "cohort_quality"
_BESIDE_THE_POINT = (PART_OF_YEAR, "year_has_not_drifted", "short_follow_up")
"""These judge an annual period. Monitoring ends where the follow-up does, and shows the drift itself."""


@dataclass(frozen=True)
class Plan:
    """How a year is monitored. `workspace` has the measure with a period that includes the year before."""

    workspace: Workspace
    steps: dict[str, Step]
    earlier: int | None
    """The last published year before it."""

    @classmethod
    def of(cls, steps_of: StepsOf, workspace: Workspace, year: int) -> Self:
        measure, settings, earlier = measure_of(workspace), workspace.settings, earlier_year(workspace, year)
        years = measure.years + year - earlier if earlier else 1
        if settings.reference_model:
            years = 1 + (earlier == year - 1)
        own = changed(settings.measures.get(measure.id, OwnSettings()), years=years)
        # A hospital's absent months leave its other patients' deaths as they are, but hide their readmissions.
        accept = (*settings.input.accept, PART_OF_YEAR, *["hospital_volume"] * (not is_readmission(measure)))
        settings = changed(
            settings,
            measures={**settings.measures, measure.id: own},
            measure=changed(measure, years=years),
            input=changed(settings.input, accept=accept),
            monitor=None,
        )
        steps = steps_of(workspace.root, measure.id, settings)
        last = [step.name for step in steps].index(_LAST_STEP)
        return cls(replace(workspace, settings=settings), {step.name: step for step in steps[: last + 1]}, earlier)


def changed(section: Any, **changes: Any) -> Any:
    return section.model_copy(update=changes)


def earlier_year(workspace: Workspace, year: int) -> int | None:
    return max((one for one in published.years(workspace, measure_of(workspace).id) if one < year), default=None)


def stay_sources(steps_of: StepsOf, workspace: Workspace, year: int) -> dict[str, str]:
    plan = Plan.of(steps_of, workspace, year)
    return {name: sha for step in plan.steps.values() for name, sha in step.sources(plan.workspace, year).items()}


@dataclass
class Run:
    """The measure's steps, one after another in a scratch folder."""

    outer: StepContext
    workspace: Workspace
    folder: Path
    files: dict[str, Path] = field(default_factory=dict)
    results: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)
    count: int = 0

    def step(self, step: Step, through: date | None = None) -> None:
        def checked(context: StepContext) -> None:
            step.run(context)
            for check in step.checks:
                if check.problem and check.is_blocking and (problem := check.problem(context)):
                    raise PublishError(f"The check {check.name} failed for monitoring: {problem}.")

        self.work(checked, [name for reads in step.reads.values() for name in names_of(reads)], through)

    def work(self, work: Callable[[StepContext], T], reads: Sequence[str], through: date | None = None) -> T:
        """With `through`, the claims and stays that end later are not seen."""
        self.count += 1
        (folder := self.folder / str(self.count)).mkdir()
        files, settings = {name: self.files[name] for name in reads if name in self.files}, self.workspace.settings
        with sql.connect(settings.engine, self.folder) as db:
            for name, file in files.items():
                if file.suffix == ".parquet":
                    files[name] = self._until(db, file, through) if through else file
                    sql.view_files(db, name, [files[name]])
            context = StepContext(self.workspace, self.outer.year, settings, db, folder, files, dict(self.results))
            result = work(context)
        self.files |= {file.name.partition(".")[0]: file for file in folder.iterdir()}
        self.results |= context.given
        self.findings += [finding for finding in context.findings if finding.check not in _BESIDE_THE_POINT]
        return result

    def _until(self, db: sql.Connection, file: Path, through: date) -> Path:
        is_whole = through >= period_of(self.workspace, self.outer.year).end
        if is_whole or "discharge_date" not in pq.read_schema(file).names:
            return file
        if not (part := self.folder / f"{through}-{file.parent.name}-{file.name}").exists():
            rows = f"FROM {sql.parquet_scan([file])} WHERE (discharge_date <= $through) IS NOT false"
            sql.execute(db, f"COPY ({rows}) TO $path (FORMAT parquet)", through=through, path=str(part))
        return part

    @property
    def errors(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.severity == "error"]
