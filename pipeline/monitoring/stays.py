"""The stays that monitoring counts, each with its risk by the baseline.

The measure's own steps find them, in one period that runs from the start of the base year to the end of the monitored
one. So a patient is followed across the year's end, and base and later stays are chosen alike. The steps' tables are
working files here: under their own names they would be a second cohort beside the measure's.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from scipy.special import expit

from pipeline import sql
from pipeline.engine.step import Finding, Step, StepContext, names_of
from pipeline.errors import NoDataError, PublishError
from pipeline.linking.claims import PART_OF_YEAR
from pipeline.linking.period import Period
from pipeline.measures.cohort import COHORT, leave_out_unrated
from pipeline.measures.declaration import is_readmission, measure_of, period_of, rules_of
from pipeline.measures.gaps import HOSPITAL_GAPS
from pipeline.measures.models import reference_levels
from pipeline.measures.reference_model import RARE_TERM, Departures, ReferenceModel, reference_model
from pipeline.measures.results import IN_HOSPITAL, Coverage, Summary, Terms
from pipeline.measures.risk_factors import Elements, view_factors
from pipeline.measures.rules import RARE
from pipeline.monitoring.completeness import completeness
from pipeline.monitoring.schemas import MONITORED_HOSPITALS, MONITORED_STAYS, Monitored
from pipeline.notes import Count, Note, Other
from pipeline.settings import OwnSettings, Settings
from pipeline.stats.models.design import build_design
from pipeline.stats.models.fitting import all_but
from pipeline.stats.models.saved import log_odds_of
from pipeline.stats.models.unseen import unseen_levels
from pipeline.stats.monitoring.baseline import baseline_notes, fit_baseline, unseen_note
from pipeline.stats.monitoring.lateness import Completeness
from pipeline.stats.monitoring.tables import incomplete_note, monitored_hospitals
from pipeline.stats.support.judging import withheld
from pipeline.warehouse import published
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import listed, span_words

T = TypeVar("T")
StepsOf = Callable[[Path, str, Settings], Sequence[Step]]
"""Gives a measure's steps under some settings."""

_DAY = timedelta(days=1)
_LAST_STEP = "cohort_quality"
_SETTINGS_READ = ("measure", "input", "cohort", "model")
_FATAL = ("cut_files", "mismatched_identifiers", "overused_identifiers")
"""The gate's checks that no waiting mends. The others judge only the complete months."""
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
        own = _with(settings.measures.get(measure.id, OwnSettings()), years=years)
        # A hospital's absent months leave its other patients' deaths as they are, but hide their readmissions.
        accept = (*settings.input.accept, PART_OF_YEAR, *["hospital_volume"] * (not is_readmission(measure)))
        settings = _with(
            settings,
            measures={**settings.measures, measure.id: own},
            measure=_with(measure, years=years),
            input=_with(settings.input, accept=accept),
            monitor=None,
        )
        steps = steps_of(workspace.root, measure.id, settings)
        last = [step.name for step in steps].index(_LAST_STEP)
        return cls(replace(workspace, settings=settings), {step.name: step for step in steps[: last + 1]}, earlier)


def _with(section: Any, **changes: Any) -> Any:
    return section.model_copy(update=changes)


def earlier_year(workspace: Workspace, year: int) -> int | None:
    return max((one for one in published.years(workspace, measure_of(workspace).id) if one < year), default=None)


def stay_sources(steps_of: StepsOf, workspace: Workspace, year: int) -> dict[str, str]:
    plan = Plan.of(steps_of, workspace, year)
    return {name: sha for step in plan.steps.values() for name, sha in step.sources(plan.workspace, year).items()}


@dataclass
class _Run:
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
        run = _Run(context, plan.workspace, folder)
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


def _run_steps(run: _Run, plan: Plan) -> None:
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
    run.results[Coverage.__name__] = _with(covered, deaths_through=None).model_dump(mode="json")
    run.workspace = _for_monitoring(plan.workspace, covered)
    for name in names[gate + 1 : cohort + 1]:
        run.step(steps[name])

    complete = run.work(partial(completeness, covered=covered), ["linked_claims", "patients", COHORT.name])
    if complete.through < year.start:
        reasons = " ".join(complete.notes)
        raise NoDataError(f"No stay of {year.year} has complete follow-up and claims yet. {reasons}".strip())
    run.step(steps[names[gate]], through=(complete.through + _DAY).replace(day=1) - _DAY)
    run.results[Coverage.__name__] = _with(covered, deaths_through=None).model_dump(mode="json")
    if run.errors:
        return
    waiting = run.work(partial(_waiting, year, complete), [COHORT.name])
    for name in names[cohort + 1 : factors]:
        run.step(steps[name], complete.through)
    reads = [name for reads in steps[names[factors]].reads.values() for name in names_of(reads)]
    run.work(partial(_score, run.outer, plan, complete, waiting), reads, complete.through)
    for name in names[factors + 1 :]:
        run.step(steps[name], complete.through)


def _for_monitoring(workspace: Workspace, covered: Coverage) -> Workspace:
    """No stay is drawn at random, and which diagnoses are rare is left to the base period."""
    measure = measure_of(workspace)
    keep = "all" if covered.outcome == IN_HOSPITAL else "outside_follow_up"
    measure = _with(measure, cohort=_with(measure.cohort, keep=keep), model=_with(measure.model, rare_diagnoses="pool"))
    return replace(workspace, settings=_with(workspace.settings, measure=measure))


def _waiting(year: Period, complete: Completeness, context: StepContext) -> pd.Series:
    """By hospital, the year's stays that are not yet complete."""
    context.db.register("late", complete.hospitals.rename("through").rename_axis("hospital_id").reset_index())
    query = (
        "SELECT hospital_id, count(*) FROM cohort LEFT JOIN late USING (hospital_id) "
        "WHERE discharge_date >= $start AND discharge_date > coalesce(late.through::DATE, $through) GROUP BY 1"
    )
    return pd.Series(dict(sql.execute(context.db, query, start=year.start, through=complete.through)), dtype="int64")


def _score(outer: StepContext, plan: Plan, complete: Completeness, waiting: pd.Series, context: StepContext) -> None:
    """In the place of the step risk_factors. It writes the outer step's tables."""
    period, reference = period_of(context, context.year), reference_model(context)
    year, covered = period.single_years[-1], context.result(Coverage)
    start = year.start if reference else Period(plan.earlier or context.year, period.timing).end + _DAY
    stays = _with_factors(context, reference, start, _base_elements(context, plan))
    own_ends = complete.hospitals.reindex(stays["hospital_id"]).to_numpy()
    stays = stays[~(stays["discharge_date"].to_numpy() > own_ends)]
    notes = [*complete.notes]
    declared = measure_of(plan.workspace)
    if not reference and declared.model.rare_diagnoses == "exclude" and RARE in (r.name for r in rules_of(declared)):
        stays = stays[stays["diagnosis"] != RARE_TERM]
    risks = _saved_risks(reference, stays, notes) if reference else _fitted_risks(context, stays, start, notes)
    stays = stays.assign(observed=stays["died"], expected=risks).dropna(subset="expected")
    if not (
        volume := stays.loc[stays["discharge_date"] >= pd.Timestamp(year.start), "hospital_id"].value_counts()
    ).sum():
        raise NoDataError(
            f"The baseline gives no stay of {year.year} a risk, as it has too few events for a model. Pool more "
            "years, or set reference_model."
        )

    gaps = context.frame(HOSPITAL_GAPS)
    cautions = withheld(gaps).set_index("hospital_id")["caution"]
    volume = volume.reindex(stays["hospital_id"].unique(), fill_value=0)
    hospitals = monitored_hospitals(volume, waiting, complete.through, cautions, complete.hospitals)
    outer.write_frame(MONITORED_STAYS, stays)
    outer.write_frame(MONITORED_HOSPITALS, hospitals)
    if len(absent := gaps.loc[(gaps["check"] == "hospital_volume") & ~gaps["is_withheld"], "hospital_id"]):
        told = "At {} ({}) some months have few or no claims. Their windows hold only the stays that were delivered."
        notes.append(Note(told, Other(len(absent), "hospital"), listed(absent)))
    outer.notes += [*[incomplete_note(waiting.sum(), "stay", complete.through)] * bool(waiting.sum()), *notes]
    outer.give(
        Monitored(
            outcome=covered.outcome,
            baseline_year=reference.risk_factors.year if reference else plan.earlier or 0,
            is_scored_against_reference=bool(reference),
            first_day=covered.period_start,
            charts_start=start,
            complete_through=complete.through,
            last_day=complete.last_day,
        )
    )


def _base_elements(context: StepContext, plan: Plan) -> list[str]:
    """The clinical values that were judged, and that the base year had too."""
    judged = context.result(Elements).names
    manifest = plan.earlier and published.manifest(context.workspace, measure_of(context).id, plan.earlier)
    return [name for name in judged if not manifest or name in Summary.of(manifest).fill_values]


def _with_factors(
    context: StepContext, reference: ReferenceModel | None, start: date, elements: list[str]
) -> pd.DataFrame:
    """Every stay's terms, as the stays before `start` or the saved model define them."""
    db = context.db
    leave_out_unrated(db, COHORT.name, "clinical_completeness")
    db.execute("ALTER VIEW cohort RENAME TO both_periods")
    db.execute(
        f"CREATE TEMP VIEW cohort AS FROM both_periods WHERE {bool(reference)} OR discharge_date < DATE '{start}'"
    )
    if not reference and not sql.scalar(db, "SELECT count(*) FROM cohort"):
        span = span_words(period_of(context, context.year).start, start - _DAY)
        raise NoDataError(f"The files hold no stay of the base period, {span}. Restore them, or set reference_model.")
    factors = view_factors(context, reference, elements)
    fills = factors.fills
    context.give(Terms(measure="hybrid" if fills else "claims_only", covariates=factors.covariates, fill_values=fills))
    db.execute("CREATE OR REPLACE TEMP VIEW cohort AS FROM both_periods")
    db.execute("CREATE TEMP VIEW diagnosis_terms AS FROM category_terms")
    dates = "SELECT claim_id, patient_id, admission_date, discharge_date FROM cohort"
    query = f"FROM ({factors.query}) JOIN ({dates}) USING (claim_id) ORDER BY claim_id"
    return db.sql(query).to_arrow_table().to_pandas(date_as_object=False)


def _saved_risks(reference: ReferenceModel, stays: pd.DataFrame, notes: list[str]) -> pd.Series:
    modelled = [name for name, division in reference.saved.divisions.items() if division.patient]
    notes += _unmodelled(stays[~stays["division"].isin(modelled)])
    notes.append(
        "The baseline is a saved model, which was fitted on the stays of an annual rating. Monitoring chooses a "
        "patient's stays in another way, so all hospitals together may lie off 1 for that reason alone."
    )
    return pd.Series(expit(reference.saved.patient_log_odds(stays)), stays.index).where(
        stays["division"].isin(modelled)
    )


def _fitted_risks(context: StepContext, stays: pd.DataFrame, start: date, notes: list[str]) -> pd.Series:
    """NaN where the baseline gives none."""
    covariates, is_base = context.result(Terms).covariates, stays["discharge_date"] < pd.Timestamp(start)
    bases = dict(iter(stays[is_base].groupby("division")))
    risks, unseen = pd.Series(np.nan, stays.index), dict[str, int]()
    lacking = stays["division"].notna()
    for division, own in stays[stays["division"].isin(list(bases))].groupby("division"):
        levels = reference_levels(context, division)
        design = build_design(
            bases[division], outcome="died", hospital="hospital_id", covariates=covariates, reference_levels=levels
        )
        model = fit_baseline(design, context.settings.model, all_but(bases, division))
        if model.patient:
            lacking[own.index] = False
            risks[own.index] = expit(log_odds_of(own, model.design.estimated, model.estimates(model.patient)[1]))
            for name, is_unseen in unseen_levels(model.design, own):
                risks[own.index[is_unseen]] = np.nan
                unseen[name] = unseen.get(name, 0) + int(is_unseen.sum())
    notes += [*_unmodelled(stays[lacking & ~is_base]), *(unseen_note(*pair) for pair in unseen.items() if pair[1])]
    notes += baseline_notes(None, stays.loc[is_base, "died"].sum())
    return risks


def _unmodelled(stays: pd.DataFrame) -> Iterator[Note]:
    if len(stays):
        told = "Left out, since the baseline has too few events for a model of {}: {}."
        yield Note(told, listed(sorted(stays["division"].unique())), Count(len(stays), "stay"))
