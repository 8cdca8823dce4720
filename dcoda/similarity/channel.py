"""The spectra of one station's windows, and the exact correlation of pairs of them."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.polynomial import chebyshev

from dcoda.compiled import kernel
from dcoda.signal import filters
from dcoda.similarity import peak_kernels
from dcoda.similarity.padding import aligned, aligned_room, aligned_zeros, whole_lanes
from dcoda.similarity.peak_kernels import CELL_SAMPLES, CELL_STEPS, GRID_POINTS, OVERSAMPLING, STEPS, TERMS

CACHE_FLOATS = 1 << 16  # the size of a batch's arrays
SLACK = 2e-4  # added to each bound, for rounding in single precision and in the peak's interpolation

_SPARE_SAMPLES = 20  # of zeros, which keep the circular correlation's other end away from the largest lag


@dataclass(frozen=True)
class Spectra:
    """Unit-energy windows, scaled so that cc(lag) is the real part of sum(conj(X) Y exp(i w lag))."""

    events: np.ndarray
    """The event that each row belongs to, in increasing order."""
    values: np.ndarray
    """Over (row, real or imaginary, bin), with zeros after the last bin to fill whole lanes."""
    length: int
    """Of the transform."""
    max_lag: float
    """In samples."""

    @classmethod
    def of(cls, windows: np.ndarray, max_lag: float, events: np.ndarray | None = None) -> "Spectra":
        """Windows without any signal are left out."""
        count, sample_count = windows.shape
        max_lag = min(max_lag, sample_count - 1)
        length = 2 * scipy.fft.next_fast_len(math.ceil((sample_count + max_lag + _SPARE_SAMPLES) / 2), real=True)
        values = aligned_room(count, 2, whole_lanes(length // 2 + 1))
        has_signal = np.empty(count, np.bool_)
        scale = np.float32(math.sqrt(2 / length))

        size = max(1, CACHE_FLOATS // length)
        padded = np.zeros((min(size, count), length), np.float32)
        usable = np.empty((len(padded), sample_count), np.bool_)
        for first in range(0, count, size):
            batch = slice(first, first + size)
            used = slice(len(values[batch]))
            filters.standardise(windows[batch], 0, padded[used], usable[used])
            has_signal[batch] = usable[used].any(axis=1)
            _split_parts(scipy.fft.rfft(padded[used]).view(np.float32), scale, values[batch])

        events = np.arange(count) if events is None else events
        if has_signal.all():
            return cls(events, values, length, max_lag)
        return cls(events[has_signal], aligned(values[has_signal]), length, max_lag)

    @property
    def last_step(self) -> int:
        """The largest lag, in steps of the fine grid on which peaks are sought."""
        return math.floor(self.max_lag * STEPS)

    @property
    def last_cell(self) -> int:
        """The cell that holds the largest lag, counted from the one around lag zero."""
        return (self.last_step + CELL_STEPS // 2) // CELL_STEPS

    def stack(self, rows: np.ndarray, lags: np.ndarray, weights: np.ndarray) -> "Spectra":
        """The weighted sum of these rows, each advanced by its lag in samples, as one row of unit energy."""
        real, imaginary = self.values[rows].swapaxes(0, 1)
        frequency = 2 * np.pi / self.length * np.arange(real.shape[1])
        advanced = (real + 1j * imaginary) * np.exp(1j * np.outer(lags, frequency))
        stack = weights @ advanced
        stack /= np.linalg.norm(stack)
        return Spectra(np.zeros(1, int), aligned(np.array([[stack.real, stack.imag]])), self.length, self.max_lag)

    def rows_of(self, events: np.ndarray) -> np.ndarray:
        """The row of each event, or -1."""
        return self._row_of_event.take(events, mode="clip")

    @cached_property
    def _row_of_event(self) -> np.ndarray:
        rows = np.full(self.events.max(initial=0) + 2, -1)  # the last stands for all later events
        rows[self.events] = np.arange(len(self.events))
        return rows


@kernel
def _split_parts(spectra: np.ndarray, scale: np.float32, values: np.ndarray) -> None:
    """Fill `Spectra.values` from real and imaginary parts that alternate."""
    bins = spectra.shape[1] // 2
    for row in range(len(spectra)):
        for part in range(2):
            for k in range(bins):
                values[row, part, k] = scale * spectra[row, np.uint64(2 * k + part)]
            values[row, part, bins - 1] *= math.sqrt(0.5)  # the Nyquist bin has no negative twin
            for k in range(bins, values.shape[2]):
                values[row, part, k] = 0


def correlate(
    first: Spectra, second: Spectra, rows: np.ndarray, columns: np.ndarray, reversed_from: float = math.inf
) -> tuple[np.ndarray, np.ndarray]:
    """The exact cc and lag, in samples, of pairs of rows.

    Where only the opposite polarity reaches `reversed_from`, its peak is given with a negative cc.
    """
    finder = PeakFinder(first, second, reversed_from)
    cc, lag = np.empty((2, len(rows)))
    size = max(1, CACHE_FLOATS // first.length)
    for start in range(0, len(rows), size):
        batch = slice(start, start + size)
        ceilings = _ceilings_by_fft(first, second, rows[batch], columns[batch])
        cc[batch], lag[batch] = finder.peaks(rows[batch], columns[batch], ceilings)
    return cc, lag


def _ceilings_by_fft(first: Spectra, second: Spectra, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """For each pair and cell of lags, a value that its correlation does not exceed there."""
    length = OVERSAMPLING * first.length
    bins = first.length // 2 + 1
    a, b = first.values[rows, :, :bins].swapaxes(0, 1)
    c, d = second.values[columns, :, :bins].swapaxes(0, 1)
    cross = np.zeros((len(rows), length // 2 + 1), np.complex64)
    cross.real[:, :bins] = a * c + b * d
    cross.imag[:, :bins] = a * d - b * c
    circular = scipy.fft.irfft(cross, length, norm="forward")

    reach = OVERSAMPLING * (CELL_SAMPLES * first.last_cell + CELL_SAMPLES // 2) + 1
    correlations = np.concatenate([circular[:, -reach:], circular[:, : reach + 1]], axis=1)
    correlations *= np.float32(0.5)
    ceilings = np.empty((len(rows), 2 * first.last_cell + 1), np.float32)
    peak_kernels.cell_ceilings(correlations, ceilings)
    return ceilings + np.float32(SLACK)


class PeakFinder:
    """The tables and the working room with which `peak_kernels` finds peaks between two sets of spectra."""

    def __init__(self, first: Spectra, second: Spectra, reversed_from: float) -> None:
        self._first = first
        self._second = second
        self._reversed_from = float(reversed_from)
        bins = first.values.shape[2]
        slots = min(peak_kernels.KEPT_SHIFTS, 2 * first.last_cell + 1)
        products = aligned_zeros(4, bins)
        shifts = aligned_zeros(slots, 2, bins)
        shifted_cells = np.full(slots, -1)
        self._scratch = (products, shifts, shifted_cells, aligned_zeros(TERMS), aligned_zeros(GRID_POINTS))

    def peaks(
        self, rows: np.ndarray, columns: np.ndarray, ceilings: np.ndarray, most_cells: int | None = None
    ) -> np.ndarray:
        """The cc and the lag of each pair. The cc is NaN if more than `most_cells` may hold the peak."""
        spectra = (self._first.values, self._second.values)
        pairs = (np.ascontiguousarray(rows, np.int64), np.ascontiguousarray(columns, np.int64))
        limits = (self._first.last_step, self._reversed_from, most_cells or ceilings.shape[1])
        peaks = np.empty((2, len(rows)))
        peak_kernels.find_peaks(
            spectra, pairs, ceilings, _cell_tables(self._first.length), self._scratch, limits, peaks
        )
        return peaks


@lru_cache(maxsize=8)
def _cell_tables(length: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The roots of unity, and the matrices from a cross-spectrum to a cell's terms and from those to its grid.

    The terms are the even and the odd part of the correlation at Chebyshev's points, through which the polynomial goes.
    """
    angle = 2 * np.pi / length * np.arange(length)
    roots = np.array([np.cos(angle), np.sin(angle)])

    half_span = CELL_SAMPLES / 2 + 1 / STEPS
    points = chebyshev.chebpts1(TERMS)[TERMS // 2 :]
    frequency = 2 * np.pi / length * np.arange(whole_lanes(length // 2 + 1))
    phase = np.outer(half_span * points, frequency)
    to_terms = np.concatenate([np.cos(phase), -np.sin(phase)])

    grid = (np.arange(CELL_STEPS + 2) - CELL_STEPS // 2 - 1) / STEPS / half_span
    at_points = chebyshev.chebvander(points, TERMS - 1)
    at_grid = chebyshev.chebvander(grid, TERMS - 1)
    even = np.linalg.solve(at_points[:, 0::2].T, at_grid[:, 0::2].T)
    odd = np.linalg.solve(at_points[:, 1::2].T, at_grid[:, 1::2].T)
    to_grid = np.zeros((TERMS, GRID_POINTS))
    to_grid[:, : len(grid)] = np.concatenate([even, odd])
    return aligned(roots), aligned(to_terms), aligned(to_grid)
