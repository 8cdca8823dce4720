"""Correlation of one station's windows, by three tests of rising cost.

The first two are upper bounds on the third, so a pair that they reject cannot have matched.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft

from dcoda.signal import filters
from dcoda.similarity import kernels

SLACK = 2e-4  # added to each bound, for rounding in single precision and in the peak's interpolation

_IN_BAND = 0.99  # of the mean energy; the other bins enter the bounds by their norm
_SINC = kernels.sinc_table()
_CACHE_FLOATS = 1 << 17  # the size of a batch's arrays


@dataclass(frozen=True)
class Spectra:
    """Unit-energy windows, scaled so that cc(lag) is the real part of sum(conj(X) Y exp(i w lag))."""

    events: np.ndarray  # increasing; the event that each row belongs to
    values: np.ndarray
    length: int  # of the transform
    max_lag: float  # in samples

    @classmethod
    def of(cls, windows: np.ndarray, max_lag: float, events: np.ndarray | None = None) -> "Spectra":
        """Windows without any signal are left out."""
        count, samples = windows.shape
        max_lag = min(max_lag, samples - 1)
        length = 2 * scipy.fft.next_fast_len(math.ceil((samples + max_lag) / 2) + kernels.REACH, real=True)
        values, present = np.empty((count, length // 2 + 1), np.complex64), np.empty(count, np.bool_)
        size = max(1, _CACHE_FLOATS // length)
        for first in range(0, count, size):
            batch = slice(first, first + size)
            padded = np.zeros((len(values[batch]), length), np.float32)
            usable = np.empty((len(padded), samples), np.bool_)
            filters.standardise(windows[batch], 0, padded, usable)
            present[batch] = usable.any(axis=1)
            np.multiply(scipy.fft.rfft(padded), np.float32(math.sqrt(2 / length)), out=values[batch])
        values[:, -1] *= np.float32(math.sqrt(0.5))  # the Nyquist bin has no negative twin
        events = np.arange(count) if events is None else events
        return (
            cls(events, values, length, max_lag)
            if present.all()
            else cls(events[present], values[present], length, max_lag)
        )

    def rows_of(self, events: np.ndarray) -> np.ndarray:
        """The row of each event, or -1."""
        rows = np.searchsorted(self.events, events)
        return np.where(np.append(self.events, -1)[rows] == events, rows, -1)


def correlate(
    first: Spectra, second: Spectra, rows: np.ndarray, columns: np.ndarray, reversed_from: float = math.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The exact cc and lag, in samples, of pairs of rows. See `kernels.find_peaks` for `reversed_from`."""
    length = kernels.OVERSAMPLING * first.length
    size = max(1, min(len(rows), _CACHE_FLOATS // length))
    cross, result = np.zeros((size, length // 2 + 1), np.complex64), np.empty((len(rows), 2))
    for start in range(0, len(rows), size):
        batch = slice(start, start + size)
        a, b = first.values[rows[batch]], second.values[columns[batch]]
        np.multiply(a.conj(), b, out=cross[: len(a), : a.shape[1]])
        correlations = scipy.fft.irfft(cross[: len(a)], length, norm="forward")
        correlations *= np.float32(0.5)
        kernels.find_peaks(correlations, kernels.OVERSAMPLING * first.max_lag, reversed_from, _SINC, result[batch].T)
    return result[:, 0], result[:, 1] / kernels.OVERSAMPLING


@dataclass(frozen=True)
class _InBand:
    parts: np.ndarray
    amplitude: np.ndarray
    rms_frequency: np.ndarray


class Bounds:
    """Cheap upper bounds on the correlation between the rows of two sets of spectra."""

    def __init__(self, first: Spectra, second: Spectra, min_cc: float) -> None:
        self.first, self.second, self.min_cc = first, second, min_cc
        sample = np.concatenate([side.values[:: 1 + len(side.values) // 128] for side in (first, second)])
        share = np.cumsum(np.sum(np.abs(sample) ** 2, axis=0, dtype=np.float64)) / len(sample)
        low, high = np.searchsorted(share[:-1], [(1 - _IN_BAND) / 2, (1 + _IN_BAND) / 2])
        self._frequency = (2 * np.pi / first.length * np.arange(low, high + 1)).astype(np.float32)
        self._a = self._split(first, low)
        self._b = self._a if second is first else self._split(second, low)

    @property
    def width(self) -> int:
        """The multiplications that the amplitude bound spends on a pair."""
        return len(self._frequency) + 1

    def _split(self, spectra: Spectra, low: int) -> _InBand:
        count, bins = len(spectra.values), len(self._frequency)
        parts, amplitude = np.empty((count, 2, bins), np.float32), np.empty((count, bins + 1), np.float32)
        return _InBand(parts, amplitude, kernels.split_band(spectra.values, low, self._frequency, parts, amplitude))

    def by_amplitude(self, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """The pairs in a rectangle that may match. No lag beats the product of the amplitude spectra."""
        bound = self._a.amplitude[rows] @ self._b.amplitude[columns].T
        i, j = np.divmod(np.flatnonzero(bound >= np.float32(self.min_cc - SLACK)), max(1, bound.shape[1]))
        return i + rows.start, j + columns.start

    def by_lags(self, rows: np.ndarray, columns: np.ndarray, either_polarity: bool) -> np.ndarray:
        """Whether each pair may match, from its correlation at a few lags, by matrix products.

        A peak at most half a step from a node exceeds it by at most step² / 8 times the curvature,
        which the two rms frequencies bound. The bins outside the band add at most their norms' product.
        """
        if self._nodes is None:
            return np.ones(len(rows), bool)
        step, cosine, sine = self._nodes
        a, b = self._a, self._b
        size = max(16, _CACHE_FLOATS // (4 * len(self._frequency)))
        cross, bound = np.empty((2, size, len(self._frequency)), np.float32), np.empty(len(rows), np.float32)
        for start in range(0, len(rows), size):
            batch = slice(start, start + size)
            kernels.cross_spectra(a.parts, b.parts, rows[batch], columns[batch], cross)
            real, imaginary = cross[:, : len(bound[batch])]
            kernels.highest_node(cosine @ real.T, sine @ imaginary.T, either_polarity, bound[batch])
        bound += step**2 / 8 * a.rms_frequency[rows] * b.rms_frequency[columns]
        bound += a.amplitude[rows, -1] * b.amplitude[columns, -1]
        return bound >= self.min_cc - SLACK

    @cached_property
    def _nodes(self) -> tuple[float, np.ndarray, np.ndarray] | None:
        """The step and the cosines and sines (lag, bin), or None where FFTs would be cheaper."""
        margin = np.clip((1 - self.min_cc) / 2, 0.04, 0.15)
        steps = max(1, math.ceil(self.first.max_lag * np.median(self._a.rms_frequency) / math.sqrt(8 * margin)))
        if steps * len(self._frequency) > 100 * self.first.length:
            return None
        phase = np.outer(np.linspace(0, self.first.max_lag, steps + 1), self._frequency)
        return self.first.max_lag / steps, np.cos(phase).astype(np.float32), np.sin(phase).astype(np.float32)
