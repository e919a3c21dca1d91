"""The stays that monitoring counts: those of the measure's own steps, as far as the files are complete."""

from dataclasses import replace
from datetime import timedelta
from functools import partial

import pandas as pd

from pipeline import sql
from pipeline.engine.step import StepContext, names_of
from pipeline.errors import NoDataError
from pipeline.linking.period import Period
from pipeline.measures.clinical import CLINICAL_VALUES
from pipeline.measures.cohort import COHORT
from pipeline.measures.declaration import measure_of, period_of
from pipeline.measures.gate import judge_delivery
from pipeline.measures.reference_model import Departures
from pipeline.measures.results import IN_HOSPITAL, Coverage
from pipeline.monitoring.completeness import completeness, with_clinical_values
from pipeline.monitoring.running import Plan, Run, StepsOf, changed
from pipeline.monitoring.schemas import MONITORED_HOSPITALS, MONITORED_STAYS
from pipeline.monitoring.scoring import clinical_elements, score
from pipeline.stats.monitoring.lateness import Completeness
from pipeline.warehouse.workspace import Workspace

_DAY = timedelta(days=1)
_SETTINGS_READ = ("measure", "input", "cohort", "model")
_FATAL = ("cut_files", "mismatched_identifiers", "overused_identifiers")
"""The gate's checks that no waiting mends. The others judge only the complete months."""


def choose_stays(steps_of: StepsOf, context: StepContext) -> None:
    settings = context.settings
    # Reading a setting here is what makes the step depend on it.
    _ = [getattr(settings, name).model_dump() for name in _SETTINGS_READ]
    _ = settings.intervals.level, settings.outcomes.significance, settings.report.min_cases
    plan = Plan.of(steps_of, context.workspace, context.year)
    if not (settings.reference_model or plan.earlier):
        raise NoDataError(
            f"No year before {context.year} is published, so there is no baseline. Run an earlier year, or set "
            "reference_model."
        )
    with context.workspace.storage.scratch() as folder:
        run = Run(context, plan.workspace, folder)
        _run_steps(run, plan)
    not_the_users = {*plan.workspace.settings.input.accept} - {*settings.input.accept}
    context.findings += [
        finding
        for finding in run.findings
        if finding.severity == "error" or (finding.severity == "warning" and finding.check not in not_the_users)
    ]
    if run.errors:
        context.write_empty(MONITORED_STAYS)
        context.write_empty(MONITORED_HOSPITALS)


def _run_steps(run: Run, plan: Plan) -> None:
    """Stops at the gate's first error."""
    steps, names = plan.steps, list(plan.steps)
    year = period_of(plan.workspace, run.outer.year).single_years[-1]
    gate, cohort, factors = (names.index(name) for name in ("delivery_quality", COHORT.name, "risk_factors"))
    for name in names[: gate + 1]:
        run.step(steps[name])
    run.findings = [finding for finding in run.errors if finding.check in _FATAL]
    if run.errors:
        return
    if defining := run.results.get(Departures.__name__, {}).get("defining"):
        raise NoDataError(
            f"The saved model was fitted with other rules in {', '.join(defining)}, which could move any chart. "
            "Export it again with this release and these rule tables."
        )
    covered = Coverage(**run.results[Coverage.__name__])
    if covered.is_same_hospital:
        raise NoDataError("These files or coefficients give only a same-hospital estimate, which no chart can rest on.")
    # Stays without their follow-up stay in the cohort for now, to be counted.
    run.results[Coverage.__name__] = changed(covered, deaths_through=None).model_dump(mode="json")
    run.workspace = _for_monitoring(plan.workspace, covered)
    for name in names[gate + 1 : cohort + 1]:
        run.step(steps[name])

    complete = run.work(partial(completeness, covered=covered), ["linked_claims", "patients", COHORT.name])
    reads = [name for reads in steps[names[factors]].reads.values() for name in names_of(reads)]
    later, seen = names[cohort + 1 : factors], complete.through
    if run.work(partial(clinical_elements, plan), reads):
        run.step(steps[CLINICAL_VALUES.name], seen)
        complete = run.work(partial(with_clinical_values, complete), reads, seen)
        later = [name for name in later if name != CLINICAL_VALUES.name or complete.through < seen]
    if complete.through < year.start:
        reasons = " ".join(complete.notes)
        raise NoDataError(f"No stay of {year.year} has complete follow-up and claims yet. {reasons}".strip())
    month_end = (complete.through + _DAY).replace(day=1) - _DAY
    run.step(replace(steps[names[gate]], run=partial(judge_delivery, until=month_end)), month_end)
    run.results[Coverage.__name__] = changed(covered, deaths_through=None).model_dump(mode="json")
    if run.errors:
        return
    waiting = run.work(partial(_waiting, year, complete), [COHORT.name])
    for name in later:
        run.step(steps[name], complete.through)
    run.work(partial(score, run.outer, plan, complete, waiting), reads, complete.through)
    for name in names[factors + 1 :]:
        run.step(steps[name], complete.through)


def _for_monitoring(workspace: Workspace, covered: Coverage) -> Workspace:
    """No stay is drawn at random, and which diagnoses are rare is left to the base period."""
    measure = measure_of(workspace)
    keep = "all" if covered.outcome == IN_HOSPITAL else "outside_follow_up"
    measure = changed(
        measure, cohort=changed(measure.cohort, keep=keep), model=changed(measure.model, rare_diagnoses="pool")
    )
    return replace(workspace, settings=changed(workspace.settings, measure=measure))


def _waiting(year: Period, complete: Completeness, context: StepContext) -> pd.Series:
    """By hospital, the year's stays that are not yet complete."""
    context.db.register("late", complete.hospitals.rename("through").rename_axis("hospital_id").reset_index())
    query = (
        "SELECT hospital_id, count(*) FROM cohort LEFT JOIN late USING (hospital_id) "
        "WHERE discharge_date >= $start AND discharge_date > coalesce(late.through::DATE, $through) GROUP BY 1"
    )
    return pd.Series(dict(sql.execute(context.db, query, start=year.start, through=complete.through)), dtype="int64")
