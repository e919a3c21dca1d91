"""The tables of `rsmr.toml` that say how rates are estimated and reported."""

from typing import Annotated, Literal

from pydantic import Field

from pipeline.settings.section import Section

Method = Literal["rspl", "laplace", "quadrature"]

Limits = Literal["normal", "poisson", "byar"]
Rate = Annotated[float, Field(gt=0, lt=1)]

AgeSplit = Literal["county", "state", "state_18_24"]
AgeByRace = Literal["census", "uniform"]

MOST_AREA_YEARS = 5
"""Pooled area rates and their trends reach so far."""

Basis = Literal["joint", "rsmr", "observed_expected"]


class ModelSettings(Section):
    """The division models."""

    method: Method = "rspl"
    """How the hierarchical model is fitted: rspl (as CMS does), laplace or quadrature."""
    events_per_term: int = Field(default=10, ge=0, le=1000)
    """A division with fewer deaths for each term gets penalized terms, or no model. 0 fits every term, as CMS does."""


class IntervalSettings(Section):
    """Intervals of the RSMR."""

    level: float = Field(default=0.95, ge=0.001, le=0.999999999)
    """Coverage of every interval."""
    method: Literal["joint", "delta", "bootstrap"] = "joint"
    """The limits and category in hospital_rsmr: joint (the joint model's), delta (the source's method, which
    covers too rarely when a hospital's divisions go together) or bootstrap."""
    bootstrap_rounds: int = Field(default=5000, ge=20, le=1_000_000)
    """Rounds of the bootstrap, when that is the method. The default is CMS's usual number."""
    draws: int = Field(default=500, ge=20, le=100_000)
    """Draws kept from each of the sampler's four chains; half as many for the delta interval of ten or more
    divisions. Raise it if a run reports poor mixing."""


class OutcomeSettings(Section):
    """Observed-over-expected measures."""

    limits: Limits = "normal"
    """Limits of the adjusted rate: normal (OSHPD's 1996 report and AHRQ), poisson (exact, as California
    publishes today) or byar (as New York does)."""
    significance: float = Field(default=0.025, gt=0, lt=0.5)
    """A hospital is better or worse when its one-sided exact p-value is below this."""
    reference_rate: Rate | None = None
    """The rate that scales observed over expected, as a proportion. Unset: the overall observed rate."""
    benchmark: Rate | None = None
    """The rate that each hospital's limits are tested against, as a proportion. Unset: the reference rate."""
    division_reference_rates: dict[str, Rate] = {}
    """Reference rates by division, as { surgical_general = 0.05 }. Otherwise the division's observed rate."""
    division_benchmarks: dict[str, Rate] = {}
    """Benchmarks by division, written the same way. Otherwise the division's reference rate."""


class MonitorSettings(Section):
    """Watching hospitals between annual results. The table's presence switches it on."""

    months: tuple[Literal[3, 12], ...] = Field(default=(3, 12), min_length=1)
    """The lengths of the windows: 3 for quarters, 12 for rolling years."""
    odds_ratio: float = Field(default=2, ge=1.1, le=10)
    """The change in the odds that the CUSUM charts are quickest to find."""
    false_alarm_rate: float = Field(default=0.01, ge=1e-6, le=0.5)
    """Each hospital's chance of a false worsening alarm in 12 months, as a proportion. It sets the charts' limits."""
    measures: tuple[str, ...] = ()
    """The measures to monitor, among those that are on. Empty: all of them."""


class PopulationSettings(Section):
    """AHRQ's population file."""

    age_split: AgeSplit = "county"
    """How ages 15-24 are cut at 18: county (its own count where a county age-sex file gives one, otherwise
    as state), state (the state's share of 18-19 in 15-19, as AHRQ's version 4.5) or state_18_24 (the
    state's share of 18-24 in 15-24, as version 4.3)."""
    age_by_race: AgeByRace = "census"
    """census keeps each race's own ages; uniform gives every race the county's ages, as version 4.4."""
    estimates_through: int | None = Field(default=None, ge=1990, le=2100)
    """Estimates for later years are ignored, and those years projected. Unset: all are used."""
    fit_from: int = Field(default=2000, ge=1990, le=2100)
    """The first year of estimates that projections are fitted to."""


class AreaSettings(Section):
    """Area indicators."""

    risk_model: Literal["auto", "published", "poverty", "fitted"] = "auto"
    """Where expected rates come from: published (AHRQ's age and sex coefficients in raw/ahrq), poverty
    (AHRQ's with the county's poverty decile), fitted (age and sex, fitted to your own data) or auto
    (published where raw/ahrq has them and the people at risk are all residents, otherwise fitted)."""
    calibration: Literal["reference", "own"] = "reference"
    """Scales AHRQ's probabilities by the observed/expected ratio of its reference data, or of your own."""
    include_hmo: bool | None = None
    """For Medicare claims: whether months in Medicare Advantage count, among both discharges and enrolment.
    Unset: they count if the claims hold those months' stays."""
    states: list[Annotated[str, Field(pattern=r"^\d\d$")]] = []
    """Rate only the residents of these states, as two-digit FIPS codes: ["09", "25"]. Empty: all. Counties
    that the files give by name, or as three digits, are of these states."""
    regions: str = ""
    """A file in the data folder with the columns county_fips and region. Each region gets rates of its own."""
    pooled_years: int = Field(default=1, ge=1, le=MOST_AREA_YEARS)
    """Also gives the rates of so many calendar years together, for small counties."""
    cross_counties: bool = False
    """States have rates by race and age, race and sex, and age and sex. This gives them to each county too."""


class ReportSettings(Section):
    """What is published about a hospital."""

    rating: Basis = "joint"
    """The basis of each hospital's one rating, in hospital_ratings and every view: joint (the joint model), rsmr
    (the source's formula, as in hospital_rsmr) or observed_expected (the exact test)."""
    min_cases: int = Field(default=25, ge=0, le=10**9)
    """A hospital with fewer scored index stays is rated too_few_cases."""
    suppress_up_to: int = Field(default=10, ge=0, le=10_000)
    """The report and its exports withhold counts of patients from 1 to this, and whatever would give them
    away. CMS's data use agreements ask for 10. With 0 they show everything, and go to unsuppressed/."""
    suppression: Literal["strict", "counts"] = "strict"
    """strict also withholds each rate or ratio whose deaths are withheld. counts withholds only
    the small counts and their complements, for readers who may see every rate."""
    title: str = Field(default="", max_length=200)
    """The report's heading. Empty: the measure and year, or the file's name in rsmr profile."""
    comparator: str = Field(default="", max_length=40)
    """The word for all hospitals together, such as "statewide". Empty: national, or overall in rsmr profile."""
