"""How much dv/v may change in each gap between consecutive times, judged by the families that span the gap.

Families have their events at different times, so one can be tied to another only across such gaps. A large change of
a family is laid in whichever of its gaps no other family shows to be quiet, however short those are, since a mainshock
takes no time. A small change is weaker evidence, since dv/v may have dropped and healed in between. So the gaps are
then tested against all families together, and families that lie wholly between two events of the others are not tied.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy.linalg

from dcoda.series import grouping

_ROUNDS = 30
_CLEAR = 4.0  # times the noise, that a step must reach
_ABRUPT = 5.0  # times the usual change in the gaps around it
_NEIGHBOURS = 21  # gaps
_UNSEEN = 0.1  # of the time between a family's events; in a longer time without any, dv/v may have gone and come back
_TESTS = 4  # rounds
_SURPRISE = 3.0  # standard errors by which a gap's change must exceed what was expected of it
_MOST_TESTED = 1500  # gaps in one piece; the test takes the cube of their number


@dataclass(frozen=True)
class Gaps:
    variance: np.ndarray
    """Of the change across each gap."""
    is_spanned: np.ndarray
    is_step: np.ndarray
    is_border: np.ndarray
    """Whether the gap leads into, or out of, families that have no event of any other among theirs."""

    @property
    def ties(self) -> np.ndarray:
        """Whether the values either side may be taken to be close."""
        return self.is_spanned & ~self.is_step & ~self.is_border


def judge_gaps(
    line: np.ndarray, node: np.ndarray, dvv: np.ndarray, variance: np.ndarray, time: np.ndarray, is_known: np.ndarray
) -> Gaps:
    """Each point belongs to a `line`, which has an unknown offset, and to a `node`.

    `time` is each node's, rising. `is_known` marks the gaps that are known to hold a step.
    """
    links = _Links.of(line, node, dvv, variance, len(time) - 1)
    evenly = np.ones(len(links.first))
    is_spanned = links.over_gaps(evenly).round() > 0
    if not is_spanned.any():
        return Gaps(np.zeros(len(is_spanned)), is_spanned, is_known, is_spanned)

    steady = links.steady_variance(time)
    noise = links.geometric_mean(links.noise, evenly)
    expected = np.maximum(links.sudden_variance(), steady)
    expected[is_known] = np.maximum(expected[is_known], np.max(links.change**2 + links.noise))
    unforeseen = np.zeros(len(expected))
    for piece in np.ma.clump_unmasked(np.ma.masked_equal(is_spanned, False)):
        if piece.stop - piece.start <= _MOST_TESTED:
            expected[piece], unforeseen[piece] = _tested(links.within(piece), expected[piece], noise[piece])

    usual = pd.Series(np.where(is_spanned, steady + unforeseen, np.nan))
    usual = usual.rolling(_NEIGHBOURS, center=True, min_periods=1).median().to_numpy()
    is_step = is_spanned & (expected > _CLEAR**2 * noise) & (expected > _ABRUPT**2 * usual)
    return Gaps(expected + unforeseen, is_spanned, is_step | is_known, links.borders(time))


def _tested(links: "_Links", variance: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, float]:
    """The gaps' variances, raised where the links together demand a larger change; and what all of them lack.

    Each gap in turn is left free, while the others keep their variances. So a change that could lie in either of two
    gaps raises both.
    """
    if len(variance) == np.sum(links.last - links.first):  # as for a family alone, no link can contradict another
        return variance, 0.0
    information, projection = links.normal_equations()
    unforeseen = 0.0
    for _ in range(_TESTS):
        prior = np.maximum(variance + unforeseen, 1e-6 * noise)
        root = np.sqrt(prior)
        covariance = scipy.linalg.inv(root[:, None] * information * root + np.eye(len(prior)), assume_a="pos")
        from_data = np.maximum(1 - np.diag(covariance), 1e-9)  # the share of each gap's change that the data fix
        free_change = root * (covariance @ (root * projection)) / from_data
        free_variance = prior / from_data

        lacking = grouping.excess_variance(free_change**2, free_variance)
        is_surprising = free_change**2 > _SURPRISE**2 * (free_variance + lacking)
        if not (lacking or is_surprising.any()):
            break
        variance = np.where(is_surprising, free_change**2, variance)
        unforeseen += 0 if is_surprising.any() else lacking
    return variance, unforeseen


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

    def within(self, gaps: slice) -> "_Links":
        kept = (self.first >= gaps.start) & (self.last <= gaps.stop)
        first = self.first[kept] - gaps.start
        last = self.last[kept] - gaps.start
        return _Links(first, last, self.change[kept], self.noise[kept], gaps.stop - gaps.start)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """For the changes across the gaps, each link being the sum of those that it spans."""
        by_ends = np.zeros((self.gap_count, self.gap_count))
        np.add.at(by_ends, (self.first, self.last - 1), 1 / self.noise)
        spanning_both = np.cumsum(np.cumsum(by_ends, axis=0)[:, ::-1], axis=1)[:, ::-1]
        return np.triu(spanning_both) + np.triu(spanning_both, 1).T, self.over_gaps(self.change / self.noise)

    def borders(self, time: np.ndarray) -> np.ndarray:
        """The gaps either side of each group of lines that lies in a long pause of all the others."""
        usual_duration = self.geometric_mean(time[self.last] - time[self.first], np.ones(len(self.first)))
        is_border = np.zeros(self.gap_count, bool)
        for first, last in self._enclosed_groups():
            if time[last + 1] - time[first - 1] > _UNSEEN * usual_duration[first - 1]:
                is_border[[first - 1, last]] = True
        return is_border

    def _enclosed_groups(self) -> Iterator[tuple[int, int]]:
        """The first and last node of each set of lines whose nodes alternate, if other lines span it unbroken."""
        earliest = np.arange(self.gap_count + 1)
        latest = earliest.copy()
        np.minimum.at(earliest, self.last, self.first)
        np.maximum.at(latest, self.first, self.last)
        open_groups: list[tuple[int, int]] = []  # each lies inside the one before it
        for node, (first, last) in enumerate(zip(earliest.tolist(), latest.tolist(), strict=True)):
            while open_groups and open_groups[-1][1] < node:
                ended = open_groups.pop()
                if open_groups:
                    yield ended
            if first < node:  # the groups that began since this link did are now broken into
                while True:
                    group_first, group_last = open_groups.pop()
                    last = max(last, group_last)
                    if group_first <= first:
                        first = group_first
                        break
            open_groups.append((first, last))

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
