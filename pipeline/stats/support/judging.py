"""A tipping-point analysis: a hospital is withheld where its unusual gaps could move its verdict."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, xlogy

from pipeline.notes import Note, Other
from pipeline.stats.compiled import serial_blas
from pipeline.stats.standardization import normal_quantile
from pipeline.stats.support.gaps import Gap, Reach, Risks, Stays
from pipeline.stats.support.shares import FittedNorm, Norm, compare
from pipeline.wording import listed

# All in standard errors of the hospital's deaths.
NEGLIGIBLE_SHIFT = 0.5
"""It can only move a verdict that is borderline anyway."""
LARGEST_SHIFT = 2.0
"""Beyond it the interval would miss the right rate, whatever the verdict."""
_MARGIN = 0.5
"""By which the provisional risks may differ from the final ones."""
_SHRINKAGE = 2.0
"""The hierarchical models may need this many times the exact test's evidence."""

GAP_TYPES = {
    "hospital_id": "str",
    "check": "str",
    "volume": "int64",
    "observed": "int64",
    "shift": "float64",
    "is_withheld": "bool",
    "caution": "str",
}


@dataclass(frozen=True)
class Criteria:
    """The settings that decide a verdict, and so whether a gap could move it."""

    accept: Sequence[str]
    """The checks that withhold no hospital."""
    level: float
    significance: float
    min_cases: int


@dataclass(frozen=True)
class Support:
    gaps: pd.DataFrame
    """The table hospital_gaps."""
    norms: dict[str, FittedNorm]
    """What is usual, for judging other hospitals against a model of these. Only their `public_norms` may be shared."""


@serial_blas()
def judge(stays: Stays, gaps: Sequence[Gap], criteria: Criteria, norms: Mapping[str, Norm] | None = None) -> Support:
    """Compare each hospital with a saved model's `norms`, and otherwise with the rest."""
    found, kept, counting = [], {}, []
    for gap in gaps:
        own = {}
        for test, shares in gap.shares(stays).items():
            key = f"{gap.key}/{test}"
            own[test] = compare(shares, (norms or {}).get(key))
            if norm := own[test].norm:
                kept[key] = norm
        found.append(own)
        counting.append(np.any([gap.is_evident(stays), *(test.is_unusual for test in own.values())], axis=0))
    if not np.any(counting) or not len(stays.codes):
        return Support(pd.DataFrame(columns=list(GAP_TYPES)).astype(GAP_TYPES), kept)

    risks = Risks(stays, np.any(counting, axis=0))
    reaches = [
        (gap, counts * np.array(np.broadcast_arrays(*gap.reach(stays, own, risks), counts)[:-1]))
        for gap, own, counts in zip(gaps, found, counting, strict=True)
        if counts.any()
    ]
    return Support(_gap_table(stays, risks, reaches, criteria), kept)


def _gap_table(stays: Stays, risks: Risks, reaches: list[tuple[Gap, np.ndarray]], criteria: Criteria) -> pd.DataFrame:
    volume, none = stays.sums(1), np.zeros((len(Reach._fields), len(stays.hospitals)))
    is_withheld = _could_move(
        volume, risks, sum((reach for gap, reach in reaches if gap.check not in criteria.accept), none), criteria
    )
    rows = []
    for check in dict.fromkeys(gap.check for gap, _ in reaches):
        own = [(gap, reach) for gap, reach in reaches if gap.check == check]
        total = sum((reach for _, reach in own), none)
        shift = _shift(*_scores(risks, total))
        for at in np.flatnonzero(total.any(axis=0)):
            caution = _caution(gap for gap, reach in own if reach[:, at].any())
            is_cause = is_withheld[at] and check not in criteria.accept
            rows.append((stays.hospitals[at], check, volume[at], risks.observed[at], shift[at], is_cause, caution))
    table = pd.DataFrame(rows, columns=list(GAP_TYPES)).astype(GAP_TYPES)
    return table.sort_values(["hospital_id", "check"], ignore_index=True)


def _scores(risks: Risks, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Observed against expected deaths in standard errors: at best, as they are, and at worst."""
    gain, dispersion = Reach(*reach), (risks.variance + 1e-9) / (risks.expected + 1e-9)

    def score(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
        expected = np.maximum(expected, np.maximum(0.05 * risks.expected, 1e-9))
        deviance = 2 * (xlogy(observed, observed / expected) - observed + expected) / dispersion
        return np.asarray(np.sign(observed - expected) * np.sqrt(deviance.clip(0)))

    now = score(risks.observed, risks.expected)
    best = score(risks.observed + gain.best_observed, risks.expected + gain.best_expected)
    worst = score(risks.observed + gain.worst_observed, risks.expected + gain.worst_expected)
    return np.minimum(best, now), now, np.maximum(worst, now)


def _shift(best: np.ndarray, now: np.ndarray, worst: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(now - best, worst - now))


def _could_move(volume: np.ndarray, risks: Risks, reach: np.ndarray, criteria: Criteria) -> np.ndarray:
    best, _, worst = scores = _scores(risks, reach)
    limits = normal_quantile(criteria.level), -ndtri(criteria.significance)
    near, far = min(limits) - _MARGIN, max(limits) * _SHRINKAGE
    is_settled = ((best > -near) & (worst < near)) | (best > far) | (worst < -far)
    moves = _shift(*scores) > np.where(is_settled, LARGEST_SHIFT, NEGLIGIBLE_SHIFT)
    least = max(criteria.min_cases, 1)
    return np.asarray(np.where(volume < least, volume + Reach(*reach).volume >= least, moves))


def _caution(gaps: Iterable[Gap]) -> str:
    names = defaultdict(list)
    for gap in gaps:
        names[gap.caution].append(gap.name)
    return " ".join(caution.replace("{}", listed(own)) for caution, own in names.items())


def withheld(gaps: pd.DataFrame) -> pd.DataFrame:
    """hospital_id, volume, observed and caution of each hospital that is not rated. The main cause comes first."""
    causes = gaps[gaps["is_withheld"]].sort_values(["shift", "check"], ascending=False)
    causes = causes[(causes["shift"] > NEGLIGIBLE_SHIFT) | ~causes["hospital_id"].duplicated()]
    parts = {"volume": "first", "observed": "first", "caution": " ".join}
    return causes.groupby("hospital_id", as_index=False).agg(parts).astype({"caution": "str"})


def sentences(gaps: pd.DataFrame, accepted: Sequence[str]) -> Iterator[tuple[str, bool, int, Note]]:
    """For each check and fate: the check, whether it needs attention, the number of hospitals, and a note."""
    for (check, is_withheld), rows in gaps.groupby(["check", "is_withheld"]):
        if is_withheld:
            fate = "the data cannot support a rating, and stay out of the models and the overall rate"
        elif check in accepted:
            fate = "the data have a gap, which is accepted in rsmr.toml"
        else:
            fate = "the data have a gap that cannot move the verdict"
        is_serious = is_withheld or (rows["shift"] > NEGLIGIBLE_SHIFT).any()
        hospitals, caution = rows["hospital_id"], rows["caution"].iloc[0]
        cause = caution if rows["caution"].nunique() == 1 else "The table hospital_gaps gives each cause and remedy."
        note = Note("At {} ({}) {}. {}", Other(len(rows), "hospital"), listed(hospitals), fate, cause)
        yield check, bool(is_serious), len(rows), note
