"""Choosing an indicator's risk model: AHRQ's published one, or age and sex fitted to the user's counties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.area.indicators import Indicator
from pipeline.area.library import UNVERSIONED, Library, is_icd_10_only, release_order
from pipeline.errors import InputError
from pipeline.population.counties import RENAMED, fips
from pipeline.settings.area import AreaSettings
from pipeline.stats.areas import cell_risks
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
