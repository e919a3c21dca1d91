"""Area rates in a release: their report, and the earlier years that pooled rates and trends rest on."""

import shutil
import sys

import pandas as pd

from pipeline.area.comparisons import YEARLY_TABLES, Earlier, earlier_hashes
from pipeline.area.sums import KEY
from pipeline.errors import InputError
from pipeline.notes import masked, to_json
from pipeline.releases.stored import NewRelease, Release, released_years, releases_of, table_name
from pipeline.report.area.figures import area_content
from pipeline.report.area.writing import write_area_report
from pipeline.report.content import Content
from pipeline.warehouse import published
from pipeline.warehouse.outputs import REPORT
from pipeline.warehouse.published import Manifest, manifest_key, table_key
from pipeline.warehouse.workspace import Workspace

AREA = "area"
_KEYS = {"rates": [*KEY, "calendar_year", "years"], "strata": [*KEY, "stratified_by", "stratum"]}
_OTHER_FIGURES = ["observed", "population", "versus_state", "versus_reference", "limits", "trend"]
"""Beside the columns of fractions."""
_OF_TOTALS = ["state_rate", "reference_rate", "expected"]


def add_areas(new: NewRelease, workspace: Workspace, manifest: Manifest) -> None:
    year, content = manifest["year"], area_content(workspace, manifest["year"])
    _add_earlier_years(new, workspace, manifest)
    for other in released_years(workspace.root):
        for release in (one for one in releases_of(workspace.root, other) if AREA in one.record["manifests"]):
            protect(content, release, is_same_year=other == year)
    new.record["area_notes"] = [*content.notes, *content.warnings]
    for name, key in _KEYS.items():
        rows = content.frames.get(name, pd.DataFrame()).reindex(columns=[*key, "observed", "population"])
        new.add_table(f"report_{name}", AREA, rows)
    write_area_report(content, year, *(new.path(f"{REPORT}/{AREA}/{name}") for name in ("index.html", "results.xlsx")))


def protect(content: Content, release: Release, is_same_year: bool) -> None:
    """Of an indicator that the release has, a count is shown only if it showed the same.

    A release of another year shares only some years of the trend with this one.
    """
    frames = content.frames
    if is_same_year:
        for texts in (content.notes, content.warnings):
            texts[:] = [text if text in release.record["area_notes"] else masked(text, sys.maxsize) for text in texts]
    if "rates" not in frames or (known := release.table("report_rates", AREA)["indicator"]).empty:
        return
    moved = {name: pd.Series(False, frames[name].index) for name in _KEYS}
    for name in _KEYS if is_same_year else ["rates"]:
        is_same, is_listed = _compared(frames, name, release)
        moved[name] = ~is_same & ~frames[name]["is_withheld"] & frames[name]["indicator"].isin(known)
        moved[name] &= is_listed | is_same_year
    places = pd.MultiIndex.from_frame(frames["rates"].loc[moved["rates"], KEY])
    is_there = {name: pd.MultiIndex.from_frame(frames[name][KEY]).isin(places) for name in (*_KEYS, "trends")}
    # Pooled years and strata would give a withheld count by their sums.
    moved["rates"] |= is_there["rates"] & (frames["rates"]["years"] > 1)
    moved["strata"] |= is_there["strata"]
    moved["trends"] = pd.Series(is_there["trends"], frames["trends"].index)
    for name, is_moved in moved.items():
        rows = frames[name]
        figures = rows[[*{*rows.select_dtypes(float), *rows.filter(_OTHER_FIGURES)} - {"first_year"}]]
        rows = rows.assign(**figures.mask(is_moved, axis=0), is_withheld=rows["is_withheld"] | is_moved)
        # These follow from the total, or add up to it.
        of_totals = rows.filter(_OF_TOTALS).mask(rows["indicator"].isin(rows["indicator"][is_moved]), axis=0)
        frames[name] = rows.assign(**of_totals)
    if any(is_moved.any() for is_moved in moved.values()):
        content.notes.append(
            f"Counts that differ from those of release {release.name}{f' of {release.year}' * (not is_same_year)} are "
            "withheld, with their rates, since the difference could be a small count."
        )


def _compared(frames: dict[str, pd.DataFrame], name: str, release: Release) -> tuple[pd.Series, pd.Series]:
    """For each row of a frame: whether the release showed the same counts, and whether it has the row at all."""
    rows, key = frames[name], _KEYS[name]
    before = release.table(f"report_{name}", AREA).astype(rows[key].dtypes)
    before = rows[key].merge(before, "left", key, indicator="side")
    counts_others = rows["indicator"].map(frames["indicators"]["denominator"]) == "discharges"
    is_same = (rows["observed"] == before["observed"]) & ((rows["population"] == before["population"]) | ~counts_others)
    return is_same, before["side"] == "both"


def _add_earlier_years(new: NewRelease, workspace: Workspace, manifest: Manifest) -> None:
    year, used = manifest["year"], Earlier(earlier_years=manifest["facts"].get("earlier_years", {})).earlier_years
    if used != earlier_hashes(workspace, year):
        raise InputError(
            f"{workspace.root}: an earlier year's area rates have changed since those of {year} were pooled with them. "
            f"Run `rsmr run --year {year}` first."
        )
    new.record["earlier_areas"] = earlier = [published.manifest(workspace, AREA, other) or {} for other in used]
    for other, table in ((one, table) for one in earlier for table in YEARLY_TABLES):
        key = table_key(table.name, other["year"])
        new.add_table(
            table.name, f"{AREA}/{other['year']}", workspace.storage.fetch(key, other["outputs"][key]["sha256"])
        )


def restore_earlier_years(release: Release, workspace: Workspace) -> None:
    """Into a scratch folder's warehouse, as far as the release's year reads them."""
    storage = workspace.storage
    for manifest in release.record.get("earlier_areas", ()):
        year = manifest["year"]
        with storage.scratch() as folder:
            for table in YEARLY_TABLES:
                shutil.copyfile(release.file(table_name(table.name, f"{AREA}/{year}")), folder / table.name)
                storage.put(folder / table.name, table_key(table.name, year))
        storage.write_json(manifest_key(AREA, year), to_json(manifest))
