"""Band-limited interpolation: upsample once by FFT, then evaluate a cubic B-spline anywhere.

Coefficients are held as (phase, sample): phase p is the record advanced by p / UPSAMPLING of a sample.
A slightly stretched time axis then reads each phase in long consecutive runs, which vectorise.
"""

import math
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
                x = position - knot
                y = 1 - x
                weights = (y * y * y, 4 - 3 * x * x * (1 + y), 4 - 3 * y * y * (1 + x), x * x * x)
                for k in range(len(weights)):
                    near = np.uint64(knot - 1 + k)
                    value += weights[k] * splines[row, near % _PHASES, near // _PHASES]
            out[row, i] = value / 6


@kernel
def evaluate(spline: np.ndarray, first: float, step: float, out: np.ndarray) -> None:
    """Fill the three rows of `out` with the record and its derivatives at samples `first + step * i`.

    Outside the record they are zero.
    """
    flat, length, count = spline.ravel(), spline.shape[1], out.shape[1]
    value, slope, curvature = out[0], out[1], out[2]
    drift = UPSAMPLING * (step - 1)
    sixth, half, two = np.float32(1 / 6), np.float32(0.5), np.float32(2)
    once, twice = np.float32(UPSAMPLING), np.float32(UPSAMPLING**2)
    i = 0
    while i < count:
        position = UPSAMPLING * (first + step * i)
        if not 1 <= position < UPSAMPLING * (length - 1):
            value[i] = slope[i] = curvature[i] = 0
            i += 1
            continue
        knot = math.floor(position)
        fraction = position - knot
        room = (1 - fraction if drift >= 0 else fraction) / (abs(drift) + 1e-12)
        run = min(int(room) + 1, count - i, length - 1 - knot // UPSAMPLING)
        # Unsigned indices spare the check for negative ones, which would keep the loop scalar.
        ia, ib = _index(knot - 1, length), _index(knot, length)
        ic, id_, start = _index(knot + 1, length), _index(knot + 2, length), np.uint64(i)
        for j in range(np.uint64(run)):
            x = np.float32(fraction) + np.float32(drift) * np.float32(np.int32(j))
            a, b, c, d = flat[ia + j], flat[ib + j], flat[ic + j], flat[id_ + j]
            linear = half * (c - a)
            square = a + c - two * b
            cubic = b + d - two * c - square
            value[start + j] = b + sixth * square + x * (linear + x * (half * square + x * sixth * cubic))
            slope[start + j] = once * (linear + x * (square + x * half * cubic))
            curvature[start + j] = twice * (square + x * cubic)
        i += run


@kernel
def _index(knot: int, length: int) -> np.uint64:
    return np.uint64(knot % UPSAMPLING * length + knot // UPSAMPLING)
