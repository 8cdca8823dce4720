"""Two upper bounds on the correlation of two windows. A pair that either one rejects cannot have matched.

No lag beats the product of the two amplitude spectra, which one matrix product gives for many pairs.

Nor does any lag beat the envelope of the correlation. The envelope varies with the width of the band and not with
its frequency, so it is needed only at a few lags, the nodes. Between two nodes it exceeds the higher of them by at
most step² / 8 times its curvature, which the product of the two spectra's spreads of frequency bounds.

Both bounds work within the band that holds nearly all the energy. The other bins add at most their norms' product.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dcoda import lanes
from dcoda.similarity import bound_kernels
from dcoda.similarity.channel import CACHE_FLOATS, SLACK, PeakFinder, Spectra, correlate
from dcoda.similarity.padding import aligned, aligned_zeros, whole_lanes
from dcoda.similarity.peak_kernels import CELL_SAMPLES

_IN_BAND = 0.99  # of the mean energy
_SAMPLED_ROWS = 128  # of each side, from which the band is chosen
_LEAST_MARGIN, _MOST_MARGIN = 0.1, 0.15  # that the step between nodes is chosen for
_FFT_PRODUCTS = 50  # nodes times bins that cost as much as a sample of an FFT
_MOST_CELLS = 16  # beyond which an FFT is the quicker way to tell where the peak is


@dataclass(frozen=True)
class _InBand:
    """What `bound_kernels.split_band` makes of a set of spectra."""

    folded: np.ndarray
    amplitude: np.ndarray
    moments: np.ndarray

    @classmethod
    def of(cls, spectra: Spectra, middle: int, half_width: int) -> "_InBand":
        count = len(spectra.values)
        folded = aligned_zeros(count, 4, whole_lanes(half_width))
        amplitude = np.empty((count, 2 * half_width + 1), np.float32)
        moments = np.empty((count, 3), np.float32)
        bound_kernels.split_band(spectra.values, middle, half_width, folded, amplitude, moments)
        return cls(folded, amplitude, moments)


@dataclass(frozen=True)
class _Nodes:
    step: float
    """In samples."""
    table: np.ndarray
    """Over (group of nodes, bin from the band's middle, cosine or sine, node in the group)."""

    @property
    def count(self) -> int:
        return len(self.table) * lanes.WIDTH


class Bounds:
    """The bounds between the rows of two sets of spectra."""

    def __init__(self, first: Spectra, second: Spectra, min_cc: float) -> None:
        self.first = first
        self.second = second
        self.min_cc = min_cc
        self.is_one_block = second is first
        middle, self._half_width = _band(first, second)
        self._a = _InBand.of(first, middle, self._half_width)
        self._b = self._a if self.is_one_block else _InBand.of(second, middle, self._half_width)

    def by_amplitude(self, rows: slice, columns: slice) -> np.ndarray:
        """Whether each pair in a rectangle may match."""
        bound = self._a.amplitude[rows] @ self._b.amplitude[columns].T
        return bound >= np.float32(self.min_cc - SLACK)

    def by_envelope(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Whether each pair may match, with either polarity."""
        may_match = np.ones(len(rows), bool)
        if len(rows) and self._nodes is not None:
            for batch, _, _, ceilings in self._envelopes(self._nodes, rows, columns):
                may_match[batch] = ceilings >= self.min_cc - SLACK
        return may_match

    def correlate(self, rows: np.ndarray, columns: np.ndarray, reversed_from: float) -> tuple[np.ndarray, np.ndarray]:
        """The same as `channel.correlate`, but sooner where the envelope shows at which lags the peak may be."""
        cc, lag = np.full((2, len(rows)), np.nan)
        if self._nodes is not None:
            finder = PeakFinder(self.first, self.second, reversed_from)
            for batch, squares, margins, _ in self._envelopes(self._nodes, rows, columns):
                ceilings = np.empty((len(margins), 2 * self.first.last_cell + 1), np.float32)
                bound_kernels.cell_ceilings(squares, margins + np.float32(SLACK), *self._cell_edges, ceilings)
                cc[batch], lag[batch] = finder.peaks(rows[batch], columns[batch], ceilings, _MOST_CELLS)
        left = np.flatnonzero(np.isnan(cc))
        if len(left):
            cc[left], lag[left] = correlate(self.first, self.second, rows[left], columns[left], reversed_from)
        return cc, lag

    def _envelopes(
        self, nodes: _Nodes, rows: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
        """Batches of pairs, with what `bound_kernels.envelopes` gives for them."""
        first = (self._a.folded, self._a.moments)
        second = (self._b.folded, self._b.moments)
        phase_step = 2 * np.pi / self.first.length * nodes.step
        scratch = aligned_zeros(*self._a.folded.shape[1:])
        size = max(1, CACHE_FLOATS // nodes.count)
        for start in range(0, len(rows), size):
            batch = slice(start, start + size)
            pairs = (np.ascontiguousarray(rows[batch], np.int64), np.ascontiguousarray(columns[batch], np.int64))
            squares = np.empty((len(pairs[0]), 2, nodes.count), np.float32)
            margins, ceilings = np.empty((2, len(squares)), np.float32)
            bound_kernels.envelopes(
                first, second, pairs, (nodes.table, phase_step), scratch, (squares, margins, ceilings)
            )
            yield batch, squares, margins, ceilings

    @cached_property
    def _nodes(self) -> _Nodes | None:
        """Evenly spaced lags from zero to the largest, or None where FFTs would be cheaper."""
        bin_frequency = 2 * np.pi / self.first.length  # in radians a sample
        spread = bin_frequency * math.sqrt(np.median(self._a.moments[:, bound_kernels.VARIANCE]))
        margin = min(max((1 - self.min_cc) / 2, _LEAST_MARGIN), _MOST_MARGIN)
        count = whole_lanes(1 + math.ceil(self.first.max_lag * spread / math.sqrt(8 * margin)))
        if count * self._half_width > _FFT_PRODUCTS * self.first.length:
            return None
        step = self.first.max_lag / (count - 1)
        lags = step * np.arange(count).reshape(-1, 1, lanes.WIDTH)
        phase = lags * bin_frequency * (np.arange(self._half_width)[:, None] + 0.5)
        return _Nodes(step, aligned(np.stack([np.cos(phase), np.sin(phase)], axis=2)))

    @cached_property
    def _cell_edges(self) -> tuple[np.ndarray, np.ndarray]:
        """For the far edge of each cell from lag zero on, the node before it, and its share of the way to the next."""
        assert self._nodes
        edges = CELL_SAMPLES * (np.arange(self.first.last_cell + 1) + 0.5)
        step = self._nodes.step or 1.0  # without lags, every node is at zero
        position = np.minimum(edges / step, self._nodes.count - 1)
        before = np.minimum(position.astype(np.int64), self._nodes.count - 2)
        return before, (position - before).astype(np.float32)


def _band(first: Spectra, second: Spectra) -> tuple[int, int]:
    """The first bin of the band's upper half, and the bins in each half."""
    sample = np.concatenate([side.values[:: 1 + len(side.values) // _SAMPLED_ROWS] for side in (first, second)])
    share = np.cumsum(np.einsum("rpk,rpk->k", sample, sample), dtype=float) / len(sample)
    low, high = np.searchsorted(share[:-1], [(1 - _IN_BAND) / 2, (1 + _IN_BAND) / 2]).tolist()
    half_width = math.ceil((high + 1 - low) / 2)
    return min(low + half_width, len(share) - half_width), half_width
