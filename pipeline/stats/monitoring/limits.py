"""The chance that a CUSUM signals falsely within a year, and the limit that gives a chosen chance.

The chart is a Markov chain on a grid of its values (Brook and Evans, 1972). A step is a day with patients: their number
is drawn from the hospital's days, and their risks from its patients. A value between two points of a grid is split
between them so that the mean of exp(score) stays 1, since that mean decides how fast the chance falls with the limit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from pipeline.stats.compiled import in_threads, serial_blas

_STATES, _CELLS = 48, 1024
"""Of the chart's values, and of a step's score."""
_CHUNK = 128
_TOLERANCE, _MOST_ROUNDS = 0.02, 16
_NEAR, _SMOOTH = 0.15, 2.0
_LEAST = 1e-15
"""Of any move, which spares the processor's slow subnormal arithmetic."""
_HIGHEST = 40.0
"""No chart reaches this by chance."""
_FEWEST_STEPS = 32
_SETTLING_YEARS = 2


@dataclass(frozen=True)
class Caseloads:
    """The patients from whom each chart's year is imagined. Chart c has `risks[starts[c]:starts[c + 1]]`, by day."""

    risks: np.ndarray
    days: np.ndarray
    starts: np.ndarray
    years: np.ndarray
    """The time over which its patients came."""
    is_running: np.ndarray
    """Whether the chart carries its value into the year. Otherwise it starts from 0."""

    def __getitem__(self, charts: slice) -> "Caseloads":
        starts = self.starts[charts.start : charts.stop + 1]
        rows = slice(starts[0], starts[-1])
        return Caseloads(
            self.risks[rows], self.days[rows], starts - starts[0], self.years[charts], self.is_running[charts]
        )


def scores(died: np.ndarray | int, risks: np.ndarray, odds_ratio: float) -> np.ndarray:
    """Each patient's log likelihood ratio (Steiner and others, 2000)."""
    return np.asarray(died * np.log(odds_ratio) - np.log1p((odds_ratio - 1) * risks))


@serial_blas()
def control_limits(
    caseloads: Caseloads, odds_ratio: float, false_alarm_rate: float, limit: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each chart's limit, unless one `limit` is given for all, and its chance of a false signal in a year."""

    def of_chunk(first: int) -> np.ndarray:
        chains = _Chains.of(caseloads[first : first + _CHUNK], odds_ratio)
        if limit is None:
            return np.array(_search(chains, false_alarm_rate, np.log(odds_ratio)))
        limits = np.full(len(chains.steps), limit)
        return np.array([limits, chains.chances(np.arange(len(limits)), limits.clip(max=_HIGHEST))])

    limits, chances = np.hstack([np.empty((2, 0)), *in_threads(of_chunk, range(0, len(caseloads.years), _CHUNK))])
    return limits, chances


@dataclass(frozen=True)
class _Chains:
    """A row for each chart. Cell i of a step's score W stands for (i - _CELLS / 2) * width."""

    width: np.ndarray
    below: np.ndarray
    """P(W <= cell)."""
    tilted: np.ndarray
    """E[exp(W); W <= cell]."""
    steps: np.ndarray
    """In a year."""
    hidden: np.ndarray
    """How much of its climb a chart hides within the steps, where they join several days."""
    information: np.ndarray
    """What a year's scores are expected to add up to, negated."""
    is_running: np.ndarray

    @classmethod
    def of(cls, loads: Caseloads, odds_ratio: float) -> Self:
        count, jump, risks = len(loads.years), np.log(odds_ratio), loads.risks
        volume, fall = np.diff(loads.starts), -scores(0, risks, odds_ratio)
        chart = np.repeat(np.arange(count), volume)
        firsts = np.flatnonzero((np.diff(loads.days, prepend=-1) != 0) | (np.diff(chart, prepend=-1) != 0))
        sizes, owner = np.diff(firsts, append=len(risks)), chart[firsts]
        days, largest = np.bincount(owner), np.maximum.reduceat(sizes, np.searchsorted(owner, np.arange(count)))
        falls, events = np.bincount(chart, fall), np.bincount(chart, risks)
        yearly_days = (days / loads.years).clip(1, 366)

        # Days that move the chart by far less than a state would be blurred by the grid, so a step joins several.
        state = np.minimum(jump * (2.5 * np.sqrt(events / loads.years) + 1), 5) / _STATES
        joined = np.minimum(state * days / falls.clip(1e-300), yearly_days / _FEWEST_STEPS).astype(int).clip(1)
        most = largest + (joined - 1) * volume / days
        width = (most * falls / volume + jump * (6 * np.sqrt(most * events / volume) + 3)) * 2 / _CELLS
        width = np.maximum(width, 2.1 * np.maximum.reduceat(fall, loads.starts[:-1]) / _CELLS)

        patient, own_width = np.zeros(count * _CELLS), width[chart]
        for score, chance in ((-fall, 1 - risks), (jump - fall, risks)):
            cell = np.floor(score / own_width).astype(int)
            upper = chance * np.expm1(score - cell * own_width) / np.expm1(width)[chart]
            for at, mass in ((cell, chance - upper), (cell + 1, upper)):
                patient += np.bincount(chart * _CELLS + at % _CELLS, mass, len(patient))
        one = fft.rfft(patient.reshape(count, _CELLS) / volume[:, None])

        distinct, which = np.unique(sizes, return_inverse=True)
        shares = np.bincount(owner * len(distinct) + which, minlength=count * len(distinct)).reshape(count, -1)
        day, power = np.zeros_like(one), np.ones_like(one)
        for size, gap, share in zip(distinct, np.diff(distinct, prepend=0), shares.T / days, strict=True):
            rows = np.flatnonzero(largest >= size)
            power[rows] *= one[rows] if gap == 1 else one[rows] ** gap
            day[rows] += share[rows, None] * power[rows]
        day[joined > 1] **= joined[joined > 1, None]

        step = fft.fftshift(fft.irfft(day, _CELLS), axes=1)
        values = np.exp(((np.arange(_CELLS) - _CELLS // 2) * width[:, None]).clip(max=2 * _HIGHEST))
        return cls(
            width,
            step.cumsum(axis=1),
            (step * values).cumsum(axis=1),
            np.rint(yearly_days / joined).astype(int),
            (joined - 1) * falls / days,
            (falls - jump * events) / loads.years,
            loads.is_running,
        )

    def chances(self, charts: np.ndarray, limits: np.ndarray) -> np.ndarray:
        """Of at least one signal in a year."""
        state = np.maximum(limits - self.hidden[charts], limits / 2) / (_STATES - 0.5)
        moves = np.arange(-_STATES, _STATES + 1) * state[:, None]
        cells = (np.floor(moves / self.width[charts, None]).astype(int) + _CELLS // 2).clip(0, _CELLS - 1)
        below, tilted = self.below[charts[:, None], cells], self.tilted[charts[:, None], cells]
        # Column j: the chance of moving up by at most j - _STATES states.
        at_most = np.diff(np.exp(moves) * below - tilted) / np.diff(np.exp(moves))
        # The last state is the signal. Its chance is only ever added to, so single precision keeps it accurate.
        states, power = np.arange(_STATES), np.zeros((len(charts), _STATES + 1, _STATES + 1), np.float32)
        power[:, :-1, :-1] = sliding_window_view(np.diff(at_most).astype(np.float32), _STATES, axis=1)[:, ::-1]
        power[:, :-1, 0] = at_most[:, _STATES - states]
        power[:, :-1, -1] = 1 - at_most[:, 2 * _STATES - 1 - states]
        power[:, -1, -1] = 1
        steps, powers = self.steps[charts], [np.maximum(power, _LEAST, out=power)]
        while 1 << len(powers) <= steps.max():
            powers.append(powers[-1] @ powers[-1])

        def a_year_after(start: np.ndarray) -> np.ndarray:
            for bit, power in enumerate(powers):
                start = np.where((steps >> bit & 1)[:, None, None], start @ power, start)
            return start

        start = zero = np.tile(np.eye(1, _STATES + 1, dtype=np.float32), (len(charts), 1, 1))
        if (is_running := self.is_running[charts]).any():
            for _ in range(_SETTLING_YEARS):
                start = a_year_after(start)
                start[..., 0] += start[..., -1]
                start[..., -1] = 0
            start = np.where(is_running[:, None, None], start, zero)
        return np.asarray(a_year_after(start)[:, 0, -1], float).clip(max=1)

    def guess(self, rate: float) -> np.ndarray:
        """Siegmund's approximation for a long year, with rough allowances for a short one."""
        information = self.information.clip(1e-9)
        overshoot = np.maximum(0.62, 1.22 * np.sqrt(2 * information / self.steps))
        shortness = np.where(self.is_running, -np.minimum(1 / information, 0.6), np.minimum(0.15 / information, 0.6))
        return np.asarray(np.log(information / rate) - overshoot - shortness)


def _search(chains: _Chains, rate: float, jump: float) -> tuple[np.ndarray, np.ndarray]:
    """The secant method within a bracket. No limit is below `jump`, so that one event alone never signals."""
    count = len(chains.steps)
    low, high = np.zeros(count), np.full(count, _HIGHEST)
    limits, chances, trial = high.copy(), np.zeros(count), chains.guess(rate).clip(jump, _HIGHEST)
    last, last_excess, charts = np.full(count, np.nan), np.full(count, np.nan), np.arange(count)
    for _ in range(_MOST_ROUNDS):
        now = trial[charts]
        chance = chains.chances(charts, now)
        excess = np.log(chance / rate)
        is_high = excess < _TOLERANCE
        limits[charts[is_high]], chances[charts[is_high]] = now[is_high], chance[is_high]
        high[charts[is_high]], low[charts[~is_high]] = now[is_high], now[~is_high]
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = (excess - last_excess[charts]) / (now - last[charts])
        guess = np.maximum(now - excess / np.where(slope < -0.1, slope, -1.1), jump)
        # With events enough, the logarithm of the chance is all but straight, and so short a step needs no check.
        is_near = (np.abs(excess) < _NEAR) & (chains.information[charts] > _SMOOTH) & (guess > jump)
        limits[charts[is_near]], chances[charts[is_near]] = guess[is_near], rate
        is_inside = (guess < high[charts]) & (guess > low[charts])
        trial[charts] = np.where(is_inside, guess, np.maximum((low + high)[charts] / 2, jump))
        last[charts], last_excess[charts] = now, excess
        is_open = high[charts] - np.maximum(low[charts], jump) > 5e-3 * jump
        charts = charts[(np.abs(excess) >= _TOLERANCE) & is_open & ~is_near]
        if not len(charts):
            break
    return limits, chances
