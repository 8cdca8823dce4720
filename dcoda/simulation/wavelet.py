"""The Ricker source and the recorded traces, with the error of time stepping taken out of both.

Leapfrog steps of dt answer at the frequency w as the true equation would at (2 / dt) sin(w dt / 2). So the source
is made for that frequency, and the traces are mapped back (Koene et al. 2018). Long steps then cost no accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
import xarray as xr
from scipy.interpolate import CubicSpline

from dcoda import arguments
from dcoda.errors import InputError

MAX_STEPS = 5_000_000

_LEAD, _TAIL = 1.5, 4.0  # periods before the peak and after the last sample
_HIGHEST = 4.5  # times the peak frequency; above it the wavelet has less than 1e-7 of its peak amplitude


@dataclass(frozen=True)
class Clock:
    peak_frequency: float
    duration: float
    step: float

    def __post_init__(self) -> None:
        if self.count > MAX_STEPS:
            raise InputError(
                f"this needs {self.count:,} time steps, and the limit is {MAX_STEPS:,}: "
                f"use a duration of at most {0.9 * MAX_STEPS * self.step:.3g} s, or a coarser grid"
            )

    @property
    def start(self) -> float:
        return -_LEAD / self.peak_frequency

    @property
    def count(self) -> int:
        return math.ceil((self.duration + (_LEAD + _TAIL) / self.peak_frequency) / self.step)

    def wavelet(self, derivative: int = 0, offset: float = 0.0) -> np.ndarray:
        """The Ricker wavelet's derivative of this order, `offset` steps after each step."""
        length = scipy.fft.next_fast_len(self.count, real=True)
        stepped = 2 * np.pi * scipy.fft.rfftfreq(length, self.step)
        true = 2 / self.step * np.sin(stepped * self.step / 2)
        ratio = true / (2 * np.pi * self.peak_frequency)
        spectrum = 2 / (math.sqrt(np.pi) * self.peak_frequency) * ratio ** (2 + derivative) * np.exp(-(ratio**2))
        spectrum = spectrum * (2j * np.pi * self.peak_frequency) ** derivative
        turn = np.exp(1j * stepped * (self.start + offset * self.step))
        return scipy.fft.irfft(spectrum * turn, length)[: self.count] / self.step

    def resample(self, traces: np.ndarray, offset: float, sampling_rate: float | None) -> xr.DataArray:
        """Over (receiver, time) from time zero, of rows that were recorded `offset` steps after each step."""
        if not np.isfinite(traces).all():
            raise InputError("the simulation became unstable: smooth the model where it meets the absorbing edges")
        rate = output_rate(self.peak_frequency, sampling_rate)
        length = scipy.fft.next_fast_len(math.ceil(2 * self.count * self.step * rate), real=True)
        true = 2 * np.pi * scipy.fft.rfftfreq(length, 1 / rate)
        true = true[true < min(2 * np.pi * _HIGHEST * self.peak_frequency, 1.9 / self.step)]
        stepped = 2 / self.step * np.arcsin(true * self.step / 2)

        left = (self.count - np.arange(self.count)) * self.step * self.peak_frequency
        taper, middle = np.sin(np.pi / 2 * np.minimum(1, left / (_TAIL - 1))) ** 2, self.count * self.step / 2
        fine = scipy.fft.next_fast_len(16 * self.count, real=True)
        nodes = 2 * np.pi * scipy.fft.rfftfreq(fine, self.step)
        nodes = nodes[: np.searchsorted(nodes, stepped[-1]) + 4]
        result = np.empty((len(traces), int(self.duration * rate + 1e-9) + 1), np.float32)
        for trace, out in zip(traces, result, strict=True):
            # About the trace's middle its spectrum is smooth, and can be interpolated.
            spectrum = CubicSpline(
                nodes, scipy.fft.rfft(trace * taper, fine)[: len(nodes)] * np.exp(1j * nodes * middle)
            )
            turn = np.exp(-1j * stepped * (middle + self.start + offset * self.step))
            out[:] = scipy.fft.irfft(spectrum(stepped) * turn, length)[: len(out)] * self.step * rate
        time = ("time", np.arange(result.shape[1]) / rate, {"units": "s"})
        return xr.DataArray(result, {"time": time}, ("receiver", "time"), attrs={"sampling_rate": rate})


def output_rate(peak_frequency: float, sampling_rate: float | None) -> float:
    rate = (
        20.0 * peak_frequency if sampling_rate is None else arguments.require_positive(sampling_rate, "sampling_rate")
    )
    if not 6 <= rate / peak_frequency <= 10_000:
        raise InputError(
            f"sampling_rate must be from {6 * peak_frequency:g} to {1e4 * peak_frequency:g} Hz for this source"
        )
    return rate
