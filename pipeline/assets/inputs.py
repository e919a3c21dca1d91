"""Telling Dagster what is out of date.

Dagster sees only its own graph, while the engine knows each key and file that a step read. So each op has a source
asset for those. Its version moves when the op's work for a year goes stale, and moves back if the change is undone.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import dagster as dg

from pipeline.assets.keys import inputs_key, manifest_key_of, ops, report_key, shown_tables
from pipeline.engine.changes import Change, changes
from pipeline.engine.record import READING_KEYS, read_record, setting_values
from pipeline.engine.step import Step
from pipeline.ingest.tables import RAW_FILES
from pipeline.report.writing import is_report_current
from pipeline.report.year_content import reported_subjects
from pipeline.subjects import Subjects, every_step, measures_among
from pipeline.warehouse import published
from pipeline.warehouse.files import file_stamp, value_hash
from pipeline.warehouse.workspace import Workspace

IS_CURRENT = "is_current"
_CLAIM_FILES = dg.AssetKey("claim_files")
_UNREAD = "Raw files have changed. Materialize raw_files to learn which years they touch."
_VERSION = "dagster/data_version"


def inputs_spec(op: dg.AssetKey, years: dg.PartitionsDefinition) -> dg.AssetSpec:
    description = f"The settings and files that `{op.to_user_string()}` rests on. Its events say which have changed."
    return dg.AssetSpec(inputs_key(op), description=description, group_name="inputs", partitions_def=years)


def yearly_ops(found: Subjects) -> dict[dg.AssetKey, list[dg.AssetKey]]:
    """Each with its assets."""
    single = (*map(manifest_key_of, found), *map(report_key, measures_among(found)))
    of_steps = {op: [key for step in steps for key in shown_tables(step)] for op, steps in ops(found)}
    return of_steps | {key: [key] for key in single}


def start_watching(instance: dg.DagsterInstance, workspace: Workspace, found: Subjects) -> None:
    """Dagster notices a source's new version only if the source had some event before the materialization."""
    keys = [*map(inputs_key, yearly_ops(found))]
    known = {record.asset_entry.asset_key for record in instance.get_asset_records(keys)}
    for key in (key for key in keys if key not in known):
        instance.report_runless_asset_event(dg.AssetObservation(key, metadata={"status": "No change so far."}))
    files = [*workspace.raw_files("claims"), *workspace.raw_files("clinical")]
    stamps = {workspace.name_of(file): file_stamp(file) for file in files}
    version = value_hash([stamps, setting_values(workspace.settings, [*READING_KEYS, "input.ignore"])])
    latest = instance.fetch_materializations(key := _CLAIM_FILES, 1).records
    if not latest or _tags(latest[0]).get(_VERSION) != version:
        event = dg.AssetMaterialization(key, metadata={"files": len(files)}, tags={_VERSION: version})
        instance.report_runless_asset_event(event)


def news(
    instance: dg.DagsterInstance, workspace: Workspace, found: Subjects
) -> Iterator[dg.AssetObservation | dg.AssetCheckEvaluation]:
    """The events that make Dagster agree with the engine about every year that it has materialized."""
    assets, has_unread_files = yearly_ops(found), _has_unread_files(instance)
    made = {op: instance.get_materialized_partitions(keys[0]) for op, keys in assets.items()}
    outdated = {year: _outdated_ops(workspace, found, int(year)) for year in set[str]().union(*made.values())}
    for op, keys in assets.items():
        by_year = {int(year): outdated[year].get(op) for year in sorted(made[op])}
        for year, change in by_year.items():
            if event := _observation(instance, inputs_key(op), keys, str(year), change):
                yield event
        if by_year and op in map(manifest_key_of, found):
            yield currency(op, by_year, has_unread_files and op != manifest_key_of("population"))


def currency(
    manifest: dg.AssetKey, by_year: Mapping[int, Change | None], has_unread_files: bool = False
) -> dg.AssetCheckEvaluation:
    """Dagster's graph marks no partitioned asset as unsynced, but it does show this check."""
    told = " ".join(_status(str(year), change) for year, change in by_year.items() if change)
    told = f"{told} {_UNREAD * has_unread_files}".strip()
    severity = dg.AssetCheckSeverity.WARN
    return dg.AssetCheckEvaluation(manifest, IS_CURRENT, passed=not told, severity=severity, description=told or None)


def why_outdated(
    workspace: Workspace, steps: Sequence[Step], year: int, changed: Mapping[Step, Change]
) -> Change | None:
    """Why a subject's published year is not what a run would publish."""
    subject = steps[-1].subject
    records = [read_record(workspace.storage, step.folder(year)) for step in steps]
    state = value_hash([manifest := published.manifest(workspace, subject, year), records])
    if not manifest:
        is_withdrawn = (subject, year) in published.withdrawn(workspace)
        return Change("it was withdrawn" if is_withdrawn else "it is not published", state)
    if change := next((changed[step] for step in steps if step in changed), None):
        return change
    staged = {file["sha256"] for record in records if record for file in record.files.values()}
    if not {*manifest.get("shared", {}).values(), *(file["sha256"] for file in manifest["outputs"].values())} <= staged:
        return Change(f"{manifest_key_of(subject).to_user_string()} has not published the last run's tables", state)
    return None


def _outdated_ops(workspace: Workspace, found: Subjects, year: int) -> dict[dg.AssetKey, Change]:
    changed = changes(workspace, every_step(found), year)
    outdated = {op: changed[step] for op, steps in ops(found) for step in steps if step in changed}
    for subject, steps in found.items():
        if change := why_outdated(workspace, steps, year, changed):
            outdated[manifest_key_of(subject)] = change
    for measure in measures_among(found):
        shown = {name: published.manifest(workspace, name, year) for name in reported_subjects(measure)}
        sources = [key for name in shown if shown[name] and (key := manifest_key_of(name)) in outdated]
        state = value_hash([shown, workspace.settings.report])
        if sources:
            outdated[report_key(measure)] = outdated[sources[0]]
        elif not any(shown.values()):
            outdated[report_key(measure)] = Change("it is not published", state)
        elif not is_report_current(workspace, year, measure):
            outdated[report_key(measure)] = Change("the report's settings, trend or files have changed", state)
    return outdated


def _has_unread_files(instance: dg.DagsterInstance) -> bool:
    keys = (_CLAIM_FILES, dg.AssetKey(RAW_FILES.name))
    seen, read = ([record.storage_id for record in instance.fetch_materializations(key, 1).records] for key in keys)
    return seen > read


def _observation(
    instance: dg.DagsterInstance, key: dg.AssetKey, assets: Iterable[dg.AssetKey], year: str, change: Change | None
) -> dg.AssetObservation | None:
    latest, status = _observed(instance, key, year), _status(year, change)
    if not (change or latest) or not (cursor := _seen_through(instance, key, assets, year)):
        return None
    seen = _observed(instance, key, year, before=cursor + 1)
    tags = {_VERSION: change.version} if change else dict(seen.tags) if seen else {}
    if latest and (latest.tags, latest.metadata["status"].value) == (tags, status):
        return None
    return dg.AssetObservation(key, metadata={"status": status}, partition=year, tags=tags)


def _status(year: str, change: Change | None) -> str:
    return f"{year} is out of date: {change.words}." if change else f"{year} is up to date."


def _observed(
    instance: dg.DagsterInstance, key: dg.AssetKey, year: str, before: int | None = None
) -> dg.AssetObservation | None:
    found = instance.fetch_observations(dg.AssetRecordsFilter(key, [year], before_storage_id=before), 1).records
    return found[0].asset_observation if found else None


def _seen_through(instance: dg.DagsterInstance, key: dg.AssetKey, assets: Iterable[dg.AssetKey], year: str) -> int:
    """The last event of `key` that any of the assets was materialized after; 0 if there is none."""
    records = (
        record
        for asset in assets
        for record in instance.fetch_materializations(dg.AssetRecordsFilter(asset, [year]), 1).records
    )
    provenances = filter(None, (dg.DataProvenance.from_tags(_tags(record)) for record in records))
    return max((provenance.input_storage_ids.get(key) or 0 for provenance in provenances), default=0)


def _tags(record: dg.EventLogRecord) -> Mapping[str, str]:
    return (record.asset_materialization and record.asset_materialization.tags) or {}
