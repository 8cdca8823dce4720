"""Links: the changes of each line, such as a family, from one of its nodes to the next. A link spans some gaps."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

_ROUNDS = 30
_UNSEEN = 0.1  # of the time between a family's events; in a longer time without any, dv/v may have gone and come back


@dataclass(frozen=True)
class Links:
    """Each leads from a line's mean at one node to its mean at its next node."""

    first: np.ndarray
    last: np.ndarray
    change: np.ndarray
    noise: np.ndarray
    gap_count: int

    @classmethod
    def of(cls, line: np.ndarray, node: np.ndarray, dvv: np.ndarray, variance: np.ndarray, gap_count: int) -> "Links":
        cells, cell = np.unique(line.astype(np.int64) * (gap_count + 1) + node, return_inverse=True)
        cell_line, cell_node = np.divmod(cells, gap_count + 1)
        cell_variance = 1 / np.bincount(cell, 1 / variance)
        cell_dvv = np.bincount(cell, dvv / variance) * cell_variance
        start = np.flatnonzero(np.diff(cell_line) == 0)
        change = cell_dvv[start + 1] - cell_dvv[start]
        noise = cell_variance[start + 1] + cell_variance[start]
        return cls(cell_node[start], cell_node[start + 1], change, noise, gap_count)

    @property
    def overlap(self) -> bool:
        """Whether any gap has two links. Those of a family alone cannot contradict one another."""
        return bool(np.sum(self.last - self.first) > self.gap_count)

    def within(self, gaps: slice) -> "Links":
        kept = (self.first >= gaps.start) & (self.last <= gaps.stop)
        first = self.first[kept] - gaps.start
        last = self.last[kept] - gaps.start
        return Links(first, last, self.change[kept], self.noise[kept], gaps.stop - gaps.start)

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """For the changes across the gaps, each link being the sum of those that it spans."""
        by_ends = np.zeros((self.gap_count, self.gap_count))
        np.add.at(by_ends, (self.first, self.last - 1), 1 / self.noise)
        backward = by_ends[:, ::-1]
        np.cumsum(backward, axis=1, out=backward)
        # A link spans two gaps if it starts by the first and ends no sooner than the second.
        spanning_both = by_ends
        for gap in range(1, self.gap_count):
            spanning_both[gap, gap:] += spanning_both[gap - 1, gap:]
            spanning_both[gap, :gap] = spanning_both[:gap, gap]
        return spanning_both, self.over_gaps(self.change / self.noise)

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
