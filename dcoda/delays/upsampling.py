"""The spline of records that hold nothing near their Nyquist frequency, by a short filter in place of five FFTs."""

from functools import cache

import numpy as np

from dcoda.compiled import kernel
from dcoda.lanes import WIDTH, add, load, scale, store, zero
from dcoda.signal import filters
from dcoda.signal.splines import UPSAMPLING

_TAPS = 48
_AHEAD = _TAPS // 2 - 1  # taps before the sample
_WIDEST_BAND = (1e-3, 0.25)  # in cycles per sample, of a record at its band's working rate


def spline_of(rows: np.ndarray, length: int) -> np.ndarray:
    """As `splines.from_spectrum`, for float32 rows of `length` samples at their band's working rate."""
    vector_count = -(-length // WIDTH) + 1
    padded = np.zeros((len(rows), vector_count * WIDTH + _TAPS), np.float32)
    padded[:, _AHEAD : _AHEAD + length] = rows[:, :length]
    spline = np.empty((len(rows), UPSAMPLING, vector_count * WIDTH), np.float32)
    _convolve(padded, _phase_filters(), spline)
    return spline


@cache
def _phase_filters() -> np.ndarray:
    """Over (tap, phase). They fit the exact responses by least squares, weighted by what the band-pass lets through."""
    gain = filters.response(32 * _TAPS, 1.0, _WIDEST_BAND, 0.5, float)
    angle = np.linspace(0, np.pi, len(gain))[:, None]
    weight = np.where(angle < np.pi / 2, 1, gain[:, None])
    wanted = weight * 3 / (2 + np.cos(angle / UPSAMPLING)) * np.exp(1j * angle * np.arange(UPSAMPLING) / UPSAMPLING)
    of_taps = weight * np.exp(1j * angle * (np.arange(_TAPS) - _AHEAD))
    taps = np.linalg.lstsq(np.vstack([of_taps.real, of_taps.imag]), np.vstack([wanted.real, wanted.imag]))[0]
    return np.ascontiguousarray(taps, np.float32)


@kernel
def _convolve(padded: np.ndarray, taps: np.ndarray, spline: np.ndarray) -> None:
    length = spline.shape[2]
    for row in range(len(padded)):
        for i in range(0, length, WIDTH):
            first = second = third = fourth = zero()
            for tap in range(len(taps)):
                samples = load(padded, row * padded.shape[1] + i + tap)
                first = add(first, scale(samples, taps[tap, 0]))
                second = add(second, scale(samples, taps[tap, 1]))
                third = add(third, scale(samples, taps[tap, 2]))
                fourth = add(fourth, scale(samples, taps[tap, 3]))
            place = row * UPSAMPLING * length + i
            store(spline, place, first)
            store(spline, place + length, second)
            store(spline, place + 2 * length, third)
            store(spline, place + 3 * length, fourth)
