"""The reports in a year's release: each measure's, the overview, monitoring's and that of area rates."""

from dataclasses import replace
from pathlib import PurePosixPath

from pipeline.ingest.identity import Identities
from pipeline.measures.declaration import prefix_of
from pipeline.measures.results import Summary
from pipeline.monitoring.steps import MONITORING, is_monitoring, monitored_measure, subject_of
from pipeline.releases import reporting
from pipeline.releases.areas import AREA, add_areas
from pipeline.releases.results import Results
from pipeline.releases.stored import NewRelease, Release, released_years, releases_of
from pipeline.report.appendix import Background
from pipeline.report.monitoring import PAGE
from pipeline.report.monitoring_years import write_released_page
from pipeline.report.overview import Column, overview_html
from pipeline.report.subtraction import is_like_sized, near_measures
from pipeline.report.writing import OVERVIEW, overview_link
from pipeline.report.year_content import year_content
from pipeline.settings import MORTALITY
from pipeline.warehouse import published
from pipeline.warehouse.outputs import REPORT
from pipeline.warehouse.published import Manifest, table_key
from pipeline.warehouse.workspace import Workspace

_ALMOST_EQUAL = 0.9


def add_reports(new: NewRelease, workspace: Workspace, results: Results, identities: Identities) -> None:
    """`workspace` has the release's suppression."""
    year = new.record["year"]
    new.record["monitored"] = {
        one["subject"]: one["outputs"]
        for one in published.manifests(workspace)
        if one["year"] == year and is_monitoring(one["subject"])
    }
    _add_measures(new, workspace, results, identities)
    if AREA in results.manifests:
        add_areas(new, workspace, results.manifests[AREA])
        if MORTALITY not in results.measures:
            front_page = year_content(workspace, year)
            reporting.add_report(new, MORTALITY, front_page, None, overview_link(workspace, year, MORTALITY))
    for measure_id in map(monitored_measure, new.record["monitored"]):
        folder = new.folder / REPORT / prefix_of(measure_id)
        write_released_page(workspace, measure_id, year, folder, _differing_releases(new, measure_id))


def _add_measures(new: NewRelease, workspace: Workspace, results: Results, identities: Identities) -> None:
    year, root, columns = new.record["year"], workspace.root, []
    of_years = {other: one for other in released_years(root) if other < year for one in releases_of(root, other)}
    for measure_id, result in results.measures.items():
        manifest, own = results.manifests[measure_id], replace(workspace, prefix=prefix_of(measure_id))
        earlier = reporting.earlier_ledgers(new, [measure_id, *_near(new, workspace, manifest, results)])
        content = year_content(workspace, year, measure_id, earlier)
        content.monitoring_link = f"{MONITORING}/{PAGE}" * (subject_of(measure_id) in new.record["monitored"])
        reporting.settle_trend(content, measure_id, new, of_years, identities)
        background = Background(
            manifest["settings"],
            {name: result.table(name) for name in ("calibration", "coefficients")},
            [name for name in results.files if name in manifest["inputs"]],
            workspace.settings.seed,
            [release.stamp for release in new.earlier],
            Summary.of(manifest),
        )
        reporting.add_report(new, measure_id, content, background, overview_link(workspace, year, measure_id))
        columns += [Column.read(own, manifest, earlier)] if len(results.measures) > 1 else []
    if columns:
        links = {name: PurePosixPath(prefix_of(name), PAGE).as_posix() for name in results.measures}
        new.path(f"{REPORT}/{OVERVIEW}").write_bytes(overview_html(workspace, year, columns, links, [], "").encode())


def _near(new: NewRelease, workspace: Workspace, manifest: Manifest, results: Results) -> list[str]:
    """The measures with nearly its cohort. One that only an earlier release has can be judged by its size alone."""
    near = near_measures(workspace, manifest, only_senior=False)
    names = [other["subject"] for other in near if is_like_sized(manifest, other)]
    for record in (release.record for release in new.earlier):
        gone = record["measures"].keys() - results.measures.keys()
        names += [name for name in sorted(gone) if is_like_sized(manifest, record["manifests"][name], _ALMOST_EQUAL)]
    return list(dict.fromkeys(names))


def _differing_releases(new: NewRelease, measure_id: str) -> list[str]:
    """The earlier ones with other annual counts of the measure, or other monitored stays or suppression."""
    counts = table_key("division_outcomes", new.record["year"], prefix_of(measure_id))

    def traits(release: Release) -> list[object]:
        monitored = release.outputs(subject_of(measure_id))
        return [(release.outputs(measure_id) or {}).get(counts), monitored, release.record["suppress_up_to"]]

    now = traits(Release(new.folder, new.record))
    return [
        f"release {one.name}"
        for one in new.earlier
        if any(theirs not in (None, ours) for theirs, ours in zip(traits(one), now, strict=True))
    ]
