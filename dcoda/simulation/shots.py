"""Repeated surface shots in a diffusive half-space whose top layer changes between them."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline
from scipy.special import erfc

SAMPLING_RATE = 20.0  # Hz

_BAND = (0.7, 6.0)  # Hz
_P_VELOCITY = 6000.0  # m/s
_S_VELOCITY = 3500.0  # m/s
_BEFORE_P = 12.0  # s recorded
_AFTER_S = 85.0  # s recorded
_RISE_TIME = 0.2  # s, of the S wave
_OVERSAMPLING = 8
_SPARE_SAMPLES = 100  # so that a delayed coda never runs off either end
_SPARE_LEAD = 2.0  # s of those that lie before the record


@dataclass(frozen=True)
class ChangingLayer:
    dvv: np.ndarray
    """The layer's change at each shot, since the first."""
    thickness: float
    diffusivity: float
    absorption: float = 0.03
    noise: float = 0.005
    """As a share of the envelope's peak."""

    def records(self, distance: float, rng: np.random.Generator) -> tuple[float, list[np.ndarray]]:
        """The lapse time of the first sample, and one component of each shot at this distance.

        The coda is random, under the envelope of diffusion from the S arrival on. It is delayed by the closed form
        for the time that diffuse waves spend in the layer.
        """
        s_time = distance / _S_VELOCITY
        start = np.floor(distance / _P_VELOCITY) - _BEFORE_P
        time = np.arange(start, s_time + _AFTER_S, 1 / SAMPLING_RATE)
        lapse_time = np.maximum(time, s_time / 2)

        x = self.thickness / np.sqrt(self.diffusivity * lapse_time)
        time_in_layer = lapse_time * (1 - np.exp(-(x**2)) + np.sqrt(np.pi) * x * erfc(x))

        spreading = distance**2 / (4 * self.diffusivity * lapse_time)
        energy = lapse_time**-1.5 * np.exp(-spreading - self.absorption * lapse_time)
        onset = (1 + np.tanh((time - s_time) / _RISE_TIME)) / 2
        envelope = np.sqrt(energy) * onset
        envelope /= envelope.max()

        coda = _random_coda(time, rng)
        signals = (envelope * coda(time + dvv * time_in_layer) for dvv in self.dvv)
        return start, [signal + rng.normal(0, self.noise, len(time)) for signal in signals]


def _random_coda(time: np.ndarray, rng: np.random.Generator) -> CubicSpline:
    """Band-limited noise of unit rms, as a function of lapse time."""
    length = scipy.fft.next_fast_len(len(time) + _SPARE_SAMPLES)
    frequency = scipy.fft.rfftfreq(length, 1 / SAMPLING_RATE)
    in_band = (frequency > _BAND[0]) & (frequency < _BAND[1])
    spectrum = scipy.fft.rfft(rng.normal(size=length)) * in_band
    samples = scipy.fft.irfft(spectrum, _OVERSAMPLING * length)
    fine_time = time[0] - _SPARE_LEAD + np.arange(len(samples)) / (_OVERSAMPLING * SAMPLING_RATE)
    return CubicSpline(fine_time, samples / samples.std())
