"""Epochs that follow the data: short where events are dense or dv/v moves fast, and never across a step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from dcoda.series import grouping
from dcoda.series.curves import Points, tie
from dcoda.series.gaps import Gaps, judge_gaps

SECOND = 10**9  # times are in nanoseconds since 1970

_MOST_NODES = 500  # with more events than this, consecutive ones are grouped from the start
_MOST_STEPS = 200
_MOST_EVENTS = 8  # in an epoch, unless that gives more epochs than there can be nodes
_LEAST_EPOCHS = 3  # of families that overlap in time, if they have as many events
_CLEAR = 3.5  # standard errors by which the two parts of an epoch must differ for it to be split
_MARGIN = 60 * SECOND  # by which an epoch reaches beyond its events


@dataclass(frozen=True)
class Epochs:
    start: np.ndarray
    end: np.ndarray
    node_start: np.ndarray
    """The first time of each node. Families are tied on these, which are single events unless there are many."""
    steps: np.ndarray
    """The times of the steps that were given, and of the first event after each that the data show."""

    def of(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.start, time, "right") - 1

    def node_of(self, time: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.node_start, time, "right") - 1


def choose_epochs(by_band: Sequence[pd.DataFrame], dates: np.ndarray) -> Epochs:
    """`by_band` has the results of `network_means`, and `dates` the times of known steps. All bands share epochs."""
    times = np.unique(np.concatenate([rows["time"] for rows in by_band]))
    dates = np.sort(dates)
    found_steps, unspanned = zip(*(_cuts(rows, dates) for rows in by_band), strict=True)
    steps = np.unique(np.concatenate([dates, *found_steps]))
    run = np.searchsorted(np.unique(np.concatenate([steps, *unspanned])), times, "right")
    node = _nodes(run)
    first_of_node = np.flatnonzero(np.diff(node, prepend=-1))

    sums = np.array([_tied_sums(rows, times, node, steps) for rows in by_band])
    last_of_node = np.r_[first_of_node[1:], len(times)] - 1
    splitter = _Splitter(sums[:, 0], sums[:, 1], times[first_of_node], times[last_of_node], np.bincount(node))
    most_events = _most_events(by_band, times)[first_of_node]
    first_nodes = []
    for nodes in np.split(np.arange(len(first_of_node)), np.flatnonzero(np.diff(run[first_of_node])) + 1):
        first_nodes += splitter.first_nodes(nodes[0], nodes[-1] + 1, most_events[nodes].min())
    start, end = _bounds(times, first_of_node[np.sort(first_nodes)], dates)
    return Epochs(start, end, times[first_of_node], steps)


def blocks_of(line: np.ndarray, time: np.ndarray) -> np.ndarray:
    """For each point, a label that it shares with all lines that overlap its own in time. Labels rise with time."""
    spans = pd.Series(time).groupby(line).agg(["min", "max"]).sort_values("min")
    begins_block = spans["min"].to_numpy()[1:] > spans["max"].cummax().to_numpy()[:-1]
    return np.searchsorted(spans["min"].to_numpy()[1:][begins_block], time, "right")


def gaps_between(points: Points, steps: np.ndarray) -> Gaps:
    """As `judge_gaps`, with the times of known steps."""
    first_time = pd.Series(points.time).groupby(points.node).min().to_numpy()
    holds_step = np.diff(np.searchsorted(steps, first_time, "right")) > 0
    seconds = (first_time - first_time[0]) / SECOND
    return judge_gaps(points.line, points.node, points.dvv, points.variance, seconds, holds_step)


def _nodes(run: np.ndarray) -> np.ndarray:
    """A label for each time. Each `run` of times between cuts has its share of the nodes, and at least a few."""
    size = grouping.size(run)
    node_count = np.maximum(_LEAST_EPOCHS, size * _MOST_NODES // len(run))
    rank = np.arange(len(run)) - np.searchsorted(run, run)
    return grouping.labels_of(run, rank * node_count // size)


def points_of(rows: pd.DataFrame, node: np.ndarray) -> Points:
    """`rows` have a line, time, dvv and variance. `node` may have any values that rise with time."""
    line, time, dvv, variance = (rows[name].to_numpy() for name in ("line", "time", "dvv", "variance"))
    return Points(line, grouping.labels_of(node), time, dvv, variance)


def _cuts(rows: pd.DataFrame, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The time of the first event after each step, and after each other gap that ties nothing."""
    time = rows["time"].to_numpy()
    gaps = gaps_between(points_of(rows, time), dates)
    after_gap = np.unique(time)[1:]
    largest_first = np.argsort(-gaps.variance[gaps.is_step])
    return after_gap[gaps.is_step][largest_first[:_MOST_STEPS]], after_gap[~gaps.is_spanned | gaps.is_border]


def _tied_sums(rows: pd.DataFrame, times: np.ndarray, node: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each node, the weight of one band's events, and their weighted dv/v once the families are tied."""
    time = rows["time"].to_numpy()
    own_node = node[np.searchsorted(times, time)]
    points = points_of(rows, own_node)
    sums = np.zeros((2, node[-1] + 1))
    for segment in tie(points, gaps_between(points, steps), points.node):
        np.add.at(sums[0], own_node[segment.rows], segment.weight)
        np.add.at(sums[1], own_node[segment.rows], segment.weight * segment.tied_dvv)
    return sums


def _most_events(by_band: Sequence[pd.DataFrame], times: np.ndarray) -> np.ndarray:
    """For each time. A family alone has an epoch for each event, and several share theirs."""
    rows = max(by_band, key=len)
    block = blocks_of(rows["line"].to_numpy(), rows["time"].to_numpy())
    is_alone = rows["line"].groupby(block).transform("nunique").to_numpy() == 1
    most = np.where(is_alone, 1, np.minimum(_MOST_EVENTS, grouping.size(block) // _LEAST_EPOCHS))
    nearest_row = np.minimum(np.searchsorted(rows["time"].to_numpy(), times), len(rows) - 1)
    return most[nearest_row]


@dataclass(frozen=True)
class _Splitter:
    """Its arrays are over nodes, and the first two over bands before that."""

    weight: np.ndarray
    weighted_dvv: np.ndarray
    first_time: np.ndarray
    last_time: np.ndarray
    event_count: np.ndarray

    def first_nodes(self, first: int, stop: int, most_events: int) -> list[int]:
        """Of the epochs that these nodes fall into."""
        result = []
        waiting = [(first, stop)]
        while waiting:
            first, stop = waiting.pop()
            if split := self._split(first, stop, most_events):
                waiting += [(first, split), (split, stop)]
            else:
                result.append(first)
        return result

    def _split(self, first: int, stop: int, most_events: int) -> int | None:
        """Where dv/v differs most clearly; or, if there are too many events, at the longest pause near the middle."""
        if stop - first < 2:
            return None
        scores = self._scores(first, stop)
        if scores.max() > _CLEAR:
            return first + 1 + int(scores.argmax())
        if self.event_count[first:stop].sum() <= most_events:
            return None
        pauses = self.first_time[first + 1 : stop] - self.last_time[first : stop - 1]
        margin = len(pauses) // 3
        return first + 1 + margin + int(pauses[margin : len(pauses) - margin].argmax())

    def _scores(self, first: int, stop: int) -> np.ndarray:
        """For each gap, by how many standard errors the means before and after it differ, in the clearest band."""
        weight = np.cumsum(self.weight[:, first:stop], axis=1)
        weighted = np.cumsum(self.weighted_dvv[:, first:stop], axis=1)
        weight_before = weight[:, :-1]
        weight_after = weight[:, -1:] - weight_before
        with np.errstate(invalid="ignore", divide="ignore"):
            difference = (weighted[:, -1:] - weighted[:, :-1]) / weight_after - weighted[:, :-1] / weight_before
            scores = np.abs(difference) / np.sqrt(1 / weight_before + 1 / weight_after)
        return np.nan_to_num(scores).max(axis=0)


def _bounds(times: np.ndarray, first_events: np.ndarray, dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each epoch reaches a little beyond its events, but neither into the next nor across a date."""
    first_time = times[first_events]
    last_time = times[np.r_[first_events[1:], len(times)] - 1]
    halfway = last_time[:-1] + (first_time[1:] - last_time[:-1] + 1) // 2
    start = np.maximum(first_time - _MARGIN, np.r_[first_time[0] - _MARGIN, halfway])
    end = np.minimum(last_time + _MARGIN, np.r_[halfway, last_time[-1] + _MARGIN])

    limits = np.r_[start[0], dates, end[-1]]
    dates_before = np.searchsorted(limits[1:-1], first_time, "right")
    return np.maximum(start, limits[dates_before]), np.minimum(end, limits[dates_before + 1])
