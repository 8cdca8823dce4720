"""Band-limited interpolation: upsample once by FFT, then evaluate a cubic B-spline anywhere.

Coefficients are held as (phase, sample): phase p is the record advanced by p / UPSAMPLING of a sample.
A slightly stretched time axis then reads each phase in long consecutive runs, which vectorise.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from dcoda.compiled import kernel

UPSAMPLING = 4

_PHASES = np.uint64(UPSAMPLING)  # unsigned indices spare the check for negative ones


def from_spectrum(spectrum: np.ndarray, length: int) -> np.ndarray:
    """The coefficients (..., phase, sample) of the records of `length` samples that have this spectrum."""
    return scipy.fft.irfft(spectrum[..., None, : length // 2 + 1] * _phase_filters(length, spectrum.dtype), length)


@lru_cache(maxsize=64)
def _phase_filters(length: int, precision: np.dtype) -> np.ndarray:
    """Each advances the record, and undoes the B-spline's smoothing so that it meets the samples."""
    angle = 2 * np.pi * np.arange(length // 2 + 1) / (UPSAMPLING * length)
    advance = np.exp(1j * np.outer(np.arange(UPSAMPLING), angle))
    return (3 / (2 + np.cos(angle)) * advance).astype(precision)


@kernel
def sample(splines: np.ndarray, firsts: np.ndarray, step: float, out: np.ndarray) -> None:
    """Fill each row of `out` with its record at samples `first + step * i`. Outside the record it is zero."""
    length = splines.shape[2]
    for row in range(len(out)):
        for i in range(out.shape[1]):
            position = UPSAMPLING * (firsts[row] + step * i)
            value = 0.0
            if 1 <= position < UPSAMPLING * (length - 1):
                knot = np.int64(position)
                # Six times the cubic B-spline at the two knots before the position, and at the two after it.
                past = position - knot
                ahead = 1 - past
                far_before = ahead * ahead * ahead
                near_before = 4 - 3 * past * past * (1 + ahead)
                near_after = 4 - 3 * ahead * ahead * (1 + past)
                far_after = past * past * past
                weights = (far_before, near_before, near_after, far_after)
                for k in range(len(weights)):
                    near = np.uint64(knot - 1 + k)
                    value += weights[k] * splines[row, near % _PHASES, near // _PHASES]
            out[row, i] = value / 6
