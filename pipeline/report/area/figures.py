"""All that the area report and its exports may show. They read nothing else, so suppression happens once."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pipeline.area.comparisons import (
    AREA_COMPARISONS,
    AREA_TRENDS,
    FEW_EXPECTED,
    YEARLY_TABLES,
    Earlier,
    Year,
    area_name,
    calibration_of,
    comparisons,
    earlier_hashes,
    published_year,
)
from pipeline.area.indicators import AND, INDICATORS, STRATA
from pipeline.area.rate_tables import (
    AREA_CROSSED_RATES,
    AREA_MODELS,
    AREA_RATES,
    AREA_STRATUM_RATES,
    AREA_SUMMARY_RATES,
    AREA_SUMS,
    AREA_WITHHELD,
)
from pipeline.area.sums import KEY
from pipeline.errors import NoDataError
from pipeline.population.counties import explained_absences
from pipeline.population.county_names import counties_of, state_name
from pipeline.report.area import suppression
from pipeline.report.content import Content
from pipeline.schema import Table
from pipeline.stats.standardization import poisson_limits
from pipeline.warehouse import published
from pipeline.warehouse.published import Manifest, table_key
from pipeline.warehouse.swaps import writing_year
from pipeline.warehouse.workspace import Workspace

_LEVELS = {"state": 0, "region": 1, "county": 2}
_RATES = [
    *("observed_rate", "expected_rate", "adjusted_rate", "lower", "upper", "exact_lower", "exact_upper"),
    *("smoothed_rate", "standardized_rate", "standardized_lower", "standardized_upper"),
]
_COUNTS = ["observed", "population", "expected"]
_RATIOS = ["oe_ratio", "lower", "upper"]


@dataclass
class _Published:
    """A published year, as its own report has it."""

    workspace: Workspace
    manifest: Manifest

    @property
    def number(self) -> int:
        return int(self.manifest["year"])

    @property
    def limit(self) -> int:
        return self.workspace.settings.report.suppress_up_to

    @property
    def level(self) -> float:
        return float(
            self.manifest["settings"].get("intervals", {}).get("level", self.workspace.settings.intervals.level)
        )

    def has(self, table: Table) -> bool:
        return table_key(table.name, self.number) in self.manifest["outputs"]

    def frame(self, table: Table) -> pd.DataFrame:
        """Empty if the release that published the year had no such table."""
        if self.has(table):
            return published.frame(self.workspace, table.name, self.number)
        return pd.DataFrame(columns=table.names)

    @cached_property
    def year(self) -> Year:
        """If an earlier release published it, its sums come from its rates, and lack the ages."""
        if self.has(AREA_SUMS):
            return published_year(self.workspace, self.number)
        counties = self.frame(AREA_RATES).rename(columns={"county_fips": "area"}).assign(level="county")
        tables = {table.name: self.frame(table) for table in YEARLY_TABLES}
        rows = pd.concat([counties, self.frame(AREA_SUMMARY_RATES)]).merge(tables[AREA_MODELS.name], on="indicator")
        rows["variance"] = (rows["std_error"] * rows["expected"] / rows["reference_rate"]) ** 2
        sums = rows.reindex(columns=AREA_SUMS.names).assign(is_projected=lambda own: own["is_projected"].eq(True))
        return Year.of(self.number, tables | {AREA_SUMS.name: sums}, calibration_of(self.manifest))

    @cached_property
    def rows(self) -> pd.DataFrame:
        if self.has(AREA_COMPARISONS) or self.year.sums.empty:
            return self.frame(AREA_COMPARISONS)
        return comparisons([self.year], self.level)

    @cached_property
    def is_linked(self) -> bool:
        """Whether the earlier years are still those that its pooled rates and trends were made from."""
        used = Earlier(earlier_years=self.manifest["facts"].get("earlier_years", {})).earlier_years
        return used == earlier_hashes(self.workspace, self.number)

    @cached_property
    def single(self) -> pd.DataFrame:
        return self.rows[self.rows["years"] == 1]

    @cached_property
    def pooled(self) -> pd.DataFrame:
        return self.rows[(self.rows["years"] > 1) & self.is_linked]

    def cells(self, rows: pd.DataFrame, part: pd.Series | str) -> pd.DataFrame:
        return suppression.cells_of(rows, part, self.year.indicators, self.year.regions)

    @cached_property
    def settled(self) -> pd.DataFrame:
        return suppression.settle_year(self.cells(self.single, str(self.number)), self.limit)


def area_content(workspace: Workspace, year: int) -> Content:
    """Its frames: `indicators`, `areas`, `unrated`, and if any area is rated `rates`, `trends` and `strata`.

    Rates are per the indicator's `per`. `rates` has the year, any pooled years, and the earlier years of the trend.
    """
    with writing_year(workspace, year):
        if not (manifest := published.manifest(workspace, "area", year)):
            raise NoDataError(f"No area rates are published for {year}, so there is no report.")
        own, title = _Published(workspace, manifest), workspace.settings.report.title.strip()
        content = Content(f"{title}: " * bool(title) + f"Area rates, {year}", own.limit, own.level)
        listing = published.frame(workspace, "area_indicators", year).query("unit == 'area'").set_index("indicator")
        listing = listing.reindex(columns=listing.columns.union(["caution"], sort=False))
        listing = listing.loc[[code for code in INDICATORS if code in listing.index]]
        content.frames["indicators"] = listing.assign(ages=[INDICATORS[code].age_words for code in listing.index])
        withheld = own.frame(AREA_WITHHELD)
        content.frames["unrated"] = withheld[["level", "area", "stratified_by", "reason"]].drop_duplicates()
        content.frames["areas"] = _areas(own, withheld)
        if len(own.single):
            _add_rates(content, own)
    if published.is_simulated(workspace, manifest):
        content.is_simulated = True
        content.title += " (simulated data)"
    content.add_manifest(manifest)
    return content


def _areas(own: _Published, withheld: pd.DataFrame) -> pd.DataFrame:
    """Those with rates or with a reason for none, and the other counties of the rated ones' states."""
    regions, named = own.year.regions, pd.concat([own.single, withheld.query("level != 'overall'")])
    counties = {*named.loc[named["level"] == "county", "area"], *regions.index}
    gone = explained_absences({int(code) for code in counties if code.isdecimal()})
    for state in set(own.single.loc[own.single["level"] == "county", "area"].str[:-3]):
        counties |= {code for code in counties_of(state) if int(code) not in gone}
    places = [
        *(("state", state) for state in set(named.loc[named["level"] == "state", "area"])),
        *(("region", name) for name in set(regions)),
        *(("county", code) for code in counties),
    ]
    areas = pd.DataFrame(places, columns=["level", "area"], dtype="str")
    is_county = areas["level"] == "county"
    states = areas["area"].mask(is_county, areas["area"].str[:-3]).mask(areas["level"] == "region")
    areas = areas.assign(
        name=list(map(area_name, areas["level"], areas["area"])),
        state_name=states.map(state_name, na_action="ignore"),
        region=areas["area"].map(regions).where(is_county),
        rank=areas["level"].map(_LEVELS),
    )
    return areas.sort_values(["rank", "state_name", "name", "area"], ignore_index=True).drop(columns="rank")


def _add_rates(content: Content, own: _Published) -> None:
    workspace, per = own.workspace, content.frames["indicators"]["per"]
    manifests = published.manifests(workspace, "area", skip_damaged=True)
    earlier = [_Published(workspace, manifest) for manifest in manifests if manifest["year"] < own.number]
    in_trend = earlier_hashes(workspace, own.number)
    spans = [_public(own.single, own.settled, per)]
    if len(own.pooled):
        spans.append(_public(own.pooled, _settled_pool([*earlier, own]), per))
    for year in (year for year in earlier if year.number in in_trend and len(year.single)):
        rows = _public(year.single, year.settled, per).join(
            (~year.year.counts_as(own.year)).rename("differs"), "indicator"
        )
        is_same = year.year.rows_like(own.year)["observed"].notna()
        spans.append(rows.assign(has_break=rows.pop("differs")).merge(is_same.index[is_same].to_frame(index=False)))
    rates = content.frames["rates"] = _in_order(pd.concat(spans), content, ["calendar_year", "years"])

    trends = own.frame(AREA_TRENDS).iloc[: None if own.is_linked else 0]
    # A change would give one year's count from another's.
    hidden = rates[rates["is_withheld"] & (rates["years"] == 1)].groupby(KEY)["calendar_year"].max()
    is_withheld = hidden.reindex(pd.MultiIndex.from_frame(trends[KEY])).to_numpy() >= trends["first_year"]
    figures = trends[["annual_change", "p_value", "trend"]].mask(is_withheld, axis=0)
    content.frames["trends"] = _in_order(trends.assign(**figures, is_withheld=is_withheld), content)
    content.frames["strata"] = _in_order(_strata(own, per), content, ["stratified_by", "position"])
    if not own.has(AREA_COMPARISONS):
        content.warnings.append(f"Run {own.number} again for standardized rates, regions, pooled years and trends.")
    elif not own.is_linked:
        content.warnings.append(
            "Pooled rates and tests of change are left out: an earlier year was published or withdrawn after they "
            f"were made. Run {own.number} again."
        )


def _settled_pool(years: list[_Published]) -> pd.DataFrame:
    """The last year's pooled cells. Each earlier report's are settled as they were in that report."""
    settled = []
    for year in (year for year in years if len(year.single)):
        settled.append(year.settled)
        if len(year.pooled):
            cells = year.cells(year.pooled, f"{year.pooled['first_year'].iloc[0]}-{year.number}")
            settled.append(suppression.settle_pooled(cells, settled, year.limit))
    return settled[-1]


def _public(rows: pd.DataFrame, cells: pd.DataFrame, per: pd.Series) -> pd.DataFrame:
    """Rows of area_comparisons, rounded as they are shown. A withheld one keeps only its labels."""
    rows = rows.assign(is_withheld=cells["is_withheld"].to_numpy()[: len(rows)])
    hidden = rows[rows["is_withheld"] & (rows["level"] == "state")]
    is_state_hidden = (rows["state"] + rows["indicator"]).isin(hidden["area"] + hidden["indicator"])
    is_all_hidden = rows["is_withheld"].groupby(rows["indicator"]).transform("all")
    rows["state_rate"] = rows["state_rate"].mask(is_state_hidden)
    rows["reference_rate"] = rows["reference_rate"].mask(is_all_hidden & rows["model"].str.contains("fitted"))
    rows = _rounded(rows, [*_RATES, "state_rate", "reference_rate"], per).round({"reliability": 2})
    figures = [*_COUNTS, *_RATES, "reliability", "versus_state", "versus_reference", "limits"]
    return rows.assign(**rows[figures].mask(rows["is_withheld"], axis=0))


def _rounded(rows: pd.DataFrame, rates: list[str], per: pd.Series) -> pd.DataFrame:
    """Rates have one decimal, or two below 10."""
    scaled = rows[rates].astype(float).mul(rows["indicator"].map(per), axis=0)
    return rows.assign(**scaled.round(1).mask(scaled < 10, scaled.round(2))).round({"population": 1, "expected": 1})


def _strata(own: _Published, per: pd.Series) -> pd.DataFrame:
    """Less those of an area whose strata are all withheld. Where few cases are expected, the limits are exact."""
    settled, found = [own.settled], []
    for table in (AREA_STRATUM_RATES, AREA_CROSSED_RATES):
        if len(rows := own.frame(table).query("level != 'overall'")):
            cells = own.cells(rows, rows["stratified_by"] + "=" + rows["stratum"])
            settled.append(suppression.settle_strata(cells, settled, own.limit))
            found.append(rows.assign(is_withheld=settled[-1]["is_withheld"].to_numpy()[: len(rows)]))
    rows = pd.concat(found or [own.frame(AREA_STRATUM_RATES).iloc[:0].assign(is_withheld=False)], ignore_index=True)
    rows = rows[~rows.groupby(KEY)["is_withheld"].transform("all").astype(bool)]
    is_exact = (rows["expected"] < FEW_EXPECTED) & rows["oe_ratio"].notna()
    few = rows[is_exact & ~rows["is_withheld"]]
    for side, cases in zip(("lower", "upper"), poisson_limits(few["observed"].to_numpy(float), own.level), strict=True):
        rows.loc[few.index, side] = cases / few["expected"]
    rows["limits"] = is_exact.map({True: "exact", False: "normal"}).where(rows["oe_ratio"].notna())
    rows = _rounded(rows, ["observed_rate"], per).round(dict.fromkeys(_RATIOS, 2))
    figures = rows[[*_COUNTS, "observed_rate", *_RATIOS, "limits"]].mask(rows["is_withheld"], axis=0)
    position = pd.Index(sorted(rows["stratum"].unique(), key=_stratum_order)).get_indexer(rows["stratum"])
    labels = rows.reindex(columns=[*KEY, "stratified_by", "stratum", "is_projected", "is_withheld"])
    return labels.assign(**figures, position=position)


def _stratum_order(stratum: str) -> list[int]:
    labels = [label for own in STRATA.values() for label in own]
    return list(map(labels.index, stratum.split(AND)))


def _in_order(rows: pd.DataFrame, content: Content, then: Sequence[str] = ()) -> pd.DataFrame:
    """By indicator and area. `place` is the area's row in `areas`."""
    areas, rows = content.frames["areas"], rows.reset_index(drop=True)
    place = pd.Index(areas["level"] + areas["area"]).get_indexer(
        rows["level"].astype("str") + rows["area"].astype("str")
    )
    indicator = content.frames["indicators"].index.get_indexer(rows["indicator"])
    further = [pd.factorize(rows[name], sort=True)[0] for name in reversed(then)]
    return rows.assign(place=place).iloc[np.lexsort([*further, place, indicator])].reset_index(drop=True)
