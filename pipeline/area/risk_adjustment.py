"""An indicator's risk model, AHRQ's or one fitted to the user's counties, and its rates by area and stratum."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np
import pandas as pd

from pipeline.area.indicators import AND, BY, CROSSED, STRATA, Indicator
from pipeline.area.library import UNVERSIONED, Library, is_icd_10_only, release_order
from pipeline.errors import InputError
from pipeline.population.counties import RENAMED, fips
from pipeline.settings.analysis import AreaSettings
from pipeline.stats.standardization import Sums, area_rates, cell_risks, signal_variance
from pipeline.wording import listed

_MAX_RISK = 0.99
# These give 1.7 to 5.8 times their own reference rates, which are a fifth to a quarter of AHRQ's benchmarks.
_INCONSISTENT = {("v5.0", f"PDI{number}") for number in (14, 15, 16, 18, 90, 91, 92)}


@dataclass(frozen=True)
class RiskModel:
    name: str
    risks: np.ndarray
    """By county (or one for all), sex and age group."""
    reference_rate: float = np.nan
    signal_variance: float | None = np.nan
    """None where it is still to be estimated from the counties' rates."""
    note: str | None = None


@dataclass(frozen=True)
class Models:
    library: Library
    settings: AreaSettings
    icd_version: int
    counties: Sequence[str]
    is_medicare: bool

    def choose(self, indicator: Indicator, release: str, cases: np.ndarray, at_risk: np.ndarray) -> RiskModel:
        """`release` is that of the code lists. The counts are by county, sex and age group."""
        no_risks = np.full((1, *cases.shape[1:]), np.nan)
        if indicator.module == "PSI":
            return RiskModel("none", no_risks, note="AHRQ does not adjust this indicator.")
        published: RiskModel | str | None = None
        if self.settings.risk_model == "auto" and self.is_medicare:
            published = "AHRQ's models describe all residents, not enrollees."
        elif self.settings.risk_model != "fitted":
            published = self._published(indicator, release, cases, at_risk)
        if isinstance(published, RiskModel):
            return published
        if self.settings.risk_model in ("published", "poverty"):
            return RiskModel("none", no_risks, note=published)
        # AHRQ's model has a term for every age group and sex, so its fit is each one's own rate.
        totals = at_risk.sum(axis=0, keepdims=True)
        risks = cases.sum(axis=0, keepdims=True) / np.where(totals > 0, totals, 1)
        return RiskModel("fitted", risks, cases.sum() / (at_risk.sum() or np.nan), None, published)

    def _published(self, indicator: Indicator, release: str, cases: np.ndarray, at_risk: np.ndarray) -> RiskModel | str:
        uses_poverty = self.settings.risk_model == "poverty"
        release = self._newest_release() if release == UNVERSIONED else release
        name = f"{release}-ses" if uses_poverty else release
        model = self.library.models.get((name, indicator.id))
        if not model or "intercept" not in model.coefficients or model.rate is None or model.signal_variance is None:
            return f"raw/ahrq lacks the coefficients or the reference rate of release {name}."
        if (name, indicator.id) in _INCONSISTENT:
            return "The parameters of release v5.0 disagree with AHRQ's own benchmarks."
        if uses_poverty and not self.library.deciles.get(release):
            return f"raw/ahrq lacks the poverty deciles of release {release}."
        risks = cell_risks(model.coefficients, self._deciles(release) if uses_poverty else None)
        ratio = model.oe_ratio or 1.0
        if self.settings.calibration == "own":
            expected = (risks * at_risk).sum(axis=(1, 2))
            ratio = cases[np.isfinite(expected)].sum() / (np.nansum(expected) or np.nan)
        unknown = [self.counties[at] for at in np.flatnonzero(np.isnan(risks[:, 0, 0])).tolist()]
        note = f"Without a poverty decile, {listed(unknown)} are not adjusted or in the totals." if unknown else None
        return RiskModel(name, np.minimum(risks * ratio, _MAX_RISK), model.rate, model.signal_variance, note)

    def _newest_release(self) -> str:
        releases = {release.removesuffix("-ses") for release, _ in self.library.models}
        fitting = [name for name in releases if is_icd_10_only(name) == (self.icd_version == 10)]
        return UNVERSIONED if UNVERSIONED in releases else max(fitting, key=release_order, default=UNVERSIONED)

    def _deciles(self, release: str) -> np.ndarray:
        if dispute := self.library.disputed_deciles.get(release):
            raise InputError(f"{dispute} Keep one list of deciles for each release.")
        deciles = self.library.deciles[release]
        known = {fips(new): deciles.get(fips(old), 0) for old, new in RENAMED.items()} | deciles
        return np.array([known.get(county, 0) for county in self.counties], np.intp)


def cell_sums(cases: np.ndarray, at_risk: np.ndarray, risks: np.ndarray) -> np.ndarray:
    """The fields of `Sums`, along a new first axis."""
    return np.stack([cases, at_risk, at_risk * risks, at_risk * risks * (1 - risks)])


def tabulate(
    counties: np.ndarray, cases: np.ndarray, at_risk: np.ndarray, model: RiskModel, level: float, cross_counties: bool
) -> tuple[pd.DataFrame, pd.DataFrame, RiskModel]:
    """The rates of whole areas, those of strata and of crossed strata, and the model with its signal variance.

    The counts are by county, sex, age group and race, and the counties are in order.
    """
    cells = cell_sums(cases, at_risk, model.risks[..., None])
    areas, sums = by_area(counties, cells.sum(axis=(2, 3, 4)))
    signal = model.signal_variance
    if signal is None:
        own = area_rates(Sums(*sums[:, : len(counties)]), model.reference_rate, np.nan, level)
        signal = signal_variance(own["adjusted_rate"], own["std_error"])
    whole = pd.DataFrame(areas | area_rates(Sums(*sums), model.reference_rate, signal, level))
    return whole, _strata(counties, cells, level, cross_counties), replace(model, signal_variance=signal)


def counted_in_totals(sums: np.ndarray) -> np.ndarray:
    """Zeros for a county that the model has no risk for. The axes begin with the fields of `Sums`, and the county."""
    has_risk = np.isfinite(sums[Sums._fields.index("expected")])
    return np.where(has_risk | ~has_risk.any(), sums, 0)


def by_area(counties: np.ndarray, sums: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Adds the states and the total to sums by county."""
    counted = counted_in_totals(sums)
    states, starts = np.unique([county[:-3] for county in counties], return_index=True)
    levels = ["county"] * len(counties) + ["state"] * len(states) + ["overall"]
    areas = {"level": np.array(levels), "area": np.array([*counties, *states, "all"])}
    return areas, np.hstack([sums, np.add.reduceat(counted, starts, axis=1), counted.sum(axis=1, keepdims=True)])


@cache
def _memberships() -> pd.DataFrame:
    """Whether each cell is in each stratum, whose columns are `stratified_by` and `stratum`."""
    cells = pd.DataFrame(product(*STRATA.values()), columns=list(STRATA))
    labels = {by: cells[by.split(BY)].agg(AND.join, axis=1) for by in (*STRATA, *CROSSED)}
    return pd.concat({by: pd.get_dummies(own, dtype=float) for by, own in labels.items()}, axis=1)


def _strata(counties: np.ndarray, cells: np.ndarray, level: float, cross_counties: bool) -> pd.DataFrame:
    strata = _memberships()
    areas, sums = by_area(counties, cells.reshape(*cells.shape[:2], -1) @ strata.to_numpy())
    by, labels = (strata.columns.get_level_values(at) for at in range(2))
    is_left_out = np.outer(areas["level"] == "county", by.isin(CROSSED)) & (not cross_counties)
    area, stratum = np.nonzero((Sums(*sums).population > 0) & ~is_left_out)
    rates = area_rates(Sums(*sums[:, area, stratum]), 1, np.nan, level)
    ratio, margin = rates["unclipped_rate"], rates["margin"]
    rates |= {"oe_ratio": ratio, "lower": np.maximum(ratio - margin, 0), "upper": ratio + margin}
    places = {name: pd.Index(values)[area] for name, values in areas.items()}
    return pd.DataFrame(places | rates | {"stratified_by": by[stratum], "stratum": labels[stratum]})
