"""The stays that are judged, the kinds of gap in them, and how far each could move observed and expected deaths."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, logit, pdtr

from pipeline.stats import variables
from pipeline.stats.models.design import build_design
from pipeline.stats.models.fitting import fit_patients
from pipeline.stats.models.saved import log_odds_of
from pipeline.stats.support.shares import Comparison, Norm, Shares, deviate

LogOdds = Callable[[pd.DataFrame], np.ndarray]

_SAMPLE = 200_000
# A term without a finite estimate must not pass for the whole of a patient's risk.
_LARGEST_EFFECT = 3.0

_FEW_FAULTS, _SAME_ODDS = Norm(float(logit(0.01)), 0.01), Norm(0.0, 0.01)
# Stays that are put back may have this many times the risk of the hospital's others, or as much less.
_RISK_FACTOR = 1.5
# Conditions cluster in patients, so their count varies about twice as much as a binomial one.
_CLUSTER = 2
_CASE_MIX_CONDITIONS = 1.0
# Rounding heaps values, at some hospitals more than at others.
_HEAPING = 0.3
LEAST_ROWS = 10
CAPPED = (
    "Its deaths are so far above those expected that its standardized rate would be 100% or more, which no rate can "
    "be. Check its outcomes, and whether the risk factors describe its patients."
)

Found = Mapping[str, Comparison]


@dataclass(frozen=True)
class Stays:
    """Every array that is by hospital follows `hospitals`."""

    hospitals: pd.Index
    codes: np.ndarray
    """Each stay's place in `hospitals`."""
    died: np.ndarray
    covariates: Callable[[np.ndarray], pd.DataFrame]
    """Those of the stays at some positions. Only a few are ever needed."""
    rate: float
    model: LogOdds | None
    """A saved one."""
    division: str | None
    """The covariate that names it."""

    @classmethod
    def of(
        cls,
        hospital: pd.Series,
        died: pd.Series,
        covariates: Callable[[np.ndarray], pd.DataFrame],
        *,
        division: str | None = None,
        without_stays: Iterable[str] = (),
        saved: tuple[float, LogOdds] | None = None,
    ) -> "Stays":
        """`saved` is the overall rate and the predictions of a saved model."""
        codes, names = variables.factorize(hospital)
        hospitals = pd.Index([*names, *sorted(set(without_stays) - set(names))], dtype="str", name="hospital_id")
        is_dead = died.to_numpy(dtype=bool)
        rate, model = saved or (np.count_nonzero(is_dead) / max(len(is_dead), 1), None)
        return cls(hospitals, codes, is_dead, covariates, rate, model, division)

    def sums(self, values: np.ndarray | float) -> np.ndarray:
        return _sums(self.codes, values, len(self.hospitals))

    def aligned(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return {name: column.to_numpy(float) for name, column in table.reindex(self.hospitals, fill_value=0).items()}


class Risks:
    """Those of the suspects' stays and of a sample of the others, by a saved model or one fitted to that sample."""

    def __init__(self, stays: Stays, is_suspect: np.ndarray) -> None:
        is_own = is_suspect[stays.codes]
        others = np.flatnonzero(~is_own)
        self.rows = np.union1d(np.flatnonzero(is_own), others[:: len(others) // _SAMPLE + 1])
        self.is_peer = ~is_own[self.rows]
        self._stays, self._died = stays, stays.died[self.rows]
        self._frame = stays.covariates(self.rows).reset_index(drop=True)
        self._model = stays.model or self._fitted()
        self._log_odds = self._model(self._frame)
        self._risk = expit(self._log_odds)
        self.observed, self.expected = self.sums(self._died), self.sums(self._risk)
        self.variance = self.sums(self._risk * (1 - self._risk))

    def sums(self, values: np.ndarray | float) -> np.ndarray:
        return _sums(self._stays.codes[self.rows], values, len(self._stays.hospitals))

    @cached_property
    def of_deaths(self) -> np.ndarray:
        return self._mean_risk(self._died)

    @cached_property
    def of_survivors(self) -> np.ndarray:
        return self._mean_risk(~self._died)

    def contribution(self, terms: Sequence[str]) -> np.ndarray:
        """What these terms add to each stay's log odds, beyond the median."""
        effect = self._log_odds - self._model(self._frame.assign(**{name: self._frame[name][0] for name in terms}))
        return np.asarray((effect - np.median(effect)).clip(-_LARGEST_EFFECT, _LARGEST_EFFECT))

    def _mean_risk(self, rows: np.ndarray) -> np.ndarray:
        overall = self._risk[rows].mean() if rows.any() else self._stays.rate
        return np.asarray((self.sums(self._risk * rows) + overall) / (self.sums(rows) + 1))

    def _fitted(self) -> LogOdds:
        """One model for all divisions, which a few deaths can support. It needs at least a third of them."""
        rows = self.is_peer | (3 * np.count_nonzero(self._died[self.is_peer]) < np.count_nonzero(self._died))
        if self._stays.division:  # Only its own stays say anything of a division that the others lack.
            divisions = self._frame[self._stays.division]
            rows |= ~divisions.isin(divisions[rows].unique()).to_numpy()
        names = list(self._frame)
        outcome, hospital = (max(names, key=len, default="") + suffix for suffix in ("_outcome", "_hospital"))
        frame = self._frame[rows].assign(**{outcome: self._died[rows], hospital: ""})
        model = fit_patients(build_design(frame, outcome=outcome, hospital=hospital, covariates=names))
        if model.patient is None:
            return lambda stays: np.full(len(stays), logit(np.clip(self._stays.rate, 1e-9, 1 - 1e-9)))
        coefficients = model.estimates(model.patient)[1]
        return lambda stays: log_odds_of(stays, model.design.estimated, coefficients)


def _sums(codes: np.ndarray, values: np.ndarray | float, size: int) -> np.ndarray:
    return np.bincount(codes, np.broadcast_to(values, codes.shape), size).astype(float)


class Reach(NamedTuple):
    """What each hospital's counts could gain, in the best and the worst case for its rating."""

    best_observed: np.ndarray | float = 0.0
    best_expected: np.ndarray | float = 0.0
    worst_observed: np.ndarray | float = 0.0
    worst_expected: np.ndarray | float = 0.0
    volume: np.ndarray | float = 0.0


@dataclass(frozen=True)
class Gap(ABC):
    check: str
    """Its name in findings and in [input] accept."""
    name: str
    caution: str
    """Cause and remedy, without a count. A `{}` takes the names of a hospital's gaps that share the sentence."""

    @property
    def key(self) -> str:
        """Under which a saved model keeps its norms."""
        return f"{self.check}/{self.name}"

    def shares(self, stays: Stays) -> dict[str, Shares]:
        """What to compare between hospitals. The gap counts where any of them is unusual."""
        return {}

    def is_evident(self, stays: Stays) -> np.ndarray:
        """Where it counts without that comparison."""
        return np.zeros(len(stays.hospitals), bool)

    @abstractmethod
    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """Only the figures of the hospitals where the gap counts are read."""


@dataclass(frozen=True)
class LostStays(Gap):
    """Records that were rejected or excluded."""

    lost: pd.DataFrame
    """By hospital: how many `died`, `survived` or have an `unknown` outcome."""
    records: pd.DataFrame
    """The same of all its records, lost or not."""
    is_fault: bool = True
    """False for a rule that describes patients. Hospitals differ in those, so only an excess of deaths counts."""

    def shares(self, stays: Stays) -> dict[str, Shares]:
        lost, records = stays.aligned(self.lost), stays.aligned(self.records)
        by_outcome = lost["died"], records["died"], lost["survived"], records["survived"]
        total = sum(records.values(), np.zeros(1))
        if not self.is_fault:
            return {"deaths": Shares(*by_outcome), "lost deaths": Shares(lost["died"], total)}
        return {
            "all": Shares(sum(lost.values(), np.zeros(1)), total, fallback=_FEW_FAULTS),
            "deaths": Shares(*by_outcome, fallback=_SAME_ODDS),
        }

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        lost, records = stays.aligned(self.lost), stays.aligned(self.records)
        deaths = found["deaths"].is_unusual * (lost["died"] - found["deaths"].share * records["died"])
        survivors = unknown = np.zeros(len(deaths))
        if self.is_fault:
            shares = self.shares(stays)["all"]
            excess = found["all"].is_unusual * (1 - found["all"].share * shares.total / np.maximum(shares.count, 1))
            deaths = np.maximum(deaths, excess * lost["died"])
            survivors, unknown = excess * lost["survived"], excess * lost["unknown"]
        else:  # A hospital that saves its other patients has a high share of its deaths excluded, but no more of them.
            deaths *= found["lost deaths"].is_unusual
        known = deaths * risks.of_deaths + survivors * risks.of_survivors
        return Reach(
            deaths,
            (known + unknown * risks.of_survivors) * _RISK_FACTOR,
            deaths + unknown,
            (known + unknown * risks.of_deaths) / _RISK_FACTOR,
            deaths + survivors + unknown,
        )


@dataclass(frozen=True)
class UnknownValues(Gap):
    """Stays whose `terms` were filled in, or rest on codes that could not be read in full."""

    terms: Sequence[str]
    is_affected: np.ndarray
    is_eligible: np.ndarray | bool = True
    """The stays that could be affected."""
    allowance: float = 0.0
    is_marked: bool = False
    """Each affected stay is known to have had something that the others may lack, such as a code."""

    def shares(self, stays: Stays) -> dict[str, Shares]:
        count, total = stays.sums(self.is_affected), stays.sums(self.is_eligible)
        dead, deaths = stays.sums(self.is_affected & stays.died), stays.sums(self.is_eligible & stays.died)
        return {
            "all": Shares(count, total, allowance=self.allowance, fallback=_FEW_FAULTS),
            "deaths": Shares(dead, deaths, count - dead, total - deaths, self.allowance, _SAME_ODDS),
        }

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """The affected stays are like the hospital's others, give or take more the fewer of those there are."""
        shares = self.shares(stays)
        every, deaths = shares["all"], shares["deaths"]
        share = every.count / np.maximum(every.total, 1)
        excess = (share - found["all"].share).clip(0)
        is_sound = (self.is_eligible & ~self.is_affected)[risks.rows]
        shift = excess
        if np.count_nonzero(is_sound) >= LEAST_ROWS:
            effect = risks.contribution(self.terms)
            odds = np.exp(effect)
            sound = (risks.sums(odds * is_sound) + LEAST_ROWS * odds[is_sound].mean()) / (
                risks.sums(is_sound) + LEAST_ROWS
            )
            is_affected = self.is_affected[risks.rows]
            affected = (risks.sums(odds * is_affected) + sound) / (risks.sums(is_affected) + 1)
            doubt = 1 if self.is_marked else share
            shift = excess * (np.abs(np.log(sound / affected)) + doubt * effect[is_sound].std())
        # Where values go missing with the outcome, the hospital's other stays say nothing of them.
        certain = found["deaths"].is_unusual * (deaths.count - found["deaths"].share * deaths.total)
        return Reach(
            best_expected=np.maximum(risks.expected * np.expm1(shift), certain),
            worst_expected=risks.expected * np.expm1(-shift),
        )


def placeholders(check: str, name: str, terms: Sequence[str], stays: Stays, values: np.ndarray) -> Gap:
    """A quantity that a hospital filled in itself: one value, whichever it is, for far more stays than elsewhere."""
    counts = pd.DataFrame({"code": stays.codes, "value": values}).value_counts(sort=False).sort_index()
    counts = counts[counts >= LEAST_ROWS].sort_values(kind="stable").reset_index()
    commonest = counts.groupby("code")["value"].last().reindex(range(len(stays.hospitals))).to_numpy()
    is_eligible = ~np.isnan(values) & (stays.sums(1) >= LEAST_ROWS)[stays.codes]
    caution = "Unusually many of its patients have one and the same value of: {}. Send the values that were measured."
    return OddValues(check, name, caution, terms, values == commonest[stays.codes], is_eligible, _HEAPING)


class OddValues(UnknownValues):
    """Values that are there, but unlike the other hospitals'."""

    @property
    def key(self) -> str:
        return f"{super().key}/commonest"

    def shares(self, stays: Stays) -> dict[str, Shares]:
        """No share of them is too high where nothing says what is usual."""
        return {test: replace(shares, fallback=None) for test, shares in super().shares(stays).items()}


@dataclass(frozen=True)
class CodingDepth(Gap):
    """Far fewer of the conditions in `terms` than at other hospitals, or more than sicker patients explain."""

    terms: Sequence[str]
    conditions: np.ndarray
    """How many each stay has."""

    def shares(self, stays: Stays) -> dict[str, Shares]:
        coded, total = stays.sums(self.conditions) / _CLUSTER, stays.sums(len(self.terms)) / _CLUSTER
        return {
            "fewer": Shares(total - coded, total),
            "more": Shares(coded, total, allowance=_CASE_MIX_CONDITIONS / max(len(self.terms), 1)),
        }

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """Its patients may be like the other hospitals', give or take more the further it is from them."""
        coded = self.shares(stays)["more"]
        own = coded.count / np.maximum(coded.total, 1)
        usual = np.where(found["fewer"].is_unusual | (own == 0), 1 - found["fewer"].share, found["more"].share)
        shift = excess = np.abs(own - usual) / np.maximum(own, usual).clip(1e-9)
        if np.count_nonzero(risks.is_peer) >= LEAST_ROWS:
            effect = risks.contribution(self.terms)
            odds = np.exp(effect)
            ratio = odds[risks.is_peer].mean() / ((risks.sums(odds) + 1) / (risks.sums(1) + 1))
            shift = np.abs(np.log(ratio)) + excess**2 * effect[risks.is_peer].std()
        return Reach(
            best_expected=risks.expected * np.expm1(shift * (own < usual)),
            worst_expected=risks.expected * np.expm1(-shift * (own > usual)),
        )


class RareFlag(CodingDepth):
    """One condition, at under a third of the usual prevalence."""

    def is_evident(self, stays: Stays) -> np.ndarray:
        """None at all, where the prevalence of every other hospital would give ten."""
        coded, volume = stays.sums(self.conditions), stays.sums(1)
        is_none = (coded == 0) & (volume > 0)
        lowest = np.min(coded[coded > 0] / volume[coded > 0], initial=1)
        return np.asarray(is_none & (lowest * volume >= LEAST_ROWS) & (3 * is_none.sum() < len(is_none)))

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        is_rare = 3 * stays.sums(self.conditions) < (1 - found["fewer"].share) * stays.sums(1)
        return Reach(best_expected=is_rare * super().reach(stays, found, risks).best_expected)


@dataclass(frozen=True)
class MissingDeaths(Gap):
    """Too few of a hospital's deaths are of one kind, such as those after discharge."""

    deaths: pd.DataFrame
    """By hospital: those of the `kind`, the `others`, and how many of these are `hints` that records were lost."""

    def shares(self, stays: Stays) -> dict[str, Shares]:
        deaths = stays.aligned(self.deaths)
        return {
            "others": Shares(deaths["others"], deaths["others"] + deaths["kind"]),
            "hints": Shares(deaths["hints"], deaths["others"]),
        }

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """With hints, it is enough that under half of the usual number are there."""
        deaths, usual = stays.aligned(self.deaths), found["others"].share
        is_short = found["others"].is_unusual | (2 * deaths["kind"] * usual < deaths["others"] * (1 - usual))
        own = deaths["others"] / np.maximum(deaths["others"] + deaths["kind"], 1)
        return Reach(worst_observed=is_short * risks.observed * (own / usual.clip(1e-9) - 1))


@dataclass(frozen=True)
class NoDeaths(Gap):
    """Fewer deaths than the best care could explain: none where half of the expected were likely, or under a tenth."""

    def is_evident(self, stays: Stays) -> np.ndarray:
        """A screen, as risks are not known yet: its patients may be twice as sick as the average."""
        observed = stays.sums(stays.died)
        return self._is_too_few(observed, 2 * stays.sums(stays.rate))

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        is_short = self._is_too_few(risks.observed, risks.expected)
        return Reach(worst_observed=is_short * (risks.expected - risks.observed))

    @staticmethod
    def _is_too_few(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return np.asarray(pdtr(observed, expected * np.where(observed, 0.1, 0.5)) < 0.01)


@dataclass(frozen=True)
class ImpossibleRate(Gap):
    """So many deaths that the standardized rate would reach 100%, as when the outcome is coded the other way round."""

    check: str = "hospital_deaths"
    name: str = "excess"
    caution: str = CAPPED

    def is_evident(self, stays: Stays) -> np.ndarray:
        """A screen, as risks are not known yet."""
        observed, volume = stays.sums(stays.died), stays.sums(1)
        return np.asarray((4 * observed > volume) & (deviate(observed, volume, np.array(stays.rate)) > 3))

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """Two deaths on both sides stand for the shrinkage of a small hospital's ratio."""
        is_capped = (risks.observed + 2) / (risks.expected + 2) * stays.rate >= 1
        return Reach(best_observed=is_capped * (risks.expected - risks.observed))


@dataclass(frozen=True)
class MissingPeriod(Gap):
    """Some months hold hardly any of a hospital's records, or hardly any of its deaths."""

    missing: pd.Series
    """By hospital: how many are missing, for each one that is there."""
    has_stays: bool
    """The stays are there, and only their deaths are missing."""

    def is_evident(self, stays: Stays) -> np.ndarray:
        return self._missing(stays) > 0

    def reach(self, stays: Stays, found: Found, risks: Risks) -> Reach:
        """Missing stays fared as the others did, give or take two standard errors."""
        missing = self._missing(stays)
        deaths, expected = missing * risks.observed, missing * risks.expected
        if self.has_stays:
            return Reach(worst_observed=deaths)
        error = 2 * np.sqrt(np.maximum(deaths, expected) * (1 + missing))
        return Reach((deaths - error).clip(0), expected, deaths + error, expected, missing * stays.sums(1))

    def _missing(self, stays: Stays) -> np.ndarray:
        return stays.aligned(self.missing.to_frame("missing"))["missing"]
