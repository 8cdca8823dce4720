"""When the samples were taken, judged from the time stamps of their records. Times are nanoseconds since 1970.

Stamps depart from the nominal rate for four reasons. Rounding and jitter are errors of the stamps, and are ignored.
Drift is a true rate other than the nominal one, and a tear is a lasting step. Those two are followed.
"""

import math
from dataclasses import dataclass

import numpy as np

CONTEXT = 16  # records either side of a window whose stamps are consulted
NEGLIGIBLE = 0.002  # samples

_MILLISECOND = 1_000_000
_FINER_UNITS = (100_000, 1000)  # ns; those of miniSEED 2, without and with blockette 1001
_SIGNIFICANT = 4.0  # standard errors
_LEAST_STEPS = 5  # for an estimate of the jitter
_OUTLYING = 8  # times the median step
_SPREAD_ABOUT_LINE = 1.5  # units; rounded stamps lie within 1 of the true line, but the fitted one is not quite that


@dataclass(frozen=True)
class Stamps:
    """The first sample of each of some consecutive records: its position in a segment, and its stated time."""

    indices: np.ndarray
    times: np.ndarray

    def time_of(self, index: int, rate: float) -> int:
        row = self._row_of(index)
        return int(self.times[row]) + round((index - int(self.indices[row])) * 1e9 / rate)

    def index_of(self, time: int, rate: float) -> float:
        row = max(0, int(self.times.searchsorted(time, "right")) - 1)
        index = int(self.indices[row]) + (time - int(self.times[row])) * rate / 1e9
        return min(index, int(self.indices[row + 1])) if row + 1 < len(self.indices) else index

    def around(self, first: int, stop: int, context: int = CONTEXT) -> "Stamps":
        """Those of the records that hold these samples, and of their neighbours. Positions count from `first`."""
        rows = slice(max(0, self._row_of(first) - context), self._row_of(stop - 1) + 1 + context)
        return Stamps(self.indices[rows] - first, self.times[rows])

    def lateness(self, rate: float) -> np.ndarray:
        """By how many samples each is later than the first one and the rate predict."""
        return (self.times - self.times[0]) * rate / 1e9 - (self.indices - self.indices[0])

    def _row_of(self, index: int) -> int:
        return max(0, int(self.indices.searchsorted(index, "right")) - 1)


@dataclass(frozen=True)
class Stretch:
    """Evenly spaced samples, from position `first` to before `stop`."""

    first: int
    stop: int
    start: int
    rate: float
    slack: float
    """By how many nanoseconds `start` may be wrong."""


@dataclass(frozen=True)
class _Fit:
    firsts: np.ndarray
    """The first stamp, and the one after each tear."""
    slope: float
    residuals: np.ndarray

    @property
    def misfit(self) -> float:
        return float(self.residuals @ self.residuals)


def rounding_of(*times: int) -> float:
    """How far rounding may have moved these stamps against each other, in ns. Their last digits show the unit."""
    divisor = math.gcd(*times)
    if divisor % _MILLISECOND == 0:
        return 0.99 * _MILLISECOND  # exact times are often whole milliseconds too, so a step of one is a tear
    for unit in _FINER_UNITS:
        if divisor % unit == 0:
            return 1.01 * unit
    return 1.01


def stretches(stamps: Stamps, rate: float, count: int) -> list[Stretch]:
    """The first `count` samples, divided at each tear, with the rate at which they were taken."""
    rounding = rounding_of(*stamps.times.tolist())
    tolerance = max(NEGLIGIBLE, rounding * rate / 1e9)
    lateness = stamps.lateness(rate)
    nearest = stamps.around(0, count, context=1)
    is_exact_here = nearest.indices[-1] >= count and np.ptp(nearest.lateness(rate)) <= NEGLIGIBLE
    if is_exact_here or np.ptp(lateness) <= tolerance:
        return [Stretch(0, count, stamps.time_of(0, rate), rate, rounding)]

    positions = stamps.indices.astype(float)
    jitter = _jitter(positions, lateness)
    fit = _simplest_fit(positions, lateness, tolerance, jitter)
    stamp_counts = np.diff(fit.firsts, append=len(positions))
    edges = np.clip([0, *stamps.indices[fit.firsts[1:]], count], 0, count).tolist()
    found = []
    for row, stamp_count, first, stop in zip(fit.firsts, stamp_counts, edges, edges[1:], strict=False):
        if first < stop:
            samples_after_stamp = (first - positions[row]) * (1 + fit.slope) - fit.residuals[row]
            start = int(stamps.times[row]) + round(samples_after_stamp * 1e9 / rate)
            error = jitter * math.sqrt(2 / stamp_count) * 1e9 / rate  # of a difference between two such starts
            found.append(Stretch(first, stop, start, rate / (1 + fit.slope), max(rounding, _SIGNIFICANT * error)))
    return found


def _jitter(positions: np.ndarray, lateness: np.ndarray) -> float:
    """The standard deviation of a stamp, in samples. Drift does not count, nor do tears between under half of them."""
    steps = np.diff(lateness)
    if len(steps) < _LEAST_STEPS:
        return 0.0
    lengths = np.diff(positions)
    sizes = np.abs(steps - _low_median(steps / lengths) * lengths)
    ordinary = sizes[sizes <= _OUTLYING * _low_median(sizes)]
    return math.sqrt(np.mean(ordinary**2) / 2)


def _low_median(values: np.ndarray) -> float:
    """The middle value. Of two, it is the one nearer to zero."""
    ordered = np.sort(values)
    return min(ordered[(len(values) - 1) // 2], ordered[len(values) // 2], key=abs)


def _simplest_fit(positions: np.ndarray, lateness: np.ndarray, tolerance: float, jitter: float) -> _Fit:
    """Drift counts as much as one tear. A lone step between two records could be either, and is taken as a tear."""
    drifting = _fit_tears(positions, lateness, _SPREAD_ABOUT_LINE * tolerance, jitter, len(positions))
    assert drifting is not None
    steady = _fit_tears(np.zeros_like(positions), lateness, tolerance, jitter, len(drifting.firsts))
    if steady is None:
        return drifting
    is_as_simple = len(steady.firsts) > len(drifting.firsts)
    return drifting if is_as_simple and drifting.misfit < steady.misfit - NEGLIGIBLE**2 else steady


def _fit_tears(
    positions: np.ndarray, lateness: np.ndarray, tolerance: float, jitter: float, max_tears: int
) -> _Fit | None:
    """Add the tear that helps most, until rounding or jitter explains the rest. None if that takes too many.

    The stretches between tears share one slope, which is zero if all the positions are.
    """
    firsts = np.array([0])
    while len(firsts) <= max_tears + 1:
        centred = _centred(positions, firsts)
        spread = centred @ centred
        slope = float(centred @ lateness / spread) if spread else 0.0
        residuals = _centred(lateness, firsts) - slope * centred
        ranges = np.maximum.reduceat(residuals, firsts) - np.minimum.reduceat(residuals, firsts)
        if ranges.max() <= tolerance:
            return _Fit(firsts, slope, residuals)
        gains = _gains(centred, residuals, firsts)
        if gains.max() <= (_SIGNIFICANT * jitter) ** 2:
            return _Fit(firsts, slope, residuals)
        firsts = np.sort(np.append(firsts, gains.argmax() + 1))
    return None


def _centred(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """Less the mean of each stretch."""
    counts = np.diff(firsts, append=len(values))
    return values - np.repeat(np.add.reduceat(values, firsts) / counts, counts)


def _gains(centred: np.ndarray, residuals: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """By how much a tear after each stamp would lower the sum of squared residuals."""
    counts = np.diff(firsts, append=len(residuals))
    before = np.arange(1, len(residuals) + 1) - np.repeat(firsts, counts)
    # The squared length of such a step, less the parts of it that the means and the slope already fit.
    weights = before * (1 - before / np.repeat(counts, counts))
    if spread := centred @ centred:
        weights -= np.cumsum(centred) ** 2 / spread
    return np.divide(np.cumsum(residuals) ** 2, weights, out=np.zeros(len(weights)), where=weights > 1e-9)
