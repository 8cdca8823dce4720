"""Coherence and phase of two records over lapse time and frequency (Poupinet, Ellsworth and Frechet 1984, figure 5)."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import convolve1d

from dcoda.signal.filters import Band

_STEPS_PER_WINDOW = 8
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9  # over frequency, as in mwcs. Without it every coherence would be 1


@dataclass(frozen=True)
class CrossSpectrogram:
    """The coherence and the phase are over (window, frequency), and are NaN in a window that has a gap."""

    time: np.ndarray
    """Of each window's middle, in seconds from the first sample."""
    frequency: np.ndarray
    coherence: np.ndarray
    phase: np.ndarray
    """In radians: 2 pi f times the delay of the current record."""


def cross_spectrogram(
    reference: np.ndarray, current: np.ndarray, *, rate: float, band: Band, length: float
) -> CrossSpectrogram:
    """In overlapping windows of `length` seconds. The records must be aligned to well within one window."""
    size = round(length * rate)
    step = max(1, size // _STEPS_PER_WINDOW)
    first = _window_spectra(reference, size, step)
    second = _window_spectra(current, size, step)
    frequency = scipy.fft.rfftfreq(size, 1 / rate)
    in_band = (frequency >= band[0]) & (frequency <= band[1])

    def smoothed(spectra: np.ndarray) -> np.ndarray:
        return convolve1d(spectra, _SMOOTHING, mode="constant")[:, in_band]

    cross = smoothed(first * second.conj())
    with np.errstate(invalid="ignore"):
        coherence = np.abs(cross) / np.sqrt(smoothed(np.abs(first) ** 2) * smoothed(np.abs(second) ** 2))
    time = (step * np.arange(len(first)) + (size - 1) / 2) / rate
    return CrossSpectrogram(time, frequency[in_band], coherence, np.angle(cross))


def _window_spectra(samples: np.ndarray, size: int, step: int) -> np.ndarray:
    return scipy.fft.rfft(sliding_window_view(samples, size)[::step] * np.hanning(size))
