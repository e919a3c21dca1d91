"""A release's report: made anew from the tables, so that it cannot be subtracted from an earlier release's."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from scipy.sparse import csgraph, csr_array

from pipeline.ingest.identity import Identities
from pipeline.releases.results import folder_name
from pipeline.releases.stored import NewRelease, Release
from pipeline.report.appendix import APPENDIX, Background, appendix_html
from pipeline.report.content import Content
from pipeline.report.hospital_figures import VERDICTS
from pipeline.report.writing import with_limit, write_report
from pipeline.report.year_content import with_breaks
from pipeline.settings import Settings
from pipeline.settings.analysis import ReportSettings
from pipeline.warehouse.outputs import REPORT

LEDGER, SHOWN = "report_counts", "report_rates"
"""Among a release's tables: which counts its report withheld, and the rates that it showed, its trend's too."""
_SHOWN = ["hospital_id", "year", "rate", "lower", "upper", "category", "remark", "national_rate"]


def for_sharing(settings: Settings, earlier: Iterable[Release]) -> Settings:
    """A release is always suppressed, and never less far than one before it."""
    limits = [release.record["suppress_up_to"] for release in earlier]
    return with_limit(settings, max([settings.report.suppress_up_to or ReportSettings().suppress_up_to, *limits]))


def joins_of(identities: Identities, hospital_ids: Collection[str]) -> list[list[str]]:
    return [[route.hospital_id, route.reported_as] for route in identities.spelled_as(hospital_ids).routes]


def earlier_ledgers(new: NewRelease, measure_ids: Collection[str]) -> pd.DataFrame | None:
    """Those of these measures in the earlier releases. The first is the one being reported."""
    own = next(iter(measure_ids))
    ledgers = [
        release.table(LEDGER, folder_name(name)).assign(
            source=f"release {release.name}" + f" of {name}" * (name != own)
        )
        for release in new.earlier
        for name in measure_ids
        if name in release.record["measures"]
    ]
    if not ledgers:
        return None
    rows = pd.concat(ledgers, ignore_index=True)
    joins = [pair for record in (new.record, *(one.record for one in new.earlier)) for pair in record["joins"]]
    families = _families(joins)
    # A hospital that an earlier report lacks needs a row too.
    unlisted = pd.DataFrame({"hospital_id": [*families], "table": "", "source": rows["source"].iloc[0]}, dtype="str")
    rows = pd.concat([rows, unlisted], ignore_index=True)
    return rows.assign(family=rows["hospital_id"].map(families))


def _families(joins: Sequence[Sequence[str]]) -> dict[str, str]:
    codes, names = pd.factorize(pd.Series([name for pair in joins for name in pair], dtype="str"))
    if not len(names):
        return {}
    graph = csr_array(([1] * len(joins), (codes[::2], codes[1::2])), shape=(len(names),) * 2)
    component = csgraph.connected_components(graph, directed=False)[1]
    return dict(zip(names, pd.Series(names).groupby(component).transform("min"), strict=True))


def settle_trend(
    content: Content, measure_id: str, new: NewRelease, of_years: Mapping[int, Release], identities: Identities
) -> None:
    """A year that was released is shown as in its last release, whatever has been run since.

    Of another year, a rate goes that has moved since an earlier release showed it.
    """
    if (trend := content.frames.get("trend")) is None:
        return
    years, prefix = [], folder_name(measure_id)
    before = [one.table(SHOWN, prefix) for one in new.earlier if measure_id in one.record["measures"]]
    for year, rows in trend.groupby("year"):
        if (release := of_years.get(year)) and measure_id in release.record["measures"]:
            facts, shown = release.record["manifests"][measure_id]["facts"], release.table(SHOWN, prefix)
            days = (pd.Timestamp(facts[name]).date() for name in ("period_start", "period_end"))
            shown = shown[shown["year"] == year]
            shown = shown.assign(hospital_id=identities.successors(shown["hospital_id"], *days))
            shown = shown[shown["hospital_id"].isin(rows["hospital_id"])]  # One may have been withheld since.
            rows = shown.assign(**rows.iloc[0].drop(shown.columns, errors="ignore").to_dict())
            content.notes.append(f"In trends, {year} is as in its release {release.name}.")
        elif year != new.record["year"] and before:
            pairs = rows.merge(pd.concat(before), on=["hospital_id", "year"])
            if len(moved := pairs.loc[pairs["rate_x"] != pairs["rate_y"], "hospital_id"]):
                rows = rows[~rows["hospital_id"].isin(moved)]
                content.notes.append(f"Trends leave out the rates of {year} that have moved since an earlier release.")
        years.append(rows)
    content.frames["trend"] = with_breaks(pd.concat(years))


def add_report(
    new: NewRelease, measure_id: str, content: Content, background: Background | None, overview: str = ""
) -> None:
    """The page, its exports and its appendix; and what later releases need to know of them."""
    prefix = folder_name(measure_id)
    folder = new.folder / REPORT / prefix
    write_report(content, folder, overview, [APPENDIX] * bool(background))
    if background:
        (folder / APPENDIX).write_bytes(appendix_html(content, background).encode())
        new.add_table(LEDGER, prefix, pd.concat(content.ledgers, ignore_index=True))
        new.add_table(SHOWN, prefix, _shown(content, new.record["year"] or 0))


def _shown(content: Content, year: int) -> pd.DataFrame:
    if "trend" in content.frames:
        return content.frames["trend"].drop(columns="is_break")
    rows: Any = content.frames.get("hospitals", pd.DataFrame()).reindex(columns=_SHOWN)
    rows = rows.assign(year=year, national_rate=content.nation.get("rate"), basis=content.nation.get("basis"))
    return rows[rows["rate"].notna() & rows["category"].isin(VERDICTS)]
