"""Area rates in a release: their report, and the earlier years that pooled rates and trends rest on."""

import shutil
import sys

import pandas as pd

from pipeline.area.comparisons import YEARLY_TABLES, Earlier, earlier_hashes
from pipeline.area.sums import KEY
from pipeline.errors import InputError
from pipeline.notes import masked, to_json
from pipeline.releases.stored import NewRelease, Release, table_name
from pipeline.report.area.figures import area_content
from pipeline.report.area.writing import write_area_report
from pipeline.report.content import Content
from pipeline.warehouse import published
from pipeline.warehouse.outputs import REPORT
from pipeline.warehouse.published import Manifest, manifest_key, table_key
from pipeline.warehouse.workspace import Workspace

AREA = "area"
_KEYS = {"rates": [*KEY, "calendar_year", "years"], "strata": [*KEY, "stratified_by", "stratum"]}
_VERDICTS = ["versus_state", "versus_reference", "limits"]
_OF_TOTALS = ["state_rate", "reference_rate", "expected"]


def add_areas(new: NewRelease, workspace: Workspace, manifest: Manifest) -> None:
    year, content = manifest["year"], area_content(workspace, manifest["year"])
    _add_earlier_years(new, workspace, manifest)
    for release in (one for one in new.earlier if AREA in one.record["manifests"]):
        _protect(content, release)
    new.record["area_notes"] = [*content.notes, *content.warnings]
    for name, key in _KEYS.items():
        rows = content.frames.get(name, pd.DataFrame()).reindex(columns=[*key, "observed", "population"])
        new.add_table(f"report_{name}", AREA, rows)
    write_area_report(content, year, *(new.path(f"{REPORT}/{AREA}/{name}") for name in ("index.html", "results.xlsx")))


def _protect(content: Content, release: Release) -> None:
    """Of an indicator that the release has, a count is shown only if it showed the same."""
    frames, moved = content.frames, [pd.DataFrame(columns=KEY)]
    of_discharges = frames["indicators"].index[frames["indicators"]["denominator"] == "discharges"]
    known = release.table("report_rates", AREA)["indicator"]
    for name in _KEYS.keys() & frames.keys() if len(known) else ():
        rows, before = frames[name], release.table(f"report_{name}", AREA)
        before = rows[_KEYS[name]].merge(before.astype(rows[_KEYS[name]].dtypes), "left", _KEYS[name])
        is_same = rows["observed"] == before["observed"]
        is_same &= (rows["population"] == before["population"]) | ~rows["indicator"].isin(of_discharges)
        is_moved = ~is_same & ~rows["is_withheld"] & rows["indicator"].isin(known)
        figures = [*rows.select_dtypes(float), *rows.filter(_VERDICTS)]
        rows = rows.assign(**rows[figures].mask(is_moved, axis=0), is_withheld=rows["is_withheld"] | is_moved)
        # These follow from the total, or add up to it.
        frames[name] = rows.assign(
            **rows.filter(_OF_TOTALS).mask(rows["indicator"].isin(rows["indicator"][is_moved]), axis=0)
        )
        moved += [rows.loc[is_moved, KEY]] * (name == "rates")
    if len(places := pd.concat(moved)):
        trends = frames["trends"]
        is_moved = pd.MultiIndex.from_frame(trends[KEY]).isin(pd.MultiIndex.from_frame(places))
        figures = trends[["annual_change", "p_value", "trend"]].mask(pd.Series(is_moved, trends.index), axis=0)
        frames["trends"] = trends.assign(**figures, is_withheld=trends["is_withheld"] | is_moved)
    for texts in (content.notes, content.warnings):
        texts[:] = [text if text in release.record["area_notes"] else masked(text, sys.maxsize) for text in texts]
    if len(places):
        content.notes.append(
            f"Counts that differ from those of release {release.name} are withheld, with their rates, since the "
            "difference could be a small count."
        )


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
