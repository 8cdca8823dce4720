"""How much dv/v may change in each gap between consecutive times, judged by the families that span the gap.

Families have their events at different times, so one can be tied to another only across such gaps. A family that
changes little between two of its events shows that all the gaps between them are quiet. A large change is laid in
whichever gaps no other family shows to be quiet, however short those are, since a mainshock takes no time.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_ROUNDS = 30
_CLEAR = 4.0  # times the noise, that a step must reach
_ABRUPT = 5.0  # times the usual change in the gaps around it
_NEIGHBOURS = 21  # gaps


@dataclass(frozen=True)
class Gaps:
    variance: np.ndarray
    """Of the change across each gap."""
    is_spanned: np.ndarray
    is_step: np.ndarray

    @property
    def ties(self) -> np.ndarray:
        """Whether the values either side may be taken to be close."""
        return self.is_spanned & ~self.is_step


def judge_gaps(line: np.ndarray, node: np.ndarray, dvv: np.ndarray, variance: np.ndarray, time: np.ndarray) -> Gaps:
    """Each point belongs to a `line`, which has an unknown offset, and to a `node`. `time` is each node's, rising."""
    links = _Links.of(line, node, dvv, variance, len(time) - 1)
    cover = links.over_gaps(np.ones(len(links.first))).round()
    is_spanned = cover > 0
    if not is_spanned.any():
        return Gaps(np.zeros(len(cover)), is_spanned, is_spanned)

    sudden = links.sudden_variance()
    steady = links.steady_variance(time)
    usual = pd.Series(np.where(is_spanned, steady, np.nan))
    usual = usual.rolling(_NEIGHBOURS, center=True, min_periods=1).median().to_numpy()
    noise = links.geometric_mean(links.noise, np.ones(len(links.noise)))
    is_step = is_spanned & (sudden > _CLEAR**2 * noise) & (sudden > _ABRUPT**2 * usual)
    return Gaps(np.maximum(sudden, steady), is_spanned, is_step)


@dataclass(frozen=True)
class _Links:
    """Each leads from a line's mean at one node to its mean at its next node."""

    first: np.ndarray
    last: np.ndarray
    change: np.ndarray
    noise: np.ndarray
    gap_count: int

    @classmethod
    def of(cls, line: np.ndarray, node: np.ndarray, dvv: np.ndarray, variance: np.ndarray, gap_count: int) -> "_Links":
        cells, cell = np.unique(line.astype(np.int64) * (gap_count + 1) + node, return_inverse=True)
        cell_line, cell_node = np.divmod(cells, gap_count + 1)
        cell_variance = 1 / np.bincount(cell, 1 / variance)
        cell_dvv = np.bincount(cell, dvv / variance) * cell_variance
        start = np.flatnonzero(np.diff(cell_line) == 0)
        change = cell_dvv[start + 1] - cell_dvv[start]
        noise = cell_variance[start + 1] + cell_variance[start]
        return cls(cell_node[start], cell_node[start + 1], change, noise, gap_count)

    def over_gaps(self, values: np.ndarray) -> np.ndarray:
        """For each gap, the sum over the links that span it."""
        entering = np.bincount(self.first, values, self.gap_count + 1)
        leaving = np.bincount(self.last, values, self.gap_count + 1)
        return np.cumsum(entering - leaving)[:-1]

    def geometric_mean(self, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        logarithm = np.log(values)
        weight_sum = np.maximum(self.over_gaps(weight), weight.min())
        mean = self.over_gaps(weight * logarithm) / weight_sum
        return np.exp(np.clip(mean, logarithm.min(), logarithm.max()))

    def sudden_variance(self) -> np.ndarray:
        """Variances whose sum along each link, with its noise, matches its squared change as nearly as can be."""
        span = self.last - self.first
        variance = self.geometric_mean((self.change**2 + self.noise) / span, np.ones(len(span)))
        for _ in range(_ROUNDS):
            running = np.r_[0, np.cumsum(variance)]
            expected = running[self.last] - running[self.first] + self.noise
            weight = np.maximum(self.over_gaps(1 / expected), 1 / expected.max())
            variance = variance * np.maximum(0, self.over_gaps(self.change**2 / expected**2)) / weight
        return variance

    def steady_variance(self, time: np.ndarray) -> np.ndarray:
        """That of a random walk, at the rate of the links around. The shortest of them count most."""
        span = self.last - self.first
        duration = time[self.last] - time[self.first]
        rate = (self.change**2 + self.noise) / duration
        return self.geometric_mean(rate, 1 / span) * np.diff(time)
