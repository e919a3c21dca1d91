"""Taking a year out of the published tables, trends, views and reports.

A mark is stored first, then the tables go in one swap. The mark says whether the rest has followed.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from pipeline.engine.publishing import staged_manifest_key
from pipeline.errors import InputError
from pipeline.measures.declaration import prefix_of, timing_of
from pipeline.measures.reference_model import REFERENCE_FILE
from pipeline.measures.results import declaration_of
from pipeline.monitoring.steps import subject_of
from pipeline.recovery.inventory import yearly_files
from pipeline.recovery.refreshing import refresh_derived
from pipeline.releases.receipts import records_folder
from pipeline.report.writing import refuse_changed_report, remove_report
from pipeline.report.year_content import reported_subjects
from pipeline.settings import MORTALITY
from pipeline.subjects import measures_among, steps_of
from pipeline.warehouse import published
from pipeline.warehouse.published import WITHDRAWING, WITHDRAWN, export_key, is_linking, manifest_key, withdrawal_key
from pipeline.warehouse.swaps import swap, writing_year
from pipeline.warehouse.workspace import Workspace, prefixed


@dataclass(frozen=True)
class Withdrawal:
    year: int
    subjects: list[str]
    """Linked tables are among them if no measure that is left reads them."""
    notes: list[str]

    @property
    def lines(self) -> list[str]:
        names = ", ".join(name for name in self.subjects if not is_linking(name)) or self.subjects[0]
        again = f"The sensor leaves the year alone. To publish it again: rsmr run --year {self.year}"
        return [f"Withdrew {self.year}: {names}.", *self.notes, again]


def withdraw(workspace: Workspace, year: int, measures: Sequence[str] = ()) -> Withdrawal:
    """Every subject of the year, or `measures` alone. Doing it again completes one that was interrupted."""
    storage = workspace.storage
    with writing_year(workspace, year):
        files = {key: subject for key, (subject, own) in yearly_files(workspace).items() if own == year}
        files |= {key: subject for key, (subject, _) in published.outputs(workspace, year).items()}
        present = {name for name, own in published.subject_years(workspace) if own == year} | {*files.values()}
        leaving = _leaving(workspace, year, measures, present)
        for measure_id in _reports_of(leaving):
            refuse_changed_report(workspace, year, measure_id)
        models = {export_key(REFERENCE_FILE, year, prefix_of(name)) for name in measures_among(leaving)} & {*files}
        in_use = {key for key in models if _is_in_use(workspace, key)}
        notes = [
            f"Its saved model stays, as rsmr.toml names it: {storage.location(key)}. Years that are scored against it "
            "rest on the withdrawn year."
            for key in sorted(in_use)
        ]
        notes += [
            f"The monitoring of {one['year']} still has this year as its baseline. Run it again, or withdraw it too."
            for name in measures_among(leaving)
            for one in published.manifests(workspace, subject_of(name), skip_damaged=True)
            if one["facts"]["baseline_year"] == year != one["year"]
        ]
        if present <= leaving:
            staged = storage.keys(f"_staging/{year}")
        else:
            staged = [key for name in leaving for key in _staged_keys(workspace, name, year)]
        # A release stays, but not the patients' records that were kept for receipts.
        staged += [key for key in storage.keys(records_folder(year)) if PurePosixPath(key).stem in leaving]
        for name in leaving:
            storage.write_json(withdrawal_key(name, year), WITHDRAWING)
        tables = [key for key, subject in files.items() if subject in leaving and key not in in_use]
        swap(storage, year, dict.fromkeys([*tables, *(manifest_key(name, year) for name in leaving), *staged]))
    finish_withdrawals(workspace)
    return Withdrawal(year, sorted(leaving), notes)


def unfinished_withdrawals(workspace: Workspace) -> list[tuple[str, int]]:
    """The subjects and years whose tables are gone, and which trends or reports may still show."""
    return [
        (name, year)
        for name, year in published.withdrawn(workspace)
        if workspace.storage.intact_json(withdrawal_key(name, year)) != WITHDRAWN
    ]


def finish_withdrawals(workspace: Workspace) -> None:
    if not (unfinished := unfinished_withdrawals(workspace)):
        return
    for name, year in unfinished:
        for measure_id in _reports_of([name]):
            if not any(year in published.years(workspace, subject) for subject in reported_subjects(measure_id)):
                remove_report(workspace, year, measure_id)
    refresh_derived(workspace)
    for name, year in unfinished:
        with writing_year(workspace, year):
            if (name, year) in published.withdrawn(workspace):
                workspace.storage.write_json(withdrawal_key(name, year), WITHDRAWN)


def _leaving(workspace: Workspace, year: int, measures: Sequence[str], present: set[str]) -> set[str]:
    known = present | {name for name, own in published.withdrawn(workspace) if own == year}
    if not known or (absent := {name for name in measures if not {name, subject_of(name)} & known}):
        what = f"{min(absent)} year {year}" if known else f"year {year}"
        others = ", ".join(f"{name} {own}" for name, own in published.subject_years(workspace) if not is_linking(name))
        raise InputError(f"{workspace.root}: {what} is not published. Published: {others or 'nothing'}.")
    leaving = {*measures, *map(subject_of, measures)} & known or known
    staying = [published.intact_manifest(workspace, name, year) for name in measures_among(present - leaving)]
    if not all(staying):
        return leaving
    measures_left = [declaration_of(manifest) for manifest in staying if manifest]
    used = {timing_of(measure).subject for measure in measures_left}
    used |= {timing_of(measure).history_subject for measure in measures_left if measure.model.history}
    return leaving | {*filter(is_linking, known)} - used


def _reports_of(subjects: Collection[str]) -> set[str]:
    """The measures whose reports show them, and area rates, whose report the front page links to."""
    return {*measures_among(subjects), *((MORTALITY, "area") if "area" in subjects else ())}


def _is_in_use(workspace: Workspace, key: str) -> bool:
    settings, storage = workspace.settings, workspace.storage
    names = [settings.reference_model, *(own.reference_model for own in settings.measures.values())]
    return storage.is_local and storage.fetch(key).resolve() in {(workspace.root / name).resolve() for name in names}


def _staged_keys(workspace: Workspace, subject: str, year: int) -> list[str]:
    steps = steps_of(workspace.root, subject)
    folders = {step.folder(year) for step in steps if step.subject == subject}
    if (prefix := steps[-1].prefix) and not is_linking(
        subject
    ):  # Its declaration may have had other divisions, or be gone.
        folders = {f"_staging/{year}/{prefixed(prefix, '')}".rstrip("/")}
    return [staged_manifest_key(subject, year), *(key for folder in folders for key in workspace.storage.keys(folder))]
