"""Areas against their state and the reference rate, in one year and in pooled years; and their trends."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.area.indicators import INDICATORS
from pipeline.area.rate_tables import AREA_INDICATORS, AREA_MODELS, AREA_SUMS, CALENDAR_YEAR
from pipeline.area.regions import AREA_REGIONS, states_of_areas
from pipeline.area.sums import BY_AGE, KEY
from pipeline.engine.step import Result, StepContext
from pipeline.ingest.values.words import AGE_GROUP_STARTS
from pipeline.notes import Note
from pipeline.population.county_names import county_name, state_name
from pipeline.schema import Column, Table
from pipeline.settings.analysis import MOST_AREA_YEARS
from pipeline.stats.age_adjustment import rate_trend, standardized_rate
from pipeline.stats.standardization import Sums, adjusted_rate, area_rates, benchmark_comparison
from pipeline.warehouse import published
from pipeline.warehouse.files import value_hash
from pipeline.warehouse.published import Manifest, table_key
from pipeline.warehouse.simulated import has_simulated_claims
from pipeline.warehouse.workspace import Workspace
from pipeline.wording import listed

FEW_EXPECTED = 20
"""Below so many expected cases, AHRQ's normal limits are poor."""
FIRST_STANDARD_AGE_OF_ENROLLEES = 65
"""Younger enrollees are disabled, or have kidney failure, and the standard would give them most of the weight."""
US_2000 = np.array([
    18_987, 19_920, 20_057, 11_819, 26_258, 17_722, 19_511, 22_180, 22_479,
    19_806, 17_224, 13_307, 10_654, 9_410, 8_726, 7_415, 4_900, 4_259,
])  # fmt: skip
"""Thousands in each age group of the 2000 US standard population (Klein and Schoenborn, 2001)."""

OWN_CALIBRATION = "-own"
YEARLY_TABLES = (AREA_SUMS, AREA_INDICATORS, AREA_MODELS, AREA_REGIONS)
DEFINITION = ["denominator", "list_version", "rule_version", "caution"]
"""Years that differ in one of these do not count the same thing."""

_AREA = (
    Column("level", "VARCHAR", "county, region or state.", is_label=True),
    Column("area", "VARCHAR", "The county's or state's code, or the region's name.", ("area_sums.area",)),
    Column("name", "VARCHAR", "As Hartford County, CT.", ("area_sums.area",)),
    *AREA_SUMS.pick("indicator"),
)
_FIRST_YEAR = Column("first_year", "SMALLINT", "The first calendar year of the span.", is_label=True)
_LAST_YEAR = replace(CALENDAR_YEAR, description="The last.")
_CRUDE = AREA_SUMS.sources("observed", "population")
_ADJUSTED = (*_CRUDE, *AREA_SUMS.sources("expected", "variance"), "area_models.reference_rate")
_SMOOTHED = (*_ADJUSTED, "area_models.signal_variance")
_AGES = AREA_SUMS.sources(*BY_AGE)
_VERDICTS = "higher, lower or no_different"

AREA_COMPARISONS = Table(
    "area_comparisons",
    "One row per county, region or state, indicator and span: the year, and with [area] pooled_years that many years "
    "together. Rates are proportions.",
    key=(*KEY, "years"),
    columns=(
        *_AREA,
        Column("years", "TINYINT", "How many calendar years the span has.", is_label=True),
        _FIRST_YEAR,
        _LAST_YEAR,
        Column("observed", "BIGINT", "Discharges in the numerator.", ("area_sums.observed",)),
        Column("population", "DOUBLE", "Those at risk, added over the years.", ("area_sums.population",)),
        Column("expected", "DOUBLE", "Cases that the risk model expects; NULL without a model.", _ADJUSTED),
        Column("observed_rate", "DOUBLE", "Observed over population.", _CRUDE),
        Column("expected_rate", "DOUBLE", "Expected over population.", _ADJUSTED),
        Column("adjusted_rate", "DOUBLE", "The reference rate times observed over expected.", _ADJUSTED),
        Column("lower", "DOUBLE", "Its lower limit, by AHRQ's formula.", _ADJUSTED),
        Column("upper", "DOUBLE", "Its upper limit, by AHRQ's formula.", _ADJUSTED),
        Column("exact_lower", "DOUBLE", "Its exact Poisson limit; without a model, the observed rate's.", _ADJUSTED),
        Column("exact_upper", "DOUBLE", "The upper one.", _ADJUSTED),
        Column("reliability", "DOUBLE", "As in area_rates; NULL for regions and pooled years.", _SMOOTHED),
        Column("smoothed_rate", "DOUBLE", "As in area_rates; NULL for regions and pooled years.", _SMOOTHED),
        Column("state", "VARCHAR", "Its state's code; NULL for a region in several.", ("area_sums.area",)),
        Column("state_rate", "DOUBLE", "That state's adjusted rate; without a model, its observed rate.", _ADJUSTED),
        Column("versus_state", "VARCHAR", f"{_VERDICTS}; NULL for a state, or without a state's rate.", _ADJUSTED),
        Column("limits", "VARCHAR", "normal or exact: the pair that decided versus_state.", _ADJUSTED),
        Column("reference_rate", "DOUBLE", "AHRQ's; for a fitted model, that of all rated counties.", _ADJUSTED),
        Column("versus_reference", "VARCHAR", f"{_VERDICTS}; NULL without a model.", _ADJUSTED),
        Column(
            "standardized_rate",
            "DOUBLE",
            "For the 2000 US population of the indicator's ages, or for enrollees of those from 65. NULL if one of "
            "those age groups has nobody, or discharges are at risk.",
            _AGES,
        ),
        Column("standardized_lower", "DOUBLE", "Its lower limit, by Fay and Feuer's method.", _AGES),
        Column("standardized_upper", "DOUBLE", "Its upper limit.", _AGES),
        Column(
            "model",
            "VARCHAR",
            f"The risk models of the span, as in area_models. AHRQ's end in {OWN_CALIBRATION} if scaled to your cases.",
            ("area_models.model",),
        ),
        Column("list_version", "VARCHAR", "The releases of its code lists.", ("area_indicators.list_version",)),
        Column("is_projected", "BOOLEAN", "Some of the population is projected.", ("area_sums.is_projected",)),
        Column(
            "has_break",
            "BOOLEAN",
            "The pooled years differ in release, risk model, calibration or caution.",
            ("area_models.model", *AREA_INDICATORS.sources(*DEFINITION[1:])),
        ),
    ),
    example="SELECT name, indicator, years FROM area_comparisons WHERE versus_state = 'higher'",
)

AREA_TRENDS = Table(
    "area_trends",
    f"One row per county, region or state and indicator with rates in the year and in some of the "
    f"{MOST_AREA_YEARS - 1} before it, and a case: the change of its rate, at equal ages. It starts after any change "
    "of release.",
    key=tuple(KEY),
    columns=(
        *_AREA,
        _FIRST_YEAR,
        _LAST_YEAR,
        Column("annual_change", "DOUBLE", "0.05 is 5% a year. NULL if all cases are in the first or last year.", _AGES),
        Column("p_value", "DOUBLE", "Of the two-sided score test of no change.", _AGES),
        Column("trend", "VARCHAR", "rising, falling or no_clear_change.", _AGES),
    ),
    example="SELECT name, indicator, annual_change FROM area_trends WHERE trend = 'rising'",
)


class Earlier(Result):
    earlier_years: dict[int, str]
    """A hash of each earlier year's tables that pooled rates and trends were made from."""


@dataclass(frozen=True)
class Year:
    year: int
    sums: pd.DataFrame
    """By `KEY`."""
    indicators: pd.DataFrame
    """The rated ones, with their models."""
    regions: pd.Series

    @classmethod
    def of(cls, year: int, tables: Mapping[str, pd.DataFrame], calibration: str) -> "Year":
        """`tables` has `YEARLY_TABLES`."""
        listing, models = (tables[table.name].set_index("indicator") for table in (AREA_INDICATORS, AREA_MODELS))
        if calibration == "own":
            models["model"] = models["model"].where(
                models["model"].isin(["fitted", "none"]), models["model"] + OWN_CALIBRATION
            )
        regions = tables[AREA_REGIONS.name].set_index("county_fips")["region"]
        return cls(year, tables[AREA_SUMS.name].set_index(KEY), models.join(listing), regions)

    def rows_like(self, later: "Year") -> pd.DataFrame:
        """Its sums for each of that year's rows; NaN unless the area and those at risk are the same."""
        own, theirs = (year.regions.reset_index().groupby("region")["county_fips"].agg(tuple) for year in (self, later))
        redrawn = [name for name, counties in own.items() if theirs.get(name) != counties]
        kinds = later.indicators["denominator"]
        unlike = kinds.index[kinds != self.indicators["denominator"].reindex(kinds.index)]
        index = self.sums.index
        is_unlike = index.isin(unlike, "indicator") | (index.isin(["region"], "level") & index.isin(redrawn, "area"))
        return self.sums[~is_unlike].reindex(later.sums.index)

    def counts_as(self, later: "Year") -> pd.Series:
        """By that year's indicators: whether this year defines it in the same way."""
        own, theirs = (year.indicators.reindex(later.indicators.index, columns=DEFINITION) for year in (self, later))
        return own.astype("str").fillna("").eq(theirs.astype("str").fillna("")).all(axis=1)


def comparisons(span: Sequence[Year], level: float) -> pd.DataFrame:
    """The rows of area_comparisons for these years together, of the areas that have rates in each."""
    last = span[-1]
    years = [year.rows_like(last) for year in span]
    is_whole = np.all([rows["observed"].notna() for rows in years], axis=0)
    years = [rows[is_whole] for rows in years]
    rows = years[-1].index.to_frame(index=False)
    rows = rows.join(_span_labels(span), on="indicator")
    sums = Sums(*(np.sum([own[name].to_numpy(float) for own in years], axis=0) for name in Sums._fields))
    reference = rows["reference_rate"].to_numpy(float)
    signal = rows["indicator"].map(last.indicators["signal_variance"]).to_numpy(float)
    is_smoothed = (rows["level"] != "region") & (len(span) == 1)
    rows = rows.assign(**area_rates(sums, reference, np.where(is_smoothed, signal, np.nan), level))

    # Without a model, everyone has the same risk.
    has_model = np.isfinite(reference)
    expected, scale = np.where(has_model, rows["expected"], sums.population), np.where(has_model, reference, 1)
    exact = adjusted_rate(sums.observed, expected, 0, sums.population, scale, level=level, limits="poisson")
    rows = rows.assign(exact_lower=exact.lower, exact_upper=exact.upper, state=states_of_areas(rows, last.regions))
    rates = rows["adjusted_rate"].where(has_model, rows["observed_rate"]).set_axis(years[-1].index)
    states = pd.MultiIndex.from_arrays([["state"] * len(rows), rows["state"], rows["indicator"]])
    rows["state_rate"] = rates.reindex(states).to_numpy()
    rows = rows.assign(**_verdicts(rows))

    cases, people = (np.sum([_by_age(own, name) for own in years], axis=0) for name in BY_AGE)
    standard = _standards(last.indicators).loc[rows["indicator"]].to_numpy(float)
    direct = standardized_rate(cases, people, standard, level)
    rows = rows.assign(
        standardized_rate=direct.rate,
        standardized_lower=direct.lower,
        standardized_upper=direct.upper,
        is_projected=np.any([own["is_projected"].to_numpy(bool) for own in years], axis=0),
        years=len(span),
        first_year=span[0].year,
    )
    return _named(rows, last.year)[AREA_COMPARISONS.names]


def _span_labels(span: Sequence[Year]) -> pd.DataFrame:
    """By indicator. Reference rates are averaged by the years' people, which for fitted ones is the pooled rate."""
    codes = span[-1].indicators.index
    years = [year.indicators.reindex(codes) for year in span]
    totals = (year.sums[year.sums.index.isin(["overall"], "level")].droplevel(["level", "area"]) for year in span)
    sizes = np.array([total["population"].reindex(codes) for total in totals], float)
    rates = np.array([year["reference_rate"] for year in years], float)
    with np.errstate(invalid="ignore"):
        average = np.where((rates == rates[-1]).all(axis=0), rates[-1], (rates * sizes).sum(axis=0) / sizes.sum(axis=0))
    labels = {
        name: [", ".join(dict.fromkeys(map(str, own))) for own in zip(*(year[name] for year in years), strict=True)]
        for name in ("model", "list_version")
    }
    is_alike = [
        year.counts_as(span[-1]) & (own["model"] == years[-1]["model"]) for year, own in zip(span, years, strict=True)
    ]
    return pd.DataFrame({**labels, "reference_rate": average, "has_break": ~np.all(is_alike, axis=0)}, codes)


def _verdicts(rows: pd.DataFrame) -> dict[str, pd.Series]:
    """AHRQ's limits decide, or the exact ones where few cases are expected.

    AHRQ's take their width from the reference population's risks, and so are too narrow in a state above those. At
    twice the reference rate they would call 8% of counties higher that are all alike. There the exact ones must agree.
    """

    def against(benchmark: pd.Series, prefix: str) -> pd.Series:
        found = benchmark_comparison(rows[f"{prefix}lower"], rows[f"{prefix}upper"], benchmark)
        return pd.Series(found, rows.index, dtype="str").where(benchmark.notna() & rows[f"{prefix}lower"].notna())

    state, reference = rows["state_rate"].where(rows["level"] != "state"), rows["reference_rate"]
    normal, exact, is_many = against(state, ""), against(state, "exact_"), rows["expected"] >= FEW_EXPECTED
    is_above = (state > reference) & ~np.isclose(state, reference, atol=0)
    is_normal = is_many & ~(is_above & (exact == "no_different") & (normal != exact))
    return {
        "versus_state": normal.where(is_normal, exact),
        "limits": is_normal.map({True: "normal", False: "exact"}),
        "versus_reference": against(reference, "").where(is_many, against(reference, "exact_")),
    }


def _standards(indicators: pd.DataFrame) -> pd.DataFrame:
    """Each one's standard population by age group."""
    ages = {"census_population": True, "discharges": False}
    is_old = np.array(AGE_GROUP_STARTS) >= FIRST_STANDARD_AGE_OF_ENROLLEES
    kinds = indicators["denominator"].items()
    standards = [US_2000 * INDICATORS[code].shares()[-1] * ages.get(kind, is_old) for code, kind in kinds]
    return pd.DataFrame(standards, indicators.index, range(len(US_2000)))


def _by_age(rows: pd.DataFrame, name: str) -> np.ndarray:
    """Zeros in the rows that are absent."""
    counts, is_present = np.zeros((len(rows), len(US_2000))), rows[name].notna().to_numpy()
    counts[is_present] = np.array(rows.loc[is_present, name].tolist()).reshape(-1, len(US_2000))
    return counts


def area_name(level: str, area: str) -> str:
    return county_name(area) if level == "county" else state_name(area) if level == "state" else area


def _named(rows: pd.DataFrame, year: int) -> pd.DataFrame:
    rows = rows[rows["level"] != "overall"]
    areas = rows[["level", "area"]].drop_duplicates()
    names = pd.Series(list(map(area_name, areas["level"], areas["area"])), areas.index, dtype="str")
    return rows.merge(areas.assign(name=names)).assign(calendar_year=year)


def trends(years: Sequence[Year], level: float) -> pd.DataFrame:
    """The rows of area_trends for the last of `years`."""
    last = years[-1]
    rows, is_unbroken = last.sums.index.to_frame(index=False), pd.Series(True, last.indicators.index)
    counts = np.zeros((2, len(rows), len(years), len(US_2000)))
    for at, year in reversed(list(enumerate(years))):
        is_unbroken &= year.counts_as(last) | ~is_unbroken.index.isin(year.indicators.index)
        own, is_used = year.rows_like(last), rows["indicator"].map(is_unbroken).to_numpy(bool)
        counts[:, :, at] = np.array([_by_age(own, name) for name in BY_AGE]) * is_used[:, None]
    numbers, is_rated = np.array([year.year for year in years]), counts[1].any(axis=2)
    trend = rate_trend(counts[0], counts[1], numbers)
    is_clear = trend.p_value < 1 - level
    rows = rows.assign(
        first_year=numbers[is_rated.argmax(axis=1)],
        annual_change=trend.annual_change,
        p_value=trend.p_value,
        trend=np.select([~is_clear, trend.z > 0], ["no_clear_change", "rising"], "falling"),
    )
    return _named(rows[is_rated[:, -1] & np.isfinite(trend.p_value)], last.year)[AREA_TRENDS.names]


def earlier_manifests(workspace: Workspace, year: int) -> Iterator[Manifest]:
    """Of the published years that pooled rates and trends can reach, oldest first."""
    for other in range(year - MOST_AREA_YEARS + 1, year):
        manifest = published.intact_manifest(workspace, "area", other)
        if manifest and published.is_simulated(workspace, manifest) == has_simulated_claims(workspace.root):
            yield manifest


def earlier_hashes(workspace: Workspace, year: int) -> dict[int, str]:
    """A year that an earlier release published has no sums."""
    return {
        manifest["year"]: value_hash([manifest["outputs"][table_key(t.name, manifest["year"])] for t in YEARLY_TABLES])
        for manifest in earlier_manifests(workspace, year)
        if table_key(AREA_SUMS.name, manifest["year"]) in manifest["outputs"]
    }


@published.retried
def published_year(workspace: Workspace, year: int) -> Year:
    with published.one_publication(workspace, year):
        tables = {table.name: published.frame(workspace, table.name, year) for table in YEARLY_TABLES}
        return Year.of(year, tables, calibration_of(published.manifest(workspace, "area", year) or {}))


def calibration_of(manifest: Manifest) -> str:
    return str(manifest["settings"].get("area", {}).get("calibration", "reference"))


def compare_areas(context: StepContext) -> None:
    level, count = context.settings.intervals.level, context.settings.area.pooled_years
    tables = {table.name: context.frame(table) for table in YEARLY_TABLES}
    own = Year.of(context.year, tables, context.settings.area.calibration)
    hashes = earlier_hashes(context.workspace, context.year)
    context.give(Earlier(earlier_years=hashes))
    if own.sums.empty:
        context.write_empty(AREA_COMPARISONS)
        context.write_empty(AREA_TRENDS)
        return
    years = [*(published_year(context.workspace, year) for year in hashes), own]
    found, first = [comparisons([own], level)], context.year - count + 1
    if lacking := [str(year) for year in range(first, context.year) if year not in hashes]:
        template = "There are no pooled rates of {}-{}, which need the area rates of {}. Run those, then this year."
        context.notes.append(Note(template, str(first), str(context.year), listed(lacking)))
    elif count > 1:
        found.append(comparisons(years[-count:], level))
    for year in years[:-1]:
        if len(own.regions) and not year.regions.equals(own.regions):
            template = "{} was run with other regions, so those that differ lack it in pooled rates and trends. {}"
            context.notes.append(Note(template, str(year.year), "Run it again, then this year."))
    context.write_frame(AREA_COMPARISONS, pd.concat(found))
    context.write_frame(AREA_TRENDS, trends(years, level))
