"""The coarse search of stretching for many records against one reference, with no shift.

The reference is stretched to every node, and one matrix product correlates all the records with all of those. A
parabola through the peak then lies so close to the fit that one step of Newton's method is mostly enough.
"""

import numpy as np

from dcoda.delays import interpolation
from dcoda.delays.estimator import Search
from dcoda.delays.rows import Rows
from dcoda.delays.stretch_grid import LEAST_ENERGY, MAX_RIVALS

_NODE_PHASE = 1.0  # radians of the dominant frequency between nodes, at most, at the far end of the window
_RIVAL = 0.8  # peaks this close to the highest are refined too; one between two nodes loses up to an eighth
_MOST_VALUES = 2**22  # of the stretched references
_HOP_PHASE = 1.6  # radians of the dominant frequency between the samples that take part, at most


def suits(rows: Rows, max_dvv: float) -> bool:
    """Whether the stretched references are few enough, whatever the records' frequencies."""
    most_nodes = _node_counts(np.array(np.pi), max_dvv * _lever(rows))
    return len(rows.spline) == 1 and (2 * most_nodes + 1) * rows.record.shape[1] <= _MOST_VALUES


def find_starts(rows: Rows, search: Search, frequency: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """As `stretch_grid.find_starts`. All the rows begin at one lapse time, and weigh one except in gaps."""
    max_dvv = search.max_dvv
    starts = np.full((len(frequency), MAX_RIVALS, 2), [np.nan, 0])
    node_counts = np.where(frequency > 0, _node_counts(frequency, max_dvv * _lever(rows)), 0)
    for nodes in np.unique(node_counts[node_counts > 0]):
        chosen = np.flatnonzero(node_counts == nodes)
        stretches = np.arange(-nodes, nodes + 1) * (max_dvv / nodes)
        scores = _scores(rows, slice(None) if len(chosen) == len(starts) else chosen, stretches)
        quarter_cycle = np.pi / 2 / frequency[chosen]
        with np.errstate(divide="ignore"):
            distance = quarter_cycle / np.abs(rows.lapse[0] + centre[chosen])
        starts[chosen, :, 0] = _peaks(scores, stretches, distance)
    return starts


def _lever(rows: Rows) -> float:
    return max(abs(rows.lapse[0]), abs(rows.lapse[0] + rows.record.shape[1]))


def _node_counts(frequency: np.ndarray, largest_delay: float) -> np.ndarray:
    """Either side of zero. They are powers of two, so that records share them."""
    needed = np.maximum(1, largest_delay * frequency / _NODE_PHASE)
    return 2 ** np.ceil(np.log2(needed)).astype(int)


def _scores(rows: Rows, chosen: slice | np.ndarray, stretches: np.ndarray) -> np.ndarray:
    """Over (row, stretch), in proportion to the correlation."""
    highest_frequency = _NODE_PHASE / ((stretches[1] - stretches[0]) * _lever(rows))
    hop = max(1, int(_HOP_PHASE / highest_frequency))
    firsts = rows.offset + stretches * rows.lapse[0]
    stretched = interpolation.values_at(rows.spline[0], firsts, 1 + stretches, rows.record.shape[1], hop)

    record = np.ascontiguousarray(rows.record[chosen, ::hop])
    if rows.weights.min() == 1:
        energy = np.vecdot(stretched, stretched)
    else:
        weights = np.ascontiguousarray(rows.weights[chosen, ::hop])
        record = record * weights
        energy = weights @ np.square(stretched).T
    return record @ stretched.T / np.sqrt(energy + LEAST_ENERGY * energy.max(axis=-1, keepdims=True) + 1e-30)


def _peaks(scores: np.ndarray, stretches: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Over (row, rival): the stretches of the highest peaks of either sign that lie `distance` apart, or NaN."""
    peaks = np.full((len(scores), MAX_RIVALS), np.nan)
    height = np.abs(scores)
    threshold = _RIVAL * height.max(axis=1)
    for rival in range(MAX_RIVALS):
        rows = np.flatnonzero(height.max(axis=1) > threshold)
        if len(rows) == 0:
            break
        node = height[rows].argmax(axis=1)
        peaks[rows, rival] = stretches[node] + _summits(scores[rows], node) * (stretches[1] - stretches[0])
        height[rows] *= np.abs(stretches - stretches[node, None]) >= distance[rows, None]
    return peaks


def _summits(scores: np.ndarray, node: np.ndarray) -> np.ndarray:
    """Where a parabola through each row's node and its neighbours is highest, in nodes from it."""
    inner = np.minimum(np.maximum(node, 1), scores.shape[1] - 2)
    before, here, after = scores[np.arange(len(node)), inner + np.array([[-1], [0], [1]])]
    with np.errstate(invalid="ignore", divide="ignore"):
        offset = (after - before) / (2 * (2 * here - before - after))
    return np.where((inner == node) & (np.abs(offset) < 1), offset, 0)
