"""Freezing a data folder's published year under a name."""

import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from pipeline import sql
from pipeline.engine.record import code_hash, setting_values
from pipeline.errors import InputError
from pipeline.ingest.catalog import read_catalog
from pipeline.ingest.identity import Identities
from pipeline.ingest.scanning import scan
from pipeline.measures.cms_model import is_cms
from pipeline.measures.declaration import DECLARATION, folder_of, measure_of, prefix_of
from pipeline.measures.rule_tables import files_of_rules
from pipeline.paths import REFERENCE_DIR
from pipeline.releases import reporting
from pipeline.releases.receipts import keep_records
from pipeline.releases.results import RECORDS, SCORES, Results
from pipeline.releases.stored import TABLES, NewRelease, Release, new_release, shelf
from pipeline.releases.year_reports import add_reports
from pipeline.report.appendix import APPENDIX
from pipeline.report.writing import OVERVIEW, refresh_reports
from pipeline.settings import MORTALITY
from pipeline.settings.file import SETTINGS_FILE
from pipeline.subjects import measures_among, steps_of
from pipeline.warehouse import published
from pipeline.warehouse.files import file_hash, value_hash
from pipeline.warehouse.outputs import REPORT
from pipeline.warehouse.published import Manifest, is_linking
from pipeline.warehouse.simulated import RECORD as SIMULATED
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import listed

SHIPPED = "shipped_rules"


def release_year(workspace: Workspace, year: int, name: str) -> tuple[Release, list[str]]:
    """Returns the release, and what its maker should know."""
    Results.of_year(workspace, year)  # It refuses a year that is not published, before anything is written.
    with (
        new_release(workspace.root, year, name, workspace.storage.access) as new,
        published.one_publication(workspace, year),
    ):
        results = Results.of_year(workspace, year, [*map(Results.of_release, new.earlier)])
        notes = [*_late_files(workspace, results)]
        _refuse_changed(workspace, results)
        refresh_reports(workspace)
        identities = Identities.stored(workspace.storage)
        hospitals = {
            name for one in results.measures.values() for name in one.tables["hospital_ratings"]["hospital_id"]
        }
        sharing = replace(workspace, settings=reporting.for_sharing(workspace.settings, new.earlier))
        new.record.update(
            settings=workspace.settings.model_dump(mode="json", exclude={"engine"}, exclude_unset=True),
            seed=workspace.settings.seed,
            inputs=results.files,
            manifests=results.manifests,
            measures={measure_id: result.name for measure_id, result in results.measures.items()},
            names=results.names(),
            joins=reporting.joins_of(identities, hospitals),
            suppress_up_to=sharing.settings.report.suppress_up_to,
            contents=table_contents(workspace, results.manifests.values()),
        )
        _add_inputs(new, workspace, results)
        _add_tables(new, workspace, results)
        add_reports(new, sharing, results, identities)
        new.record["records"] = {one: keep_records(workspace, results.manifests[one], name) for one in results.measures}
    return Release.open(shelf(workspace.root, year) / name), notes


def release_lines(release: Release, notes: Iterable[str]) -> list[str]:
    """What the command and the job say."""
    report = release.folder / REPORT
    kinds = {"Report": "index.html", "Appendix": APPENDIX, "All measures": OVERVIEW}
    return [
        f"{release.stamp} Frozen in {release.folder}",
        *(f"! {note}" for note in notes),
        f"For sharing: {report}",
        *(f"{kind}: {file}" for kind, name in kinds.items() for file in sorted(report.rglob(name), key=_by_depth)),
    ]


def _by_depth(file: Path) -> tuple[int, Path]:
    return len(file.parts), file


def as_run(workspace: Workspace, manifest: Manifest | None) -> Workspace:
    """With the saved model that `--reference` gave the year."""
    model = saved_model(manifest) if manifest else ""
    if is_cms(model) or (manifest and manifest["subject"] == MORTALITY and not workspace.settings.reference_model):
        return replace(workspace, settings=workspace.settings.model_copy(update={"reference_model": model}))
    return workspace


def saved_model(manifest: Manifest) -> str:
    return str(manifest["settings"].get("reference_model", ""))


def _source(workspace: Workspace, results: Results, name: str) -> Path:
    """A saved model outside the data folder goes by its bare name."""
    models = (workspace.root / model for model in map(saved_model, results.manifests.values()) if model)
    return next((file for file in models if workspace.name_of(file) == name), workspace.root / name)


def _today(workspace: Workspace, manifest: Manifest) -> tuple[dict[str, Any], dict[str, str]]:
    """The settings and sources that a run would give it now."""
    steps, workspace = steps_of(workspace.root, manifest["subject"]), as_run(workspace, manifest)
    sources = {key: sha for step in steps for key, sha in step.sources(step.scope(workspace), manifest["year"]).items()}
    return setting_values(steps[-1].scope(workspace).settings, manifest["settings"]), sources


def _late_files(workspace: Workspace, results: Results) -> Iterator[str]:
    """Raw files may come and go after a run. The release is still that of the run."""
    scan(workspace)
    made_from = {sha256 for name, sha256 in results.files.items() if name.startswith("raw/")}
    today = {name: sha for one in results.manifests.values() for name, sha in _today(workspace, one)[1].items()}
    if late := sorted(name for name, sha256 in today.items() if name.startswith("raw/") and sha256 not in made_from):
        yield f"These files have come or changed since the year was run, and are NOT in the release: {listed(late)}."
    present = {*today.values(), *(file.sha256 for file in read_catalog(workspace.storage))}
    absent = [name for name, sha256 in results.files.items() if name.startswith("raw/") and sha256 not in present]
    if gone := [
        name
        for name in absent
        if not (file := workspace.root / name).is_file() or file_hash(file) != results.files[name]
    ]:
        yield f"To reproduce it, you will need these files as they were: {listed(gone)}."


def _refuse_changed(workspace: Workspace, results: Results) -> None:
    """The settings, rules and program that go into the release must be those that made the results."""
    for subject, manifest in sorted(results.manifests.items(), key=lambda pair: is_linking(pair[0])):
        if manifest["versions"]["code_sha256"] != code_hash():
            changed = ["the program or its libraries"]
        else:
            settings, sources = _today(workspace, manifest)
            changed = [
                f"[{name}] in {SETTINGS_FILE}"
                for name, value in manifest["settings"].items()
                if settings[name] != value
            ]
            names = {name for name in (*sources, *manifest["inputs"]) if not name.startswith("raw/")}
            for name in sorted(names):
                file = _source(workspace, results, name)
                now = sources.get(name) or (file_hash(file) if file.is_file() else None)
                changed += [name] * (now != manifest["inputs"].get(name))
        if changed:
            measure = f" --measure {subject}" * bool(
                measures_among([subject]) and subject not in workspace.settings.measure_ids
            )
            raise InputError(
                f"{workspace.root}: {subject} year {results.year} was run before a change to {listed(changed)}, so a "
                f"release of it could not be made again. Run `rsmr run --year {results.year}{measure}` first, or "
                "withdraw what should not be released."
            )


def table_contents(workspace: Workspace, manifests: Iterable[Manifest]) -> dict[str, str]:
    """For each published file, a hash of its rows in any order, since a large table's bytes may differ."""
    contents = {}
    with sql.connect(workspace.settings.engine) as db:
        for key, output in (pair for manifest in manifests for pair in manifest["outputs"].items()):
            file = workspace.storage.fetch(key, output["sha256"])
            contents[key] = content_hash(db, file) if key.endswith(".parquet") else output["sha256"]
    return contents


def content_hash(db: sql.Connection, file: Path) -> str:
    """Without the findings that compare with an earlier year, which is no part of a release."""
    sql.view_files(db, "stored", [file])
    columns = db.table("stored").columns
    kept = "\"check\" <> 'year_has_not_drifted'" if {"check", "severity"} <= {*columns} else "true"
    query = f"SELECT count(*), sum(hash(md5(row(*COLUMNS(*))::VARCHAR))) FROM stored WHERE {kept}"
    return value_hash([columns, sql.execute(db, query)])


def _add_inputs(new: NewRelease, workspace: Workspace, results: Results) -> None:
    names = [name for name in (*results.files, SETTINGS_FILE, SIMULATED) if not name.startswith("raw/")]
    for name in (name for name in names if _source(workspace, results, name).is_file()):
        new.add_input(name, _source(workspace, results, name))
    for measure_id in results.measures:
        scoped = steps_of(workspace.root, measure_id)[-1].scope(as_run(workspace, results.manifests[measure_id]))
        declared = (
            folder_of(workspace.root, measure_id) / name
            for name in (DECLARATION, measure_of(scoped).model.divisions)
            if name
        )
        for file in (*declared, *files_of_rules(scoped, new.record["year"]).values()):
            if file.is_relative_to(REFERENCE_DIR):
                shutil.copyfile(file, new.path(f"{SHIPPED}/{file.relative_to(REFERENCE_DIR)}"))


def _add_tables(new: NewRelease, workspace: Workspace, results: Results) -> None:
    """All but patients' rows, and the population, which is public and large."""
    for subject, manifest in results.manifests.items():
        steps = () if subject == "population" or is_linking(subject) else steps_of(workspace.root, subject)
        free = {table.name for step in steps for table in step.tables if not table.is_patient_level}
        for key, output in manifest["outputs"].items():
            *above, table, _, name = PurePosixPath(key).parts
            file, prefix = workspace.storage.fetch(key, output["sha256"]), "/".join(above[1:])
            if table in free:
                new.add_table(table, prefix, file)
            elif table == "exports" and subject in results.measures:
                shutil.copyfile(file, new.path(f"{TABLES}/{prefix}/{name}"))
    for measure_id, result in results.measures.items():
        for name in (SCORES, RECORDS):
            new.add_table(name, prefix_of(measure_id), result.table(name))
