"""The stays that are judged, and their provisional risks."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pipeline.stats import columns
from pipeline.stats.design import build_design
from pipeline.stats.model import fit_patients
from pipeline.stats.saved import log_odds_of

LogOdds = Callable[[pd.DataFrame], np.ndarray]

_SAMPLE = 200_000
# A term without a finite estimate must not pass for the whole of a patient's risk.
_LARGEST_EFFECT = 3.0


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
        codes, names = columns.factorize(hospital)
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
        self.is_reference = ~is_own[self.rows]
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
        rows = self.is_reference | (3 * np.count_nonzero(self._died[self.is_reference]) < np.count_nonzero(self._died))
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
