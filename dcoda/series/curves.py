"""One curve from several lines, such as families, each of which has an unknown offset.

Lines are tied where they share a node, and across the quiet gaps between nodes. That only sets their offsets. Each
value of the curve is the plain weighted mean of its own points, so nothing is smoothed.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dcoda.series import grouping
from dcoda.series.cholesky import Factor
from dcoda.series.gaps import Gaps

_ROUNDS = 6
_TIGHTEST_TIE = 0.1  # of the variance of the two nodes' means; it keeps the equations well conditioned


@dataclass(frozen=True)
class Points:
    line: np.ndarray
    node: np.ndarray
    """Nodes are groups of points close in time, numbered in order of time."""
    time: np.ndarray
    """In nanoseconds."""
    dvv: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True)
class Segment:
    """Points that are all tied to one another. The values are against their weighted mean."""

    rows: np.ndarray
    """Of the points."""
    tied_dvv: np.ndarray
    """Of each of those, less its line's offset."""
    weight: np.ndarray
    node: np.ndarray
    """Of each of those, counted within the segment."""
    covariance: Callable[[], np.ndarray]
    """Works out that of the nodes' means."""

    def in_epochs(self, epoch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean in each epoch, and the covariance of those. `epoch` labels the points, and splits no node.

        The covariance has the variance of the overall mean added throughout. That changes no difference between
        epochs, but gives each epoch an error of its own, however near it lies to the mean.
        """
        epoch_weight = np.bincount(epoch, self.weight)
        dvv = np.bincount(epoch, self.weight * self.tied_dvv) / epoch_weight
        averaging = sparse.csr_array((self.weight / epoch_weight[epoch], (epoch, self.node)))
        covariance = averaging @ (averaging @ self.covariance()).T + 1 / self.weight.sum()

        # An epoch whose points scatter far more than their errors, as across a step, gets the error of that scatter.
        freedom = np.maximum(np.bincount(epoch) - 1, 1)
        scatter = np.bincount(epoch, self.weight * (self.tied_dvv - dvv[epoch]) ** 2) / freedom
        is_scattered = scatter > 1 + 3 * np.sqrt(2 / freedom)
        return dvv, covariance + np.diag(is_scattered * (scatter - 1) / epoch_weight)


def tie(points: Points, gaps: Gaps, epoch: np.ndarray) -> Iterator[Segment]:
    """The segments in order of their first node. Points of one `epoch` should agree, but that does not tie them."""
    run_of_node = np.r_[0, np.cumsum(~gaps.ties)]
    segment = grouping.connected(points.line, run_of_node[points.node])
    order = np.argsort(segment, kind="stable")
    all_rows = np.split(order, np.cumsum(np.bincount(segment))[:-1])
    for rows in sorted(all_rows, key=lambda rows: points.node[rows].min()):
        nodes, node = np.unique(points.node[rows], return_inverse=True)
        line = np.unique(points.line[rows], return_inverse=True)[1]
        is_tied = (np.diff(nodes) == 1) & gaps.ties[nodes[:-1]]
        gap_variance = np.where(is_tied, gaps.variance[nodes[:-1]], np.inf)
        own_epoch = np.unique(epoch[rows], return_inverse=True)[1]
        own_points = Points(line, node, points.time[rows], points.dvv[rows], points.variance[rows])
        yield _segment(rows, own_points, gap_variance, own_epoch)


def _segment(rows: np.ndarray, points: Points, gap_variance: np.ndarray, epoch: np.ndarray) -> Segment:
    """Where lines disagree by more than their errors, the excess is added to all, and points far out count less."""
    time = (points.time - points.time.min()).astype(float)
    has_trend = grouping.total(epoch, (time - grouping.median(epoch, time)) ** 2) > 0
    epoch_size = grouping.size(epoch)
    has_company = epoch_size > 1 + has_trend
    freedom = round(np.sum(has_company * (1 - (1 + has_trend) / epoch_size))) - points.line.max()
    fit = _Fit(points, 1 / points.variance, gap_variance)
    for _ in range(_ROUNDS if freedom > 0 else 0):
        residual = _about_trend(epoch, time, fit.tied_dvv, fit.weight)
        squares = residual[has_company] ** 2 * has_company.sum() / freedom
        variance = points.variance + grouping.excess_variance(squares, points.variance[has_company])
        weight = grouping.huber_weights(residual / np.sqrt(variance), limit=2.5) / variance
        if np.allclose(weight, fit.weight, rtol=0.05):
            break
        fit = _Fit(points, weight, gap_variance)
    return Segment(rows, fit.tied_dvv, fit.weight, points.node, fit.covariance)


def _about_trend(epoch: np.ndarray, time: np.ndarray, dvv: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Less a line through each epoch. A steady change within one does not make its mean uncertain."""
    dvv = dvv - grouping.mean(epoch, dvv, weight)
    time = time - grouping.mean(epoch, time, weight)
    spread = grouping.mean(epoch, time**2, weight)
    slope = np.divide(grouping.mean(epoch, time * dvv, weight), spread, out=np.zeros(len(dvv)), where=spread > 1)
    return dvv - slope * time


class _Fit:
    """Least squares of dvv = history[node] + offset[line], in which the history walks at random across the gaps."""

    def __init__(self, points: Points, weight: np.ndarray, gap_variance: np.ndarray) -> None:
        self.weight = weight
        self._node_weight = np.bincount(points.node, weight)
        line_weight = grouping.total(points.line, weight)
        table = sparse.csr_array((weight / np.sqrt(line_weight), (points.line, points.node)))
        self._coupling = (table.T @ table).toarray()

        least_variance = _TIGHTEST_TIE * (1 / self._node_weight[1:] + 1 / self._node_weight[:-1])
        stiffness = 1 / np.maximum(gap_variance, least_variance)
        of_both_gaps = np.r_[0, stiffness] + np.r_[stiffness, 0]  # before and after each node
        normal = np.outer(self._node_weight, self._node_weight / weight.sum())  # this holds the mean at zero
        normal -= self._coupling
        np.fill_diagonal(normal, normal.diagonal() + self._node_weight + of_both_gaps)
        gap = np.arange(len(stiffness))
        normal[gap, gap + 1] -= stiffness
        normal[gap + 1, gap] -= stiffness
        self._factor = Factor(normal)

        about_line = points.dvv - grouping.mean(points.line, points.dvv, weight)
        history = self._factor.solve(np.bincount(points.node, weight * about_line))
        self.tied_dvv = about_line + grouping.mean(points.line, history[points.node], weight)

    def covariance(self) -> np.ndarray:
        """Of the nodes' means about their weighted mean: that of the points' noise, and that of the offsets."""
        # The points' information, with the offsets free, is the nodes' weights less the coupling.
        through_offsets, both_ways = self._factor.solve_and_project(self._coupling)
        cross = through_offsets.T * self._node_weight
        of_sums = np.diag(self._node_weight) - self._coupling + cross + cross.T - both_ways
        covariance = of_sums / np.outer(self._node_weight, self._node_weight)

        share = self._node_weight / self._node_weight.sum()
        with_mean = covariance @ share
        return covariance - with_mean[:, None] - with_mean + share @ with_mean
