"""Bringing steps up to date for a year: only stale work is redone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pipeline.warehouse.cluster import cluster_map
from pipeline.warehouse.execution import execute
from pipeline.warehouse.publishing import writing_year
from pipeline.warehouse.record import Inputs, Record, read_record, write_record
from pipeline.warehouse.staleness import current_inputs, is_fresh, upstream_records
from pipeline.warehouse.step import Step
from pipeline.warehouse.workspace import Workspace


@dataclass(frozen=True)
class Outcome:
    record: Record
    was_fresh: bool


@dataclass(frozen=True)
class _Task:
    step: Step
    inputs: Inputs
    upstream: dict[str, Record]
    baseline: str


def run_steps(workspace: Workspace, steps: Sequence[Step], year: int, force: bool = False) -> dict[str, Outcome]:
    """Run those of `steps` that are stale. None may depend on another: a cluster runs them side by side."""
    outcomes = {}
    with writing_year(workspace, year):
        tasks = []
        for step in steps:
            upstream = upstream_records(workspace, step, year)
            inputs = current_inputs(workspace, step, year, upstream)
            record = read_record(workspace.storage, step.name, year)
            baseline = step.baseline(workspace, year) if step.baseline else ""
            if record and not force and record.baseline == baseline and is_fresh(workspace, record, inputs):
                outcomes[step.name] = Outcome(record, was_fresh=True)
            else:
                tasks.append(_Task(step, inputs, upstream, baseline))
        for task, record in zip(tasks, _run_tasks(workspace, year, tasks), strict=True):
            write_record(workspace.storage, task.step.name, year, record)
            outcomes[task.step.name] = Outcome(record, was_fresh=False)
    return outcomes


def _run_tasks(workspace: Workspace, year: int, tasks: list[_Task]) -> list[Record]:
    run = partial(_run_task, workspace, year)
    scheduler = workspace.settings.engine.scheduler
    if not tasks or not scheduler or any(task.step.needs_data_folder for task in tasks):
        return [run(task) for task in tasks]
    with cluster_map(scheduler) as remote_map:
        if any(task.step.fans_out for task in tasks):
            return [run(task, mapper=remote_map) for task in tasks]
        return list(remote_map(run, tasks))


def _run_task(workspace: Workspace, year: int, task: _Task, **options: Any) -> Record:
    return replace(execute(workspace, task.step, year, task.inputs, task.upstream, **options), baseline=task.baseline)
