"""How reliably a profile tells hospitals apart, in the two forms that measure endorsement asks for."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.stats.api.profile import ProfileTables, fit_cohort
from pipeline.stats.rating.bootstrap import Cohort
from pipeline.stats.rating.intervals import hospital_scores

_STREAM = 0x5B17
_LEAST_HOSPITALS = 3
_DIVISIONS = "Signal-to-noise takes a hospital's divisions as independent, so it is too low where they move together."


@dataclass(frozen=True, repr=False)
class Reliability:
    """Of the RSMRs of the hospitals that have enough patients to be rated."""

    hospitals: pd.DataFrame
    """hospital_id, volume, reliability: the share of the variance of its estimate that is signal and not noise."""
    by_volume: pd.DataFrame
    """A row per tenth of hospitals by volume: decile, hospitals, patients, least_volume, most_volume, and the mean,
    least and most reliability. Equal volumes stay together, so a tenth can be absent."""
    splits: pd.DataFrame
    """A row per random split: split, hospitals, icc. A half that supports no model gives NaN."""
    icc: float
    """The mean ICC(2,1) between the RSMRs from two halves of each hospital's patients. NaN if any split's is."""
    icc_full_sample: float
    """That raised by the Spearman–Brown formula, from half of the patients to all."""
    has_divisions: bool

    def _sentences(self) -> list[str]:
        if self.hospitals.empty:
            return ["No hospital has enough patients in a fitted model, so there is no reliability."]
        low, median, high = self.hospitals["reliability"].quantile([0.25, 0.5, 0.75])
        split = f"{self.icc:.2f} over {len(self.splits)} splits, or {self.icc_full_sample:.2f} for the full sample."
        return [
            f"Signal-to-noise reliability of {len(self.hospitals):,} hospitals: median {median:.2f}, "
            f"quartiles {low:.2f} and {high:.2f}.",
            "Split-sample ICC: " + ("none, as half the patients support no model." if np.isnan(self.icc) else split),
            *[_DIVISIONS] * self.has_divisions,
        ]

    def __repr__(self) -> str:
        table = self.by_volume.to_string(index=False, float_format="{:.2f}".format)
        return "\n".join([*self._sentences(), *[table] * bool(len(self.by_volume))])

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        return text + str(self.by_volume.to_html(index=False, float_format="{:.2f}".format))


def reliability_of(tables: ProfileTables, splits: int) -> Reliability:
    if not (isinstance(splits, int | np.integer) and splits >= 1):
        raise InputError(f"splits is {splits!r}. Give a whole number from 1.")
    scores, settings = tables.hospital_rsmr, tables.settings
    is_rated = (scores["scored"] >= max(settings.report.min_cases, 1)) & (scores["category"] != "not_rated")
    hospitals = scores.loc[is_rated, ["hospital_id", "volume", "reliability"]].reset_index(drop=True)
    decile = (10 * (hospitals["volume"].rank(method="min").astype(int) - 1) // max(len(hospitals), 1) + 1).rename(
        "decile"
    )
    by_volume = hospitals.groupby(decile).agg(
        hospitals=("volume", "size"),
        patients=("volume", "sum"),
        least_volume=("volume", "min"),
        most_volume=("volume", "max"),
        reliability=("reliability", "mean"),
        least_reliability=("reliability", "min"),
        most_reliability=("reliability", "max"),
    )
    rows = []
    for split in range(1, splits + 1):
        random = np.random.default_rng([settings.seed, _STREAM, split])
        rates = pd.concat([_rates(half) for half in halves(tables.cohort, random)], axis=1)
        both = rates.reindex(hospitals["hospital_id"]).dropna().to_numpy()
        rows.append((split, len(both), intraclass_correlation(both) if len(both) >= _LEAST_HOSPITALS else np.nan))
    by_split = pd.DataFrame(rows, columns=["split", "hospitals", "icc"])
    icc = float(by_split["icc"].mean(skipna=False))
    full_sample = 0.0 if icc < 0 else 2 * icc / (1 + icc)
    return Reliability(hospitals, by_volume.reset_index(), by_split, icc, full_sample, len(tables.cohort.frames) > 1)


def halves(cohort: Cohort, random: np.random.Generator) -> Iterator[Cohort]:
    """Each hospital's patients in each division are shuffled, and dealt to the halves in turn."""
    sides = {}
    for name, rows in cohort.frames.items():
        order = np.lexsort((random.random(len(rows)), pd.factorize(rows[cohort.hospital])[0]))
        sides[name] = (np.argsort(order) + random.integers(2)) % 2
    for side in (0, 1):
        frames = {name: rows[sides[name] == side] for name, rows in cohort.frames.items()}
        yield replace(cohort, frames={name: rows for name, rows in frames.items() if len(rows)})


def _rates(cohort: Cohort) -> pd.Series:
    if not cohort.frames:
        return pd.Series(dtype=float)
    scores = hospital_scores(fit_cohort(cohort)).set_index("hospital_id")
    return scores["rsmr"].where(scores["scored"] > 0)


def intraclass_correlation(ratings: np.ndarray) -> float:
    """Shrout and Fleiss's ICC(2,1), of absolute agreement. A row per hospital, a column per rating of it."""
    (count, raters), mean = ratings.shape, ratings.mean()
    if not np.ptp(ratings, axis=0).any():  # Neither half finds any difference between hospitals.
        return 0.0
    rows, columns = ratings.mean(axis=1, keepdims=True) - mean, ratings.mean(axis=0) - mean
    between, bias = raters * (rows**2).sum() / (count - 1), count * (columns**2).sum() / (raters - 1)
    error = ((ratings - mean - rows - columns) ** 2).sum() / ((count - 1) * (raters - 1))
    return float((between - error) / (between + (raters - 1) * error + raters * (bias - error) / count))
