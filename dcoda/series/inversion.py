"""A dv/v value per event from measured pairs.

A pair's value is the later event's minus the earlier one's, plus two kinds of noise. Each event's own noise
enters every pair that it is in, cancels around a loop of pairs, and does not shrink however many pairs are
measured. What belongs to the pair alone shows as misclosure, and does average out. The stated errors keep
the two apart.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from dcoda.series import inversion_kernels as kernels

Method = Literal["inversion", "first", "chain"]

_HUBER = 1.345
_ROBUST_ROUNDS = 50
_MEDIAN_SQUARE = 0.455  # of a normal deviate
_OUTLIER = 9.0  # times the usual squared misclosure
_LEAST_SHARE = 1e-4  # of a pair's variance, that belongs to it alone
_LEAST_SCALE = 0.3  # misclosures below this share of a pair's error are never outliers
_POOR_PAIR = 25.0  # times the variance of the best pair of either event


@dataclass(frozen=True)
class Series:
    """Per event. All is NaN for events that no pair connects to the reference."""

    dvv: np.ndarray  # against the reference event
    error: np.ndarray  # of that difference; at the reference, the part that all the others share
    own_error: np.ndarray  # the part that no other event shares
    reference: np.ndarray


def merge_components(
    first: np.ndarray, second: np.ndarray, dvv: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """One weighted mean per pair of events. Where its components clearly disagree, their scatter is its error."""
    _, once, pair = np.unique(first.astype(np.int64) << 32 | second, return_index=True, return_inverse=True)
    weight = 1 / error**2
    total = np.bincount(pair, weight)
    mean = np.bincount(pair, weight * dvv) / total
    scatter = np.bincount(pair, weight * (dvv - mean[pair]) ** 2) / np.maximum(np.bincount(pair) - 1, 1)
    return first[once], second[once], mean, np.sqrt(np.where(scatter > 6, scatter, 1) / total)


def invert(
    group: np.ndarray, first: np.ndarray, second: np.ndarray, dvv: np.ndarray, error: np.ndarray, method: Method
) -> Series:
    """Solve many families at once. `group` labels the events, which are sorted by group and then by time.

    `first` < `second` index the events of each pair. `first` uses only the pairs with the earliest event,
    and `chain` only each event's pair with its latest predecessor (Kanu 2014, section 8.3, cases 1 and 2).
    """
    order = np.lexsort((first, second))
    starts = np.append(np.flatnonzero(np.diff(group, prepend=-1)), len(group))
    graph = _Graph(starts, first[order], second[order])
    # A stretch is a ratio, so it is its logarithm that adds up along a chain.
    change = np.log1p(dvv[order], dtype=float)
    variance = np.square(error[order], dtype=float)

    with np.errstate(divide="ignore", invalid="ignore"):
        values, pair_variance, share = _robust_fit(graph, change, variance)
        # A pair far less precise than its events' others, as from a short window, has its noise to itself.
        is_poor = _poor_pairs(graph, variance)
        pair_variance = np.where(is_poor, np.maximum(pair_variance, variance), pair_variance)
        event_variance = _split_variance(graph, ~is_poor, np.maximum(0.0, 1 - share) * variance)
        if method in ("first", "chain"):
            used = _pairs_used(graph, method)
            graph = _Graph(starts, graph.first[used], graph.second[used])
            pair_variance = pair_variance[used]
            values = graph.solve(np.ones(len(pair_variance)), change[used])
        return _against_reference(graph, values, event_variance, pair_variance)


def event_values(
    group: np.ndarray, first: np.ndarray, second: np.ndarray, difference: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """As `invert`, for any quantity that adds up, and pairs in any order: (group, event, value, own error)."""
    sign = np.where(first < second, 1, -1)
    sides = np.sort([first, second], axis=0) | group.astype(np.int64) << 32
    points, index = np.unique(sides, return_inverse=True)
    if len(points) == 0:
        return points, points, difference, error
    scale = np.abs(difference).max() or 1.0
    earlier, later = index.reshape(2, -1)
    series = invert(points >> 32, earlier, later, np.expm1(sign * difference / scale), error / scale, "inversion")
    return points >> 32, points & 0xFFFFFFFF, np.log1p(series.dvv) * scale, series.own_error * scale


def least_squares(count: int, a: np.ndarray, b: np.ndarray, weight: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Weighted least squares of values[b] - values[a] = y, for one group of events."""
    order = np.argsort(b, kind="stable")
    graph = _Graph(np.array([0, count]), a[order], b[order])
    return graph.solve(weight[order].astype(float), y[order].astype(float))


class _Graph:
    """Events in groups, and the pairs that join them, which are sorted by their second event."""

    def __init__(self, starts: np.ndarray, first: np.ndarray, second: np.ndarray) -> None:
        self.count = int(starts[-1])
        self.starts = starts
        self.group = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.pair_group = self.group[second]
        self.pair_counts = np.bincount(self.pair_group, minlength=len(starts) - 1)
        # Unsigned, so that the kernels test no index for being negative.
        self.first = first.astype(np.uint32)
        self.second = second.astype(np.uint32)
        self._as_second = np.searchsorted(second, np.arange(self.count + 1)).astype(np.uint32)
        self.pair_starts = self._as_second[starts]
        self._event_starts = starts.astype(np.uint32)
        self._scratch = tuple(np.empty((4, self.count)))

    @cached_property
    def labels(self) -> np.ndarray:
        """The earliest event that each is connected to."""
        labels = np.arange(self.count)
        kernels.join(self.first, self.second, labels)
        return labels

    def solve(self, weight: np.ndarray, change: np.ndarray) -> np.ndarray:
        values = np.zeros(self.count)
        self.solve_into(values, weight, change, self.pair_counts > 0)
        return values

    def solve_into(self, values: np.ndarray, weight: np.ndarray, change: np.ndarray, wanted: np.ndarray) -> None:
        """Only the groups that are `wanted` get new values."""
        pairs = (self.first, self.second, weight, change)
        kernels.solve(self._event_starts, self._as_second, wanted, *pairs, values, *self._scratch)


def _robust_fit(graph: _Graph, change: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Huber's estimate, the variance that belongs to each pair alone, and its usual share of the whole."""
    is_tied_to_earlier = graph.labels != np.arange(graph.count)
    loops = graph.pair_counts - np.bincount(graph.group[is_tied_to_earlier], minlength=len(graph.pair_counts))
    # Fitting takes all but `loops` degrees of freedom.
    share_per_median = graph.pair_counts / np.maximum(loops, 1) / _MEDIAN_SQUARE

    weight = 1 / variance
    values = graph.solve(weight, change)
    squares = np.zeros(len(change))
    scratch = np.empty(len(change))
    median = np.zeros(len(loops))
    unsettled = loops > 0
    for round_number in range(_ROBUST_ROUNDS):
        if not unsettled.any():
            break
        if round_number > 0:
            graph.solve_into(values, weight, change, unsettled)
        pairs = (graph.first, graph.second, change, variance)
        kernels.square_misfits(graph.pair_starts, unsettled, *pairs, values, squares, scratch)
        kernels.find_medians(graph.pair_starts, unsettled, scratch, median)
        limit = _HUBER * np.maximum(_LEAST_SCALE, np.sqrt(median * share_per_median))
        kernels.reweight(graph.pair_starts, unsettled, squares, variance, limit, weight)

    share = np.maximum(median * share_per_median, _LEAST_SHARE)[graph.pair_group]
    residual = change - (values[graph.second] - values[graph.first])
    is_outlier = residual**2 / variance > _OUTLIER * share
    return values, np.where(is_outlier, residual**2, share * variance), share


def _poor_pairs(graph: _Graph, variance: np.ndarray) -> np.ndarray:
    best = np.full(graph.count, np.inf)
    np.fmin.at(best, graph.first, variance)
    np.fmin.at(best, graph.second, variance)
    return variance > _POOR_PAIR * np.maximum(best[graph.first], best[graph.second])


def _split_variance(graph: _Graph, used: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Positive variances per event whose sums match those of the pairs that are `used` as nearly as they can."""
    first = graph.first[used]
    second = graph.second[used]
    degree = np.bincount(np.append(first, second), minlength=graph.count) + kernels.TINY
    own = np.ones(graph.count)
    kernels.split_variance(first, second, variance[used], degree, own, np.zeros(graph.count))
    return own


def _pairs_used(graph: _Graph, method: Method) -> np.ndarray:
    if method == "chain":
        return np.diff(graph.second, append=graph.count) != 0
    earliest = np.full(len(graph.pair_counts), graph.count, graph.first.dtype)
    np.minimum.at(earliest, graph.pair_group, graph.first)
    return graph.first == earliest[graph.pair_group]


def _against_reference(
    graph: _Graph, values: np.ndarray, event_variance: np.ndarray, pair_variance: np.ndarray
) -> Series:
    """A group's reference is the earliest event of its largest connected set."""
    size = np.bincount(graph.labels, minlength=graph.count)
    reference = np.lexsort((-size, graph.group))[graph.starts[:-1]][graph.group]
    is_connected = (graph.labels == reference) & (size[reference] > 1)
    is_reference = is_connected & (reference == np.arange(graph.count))

    weight = 1 / pair_variance
    weight_as_first = np.bincount(graph.first, weight, graph.count)  # the reference is never the later of a pair
    shared = event_variance[reference] + 0.5 / weight_as_first[reference]
    spread = _variance_against(reference, graph, pair_variance)
    total = np.maximum(event_variance + event_variance[reference] + spread, 1.0001 * shared)

    dvv = np.expm1(values - values[reference])
    error = np.sqrt(np.where(is_reference, shared, total))
    own_error = np.sqrt(np.where(is_reference, shared, total - shared))
    for column in (dvv, error, own_error):
        column[~is_connected] = np.nan
    return Series(dvv, error, own_error, is_reference)


def _variance_against(reference: np.ndarray, graph: _Graph, variance: np.ndarray) -> np.ndarray:
    """What independent errors of the pairs add to each event's variance against its reference."""
    weight = 1 / variance
    deviation = np.sqrt(variance)
    errors = np.empty(len(variance))
    states = np.ones(len(graph.pair_counts), np.int64)
    values = np.zeros(graph.count)
    spread = np.zeros(graph.count)
    for probe in range(min(graph.pair_counts.max(initial=0), kernels.PROBES)):
        probed = graph.pair_counts > probe
        kernels.draw_errors(graph.pair_starts, probe, deviation, states, errors)
        graph.solve_into(values, weight, errors, probed)
        kernels.add_squares(graph.starts, probed, values, reference, spread)
    return spread
